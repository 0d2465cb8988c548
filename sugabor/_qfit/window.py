"""Whether a fit's window was long enough for its wavelet."""

import numpy as np

from sugabor._kernel.arrays import Real
from sugabor._qfit.cells import Observed
from sugabor._qfit.power import PowerModel

# In units of twin: the rms slope of the signal's log power against 2 pi f, which for attenuation
# is t / Q, that a window can follow. More resolves lossier data, with a Q that is too high.
_STEEPEST = 0.3
# In units of 1 / twin, the least mean frequency of the cells that hold signal. It trades the same.
_NARROWEST = 1.2


def wanted_twin(model: PowerModel, data: Observed, theta: Real, source: Real, share: Real) -> Real:
    """For each fit, a half-width that would do, or 0 if its own does.

    `source` is log power at the knots, and `share` the signal's in each cell. A spectrum that falls
    within the window's resolution is smeared upwards, which hides attenuation.
    """
    cells, twin = model.cells, model.cells.transform.twin
    parts = model.surfaces(theta, model.time_basis(data.times))
    fall = np.minimum(np.gradient(source[:, None] + parts.attenuation, cells.knots, axis=-1), 0)
    weight = share**2 * (data.weight > 0) * cells.dof
    total = weight.sum(axis=(1, 2)) + 1e-30
    slope = np.sqrt(np.vecdot(weight, fall**2).sum(axis=1) / total) / (2 * np.pi * twin)
    middle = (weight @ cells.centers).sum(axis=1) / total * twin
    lack = np.maximum(slope / _STEEPEST, _NARROWEST / np.maximum(middle, 0.1))
    # The smearing also hides how steep the spectrum is, so the lack is more than it shows.
    wanted = twin * 2 ** np.ceil(np.log2(1.3 * lack**2))
    longest = cells.transform.ns * cells.transform.dt / 4
    return np.asarray(np.where(lack > 1, np.maximum(np.minimum(wanted, longest), twin * lack), 0))
