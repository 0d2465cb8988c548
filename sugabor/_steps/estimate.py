"""Step 3, estimate: the source, the attenuation and the noise, from mean Gabor spectra.

An estimator smooths the spectra (`sugabor._smoothing`) or fits a model to them. The fit is by
likelihood (`sugabor._qfit`) or, with noise=coherence as under a preset, to their logarithms
(`sugabor._logfit`). sugaborsc shares a model out among stations (`sugabor._surface`). A model is
imported only when it is used, since a pipe pays for every import at every stage.
"""

from sugabor._kernel.design import Estimator
from sugabor._kernel.operator import Kernel
from sugabor._options.common import AUTO
from sugabor._smoothing.smoothers import Boxcar, Hyperbolic


def by_smoothing(kernel: Kernel, smooth: str, qpre: float | None) -> Estimator:
    """The published estimate. For f=auto, a fit tells it where noise takes over."""
    smoother: Estimator
    if smooth == "boxcar":
        smoother = Boxcar(kernel.transform, kernel.grid, kernel.options, qpre)
    else:
        smoother = Hyperbolic(kernel.transform, kernel.grid, kernel.options)
    if kernel.options.f != AUTO:
        return smoother
    from sugabor._qfit.estimator import WithShare

    return WithShare(smoother, kernel)


def by_fitting(
    kernel: Kernel,
    fit: str = "likelihood",
    fitband: tuple[float, ...] = (),
    q: tuple[float, ...] = (),
    tq: tuple[float, ...] = (),
) -> Estimator:
    """A model of signal and noise. The arguments are suqfit's parameters."""
    if kernel.options.noise == "coherence" and fit == "likelihood":
        from sugabor._logfit.estimator import LogEstimator

        return LogEstimator(kernel, fitband, q, tq)
    from sugabor._qfit.estimator import QEstimator

    return QEstimator(kernel, fit, fitband, q, tq)
