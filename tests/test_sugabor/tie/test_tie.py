"""The tie measures known errors back, with intervals that hold them, and refuses wrong wells."""

import numpy as np
import pytest
import stacks
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import stdtrit
from stacks import DT, LOGGED, TIMES, degrees_apart

from sugabor._tie import tie as tie_module
from sugabor._tie import wrong_wells
from sugabor._tie.rotation import rotated
from sugabor._tie.student import student_t_95
from sugabor._tie.synthetic import resampled
from sugabor._tie.tie import Limits, tie_trace
from sugabor._wells.well import Well


def tie(trace, log, tmin=None, tmax=None, maxshift=0.04, maxdrift=0.03, valid=LOGGED):
    well = Well("w", log, valid, DT, 0.0)
    return tie_trace(trace, TIMES, well, Limits(tmin, tmax, maxshift, maxdrift))


def test_a_rotation_of_90_degrees_turns_a_sine_into_a_cosine():
    angle = 2 * np.pi * 20 * TIMES
    found = rotated(np.sin(angle), DT, 90, 0)
    np.testing.assert_allclose(found[100:-100], np.cos(angle)[100:-100], atol=0.02)


def test_a_shift_moves_a_trace_later_and_nothing_wraps_around():
    trace = stacks.stack(1)[0]
    np.testing.assert_allclose(rotated(trace, DT, 0, 5 * DT), np.pad(trace[:-5], (5, 0)), atol=1e-9)


def test_a_finely_sampled_log_does_not_alias():
    times = np.arange(0, 2.4, DT / 8)
    above_nyquist, below = (np.cos(2 * np.pi * hertz * times) / 8 for hertz in (200, 50))
    found = resampled(times, above_nyquist + below, 0.0, DT, len(TIMES))
    np.testing.assert_allclose(found[20:-20], np.cos(2 * np.pi * 50 * TIMES)[20:-20], atol=0.01)


@settings(max_examples=12, derandomize=True, deadline=None, database=None)
@given(st.floats(-180, 180), st.floats(-0.035, 0.035), st.floats(-0.025, 0.025))
def test_phase_shift_and_drift_are_measured_together(phase, shift, drift):
    trace = stacks.spoiled(stacks.stack(1, noise=0, drift=drift)[0], phase, shift)
    found = tie(trace, stacks.log(1, error=0))
    assert found.resolved and found.found.correlation > 0.97
    assert degrees_apart(found.found.phase, phase) < 4
    assert found.found.shift == pytest.approx(shift, abs=4e-4)
    assert found.found.drift == pytest.approx(drift, abs=5e-4)


@pytest.mark.parametrize("gate", [(None, None), (0.9, 1.6)])
def test_the_intervals_hold_the_truth_and_are_no_wider_than_they_need_be(gate, monkeypatch):
    monkeypatch.setattr(wrong_wells, "COUNT", 1)
    ties = [
        tie(stacks.spoiled(stacks.stack(seed)[0], 60, 0.01), stacks.log(seed), *gate)
        for seed in range(100)
    ]
    phases = np.array([degrees_apart(one.found.phase, 60) / one.phase_error for one in ties])
    shifts = np.array([abs(one.found.shift - 0.01) / one.shift_error for one in ties])
    for errors in (phases, shifts):
        assert np.mean(errors <= 1) >= 0.9
        assert np.mean(errors <= 0.5) < 0.85


@pytest.mark.parametrize("freedom", [1, 1.3, 2, 4.7, 30, 500, 10_000])
def test_student_s_t_is_scipy_s(freedom):
    assert student_t_95(freedom) == pytest.approx(stdtrit(freedom, 0.975), rel=1e-5)


@pytest.mark.parametrize("gate", [(None, None), (1.0, 1.12), (1.0, 1.5)])
def test_wrong_wells_reach_the_same_with_short_ffts_in_single_precision(gate, monkeypatch):
    quick = tie(stacks.stack(1)[0], stacks.log(1), *gate)
    monkeypatch.setattr(tie_module, "shortest_nfft", lambda ns, dt: 4096)
    monkeypatch.setattr(
        tie_module, "wrong_wells", lambda *log: wrong_wells.wrong_wells(*log).astype(float)
    )
    exact = tie(stacks.stack(1)[0], stacks.log(1), *gate)
    np.testing.assert_allclose(quick.wrong_correlations, exact.wrong_correlations, atol=1e-3)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_log_s_scale_does_not_matter(scale):
    plain, scaled = (tie(stacks.stack(1)[0], factor * stacks.log(1)) for factor in (1, scale))
    assert scaled.threshold == pytest.approx(plain.threshold, abs=1e-4)
    assert scaled.found == pytest.approx(plain.found)


def test_the_phase_is_surer_when_the_shift_is_known():
    free, fixed = (tie(stacks.stack(1)[0], stacks.log(1), maxshift=most) for most in (0.04, 0))
    assert fixed.resolved and fixed.phase_error < 0.6 * free.phase_error


@pytest.mark.parametrize("gate", [(None, None), (1.0, 1.4)])
def test_wrong_wells_are_unresolved_however_short_the_gate(gate):
    ties = [tie(stacks.stack(seed)[0], stacks.log(seed + 500), *gate) for seed in range(25)]
    assert sum(one.resolved for one in ties) <= 1


def test_one_strong_reflection_in_each_is_no_tie():
    """The search can always set one on the other, with whatever phase fits."""
    rng = np.random.default_rng(0)
    resolved = 0
    for seed in range(20):
        series, log = stacks.reflectivity(seed).copy(), stacks.log(seed + 500)
        series[rng.integers(270, 330)] = log[rng.integers(270, 330)] = 1
        resolved += tie(stacks.with_wavelet(series), log, 1.0, 1.4).resolved
    assert resolved <= 1


def test_a_shift_beyond_the_search_is_not_passed_off_as_a_rotation():
    trace = stacks.spoiled(stacks.stack(1)[0], 0, 0.046)
    near, far = (tie(trace, stacks.log(1), maxshift=most) for most in (0.04, 0.08))
    assert near.found.correlation > near.threshold and not near.resolved
    assert far.resolved and far.found.shift == pytest.approx(0.046, abs=0.002)


def test_a_gap_in_the_log_is_left_out():
    valid = LOGGED & ((TIMES < 1.0) | (TIMES > 1.5))
    rubbish = np.where(valid, stacks.log(1, error=0), 10 * stacks.reflectivity(7))
    found = tie(stacks.stack(1, noise=0)[0], rubbish, valid=valid)
    assert found.found.correlation > 0.95
    assert not found.reflectivity()[~valid].any()


def test_a_gain_in_time_changes_little():
    trace = stacks.spoiled(stacks.stack(2)[0], -40, 0)
    plain, faded = (tie(one, stacks.log(2)).found for one in (trace, trace * np.exp(-3 * TIMES)))
    assert faded.correlation > plain.correlation - 0.03
    assert degrees_apart(faded.phase, plain.phase) < 5


def test_a_blue_log_gets_the_data_s_spectrum_and_nothing_at_0_hz():
    found = tie(stacks.stack(1, noise=0)[0], stacks.filtered(stacks.log(1, 0), stacks.FREQS))
    assert found.found.correlation > 0.9 and found.spectrum[0] == 0
