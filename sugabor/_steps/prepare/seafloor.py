"""The two-way time of the sea floor, for twater=."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from suflows._formats.block import Block
from suflows._formats.header import scaled, word_seconds, word_values
from sugabor._kernel.arrays import Mask, Real, Samples
from sugabor._screening.screen import Screened

_SPEED = 1500.0  # of sound in water, in m/s
# Power is compared between windows of this length, in s. Longer ones are steadier in noise, but
# they must stay well inside half of an AGC's window, over which its gain is about constant.
_WINDOW = 0.06
_WINDOW_SAMPLES = (8, 32)  # the fewest and the most: finely sampled data have short wavelets
# A step in power of this many dB is an onset. Less takes a bright reflector for the sea floor;
# more loses the sea floor in noise.
_CLEAR = 18.0
_SILENCE = 1e-8  # power ahead of a step counts as at least this fraction of the power behind it
# A step that may be the direct wave counts for this fraction of its dB. More picks the direct wave
# in deep water; less picks a reflector in shallow water, where the two first arrivals merge.
_DIRECT_WEIGHT = 0.5
_NEAR_OFFSET = 400.0  # m: how far the direct wave may have come, where the headers give no offset
# An arrival breaks at this fraction of its window's peak power. Less picks noise; more is late.
_BREAK = 0.1
_NEAREST = 5  # traces whose median is the pick: more outvote bad channels, but have more moveout
# Water is this many dB quieter than the sea floor's reflection. Less takes the rock above a bright
# reflector for water; more lets a wrong depth pass in noise.
_QUIET = 24.0


def _steps(power: Real, width: int) -> Real:
    """The rise in dB from the `width` samples before each sample to the `width` that begin at it.

    `power` and the result are (traces, samples). The rise is zero where a window does not fit.
    """
    total = np.cumsum(np.pad(power, ((0, 0), (1, 0))), axis=1)
    at = np.arange(width, power.shape[1] - width + 1)
    after = (total[:, at + width] - total[:, at]) / width
    before = (total[:, at] - total[:, at - width]) / width
    first = np.maximum(at - 2 * width, 0)
    last = np.maximum(at - width, 1)
    earlier = (total[:, last] - total[:, first]) / (last - first)

    silence = _SILENCE * after + np.finfo(float).tiny
    rise = np.log10(after + silence) - np.log10(before + silence)
    # A gain such as t cubed is steep near time zero, but it was as steep one window earlier.
    trend = np.log10(before + silence) - np.log10(earlier + silence)
    rise -= np.maximum(trend, 0)
    # The end of a gap of zeros within a trace is no arrival.
    rise[(before == 0) & (total[:, at] > 0)] = 0

    steps = np.zeros(power.shape)
    steps[:, at] = 10 * rise
    return steps


def _width(dt: float) -> int:
    return int(np.clip(round(_WINDOW / dt), *_WINDOW_SAMPLES))


def _nearest(offsets: Real) -> Mask:
    """Far traces begin with refractions. Without offsets, all the traces tie for nearest."""
    return np.asarray(offsets <= np.sort(offsets)[:_NEAREST][-1])


def _far_under(times: Real, others: Real | float) -> Mask:
    """Whether two-way times exceed others by more than dip and the error of a pick explain."""
    return np.asarray(times >= 1.25 * others + 0.1)


def _picked(data: Samples, starts: Real, offsets: Real, dt: float) -> float | None:
    """The sea floor's zero-offset time in s, or None if the nearest traces have no clear onset.

    `data` is (traces, samples), `starts` their first times in s, and `offsets` in m, 0 if unknown.
    The sea floor is the largest step in log power between two short, adjoining windows. A smooth
    gain scales both alike, and the samples elsewhere on the trace play no part.
    """
    width = _width(dt)
    if data.shape[1] <= 2 * width:
        return None
    near = _nearest(offsets)
    offsets = offsets[near]
    # The difference of neighboring samples suppresses swell noise and bias.
    power = np.diff(data[near].astype(float)) ** 2
    times = starts[near, None] + dt * np.arange(1, data.shape[1])
    steps = _steps(power, width)

    direct_end = np.where(offsets > 0, offsets, _NEAR_OFFSET) / _SPEED + width * dt
    weights = np.where(times < direct_end[:, None], _DIRECT_WEIGHT, 1.0)
    largest = (weights * steps).argmax(axis=1)
    clear = np.flatnonzero(steps[np.arange(len(steps)), largest] >= _CLEAR)
    if 2 * len(clear) < min(len(steps), _NEAREST):
        return None

    # The step is about as large anywhere in the window ahead of the arrival, so find its break.
    window = power[clear[:, None], largest[clear, None] + np.arange(width)]
    breaks = (window >= _BREAK * window.max(axis=1, keepdims=True)).argmax(axis=1)
    arrivals = times[clear, largest[clear] + breaks]
    vertical = np.sqrt(np.maximum(arrivals**2 - (offsets[clear] / _SPEED) ** 2, 0))
    earliest = np.sort(vertical)[:_NEAREST]
    return float(earliest[(len(earliest) - 1) // 2])


def _word(block: Block, rows: slice, name: str) -> Real:
    return np.asarray(np.abs(word_values(block.records, (name,))[block.live[rows], 0]))


def _stated_times(block: Block, rows: slice, twater: str) -> Real:
    """The sea floor's time by the headers of these live traces, in s; 0 where they give none."""
    live = block.live[rows]
    if twater != "auto":
        return np.abs(word_seconds(block.records, twater, bool(block.layout.segy))[live])
    depths = np.array([_word(block, rows, "swdep"), _word(block, rows, "gwdep")])
    depths = block.layout.unit * scaled(depths, block.records["scalel"][live])
    return np.asarray(2 * depths.sum(axis=0) / np.maximum((depths > 0).sum(axis=0), 1) / _SPEED)


