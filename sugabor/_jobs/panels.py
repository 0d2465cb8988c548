"""sugabor's out=spectrum and out=operator: time-frequency panels as SU traces."""

from collections.abc import Iterator

import numpy as np

from suflows._errors import UsageError
from suflows._formats.block import Block, Done, Tally
from suflows._formats.header import AMPLITUDE_TRID, Records
from suflows._running.runner import Passes
from sugabor._jobs.deconvolver import EnsembleDesign, SpectrumSum
from sugabor._jobs.filter import Filter, ensembles_in
from sugabor._jobs.ladder import Ladder
from sugabor._kernel.arrays import Real
from sugabor._screening.findings import Findings

_MAX_SAMPLES = 1 << 25  # in one panel


class Panels(Filter):
    """One panel for each trace or ensemble: a trace per frequency, on the input's time axis."""

    def __init__(self, ladder: Ladder, keys: tuple[str, ...], what: str) -> None:
        super().__init__(ladder, keys)
        self.deconvolver = deconvolver = ladder.first
        self._transform, self._spectrum = deconvolver.kernel.transform, what == "spectrum"
        if self._spectrum:
            deconvolver.stride = 1
        self.panel = len(self._transform.freqs)
        if self.panel * self._transform.ns > _MAX_SAMPLES:
            raise UsageError(
                f"a panel would hold {self.panel * self._transform.ns:,} samples, and the limit is"
                f" {_MAX_SAMPLES:,}; lower twin= or extend="
            )

    def _starts(self, records: Records) -> Real:
        return Block(records.ravel(), self.kernel.layout).all_starts.reshape(records.shape)

    def _blank(self, leaders: Records) -> Records:
        """Zeroed panels, (panels, frequencies), under copies of these traces' headers."""
        panels = np.repeat(leaders, self.panel).reshape(len(leaders), self.panel)
        panels["data"], panels["trid"] = 0, AMPLITUDE_TRID
        panels["d1"], panels["f1"] = self._transform.dt, self._starts(panels)
        # suximage reads f2=0 as unset and falls back on the trace number.
        panels["d2"], panels["f2"] = self._transform.freqs[1], 1e-6 * self._transform.freqs[1]
        panels["tracf"], panels["ntr"] = np.arange(1, self.panel + 1), 0
        return panels

    def _draw(self, panel: Records, origin: int, values: Real) -> None:
        """Interpolate (windows, bins) onto the panel's sample times."""
        transform = self._transform
        times = self._starts(panel)[0] + transform.dt * np.arange(transform.ns)
        position = np.clip(times / transform.step - origin, 0, len(values) - 1)
        lower = np.minimum(position.astype(np.intp), len(values) - 2)
        share = (position - lower)[:, None]
        image = values[lower] * (1 - share) + values[lower + 1] * share
        panel["data"] = np.minimum(image.T, np.finfo(np.float32).max)

    def _draw_ensemble(
        self, panel: Records, total: SpectrumSum | None, shared: EnsembleDesign | None
    ) -> None:
        if total and shared:
            calibration = self._transform.calibration
            if self._spectrum:
                values = total.mean() ** (1 / self.deconvolver.estimator.degree) * calibration
            else:
                operator = np.abs(self.deconvolver.operator(shared)).astype(float)
                values = operator / (shared.unit * calibration)
            self._draw(panel, total.origin, values)

    def whole(self, block: Block) -> Done:
        ensembles = ensembles_in(block, self.keys) if self.keys else []
        traces, findings = self.screened(block, ensembles)
        if self.keys:
            panels = self._blank(block.records[[ensemble.rows.start for ensemble in ensembles]])
            for panel, (_, total, shared) in zip(
                panels, self.designed(ensembles, traces), strict=True
            ):
                self._draw_ensemble(panel, total, shared)
            return Done(panels.ravel(), block.tally, [findings])
        panels, estimator = self._blank(block.records), self.deconvolver.estimator
        for batch, design in self.deconvolver.designs(traces):
            origin, unit = (
                batch.place.origin,
                batch.unit[:, None, None] * self._transform.calibration,
            )
            if self._spectrum:
                values = estimator.measure(batch) ** (1 / estimator.degree) * unit
            else:
                values = np.abs(self.deconvolver.kernel.operator(design, origin)) / unit
            for row, one in zip(block.live[batch.place.rows], values, strict=True):
                self._draw(panels[row], origin, one)
        return Done(panels.ravel(), block.tally, [findings])

    def oversize(self, passes: Passes) -> Iterator[Done]:
        tally, findings, leader = Tally(), Findings(), None
        for own, found, first in passes(
            lambda block: (block.tally, self.screened(block)[1], block.records[:1].copy())
        ):
            findings += found
            tally, leader = tally + own, first if leader is None else leader
        assert leader is not None
        (panel,) = self._blank(leader)
        self._draw_ensemble(panel, *self.oversize_design(passes))
        yield Done(panel, tally, [findings])
