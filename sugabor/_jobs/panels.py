"""sugabor's out=spectrum and out=operator: time-frequency panels in place of filtered traces.

These passes take the steps of those in `pipeline.py`, but stop short of filtering. They draw the
Gabor magnitude that the design is made from, or the magnitude of the operator. Both are in the
input's units, in which white noise shows its rms.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from suflows._formats.block import Block, Done
from suflows._formats.header import Records
from suflows._running.groups import Nearby, Passes
from sugabor._jobs.pipeline import GatherPass, TracePass
from sugabor._jobs.steps import StepsByWindow
from sugabor._options.sharing import SharingOptions
from sugabor._steps.prepare.gathers import all_parts
from sugabor._steps.prepare.traces import Preparation
from sugabor._steps.report.panels import Canvas
from sugabor._steps.report.traces import TraceReport


class TracePanels(TracePass):
    """A panel for each trace that has a design to itself. `out` is "spectrum" or "operator"."""

    def __init__(self, prepare: Preparation, steps: StepsByWindow, out: str) -> None:
        super().__init__(prepare, steps, TraceReport())
        self._out = out
        self._canvas = Canvas(steps.default.kernel)
        self.panel = self._canvas.size

    def process(self, block: Block) -> Done:
        traces, findings = self.prepare(block)
        steps = self.steps.default
        panels = self._canvas.blank(block.records)
        for batch, used in steps.gate.batches(traces, steps.estimator.batch):
            origin = batch.place.origin
            # Each trace was scaled to a peak near 1. This brings it back to the input's units.
            unit = batch.unit[:, None, None] * steps.kernel.transform.calibration
            spectra = steps.average.single(traces, batch, used)
            if self._out == "spectrum":
                values = spectra.values ** (1 / steps.estimator.degree) * unit
            else:
                estimate = steps.estimator.design(spectra)
                design = steps.shape(estimate, spectra)
                values = np.abs(steps.kernel.operator(design, origin)) / unit
            for row, image in zip(block.live[batch.place.rows], values, strict=True):
                self._canvas.draw(panels[row], origin, image)
        return Done(panels.ravel(), block.tally, [findings])


class GatherPanels(GatherPass):
    """A panel for each ensemble or, with nmix= and no key=, for each trace.

    The operator is the blend of shared designs, without departure='s correction of each trace.
    """

    def __init__(
        self, prepare: Preparation, steps: StepsByWindow, options: SharingOptions, out: str
    ) -> None:
        super().__init__(prepare, steps, TraceReport(), options)
        self._out = out
        self._canvas = Canvas(steps.default.kernel)
        self.panel = self._canvas.size

    def _panels(self, first_traces: Records, models: Nearby) -> Records:
        """The traces of one panel for each of `first_traces`, whose headers they copy."""
        nodes, designs, weights = self.running.blend(models)
        steps = self.steps.default
        transform = steps.kernel.transform
        panels = self._canvas.blank(first_traces)
        # A gather has a row of weights for each panel. Its summed spectra are None if it is dead.
        totals = [
            node.gather.total for node, rows in zip(nodes, weights, strict=True) for _ in rows
        ]
        for panel, total, blend in zip(panels, totals, np.concatenate(weights), strict=True):
            if not total:
                continue
            if self._out == "spectrum":
                values = steps.average.magnitude(total) * transform.calibration
                self._canvas.draw(panel, total.origin, values)
            else:
                (place,) = transform.place(self._canvas.starts(panel[:1]), 1)
                design, _, level = steps.apply.blend(designs, blend[None], place.origin)
                gain = np.abs(steps.kernel.operator(design, place.origin)[0]).astype(float)
                values = gain * np.exp(level) / transform.calibration
                self._canvas.draw(panel, place.origin, values)
        return panels.ravel()

    def apply(self, block: Block, models: Nearby) -> Done:
        gathers = self.gathers(block)
        _, findings = self.prepare(block, all_parts(gathers))
        first_traces = block.records
        if self.keys:
            first_traces = first_traces[[gather.rows.start for gather in gathers]]
        return Done(self._panels(first_traces, models), block.tally, [findings])

    def apply_oversize(self, passes: Passes, models: Nearby) -> Iterator[Done]:
        """An ensemble too large to hold gets one panel, under the header of its first trace."""

        def first_trace(part: Block) -> Done:
            _, findings = self.prepare(part, all_parts(self.gathers(part)))
            return Done(part.records[:1].copy(), part.tally, [findings])

        for number, done in enumerate(passes(first_trace)):
            panels = done.records[:0] if number else self._panels(done.records, models)
            yield replace(done, records=panels)
