"""Finds runs of equal samples that are damage: a channel that stuck, or a recorder that clipped.

Data that were stored as integers also repeat their values wherever they are quiet. So a run is
judged against the recorder's resolution, taken as the smallest step between unequal samples. A
stuck run lies where the trace otherwise moves by many such steps. Clipping repeats the trace's
largest or smallest value, and that value is many such steps from zero.
"""

import numpy as np

from sugabor._kernel.arrays import Mask, Real, Samples

_SHORTEST_STUCK = 8  # equal samples in a row; `may_be_stuck_or_clipped` counts on this being 8
# The median step among `_SIDE` samples beside a stuck run is this many times the resolution. Less
# also takes the quiet parts of data stored as integers.
_LEAST_STEP_RATIO = 4
_SIDE = 16
# A recorder's resolution may change with its gain, so it is taken within this many samples.
_RESOLUTION_REACH = 80
# A slow swing that is coarsely recorded also lingers on one value. But it does so for fewer samples
# than this, and enters and leaves by less than this many times the median step.
_BRIEF = 3 * _SHORTEST_STUCK
_JUMP_RATIO = 3
# Ahead of the trace's peak, a run below this fraction of it is the quiet before the first break.
_QUIET_FRACTION = 0.01

_FEWEST_CLIPPED = 5  # samples at the trace's largest or smallest value
# That value is more than this many times the resolution. A smaller one would repeat by accident.
_LEAST_CLIPPING_LEVEL = 100
# A long run at that value is clipped and not stuck if the samples on both sides of it have this
# fraction of its value, or if the trace has this many runs there.
_CREST_FRACTION = 0.1
_MANY_CLIPPED_RUNS = 3


def may_be_stuck_or_clipped(data: Samples) -> Mask:
    """Which of (traces, ns) are worth a look by `stuck_and_clipped`, which is slow."""
    repeated = (data[:, 1:] == data[:, :-1]) & (data[:, 1:] != 0)
    suspects: Mask = repeated.sum(axis=1, dtype=np.uint16) >= 2
    data = data[suspects]
    repeated = repeated[suspects]
    extreme = (data == data.max(axis=1)[:, None]) | (data == data.min(axis=1)[:, None])
    repeats_extreme = (repeated & extreme[:, 1:]).any(axis=1)
    # Each lag lengthens the run that a true value stands for: from 2 samples to 3, 5 and 8.
    long_run = repeated
    for lag in (1, 2, 3):
        long_run = long_run[:, lag:] & long_run[:, :-lag]
    suspects[suspects] = repeats_extreme | long_run.any(axis=1)
    return suspects


def stuck_and_clipped(trace: Samples) -> tuple[Mask, Mask]:
    """The samples of one trace that are stuck, and those that are clipped: (ns,) each."""
    steps = np.abs(np.diff(trace))
    edges = np.concatenate([[0], np.flatnonzero(steps) + 1, [len(trace)]])
    begins = edges[:-1]  # of the runs of equal samples, most of which are one sample long
    lengths = np.diff(edges)
    extreme = (trace == trace.max()) | (trace == trace.min())
    clips_often = np.count_nonzero(extreme[begins] & (lengths > 1)) >= _MANY_CLIPPED_RUNS
    peak = int(np.abs(trace).argmax())

    stuck = np.zeros(len(trace), bool)
    for run in np.flatnonzero((lengths >= _SHORTEST_STUCK) & (trace[begins] != 0)):
        begin, end = edges[run : run + 2]
        if extreme[begin] and (clips_often or _is_crest(trace, begin, end)):
            continue
        if end < peak and abs(trace[begin]) < _QUIET_FRACTION * abs(trace[peak]):
            continue
        stuck[begin:end] = _interrupts_motion(steps, begin, end)

    resolution = steps[steps > 0].min()
    clipped = extreme & ~stuck & (np.abs(trace) > _LEAST_CLIPPING_LEVEL * resolution)
    has_flat_top = (clipped[1:] & (steps == 0)).any()
    is_clipping = has_flat_top and clipped.sum() >= _FEWEST_CLIPPED
    return stuck, clipped & is_clipping


def with_stuck_ends_muted(data: Samples) -> Samples:
    """(traces, ns), with the stuck runs zeroed in each trace that begins or ends with one.

    The result is a copy only if some trace has a constant end.
    """
    constant_end = np.zeros(len(data), bool)
    for end in (data[:, :_SHORTEST_STUCK], data[:, -_SHORTEST_STUCK:]):
        constant_end |= (end == end[:, :1]).all(axis=1) & (end[:, 0] != 0)
    result = data.copy() if constant_end.any() else data
    for row in np.flatnonzero(constant_end):
        stuck, _ = stuck_and_clipped(data[row])
        result[row, stuck] = 0
    return result


def _is_crest(trace: Samples, begin: int, end: int) -> bool:
    """Whether the run `trace[begin:end]` is the flattened top of a peak or a trough."""
    if begin == 0 or end == len(trace):
        return False
    beside = trace[[begin - 1, end]]
    return bool((beside / trace[begin] > _CREST_FRACTION).all())


def _interrupts_motion(steps: Real, begin: int, end: int) -> bool:
    """Whether the trace moves too freely beside a run for the run to be natural.

    `steps`, (ns - 1,), are the sizes of its differences. The run is from sample `begin` to `end`.
    """
    before = steps[max(begin - 1 - _SIDE, 0) : max(begin - 1, 0)]
    after = steps[end : end + _SIDE]
    median_step = max((np.median(side) for side in (before, after) if len(side)), default=0)

    inside = begin > 0 and end <= len(steps)
    if inside and end - begin < _BRIEF:
        jump = steps[[begin - 1, end - 1]].max()
        if jump < _JUMP_RATIO * median_step:
            return False
    nearby = steps[max(begin - _RESOLUTION_REACH, 0) : end + _RESOLUTION_REACH]
    resolution = nearby[nearby > 0].min()
    return bool(median_step > _LEAST_STEP_RATIO * resolution)
