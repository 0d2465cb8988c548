"""What a job of sugabor or suqfit settles from its first traces, before any is filtered."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from suflows._errors import notify
from suflows._formats.block import Block
from sugabor._jobs.setup import Tell
from sugabor._options.sharing import SharingOptions
from sugabor._steps.prepare.gathers import Gathering, gather_key
from sugabor._steps.prepare.seafloor import deeper_than_stated, water_times
from sugabor._steps.prepare.traces import Preparation
from sugabor._steps.prepare.window import KernelOptionsT, sized

_UNSORTED_NMIX = 401  # nmix for prestack traces that come in no gathers
# So many of the first shots, or single traces if there are none, vote on the headers' water depth.
_SHOTS = 16

SharingT = TypeVar("SharingT", bound=SharingOptions)


def _read_from_traces(options: SharingOptions, first: Block) -> dict[str, Any]:
    """The parameters that a preset takes from the first traces, and not from its list."""
    found: dict[str, Any] = {}
    has_key = "key" in options.given or "key" in options.listed()
    if options.preset and not options.stacked and not has_key:
        found["key"] = gather_key(first)
        if not found["key"] and "nmix" not in options.given:
            found["nmix"] = _UNSORTED_NMIX
        # Traces in no gathers are a section, as of one channel, whose noise no stack will take out.
        if not found["key"] and "coherent" in options.listed():
            found["coherent"] = 1.0
    return found


def _warn_of_shallow_headers(first: Block, twater: str) -> None:
    """The headers still hold, since too early a sea floor does less damage than a wrong pick."""
    gathers = Gathering(gather_key(first))(first)
    shots = [one.live for one in gathers if one.live.start < one.live.stop][:_SHOTS]
    verdicts = [deeper_than_stated(first, shot, twater) for shot in shots]
    found = [times for times in verdicts if times]
    if 2 * len(found) > len(shots):
        stated, picked = found[0]
        words = f"twater={twater} puts"
        cure = "that word must be in ms"
        if twater == "auto":
            words = "swdep and gwdep put"
            cure = "check scalel, or zero them to have it picked"
        notify(
            f"{words} the sea floor at {stated:.3g} s, but the first traces show water down to"
            f" {picked:.3g} s; {cure}, or give twater= in seconds"
        )


def with_sea_floor_checked(options: KernelOptionsT, first: Block) -> KernelOptionsT:
    """Warn of a sea floor that lies above the one in the data, or under the traces' end.

    No attenuation could be fitted under the latter, so with noise=coherence, as under a preset, it
    is picked instead.
    """
    if not (options.twater and len(first.live)):
        return options
    if isinstance(options.twater, str):
        _warn_of_shallow_headers(first, options.twater)
    water = water_times(first, slice(None), first.samples, options.twater)
    if np.median(water - first.starts) < first.layout.ns * first.layout.dt:
        return options
    picks = options.noise == "coherence"
    consequence = ", so twater=auto is used" if picks else ""
    notify(
        f"twater={options.twater} puts the sea floor at {np.median(water):g} s, under the"
        f" traces' end{consequence}; a number must be in seconds, and a"
        " header word in ms"
    )
    return replace(options, twater="auto") if picks else options


def settled(options: SharingT, first: Block, tell: Tell, fitted: bool) -> SharingT:
    """The options with the preset resolved.

    A preset, and a running design that is `fitted`, get one window for the whole job.
    """
    preset = bool(options.preset)
    options = options.resolved(tell, _read_from_traces(options, first))
    options = with_sea_floor_checked(options, first)
    if fitted and (preset or options.nmix > 1):
        traces, _ = Preparation(bool(options.screen))(first)
        options = sized(options, traces.design_copy, first.layout.dt, halving=preset)
        options = replace(options, given=options.given | {"timescale"})
    return options
