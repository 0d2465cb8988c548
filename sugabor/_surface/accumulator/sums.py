"""The accumulator: sums by station, which merge across any split of the input."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sugabor._kernel.arrays import Index, Real


@dataclass(frozen=True)
class StationSums:
    """Sums for some of `size` stations."""

    size: int
    rows: Index  # distinct, and rising
    values: Real  # (rows, ...)

    def dense(self) -> Real:
        """Sums for all stations."""
        if len(self.rows) == self.size:
            return self.values
        values = np.zeros((self.size, *self.values.shape[1:]))
        values[self.rows] = self.values
        return values


Sums = dict[str, StationSums]


def survey_sum(values: Any) -> StationSums:
    """A sum that belongs to the survey, not to a station. It is row 0 of the merged table."""
    return StationSums(1, np.zeros(1, np.intp), np.asarray(values, float)[None])


class Grouping:
    """Adds up what belongs to the same station."""

    def __init__(self, size: int, rows: Index) -> None:
        """`rows` has the station of each value."""
        self.size, self.rows = size, rows
        order = np.argsort(rows, kind="stable")
        self._distinct, starts = np.unique(rows[order], return_index=True)
        self._matrix = csr_array(
            (np.ones(len(rows), np.float32), order, np.append(starts, len(rows))),
            shape=(len(starts), len(rows)),
        )

    def sum(self, values: Real) -> StationSums:
        total = self._matrix @ values.reshape(len(values), int(np.prod(values.shape[1:])))
        return StationSums(self.size, self._distinct, total.reshape(len(total), *values.shape[1:]))


def merge(parts: Iterable[Sums]) -> Sums:
    """Add partial sums in float64. The time taken follows their size, not the survey's."""
    totals: dict[str, tuple[Real, np.ndarray[Any, Any]]] = {}
    for part in parts:
        for name, table in part.items():
            if name not in totals:  # zeros take no memory until they are written to
                shape = (table.size, *table.values.shape[1:])
                totals[name] = np.zeros(shape), np.zeros(table.size, bool)
            values, seen = totals[name]
            values[table.rows] += table.values
            seen[table.rows] = True
    return {
        name: StationSums(len(seen), np.flatnonzero(seen), values if seen.all() else values[seen])
        for name, (values, seen) in totals.items()
    }
