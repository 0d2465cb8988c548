"""Step 3, estimate: the source, the attenuation and the noise, from mean Gabor spectra.

There are three estimators, and the parameters choose one:

    smooth=hyperbolic or boxcar        smooths the spectra, as published   sugabor._smoothing
    smooth=qfit, and suqfit            fits a model by likelihood          sugabor._qfit
    the same with noise=coherence      fits it to the log spectra          sugabor._logfit

Every preset sets noise=coherence, and so takes the last, unless suqfit is given another fit=.
sugaborsc divides such an estimate among the stations (`sugabor._surface`).

A fit is imported only when it is used, since a pipe pays for every import at every stage.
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
    from sugabor._qfit.estimator import SmootherWithSignalFraction

    return SmootherWithSignalFraction(smoother, kernel)


def by_fitting(
    kernel: Kernel,
    fit: str = "likelihood",
    fitband: tuple[float, ...] = (),
    q: tuple[float, ...] = (),
    tq: tuple[float, ...] = (),
    reports_q: bool = False,
) -> Estimator:
    """A model of signal and noise. The arguments are suqfit's parameters, but for `reports_q`.

    That asks for Q's interval, which costs the likelihood fit time. The presets' fit always has it.
    """
    if kernel.options.noise == "coherence" and fit == "likelihood":
        from sugabor._logfit.estimator import LogEstimator

        return LogEstimator(kernel, fitband, q, tq)
    from sugabor._qfit.estimator import QEstimator

    return QEstimator(kernel, fit, fitband, q, tq, reports_q)
