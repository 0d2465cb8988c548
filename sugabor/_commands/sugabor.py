"""sugabor: Gabor deconvolution of single traces or of ensembles."""

from dataclasses import dataclass

from suflows._parameters.selfdoc import Manual
from suflows._shell.command import Command
from suflows._shell.streams import StreamOptions, open_runner
from suflows._system.console import Console
from sugabor._compiled import loops
from sugabor._jobs.gabor import GaborOptions, deconvolve

MANUAL = Manual(
    "sugabor",
    "Gabor deconvolution: remove a wavelet that changes with time",
    "sugabor preset=land|vibroseis|marine|stack <in.su >out.su [parameters]",
    """
    Start with preset=. land, vibroseis (correlated) and marine take raw gathers, before NMO. stack
    takes stacked or migrated data, and moves no event. A preset finds the gathers, keeps the phase
    steady along the line, and damps what neighboring traces do not share. No gain is needed first,
    and a smooth one does no harm. verbose=1 shows the Q that it applies and the parameters that it
    sets; any that you give win.

    Without a preset, the magnitude of each trace's Gabor spectrum is smoothed to estimate the
    attenuated wavelet, given minimum phase, and divided out. That is faster, but the output is
    white, noise included: limit it with f= or sufilter, or use smooth=qfit, which suppresses noise.

    Shorten tsmo to even out amplitudes; lengthen it to keep weak zones weak. Shorten fsmo to remove
    ringing. Raise stab if the output is noisy. Lengthen twin if low frequencies show bands.

    CWP/SU has a time-frequency display that is also named sugabor. sugabordecon is always this
    program. Given fmin, fmax, band, beta, alpha or holder, sugabor hands over to CWP's.
    """,
    "ns, dt, delrt, trid and those in key= are read. Presets and nmix= find gathers and lines by"
    " fldr, ep, tracf, cdp, sx and sy, and the sea floor by swdep, gwdep, scalel and offset. None"
    " changes, except that panels set trid, tracf, ntr, d1, f1, d2 and f2.",
    (
        "sugabor preset=land <shots.su >decon.su",
        "sugabor preset=stack infile=line.sgy outfile=sharper.sgy",
        "sugabor preset=stack well=well.las welltime=0.4 <stack.su >color.su",
        "sugabor key=fldr f=4,8,90,130 <shots.su >decon.su",
        "suwind count=1 <shot.su | sugabor out=spectrum | suximage perc=99",
    ),
)


@dataclass(frozen=True)
class Parameters(GaborOptions, StreamOptions):
    pass


def _run(options: Parameters, console: Console) -> None:
    panels = options.out != "traces"
    with (
        options.outputs(options.well_files) as outputs,
        open_runner(options, console, outputs, ("d1", "f1", "d2", "f2") * panels, panels) as runner,
    ):
        deconvolve(runner, options, console.detail)


main = Command(MANUAL, Parameters, _run, loops.status())
