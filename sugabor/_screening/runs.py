"""Runs of one value: a channel that stuck, or a recorder that clipped."""

import numpy as np

from sugabor._kernel.arrays import Mask, Samples

_STUCK = 8  # equal samples in a row; a power of two
# Beside a stuck run, samples move by this many of the smallest step there. Fewer also takes the
# quiet parts of data stored as integers.
_LIVELY = 4
# Ahead of the peak, a run under this share of it is the quiet before the first break.
_QUIET = 0.01
_CLIPPED = 4  # repeats of a trace's largest or smallest value
# That value is this many of the smallest step at least, or chance would repeat it.
_RANGE = 100


def suspects(data: Samples) -> Mask:
    """Which of these traces may be stuck or clipped."""
    equal = (data[:, 1:] == data[:, :-1]) & (data[:, 1:] != 0)
    found: Mask = equal.sum(axis=1, dtype=np.uint16) >= 2
    data, equal = data[found], equal[found]
    extreme = (data == data.max(axis=1)[:, None]) | (data == data.min(axis=1)[:, None])
    clipped = (equal & extreme[:, 1:]).any(axis=1)
    for reach in (1, 2, _STUCK // 2 - 1):
        equal = equal[:, reach:] & equal[:, :-reach]
    found[found] = clipped | equal.any(axis=1)
    return found


def stuck_and_clipped(trace: Samples) -> tuple[Mask, Mask]:
    """The samples of each kind."""
    steps = np.abs(np.diff(trace))
    smallest, loudest = steps[steps > 0].min(), np.abs(trace).argmax()
    edges = np.concatenate([[0], np.flatnonzero(steps) + 1, [len(trace)]])
    stuck, clipped = np.zeros(len(trace), bool), (trace == trace.max()) | (trace == trace.min())
    often = np.count_nonzero(clipped[edges[:-1]] & (np.diff(edges) > 1)) > 2
    for run in np.flatnonzero((np.diff(edges) >= _STUCK) & (trace[edges[:-1]] != 0)):
        begin, end = edges[run : run + 2]
        inside = begin > 0 and end < len(trace)
        crest = inside and (trace[[begin - 1, end]] / trace[begin] > 0.1).all()
        if not (clipped[begin] and (crest or often)):
            sides = steps[max(begin - 17, 0) : max(begin - 1, 0)], steps[end : end + 16]
            usual = max((np.median(side) for side in sides if len(side)), default=0)
            near = steps[
                max(begin - 80, 0) : end + 80
            ]  # a recorder's step may change with its gain
            # A slow swing, coarsely recorded, also lingers; but briefly, and without a jump.
            brief = (
                inside
                and end - begin < 3 * _STUCK
                and steps[[begin - 1, end - 1]].max() < 3 * usual
            )
            quiet = end < loudest and abs(trace[begin]) < _QUIET * abs(trace[loudest])
            stuck[begin:end] = usual > _LIVELY * near[near > 0].min() and not (brief or quiet)
    clipped &= ~stuck
    clipped &= np.abs(trace) > _RANGE * smallest
    real = clipped.sum() > _CLIPPED and (clipped[1:] & (steps == 0)).any()
    return stuck, clipped & real


def with_stuck_ends_muted(data: Samples) -> Samples:
    """The traces, or a copy in which a constant run at either end is zeros."""
    ends = data[:, :_STUCK], data[:, -_STUCK:]
    held = [(end == end[:, :1]).all(axis=1) & (end[:, 0] != 0) for end in ends]
    rows = np.flatnonzero(held[0] | held[1])
    result = data.copy() if len(rows) else data
    for row in rows:
        result[row, stuck_and_clipped(data[row])[0]] = 0
    return result
