"""What a job of sugabor or suqfit settles from its first traces, before any is filtered."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from suflows._errors import notify
from suflows._formats.block import Block
from sugabor._jobs.setup import Report
from sugabor._options.sharing import SharingOptions
from sugabor._steps.prepare.gathers import gather_key
from sugabor._steps.prepare.seafloor import water_times
from sugabor._steps.prepare.traces import Preparation
from sugabor._steps.prepare.window import KernelOptionsT, sized

_UNSORTED = 401  # nmix for prestack traces that come in no gathers

SharingT = TypeVar("SharingT", bound=SharingOptions)


def _read_from_traces(options: SharingOptions, first: Block) -> dict[str, Any]:
    """The parameters that a preset takes from the first traces, and not from its list."""
    found: dict[str, Any] = {}
    if options.preset not in (None, "stack") and "key" not in options.given:
        found["key"] = gather_key(first)
        if not found["key"] and "nmix" not in options.given:
            found["nmix"] = _UNSORTED
        # Traces in no gathers are a section, as of one channel, whose noise no stack will take out.
        if not found["key"] and "coherent" in options.listed():
            found["coherent"] = 1.0
    return found


def with_sea_floor_checked(options: KernelOptionsT, first: Block) -> KernelOptionsT:
    """Warn of a twater= that leaves the traces nothing but water.

    No attenuation could be fitted under such a sea floor, so with noise=coherence, as under a
    preset, it is picked instead.
    """
    if not (options.twater and len(first.live)):
        return options
    water = water_times(first, slice(None), first.samples, options.twater)
    if np.median(water - first.starts) < first.layout.ns * first.layout.dt:
        return options
    picks = options.noise == "coherence"
    notify(
        f"twater={options.twater} puts the sea floor at {np.median(water):g} s, under the"
        f" traces' end{', so twater=auto is used' * picks}; a number must be in seconds, and a"
        " header word in ms"
    )
    return replace(options, twater="auto") if picks else options


def settled(options: SharingT, first: Block, report: Report, fitted: bool) -> SharingT:
    """The options with the preset resolved.

    A preset, and a running design that is `fitted`, get one window for the whole job.
    """
    preset = bool(options.preset)
    options = options.resolved(report, _read_from_traces(options, first))
    options = with_sea_floor_checked(options, first)
    if fitted and (preset or options.nmix > 1):
        traces, _ = Preparation(bool(options.screen))(first)
        options = sized(options, traces.mended, first.layout.dt, halving=preset)
        options = replace(options, given=options.given | {"timescale"})
    return options
