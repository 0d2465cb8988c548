"""The passes of method=lsq over the stored cells, which sum the traces' equations by station.

`trace_equations.py` gives each trace a normal matrix H and a vector g for its coefficients theta.
A station moves theta along the `directions` D. With each trace multiplied by its weight, the parts
of the joint system in `gauss_newton.py` are

    M, m   the sums of H and of g over the survey
    C, b   the sums of H D and of g' D over the traces of each station
    A x    the sum over the traces of each station of D' H D (the sum of x at the trace's stations)

`linearize` makes the first two lines, and keeps each trace's D' H D. From those, `matrix_product`
makes the third. The runner calls each function on every part of the input, and merges the sums.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sugabor._kernel.arrays import Real
from sugabor._surface.accumulator.sums import Grouping, StationSums, Sums, survey_sum
from sugabor._surface.solvers.cell_power import PartPower
from sugabor._surface.solvers.mean_residuals import residual_table, sum_by_offset_time
from sugabor._surface.solvers.passes import chunks
from sugabor._surface.solvers.starting_model import StartingModel
from sugabor._surface.solvers.trace_equations import (
    SCATTER_SUMS,
    Scatter,
    TraceFit,
    TraceUnknowns,
)
from sugabor._surface.solvers.unknowns import ByTerm

# A trace's matrix is read less often than its cells. So in sizing chunks for the cache, this many
# of its values count as one.
_MATRIX_DISCOUNT = 8


class Linearized(NamedTuple):
    """What `linearize` keeps of one part of the input, until the next pass replaces it."""

    matrices: Real  # (traces, directions, directions): D' H D
    by_station: dict[str, Grouping]
    trace_unknowns: TraceUnknowns


def _total_by_trace(
    values: ByTerm,
    columns: dict[str, slice],
    by_station: dict[str, Grouping],
    shape: tuple[int, ...],
) -> Real:
    """For each trace, the sum of the `values` of its stations. `shape` is (traces, directions)."""
    total = np.zeros(shape, np.float32)
    for term, at_stations in values.items():
        total[:, columns[term]] += at_stations.take(by_station[term].rows, axis=0)
    return total


def _sum_by_station(grouping: Grouping, by_trace: Real, columns: slice) -> StationSums:
    """Sums some columns of the last axis. They are picked first if that copies less."""
    if 2 * by_trace[..., columns].size < by_trace.size:
        return grouping.sum(by_trace[..., columns])
    sums = grouping.sum(by_trace)
    return replace(sums, values=sums.values[..., columns])


@dataclass(frozen=True)
class Estimate:
    """The present state of the solution, as a worker needs it for one pass."""

    start: StartingModel
    directions: Real  # (coefficients, directions)
    mean: Real  # (coefficients,): the survey's
    departures: ByTerm  # at the stations
    columns: dict[str, slice]  # for each term, which directions it has
    scatter: Scatter
    roll_weights: Real | None  # (offset bins * nodes, knots); None before the first pass

    def trace_fits(
        self, part: PartPower, trace_unknowns: TraceUnknowns | None
    ) -> Iterator[tuple[slice, TraceFit]]:
        """Compares the part's traces with this estimate, in chunks. Yields the rows of each too."""
        traces, windows, knots = part.power.packed_power.shape
        coefficients, directions = self.directions.shape
        total = _total_by_trace(
            self.departures, self.columns, part.by_station, (traces, directions)
        )
        theta = self.mean + total @ self.directions.T
        for rows in chunks(traces, windows * knots + coefficients**2 // _MATRIX_DISCOUNT):
            previous = trace_unknowns.take(rows) if trace_unknowns else None
            yield rows, TraceFit(self.start, part.power.take(rows), theta[rows], previous)


def linearize(
    estimate: Estimate, part: PartPower, previous: Linearized | None = None
) -> tuple[Linearized, Sums]:
    """Forms the normal equations about the estimate. Returns what to keep, and these sums:

    each term's name   by station, C and in the last row b: (coefficients + 1, its directions)
    mean               M and in the last row m: (coefficients + 1, coefficients)
    scatter            for `scatter_and_misfit`
    residuals          for `MeanResiduals`
    """
    traces, windows, knots = part.power.packed_power.shape
    directions = estimate.directions
    transposed = directions.T.copy()
    coefficients, width = directions.shape

    coupling = np.empty((traces, coefficients + 1, width), np.float32)  # H D, and then g' D
    matrices = np.empty((traces, width, width), np.float32)
    trace_unknowns = TraceUnknowns.empty(traces, windows, coefficients)
    residuals = np.empty((traces, windows, 2 * knots + 2), np.float32)
    mean = np.zeros((coefficients + 1, coefficients))
    scatter_sums = np.zeros(SCATTER_SUMS)
    for rows, fit in estimate.trace_fits(part, previous.trace_unknowns if previous else None):
        roll_weights: Real | float = 1.0
        if estimate.roll_weights is not None:
            roll_weights = estimate.roll_weights[part.offset_time[rows]]
        equations = fit.equations(estimate.scatter, roll_weights)
        weights = fit.trace_weights(estimate.scatter)

        all_rows = equations.table.reshape(-1, coefficients)
        np.matmul(all_rows, directions, out=coupling[rows].reshape(-1, width))
        coupling[rows] *= weights[:, None, None]
        np.matmul(transposed, coupling[rows, :-1], out=matrices[rows])
        mean += np.tensordot(weights, equations.table, 1)

        trace_unknowns.put(rows, equations.next_unknowns)
        residuals[rows] = residual_table(fit, weights)
        scatter_sums += equations.scatter_sums

    sums = {
        term: _sum_by_station(part.by_station[term], coupling, columns)
        for term, columns in estimate.columns.items()
    }
    sums["mean"] = survey_sum(mean)
    sums["scatter"] = survey_sum(scatter_sums)
    sums["residuals"] = sum_by_offset_time(part, residuals)
    return Linearized(matrices, part.by_station, trace_unknowns), sums


def matrix_product(
    values: ByTerm, columns: dict[str, slice], linearized: Linearized
) -> tuple[None, Sums]:
    """This part's contribution to A x, where x is the `values` at the stations."""
    matrices, by_station, _ = linearized
    totals = _total_by_trace(values, columns, by_station, matrices.shape[:2])
    products = (totals[:, None] @ matrices)[:, 0]
    return None, {
        term: _sum_by_station(by_station[term], products, columns[term]) for term in columns
    }


def sum_residuals(estimate: Estimate, part: PartPower, linearized: Linearized) -> tuple[None, Sums]:
    """Only the `residuals` of `linearize`, which a solution needs after the last step."""
    tables = [
        residual_table(fit, fit.trace_weights(estimate.scatter))
        for _, fit in estimate.trace_fits(part, linearized.trace_unknowns)
    ]
    if not tables:  # the part has no sound trace
        return None, {}
    return None, {"residuals": sum_by_offset_time(part, np.concatenate(tables))}
