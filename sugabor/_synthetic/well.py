"""A vertical well through a synthetic earth: its LAS file and its checkshots.

Each sample of the reflectivity r is the top of a layer, and the impedance Z follows from it:

    log Z = trend + 2 * cumsum(r)

White reflectivity would let Z wander beyond that of any rock. So r is low-cut first, and the trend
takes the place of what lies below the seismic band.
"""

import numpy as np

from sugabor._kernel.arrays import Real
from sugabor._synthetic.shots import WATER_VELOCITY
from sugabor._synthetic.traces import filtered, spectrum_axis

_RIG = 25.0  # m: the kelly bushing's height above sea level, which is the seismic datum
_TREND = (2400.0, 3600.0)  # m/s, at the trace's start and at its end
_DENSITY = 2300.0  # kg/m3
_VELOCITY_PART = 0.75  # of a contrast in log impedance; the rest is in the density
_LOW_CUT = (0.05, 0.15)  # its corners, over the dominant frequency
_LARGEST_DEPARTURE = 1.0  # of log Z from the trend; it keeps velocity within 1100 to 7700 m/s
_UNLOGGED = 0.1  # the fraction of the rock, in time, that lies above the log
_ROWS_IN_LAYER = 5  # at least, so that no layer passes for a spike
_LEVELS = 20  # of the checkshots


class SyntheticWell:
    """`series` is the reflectivity at vertical two-way times. Water lies above `twater` seconds."""

    def __init__(self, series: Real, dt: float, fdom: float, twater: float = 0.0) -> None:
        ns = len(series)
        low_cut = np.interp(spectrum_axis(ns, dt) / fdom, _LOW_CUT, (0, 1))
        departure = 2 * np.cumsum(filtered(series, low_cut))
        departure -= departure.mean()
        # The well's reflectivity over the data's.
        self.scale = min(1.0, _LARGEST_DEPARTURE / float(np.abs(departure).max()))
        departure *= self.scale
        self._times = dt * np.arange(ns + 1)  # of the layers' tops, and of the last one's base
        velocity = np.geomspace(*_TREND, ns) * np.exp(_VELOCITY_PART * departure)
        velocity[self._times[:-1] < twater] = WATER_VELOCITY
        thickness = velocity * dt / 2
        self._depths = _RIG + np.append(0, np.cumsum(thickness))  # measured
        density = _DENSITY * np.exp((1 - _VELOCITY_PART) * departure)
        self._mass = np.append(0, np.cumsum(density * thickness))  # kg/m2 above each depth

        # The log's depth step is 1, 2 or 5 times a power of ten.
        finest = thickness.min() / _ROWS_IN_LAYER
        decade = 10 ** np.floor(np.log10(finest))
        self._step = decade * max(size for size in (1, 2, 5) if size * decade <= finest * 1.001)
        top = np.interp(twater + _UNLOGGED * (ns * dt - twater), self._times, self._depths)
        # The measured depth of each row of the log, in meters.
        self._rows = self._step * np.arange(top // self._step + 1, self._depths[-1] // self._step)

    def _per_meter(self, total: Real) -> Real:
        """The mean, over each row's depth step, of what `total` accumulates down the layers."""
        above = np.interp(self._rows - self._step / 2, self._depths, total)
        below = np.interp(self._rows + self._step / 2, self._depths, total)
        return np.asarray((below - above) / self._step)

    def las(self, place: str) -> str:
        """The text of the LAS file. `place` says where on the data the well stands."""
        sonic = 1e6 * self._per_meter(self._times / 2)
        density = self._per_meter(self._mass)
        head = f"""~Version
VERS.      2.0 : CWLS log ASCII standard
WRAP.      NO : One line for each depth
~Well
STRT.M     {self._rows[0]:.10g} : First depth
STOP.M     {self._rows[-1]:.10g} : Last depth
STEP.M     {self._step:.10g} : Step
NULL.      -999.25 : No value
WELL.      SUQSYN : Well
LOC .      {place} : Location
~Parameter
EKB .M     {_RIG:g} : Elevation of the kelly bushing
~Curve
DEPT.M     : Measured depth
DT  .US/M  : Compressional slowness
RHOB.KG/M3 : Bulk density
~ASCII
"""
        rows = zip(self._rows, sonic, density, strict=True)
        return head + "".join(f"{depth:.10g} {slow:.3f} {rho:.1f}\n" for depth, slow, rho in rows)

    def checkshots(self, place: str) -> str:
        """The text of the checkshot table, with levels evenly spaced along the log."""
        depths = np.linspace(self._rows[0], self._rows[-1], _LEVELS)
        times = 1000 * np.interp(depths, self._depths, self._times)
        head = f"# Checkshots of the well SUQSYN, at {place}\nMD(m) TVDSS(m) TWT(ms)\n"
        rows = zip(depths, depths - _RIG, times, strict=True)
        return head + "".join(f"{md:.3f} {subsea:.3f} {time:.3f}\n" for md, subsea, time in rows)
