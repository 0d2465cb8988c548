"""One log from several runs, each of which has a curve of its own.

All curves here have a value for each row of the file, in SI units, with NaN where nothing was read.
"""

import numpy as np

from sugabor._kernel.arrays import Real

# A curve with less than this fraction at new depths is another version of the same run, such as the
# raw one. What it adds is what was edited out.
_NEW_FRACTION = 0.1
_ROWS_AT_JOIN = 100  # enough to average over several beds
_STEEL = 5350.0  # m/s, or 57 us/ft: what a sonic reads in casing
_STEEL_TOLERANCE = 0.05  # a fraction of that velocity


def is_new_run(values: Real, covered: Real) -> bool:
    """Whether a curve logs a part of the hole that `covered` lacks."""
    logged = np.isfinite(values)
    return bool((logged & np.isnan(covered)).sum() > _NEW_FRACTION * logged.sum())


def _overlap_briefly(one: Real, other: Real) -> bool:
    """Whether two curves overlap by less than half of the shorter, as successive runs do."""
    shorter = min(np.isfinite(one).sum(), np.isfinite(other).sum())
    return bool(np.isfinite(one + other).sum() < shorter / 2)


def rows_away(values: Real, covered: Real) -> Real:
    """For each row that only `values` has, the count of rows to the nearest of `covered`."""
    rows = np.arange(len(values))
    logged = np.isfinite(covered)
    above = np.maximum.accumulate(np.where(logged, rows, -np.inf))
    below = np.minimum.accumulate(np.where(logged, rows, np.inf)[::-1])[::-1]
    return np.where(np.isfinite(values) & ~logged, np.minimum(rows - above, below - rows), np.inf)


def ratio_in_overlap(one: Real, other: Real) -> float | None:
    """The median ratio of two velocities at the same depths; None if they read no rock together."""
    both = np.isfinite(one + other)
    if not both.any():
        return None
    faster = np.median(np.maximum(one, other)[both])
    if _overlap_briefly(one, other) and abs(faster / _STEEL - 1) < _STEEL_TOLERANCE:
        return None
    return float(np.median(one[both] / other[both]))


def ratio_at_join(one: Real, other: Real) -> float:
    """The ratio of two velocities, each taken over its rows that lie nearest to the other."""

    def near(values: Real, covered: Real) -> float:
        distance = rows_away(values, covered)
        nearest = np.argsort(distance)[:_ROWS_AT_JOIN]
        at_join = values[nearest[np.isfinite(distance[nearest])]]
        return float(np.median(at_join) if at_join.size else np.nanmedian(values))

    return near(one, other) / near(other, one)


def spliced(main: Real, run: Real, depth: Real) -> Real:
    """`main`, continued by `run`.

    Where successive runs overlap, the upper one holds, since the lower was by then in casing.
    """
    if _overlap_briefly(main, run):
        middles = [np.nanmedian(depth[np.isfinite(values)]) for values in (main, run)]
        if middles[1] < middles[0]:
            main, run = run, main
    return np.where(np.isfinite(main), main, run)
