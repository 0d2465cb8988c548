"""What screening left out, and the one warning that says so."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from suflows._errors import notify

ENVELOPE = "envelope"  # no damage, but a kind of data that has a warning of its own


@dataclass(frozen=True)
class Finding:
    traces: int
    first: int  # trace number, from 1
    time: float | None  # where in that trace it begins


@dataclass(frozen=True)
class Findings:
    """By kind of damage. They add, in any order."""

    kinds: dict[str, Finding] = field(default_factory=dict)

    def __add__(self, other: "Findings") -> "Findings":
        kinds = self.kinds | other.kinds
        for kind in self.kinds.keys() & other.kinds.keys():
            pair = self.kinds[kind], other.kinds[kind]
            earlier = min(pair, key=lambda finding: finding.first)
            kinds[kind] = replace(earlier, traces=pair[0].traces + pair[1].traces)
        return Findings(kinds)

    def warn(self) -> None:
        if envelope := self.kinds.get(ENVELOPE):
            notify(
                f"an envelope in {envelope.traces} trace{'s' * (envelope.traces > 1)}, first in"
                f" trace {envelope.first}: it has no phase to deconvolve, so neither the output"
                " nor Q means anything; export the full waveform instead"
            )
        parts = [
            f"{kind} in {found.traces} trace{'s' * (found.traces > 1)},"
            f" first in trace {found.first}"
            + ("" if found.time is None else f" at {found.time:.4g} s")
            for kind, found in sorted(self.kinds.items(), key=lambda item: item[1].first)
            if kind != ENVELOPE
        ]
        if parts:
            notify(f"left out of the estimates: {'; '.join(parts)} (screen=0 keeps them in)")


def reported(notes: Iterable[Any]) -> Iterator[Any]:
    """A job's notes without its findings, which end in one warning."""
    findings = Findings()
    try:
        for note in notes:
            if isinstance(note, Findings):
                findings += note
            else:
                yield note
    finally:
        findings.warn()
