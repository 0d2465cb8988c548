"""The two-way time of the sea floor, for twater=."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from suflows._formats.block import Block
from suflows._formats.header import word_seconds, word_values
from sugabor._kernel.arrays import Real, Samples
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


def _picked(data: Samples, starts: Real, offsets: Real, dt: float) -> float | None:
    """The sea floor's zero-offset time in s, or None if the nearest traces have no clear onset.

    `data` is (traces, samples), `starts` their first times in s, and `offsets` in m, 0 if unknown.
    The sea floor is the largest step in log power between two short, adjoining windows. A smooth
    gain scales both alike, and the samples elsewhere on the trace play no part.
    """
    width = int(np.clip(round(_WINDOW / dt), *_WINDOW_SAMPLES))
    if data.shape[1] <= 2 * width:
        return None
    # Far traces begin with refractions. Without offsets, all the traces tie for nearest.
    near = offsets <= np.sort(offsets)[:_NEAREST][-1]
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


def water_times(block: Block, rows: slice, data: Samples, twater: float | str) -> Real:
    """For these live traces of the block, whose samples are `data`."""
    if not isinstance(twater, str) or not len(data):
        return np.full(len(data), twater if len(data) else 0.0)
    live = block.live[rows]

    def word(name: str) -> Real:
        return np.asarray(np.abs(word_values(block.records, (name,))[live, 0]))

    if twater != "auto":
        return np.abs(word_seconds(block.records, twater, bool(block.layout.segy))[live])
    meters = block.layout.unit
    starts = block.starts[rows]
    picked = _picked(data, starts, meters * word("offset"), block.layout.dt)
    scalel = block.records["scalel"][live].astype(float)
    depths = (
        np.array([word("swdep"), word("gwdep")]) * np.maximum(scalel, 1) / np.maximum(-scalel, 1)
    )
    times = 2 * meters * depths.sum(axis=0) / np.maximum((depths > 0).sum(axis=0), 1) / _SPEED
    if picked is None:
        # Too early a sea floor costs little, so with no depth either, all of the trace is rock.
        ends = starts + data.shape[1] * block.layout.dt
        return np.where((times > 0) & (times < ends), times, np.maximum(starts, 0))
    # Depths in feet, or with the wrong scalel, would put the floor under the strongest arrivals.
    return np.where((times > 0) & (times < 1.25 * picked + 0.1), times, picked)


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
    spoiled = np.arange(traces.mended.shape[1]) < ((water - traces.starts) / dt)[:, None]
    return replace(
        traces, spoiled=spoiled if traces.spoiled is None else spoiled | traces.spoiled, water=water
    )
