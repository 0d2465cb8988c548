"""The sonic's two-way time, and its calibration to checkshots.

    sonic time(z) = 2 * integral of dz / velocity
    drift = checkshot time - sonic time,  at each level
    seismic time = sonic time + drift,  with the drift interpolated between the levels

The impedance is never altered, so no level can make a reflection.

Arguments that recur, all two-way times in seconds: `time`, (rows,), is the sonic time of the log's
rows, and `logged` marks those that have a value; `level_times`, (levels,), is the sonic time of the
checkshots' depths, and `picks`, (levels,), is the time that they measured.
"""

import numpy as np

from suflows._errors import DataError
from sugabor._kernel.arrays import Mask, Real

_LONG_GAP = 0.01  # s: a shorter gap in a log is bridged, and a longer one makes no reflections
# Levels within this two-way time are averaged. Picks err by about 1 ms, which would stretch and
# squeeze the log between close levels more than drift does.
_CLOSE_LEVELS = 0.02
# The error of a velocity that bridges a gap, about 30%, over that of a logged one, about 3%.
_GAP_ERROR_RATIO = 10.0


def sonic_time(depth: Real, velocity: Real) -> Real:
    """Two-way time in seconds below the first of these vertical depths. Units are m and m/s."""
    slowness = 1 / velocity
    return np.append(0, np.cumsum(np.diff(depth) * (slowness[1:] + slowness[:-1])))


def in_gaps(time: Real, logged: Mask) -> Mask:
    """Which steps from row to row, (rows - 1,), lie in a long gap of a log, or beyond its ends."""
    logged_above = np.maximum.accumulate(np.where(logged, time, -np.inf))[:-1]
    logged_below = np.minimum.accumulate(np.where(logged, time, np.inf)[::-1])[::-1][1:]
    return np.asarray(logged_below - logged_above >= _LONG_GAP)


def _gap_time(down_to: Real, time: Real, logged: Mask) -> Real:
    """How much of the sonic time `down_to` these points is in gaps, or beyond the log's ends."""
    logged_time = np.append(0, np.cumsum(np.diff(time) * ~in_gaps(time, logged)))
    return np.asarray(down_to - np.interp(down_to, time, logged_time))


def time_ratio(time: Real, logged: Mask, level_times: Real, picks: Real) -> tuple[float, bool]:
    """The checkshots' interval time over the sonic's, and whether that ratio is precise.

    It is precise if there are levels with the sonic logged between them. It is NaN if the levels do
    not reach the log.
    """
    top = max(time[0], level_times[0])
    base = min(time[-1], level_times[-1])
    if top >= base:
        return np.nan, False
    intervals = np.diff(level_times)
    is_logged = np.diff(_gap_time(level_times, time, logged)) <= intervals / _GAP_ERROR_RATIO
    logged_time = intervals[is_logged].sum()
    if logged_time >= _CLOSE_LEVELS:
        return float(np.diff(picks)[is_logged].sum() / logged_time), True
    pick_at_top, pick_at_base = np.interp([top, base], level_times, picks)
    return float((pick_at_base - pick_at_top) / (base - top)), False


def _knots(level_times: Real, drift: Real) -> tuple[Real, Real]:
    """The mean sonic time and the mean drift of each group of close levels."""
    firsts = []
    first = 0
    while first < len(level_times):
        firsts.append(first)
        first = int(np.searchsorted(level_times, level_times[first] + _CLOSE_LEVELS))
    counts = np.diff([*firsts, len(level_times)])
    return np.add.reduceat(level_times, firsts) / counts, np.add.reduceat(drift, firsts) / counts


def calibrated(time: Real, logged: Mask, level_times: Real, picks: Real) -> Real:
    """The seismic two-way time of the log's rows, (rows,), in seconds.

    Between two levels, the change of drift is divided between the logged part and the gaps in
    proportion to the variances of their times. Beyond the levels, the drift is held.
    """
    # Of the levels beyond each end of the log, only the nearest is used.
    above = level_times[level_times <= time[0]].max(initial=level_times[0])
    below = level_times[level_times >= time[-1]].min(initial=level_times[-1])
    used = (above <= level_times) & (level_times <= below)
    knots, drift = _knots(level_times[used], (picks - level_times)[used])

    # Divide the sonic time between each two knots into what was logged and what was not.
    points = np.union1d(time, knots)
    gap_time = _gap_time(points, time, logged)
    log_time = points - gap_time
    at_knots = np.searchsorted(points, knots)
    gap_intervals = np.diff(gap_time[at_knots])
    log_intervals = np.diff(log_time[at_knots])
    variance = (_GAP_ERROR_RATIO * gap_intervals) ** 2 + log_intervals**2

    # The drift that is added per second of each part; none above the first knot or below the last.
    gap_rate = np.pad(np.diff(drift) * _GAP_ERROR_RATIO**2 * gap_intervals / variance, 1)
    log_rate = np.pad(np.diff(drift) * log_intervals / variance, 1)
    interval = np.searchsorted(knots, points[:-1], "right")
    added = gap_rate[interval] * np.diff(gap_time) + log_rate[interval] * np.diff(log_time)
    added_since_top = np.append(0, np.cumsum(added))
    seismic_time = time + drift[0] + np.interp(time, points, added_since_top)

    runs_backward = np.diff(seismic_time) < 0
    if runs_backward.any():
        raise DataError(
            f"its times near {seismic_time[runs_backward.argmax()]:.3f} s two-way are too far from"
            " the sonic's to calibrate it; correct or remove the levels there"
        )
    return np.asarray(seismic_time)
