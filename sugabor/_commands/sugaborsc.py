"""sugaborsc: surface-consistent Gabor deconvolution."""

from dataclasses import dataclass

from suflows._parameters.declaration import HeaderWord, param
from suflows._parameters.selfdoc import Manual
from suflows._shell.command import Command
from suflows._shell.streams import StreamOptions, open_runner
from suflows._system.console import Console
from sugabor._compiled import loops
from sugabor._jobs.surface import deconvolve
from sugabor._options.common import SOLVING
from sugabor._surface.options import SurfaceOptions

MANUAL = Manual(
    "sugaborsc",
    "surface-consistent Gabor deconvolution",
    "sugaborsc <in.su >out.su preset=land|vibroseis|marine [optional parameters]",
    """
    Begin with a preset: land for an impulsive source, vibroseis for a correlated sweep, or marine
    for an air gun and streamer, where a receiver is a channel. It sets other parameters, unless
    they are given, and verbose=1 shows them. Where the headers lack geometry, it takes fldr and
    tracf for the stations or leaves terms out, and says so. For a stack, use sugabor preset=stack.

    A trace's operator is built from terms for its source, receiver, midpoint and offset, so phase
    does not follow each trace's noise. The input may be 2D or 3D, in any order, and should be
    before NMO and AGC. It is read several times: a pipe is first copied to tmpdir=, and a file is
    read in place. noise=coherence needs traces in order within shot or receiver gathers; in any
    other order, the model alone tells signal from noise.

    reverb=remove finds the water's reverberation in each shot, in any trace order, and takes it out
    before the traces are measured and before they are filtered. The model holds it by source.

    The survey's mean wavelet is removed if terms= has source or receiver, and its mean attenuation
    if terms= has midpoint (or offset, for lsq and four-q). zerophase=source covers the mean
    wavelet, zerophase=sweep that alone, and zerophase=midpoint the mean attenuation.

    With modelin=, the windows and keys are the model's unless they are given, and a station that
    the model lacks gets the mean term. The model remembers its preset, f=auto, fref=, maxlow=,
    whiten=, level= and blue=. Give well= again and, if there was no preset, f= and the like.
    """,
    "ns, dt, delrt, trid, scalco, counit, fldr, tracf, sx, sy, gx, gy and those in the keys are"
    " read, and swdep, gwdep and scalel for twater=auto."
    " Only passkey= changes any: its own word, and in SU input ntr.",
    (
        "sugaborsc preset=land <line.su >decon.su",
        "sugaborsc preset=marine modelout=line.npz verbose=1 <line.su >decon.su",
        "sugaborsc modelin=line.npz f=4,8,90,130 <shots.su >decon.su",
        "sugaborsc method=four-q niter=2 passkey=mark <line.su | suwind key=mark min=2 >last.su",
    ),
)


@dataclass(frozen=True)
class Parameters(SurfaceOptions, StreamOptions):
    passkey: str | None = param(
        None,
        HeaderWord(writable=True),
        "Write the result of every pass, with its number in this word; the first estimate is 0",
        needs=SOLVING,
    )


def _run(options: Parameters, console: Console) -> None:
    with (
        options.outputs(
            (*options.well_files, options.modelin), modelout=options.modelout
        ) as outputs,
        open_runner(options, console, outputs, [options.passkey], bool(options.passkey)) as runner,
    ):
        deconvolve(runner, options, console.detail, outputs.get("modelout"), options.passkey)


main = Command(MANUAL, Parameters, _run, loops.status())
