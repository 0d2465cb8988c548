"""Finds the two-way time of the sea floor, for twater=.

Water attenuates almost nothing and holds no reflections, so both the design and the attenuation
begin at the sea floor. Its time is given, or read from a header word; or, with twater=auto, it is
2 * depth / _WATER_VELOCITY by swdep and gwdep, checked against a pick on the nearest traces.

The pick is the largest step in log power between two short, adjoining windows:

    step(t) = 10 log10(power after t / power before t)

A smooth gain scales both windows alike, and samples elsewhere on the trace play no part. The pick
is corrected to zero offset by t0 = sqrt(t ** 2 - (offset / _WATER_VELOCITY) ** 2).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from suflows._formats.block import Block
from suflows._formats.header import scaled, word_seconds, word_values
from sugabor._kernel.arrays import Index, Mask, Real, Samples
from sugabor._screening.screen import Screened

_WATER_VELOCITY = 1500.0  # m/s
# Power is compared between windows of this length, in s. Longer ones are steadier in noise, but
# they must stay well inside half of an AGC's window, over which its gain is about constant.
_WINDOW = 0.06
_WINDOW_SAMPLES = (8, 32)  # the fewest and the most: finely sampled data have short wavelets
# A step in power of this many dB is an onset. Less takes a bright reflector for the sea floor;
# more loses the sea floor in noise.
_LEAST_STEP = 18.0
_SILENCE = 1e-8  # power ahead of a step counts as at least this fraction of the power behind it
# A step that may be the direct wave counts for this fraction of its dB. More picks the direct wave
# in deep water; less picks a reflector in shallow water, where the two first arrivals merge.
_DIRECT_WEIGHT = 0.5
_NEAR_OFFSET = 400.0  # m: how far the direct wave may have come, where the headers give no offset
# An arrival breaks at this fraction of its window's peak power. Less picks noise; more is late.
_BREAK_FRACTION = 0.1
# The traces whose median is the pick. More outvote bad channels, but have more moveout.
_NEAREST_TRACES = 5
# Water is this many dB quieter than the sea floor's reflection. Less takes the rock above a bright
# reflector for water; more lets a wrong depth pass in noise.
_WATER_QUIETNESS = 24.0
# Dip and the error of a pick explain a time that is later by up to this factor and this many s.
_TOLERATED_FACTOR = 1.25
_TOLERATED_DELAY = 0.1


def sea_floor(block: Block, data: Samples, twater: float | str, shots: Sequence[slice]) -> Real:
    """(traces,): the sea floor's time in s on each of the block's live traces, `data`.

    With twater=auto it is picked once for each of the `shots`, or on each trace if there are none.
    """
    if twater != "auto" or not len(data):
        return water_times(block, slice(None), data, twater)
    shots = shots or [slice(row, row + 1) for row in range(len(data))]
    return np.concatenate([water_times(block, shot, data[shot], twater) for shot in shots])


def water_times(block: Block, rows: slice, data: Samples, twater: float | str) -> Real:
    """(traces,): the sea floor's time in s on these `rows` of live traces, taken as one shot.

    `data`, (traces, ns), are the samples of those rows.
    """
    if not len(data):
        return np.zeros(0)
    if not isinstance(twater, str):
        return np.full(len(data), twater)
    stated = _stated_times(block, rows, twater)
    if twater != "auto":
        return stated
    starts = block.starts[rows]
    picked = _pick(data, starts, _offsets(block, rows), block.layout.dt)
    if picked is None:
        # Too early a sea floor costs little, so with no depth either, all of the trace is rock.
        ends = starts + data.shape[1] * block.layout.dt
        return np.where((stated > 0) & (stated < ends), stated, np.maximum(starts, 0))
    # Depths in feet, or with the wrong scalel, would put the floor under the strongest arrivals.
    return np.where((stated > 0) & ~_far_later(stated, picked), stated, picked)


def below_water(traces: Screened, water: Real, dt: float) -> Screened:
    """The traces with their sea floor's times, `water`, and the samples above it as spoiled."""
    if not (water > traces.starts).any():
        return replace(traces, water=water)
    floor_samples = (water - traces.starts) / dt
    spoiled = np.arange(traces.design_copy.shape[1]) < floor_samples[:, None]
    if traces.spoiled is not None:
        spoiled |= traces.spoiled
    return replace(traces, spoiled=spoiled, water=water)


def deeper_than_stated(block: Block, rows: slice, twater: str) -> tuple[float, float] | None:
    """The sea floor's time in s by the headers and by the data, if there is water between them.

    `rows` are the live traces of one shot. A later pick is not enough, since it may be a bright
    reflector or the end of a mute: most near traces must also be recorded, and quiet, ahead of it.
    """
    data = block.samples[rows]
    starts = block.starts[rows]
    dt = block.layout.dt
    offsets = _offsets(block, rows)
    near = np.flatnonzero(_nearest(offsets))
    stated = float(np.median(_stated_times(block, rows, twater)[near]))
    picked = _pick(data, starts, offsets, dt) if stated else None
    # Without offsets, the pick keeps the nearest trace's moveout.
    expected = stated if offsets.any() else np.hypot(stated, _NEAR_OFFSET / _WATER_VELOCITY)
    if picked is None or not _far_later(np.array(picked), expected):
        return None

    quiet_traces = 0
    for row in near:
        arrivals = np.hypot([stated, picked], offsets[row] / _WATER_VELOCITY)
        begin, end = np.maximum(np.rint((arrivals - starts[row]) / dt), 0).astype(int)
        quiet_traces += _is_water(data[row], begin, end, _window_length(dt))
    return (stated, picked) if 2 * quiet_traces > min(len(near), _NEAREST_TRACES) else None


