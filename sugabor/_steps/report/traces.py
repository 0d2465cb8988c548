"""The plain report: deconvolved traces under their headers."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from suflows._formats.block import Block, Done
from sugabor._kernel.arrays import Real, Samples
from sugabor._steps.report.warnings import Shifts
from sugabor._steps.shared_design import Fitted

Fits = Callable[[], list[Fitted | None]]  # worked out only if they are reported


class TraceReport:
    def __call__(self, block: Block, result: Samples, groups: list[slice], fits: Fits) -> Done:
        """`result` holds the live traces. `fits` gives a fit for each of the `groups` of rows."""
        return block.finish(result)

    def blended(self, fits: list[Fitted | None], weights: Real) -> Fitted | None:
        """The fit to report for a blend of designs."""
        return fits[int(weights.argmax())] if weights.any() else None

    def joined(self, parts: Iterator[Done]) -> Iterator[Done]:
        """The results for one ensemble's parts, with the notes that it would have had whole."""
        for done in parts:
            yield replace(done, notes=[note for note in done.notes if not isinstance(note, Shifts)])
