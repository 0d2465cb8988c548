"""sugabor: Gabor deconvolution of single traces or of ensembles."""

from dataclasses import dataclass

from suflows._cli import Command, Console
from suflows._header import Layout
from suflows._params import Choice, Number, param
from suflows._runner import Runner
from suflows._selfdoc import Manual
from suflows._stream import StreamOptions, open_runner
from sugabor._deconvolver import Deconvolver
from sugabor._estimate import Estimator
from sugabor._operator import Kernel
from sugabor._options import SETS, KernelOptions
from sugabor._smoothers import Boxcar, Hyperbolic
from sugabor.commands._filter import EnsembleOptions, Filter

MANUAL = Manual(
    "sugabor",
    "Gabor deconvolution: remove a wavelet that changes with time",
    "sugabor <in.su >out.su [optional parameters]",
    """
    The magnitude of the Gabor spectrum is smoothed to estimate the attenuated wavelet, given
    minimum phase, and divided out. No gain is needed first. The output is white, noise included:
    limit it with f= or sufilter, or use smooth=qfit, which suppresses noise.

    Shorten tsmo to even out amplitudes; lengthen it to keep weak zones weak. Shorten fsmo to remove
    ringing. Raise stab if the output is noisy. Lengthen twin if low frequencies show bands.

    CWP/SU has a time-frequency display that is also named sugabor. sugabordecon is always this
    program. Given fmin, fmax, band, beta, alpha or holder, sugabor hands over to CWP's.
    """,
    "ns, dt, delrt, trid and those in key= are read. None changes, except that panels set trid,"
    " tracf, ntr, d1, f1, d2 and f2.",
    (
        "sugabor <shot.su >decon.su",
        "sugabor key=fldr f=4,8,90,130 <shots.su >decon.su",
        "sugabor well=well.las welltime=0.4 <stack.su >color.su",
        "suwind count=1 <shot.su | sugabor out=spectrum | suximage perc=99",
    ),
)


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


@dataclass(frozen=True)
class Parameters(GaborOptions, StreamOptions):
    pass


def make_job(layout: Layout, options: GaborOptions) -> Filter:
    kernel = Kernel(layout, options)
    estimator: Estimator
    if options.smooth == "boxcar":
        estimator = Boxcar(kernel.transform, kernel.grid, options, options.qpre)
    elif options.smooth == "qfit":
        from sugabor.qfit._estimator import QEstimator

        estimator = QEstimator(kernel)
    else:
        estimator = Hyperbolic(kernel.transform, kernel.grid, options)
    deconvolver = Deconvolver(kernel, estimator)
    if options.out == "traces":
        return Filter(deconvolver, options.key)
    from sugabor.commands._panels import Panels

    return Panels(deconvolver, options.key, options.out)


def deconvolve(runner: Runner, options: GaborOptions, console: Console) -> None:
    job = make_job(runner.layout, options)
    console.detail(job.deconvolver.kernel.describe())
    for _ in runner.write(job):
        pass


def _run(options: Parameters, console: Console) -> None:
    options.protect(options.well)
    with open_runner(options, console) as runner:
        deconvolve(runner, options, console)


main = Command(MANUAL, Parameters, _run)
