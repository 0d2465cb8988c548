"""suqfit: Q and the source wavelet, and deconvolution with that model."""

from collections.abc import Iterable
from dataclasses import dataclass

from suflows._parameters.declaration import HeaderWord, Text, param
from suflows._parameters.selfdoc import Manual
from suflows._shell.command import Command
from suflows._shell.streams import StreamOptions, open_runner
from suflows._system.console import Console
from suflows._system.outputs import Output
from sugabor._commands.headings import FILTER_HEADINGS, GATHER_WORDS
from sugabor._compiled import loops
from sugabor._jobs.qfit import FitOptions, fit
from sugabor._known_q import layers
from sugabor._options.presets import PRESETS
from sugabor._qfit.table import COLUMNS, QSummary, csv_line
from sugabor._steps.report.q import Estimate

MANUAL = Manual(
    name="suqfit",
    purpose="fit Q and the source wavelet, and deconvolve with that model",
    usage=f"suqfit preset={'|'.join(PRESETS)} <in.su >out.su [parameters]",
    examples={
        "Deconvolve land shots, and list the Q of each": (
            "suqfit preset=land table=q.csv <shots.su >decon.su"
        ),
        "Only measure Q, with a separate fit for each shot": (
            "suqfit key=fldr table=q.csv out=input <shots.su >/dev/null"
        ),
        "Compensate for a Q of 80, and leave the source wavelet in": (
            "suqfit key=cdp q=80 out=qcomp <gathers.su >compensated.su"
        ),
        "Measure Q in three layers, at every tenth shot": (
            "suqfit preset=land every=10 tq=1,2 layers=layers.csv out=input <shots.su >/dev/null"
        ),
        "Apply those layers to all shots, as a phase-only inverse-Q filter": (
            "suqfit key=fldr qin=layers.csv out=qcomp qmode=phase scale=none <shots.su >phase.su"
        ),
        "An amplitude-only inverse-Q filter on a stack, limited to 30 dB": (
            "suqfit q=45,140,70 tq=1,2 out=qcomp qmode=amplitude maxgain=30 <stack.su >sharp.su"
        ),
    },
    main_parameters="preset table out q tq maxgain",
    headings={
        "What suqfit writes": "out table layers qkey",
        "Fitting Q": "tq fitband every fit",
        "Known Q and inverse-Q filtering": "q qin qmode maxgain mingain",
        **FILTER_HEADINGS,
    },
    notes="""
    To deconvolve, start with preset=, which gives the same traces as in sugabor. It pools the fit
    over neighboring gathers, because separate fits shift events against each other and blur a
    stack.

    The power of the Gabor spectrum is fitted as signal plus noise. The signal is a source spectrum
    times constant-Q attenuation times a gain. The operator's phase comes from the signal alone, and
    noise is suppressed. With a preset, a smooth gain hardly changes the fit, and the Q that is
    reported is the one applied. As far as the data leave Q in doubt, a preset draws it toward a
    prior value of 100, within a factor of 2.

    Q is the average over the times that hold signal. It is called unresolved when the data do not
    determine it. The traces are then still deconvolved, and with a preset verbose=1 gives the Q
    that was used. Do not trust Q after NMO, AGC or another deconvolution. Without table=, one line
    on stderr sums up Q.

    tq= fits a Q for each layer, and layers= saves them. Edit that file, and apply it to the whole
    survey with qin=. With a known Q (q= or qin=), out=qcomp, and either maxgain= or qmode=phase,
    nothing is fitted: suqfit is then a fixed inverse-Q filter, and with scale=none a linear one.

    Of the smoothers' parameters, tsmo= and fsmo= act on a fit. corridor=, passes= and average= act
    only without a preset, on traces in which the fit finds no signal. Those get sugabor's
    hyperbolic smoothing instead.
    """,
    header_words_read={
        **GATHER_WORDS,
        "offset": "Whether NMO seems to have been applied, for a warning",
    },
    header_words_set="Only the word in qkey=.",
)


@dataclass(frozen=True)
class Parameters(FitOptions, StreamOptions):
    table: str | None = param(
        None,
        Text(),
        "CSV file to write, with a row for each fit: Q, its 95% interval, the misfit and a status",
    )
    layers: str | None = param(
        None,
        Text(),
        "CSV file to write, with a row for each fit and each layer of tq=. qin= reads it",
    )
    qkey: str | None = param(
        None,
        HeaderWord(writable=True),
        "Header word in which to store each trace's Q, or 0 where Q is unresolved",
    )


def _tabulate(
    estimates: Iterable[Estimate], table_file: Output | None, layers_file: Output | None
) -> QSummary:
    """Write each fit's rows to the files of table= and layers=, as the job produces them."""
    summary = QSummary()
    for number, estimate in enumerate(estimates):
        if number == 0:  # only now is it known whether there are several components
            component = ["trid"] if estimate.row.trid else []
            if table_file:
                table_file.write(f"{','.join([*COLUMNS, *component])}\n".encode())
            if layers_file:
                layers_file.write(f"{','.join([*layers.COLUMNS, *component])}\n".encode())
        summary.add(estimate.row)
        if layers_file:
            layers_file.write("".join(map(layers.csv_line, estimate.layers())).encode())
            layers_file.useful_in_part = True
        if table_file:
            table_file.write(csv_line(estimate.row).encode())
            table_file.useful_in_part = True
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
    show = console.detail if options.table else console.say
    for line in str(summary).splitlines():
        show(line)


main = Command(MANUAL, Parameters, _run, loops.status())
