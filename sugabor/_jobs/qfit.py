"""suqfit's job: fit Q and the source wavelet, and deconvolve with that model."""

from collections.abc import Iterator
from dataclasses import dataclass

from suflows._errors import notify
from suflows._parameters.declaration import Choice, ListOf, Number, param
from suflows._running.runner import Runner
from sugabor._jobs.deconvolver import Deconvolver
from sugabor._jobs.filter import EnsembleOptions
from sugabor._jobs.qfilter import QFilter
from sugabor._jobs.setup import Report, make_kernel
from sugabor._kernel.options import FREQUENCY, KernelOptions, require_rising
from sugabor._qfit.estimator import QEstimator
from sugabor._qfit.table import QRow


@dataclass(frozen=True)
class FitOptions(EnsembleOptions, KernelOptions):
    fit: str = param(
        "likelihood",
        Choice("likelihood", "lsq"),
        "Signal and noise together, or the published linear fit, which has no gain term",
    )
    fitband: tuple[float, ...] = param(
        (), ListOf(FREQUENCY, 2), "Frequencies to fit", "Hz", shown="from the data"
    )
    q: float | None = param(None, Number(1, 1e9), "Take this Q as known and fit the rest")
    out: str = param(
        "traces",
        Choice("traces", "wavelet", "qcomp", "input"),
        "Deconvolved traces; the source with a peak of 1; attenuation alone removed; or the input",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require_rising("fitband", self.fitband)
        self.require_fourier("the fit")


def fit(
    runner: Runner, options: FitOptions, report: Report, qkey: str | None = None
) -> Iterator[QRow]:
    kernel = make_kernel(runner.layout, options, report)
    if options.f and options.out in ("wavelet", "input"):
        notify(f"f= has no effect on out={options.out}")
    if options.well and options.out in ("qcomp", "input"):
        notify(f"well= has no effect on out={options.out}, which keeps the reflectivity's color")
        kernel.color = None
    estimator = QEstimator(kernel, options.fit, options.fitband, options.q, options.out == "qcomp")
    return runner.write(QFilter(Deconvolver(kernel, estimator), options.key, options.out, qkey))
