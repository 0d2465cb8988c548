"""For verbose=1: the Q and the water-layer reverberation that the operators removed.

Workers leave a note for each design and each gather. `summed_up` counts the notes as they pass,
and ends the job with one line on Q and one on the reverberation.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from sugabor._steps.prepare.ringing import Ringings
from sugabor._steps.shared_design import Fitted


class AppliedQ(NamedTuple):
    """A note on one design: the Q in its operator, and whether the data determined that Q."""

    q: float
    resolved: bool


class AppliedRinging(NamedTuple):
    """A note on the reverberation of one gather. Both fields are 0 if it has none."""

    period: float  # in seconds
    strength: float


def applied_ringing(ringings: Ringings, gathers: int) -> list[AppliedRinging]:
    """One note for each of so many `gathers`. `ringings` holds those that reverberate."""
    notes = [
        AppliedRinging(float(ringing.periods.mean()), ringing.strength)
        for ringing in ringings.values()
    ]
    without_ringing = gathers - len(notes)
    return notes + [AppliedRinging(0.0, 0.0)] * without_ringing


def applied_q(fits: Iterable[Fitted | None]) -> list[AppliedQ]:
    """One note for each fit that states the Q in its operator, as the presets' fits do."""
    reports = [fit.report for fit in fits if fit and fit.report.applied is not None]
    return [AppliedQ(float(one.applied[0]), math.isfinite(one.q)) for one in reports]


def summed_up(notes: Iterable[Any], tell: Callable[[str], None]) -> Iterator[Any]:
    """Pass on a job's other notes, and at the end `tell` a line on each kind of this module's.

    Values are counted as they will be printed, so memory does not grow with the survey.
    """
    designs = Counter[AppliedQ]()
    gathers = Counter[AppliedRinging]()
    for note in notes:
        if isinstance(note, AppliedQ):
            designs[AppliedQ(_to_three_digits(note.q), note.resolved)] += 1
        elif isinstance(note, AppliedRinging):
            gathers[AppliedRinging(_to_three_digits(note.period), round(note.strength, 2))] += 1
        else:
            yield note
    if designs:
        tell(_line_on_q(designs))
    if gathers:
        tell(_line_on_reverberation(gathers))


def _line_on_q(designs: Counter[AppliedQ]) -> str:
    q = _range_text([note.q for note in designs])
    unresolved = sum(count for note, count in designs.items() if not note.resolved)
    if not unresolved:
        return f"Q in the operator: {q}"
    return (
        f"Q in the operator: {q}; it is unresolved, and leans on the prior, in {unresolved} of"
        f" {designs.total()} designs"
    )


def _line_on_reverberation(gathers: Counter[AppliedRinging]) -> str:
    ringing = [note for note in gathers if note.strength]
    if not ringing:
        return "reverberation: none found"
    periods = _range_text([note.period for note in ringing])
    strengths = _range_text([note.strength for note in ringing])
    count = sum(gathers[note] for note in ringing)
    return (
        f"reverberation: period {periods} s, strength {strengths}, in {count} of"
        f" {gathers.total()} gathers"
    )


def _to_three_digits(value: float) -> float:
    return float(f"{value:.3g}")


def _range_text(values: list[float]) -> str:
    least = min(values)
    most = max(values)
    return f"{least:g}" if least == most else f"{least:g} to {most:g}"
