"""sugabor's out=spectrum and out=operator: time-frequency panels as SU traces."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from suflows._errors import UsageError
from suflows._formats.block import Block, Done
from suflows._formats.header import AMPLITUDE_TRID, Records
from suflows._running.groups import Nearby, Passes
from sugabor._jobs.filtering.deconvolver import Deconvolver
from sugabor._jobs.filtering.filter import TraceFilter, Writer
from sugabor._jobs.filtering.ladder import Ladder
from sugabor._jobs.filtering.shared import SharedFilter
from sugabor._kernel.arrays import Real
from sugabor._options.sharing import SharingOptions

_MAX_SAMPLES = 1 << 25  # in one panel


class _Canvas:
    """A panel is a trace for each frequency, on the input's time axis."""

    def __init__(self, deconvolver: Deconvolver, what: str) -> None:
        self._kernel, self._transform = deconvolver.kernel, deconvolver.kernel.transform
        self.spectrum, self.size = what == "spectrum", len(self._transform.freqs)
        if self.spectrum:
            deconvolver.stride = 1
        if self.size * self._transform.ns > _MAX_SAMPLES:
            raise UsageError(
                f"a panel would hold {self.size * self._transform.ns:,} samples, and the limit is"
                f" {_MAX_SAMPLES:,}; lower twin= or extend="
            )

    def starts(self, records: Records) -> Real:
        return Block(records.ravel(), self._kernel.layout).all_starts.reshape(records.shape)

    def blank(self, leaders: Records) -> Records:
        """Zeroed panels, (panels, frequencies), under copies of these traces' headers."""
        panels = np.repeat(leaders, self.size).reshape(len(leaders), self.size)
        panels["data"], panels["trid"] = 0, AMPLITUDE_TRID
        panels["d1"], panels["f1"] = self._transform.dt, self.starts(panels)
        # suximage reads f2=0 as unset and falls back on the trace number.
        panels["d2"], panels["f2"] = self._transform.freqs[1], 1e-6 * self._transform.freqs[1]
        panels["tracf"], panels["ntr"] = np.arange(1, self.size + 1), 0
        return panels

    def draw(self, panel: Records, origin: int, values: Real) -> None:
        """Interpolate (windows, bins) onto the panel's sample times."""
        transform = self._transform
        times = self.starts(panel)[0] + transform.dt * np.arange(transform.ns)
        position = np.clip(times / transform.step - origin, 0, len(values) - 1)
        lower = np.minimum(position.astype(np.intp), len(values) - 2)
        share = (position - lower)[:, None]
        image = values[lower] * (1 - share) + values[lower + 1] * share
        panel["data"] = np.minimum(image.T, np.finfo(np.float32).max)


class TracePanels(TraceFilter):
    def __init__(self, ladder: Ladder, what: str) -> None:
        super().__init__(ladder, Writer())
        self._canvas = _Canvas(ladder.first, what)
        self.panel = self._canvas.size

    def whole(self, block: Block) -> Done:
        (traces, findings), estimator = self.screened(block), self.ladder.first.estimator
        panels = self._canvas.blank(block.records)
        for batch, design in self.ladder.first.designs(traces):
            origin = batch.place.origin
            unit = batch.unit[:, None, None] * self.kernel.transform.calibration
            if self._canvas.spectrum:
                values = estimator.measure(batch) ** (1 / estimator.degree) * unit
            else:
                values = np.abs(self.kernel.operator(design, origin)) / unit
            for row, one in zip(block.live[batch.place.rows], values, strict=True):
                self._canvas.draw(panels[row], origin, one)
        return Done(panels.ravel(), block.tally, [findings])


class SharedPanels(SharedFilter):
    """A panel for each ensemble or, without keys, each trace. It leaves out `departure=`."""

    def __init__(self, ladder: Ladder, options: SharingOptions, what: str) -> None:
        self._canvas = _Canvas(ladder.first, what)
        super().__init__(ladder, options, Writer(), panel=self._canvas.size)

    def _panels(self, leaders: Records, models: Nearby) -> Records:
        nodes, designs, shares = self.pooling.blends(models)
        deconvolver, transform = self.ladder.first, self.kernel.transform
        panels = self._canvas.blank(leaders)
        totals = [node.stretch.total for node, own in zip(nodes, shares, strict=True) for _ in own]
        for panel, total, own in zip(panels, totals, np.concatenate(shares), strict=True):
            if total and self._canvas.spectrum:
                values = total.mean() ** (1 / deconvolver.estimator.degree) * transform.calibration
                self._canvas.draw(panel, total.origin, values)
            elif total:
                (place,) = transform.place(self._canvas.starts(panel[:1]), 1)
                design, _, level = deconvolver.blended(designs, own[None], place.origin)
                values = np.abs(self.kernel.operator(design, place.origin)[0]).astype(float)
                self._canvas.draw(
                    panel, place.origin, values * np.exp(level) / transform.calibration
                )
        return panels.ravel()

    def apply(self, block: Block, models: Nearby) -> Done:
        spans = self.spans(block)
        leaders = block.records[[span.rows.start for span in spans]] if self.keys else block.records
        return Done(self._panels(leaders, models), block.tally, [self.screened(block, spans)[1]])

    def apply_oversize(self, passes: Passes, models: Nearby) -> Iterator[Done]:
        def seen(block: Block) -> Done:
            findings = self.screened(block, self.spans(block))[1]
            return Done(block.records[:1].copy(), block.tally, [findings])

        for number, done in enumerate(passes(seen)):
            yield replace(
                done, records=done.records[:0] if number else self._panels(done.records, models)
            )
