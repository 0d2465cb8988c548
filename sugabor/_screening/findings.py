"""Counts what screening found in all the blocks, and tells the user in one warning."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from suflows._errors import notify

ENVELOPE = "envelope"  # not damage, but a kind of data that gets a warning to itself
# The kinds of damage that are taken out of the traces themselves, and not only of the design copy.
BIAS = "bias or drift"
HUM = "hum"
STUCK = "a stuck run"


@dataclass(frozen=True)
class Finding:
    """How many traces have one kind of damage, and where it first shows."""

    traces: int
    first: int  # the first such trace's number in the input, counted from 1
    time: float | None  # where the damage begins in that trace, in s; None if it is throughout

    def describe(self) -> str:
        traces = "1 trace" if self.traces == 1 else f"{self.traces} traces"
        time = "" if self.time is None else f" at {self.time:.4g} s"
        return f"in {traces}, first in trace {self.first}{time}"


@dataclass(frozen=True)
class Findings:
    """A `Finding` for each kind of damage. Those of different blocks add, in any order."""

    kinds: dict[str, Finding] = field(default_factory=dict)

    def __add__(self, other: "Findings") -> "Findings":
        kinds = self.kinds | other.kinds
        for kind in self.kinds.keys() & other.kinds.keys():
            both = (self.kinds[kind], other.kinds[kind])
            earlier = min(both, key=lambda finding: finding.first)
            kinds[kind] = replace(earlier, traces=both[0].traces + both[1].traces)
        return Findings(kinds)

    def warn(self) -> None:
        """Give one warning for envelopes, and one for all the damage."""
        if ENVELOPE in self.kinds:
            notify(
                f"an envelope {self.kinds[ENVELOPE].describe()}: it has no phase to deconvolve, so"
                " neither the output nor Q means anything; export the full waveform instead"
            )
        in_order = sorted(self.kinds.items(), key=lambda item: item[1].first)
        damage = [f"{kind} {finding.describe()}" for kind, finding in in_order if kind != ENVELOPE]
        removed = " and ".join(kind for kind, _ in in_order if kind in (BIAS, HUM, STUCK))
        also = f", and {removed} out of the output too" if removed else ""
        if damage:
            notify(f"left out of the estimates: {'; '.join(damage)}{also} (screen=0 keeps them in)")


def reported(notes: Iterable[Any]) -> Iterator[Any]:
    """Pass on a job's notes, except its `Findings`, which are added up and warned of at the end."""
    findings = Findings()
    try:
        for note in notes:
            if isinstance(note, Findings):
                findings += note
            else:
                yield note
    finally:
        findings.warn()
