"""Sonic and density logs in depth to reflectivity in two-way time."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from suflows._errors import DataError
from sugabor._kernel.arrays import Mask, Real
from sugabor._wells.curves import DENSITY, SONIC, Log, find
from sugabor._wells.depth import vertical_depth
from sugabor._wells.las import Las, Table
from sugabor._wells.units import Warn

_GAP = 0.01  # seconds: a longer gap in the sonic feeds no estimate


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


def log_reflectivity(
    las: Las, sonic: str | None, density: str | None, dt: float, warn: Warn
) -> tuple[Real, Mask, str]:
    """Reflectivity at `dt` from the sonic's first value, where it is supported, and its curves."""
    table, velocity = _sonic(las, sonic, warn)
    depth, rows, source = vertical_depth(las, table, velocity.values, warn)
    log_velocity = _despiked(velocity.values[rows])
    logged = np.isfinite(log_velocity)
    if logged.sum() < 2:
        raise DataError(f"{velocity.curve.name} has too few usable values")
    log_velocity = np.interp(depth, depth[logged], log_velocity[logged])

    # Gardner's relation stands in for missing density, shifted to meet the measured values.
    log_impedance = 1.25 * log_velocity
    measured = "by Gardner's relation"
    if (density or "").lower() != "none":
        if isinstance(rho := find(table, DENSITY, density, warn), Log):
            excess = _despiked(rho.values[rows]) - 0.25 * log_velocity
            known = np.isfinite(excess)
            if known.any():
                log_impedance += np.interp(depth, depth[known], excess[known])
                measured = str(rho)
        else:
            warn(f"{rho}; using Gardner's relation (density= names a curve)")

    slowness = np.exp(-log_velocity)
    time = np.append(0, np.cumsum(np.diff(depth) * (slowness[1:] + slowness[:-1])))
    time -= time[logged][0]
    if time[logged][-1] > 40:
        raise DataError(f"its sonic spans {time[logged][-1]:.0f} s; check the units and the depths")
    # Averaging the impedance over each sample keeps thin beds from aliasing.
    layers = np.diff(time) * (log_impedance[1:] + log_impedance[:-1]) / 2
    edges = np.arange(0, time[logged][-1], dt)
    averaged = np.diff(np.interp(edges, time, np.append(0, np.cumsum(layers)))) / dt
    after = np.searchsorted(time[logged], edges[1:-1])
    supported = np.diff(time[logged])[after - 1] < _GAP
    return np.diff(averaged) / 2, supported, f"depth {source}, sonic {velocity}, density {measured}"
