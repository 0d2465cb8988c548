"""A sweep is about flat within its band, which tells what the fit of Q left in doubt.

An error in 1 / Q tilts the fitted source the other way. Were both minimum phase, the two would
cancel. For a zero-phase sweep they do not, so the tilt is handed back to the attenuation:

    handed = tilt * doubt / (doubt + `_TILT`**2),    doubt = variance of t / Q at mid-signal
"""

import numpy as np

from sugabor._kernel.arrays import Real
from sugabor._kernel.grid import hats
from sugabor._qfit.cells import Cells, Observed
from sugabor._qfit.interference import window_mean
from sugabor._qfit.passband import Passband

# A real sweep's own tilt, as t / Q in units of twin. More suits nonlinear sweeps and blue
# reflectivity, and leaves the phase of a single shot to its Q alone.
_TILT = 0.003
# A sweep ends where log power falls this steeply against ln f, and this far within 30% more. Less
# ends it at a notch; more fits its taper as attenuation.
_END, _FALL = 12.0, 3.0
_START = 4.0  # likewise for the rise of its low taper
_FLANK = 0.7  # in log power under the fitted line: beyond the flat part


def sweep_tilt(
    data: Observed, cells: Cells, source: Real, signal_fraction: Real, inverse_q: Real
) -> Real:
    """The t / Q to add for each group, from the source's log power and the signal fraction."""
    seen = np.square(signal_fraction) * (data.weight > 0) * cells.dof
    middle = np.vecdot(seen.sum(axis=2), data.times) / (seen.sum(axis=(1, 2)) + 1e-30)
    weight = base = seen.sum(axis=1) + 1e-12
    for _ in range(4):
        center = (weight @ cells.knots) / weight.sum(axis=1)
        lever = cells.knots - center[:, None]
        slope = np.vecdot(weight * lever, source) / np.vecdot(weight * lever, lever)
        line = (np.vecdot(weight, source) / weight.sum(axis=1))[:, None] + slope[:, None] * lever
        weight = base / (1 + (np.maximum(line - source, 0) / _FLANK) ** 4)
    doubt = ((inverse_q[:, 2] - inverse_q[:, 1]) / 3.92 * middle) ** 2
    doubt = np.where(np.isfinite(doubt), doubt, 0)
    return np.asarray(-slope / (2 * np.pi) * doubt / (doubt + (_TILT * cells.transform.twin) ** 2))


def sweep_band(data: Observed, cells: Cells) -> Passband:
    """The band between a sweep's tapers: from the peak, out to where the power falls for good."""
    knots, mean = cells.knots, window_mean(np.log(data.power), data.counts > 0)
    slope = np.diff(mean, axis=1) / np.diff(np.log(knots + 0.5 / cells.transform.twin))
    above = np.maximum.accumulate(mean[:, ::-1], axis=1)[:, ::-1] @ hats(1.3 * knots, knots)
    beyond = np.arange(len(knots) - 1) >= mean.argmax(axis=1)[:, None]
    ends = beyond & (slope < -_END) & (mean - above > _FALL)[:, :-1]
    top = np.where(ends.any(axis=1), knots[ends.argmax(axis=1)], np.inf)
    rises = ~beyond & (slope > _START) & (mean[:, 1:] > mean[:, :1] + _FALL)
    bottom = (rises * knots[1:] * (knots[1:] < top[:, None] / 2.5)).max(axis=1)
    inside = (knots >= bottom[:, None]) & (knots <= top[:, None])
    inside[inside.sum(axis=1) < 6] = True  # a band needs knots to stand on
    return Passband.given(inside)
