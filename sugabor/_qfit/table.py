"""The Q table of suqfit's table=: its rows as CSV, and the one line that sums them up."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from suflows._system.sheet import Row, read_sheet

COLUMNS = ("group", "traces", "q", "q_low", "q_high", "misfit", "status")


@dataclass(frozen=True)
class QRow:
    """The fit of one trace or ensemble.

    `group` is the trace's number from 1, or the ensemble's key values joined by underscores.
    `traces` counts the live ones. `q_low` and `q_high` bound a 95% interval. The Q fields are None
    unless `status` is "ok", and `misfit` is None for a dead group. `trid` is the component, or
    None unless the input had several.
    """

    group: str
    traces: int
    q: float | None
    q_low: float | None
    q_high: float | None
    misfit: float | None
    status: Literal["ok", "unresolved", "dead"]
    trid: int | None = None


def csv_line(row: QRow) -> str:
    """The row as a line of the file. It has a last column of trid only if the row has a trid."""
    numbers = ("" if x is None else f"{x:.5g}" for x in (row.q, row.q_low, row.q_high, row.misfit))
    component = [str(row.trid)] if row.trid else []
    return ",".join((row.group, str(row.traces), *numbers, row.status, *component)) + "\n"


def _parsed(row: Row) -> QRow:
    """A row of the file, which may have been edited in a spreadsheet."""
    traces, q, low, high, misfit = map(row.number, COLUMNS[1:-1])
    status: Any = row.fields["status"].lower()
    if status not in ("ok", "unresolved", "dead"):
        raise row.fault(f"status is {status[:40]!r}; it must be ok, unresolved or dead")
    if status != "ok":
        q = low = high = None
    elif q is None or low is None or high is None:
        raise row.fault("status is ok, but q, q_low or q_high has no value")
    elif not 0 < low <= q <= high:
        raise row.fault("q must be positive and lie between q_low and q_high")
    if traces and (traces < 0 or traces % 1):
        raise row.fault(f"traces is {row.fields['traces']}, which is not a count")
    # A spreadsheet may have formatted the group 12 as 12.00 or 12,00.
    group = re.sub(r"^(-?\d+)[.,]0{1,2}$", r"\1", row.fields["group"])
    trid = int(row.number("trid") or 0) or None
    return QRow(group, int(traces or 0), q, low, high, misfit, status, trid)


def read_table(path: str) -> Iterator[QRow]:
    """The rows of a Q table, each checked as it is read."""
    return map(_parsed, read_sheet(path, COLUMNS, "suqfit table= writes a Q table", ["trid"]))


class _ComponentSummary:
    """Counts one component's rows by status and by Q. As a string, it is the summary line."""

    def __init__(self) -> None:
        self._status: Counter[str] = Counter()
        self._histogram: Counter[float] = Counter()  # of Q, rounded as it is printed
        self._last: QRow | None = None  # the latest row that has a Q

    def add(self, row: QRow) -> None:
        self._status[row.status] += 1
        if row.q:
            self._histogram[float(f"{row.q:.4g}")] += 1
            self._last = row

    def __len__(self) -> int:
        return self._status.total()

    def _quantile(self, fraction: float) -> float:
        """The Q at or under which this fraction of the resolved fits lie."""
        remaining = fraction * self._status["ok"]
        for q in sorted(self._histogram):
            remaining -= self._histogram[q]
            if remaining <= 0:
                break
        return q

    @property
    def dead(self) -> bool:
        return self._status["dead"] == len(self)

    def __str__(self) -> str:
        counts = ", ".join(f"{count} {status}" for status, count in self._status.items())
        counts = f"{len(self)} fit{'s' * (len(self) != 1)}: {counts}"
        if self.dead:
            return f"no trace is live ({counts})"
        if self._last is None:
            return (
                f"Q is unresolved ({counts}); a longer gate (tmin=, tmax=) or key= gives a fit more"
                " data"
            )
        if self._status["ok"] == 1:
            row = self._last
            return f"Q = {row.q:.4g}, 95% interval {row.q_low:.4g} to {row.q_high:.4g} ({counts})"
        low, median, high = (self._quantile(fraction) for fraction in (0.25, 0.5, 0.75))
        return f"median Q = {median:.4g}, quartiles {low:.4g} to {high:.4g} ({counts})"


class QSummary:
    """One line on any number of rows, or one for each live component, in constant memory."""

    def __init__(self) -> None:
        self._components: dict[int | None, _ComponentSummary] = defaultdict(_ComponentSummary)

    def add(self, row: QRow) -> None:
        self._components[row.trid].add(row)

    def __len__(self) -> int:
        return sum(map(len, self._components.values()))

    def __str__(self) -> str:
        live = {trid: summary for trid, summary in self._components.items() if not summary.dead}
        shown = live or self._components or {None: _ComponentSummary()}
        lines = [f"trid {trid}: {line}" if trid else str(line) for trid, line in shown.items()]
        return "\n".join(lines)
