"""The plain report, which is sugabor's: the deconvolved samples go back under their headers.

suqfit's report (`q.py`) extends it with a row of the Q table for each fit. Whatever a job has to
say besides traces travels in `Done.notes`, which reach the command in input order.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

from suflows._formats.block import Block, Done
from sugabor._kernel.arrays import Real, Samples
from sugabor._steps.report.warnings import Shifts
from sugabor._steps.shared_design import Fitted

# Gives the fit of each trace or ensemble, or None where there is none. It is a function so that a
# report which shows no fits does not pay for blending them.
Fits = Callable[[], list[Fitted | None]]


class TraceReport:
    """Writes the traces, and says nothing about the fits."""

    def __call__(self, block: Block, result: Samples, groups: list[slice], fits: Fits) -> Done:
        """Put `result`, (live traces, ns), into the block. Dead traces pass unchanged.

        `groups` are the block's rows of each trace or ensemble, and `fits` gives one fit for each.
        """
        return block.finish(result)

    def blended(self, fits: list[Fitted | None], weights: Real) -> Fitted | None:
        """The fit to report where designs are blended: the one with the largest of `weights`."""
        if not weights.any():
            return None
        return fits[int(weights.argmax())]

    def joined(self, parts: Iterator[Done]) -> Iterator[Done]:
        """The results for an ensemble that was too large to hold, and so was filtered in parts.

        Every part notes the time shift of the same design. Those notes are dropped, since they
        would pass for neighboring designs that agree.
        """
        for done in parts:
            notes = [note for note in done.notes if not isinstance(note, Shifts)]
            yield replace(done, notes=notes)
