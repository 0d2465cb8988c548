"""Sums by station, which every surface-consistent solver is built on.

A worker sums over its part of the traces with a `Grouping`, and `merge` adds the parts in the order
of the input. Memory therefore follows the number of stations and not of traces, and the number of
workers changes no bit of the result.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sugabor._kernel.arrays import Index, Mask, Real


@dataclass(frozen=True)
class StationSums:
    """Sums for those of a term's stations that some traces belong to."""

    size: int  # how many stations the term has
    rows: Index  # the stations that have a sum: distinct, and rising
    values: Real  # (rows, ...)

    def dense(self) -> Real:
        """(size, ...), with zeros for the stations that have no sum."""
        if len(self.rows) == self.size:
            return self.values
        values = np.zeros((self.size, *self.values.shape[1:]))
        values[self.rows] = self.values
        return values


Sums = dict[str, StationSums]  # by any name that a solver chooses


def survey_sum(values: Any) -> StationSums:
    """A sum that belongs to the survey, not to a station. It is row 0 of the merged `values`."""
    return StationSums(1, np.zeros(1, np.intp), np.asarray(values, float)[None])


class Grouping:
    """Adds up the values, usually one for each trace, that belong to the same station."""

    def __init__(self, size: int, rows: Index) -> None:
        """The term has `size` stations, and `rows` has the station of each value."""
        self.size = size
        self.rows = rows
        order = np.argsort(rows, kind="stable")
        self._distinct, starts = np.unique(rows[order], return_index=True)
        # (distinct stations, values), with a one where the value belongs to the station.
        self._matrix = csr_array(
            (np.ones(len(rows), np.float32), order, np.append(starts, len(rows))),
            shape=(len(starts), len(rows)),
        )

    def sum(self, values: Real) -> StationSums:
        """Sum (values, ...) over the first axis, by station."""
        shape = values.shape[1:]
        total = self._matrix @ values.reshape(len(values), math.prod(shape))
        return StationSums(self.size, self._distinct, total.reshape(len(total), *shape))


def merge(parts: Iterable[Sums]) -> Sums:
    """Add partial sums in float64. The time taken follows their size, not the survey's."""
    totals: dict[str, Real] = {}
    has_sum: dict[str, Mask] = {}
    for part in parts:
        for name, sums in part.items():
            if name not in totals:  # zeros take no memory until they are written to
                totals[name] = np.zeros((sums.size, *sums.values.shape[1:]))
                has_sum[name] = np.zeros(sums.size, bool)
            totals[name][sums.rows] += sums.values
            has_sum[name][sums.rows] = True
    merged = {}
    for name, total in totals.items():
        rows = np.flatnonzero(has_sum[name])
        merged[name] = StationSums(len(total), rows, total if has_sum[name].all() else total[rows])
    return merged
