"""Sonic and density logs in depth to reflectivity in two-way time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from suflows._errors import DataError
from sugabor._kernel.arrays import Index, Mask, Real
from sugabor._wells.calibration import in_gaps, sonic_time
from sugabor._wells.checkshots import Sonic
from sugabor._wells.curves import DENSITY, SONIC, Log, find
from sugabor._wells.depth import read_hole
from sugabor._wells.las import Las, Table
from sugabor._wells.units import Warn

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


def _sonic(las: Las, name: str | None, warn: Warn) -> tuple[Table, Log]:
    """The first section of data that has a sonic, and that log."""
    first = (name or "").split(",")[0].strip().upper()
    holding = [table for table in las.logs if any(curve.name == first for curve in table.curves)]
    reasons = []
    for table in holding or las.logs:
        if isinstance(found := find(table, SONIC, name, warn), Log):
            if len(las.logs) > 1:
                warn(
                    f"of its {len(las.logs)} sections of logs, only the first with {found} is used"
                )
            return table, found
        reasons.append(found)
    names = ", ".join(curve.name for table in las.logs for curve in table.curves)
    raise DataError(f"{max(reasons, key=len)} among {names}; name one with sonic=")


def _despiked(values: Real) -> Real:
    """Logarithms, with spikes set to the local median."""
    log = np.log(values)
    known = np.isfinite(log)
    if known.sum() >= 7:
        runs = sliding_window_view(np.pad(log[known], 3, mode="reflect"), 7)
        median = np.median(runs, axis=1)
        spread = np.median(np.abs(runs - median[:, None]), axis=1)
        spike = np.abs(log[known] - median) > np.maximum(0.2, 6 * spread)
        log[known] = np.where(spike, median, log[known])
    return log


def _averaged(values: Real, time: Real, edges: Real) -> Real:
    """The mean between each two edges. Averaging keeps thin beds from aliasing."""
    layers = np.diff(time) * (values[1:] + values[:-1]) / 2
    return np.asarray(
        np.diff(np.interp(edges, time, np.append(0, np.cumsum(layers)))) / np.diff(edges)
    )


def _log_density(table: Table, name: str | None, rows: Index, warn: Warn) -> tuple[Real, str]:
    """Its logarithm, with NaN where it was not logged, and its curves."""
    if (name or "").lower() != "none":
        if not isinstance(density := find(table, DENSITY, name, warn), Log):
            warn(f"{density}; using Gardner's relation (density= names a curve)")
        elif np.isfinite(density.values[rows]).any():
            return _despiked(density.values[rows]), str(density)
    return np.full(len(rows), np.nan), "by Gardner's relation"


def _log_impedance(
    depth: Real, log_velocity: Real, log_density: Real, sonic_gaps: Mask, density_gaps: Mask
) -> Real:
    """Its logarithm, less that of the first row. Nothing changes across a long gap.

    Gardner's relation stands in for missing density, shifted to meet the measured values.
    """
    steps = 1.25 * np.diff(log_velocity)
    excess = log_density - 0.25 * log_velocity
    if (known := np.isfinite(excess)).any():
        steps += np.diff(np.interp(depth, depth[known], excess[known])) * ~density_gaps
    return np.append(0, np.cumsum(steps * ~sonic_gaps))


def log_reflectivity(
    las: Las,
    sonic: str | None,
    density: str | None,
    dt: float,
    warn: Warn,
    timing: Timing | None = None,
) -> TimeLog:
    """The logs at `dt`, from the sonic's first value. `timing` may place them in seismic time."""
    table, velocity = _sonic(las, sonic, warn)
    hole = read_hole(las, table, velocity.values, warn)
    log_velocity = _despiked(velocity.values[hole.rows])
    logged = np.isfinite(log_velocity)
    if logged.sum() < 2:
        raise DataError(f"{velocity.curve.name} has too few usable values")
    log_velocity = np.interp(hole.depth, hole.depth[logged], log_velocity[logged])
    log_density, density_source = _log_density(table, density, hole.rows, warn)
    source = f"depth {hole.source}, sonic {velocity}, density {density_source}"

    first, last = np.flatnonzero(logged)[[0, -1]]
    span = slice(first, last + 1)
    hole, logged = hole.part(span), logged[span]
    log_velocity, log_density = log_velocity[span], log_density[span]
    time = sonic_time(hole.depth, np.exp(log_velocity))
    if time[-1] > 40:
        raise DataError(f"its sonic spans {time[-1]:.0f} s; check the units and the depths")
    has_density = np.isfinite(log_density)
    sonic_gaps, density_gaps = in_gaps(time, logged), in_gaps(time, has_density)
    log_impedance = _log_impedance(hole.depth, log_velocity, log_density, sonic_gaps, density_gaps)

    start = None
    if timing and (timed := timing(table, Sonic(hole, np.exp(log_velocity), logged))):
        start = float(timed[0][0])
        time = timed[0] - start
        source += f", time from {timed[1]}"
    elif hole.deviation:
        warn(f"{hole.deviation}, whose times are too long; add a TVD curve")

    # A coefficient is half the step of log impedance from the interval above its sample to the
    # interval below. The first sample has nothing above it.
    edges = np.arange(0, time[-1], dt)
    averaged = _averaged(log_impedance, time, edges)
    series = np.diff(averaged, prepend=averaged[:1]) / 2
    samples = edges[:-1]
    step = np.searchsorted(time, samples, "right") - 1
    valid = ~sonic_gaps[step]
    velocities = np.where(valid, np.exp(np.interp(samples, time, log_velocity)), np.nan)
    densities = np.full(len(samples), np.nan)
    if has_density.any():
        densities = np.exp(np.interp(samples, time[has_density], log_density[has_density]))
        densities[density_gaps[step]] = np.nan
    return TimeLog(series * valid, valid, start, velocities, densities, source)
