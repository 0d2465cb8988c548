"""Sonic and density logs in depth to reflectivity in two-way time."""

import re

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from suflows._errors import DataError
from sugabor._kernel.arrays import Index, Mask, Real
from sugabor._wells import units
from sugabor._wells.las import Curve, Las
from sugabor._wells.units import Warn

_SLOWNESS = "DT DTC DTCO DTP DT4P DTCOMP DT24 DTLN DTLF DTL AC ACO SONIC SON DELT SLOW"
_VELOCITY = "VP VEL VELP PVEL P_VEL VINT VELOCITY"
_DENSITY = "RHOB RHOZ RHO8 RHO DEN DENS DENB ZDEN ZDNC DENSITY"
_GAP = 0.01  # seconds: a longer gap in the sonic feeds no estimate


def _find(las: Las, wanted: str | None, usual: str, parameter: str) -> tuple[Curve, Real] | None:
    """The best-filled curve of the wanted name, or of the usual ones (also as DT1, DT_EDIT)."""
    if wanted:
        matches = [curve for curve in las.curves[1:] if curve.name == wanted.upper()]
        if not matches:
            names = ", ".join(curve.name for curve in las.curves)
            raise DataError(f"{parameter}={wanted} is not among its curves: {names}")
        groups = [matches]
    else:
        groups = [
            [curve for name in usual.split() for curve in las.curves[1:] if is_like(curve, name)]
            for is_like in (
                lambda curve, name: curve.name == name,
                lambda curve, name: re.fullmatch(name + r"_?(\d|ED|EDIT|RAW|COR+)", curve.name),
            )
        ]
    for curves in groups:
        values = [np.where((raw := las.values(curve)) > 0, raw, np.nan) for curve in curves]
        counts = [np.isfinite(one).sum() for one in values]
        if counts and max(counts) >= 2:
            best = next(k for k, count in enumerate(counts) if count >= 0.8 * max(counts))
            return curves[best], values[best]
    if wanted or (parameter == "sonic" and any(groups)):
        name = wanted or (groups[0] + groups[-1])[0].name
        raise DataError(f"{name} holds only nulls; name another curve with {parameter}=")
    return None


def _despiked(values: Real, low: float, high: float) -> Real:
    """Logarithms, with NaN for values that no rock has, and spikes set to the local median."""
    log = np.log(np.where((values >= low) & (values <= high), values, np.nan))
    known = np.isfinite(log)
    if known.sum() >= 7:
        runs = sliding_window_view(np.pad(log[known], 3, mode="reflect"), 7)
        median = np.median(runs, axis=1)
        spread = np.median(np.abs(runs - median[:, None]), axis=1)
        spike = np.abs(log[known] - median) > np.maximum(0.2, 6 * spread)
        log[known] = np.where(spike, median, log[known])
    return log


def _downward(depth: Real) -> tuple[Real, Index]:
    """Increasing depths, and the rows that hold them."""
    rows = np.flatnonzero(np.isfinite(depth))
    if len(rows) < 2:
        raise DataError("its depth curve holds only nulls")
    if depth[rows].mean() < 0:  # elevations
        depth = -depth
    if depth[rows[0]] > depth[rows[-1]]:
        rows = rows[::-1]
    steps = np.diff(depth[rows])
    if (steps < 0).any():
        turn = depth[rows[np.argmax(steps < 0)]]
        raise DataError(f"its depth turns back at {turn:g} m; splice the runs into one")
    rows = rows[np.append(True, steps > 0)]
    return depth[rows], rows


def log_reflectivity(
    las: Las, sonic: str | None, density: str | None, dt: float, warn: Warn
) -> tuple[Real, Mask]:
    """Reflectivity at interval `dt` from the sonic's first value, and where the log supports it."""
    found = _find(las, sonic, f"{_SLOWNESS} {_VELOCITY}", "sonic")
    if found is None:
        names = ", ".join(curve.name for curve in las.curves)
        raise DataError(f"it has no sonic curve among {names}; name one with sonic=")
    guessed = units.SLOWNESS if found[0].name.startswith(("DT", "AC", "SON")) else units.SONIC
    velocity = units.to_si(*found, units.SONIC, guessed, warn)
    depth, rows = _downward(
        units.depth_in_metres(las.curves[0], las.values(las.curves[0]), las.start_unit, warn)
    )
    log_velocity = _despiked(velocity[rows], 1000, 9000)
    logged = np.isfinite(log_velocity)
    if logged.sum() < 2:
        raise DataError(f"{found[0].name} has too few usable values")
    log_velocity = np.interp(depth, depth[logged], log_velocity[logged])

    # Gardner's relation stands in for missing density, shifted to meet the measured values.
    log_impedance = 1.25 * log_velocity
    if (density or "").lower() != "none":
        if rho := _find(las, density, _DENSITY, "density"):
            measured = units.to_si(*rho, units.DENSITY, units.DENSITY, warn)
            excess = _despiked(measured[rows], 1000, 5000) - 0.25 * log_velocity
            known = np.isfinite(excess)
            if known.any():
                log_impedance += np.interp(depth, depth[known], excess[known])
        else:
            warn("it has no density curve; using Gardner's relation (density= names a curve)")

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
    return np.diff(averaged) / 2, supported
