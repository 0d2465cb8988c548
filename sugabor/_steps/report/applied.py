"""For verbose=1: the Q that the operators hold, whether or not the data resolved it."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from sugabor._steps.shared_design import Fitted


class AppliedQ(NamedTuple):
    """A job's note on one design."""

    q: float
    resolved: bool


def applied_q(fits: Iterable[Fitted | None]) -> list[AppliedQ]:
    """The notes for those of these fits that have one Q."""
    reports = [fit.report for fit in fits if fit and fit.report.applied is not None]
    return [AppliedQ(float(one.applied[0]), math.isfinite(one.q)) for one in reports]


def with_q_summed_up(notes: Iterable[Any], report: Callable[[str], None]) -> Iterator[Any]:
    """A job's notes without its `AppliedQ`, which end in one line."""
    counts = Counter[float]()
    unresolved = 0
    for note in notes:
        if isinstance(note, AppliedQ):
            counts[float(f"{note.q:.3g}")] += 1
            unresolved += not note.resolved
        else:
            yield note
    if counts:
        least, most = min(counts), max(counts)
        values = f"{least:g}" if least == most else f"{least:g} to {most:g}"
        report(
            f"Q in the operator: {values}; it is unresolved, and leans on the prior, in"
            f" {unresolved} of {counts.total()} designs"
        )
