"""Harmless changes to the input leave the presets' wavelet alone, and they have one Q."""

from dataclasses import replace

import numpy as np
import preset_trials as trials
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import uniform_filter1d

import sugabor
from sugabor._logfit.attenuation import PRIOR_Q, reported, with_prior
from sugabor._logfit.weights import clear_of_leakage

from support import DT, panel, run, su

pytestmark = pytest.mark.filterwarnings("ignore::sugabor.Notice")

few = settings(max_examples=8, derandomize=True, deadline=None, database=None)
kinds = st.sampled_from(["land", "vibroseis", "marine"])


def shots(kind):
    return trials.synthetic(kind, nt=1501, snr=8)


def agc(data, length=0.5):
    return data / np.sqrt(uniform_filter1d(data**2, round(length / DT), axis=1).clip(1e-30))


def nrms(first, second):
    """In percent, in the middle of the record: 0 is the same, and 141 unrelated."""
    a, b = (
        trials.gate(agc(trials.band_passed(data, (5, 10, 60, 80))), 1.0, 2.0)
        for data in (first, second)
    )
    return 200 * (a - b).std() / (a.std() + b.std())


def change(kind, data, **parameters):
    """What the preset makes of these samples, against what it makes of the record's."""
    before, after = (
        trials.deconvolved("sugabor", kind, replace(shots(kind), data=samples), **parameters)
        for samples in (shots(kind).data, data)
    )
    return nrms(before, after)


def fitted(kind, record, **parameters):
    return sugabor.fit_q(record.data, DT, headers=record.headers, preset=kind, **parameters)


@few
@given(kinds, st.floats(-1, 2.5), st.floats(-1, 1))
def test_a_smooth_gain(kind, power, rate):
    times = trials.times_of(shots(kind)) + 0.01
    assert change(kind, shots(kind).data * times**power * np.exp(rate * times)) < 15


@few
@given(kinds, st.floats(0.5, 1.5))
def test_an_agc(kind, length):
    assert change(kind, agc(shots(kind).data, length)) < 25


@few
@given(kinds, st.integers(1350, 1500))
def test_a_shorter_record(kind, samples):
    assert change(kind, shots(kind).data[:, :samples]) < 15


@few
@given(kinds, st.integers(0, 1000))
def test_a_little_more_noise(kind, seed):
    data = shots(kind).data
    noise = np.random.default_rng(seed).standard_normal(data.shape)
    assert change(kind, data + 0.01 * trials.gate(data, 1.5, 2).std() * noise) < 8


@few
@given(kinds, st.integers(0, 1000))
def test_the_order_of_the_traces_in_each_shot(kind, seed):
    record = shots(kind)
    lots = np.random.default_rng(seed).random(len(record.data))
    order = np.lexsort((lots, record.headers["fldr"]))
    shuffled = trials.deconvolved("sugabor", kind, record.take(order))
    assert nrms(trials.deconvolved("sugabor", kind, record)[order], shuffled) < 3


@pytest.mark.parametrize("kind", ["land", "vibroseis", "marine"])
def test_the_reported_q_is_the_one_applied(kind):
    found = fitted(kind, shots(kind), key="ns")
    (row,) = found.table
    assert row.q_low < 100 < row.q_high
    assert nrms(found.traces, fitted(kind, shots(kind), key="ns", q=row.q).traces) < 1
    assert nrms(found.traces, fitted(kind, shots(kind), key="ns", q=row.q / 2).traces) > 30


def test_verbose_gives_the_q_that_was_used_where_none_is_resolved():
    noise = np.random.default_rng(0).standard_normal((12, 151))
    done = run("sugabor preset=land verbose=1", su(noise, fldr=1))
    assert "Q in the operator: " in done.message and "prior, in 1 of 1 designs" in done.message
    assert sugabor.fit_q(noise, DT, headers={"fldr": 1}, preset="land").table[0].q is None


def test_the_measurement_fades_into_the_prior():
    errors = np.geomspace(1e-5, 1, 200)
    q = 1 / with_prior(np.full(200, 1 / 30), errors)
    assert q[0] == pytest.approx(30, rel=0.01) and q[-1] == pytest.approx(PRIOR_Q, rel=0.01)
    assert np.abs(np.diff(np.log(q))).max() < 0.1
    assert with_prior(np.array([-0.01]), np.array([0.001])) > 0
    assert np.isnan(reported(1 / q, np.full(200, 1 / 30), errors)[-1]).all()


