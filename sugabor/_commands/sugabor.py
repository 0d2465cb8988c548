"""sugabor: Gabor deconvolution of single traces or of ensembles."""

from dataclasses import dataclass

from suflows._parameters.selfdoc import Manual
from suflows._shell.command import Command
from suflows._shell.streams import StreamOptions, open_runner
from suflows._system.console import Console
from sugabor._commands.headings import FILTER_HEADINGS, GATHER_WORDS
from sugabor._compiled import loops
from sugabor._jobs.gabor import GaborOptions, deconvolve
from sugabor._options.presets import PRESETS

MANUAL = Manual(
    name="sugabor",
    purpose="Gabor deconvolution: remove a wavelet that changes with time",
    usage=f"sugabor preset={'|'.join(PRESETS)} <in.su >out.su [parameters]",
    examples={
        "Raw land shots, before NMO": "sugabor preset=land <shots.su >decon.su",
        "A stack in SEG-Y": "sugabor preset=stack infile=line.sgy outfile=sharper.sgy",
        "A stack, given the color of a well's reflectivity": (
            "sugabor preset=stack well=well.las welltime=0.4 <stack.su >color.su"
        ),
        "The published method, with one operator for each shot and a band-pass": (
            "sugabor key=fldr f=4,8,90,130 <shots.su >decon.su"
        ),
        "The Gabor spectrum of one trace": (
            "suwind count=1 <shot.su | sugabor out=spectrum | suximage perc=99"
        ),
    },
    main_parameters="preset whiten f nmix infile outfile",
    headings={"Estimate and output": "smooth qpre out", **FILTER_HEADINGS},
    notes="""
    Start with preset=. A preset finds the gathers, fits a source wavelet and Q to many of them at
    once, so that phase is steady along the line, and damps what adjacent traces do not have in
    common. No gain is needed first. A smooth gain changes little, but deconvolve before AGC.

    Without a preset, the wavelet is estimated by smoothing the magnitude of each trace's Gabor
    spectrum. It is given minimum phase, and divided out. That is faster, but it whitens the noise
    too: limit the band with f= or sufilter, or use smooth=qfit, which suppresses noise.

    CWP/SU has a time-frequency display that is also named sugabor. sugabordecon is always this
    program. Given fmin, fmax, band, beta, alpha or holder, sugabor hands over to CWP's.
    """,
    header_words_read=GATHER_WORDS,
    header_words_set="None, except that out=spectrum and out=operator set trid, tracf, ntr, d1,"
    " f1, d2 and f2.",
)


@dataclass(frozen=True)
class Parameters(GaborOptions, StreamOptions):
    """Those of the job, and those for its input and output."""


def _run(options: Parameters, console: Console) -> None:
    panels = options.out != "traces"
    axis_words = ("d1", "f1", "d2", "f2") if panels else ()
    with (
        options.outputs(options.well_files) as outputs,
        open_runner(options, console, outputs, axis_words, recounted=panels) as runner,
    ):
        deconvolve(runner, options, console.detail)


main = Command(MANUAL, Parameters, _run, loops.status())
