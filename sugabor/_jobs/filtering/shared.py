"""The job of sugabor and suqfit when traces share designs: in ensembles, or in a running window."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from suflows._formats.block import Block, Done
from suflows._running.groups import Nearby, Passes
from sugabor._jobs.filtering.deconvolver import Fitted
from sugabor._jobs.filtering.filter import Known, Writer
from sugabor._jobs.filtering.ladder import Ladder
from sugabor._jobs.filtering.nodes import Node, Pooling
from sugabor._jobs.filtering.stretches import Meter, Span
from sugabor._kernel.arrays import Real, Samples
from sugabor._kernel.scaling import energy, rms_factor, scaled, total_energies
from sugabor._options.sharing import SharingOptions
from sugabor._screening.loudness import sound_energies
from sugabor._steps.report.warnings import Shifts, time_shifts

# Live traces, up to which an ensemble is filtered along with those beside it. A larger one is
# filtered alone, so that its design is blended once and not for each trace.
_SMALL = 16


class _Filtered(NamedTuple):
    """A block's live traces, before their rms is restored."""

    samples: Samples
    factors: Real  # that bring each to scale=none
    energies: Real  # (2, traces): before and after, at that scale
    spans: list[Span]
    fits: Callable[[], list[Fitted | None]]
    notes: list[Any]


class SharedFilter(Meter):
    """A `GroupJob`."""

    def __init__(
        self,
        ladder: Ladder,
        options: SharingOptions,
        writer: Writer,
        known: Known | None = None,
        panel: int = 0,
    ) -> None:
        super().__init__(ladder, options, known)
        self._writer, self.panel = writer, panel
        self.pooling = Pooling(ladder, options, self.run, bool(panel))
        self.reach = self.pooling.reach

    def model(self, measures: Nearby) -> list[list[Node]]:
        return self.pooling.model(measures)

    def _batches(self, nodes: list[Node], spans: list[Span]) -> Iterator[tuple[int, slice]]:
        """Runs of live traces to filter together, and their rung of the ladder."""

        def kind(index: int) -> tuple[int, int]:
            alone = self.keys and spans[index].live.stop - spans[index].live.start > _SMALL
            return nodes[index].stretch.rung, index if alone else -1

        for (rung, _), alike in groupby(range(len(spans)), kind):
            some = [spans[index].live for index in alike]
            yield rung, slice(some[0].start, some[-1].stop)

    def _filtered(self, block: Block, models: Nearby) -> _Filtered:
        nodes, designs, shares = self.pooling.blends(models)
        spans, weights = self.spans(block), np.concatenate(shares)
        traces, findings = self.screened(block, spans, any(node.stretch.damaged for node in nodes))
        lengths = [span.rows.stop - span.rows.start for span in spans] if self.keys else 1
        by_trace = np.repeat(weights, lengths, axis=0)[block.live]
        result, factors = np.empty(traces.mended.shape, np.float32), np.empty(len(traces))
        energies = np.array([energy(traces.mended), factors])
        for rung, live in self._batches(nodes, spans):
            result[live], factors[live], energies[1, live] = self.ladder[rung].together(
                traces.take(live), designs, by_trace[live]
            )
        if self.keys:
            energies[:, traces.outcast] = 0
        apart = [node for node in nodes if self._options.nmix == 1]  # pooled designs cannot jitter
        shifts = [
            time_shifts(self.ladder[node.stretch.rung].kernel, node.shared.design)
            for node in apart
            if node.shared
        ]

        def fits() -> list[Fitted | None]:
            return [self._writer.blended([one.fit for one in designs], own) for own in weights]

        return _Filtered(result, factors, energies, spans, fits, [findings, *map(Shifts, shifts)])

    def _finished(self, block: Block, found: _Filtered, factors: Real | float) -> Done:
        rows = [span.rows for span in found.spans]
        if not self.keys:
            rows = [slice(row, row + 1) for row in range(len(block))]
        done = self._writer(block, scaled(found.samples, found.factors * factors), rows, found.fits)
        done.notes.extend(found.notes)
        return done

    @staticmethod
    def _sums(energies: Real, span: Span) -> Real:
        return total_energies(
            sound_energies(energies[0, piece], energies[1, piece]) for piece in span.pieces
        )

    def apply(self, block: Block, models: Nearby) -> Done:
        found = self._filtered(block, models)
        if self.kernel.options.scale == "none":
            return self._finished(block, found, 1.0)
        for span in found.spans if self.keys else ():
            found.energies[:, span.live] = self._sums(found.energies, span)[:, None]
        return self._finished(block, found, rms_factor(*found.energies))

    def _piece_sums(self, models: Nearby, block: Block) -> Real:
        found = self._filtered(block, models)
        return self._sums(found.energies, *found.spans)

    def _piece_written(self, models: Nearby, factor: Real | float, block: Block) -> Done:
        return self._finished(block, self._filtered(block, models), factor)

    def apply_oversize(self, passes: Passes, models: Nearby) -> Iterator[Done]:
        factor: Real | float = 1.0
        if self.kernel.options.scale == "rms":
            factor = rms_factor(*total_energies(passes(partial(self._piece_sums, models))))
        return self._writer.joined(passes(partial(self._piece_written, models, factor)))
