"""The sonic's two-way time, and its calibration to checkshots.

Drift is the checkshot's time less the integrated sonic's. It is interpolated between the levels and
added to the log's time. The impedance is never altered, so no level can make a reflection.
"""

import numpy as np

from suflows._errors import DataError
from sugabor._kernel.arrays import Mask, Real

_GAP = 0.01  # s: a shorter gap in a log is bridged, and a longer one makes no reflections
# Levels within this two-way time are averaged. Picks err by about 1 ms, which would stretch and
# squeeze the log between close levels more than drift does.
_GROUP = 0.02
# A velocity that bridges a gap errs by about 30%, and a logged one by 3%.
_GAP_DOUBT = 10.0


def sonic_time(depth: Real, velocity: Real) -> Real:
    """Two-way time in seconds below the first of these vertical depths."""
    slowness = 1 / velocity
    return np.append(0, np.cumsum(np.diff(depth) * (slowness[1:] + slowness[:-1])))


def in_gaps(time: Real, logged: Mask) -> Mask:
    """Which steps from row to row lie in a long gap of a log, or beyond its ends."""
    above = np.maximum.accumulate(np.where(logged, time, -np.inf))[:-1]
    below = np.minimum.accumulate(np.where(logged, time, np.inf)[::-1])[::-1][1:]
    return np.asarray(below - above >= _GAP)


def _unlogged(at: Real, time: Real, logged: Mask) -> Real:
    """How much of the sonic time down to `at` is in gaps, or beyond the log's ends."""
    covered = np.append(0, np.cumsum(np.diff(time) * ~in_gaps(time, logged)))
    return np.asarray(at - np.interp(at, time, covered))


def time_ratio(time: Real, logged: Mask, levels: Real, shots: Real) -> tuple[float, bool]:
    """The checkshots' interval time over the sonic's, and whether the two can be compared closely.

    `time` is the sonic time of the log's rows, `levels` that of the checkshots, and `shots` their
    own two-way time. A close comparison needs levels with the sonic logged between them. The ratio
    is NaN if the levels do not reach the log.
    """
    top, base = max(time[0], levels[0]), min(time[-1], levels[-1])
    if top >= base:
        return np.nan, False
    steps = np.diff(levels)
    is_logged = np.diff(_unlogged(levels, time, logged)) <= steps / _GAP_DOUBT
    if steps[is_logged].sum() >= _GROUP:
        return float(np.diff(shots)[is_logged].sum() / steps[is_logged].sum()), True
    return float(np.diff(np.interp([top, base], levels, shots))[0] / (base - top)), False


def _grouped(levels: Real, drift: Real) -> tuple[Real, Real]:
    """The mean sonic time and drift of each group of close levels."""
    firsts = [0]
    while (following := int(np.searchsorted(levels, levels[firsts[-1]] + _GROUP))) < len(levels):
        firsts.append(following)
    counts = np.diff([*firsts, len(levels)])
    return np.add.reduceat(levels, firsts) / counts, np.add.reduceat(drift, firsts) / counts


def calibrated(time: Real, logged: Mask, levels: Real, shots: Real) -> Real:
    """The two-way time of the log's rows. The arguments are those of `time_ratio`.

    Between two levels, the change of drift is divided between the logged part and the gaps in
    proportion to the variances of their times. Beyond the levels, the drift is held.
    """
    above = levels[levels <= time[0]].max(initial=levels[0])
    below = levels[levels >= time[-1]].min(initial=levels[-1])
    near = (above <= levels) & (levels <= below)  # of those beyond the log, only the nearest
    knots, drift = _grouped(levels[near], (shots - levels)[near])
    points = np.union1d(time, knots)
    gap_time = _unlogged(points, time, logged)
    log_time = points - gap_time
    at_knots = np.searchsorted(points, knots)
    gap_span = np.diff(gap_time[at_knots])
    log_span = np.diff(log_time[at_knots])
    variance = (_GAP_DOUBT * gap_span) ** 2 + log_span**2
    # The drift that is added per second of each part; none above the first knot or below the last.
    gap_rate = np.pad(np.diff(drift) * _GAP_DOUBT**2 * gap_span / variance, 1)
    log_rate = np.pad(np.diff(drift) * log_span / variance, 1)
    interval = np.searchsorted(knots, points[:-1], "right")
    added = gap_rate[interval] * np.diff(gap_time) + log_rate[interval] * np.diff(log_time)
    result = time + drift[0] + np.interp(time, points, np.append(0, np.cumsum(added)))
    if (backward := np.diff(result) < 0).any():
        raise DataError(
            f"its times near {result[backward.argmax()]:.3f} s two-way are too far from the"
            " sonic's to calibrate it; correct or remove the levels there"
        )
    return np.asarray(result)
