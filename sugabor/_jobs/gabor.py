"""sugabor's job: deconvolution of single traces or of ensembles."""

from dataclasses import dataclass
from functools import partial

from suflows._formats.header import Layout
from suflows._parameters.declaration import Choice, Number, param
from suflows._running.runner import Runner
from sugabor._jobs.filtering.assembly import deconvolver, make_filter, notes_of, settled
from sugabor._jobs.filtering.deconvolver import Deconvolver
from sugabor._jobs.filtering.filter import TraceFilter, Writer
from sugabor._jobs.filtering.ladder import make_ladder
from sugabor._jobs.filtering.shared import SharedFilter
from sugabor._jobs.setup import Report
from sugabor._kernel.design import Estimator
from sugabor._kernel.operator import Kernel
from sugabor._options.common import AUTO, LOW_CUT, SETS, KernelOptions
from sugabor._options.sharing import SharingOptions
from sugabor._smoothing.smoothers import Boxcar, Hyperbolic


@dataclass(frozen=True)
class GaborOptions(SharingOptions):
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
    maxlow: float = param(
        15.0, Number(0, 200), LOW_CUT, "dB", shown="15; no limit with smooth=qfit"
    )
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
            if "maxlow" not in self.given | self.listed().keys():
                object.__setattr__(self, "maxlow", KernelOptions.maxlow)


def _deconvolver(options: GaborOptions, kernel: Kernel) -> Deconvolver:
    estimator: Estimator
    if options.smooth == "boxcar":
        estimator = Boxcar(kernel.transform, kernel.grid, options, options.qpre)
    elif options.smooth == "qfit":
        from sugabor._qfit.estimator import QEstimator

        estimator = QEstimator(kernel)
    else:
        estimator = Hyperbolic(kernel.transform, kernel.grid, options)
    if options.f == AUTO and options.smooth != "qfit":
        from sugabor._qfit.estimator import WithShare

        estimator = WithShare(estimator, kernel)
    return deconvolver(options, kernel, estimator)


def make_job(layout: Layout, options: GaborOptions, report: Report) -> TraceFilter | SharedFilter:
    sized = options.smooth == "qfit" and options.out == "traces" and options.nmix == 1
    ladder = make_ladder(layout, options, report, partial(_deconvolver, options), sized)
    if options.out == "traces":
        return make_filter(ladder, options, Writer())
    from sugabor._jobs.panels import SharedPanels, TracePanels

    return (
        SharedPanels(ladder, options, options.out)
        if options.shares
        else TracePanels(ladder, options.out)
    )


def deconvolve(runner: Runner, options: GaborOptions, report: Report) -> None:
    warn = not options.preset and options.out == "traces"
    options = settled(options, runner, report, options.smooth == "qfit")
    for _ in notes_of(runner, make_job(runner.layout, options, report), warn):
        pass
