"""What a job of sugabor or suqfit settles from its first traces, before any is filtered."""

from typing import Any, TypeVar

import numpy as np

from suflows._errors import notify
from suflows._formats.block import Block
from sugabor._jobs.setup import Report
from sugabor._options.sharing import SharingOptions
from sugabor._steps.prepare.gathers import gather_key
from sugabor._steps.prepare.seafloor import water_times
from sugabor._steps.prepare.traces import Preparation
from sugabor._steps.prepare.window import elected, lengthened, votes

_UNSORTED = 401  # nmix for prestack traces that come in no gathers
# Half-widths that a fit needs to tell attenuation from the source. More shorten the marine window
# sooner, which then misses some of the bubble.
_WINDOWS = 6.5

SharingT = TypeVar("SharingT", bound=SharingOptions)


def _marine_window(options: SharingOptions, first: Block) -> float:
    """A window that is long enough for a bubble, if enough of them fit under the sea floor."""
    if not len(first.live):
        return options.twin
    water = water_times(first, slice(None), first.samples, options.twater)
    ends = first.starts + first.layout.ns * first.layout.dt
    length = np.median(ends - np.maximum(water, first.starts))
    return round(float(np.clip(length / _WINDOWS, options.twin / 2, options.twin)), 2)


def _read_from_traces(options: SharingOptions, first: Block) -> dict[str, Any]:
    """The parameters that a preset takes from the first traces, and not from its list."""
    found: dict[str, Any] = {}
    if options.preset not in (None, "stack") and "key" not in options.given:
        found["key"] = gather_key(first)
        if not found["key"] and "nmix" not in options.given:
            found["nmix"] = _UNSORTED
    if options.preset == "marine" and "twin" not in options.given:
        found["twin"] = _marine_window(options, first)
    return found


def _check_sea_floor(twater: float | str, first: Block) -> None:
    if not (twater and len(first.live)):
        return
    water = water_times(first, slice(None), first.samples, twater)
    if np.median(water - first.starts) >= first.layout.ns * first.layout.dt:
        notify(
            f"twater={twater} puts the sea floor at {np.median(water):g} s, under the"
            " traces' end; a number must be in seconds, and a header word in ms"
        )


def settled(options: SharingT, first: Block, report: Report, fitted: bool) -> SharingT:
    """The options with the preset resolved. A `fitted` running design also gets its one window."""
    options = options.resolved(report, _read_from_traces(options, first))
    _check_sea_floor(options.twater, first)
    if fitted and options.nmix > 1 and "twin" not in options.given:
        traces, _ = Preparation(bool(options.screen))(first)
        options = lengthened(options, elected(votes(traces.mended, first.layout.dt, options.twin)))
    return options
