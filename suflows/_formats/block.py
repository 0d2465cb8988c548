"""A block is a run of consecutive traces, which is read, filtered and written as one.

It sorts its traces into the live ones, which a job filters, and the rest, which pass unchanged.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from suflows._errors import notify
from suflows._formats.components import components_of, listed
from suflows._formats.header import (
    PASSIVE_SEGY2_TRIDS,
    PASSIVE_TRIDS,
    Layout,
    Records,
    start_times,
    trace_codes,
)

# By trid: whether a trace is dead or auxiliary.
_PASSIVE = np.zeros(1 << 16, bool)
_PASSIVE[list(PASSIVE_TRIDS)] = True


@dataclass(frozen=True)
class Tally:
    """Counts of the traces seen, for the warnings at a job's end.

    A broken trace holds NaN or Inf. An early one ends before time zero, by its delrt.
    """

    traces: int = 0
    broken: int = 0
    first_broken: int = 0  # trace number, from 1
    early: int = 0
    first_early: int = 0
    components: frozenset[int] = frozenset()  # of the live traces

    def __add__(self, later: "Tally") -> "Tally":
        return Tally(
            self.traces + later.traces,
            self.broken + later.broken,
            self.first_broken or later.first_broken,
            self.early + later.early,
            self.first_early or later.first_early,
            self.components | later.components,
        )

    def warn(self) -> None:
        if len(self.components) > 1:
            notify(
                f"several components ({listed(self.components)}) were filtered as one; to give each"
                " its own design, run them apart (suwind key=trid)"
            )
        if self.broken:
            notify(
                f"NaN or Inf in {self.broken} of {self.traces} traces, first in trace"
                f" {self.first_broken}; passed unchanged (sunan repairs them)"
            )
        if self.early:
            notify(
                f"by delrt, {self.early} of {self.traces} traces end before time zero, first trace"
                f" {self.first_early}; a delay over 32.767 s overflows its 16 bits and reads"
                " 65.536 s too low: give the true start in seconds with tstart="
            )


@dataclass
class Block:
    """Consecutive traces with their headers. Whoever is handed a block may write to its records."""

    records: Records
    layout: Layout
    first: int = 0  # how many traces of the stream come before

    def __len__(self) -> int:
        return len(self.records)

    def _counted(self, rows: NDArray[np.intp]) -> tuple[int, int]:
        """How many rows these are, and the first one's trace number in the input, from 1."""
        return len(rows), self.first + int(rows[0]) + 1 if len(rows) else 0

    @cached_property
    def _scan(self) -> tuple[NDArray[np.float32], NDArray[np.intp], Tally, NDArray[np.intp]]:
        """`samples`, `live`, `tally` and `stuck`, from one look at the samples."""
        data = self.records["data"].astype(np.float32, copy=False)
        with np.errstate(invalid="ignore"):
            high = data.max(axis=1)
            low = data.min(axis=1)
            finite = np.isfinite(high) & np.isfinite(low)
            codes = trace_codes(self.records["trid"])
            recorded = finite & ~_PASSIVE[codes]
            if self.layout.segy and self.layout.segy.revision == 2:
                recorded &= ~np.isin(codes, PASSIVE_SEGY2_TRIDS)
            live = np.flatnonzero(recorded & (high > low))
            stuck = np.flatnonzero(recorded & (high == low) & (high != 0))
        duration = (self.layout.ns - 1) * self.layout.dt
        early = live[(self.all_starts[live] < -duration) & (self.layout.tstart is None)]
        broken = np.flatnonzero(~finite)
        components = frozenset(components_of(self.records)[live].tolist())
        tally = Tally(len(self), *self._counted(broken), *self._counted(early), components)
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
    def all_starts(self) -> NDArray[np.float64]:
        """Time of each row's first sample, live or not, in seconds: tstart=, or else delrt."""
        if self.layout.tstart is not None:
            return np.full(len(self), self.layout.tstart, float)
        return start_times(self.records, bool(self.layout.segy))

    @property
    def starts(self) -> NDArray[np.float64]:
        """Time of each live trace's first sample, in seconds."""
        return self.all_starts[self.live]

    def finish(self, samples: NDArray[np.float32] | None, notes: list[Any] | None = None) -> "Done":
        """Replace the live traces' samples, if given; every other byte stays."""
        if samples is not None:
            if not np.isfinite(samples).all():  # live traces are finite, so the fault is ours
                raise ArithmeticError(f"a result after trace {self.first} is not finite")
            rows = slice(None) if len(self.live) == len(self) else self.live
            self.records["data"][rows] = samples
        return Done(self.records, self.tally, notes or [])


@dataclass(frozen=True)
class Done:
    """Traces to write, the tally of the input they came from, and notes for the command."""

    records: Records
    tally: Tally
    notes: list[Any] = field(default_factory=list)
