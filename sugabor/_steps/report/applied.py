"""For verbose=1: the Q and the reverberation that were removed."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from sugabor._steps.prepare.ringing import Ringings
from sugabor._steps.shared_design import Fitted


class AppliedQ(NamedTuple):
    """A job's note on one design."""

    q: float
    resolved: bool


class AppliedRinging(NamedTuple):
    """A job's note on one gather. Both are 0 if it does not ring."""

    period: float  # in seconds
    strength: float


def applied_ringing(ringings: Ringings, gathers: int) -> list[AppliedRinging]:
    """The notes for so many gathers, of which these ring."""
    notes = [AppliedRinging(float(one.periods.mean()), one.strength) for one in ringings.values()]
    return notes + [AppliedRinging(0.0, 0.0)] * (gathers - len(notes))


def applied_q(fits: Iterable[Fitted | None]) -> list[AppliedQ]:
    """The notes for those of these fits that have one Q."""
    reports = [fit.report for fit in fits if fit and fit.report.applied is not None]
    return [AppliedQ(float(one.applied[0]), math.isfinite(one.q)) for one in reports]


def _span(values: Iterable[float]) -> str:
    least, most = min(values), max(values)
    return f"{least:g}" if least == most else f"{least:g} to {most:g}"


def summed_up(notes: Iterable[Any], report: Callable[[str], None]) -> Iterator[Any]:
    """A job's notes without those of this module, which end in a line for each kind."""
    designs = Counter[AppliedQ]()
    gathers = Counter[AppliedRinging]()
    for note in notes:
        if isinstance(note, AppliedQ):
            designs[note._replace(q=float(f"{note.q:.3g}"))] += 1
        elif isinstance(note, AppliedRinging):
            gathers[AppliedRinging(float(f"{note.period:.3g}"), round(note.strength, 2))] += 1
        else:
            yield note
    if designs:
        unresolved = sum(count for note, count in designs.items() if not note.resolved)
        report(
            f"Q in the operator: {_span([note.q for note in designs])}; it is unresolved, and leans"
            f" on the prior, in {unresolved} of {designs.total()} designs"
        )
    if ringing := [note for note in gathers if note.strength]:
        report(
            f"reverberation: period {_span([note.period for note in ringing])} s, strength"
            f" {_span([note.strength for note in ringing])}, in"
            f" {sum(gathers[note] for note in ringing)} of {gathers.total()} gathers"
        )
    elif gathers:
        report("reverberation: none found")
