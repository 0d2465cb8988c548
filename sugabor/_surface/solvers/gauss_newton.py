"""One Gauss-Newton step of method=lsq, for all the stations and the survey's mean together.

The normal equations for a `step` in the departures and a `mean_step` are

    (A + P) step + C' mean_step = b - P departures
          C step + M  mean_step = m

A and b are the stations' matrix and vector, and P their prior. M and m are the mean's, with its
prior included, and C is the `coupling` between the two. The mean has few coefficients, so it is
eliminated with the `covariance` M^-1, which leaves the Schur complement:

    (A + P - C' M^-1 C) step = b - P departures - C' M^-1 m
                   mean_step = M^-1 (m - C step)

A is too large to form, but its product with a vector takes only one pass over a small matrix for
each trace. So the first line is solved by conjugate gradients, preconditioned by the inverse of
each node's diagonal block of A + P.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from sugabor._kernel.arrays import Real
from sugabor._surface.accumulator.sums import Sums
from sugabor._surface.solvers.unknowns import ByTerm, Unknowns

# Of conjugate gradients in one step. More make a better step, at one pass over the traces each.
_MAX_ITERATIONS = 12
# An iteration that adds less than this fraction to the predicted decrease is the last.
_LEAST_IMPROVEMENT = 0.01
_NO_GRADIENT = 1e-12  # a squared, preconditioned right side that calls for no step
_SCIPY_TOLERANCE = 1e-12  # so small that the two limits above end the iteration


class MeanEquations(NamedTuple):
    """The normal equations of the survey's mean coefficients, with their prior."""

    matrix: Real  # M
    vector: Real  # m
    predicted_decrease: float  # in the cost, from a step in the mean alone


class Step(NamedTuple):
    mean: Real  # (coefficients,)
    departures: ByTerm  # at the nodes
    predicted_decrease: float  # in the cost, if the model were linear


def _conjugate_gradients(
    product: Callable[[Real], Real],
    precondition: Callable[[Real], Real],
    right_side: Real,
    mean_decrease: float,
) -> tuple[Real, float]:
    """Solves product(step) = right_side roughly. Returns the step and its predicted decrease.

    That decrease is mean_decrease + right_side . step / 2. SciPy would stop on the norm of the
    residual, so a callback ends the iteration instead, once the decrease has ceased to grow.
    """
    step = np.zeros_like(right_side)
    decrease = mean_decrease
    if right_side @ precondition(right_side) <= _NO_GRADIENT:
        return step, decrease

    def accept(trial: Real) -> None:
        nonlocal step, decrease
        improvement = mean_decrease + float(right_side @ trial) / 2 - decrease
        if not 0 < improvement < np.inf:  # rounding has taken over
            raise StopIteration
        step = trial.copy()
        decrease += improvement
        if improvement < _LEAST_IMPROVEMENT * decrease:
            raise StopIteration

    shape = (len(right_side), len(right_side))
    with suppress(StopIteration):
        cg(
            LinearOperator(shape, product, dtype=float),
            right_side,
            rtol=_SCIPY_TOLERANCE,
            maxiter=_MAX_ITERATIONS,
            M=LinearOperator(shape, precondition, dtype=float),
            callback=accept,
        )
    return step, decrease


