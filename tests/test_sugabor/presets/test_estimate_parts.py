"""What each part of the presets' estimate is for: each test fails when its part is switched off.

The parts that keep the wavelet steady are tested in `test_steady_wavelet.py`, and those that a
parameter switches in `test_preset_parameters.py`.
"""

from dataclasses import replace

import numpy as np
import preset_trials as trials
import pytest

import sugabor

from support import DT, panel

pytestmark = pytest.mark.filterwarnings("ignore::sugabor.Notice")


def deconvolved(record, preset="land", **parameters):
    return trials.deconvolved("sugabor", preset, record, **parameters)


def fitted_q(record, preset="land", **parameters):
    found = sugabor.fit_q(
        record.data, DT, headers=record.headers, preset=preset, out="input", **parameters
    )
    return found.table[0].q


def one_shot(data, reflectivity=None):
    return trials.Record(data, {"fldr": np.ones(len(data), int)}, reflectivity)


def noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def level_db(data, gate, reference):
    return 20 * np.log10(trials.gate(data, *gate).std() / trials.gate(data, *reference).std())


def dipping(trace, seconds, traces=24):
    """The trace, delayed by `seconds` more at each channel."""
    delays = seconds * (np.arange(traces)[:, None] - traces / 2)
    return trials.filtered(np.tile(trace, (traces, 1)), trials.echo(1, delays))


def test_events_of_two_dips_leave_no_hole_in_the_spectrum():
    """Their cross-powers cancel at 45 Hz."""
    first, second = panel(2, q=200, fdom=45)[0]
    record = one_shot(dipping(first, 0.0055) + dipping(second, -0.0055))
    assert trials.mids_db(deconvolved(record), record) > -5


def test_chance_coherence_far_beyond_the_band_raises_no_noise():
    record = trials.noisy("land").take(slice(trials.CHANNELS))
    found = sugabor.fit_q(
        record.data, DT, headers=record.headers, preset="land", out="qcomp", scale="none"
    ).traces
    after, before = (trials.gate(data, 0.6, 1.9) for data in (found, record.data))
    assert trials.decibels(after, 130, 240) - trials.decibels(before, 130, 240) < 5


def test_a_steep_decay_within_each_window_does_not_bias_q():
    """The energy of such a window lies ahead of its center, and has been attenuated less."""
    record = trials.synthetic("land", q=60)
    steep = replace(record, data=record.data / (trials.times_of(record) + 0.05) ** 2)
    assert abs(fitted_q(steep) / fitted_q(record) - 1) < 0.03


def test_windows_whose_neighbors_share_little_hardly_count():
    """Scattered energy, duller than the reflections, covers the first half second."""
    record = trials.synthetic("land", q=60)
    scattered = trials.filtered(noise(record.data.shape), np.exp(-trials.FREQS / 25))
    scattered *= np.interp(trials.times_of(record), (0.5, 0.7), (1, 0)) / scattered.std()
    scattered *= 3 * trials.gate(record.data, 0, 0.5).std()
    covered = replace(record, data=record.data + scattered)
    assert abs(fitted_q(covered) / fitted_q(record) - 1) < 0.09


def end_dulled(begin):
    """How far Q moves if the record has lost its high frequencies from this time on."""
    record = trials.synthetic("land", nt=2001, snr=1000)
    dull = trials.filtered(record.data, np.exp(-trials.FREQS / 40))
    late = np.interp(trials.times_of(record), (begin, begin + 0.2), (0, 1))
    changed = replace(record, data=record.data + late * (dull - record.data))
    return abs(fitted_q(changed) / fitted_q(record) - 1)


def test_the_end_of_the_record_has_little_leverage_on_q():
    assert end_dulled(3.3) < 0.015


def test_late_windows_count_for_less_than_early_ones():
    assert end_dulled(2.4) < 0.058


def test_ground_roll_is_an_outlier_and_does_not_bend_the_phase():
    record = trials.synthetic("vibroseis", q=60, roll=10)
    assert fitted_q(record, "vibroseis") < 73
    assert trials.tie(deconvolved(record, "vibroseis"), record) > 0.887


