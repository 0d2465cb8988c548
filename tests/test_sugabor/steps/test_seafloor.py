"""The pick of the sea floor for twater=auto."""

import numpy as np
import pytest

from sugabor._steps.prepare.seafloor import _pick

DT = 0.004
TIMES = DT * np.arange(1, 1001)
OFFSETS = 150.0 + 25 * np.arange(24)
seeds = pytest.mark.parametrize("seed", range(3))


def shot(seed, water, offsets=OFFSETS, direct=1.0, swell=0.0):
    """A direct wave, a sea floor at `water` seconds, fading reflections under it, and noise."""
    rng = np.random.default_rng(seed)
    lags = DT * np.arange(25)
    wavelet = np.exp(-60 * lags) * np.cos(2 * np.pi * 35 * lags)
    traces = []
    for offset in offsets:
        floor = np.searchsorted(TIMES, np.hypot(water, offset / 1500))
        spikes = 0.2 * rng.standard_normal(len(TIMES)) * np.exp(-1.5 * (TIMES - TIMES[floor]))
        spikes[:floor] = 0
        spikes[floor] = 1
        spikes[np.searchsorted(TIMES, offset / 1500)] += direct
        noise = 0.002 * rng.standard_normal(len(TIMES))
        noise += swell * np.sin(2 * np.pi * (2 * TIMES + rng.random()))
        traces.append(np.convolve(spikes, wavelet)[: len(TIMES)] + noise)
    return np.array(traces)


def agc(data, length):
    box = np.ones(round(length / DT))
    return data / np.sqrt([np.convolve(trace**2, box, "same") for trace in data])


def pick(data, offsets=OFFSETS, start=DT, dt=DT):
    return _pick(data.astype(np.float32), np.full(len(data), start), offsets, dt)


CHANGES = {
    "none": lambda data: data,
    "t": lambda data: data * TIMES,
    "t squared": lambda data: data * TIMES**2,
    "t cubed": lambda data: data * TIMES**3,
    "exponential": lambda data: data * np.exp(3 * TIMES),
    "short AGC": lambda data: agc(data, 0.25),
    "long AGC": lambda data: agc(data, 1.0),
    "cut short": lambda data: data[:, :600],
}
changes = pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)


@seeds
@changes
@pytest.mark.parametrize("water", [0.5, 2.0])
def test_gain_and_length_leave_the_pick_on_the_sea_floor(seed, change, water):
    assert pick(change(shot(seed, water, direct=3))) == pytest.approx(water, abs=2 * DT)


@seeds
@changes
def test_one_trace_with_swell_and_no_offset(seed, change):
    data = change(shot(seed, 1.5, OFFSETS[:1], swell=0.3))
    assert pick(data, np.zeros(1)) == pytest.approx(1.5, abs=3 * DT)


@seeds
@changes
@pytest.mark.parametrize("water", [0.02, 0.08, 0.15])
def test_shallow_water_is_never_picked_late(seed, change, water):
    assert (pick(change(shot(seed, water))) or 0) <= water + 3 * DT


@seeds
@changes
def test_noise_has_no_onset(seed, change):
    assert pick(change(np.random.default_rng(seed).standard_normal((24, len(TIMES))))) is None


@pytest.mark.parametrize("delay", [0.0, 0.02, 2.0])
def test_a_delayed_sub_bottom_profile(delay):
    dt = 40e-6
    found = pick(shot(0, 1.0, np.zeros(1), direct=0), np.zeros(1), delay + dt, dt)
    assert found == pytest.approx(delay + 250 * dt, abs=2 * dt)


def test_trace_order_does_not_matter_without_offsets():
    data = shot(0, 1.0)
    assert pick(data, 0 * OFFSETS) == pick(np.random.default_rng(0).permutation(data), 0 * OFFSETS)


def test_a_gap_of_zeros_is_no_onset():
    data = shot(0, 1.0)
    data[:, 500:560] = 0
    assert pick(data) == pytest.approx(1.0, abs=2 * DT)


@pytest.mark.parametrize("samples", [1, 30, 31, 500])
def test_short_or_empty_traces_have_no_onset(samples):
    assert pick(np.zeros((24, samples))) is None
