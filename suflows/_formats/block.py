"""A run of consecutive traces, and what a job makes of it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from suflows._errors import notify
from suflows._formats.header import PASSIVE_TRIDS, Records

_PASSIVE = np.zeros(1 << 16, bool)
_PASSIVE[list(PASSIVE_TRIDS)] = True


@dataclass(frozen=True)
class Tally:
    """Counts of the traces seen, and of those that hold NaN or Inf."""

    traces: int = 0
    broken: int = 0
    first_broken: int = 0  # trace number, from 1

    def __add__(self, later: "Tally") -> "Tally":
        first = self.first_broken or later.first_broken
        return Tally(self.traces + later.traces, self.broken + later.broken, first)

    def warn(self) -> None:
        if self.broken:
            notify(
                f"NaN or Inf in {self.broken} of {self.traces} traces, first in trace"
                f" {self.first_broken}; passed unchanged (sunan mends them)"
            )


@dataclass
class Block:
    """Whoever is handed a block owns its records and may write to them."""

    records: Records
    first: int = 0  # how many traces of the stream come before

    def __len__(self) -> int:
        return len(self.records)

    @cached_property
    def _scan(self) -> tuple[NDArray[np.float32], NDArray[np.intp], Tally, NDArray[np.intp]]:
        data = self.records["data"].astype(np.float32, copy=False)
        with np.errstate(invalid="ignore"):
            high, low = data.max(axis=1), data.min(axis=1)
            finite = np.isfinite(high) & np.isfinite(low)
            recorded = finite & ~_PASSIVE[self.records["trid"]]
            live = np.flatnonzero(recorded & (high > low))
            stuck = np.flatnonzero(recorded & (high == low) & (high != 0))
        broken = np.flatnonzero(~finite)
        tally = Tally(len(self), len(broken), self.first + int(broken[0]) + 1 if len(broken) else 0)
        return (data if len(live) == len(self) else data[live]), live, tally, stuck

    @property
    def samples(self) -> NDArray[np.float32]:
        """The live traces, (live, ns), in native byte order. May be a view of the records."""
        return self._scan[0]

    @property
    def live(self) -> NDArray[np.intp]:
        """Rows of the traces that are not dead, constant, auxiliary or broken by NaN or Inf."""
        return self._scan[1]

    @property
    def tally(self) -> Tally:
        return self._scan[2]

    @property
    def stuck(self) -> NDArray[np.intp]:
        """Rows of the traces that are dead because they hold one value other than zero."""
        return self._scan[3]

    @property
    def starts(self) -> NDArray[np.float64]:
        """Time of each live trace's first sample, in seconds."""
        return np.asarray(self.records["delrt"][self.live] / 1000.0)

    def finish(self, samples: NDArray[np.float32] | None, notes: list[Any] | None = None) -> "Done":
        """Replace the live traces' samples, if given; every other byte stays."""
        if samples is not None:
            self.records["data"][slice(None) if len(self.live) == len(self) else self.live] = (
                samples
            )
        return Done(self.records, self.tally, notes or [])


@dataclass(frozen=True)
class Done:
    """Traces to write, the tally of the input they came from, and notes for the command."""

    records: Records
    tally: Tally
    notes: list[Any] = field(default_factory=list)