def test_a_ghost_is_removed_with_its_phase():
    record = trials.quiet("land")
    ghosted = replace(record, data=trials.filtered(record.data, 1 - trials.echo(0.8, 0.04)))
    assert trials.tie(deconvolved(ghosted), ghosted) > 0.79


def test_the_side_lobes_of_the_window_do_not_hide_attenuation():
    record = trials.synthetic("land", q=25, snr=1_000_000)
    assert abs(fitted_q(record) / 25 - 1) < 0.21


def test_spreading_is_taken_out_at_early_times():
    data, _ = panel(24, q=100)
    record = one_shot(data / (DT * np.arange(data.shape[1]) + 0.05) ** 2)
    assert abs(level_db(deconvolved(record), (0.1, 0.4), (0.8, 1.6))) < 2.5


def test_the_output_is_white_where_constant_q_does_not_fit():
    """The band around 45 Hz grows by 15 dB down the record."""
    record = trials.synthetic("land", nt=2001, q=200, snr=1000)
    band = trials.band_passed(record.data, (30, 40, 50, 60))
    growth = np.interp(trials.times_of(record), (1.5, 2.5), (0, 4.6))
    found = trials.gate(deconvolved(replace(record, data=record.data + growth * band)), 2.8, 3.8)
    assert abs(trials.decibels(found, 42, 48) - trials.decibels(found, 15, 30)) < 4


def test_a_sweep_that_the_near_surface_has_tilted_is_given_that_phase():
    record = trials.quiet("vibroseis")
    cepstrum = np.fft.irfft(-np.pi * trials.FREQS * 0.012)
    cepstrum[1:] *= 2 * (np.arange(1, trials.NFFT) < trials.NFFT // 2)
    tilted = replace(record, data=trials.filtered(record.data, np.exp(np.fft.rfft(cepstrum))))
    assert trials.tie(deconvolved(tilted, "vibroseis"), tilted) > 0.85


def test_a_single_trace_tells_signal_from_noise_by_its_spectrum():
    record = one_shot(*panel(1, q=50, snr=10))
    assert trials.tie(deconvolved(record, key="none", nmix=1), record) > 0.6


def test_far_traces_that_have_only_noise_yet_do_not_raise_the_near_ones():
    data, _ = panel(24, q=100)
    onsets = np.where(np.arange(24) < 12, 0, 0.7)[:, None]
    arrived = DT * np.arange(data.shape[1]) >= onsets
    record = one_shot(data * arrived + 1e-3 * data.std() * noise(data.shape))
    assert abs(level_db(deconvolved(record)[:12], (0.1, 0.5), (1.2, 1.8))) < 8


def test_one_odd_trace_above_the_mute_does_not_move_q():
    data, _ = panel(48, q=60)
    muted = data * (DT * np.arange(data.shape[1]) > 0.8)
    odd = muted.copy()
    odd[0] = trials.filtered(data[:1], np.exp(-trials.FREQS / 15))
    assert abs(fitted_q(one_shot(odd)) / fitted_q(one_shot(muted)) - 1) < 0.1


def test_steering_does_not_make_noise_coherent():
    record = trials.synthetic("land", q=60, snr=0.3)
    assert trials.mids_db(deconvolved(record), record) < -3


def test_the_windows_before_and_after_steady_the_pick_of_a_dip():
    record = trials.synthetic("land", snr=1)
    assert trials.tie(deconvolved(record), record) > 0.585


def test_a_strong_shot_with_a_deep_mute_does_not_bend_the_level_of_the_others():
    record = trials.quiet("land")
    strong = record.headers["fldr"][:, None] % 2 == 0
    muted = record.data * (~strong | (trials.times_of(record) > 1))
    plain, found = (
        deconvolved(replace(record, data=data))[~strong[:, 0]]
        for data in (muted, muted * np.where(strong, 100, 1))
    )
    assert np.std(found - plain) / plain.std() < 0.01
