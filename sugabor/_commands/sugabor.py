"""sugabor: Gabor deconvolution of single traces or of ensembles."""

from dataclasses import dataclass

from suflows._parameters.selfdoc import Manual
from suflows._shell.command import Command
from suflows._shell.streams import StreamOptions, open_runner
from suflows._system.console import Console
from sugabor._jobs.gabor import GaborOptions, deconvolve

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
class Parameters(GaborOptions, StreamOptions):
    pass


def _run(options: Parameters, console: Console) -> None:
    with options.outputs(options.well) as outputs, open_runner(options, console, outputs) as runner:
        deconvolve(runner, options, console.detail)


main = Command(MANUAL, Parameters, _run)
