"""The values of method=lsq at one moment, as a pass over the traces needs them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sugabor._types import Real
from sugabor.surface._summary import Part, Start
from sugabor.surface._sums import Grouping
from sugabor.surface._traces import Own, Residuals, Scatter

_CELLS = 1 << 17  # that are worked on at once


@dataclass(frozen=True)
class State:
    start: Start
    directions: Real  # (size, directions)
    mean: Real  # (size,): the survey's coefficients
    values: dict[str, Real]  # by term: (stations, columns)
    columns: dict[str, slice]  # by term: which directions it has
    scatter: Scatter
    clear: Real | None  # weights against ground roll, by the cells of a `Part`

    def moves(self, groupings: dict[str, Grouping], traces: int) -> Real:
        """How far its stations move each trace along the directions."""
        total = np.zeros((traces, self.directions.shape[1]), np.float32)
        for name, values in self.values.items():
            total[:, self.columns[name]] += values[groupings[name].rows]
        return total

    def residuals(self, part: Part, own: Own | None) -> Iterator[tuple[slice, Residuals]]:
        summary, groupings = part.summary, part.stations
        traces, windows, knots = summary.packed_power.shape
        theta = self.mean + self.moves(groupings, traces) @ self.directions.T
        size = max(1, _CELLS // (windows * knots))
        for begin in range(0, traces, size):
            rows = slice(begin, begin + size)
            some = own.take(rows) if own else None
            yield rows, Residuals(self.start, summary.take(rows), theta[rows], some)
