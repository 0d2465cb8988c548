"""Puts the job of sugabor or suqfit together, from its options and its first traces."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from suflows._errors import notify
from suflows._formats.block import Block
from suflows._parameters.declaration import as_text
from suflows._running.runner import Runner
from sugabor._jobs.filtering.deconvolver import Deconvolver
from sugabor._jobs.filtering.filter import Known, TraceFilter, Writer
from sugabor._jobs.filtering.ladder import Ladder, lengthened
from sugabor._jobs.filtering.shared import SharedFilter
from sugabor._jobs.presets import UNSORTED, gather_key
from sugabor._jobs.setup import Report
from sugabor._kernel.design import Estimator
from sugabor._kernel.operator import Kernel
from sugabor._options.sharing import SharingOptions
from sugabor._screening.findings import reported
from sugabor._screening.screen import screen
from sugabor._steps.apply.departure import Departure
from sugabor._steps.prepare.seafloor import water_times
from sugabor._steps.report.warnings import looks_stacked, watched
from sugabor._steps.shape import Shaper

# Half-widths that a fit needs to tell attenuation from the source. More shorten the marine window
# sooner, which then misses some of the bubble.
_WINDOWS = 6.5

SharingT = TypeVar("SharingT", bound=SharingOptions)


def _fitting_window(options: SharingOptions, block: Block) -> float:
    """A window that is long enough for a bubble, if enough of them fit under the sea floor."""
    if not len(block.live):
        return options.twin
    water = water_times(block, slice(None), block.samples, options.twater)
    length = np.median(
        block.starts + block.layout.ns * block.layout.dt - np.maximum(water, block.starts)
    )
    return round(float(np.clip(length / _WINDOWS, options.twin / 2, options.twin)), 2)


def settled(options: SharingT, runner: Runner, report: Report, fitted: bool) -> SharingT:
    """The options with the preset worked out, and with one window for a running design."""
    changes: dict[str, Any] = {"preset": None}
    if options.preset not in (None, "stack") and "key" not in options.given:
        changes["key"] = gather_key(runner.peek())
        if not changes["key"] and "nmix" not in options.given:
            changes["nmix"] = UNSORTED
    if options.preset == "marine" and "twin" not in options.given:
        changes["twin"] = _fitting_window(options, runner.peek())
    if options.preset:
        listed = options.listed() | {name: as_text(value) for name, value in changes.items()}
        del listed["preset"]
        report(
            f"preset={options.preset} is "
            + " ".join(f"{name}={text}" for name, text in listed.items())
        )
    # What the preset set now counts as given, except the window, which may still be sized.
    changes["given"] = options.given | options.listed().keys() - {"twin"}
    options = replace(options, **changes)
    if options.twater and len((first := runner.peek()).live):
        water = water_times(first, slice(None), first.samples, options.twater)
        if np.median(water - first.starts) >= first.layout.ns * first.layout.dt:
            notify(
                f"twater={options.twater} puts the sea floor at {np.median(water):g} s, under the"
                " traces' end; a number must be in seconds, and a header word in ms"
            )
    if fitted and options.nmix > 1 and "twin" not in options.given:
        data = screen(runner.peek(), bool(options.screen))[0].mended[::8]
        from sugabor._steps.prepare.window import doublings

        rungs = np.sort(np.append(doublings(data, runner.layout.dt, options.twin), 0))
        options = lengthened(options, 2.0 ** rungs[len(rungs) // 2])
    return options


def deconvolver(
    options: SharingOptions, kernel: Kernel, estimator: Estimator, keep_source: bool = False
) -> Deconvolver:
    departure = None
    if options.departure != "keep" and options.shares and not keep_source:
        departure = Departure(kernel, options.departure == "remove")
    return Deconvolver(
        kernel,
        estimator,
        Shaper(kernel, estimator.degree, options.zerophase, keep_source),
        departure,
    )


def make_filter(
    ladder: Ladder, options: SharingOptions, writer: Writer, known: Known | None = None
) -> TraceFilter | SharedFilter:
    return (
        SharedFilter(ladder, options, writer, known)
        if options.shares
        else TraceFilter(ladder, writer, known)
    )


def notes_of(runner: Runner, job: TraceFilter | SharedFilter, warn: bool) -> Iterator[Any]:
    """Run the job. With `warn`, say if it is about to harm the data."""
    warn &= job.kernel.options.phase == "minimum"
    stacked = warn and looks_stacked(runner.peek())
    notes = reported(runner.write(job))
    return watched(notes, job.kernel.transform.twin if warn else np.inf, stacked)
