"""The job of sugabor and suqfit when each trace has a design of its own."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from suflows._formats.block import Block, Done
from sugabor._jobs.filtering.deconvolver import Fitted
from sugabor._jobs.filtering.ladder import Ladder
from sugabor._kernel.arrays import Real, Samples
from sugabor._screening.findings import Findings
from sugabor._screening.screen import Screened, screen
from sugabor._steps.prepare.seafloor import below_water, water_times
from sugabor._steps.report.warnings import Shifts

Known = Callable[[Block], Real]  # 1 / Q of each layer, for each row


def with_known(traces: Screened, block: Block, known: Known | None) -> Screened:
    return replace(traces, known=known(block)[block.live]) if known else traces


class Writer:
    """Puts a job's result into its block."""

    def __call__(
        self,
        block: Block,
        result: Samples,
        spans: list[slice],
        fits: Callable[[], list[Fitted | None]],
    ) -> Done:
        """`fits` gives the report on the design for each span."""
        return block.finish(result)

    def blended(self, fits: list[Fitted | None], shares: Real) -> Fitted | None:
        """The report for a blend of designs."""
        return fits[int(shares.argmax())] if shares.any() else None

    def joined(self, pieces: Iterator[Done]) -> Iterator[Done]:
        """The results for one ensemble's pieces, with the notes that it would have had whole."""
        for done in pieces:
            yield replace(done, notes=[note for note in done.notes if not isinstance(note, Shifts)])


class TraceFilter:
    panel = 0

    def __init__(self, ladder: Ladder, writer: Writer, known: Known | None = None) -> None:
        self._known = known
        self.ladder, self.kernel, self._writer = ladder, ladder.first.kernel, writer

    def screened(self, block: Block) -> tuple[Screened, Findings]:
        options = self.kernel.options
        traces, findings = screen(block, bool(options.screen))
        if options.twater:
            # Each trace is picked alone, so that its design stays its own.
            rows = [slice(k, k + 1) for k in range(len(traces))] if options.twater == "auto" else []
            water = [
                water_times(block, one, traces.mended[one], options.twater)
                for one in rows or [slice(None)]
            ]
            traces = below_water(traces, np.concatenate(water), block.layout.dt)
        return with_known(traces, block, self._known), findings

    def whole(self, block: Block) -> Done:
        traces, findings = self.screened(block)
        rungs, shifts = self.ladder.rungs(traces), []
        fits: dict[int, Fitted | None] = {}
        result = np.empty(traces.mended.shape, np.float32)
        for rung in np.unique(rungs).tolist():
            rows = np.flatnonzero(rungs == rung) if rungs.any() else slice(None)
            result[rows], own, some = self.ladder[rung].each(traces.take(rows))
            fits.update(zip(block.live[rows].tolist(), own, strict=True))
            shifts += some
        spans = [slice(row, row + 1) for row in range(len(block))]
        done = self._writer(
            block, result, spans, lambda: [fits.get(row) for row in range(len(block))]
        )
        done.notes.extend([findings, *map(Shifts, shifts)])
        return done
