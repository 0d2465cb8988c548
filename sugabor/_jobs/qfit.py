"""suqfit's job: fit Q and the source wavelet, and deconvolve with that model."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from suflows._errors import notify
from suflows._parameters.declaration import Choice, ListOf, Number, param
from suflows._running.runner import Runner
from sugabor._jobs.deconvolver import Deconvolver
from sugabor._jobs.filter import EnsembleOptions
from sugabor._jobs.ladder import make_ladder
from sugabor._jobs.qfilter import QFilter, ShortWindow
from sugabor._jobs.setup import Report
from sugabor._kernel.operator import Kernel
from sugabor._kernel.options import FREQUENCY, KernelOptions, require_rising
from sugabor._qfit.estimator import QEstimator
from sugabor._qfit.table import QRow
from sugabor._screening.findings import reported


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


def _deconvolver(options: FitOptions, kernel: Kernel) -> Deconvolver:
    if options.out in ("qcomp", "input"):
        kernel.color = None
    estimator = QEstimator(kernel, options.fit, options.fitband, options.q, options.out == "qcomp")
    return Deconvolver(kernel, estimator)


def _rows(notes: Iterable[Any], length: float) -> Iterator[QRow]:
    """`length` is the traces', in seconds."""
    fits, wanted = 0, Counter[float]()
    for note in notes:
        if isinstance(note, ShortWindow):
            wanted[float(f"{note.wanted:.2g}")] += 1
        else:
            fits += 1
            yield note
    if wanted:
        twin = wanted.most_common(1)[0][0]
        cure = f"try twin={twin:g}" if twin < 0.27 * length else "the traces are too short for it"
        notify(
            f"the window is too short for the wavelet in {wanted.total()} of {fits} fits, which"
            f" leaves Q unresolved; {cure}"
        )


def fit(
    runner: Runner, options: FitOptions, report: Report, qkey: str | None = None
) -> Iterator[QRow]:
    layout = runner.layout
    ladder = make_ladder(layout, options, report, partial(_deconvolver, options))
    if options.f and options.out in ("wavelet", "input"):
        notify(f"f= has no effect on out={options.out}")
    if options.well and options.out in ("qcomp", "input"):
        notify(f"well= has no effect on out={options.out}, which keeps the reflectivity's color")
    notes = runner.write(QFilter(ladder, options.key, options.out, qkey))
    return _rows(reported(notes), layout.ns * layout.dt)
