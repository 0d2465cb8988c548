"""suqfit: Q and the source wavelet, and deconvolution with that model."""

from collections.abc import Iterable
from dataclasses import dataclass

from suflows._parameters.declaration import HeaderWord, Text, param
from suflows._parameters.selfdoc import Manual
from suflows._shell.command import Command
from suflows._shell.streams import StreamOptions, open_runner
from suflows._system.console import Console
from suflows._system.outputs import Output
from sugabor._compiled import loops
from sugabor._jobs.qfit import FitOptions, fit
from sugabor._known_q import layers
from sugabor._qfit.table import COLUMNS, QSummary, csv_line
from sugabor._steps.report.q import Estimate

MANUAL = Manual(
    "suqfit",
    "fit Q and the source wavelet, and deconvolve with that model",
    "suqfit preset=land|vibroseis|marine|stack <in.su >out.su [parameters]",
    """
    To deconvolve, start with preset=, which gives the same traces as in sugabor. It pools the fit
    over neighboring gathers; separate fits shift events against each other, and blur a stack.
    verbose=1 shows the parameters that it sets; any that you give win.

    The Gabor power is fitted as signal plus noise. The signal has a source spectrum, attenuation
    and a gain. Phase comes from the signal alone, and noise is suppressed. With a preset, a smooth
    gain hardly changes the fit, and the Q that is reported is the one applied. As far as the data
    leave it in doubt, it leans on a prior: 100, within a factor of 2.

    Q is the average over the times that hold signal. It is unresolved when the data do not
    determine it; the traces are still deconvolved, and with a preset verbose=1 gives the Q that
    was used. Do not trust Q after NMO, AGC or another deconvolution. Without table=, one line on
    stderr sums up Q.

    tq= fits a Q for each layer, and layers= saves them. Edit that file, and apply it to the whole
    survey with qin=. With a known Q (q= or qin=), out=qcomp and maxgain= or qmode=phase, nothing is
    fitted: it is a fixed inverse-Q filter, and with scale=none a linear one.

    tsmo smooths what the model misses. The other smoother parameters apply only without a preset,
    to traces in which the fit finds no signal, which get hyperbolic smoothing.
    """,
    "ns, dt, delrt, trid and those in key= are read. Presets and nmix= find gathers and lines by"
    " fldr, ep, tracf, cdp, sx and sy, and the sea floor by swdep, gwdep, scalel and offset. Only"
    " the one in qkey= changes.",
    (
        "suqfit preset=land table=q.csv <shots.su >decon.su",
        "suqfit preset=marine <shots.su >decon.su",
        "suqfit key=fldr table=q.csv out=input <shots.su >/dev/null",
        "suqfit key=cdp q=80 out=qcomp <gathers.su >compensated.su",
        "suqfit preset=land every=10 tq=1,2 layers=layers.csv out=input <shots.su >/dev/null",
        "suqfit key=fldr qin=layers.csv out=qcomp qmode=phase scale=none <shots.su >phase.su",
        "suqfit q=45,140,70 tq=1,2 out=qcomp qmode=amplitude maxgain=30 <stack.su >sharp.su",
    ),
)


@dataclass(frozen=True)
class Parameters(FitOptions, StreamOptions):
    table: str | None = param(None, Text(), "CSV file to receive a row for each fit")
    layers: str | None = param(None, Text(), "CSV file to receive a row for each fit and layer")
    qkey: str | None = param(
        None, HeaderWord(writable=True), "Header word to receive Q, or 0 where there is none"
    )


def _tabulate(
    estimates: Iterable[Estimate], table: Output | None, layered: Output | None
) -> QSummary:
    summary = QSummary()
    for number, estimate in enumerate(estimates):
        if number == 0:  # only now is it known whether there are several components
            component = ["trid"] if estimate.row.trid else []
            if table:
                table.write(f"{','.join([*COLUMNS, *component])}\n".encode())
            if layered:
                layered.write(f"{','.join([*layers.COLUMNS, *component])}\n".encode())
        summary.add(estimate.row)
        if layered:
            layered.write("".join(map(layers.csv_line, estimate.layers())).encode())
            layered.useful_in_part = True
        if table:
            table.write(csv_line(estimate.row).encode())
            table.useful_in_part = True
    return summary


def _run(options: Parameters, console: Console) -> None:
    with (
        options.outputs(
            [*options.well_files, options.qin], table=options.table, layers=options.layers
        ) as outputs,
        open_runner(options, console, outputs, [options.qkey]) as runner,
    ):
        estimates = fit(runner, options, console.detail, options.qkey)
        summary = _tabulate(estimates, outputs.get("table"), outputs.get("layers"))
    for line in str(summary).splitlines():
        (console.detail if options.table else console.say)(line)


main = Command(MANUAL, Parameters, _run, loops.status())