def water_times(block: Block, rows: slice, data: Samples, twater: float | str) -> Real:
    """For these live traces of the block, whose samples are `data`."""
    if not isinstance(twater, str) or not len(data):
        return np.full(len(data), twater if len(data) else 0.0)
    times = _stated_times(block, rows, twater)
    if twater != "auto":
        return times
    starts = block.starts[rows]
    offsets = block.layout.unit * _word(block, rows, "offset")
    picked = _picked(data, starts, offsets, block.layout.dt)
    if picked is None:
        # Too early a sea floor costs little, so with no depth either, all of the trace is rock.
        ends = starts + data.shape[1] * block.layout.dt
        return np.where((times > 0) & (times < ends), times, np.maximum(starts, 0))
    # Depths in feet, or with the wrong scalel, would put the floor under the strongest arrivals.
    return np.where((times > 0) & ~_far_under(times, picked), times, picked)


def deeper_than_stated(block: Block, rows: slice, twater: str) -> tuple[float, float] | None:
    """The sea floor's time by the headers and by the data, if the data show water between them.

    `rows` are the live traces of one shot. A later pick is not enough, since it may be a bright
    reflector or the end of a mute: the traces must also be recorded, and quiet, ahead of it.
    """
    data, starts, dt = block.samples[rows], block.starts[rows], block.layout.dt
    offsets = block.layout.unit * _word(block, rows, "offset")
    near = np.flatnonzero(_nearest(offsets))
    stated = float(np.median(_stated_times(block, rows, twater)[near]))
    picked = _picked(data, starts, offsets, dt) if stated else None
    # Without offsets, the pick keeps the nearest trace's moveout.
    expected = stated if offsets.any() else np.hypot(stated, _NEAR_OFFSET / _SPEED)
    if picked is None or not _far_under(np.array(picked), expected):
        return None
    width = _width(dt)
    quiet = 0
    for row in near:
        arrivals = np.hypot([stated, picked], offsets[row] / _SPEED)
        top, floor = np.maximum(np.rint((arrivals - starts[row]) / dt), 0).astype(int)
        power = np.diff(data[row].astype(float)) ** 2
        between, reflection = power[top:floor], power[floor : floor + width]
        if len(between) and len(reflection):
            windows = np.array_split(between, max(1, len(between) // width))
            usual = np.median([window.mean() for window in windows])  # which a direct wave is not
            quiet += 0 < usual < reflection.mean() * 10 ** (-_QUIET / 10)
    return (stated, picked) if 2 * quiet > min(len(near), _NEAREST) else None


def sea_floor(block: Block, data: Samples, twater: float | str, shots: Sequence[slice]) -> Real:
    """Its time for each live trace, `data`. It is picked once a shot, or else on each trace."""
    if twater != "auto" or not len(data):
        return water_times(block, slice(None), data, twater)
    shots = shots or [slice(row, row + 1) for row in range(len(data))]
    return np.concatenate([water_times(block, shot, data[shot], twater) for shot in shots])


def below_water(traces: Screened, water: Real, dt: float) -> Screened:
    """The traces, with the water column left out of their estimates."""
    if not (water > traces.starts).any():
        return replace(traces, water=water)
    spoiled = np.arange(traces.design_copy.shape[1]) < ((water - traces.starts) / dt)[:, None]
    return replace(
        traces, spoiled=spoiled if traces.spoiled is None else spoiled | traces.spoiled, water=water
    )