class _ReducedEquations:
    """The stations' equations with the mean eliminated. A vector holds all terms, end to end."""

    def __init__(
        self,
        unknowns: dict[str, Unknowns],
        directions: Real,
        sums: Sums,
        mean: MeanEquations,
        matrix_product: Callable[[ByTerm], ByTerm],
    ) -> None:
        self._unknowns = unknowns
        self._matrix_product = matrix_product
        self._mean_vector = mean.vector
        self._covariance = np.linalg.inv(mean.matrix)
        tables = {term: sums[term].dense() for term in unknowns}
        # C is (stations, coefficients, directions), and b is (stations, directions).
        self._coupling = {term: table[:, :-1] for term, table in tables.items()}
        self._station_vectors = {term: table[:, -1] for term, table in tables.items()}
        self._inverse_blocks = {term: self._inverse_block(term, directions) for term in unknowns}

    def _inverse_block(self, term: str, directions: Real) -> Real:
        """(nodes, directions, directions). A node's block is the weighted sum of its stations'."""
        unknowns = self._unknowns[term]
        by_station = directions[:, unknowns.columns].T @ self._coupling[term]
        by_node = np.asarray(unknowns.to_stations.T @ by_station.reshape(len(by_station), -1))
        return np.linalg.inv(by_node.reshape(-1, *by_station.shape[1:]) + unknowns.prior)

    def split(self, vector: Real) -> ByTerm:
        """Each term's part of a vector: (nodes, directions)."""
        parts = {}
        begin = 0
        for term, unknowns in self._unknowns.items():
            nodes, directions = unknowns.shape
            end = begin + nodes * directions
            parts[term] = vector[begin:end].reshape(nodes, directions)
            begin = end
        return parts

    def _joined(self, parts: ByTerm) -> Real:
        return np.concatenate([np.zeros(0), *(parts[term].ravel() for term in self._unknowns)])

    def _at_stations(self, at_nodes: ByTerm) -> ByTerm:
        return {term: self._unknowns[term].to_stations @ part for term, part in at_nodes.items()}

    def _coupled_to_mean(self, at_stations: ByTerm) -> Real:
        """C times values at the stations: (coefficients,)."""
        total = np.zeros_like(self._mean_vector)
        for term, coupling in self._coupling.items():
            total = total + np.einsum("spc,sc->p", coupling, at_stations[term])
        return total

    def _reduced(self, at_stations: ByTerm, mean_step: Real, at_nodes: ByTerm) -> Real:
        """at_stations - C' mean_step, carried back to the nodes, plus P at_nodes."""
        parts = {}
        for term, unknowns in self._unknowns.items():
            remainder = at_stations[term] - mean_step @ self._coupling[term]
            parts[term] = unknowns.to_stations.T @ remainder + at_nodes[term] @ unknowns.prior
        return self._joined(parts)

    def right_side(self, departures: ByTerm) -> Real:
        """b - C' M^-1 m - P departures."""
        negated = {term: -part for term, part in departures.items()}
        return self._reduced(self._station_vectors, self._covariance @ self._mean_vector, negated)

    def product(self, vector: Real) -> Real:
        """(A - C' M^-1 C + P) vector."""
        at_nodes = self.split(vector)
        at_stations = self._at_stations(at_nodes)
        through_mean = self._covariance @ self._coupled_to_mean(at_stations)
        return self._reduced(self._matrix_product(at_stations), through_mean, at_nodes)

    def precondition(self, vector: Real) -> Real:
        parts = {
            term: np.vecdot(self._inverse_blocks[term], part[:, None])
            for term, part in self.split(vector).items()
        }
        return self._joined(parts)

    def mean_step(self, step: ByTerm) -> Real:
        """M^-1 (m - C step)."""
        coupled = self._coupled_to_mean(self._at_stations(step))
        return np.asarray(self._covariance @ (self._mean_vector - coupled))


def gauss_newton_step(
    unknowns: dict[str, Unknowns],
    departures: ByTerm,
    directions: Real,
    sums: Sums,
    mean: MeanEquations,
    matrix_product: Callable[[ByTerm], ByTerm],
) -> Step:
    """The step from the present `departures`, which are at the nodes.

    `sums` has for each term (stations, coefficients + 1, directions): C, and in the last row b.
    `matrix_product` multiplies values at the stations by A.
    """
    equations = _ReducedEquations(unknowns, directions, sums, mean, matrix_product)
    vector, decrease = _conjugate_gradients(
        equations.product,
        equations.precondition,
        equations.right_side(departures),
        mean.predicted_decrease,
    )
    step = equations.split(vector)
    return Step(equations.mean_step(step), step, decrease)
