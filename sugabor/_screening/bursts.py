"""Spikes, bursts, and noise that sets in late, told from first breaks and strong reflections.

A wave that has come through the earth and an anti-alias filter is not white, and is no richer in
high frequencies than the arrivals before it. So a loud stretch is damage if it is white; or if it
is not the trace's onset, and is either too rough or too loud to be a reflection.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sugabor._kernel.arrays import Index, Mask, Real, Samples
from sugabor._screening.segments import Segments

# Times the roughness around it, at which a stretch is looked at. Less finds weaker spikes, and
# spends time on strong reflections.
_LOUD = 25.0
# The same, for one that is rougher than the trace but not white; and in power, for any at all.
_LOUDER, _LOUDEST = 150.0, 4e3
# The power of the fourth difference, as a share of what white noise has. Less also takes signal
# that was sampled coarsely.
_WHITE = 0.55
# Times the signal's roughness over power, which no later reflection has.
_RICHER = 2.5
# And the least such figure of a burst. Less also takes the late, high part of a guided wave.
_ROUGH = 0.7
# A stretch is an onset if the trace is this many times louder after it than before.
_ONSET = 3.0
_STEP = 8.0  # in roughness, where noise sets in. Less also takes a change of geology.
_GAP = 8  # samples in a spike, at most; they are interpolated
_ORDER = 12  # of the prediction filter that does it


def _opened(values: Real, width: int) -> Real:
    """The values, (segments, traces), less any peak narrower than `width`."""
    paired = values.copy()  # a single quiet segment is chance
    np.maximum(values[1:], values[:-1], out=paired[1:])
    values, reach, covered = paired, [], 1
    while covered < width:
        reach.append(min(covered, width - covered))
        covered += reach[-1]
    for step in reach:
        values = np.minimum(values[step:], values[:-step])
    for step in reach:
        wider = np.concatenate([values, np.zeros((step, values.shape[1]), np.float32)])
        np.maximum(wider[step:], values, out=wider[step:])
        values = wider
    return values


def _is_white(samples: Real) -> Mask:
    """For each row of (pieces, samples). Their ends are tapered, since a cut is broadband."""
    index = np.arange(samples.shape[1])
    pieces = samples * np.minimum((np.minimum(index, index[::-1]) + 1) / 8, 1)
    fourth = np.diff(pieces, 4)
    return np.asarray(np.vecdot(fourth, fourth) > _WHITE * 70 * np.vecdot(pieces, pieces))


def loud_damage(data: Samples, segments: Segments) -> Iterator[tuple[int, int, int, float]]:
    """Each damaged stretch: its row, where it begins and ends, and the roughness around it."""
    rough, power, length = segments.roughness, segments.power, segments.length
    width = max(3, len(rough) // 4)
    # A real arrival has a coda, so power is compared over a shorter reach.
    around, usual = _opened(rough, width), _opened(power, max(3, width // 2))
    loud = ((rough > _LOUD * around) | (power > _LOUDEST * usual)) & (around > 0)
    rows = np.flatnonzero(loud.any(axis=0) & (np.count_nonzero(power, axis=0) > 2 * width))
    if not len(rows):
        return
    rough, power, around, usual = (x[:, rows] for x in (rough, power, around, usual))
    loud = loud[:, rows]
    earlier = np.zeros_like(around)
    earlier[3:] = np.maximum.accumulate(around * ~loud, axis=0)[:-3]
    later = loud & (_ONSET * earlier > around)
    richness = (rough * ~later).sum(axis=0) / ((power * ~later).sum(axis=0) + 1e-36)
    foreign = (rough > _LOUDER * around) & (rough > np.maximum(_RICHER * richness, _ROUGH) * power)
    damaged = np.asarray(later & (power > np.where(foreign, _LOUDER / 2, _LOUDEST) * usual))
    which, column = np.nonzero(loud & (rough > power))
    index = segments.begins[which, None] + np.arange(-8, length + 8)
    inside = (index >= 0) & (index < segments.ns)
    damaged[which, column] |= _is_white(data[rows[column, None], index * inside] * inside)
    for k in np.flatnonzero(damaged.any(axis=0)):
        edges = np.flatnonzero(np.diff(damaged[:, k], prepend=False, append=False))
        for first, last in edges.reshape(-1, 2):
            span = int(segments.begins[first]), int(segments.begins[last - 1]) + length
            yield int(rows[k]), *span, float(around[first:last, k].max())


def _interpolate(trace: Real, bad: Index) -> None:
    """Give the bad samples the values that the samples around them predict best."""
    trace[bad] = 0
    lagged = sliding_window_view(np.pad(trace, _ORDER), _ORDER + 1)
    gaps = np.zeros((len(bad), len(trace) + 2 * _ORDER))
    gaps[np.arange(len(bad)), bad + _ORDER] = 1
    marks = sliding_window_view(gaps, _ORDER + 1, axis=1)
    whole = np.asarray(~marks.any(axis=(0, 2)))
    whole[:_ORDER] = whole[-_ORDER:] = False
    if whole.sum() > 2 * _ORDER:
        known = lagged[whole]
        error = np.append(-np.linalg.lstsq(known[:, :-1], known[:, -1], 1e-5)[0], 1)
        inside = slice(_ORDER, len(trace))
        trace[bad] = -np.linalg.lstsq((marks @ error).T[inside], (lagged @ error)[inside], 1e-3)[0]


def mend_spike(trace: Samples, begin: int, end: int, roughness: float) -> int | None:
    """If a few samples are all that is wrong here, interpolate them and return the first."""
    low, high = max(begin - 4 * _ORDER, 0), min(end + 4 * _ORDER, len(trace))
    piece = trace[low:high].astype(float)
    nine = np.sort(sliding_window_view(np.pad(piece, 4, "reflect"), 9), axis=1)
    size = np.abs(piece - nine[:, 4])
    size[: max(begin - low - 1, 0)] = size[end - low + 1 :] = 0
    bad = np.flatnonzero(size > 6 * np.sqrt(roughness))
    if not 0 < len(bad) <= _GAP:
        return None
    _interpolate(piece, bad)
    if np.mean(np.diff(piece[begin - low : end - low]) ** 2) > _LOUD / 2 * roughness:
        return None
    trace[low:high] = piece
    return low + int(bad[0])


def late_noise(data: Samples, segments: Segments) -> Iterator[tuple[int, int]]:
    """Each row in which steady noise sets in and stays, and the sample from which it does."""
    rough, count = segments.roughness, len(segments.roughness)
    first = max(count // 5, 3)
    floor = np.where(rough[first:] > 0, rough[first:], np.inf)
    floor[:-1][np.isinf(floor[1:])] = np.inf  # a segment that a mute cuts
    for k in range(len(floor) - 2, -1, -1):
        np.minimum(floor[k], floor[k + 1], out=floor[k])
    before = np.maximum(rough[first - 2 : -2], rough[first - 3 : -3])
    steps: Mask = (floor > _STEP * before) & (before > 0) & (floor < np.inf)
    steps[-max(count // 10, 2) :] = False
    for row in np.flatnonzero(steps.any(axis=0)).tolist():
        at = first + int(steps[:, row].argmax())
        own, power = rough[:, row], segments.power[:, row]
        later = own[at:][own[at:] > 0]
        third = max(len(later) // 3, 1)
        if later[:third].mean() > 3 * later[-third - 1 :].mean():
            continue  # it decays, as signal does
        peak = own[: at - 1].argmax()
        richer = later.sum() / power[at:].sum() > 0.6 * _RICHER * own[peak] / power[peak]
        decayed = own[peak] > _STEP * before[at - first, row]
        if (richer and decayed) or _is_white(data[row, None, segments.begins[at] :])[0]:
            yield row, int(segments.begins[at - 1])
