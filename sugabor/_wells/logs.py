"""Sonic and density logs in depth to reflectivity in two-way time.

    impedance = density * velocity
    reflection coefficient = half the step in log(impedance) from one time sample to the next

Where there is no density log, Gardner's relation stands in: density is proportional to
velocity ** 0.25. Where a log has a long gap, it adds nothing to the reflectivity.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from suflows._errors import DataError
from sugabor._kernel.arrays import Index, Mask, Real
from sugabor._wells.calibration import in_gaps, sonic_time
from sugabor._wells.checkshots.readings import Sonic
from sugabor._wells.curves import DENSITY, SONIC, Log, find
from sugabor._wells.depth import read_hole
from sugabor._wells.las import Las, Table
from sugabor._wells.units import Warn

_GARDNER_EXPONENT = 0.25
_MEDIAN_ROWS = 7  # of the running median that finds spikes
# A spike departs from that median by more than both of these: a step in the logarithm (about 20%),
# and a number of median absolute deviations.
_SPIKE_STEP = 0.2
_SPIKE_DEVIATIONS = 6
_LONGEST_SONIC = 40  # s of two-way time; a longer one has a wrong unit

# Gives the two-way time of a sonic's rows and its source, or None if nothing tells it.
Timing = Callable[[Table, Sonic], tuple[Real, str] | None]


class TimeLog(NamedTuple):
    """The fields of a `Well` that come from a LAS file."""

    series: Real
    valid: Mask
    start: float | None
    velocity: Real
    density: Real
    source: str


def _find_sonic(las: Las, name: str | None, warn: Warn) -> tuple[Table, Log]:
    """The first section of data that has a sonic, and that log. `name` is sonic=."""
    first = (name or "").split(",")[0].strip().upper()
    holding = [table for table in las.logs if any(curve.name == first for curve in table.curves)]
    reasons = []
    for table in holding or las.logs:
        found = find(table, SONIC, name, warn)
        if isinstance(found, Log):
            if len(las.logs) > 1:
                warn(
                    f"of its {len(las.logs)} sections of logs, only the first with {found} is used"
                )
            return table, found
        reasons.append(found)
    names = ", ".join(curve.name for table in las.logs for curve in table.curves)
    raise DataError(f"{max(reasons, key=len)} among {names}; name one with sonic=")


def _despiked_logarithm(values: Real) -> Real:
    """The logarithm of a curve, with spikes set to the local median. NaN stays NaN."""
    logarithm = np.log(values)
    known = np.isfinite(logarithm)
    if known.sum() >= _MEDIAN_ROWS:
        padded = np.pad(logarithm[known], _MEDIAN_ROWS // 2, mode="reflect")
        windows = sliding_window_view(padded, _MEDIAN_ROWS)
        median = np.median(windows, axis=1)
        deviation = np.median(np.abs(windows - median[:, None]), axis=1)
        tolerance = np.maximum(_SPIKE_STEP, _SPIKE_DEVIATIONS * deviation)
        is_spike = np.abs(logarithm[known] - median) > tolerance
        logarithm[known] = np.where(is_spike, median, logarithm[known])
    return logarithm


def _interval_means(values: Real, time: Real, edges: Real) -> Real:
    """The mean of a curve between each two `edges` in time, which keeps thin beds from aliasing."""
    areas = np.diff(time) * (values[1:] + values[:-1]) / 2
    integral = np.append(0, np.cumsum(areas))
    return np.asarray(np.diff(np.interp(edges, time, integral)) / np.diff(edges))


def _log_density(table: Table, name: str | None, rows: Index, warn: Warn) -> tuple[Real, str]:
    """The logarithm of density at these rows, NaN where it was not logged, and its source."""
    if (name or "").lower() != "none":
        density = find(table, DENSITY, name, warn)
        if not isinstance(density, Log):
            warn(f"{density}; using Gardner's relation (density= names a curve)")
        elif np.isfinite(density.values[rows]).any():
            return _despiked_logarithm(density.values[rows]), str(density)
    return np.full(len(rows), np.nan), "by Gardner's relation"


def _log_impedance(
    depth: Real, log_velocity: Real, log_density: Real, sonic_gaps: Mask, density_gaps: Mask
) -> Real:
    """The logarithm of impedance, (rows,), less that of the first row.

    Gardner's relation stands in for missing density, shifted to meet the measured values. The gaps
    are (rows - 1,), and nothing changes across those of the sonic.
    """
    steps = (1 + _GARDNER_EXPONENT) * np.diff(log_velocity)
    beyond_gardner = log_density - _GARDNER_EXPONENT * log_velocity
    known = np.isfinite(beyond_gardner)
    if known.any():
        steps += np.diff(np.interp(depth, depth[known], beyond_gardner[known])) * ~density_gaps
    return np.append(0, np.cumsum(steps * ~sonic_gaps))


def log_reflectivity(
    las: Las,
    sonic: str | None,
    density: str | None,
    dt: float,
    warn: Warn,
    timing: Timing | None = None,
) -> TimeLog:
    """The logs every `dt` seconds, from the sonic's first value.

    `sonic` and `density` are the parameters of those names. `timing` may place the logs in seismic
    time; without it their time is the integrated sonic's, and their start is unknown.
    """
    # 1. Read the curves at the rows that go ever deeper.
    table, velocity = _find_sonic(las, sonic, warn)
    hole = read_hole(las, table, velocity.values, warn)
    log_velocity = _despiked_logarithm(velocity.values[hole.rows])
    logged = np.isfinite(log_velocity)
    if logged.sum() < 2:
        raise DataError(
            f"{velocity.curve.name} has too few usable values; name another curve with sonic="
        )
    log_velocity = np.interp(hole.depth, hole.depth[logged], log_velocity[logged])
    log_density, density_source = _log_density(table, density, hole.rows, warn)
    source = f"depth {hole.source}, sonic {velocity}, density {density_source}"

    # 2. Keep the rows from the sonic's first value to its last, and form the impedance.
    first, last = np.flatnonzero(logged)[[0, -1]]
    rows = slice(first, last + 1)
    hole = hole.part(rows)
    logged = logged[rows]
    log_velocity = log_velocity[rows]
    log_density = log_density[rows]
    time = sonic_time(hole.depth, np.exp(log_velocity))
    if time[-1] > _LONGEST_SONIC:
        raise DataError(f"its sonic spans {time[-1]:.0f} s; check the units and the depths")
    has_density = np.isfinite(log_density)
    sonic_gaps = in_gaps(time, logged)
    density_gaps = in_gaps(time, has_density)
    log_impedance = _log_impedance(hole.depth, log_velocity, log_density, sonic_gaps, density_gaps)

    # 3. Calibrate the time, if there are checkshots.
    start = None
    timed = timing(table, Sonic(hole, np.exp(log_velocity), logged)) if timing else None
    if timed:
        seismic_time, time_source = timed
        start = float(seismic_time[0])
        time = seismic_time - start
        source += f", time from {time_source}"
    elif hole.deviation:
        warn(f"{hole.deviation}, whose times are too long; add a TVD curve")

    # 4. Resample. A coefficient is half the step of log impedance from the interval above its
    # sample to the interval below. The first sample has nothing above it.
    edges = np.arange(0, time[-1], dt)
    means = _interval_means(log_impedance, time, edges)
    series = np.diff(means, prepend=means[:1]) / 2
    sample_times = edges[:-1]
    row_above = np.searchsorted(time, sample_times, "right") - 1
    valid = ~sonic_gaps[row_above]
    velocities = np.where(valid, np.exp(np.interp(sample_times, time, log_velocity)), np.nan)
    densities = np.full(len(sample_times), np.nan)
    if has_density.any():
        densities = np.exp(np.interp(sample_times, time[has_density], log_density[has_density]))
        densities[density_gaps[row_above]] = np.nan
    return TimeLog(series * valid, valid, start, velocities, densities, source)
