"""suqfit: Q and the source wavelet, and deconvolution with that model."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass

from suflows._cli import Command, Console
from suflows._errors import InputFault, explained, notify
from suflows._output import atomic
from suflows._params import Choice, HeaderWord, ListOf, Number, Text, param
from suflows._runner import Runner
from suflows._selfdoc import Manual
from suflows._spill import write_all
from suflows._stream import StreamOptions, open_runner
from sugabor._deconvolver import Deconvolver
from sugabor._operator import Kernel
from sugabor._options import FREQUENCY, KernelOptions, require_rising
from sugabor.commands._filter import EnsembleOptions
from sugabor.commands._qfilter import QFilter
from sugabor.qfit._estimator import QEstimator
from sugabor.qfit._table import COLUMNS, QRow, Summary, csv_line

MANUAL = Manual(
    "suqfit",
    "fit Q and the source wavelet, and deconvolve with that model",
    "suqfit <in.su >out.su [optional parameters]",
    """
    The Gabor power is fitted as signal plus noise. The signal has a source spectrum, attenuation
    and a smooth gain; Q may change with depth, and noise may be colored, where the data show it.
    Phase comes from the signal alone, and noise is suppressed.

    Q is the average over the times that hold signal. It is unresolved when the data do not
    determine it; the traces are still deconvolved. Do not trust Q after NMO, AGC or another
    deconvolution. Without table=, one line on stderr sums up Q.

    tsmo smooths what the model misses. The other smoother parameters apply only to traces in which
    the fit finds no signal, which get hyperbolic smoothing.
    """,
    "ns, dt, delrt, trid and those in key= are read. Only the one in qkey= changes.",
    (
        "suqfit <shot.su >decon.su",
        "suqfit key=fldr table=q.csv out=input <shots.su >/dev/null",
        "suqfit key=cdp q=80 out=qcomp <gathers.su >compensated.su",
    ),
)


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


@dataclass(frozen=True)
class Parameters(FitOptions, StreamOptions):
    table: str | None = param(None, Text(), "CSV file to receive a row for each fit")
    qkey: str | None = param(
        None, HeaderWord(writable=True), "Header word to receive Q, or 0 where there is none"
    )


def fit(
    runner: Runner, options: FitOptions, console: Console, qkey: str | None = None
) -> Iterator[QRow]:
    kernel = Kernel(runner.layout, options)
    console.detail(kernel.describe())
    if options.f and options.out in ("wavelet", "input"):
        notify(f"f= has no effect on out={options.out}")
    if options.well and options.out in ("qcomp", "input"):
        notify(f"well= has no effect on out={options.out}, which keeps the reflectivity's color")
        kernel.color = None
    estimator = QEstimator(kernel, options.fit, options.fitband, options.q, options.out == "qcomp")
    return runner.write(QFilter(Deconvolver(kernel, estimator), options.key, options.out, qkey))


def _tabulate(rows: Iterable[QRow], path: str | None) -> Summary:
    """If the input fails partway, the table keeps the rows of the traces that were written."""
    summary, fault = Summary(), None
    with ExitStack() as stack:
        if path:
            partial = stack.enter_context(atomic(path))
            with explained(f"write {path}"):
                fd = stack.enter_context(open(partial, "ab", buffering=0)).fileno()

        def write(line: str) -> None:
            if path:
                with explained(f"write {path}"):
                    write_all(fd, line.encode())

        write(",".join(COLUMNS) + "\n")
        try:
            for row in rows:
                write(csv_line(row))
                summary.add(row)
        except InputFault as error:
            if not len(summary):
                raise
            fault = error
    if fault:
        raise fault
    return summary


def _run(options: Parameters, console: Console) -> None:
    options.protect(options.well, table=options.table)
    with open_runner(options, console) as runner:
        summary = _tabulate(fit(runner, options, console, options.qkey), options.table)
    (console.detail if options.table else console.say)(str(summary))


main = Command(MANUAL, Parameters, _run)
