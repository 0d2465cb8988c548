"""The Q table: one CSV row for each fit."""

import csv
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from suflows._errors import DataError
from suflows._system.text import text_lines

COLUMNS = ("group", "traces", "q", "q_low", "q_high", "misfit", "status")


@dataclass(frozen=True)
class QRow:
    """The fit of one trace or ensemble.

    `group` is the trace's number from 1, or the ensemble's key values joined by underscores.
    `traces` counts the live ones. `q_low` and `q_high` bound a 95% interval. The Q fields are None
    unless `status` is "ok", and `misfit` is None for a dead group.
    """

    group: str
    traces: int
    q: float | None
    q_low: float | None
    q_high: float | None
    misfit: float | None
    status: Literal["ok", "unresolved", "dead"]


def csv_line(row: QRow) -> str:
    numbers = ("" if x is None else f"{x:.5g}" for x in (row.q, row.q_low, row.q_high, row.misfit))
    return ",".join((row.group, str(row.traces), *numbers, row.status)) + "\n"


def _parsed(fields: dict[str, str]) -> QRow:
    numbers = [fields[name].replace(",", ".") for name in COLUMNS[1:-1]]
    traces, q, low, high, misfit = (float(text) if text else None for text in numbers)
    status: Any = fields["status"].lower()
    if status not in ("ok", "unresolved", "dead"):
        raise ValueError(f"status is {status or 'empty'}")
    if status != "ok":
        q = low = high = None
    elif not (q and low and high and 0 < low <= q <= high < math.inf):
        raise ValueError("q does not lie between q_low and q_high")
    return QRow(fields["group"], int(traces or 0), q, low, high, misfit, status)


def read_table(path: str) -> Iterator[QRow]:
    """Also as a spreadsheet saves it: with semicolons or tabs, decimal commas, or more columns."""
    numbered = ((n, line) for n, line in enumerate(text_lines(path), 1) if line.strip(" ,;\t\n"))
    head = next((line for _, line in numbered if not line.startswith(("#", "sep="))), "")
    delimiter = max(",;\t", key=head.count)

    def split(line: str) -> list[str]:
        return [
            field.strip()
            for field in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]

    names = [name.lower() for name in split(head[:10_000])]
    if missing := [name for name in COLUMNS if name not in names]:
        raise DataError(f"{path} has no {missing[0]} column; suqfit table= writes a Q table")
    number = 0
    for number, line in numbered:
        try:
            fields = split(line)
            if len(fields) <= max(map(names.index, COLUMNS)) or any(fields[len(names) :]):
                raise ValueError(f"it has {len(fields)} fields, not {len(names)}")
            yield _parsed(dict(zip(names, fields, strict=False)))
        except (ValueError, OverflowError, csv.Error) as error:
            raise DataError(f"{path}, line {number}: {error}") from None
    if not number:
        raise DataError(f"{path} has no rows")


class QSummary:
    """One line on any number of rows, in constant memory."""

    _BINS = 1000  # for each factor of e in Q

    def __init__(self) -> None:
        self._status: Counter[str] = Counter()
        self._histogram: Counter[int] = Counter()
        self._last: QRow | None = None

    def add(self, row: QRow) -> None:
        self._status[row.status] += 1
        if row.q:
            self._histogram[round(self._BINS * math.log(row.q))] += 1
            self._last = row

    def __len__(self) -> int:
        return self._status.total()

    def _quantile(self, share: float) -> float:
        remaining = share * self._status["ok"]
        for place in sorted(self._histogram):
            remaining -= self._histogram[place]
            if remaining <= 0:
                break
        return math.exp(place / self._BINS)

    def __str__(self) -> str:
        counts = ", ".join(f"{count} {status}" for status, count in self._status.items())
        counts = f"{len(self)} fit{'s' * (len(self) != 1)}: {counts}"
        if self._last is None:
            return f"Q is unresolved ({counts}); a longer gate or key= gives a fit more data"
        if self._status["ok"] == 1:
            row = self._last
            return f"Q = {row.q:.4g}, 95% interval {row.q_low:.4g} to {row.q_high:.4g} ({counts})"
        low, middle, high = (self._quantile(share) for share in (0.25, 0.5, 0.75))
        return f"median Q = {middle:.4g}, quartiles {low:.4g} to {high:.4g} ({counts})"
