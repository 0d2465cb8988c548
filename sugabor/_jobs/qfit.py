"""suqfit's job: fit Q and the source wavelet, and deconvolve with that model."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from suflows._errors import notify
from suflows._parameters.declaration import Choice, ListOf, Number, param
from suflows._running.runner import Runner
from sugabor._jobs.filtering.assembly import deconvolver, make_filter, notes_of, settled
from sugabor._jobs.filtering.deconvolver import Deconvolver
from sugabor._jobs.filtering.ladder import make_ladder
from sugabor._jobs.filtering.options import SharingOptions
from sugabor._jobs.filtering.qfilter import QWriter, ShortWindow
from sugabor._jobs.setup import Report
from sugabor._kernel.operator import Kernel
from sugabor._kernel.options import FREQUENCY, require_rising
from sugabor._qfit.estimator import QEstimator
from sugabor._qfit.table import QRow


@dataclass(frozen=True)
class FitOptions(SharingOptions):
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
    estimator = QEstimator(kernel, options.fit, options.fitband, options.q)
    return deconvolver(options, kernel, estimator, options.out == "qcomp")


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
    layout, warn = runner.layout, not options.preset and options.out in ("traces", "qcomp")
    options = settled(options, runner, report, True)
    ladder = make_ladder(layout, options, report, partial(_deconvolver, options), options.nmix == 1)
    if options.corners and options.out in ("wavelet", "input"):
        notify(f"f= has no effect on out={options.out}")
    if options.well and options.out in ("qcomp", "input"):
        notify(f"well= has no effect on out={options.out}, which keeps the reflectivity's color")
    job = make_filter(ladder, options, QWriter(options.key, options.out, qkey))
    return _rows(notes_of(runner, job, warn), layout.ns * layout.dt)
