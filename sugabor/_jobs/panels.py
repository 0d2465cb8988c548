"""sugabor's out=spectrum and out=operator: passes that stop short of filtering, and draw."""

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
    """A panel for each trace, of `out`: its spectrum or its operator."""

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
            unit = batch.unit[:, None, None] * steps.kernel.transform.calibration
            spectra = steps.average.single(traces, batch, used)
            if self._out == "spectrum":
                values = spectra.values ** (1 / steps.estimator.degree) * unit
            else:
                design = steps.shape(steps.estimator.design(spectra), spectra)
                values = np.abs(steps.kernel.operator(design, origin)) / unit
            for row, one in zip(block.live[batch.place.rows], values, strict=True):
                self._canvas.draw(panels[row], origin, one)
        return Done(panels.ravel(), block.tally, [findings])


class GatherPanels(GatherPass):
    """A panel for each ensemble or, without key=, each trace. It leaves out departure=."""

    def __init__(
        self, prepare: Preparation, steps: StepsByWindow, options: SharingOptions, out: str
    ) -> None:
        super().__init__(prepare, steps, TraceReport(), options)
        self._out = out
        self._canvas = Canvas(steps.default.kernel)
        self.panel = self._canvas.size

    def _panels(self, leaders: Records, models: Nearby) -> Records:
        nodes, designs, weights = self.window.blend(models)
        steps = self.steps.default
        transform = steps.kernel.transform
        panels = self._canvas.blank(leaders)
        totals = [
            node.gather.total for node, rows in zip(nodes, weights, strict=True) for _ in rows
        ]
        for panel, total, mix in zip(panels, totals, np.concatenate(weights), strict=True):
            if total and self._out == "spectrum":
                values = steps.average.magnitude(total) * transform.calibration
                self._canvas.draw(panel, total.origin, values)
            elif total:
                (place,) = transform.place(self._canvas.starts(panel[:1]), 1)
                design, _, level = steps.apply.blend(designs, mix[None], place.origin)
                gain = np.abs(steps.kernel.operator(design, place.origin)[0]).astype(float)
                self._canvas.draw(panel, place.origin, gain * np.exp(level) / transform.calibration)
        return panels.ravel()

    def apply(self, block: Block, models: Nearby) -> Done:
        gathers = self.gathers(block)
        _, findings = self.prepare(block, all_parts(gathers))
        leaders = block.records[[one.rows.start for one in gathers]] if self.keys else block.records
        return Done(self._panels(leaders, models), block.tally, [findings])

    def apply_oversize(self, passes: Passes, models: Nearby) -> Iterator[Done]:
        def first_trace(part: Block) -> Done:
            _, findings = self.prepare(part, all_parts(self.gathers(part)))
            return Done(part.records[:1].copy(), part.tally, [findings])

        for number, done in enumerate(passes(first_trace)):
            panels = done.records[:0] if number else self._panels(done.records, models)
            yield replace(done, records=panels)
