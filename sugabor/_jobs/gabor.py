"""sugabor's job: deconvolution of single traces or of ensembles."""

from dataclasses import dataclass
from functools import partial

from suflows._formats.header import Layout
from suflows._parameters.declaration import Choice, Number, param
from suflows._running.runner import Runner
from sugabor._jobs.deconvolver import Deconvolver
from sugabor._jobs.filter import EnsembleOptions, Filter
from sugabor._jobs.ladder import make_ladder
from sugabor._jobs.setup import Report
from sugabor._kernel.design import Estimator
from sugabor._kernel.operator import Kernel
from sugabor._kernel.options import SETS, KernelOptions
from sugabor._screening.findings import reported
from sugabor._smoothing.smoothers import Boxcar, Hyperbolic


@dataclass(frozen=True)
class GaborOptions(EnsembleOptions, KernelOptions):
    smooth: str = param(
        "hyperbolic",
        Choice("hyperbolic", "boxcar", "qfit"),
        "How the wavelet is estimated; qfit is suqfit's model of signal and noise",
    )
    qpre: float | None = param(
        None,
        Number(1, 1e9),
        "Q for pre-whitening before boxcar smoothing",
        needs=("to smooth=boxcar", lambda options: options.smooth == "boxcar"),
    )
    ninc: int = param(1, SETS, "Sets of overlapped windows", shown="1; 2 with smooth=qfit")
    out: str = param(
        "traces",
        Choice("traces", "spectrum", "operator"),
        "Traces, or a time-frequency panel of magnitudes for each trace or ensemble",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.smooth == "qfit":
            self.require_fourier("smooth=qfit")
            if "ninc" not in self.given:  # a second set helps a fit's phase, but not a smoother's
                object.__setattr__(self, "ninc", KernelOptions.ninc)


def _deconvolver(options: GaborOptions, kernel: Kernel) -> Deconvolver:
    estimator: Estimator
    if options.smooth == "boxcar":
        estimator = Boxcar(kernel.transform, kernel.grid, options, options.qpre)
    elif options.smooth == "qfit":
        from sugabor._qfit.estimator import QEstimator

        estimator = QEstimator(kernel)
    else:
        estimator = Hyperbolic(kernel.transform, kernel.grid, options)
    return Deconvolver(kernel, estimator)


def make_job(layout: Layout, options: GaborOptions, report: Report) -> Filter:
    sized = options.smooth == "qfit" and options.out == "traces"
    ladder = make_ladder(layout, options, report, partial(_deconvolver, options), sized)
    if options.out == "traces":
        return Filter(ladder, options.key)
    from sugabor._jobs.panels import Panels

    return Panels(ladder, options.key, options.out)


def deconvolve(runner: Runner, options: GaborOptions, report: Report) -> None:
    for _ in reported(runner.write(make_job(runner.layout, options, report))):
        pass
