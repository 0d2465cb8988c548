"""The passes of method=lsq over the traces' summaries, and the values that they need.

With H and g a trace's matrix and vector, and D the directions: `linearize` sums [H D; g' D] by
station and [H; g'] for the mean, and keeps D' H D. `multiply` sums D' H D @ moves by station.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sugabor._kernel.arrays import Real
from sugabor._surface.accumulator.sums import Grouping, StationSums, Sums, survey_sum
from sugabor._surface.solvers.cell_power import PartPower
from sugabor._surface.solvers.mean_residuals import cell_sums, cell_values
from sugabor._surface.solvers.passes import chunks
from sugabor._surface.solvers.starting_model import Start
from sugabor._surface.solvers.trace_equations import Scatter, TraceFit, TraceTerms


def _moves(
    values: dict[str, Real],
    columns: dict[str, slice],
    groupings: dict[str, Grouping],
    shape: tuple[int, ...],
) -> Real:
    """How far its stations move each trace along the directions."""
    total = np.zeros(shape, np.float32)
    for name, own in values.items():
        total[:, columns[name]] += own.take(groupings[name].rows, axis=0)
    return total


@dataclass(frozen=True)
class State:
    start: Start
    directions: Real  # (size, directions)
    mean: Real  # (size,): the survey's coefficients
    values: dict[str, Real]  # by term: (stations, columns)
    columns: dict[str, slice]  # by term: which directions it has
    scatter: Scatter
    roll_weights: Real | None  # weights against ground roll, by the cells of a `PartPower`

    def residuals(
        self, part: PartPower, own: TraceTerms | None
    ) -> Iterator[tuple[slice, TraceFit]]:
        cell_power, groupings = part.cell_power, part.stations
        traces, windows, knots = cell_power.packed_power.shape
        theta = (
            self.mean
            + _moves(self.values, self.columns, groupings, (traces, self.directions.shape[1]))
            @ self.directions.T
        )
        # A trace's matrix is touched less often than its cells, so it counts for less.
        for rows in chunks(traces, windows * knots + len(self.mean) ** 2 // 8):
            some = own.take(rows) if own else None
            yield rows, TraceFit(self.start, cell_power.take(rows), theta[rows], some)


Linear = tuple[
    Real, dict[str, Grouping], TraceTerms
]  # each trace's matrix for the stations' directions


def _summed(grouping: Grouping, table: Real, columns: slice) -> StationSums:
    """Columns are picked before or after the sum, whichever copies less."""
    if 2 * table[..., columns].size < table.size:
        return grouping.sum(table[..., columns])
    sums = grouping.sum(table)
    return replace(sums, values=sums.values[..., columns])


def linearize(state: State, part: PartPower, last: Linear | None = None) -> tuple[Linear, Sums]:
    """The normal equations: kept by trace, and summed by station and for the mean."""
    cell_power, groupings, along = part.cell_power, part.stations, state.directions
    count, (size, width) = len(cell_power.unit), along.shape
    table = np.empty((count, size + 1, width), np.float32)
    kept = np.empty((count, width, width), np.float32)
    own = TraceTerms(
        np.empty(cell_power.used.shape, np.float32),
        np.empty((count, 2)),
        np.empty((count, 2, size), np.float32),
    )
    cells = np.empty((*cell_power.used.shape, 2 * len(state.start.weight) + 2), np.float32)
    across = along.T.copy()
    mean, figures = np.zeros((size + 1, size)), np.zeros(6)
    for rows, residuals in state.residuals(part, last[2] if last else None):
        roll_weights = 1.0 if state.roll_weights is None else state.roll_weights[part.cell_of[rows]]
        both, onward, sums = residuals.equations(state.scatter, roll_weights)
        trust = residuals.trust(state.scatter)
        cells[rows] = cell_values(residuals, trust)
        np.matmul(both.reshape(-1, size), along, out=table[rows].reshape(-1, width))
        table[rows] *= trust[:, None, None]
        np.matmul(across, table[rows, :-1], out=kept[rows])
        mean += np.tensordot(trust, both, 1)
        figures += sums
        for mine, theirs in zip(own, onward, strict=True):
            mine[rows] = theirs
    by_term = {
        name: _summed(groupings[name], table, columns) for name, columns in state.columns.items()
    }
    return (kept, groupings, own), by_term | {
        "mean": survey_sum(mean),
        "figures": survey_sum(figures),
        "cells": cell_sums(part, cells),
    }


def multiply(
    values: dict[str, Real], columns: dict[str, slice], linear: Linear
) -> tuple[None, Sums]:
    """The traces' matrices times values at the stations, summed by station."""
    matrices, groupings, _ = linear
    moves = _moves(values, columns, groupings, matrices.shape[:2])
    image = (moves[:, None] @ matrices)[:, 0]
    return None, {name: _summed(groupings[name], image, own) for name, own in columns.items()}


def residual_sums(state: State, part: PartPower, linear: Linear) -> tuple[None, Sums]:
    found = (some for _, some in state.residuals(part, linear[2]))
    values = [cell_values(some, some.trust(state.scatter)) for some in found]
    return None, {"cells": cell_sums(part, np.concatenate(values))} if values else {}