def test_coherence_fades_into_the_spectral_model():
    """As neighbors come to share more, no step switches the design."""
    apart, common = panel(24, snr=10)[0], panel(1, seed=1)[0]
    mixes = [np.cos(angle) * apart + np.sin(angle) * common for angle in np.linspace(0, 1.2, 13)]
    q = [sugabor.fit_q(mix, DT, headers={"fldr": 1}, preset="land").table[0].q for mix in mixes]
    assert q == pytest.approx([60] * 13, rel=0.25)
    assert np.abs(np.diff(np.log(q))).max() < 0.12


def test_noise_that_neighbors_share_hides_no_q_and_is_not_taken_for_nmo():
    """As on a fiber, whose channels overlap."""
    record = trials.synthetic("land", nshot=2, ntr=160, dx=2, q=60, snr=10_000)
    noise = np.random.default_rng(0).standard_normal(record.data.shape)
    noise = uniform_filter1d(noise, 6, axis=0)
    data = record.data + 0.3 * trials.gate(record.data, 0.8, 1.2).std() * noise / noise.std()
    assert fitted("land", replace(record, data=data)).table[0].q == pytest.approx(60, rel=0.2)
    assert "NMO" not in run("suqfit preset=land", su(data, **record.headers)).message


@pytest.mark.parametrize("q", [30, 100])
def test_unsorted_traces_in_red_noise_give_their_q(q):
    record = trials.synthetic("land", nshot=16, ntr=12, snr=10, q=q)
    record = record.take(np.random.default_rng(0).permutation(len(record.data)))
    row = fitted("land", record).table[0]
    assert row.q_low < q < row.q_high and row.q == pytest.approx(q, rel=0.4)


def test_coherent_noise_late_in_the_record_is_not_taken_for_signal():
    """A tone that all traces share, at frequencies that the earth absorbed long before."""
    record = trials.synthetic("land", nt=1501, q=40, snr=3)
    tone = trials.band_passed(
        np.random.default_rng(0).standard_normal((1, 1501)), (90, 100, 130, 140)
    )
    tone *= np.clip(trials.times_of(record) - 1.8, 0, 0.3) / 0.3
    noisy = replace(
        record, data=record.data + trials.gate(record.data, 2, 3).std() * tone / tone.std()
    )
    clean, found = (fitted("land", one, screen=0) for one in (record, noisy))
    assert found.table[0].q == pytest.approx(clean.table[0].q, rel=0.1)


def test_a_sand_keeps_its_amplitude_from_shot_to_shot():
    record = shots("land")
    brighter = 1 + record.headers["fldr"][:, None] % 2 * np.exp(
        -(((trials.times_of(record) - 1.5) / 0.15) ** 4)
    )
    plain, bright = (
        trials.gate(trials.deconvolved("sugabor", "land", one, scale="none"), 1.42, 1.58).std(
            axis=1
        )
        for one in (record, replace(record, data=record.data * brighter))
    )
    odd = record.headers["fldr"] % 2 == 1
    contrast = 20 * np.log10(np.mean((bright / plain)[odd]) / np.mean((bright / plain)[~odd]))
    assert contrast == pytest.approx(6, abs=0.6)


@pytest.mark.parametrize(("kind", "least"), [("land", 0.92), ("vibroseis", 0.7)])
def test_strong_first_breaks_do_not_shape_the_wavelet(kind, least):
    record = trials.refracted(kind)
    assert trials.tie(trials.deconvolved("sugabor", kind, record), record) > least


def test_what_an_agc_spreads_beyond_a_sweep_does_not_raise_q():
    record = trials.synthetic("vibroseis", snr=8, q=70)
    swept = trials.band_passed(record.data, (3, 8, 70, 85))
    plain, gained = (
        fitted("vibroseis", replace(record, data=data)).table[0].q for data in (swept, agc(swept))
    )
    assert gained == pytest.approx(plain, rel=0.45)


def test_a_broadband_step_in_two_windows_adds_no_frequency_to_the_fit():
    log_power = np.tile(np.linspace(0, -30, 20), (1, 8, 1))
    stepped = log_power.copy()
    stepped[:, -2:] = np.logaddexp(stepped[:, -2:], -5)
    assert clear_of_leakage(log_power)[0, -1, -1] == 0
    np.testing.assert_allclose(clear_of_leakage(stepped), clear_of_leakage(log_power), atol=0.01)
