"""suqfit's job: fit Q and the source wavelet, and deconvolve with that model."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from suflows._errors import UsageError, notify
from suflows._parameters.declaration import Choice, ListOf, Number, Text, as_text, param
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

MOST_BOUNDARIES = 15  # between the layers of a fit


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
    q: tuple[float, ...] = param(
        (),
        ListOf(Number(1, 1e9)),
        "Take this Q as known and fit the rest; with tq=, one for each layer",
    )
    tq: tuple[float, ...] = param(
        (),
        ListOf(Number(0, 10_000)),
        "Times at which layers meet. Without q=, each layer's Q is fitted",
        "s",
    )
    qin: str | None = param(
        None, Text(), "Take Q from this layers= file; 1/Q is interpolated between groups by key="
    )
    qmode: str = param(
        "both",
        Choice("both", "phase", "amplitude"),
        "What out=qcomp corrects. With a known Q, phase is a fixed linear filter",
    )
    maxgain: float | None = param(
        None,
        Number(0, 120),
        "The largest gain of out=qcomp. With a known Q, it makes a fixed linear filter",
        "dB",
        shown="from the noise",
        needs=("to qmode=both or amplitude", lambda options: options.qmode != "phase"),
    )
    out: str = param(
        "traces",
        Choice("traces", "wavelet", "qcomp", "input", "q"),
        "Deconvolved traces; the source with a peak of 1; attenuation alone removed; the input; or"
        " interval Q, with 0 where it is unresolved",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require_rising("fitband", self.fitband)
        require_rising("tq", self.tq)
        self.require_fourier("the fit")
        if self.qin and (self.q or self.tq):
            raise UsageError("qin= holds the layers and their Q; drop q= and tq=, or qin=")
        if len(self.q) not in (0, len(self.tq) + 1):
            raise UsageError(
                f"q={as_text(self.q)} and tq={as_text(self.tq)} do not match: give one Q for each"
                " layer, which is one more than the times in tq= (decimals take a point)"
            )
        if len(self.tq) > MOST_BOUNDARIES and not self.fixed:
            raise UsageError(f"tq= has {len(self.tq)} times; a fit takes {MOST_BOUNDARIES} at most")
        if self.out != "qcomp" and (self.qmode != "both" or self.maxgain is not None):
            raise UsageError("qmode= and maxgain= apply only to out=qcomp; add that, or drop them")
        if self.qmode == "phase" and self.phase == "zero" and "phase" in self.given:
            raise UsageError("qmode=phase with phase=zero leaves nothing to correct; drop one")
        if self.qmode == "phase":  # over a preset's
            object.__setattr__(self, "phase", "minimum")

    @property
    def fixed(self) -> bool:
        """Whether the filter follows from the parameters, with nothing to fit."""
        return bool(self.q or self.qin) and (self.maxgain is not None or self.qmode == "phase")


def _deconvolver(options: FitOptions, kernel: Kernel) -> Deconvolver:
    if options.out in ("qcomp", "input"):
        kernel.color = None
    estimator = QEstimator(
        kernel, options.fit, options.fitband, options.q[0] if options.q else None
    )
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
