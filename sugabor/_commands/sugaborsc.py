"""sugaborsc: surface-consistent Gabor deconvolution."""

from dataclasses import dataclass

from suflows._parameters.declaration import HeaderWord, param
from suflows._parameters.selfdoc import Manual
from suflows._shell.command import Command
from suflows._shell.streams import StreamOptions, open_runner
from suflows._system.console import Console
from sugabor._commands.headings import FILTER_HEADINGS, SEA_FLOOR_WORDS, TRACE_WORDS
from sugabor._compiled import loops
from sugabor._jobs.surface import deconvolve
from sugabor._options.common import SOLVING
from sugabor._options.presets import PRESTACK_PRESETS
from sugabor._surface.options import SurfaceOptions

MANUAL = Manual(
    name="sugaborsc",
    purpose="surface-consistent Gabor deconvolution",
    usage=f"sugaborsc preset={'|'.join(PRESTACK_PRESETS)} <in.su >out.su [parameters]",
    examples={
        "A land line with geometry in its headers": "sugaborsc preset=land <line.su >decon.su",
        "A marine line, saving the solution": (
            "sugaborsc preset=marine modelout=line.npz verbose=1 <line.su >decon.su"
        ),
        "Apply that solution to other traces, with a band-pass": (
            "sugaborsc modelin=line.npz f=4,8,90,130 <shots.su >decon.su"
        ),
        "A published method, writing every pass and keeping the last": (
            "sugaborsc method=four-q niter=2 passkey=mark <line.su | suwind key=mark min=2 >last.su"
        ),
    },
    main_parameters="preset skey rkey whiten modelout modelin",
    headings={
        "Stations": "skey rkey mkey okey doffset",
        "The surface-consistent solution": "terms method niter resolution msmo passkey",
        "Saved models": "modelout modelin",
        **FILTER_HEADINGS,
    },
    notes="""
    A trace's operator is built from terms for its source, receiver, midpoint and offset, so its
    phase does not follow the noise of that trace. Start with preset=. Where the headers lack
    geometry, a preset takes fldr and tracf for the stations or leaves terms out, and says so. For a
    stack, use sugabor.

    The input may be 2D or 3D, in any order, and should be before NMO and AGC. It is read several
    times: a pipe is first copied to tmpdir=, and a file is read in place. noise=coherence, which
    the presets set, needs traces in order within shot or receiver gathers. In any other order,
    signal is told from noise by the fitted spectrum alone.

    reverb=remove finds the water's reverberation in each shot, in any trace order, and takes it out
    before the traces are measured and before they are filtered. The model holds it by source.

    The survey's mean wavelet is removed if terms= has source or receiver, and its mean attenuation
    if terms= has midpoint (or offset, for lsq and four-q). zerophase=source covers the mean
    wavelet too, and zerophase=midpoint the mean attenuation.

    With modelin=, nothing is estimated, so a parameter of the estimate only draws a warning. The
    windows and keys are the model's unless they are given, and a station that the model lacks gets
    the mean term. The model remembers its preset, f=auto, fref=, maxlow=, whiten=, level= and
    blue=. Give well= again. If there was no preset, also give f=, stab=, terms= and the like again.
    """,
    header_words_read={
        **TRACE_WORDS,
        "those in skey=, rkey=, mkey=, okey= and twater=": "See those parameters",
        "sx, sy, gx, gy, scalco, counit": "Positions, and the midpoint and offset where those"
        " words are empty",
        "fldr, ep, tracf, cdp": "Order of the channels, and stations where geometry is missing",
        **SEA_FLOOR_WORDS,
        "offset, nhs": "Whether the data look stacked, for a warning",
    },
    header_words_set="None, except with passkey=, which sets its word and clears ntr in SU input.",
)


@dataclass(frozen=True)
class Parameters(SurfaceOptions, StreamOptions):
    passkey: str | None = param(
        None,
        HeaderWord(writable=True),
        "Write the traces after every pass, to compare the passes, with the pass's number in this"
        " header word. The first estimate is pass 0",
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