def _pick(data: Samples, starts: Real, offsets: Real, dt: float) -> float | None:
    """The sea floor's zero-offset time in s, or None if the nearest traces have no clear onset.

    `data` is (traces, ns), `starts` their first times in s, and `offsets` in m, 0 if unknown.
    """
    length = _window_length(dt)
    if data.shape[1] <= 2 * length:
        return None
    near = _nearest(offsets)
    offsets = offsets[near]
    power = _difference_power(data[near])
    times = starts[near, None] + dt * np.arange(1, data.shape[1])
    steps = _power_steps(power, length)

    direct_wave_end = np.where(offsets > 0, offsets, _NEAR_OFFSET) / _WATER_VELOCITY + length * dt
    weights = np.where(times < direct_wave_end[:, None], _DIRECT_WEIGHT, 1.0)
    largest = (weights * steps).argmax(axis=1)
    clear = np.flatnonzero(steps[np.arange(len(steps)), largest] >= _LEAST_STEP)
    if 2 * len(clear) < min(len(steps), _NEAREST_TRACES):
        return None

    # The step is about as large anywhere in the window ahead of the arrival, so find its break.
    window = power[clear[:, None], largest[clear, None] + np.arange(length)]
    breaks = (window >= _BREAK_FRACTION * window.max(axis=1, keepdims=True)).argmax(axis=1)
    arrivals = times[clear, largest[clear] + breaks]
    zero_offset = np.sqrt(np.maximum(arrivals**2 - (offsets[clear] / _WATER_VELOCITY) ** 2, 0))
    earliest = np.sort(zero_offset)[:_NEAREST_TRACES]
    return float(earliest[(len(earliest) - 1) // 2])


def _power_steps(power: Real, length: int) -> Real:
    """The rise in dB from the `length` samples before each sample to the `length` that begin at it.

    `power` and the result are (traces, samples). The rise is zero where a window does not fit.
    """
    cumulative = np.cumsum(np.pad(power, ((0, 0), (1, 0))), axis=1)

    def mean_power(begins: Index, ends: Index) -> Real:
        return (cumulative[:, ends] - cumulative[:, begins]) / (ends - begins)

    samples = np.arange(length, power.shape[1] - length + 1)
    after = mean_power(samples, samples + length)
    before = mean_power(samples - length, samples)
    earlier = mean_power(np.maximum(samples - 2 * length, 0), np.maximum(samples - length, 1))

    silence = _SILENCE * after + np.finfo(float).tiny
    log_before = np.log10(before + silence)
    rise = np.log10(after + silence) - log_before
    # A gain such as t cubed is steep near time zero, but it was as steep one window earlier.
    earlier_rise = log_before - np.log10(earlier + silence)
    rise -= np.maximum(earlier_rise, 0)
    # The end of a gap of zeros within a trace is no arrival.
    rise[(before == 0) & (cumulative[:, samples] > 0)] = 0

    steps = np.zeros(power.shape)
    steps[:, samples] = 10 * rise
    return steps


def _is_water(trace: Samples, begin: int, end: int, length: int) -> bool:
    """Whether `trace[begin:end]` is recorded, and far quieter than the next `length` samples."""
    power = _difference_power(trace)
    between = power[begin:end]
    reflection = power[end : end + length]
    if not len(between) or not len(reflection):
        return False
    windows = np.array_split(between, max(1, len(between) // length))
    background = np.median([window.mean() for window in windows])  # a median skips the direct wave
    return bool(0 < background < reflection.mean() * 10 ** (-_WATER_QUIETNESS / 10))


def _difference_power(data: Samples) -> Real:
    """The squared differences of adjacent samples, in which swell noise and bias are weak."""
    return np.diff(data.astype(float)) ** 2


def _window_length(dt: float) -> int:
    """The samples in each of the windows whose power is compared."""
    return int(np.clip(round(_WINDOW / dt), *_WINDOW_SAMPLES))


def _nearest(offsets: Real) -> Mask:
    """The traces to pick on, since far ones begin with refractions. Without offsets, all tie."""
    return np.asarray(offsets <= np.sort(offsets)[:_NEAREST_TRACES][-1])


def _far_later(times: Real, others: Real | float) -> Mask:
    """Whether two-way times exceed others by more than dip and the error of a pick explain."""
    return np.asarray(times >= _TOLERATED_FACTOR * others + _TOLERATED_DELAY)


def _stated_times(block: Block, rows: slice, twater: str) -> Real:
    """The sea floor's time in s by the headers of these live traces; 0 where they give none."""
    live = block.live[rows]
    if twater != "auto":
        return np.abs(word_seconds(block.records, twater, bool(block.layout.segy))[live])
    depths = np.array([_absolute_word(block, rows, word) for word in ("swdep", "gwdep")])
    meters = block.layout.unit * scaled(depths, block.records["scalel"][live])
    mean_depth = meters.sum(axis=0) / np.maximum((meters > 0).sum(axis=0), 1)  # of those given
    return np.asarray(2 * mean_depth / _WATER_VELOCITY)


def _offsets(block: Block, rows: slice) -> Real:
    """The absolute offsets of these live traces, in m."""
    return block.layout.unit * _absolute_word(block, rows, "offset")


def _absolute_word(block: Block, rows: slice, name: str) -> Real:
    return np.asarray(np.abs(word_values(block.records, (name,))[block.live[rows], 0]))
