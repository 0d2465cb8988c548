"""One joint Gauss-Newton step for all stations and the survey's mean.

With A the stations' normal matrix, C their `coupling` to the mean and M the mean's matrix, solve

    (A + prior - C' M^-1 C) step = gradient - prior values - C' M^-1 pull

by conjugate gradients, preconditioned by each node's own block. A product with A is a pass over
each trace's small matrix. The mean's step is then M^-1 (pull - C step).
"""

from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from sugabor._kernel.arrays import Real
from sugabor._surface.accumulator.sums import Sums
from sugabor._surface.solvers.unknowns import Unknowns

Values = dict[str, Real]  # by term: (stations or nodes, columns)

# Of conjugate gradients in one step. More make a better step, at a pass over the traces each.
_ROUNDS = 12
# Of the step's gain so far: a round that adds less is the last. It trades the same.
_ENOUGH = 0.01
_NOTHING = 1e-12  # a squared, preconditioned gradient that calls for no step


class Mean(NamedTuple):
    """The equations of the survey's own coefficients."""

    matrix: Real
    gradient: Real
    gain: float  # in log posterior, of a step in these alone


def _solve(
    product: Callable[[Real], Real],
    precondition: Callable[[Real], Real],
    right_side: Real,
    mean_gain: float,
) -> tuple[Real, float]:
    """The step by conjugate gradients, and the gain in log posterior with `mean_gain` included.

    SciPy stops on the residual's norm. What matters here is the gain, right_side . step / 2, so
    the callback ends the iteration once that has ceased to grow.
    """
    step, gain = np.zeros_like(right_side), mean_gain
    if right_side @ precondition(right_side) <= _NOTHING:
        return step, gain

    def accept(trial: Real) -> None:
        nonlocal step, gain
        added = mean_gain + float(right_side @ trial) / 2 - gain
        if not 0 < added < np.inf:  # rounding has taken over
            raise StopIteration
        step, gain = trial.copy(), gain + added
        if added < _ENOUGH * gain:
            raise StopIteration

    shape = (len(right_side), len(right_side))
    matrix, inverse = (LinearOperator(shape, f, dtype=float) for f in (product, precondition))
    with suppress(StopIteration):
        cg(matrix, right_side, rtol=1e-12, maxiter=_ROUNDS, M=inverse, callback=accept)
    return step, gain


def gauss_newton(
    terms: dict[str, Unknowns],
    values: Values,
    directions: Real,
    sums: Sums,
    mean: Mean,
    product: Callable[[Values], Values],
) -> tuple[Real, Values, float]:
    """Steps in the mean and at the nodes, and the gain in log posterior that they promise.

    `sums` has, by term, each station's coupling to the mean's coefficients and then its gradient.
    `product` applies the traces' matrices to values at the stations.
    """
    covariance, pull = np.linalg.inv(mean.matrix), mean.gradient
    tables = {name: sums[name].dense() for name in terms}
    coupling = {name: table[:, :-1] for name, table in tables.items()}
    edges = np.cumsum([0, *(values[name].size for name in terms)]).tolist()

    def split(vector: Real) -> Values:
        return {
            name: vector[begin:end].reshape(values[name].shape)
            for name, (begin, end) in zip(terms, pairwise(edges), strict=True)
        }

    def join(parts: Values) -> Real:
        return np.concatenate([np.zeros(0), *(parts[name].ravel() for name in terms)])

    def onto_mean(at_stations: Values) -> Real:
        parts = (np.einsum("spc,sc->p", coupling[name], at_stations[name]) for name in terms)
        return sum(parts, 0 * pull)

    def at_nodes(at_stations: Values, of_mean: Real, nodes: Values, sign: int) -> Real:
        """What remains of a product or gradient when the mean has taken its part."""
        return join(
            {
                name: term.spread.T @ (at_stations[name] - of_mean @ coupling[name])
                + sign * nodes[name] @ term.prior
                for name, term in terms.items()
            }
        )

    def spread(nodes: Values) -> Values:
        return {name: term.spread @ nodes[name] for name, term in terms.items()}

    inverses = {}
    for name, term in terms.items():
        blocks = directions[:, term.columns].T @ coupling[name]
        lumped = np.asarray(term.spread.T @ blocks.reshape(len(blocks), -1))
        inverses[name] = np.linalg.inv(lumped.reshape(-1, *blocks.shape[1:]) + term.prior)

    def precondition(vector: Real) -> Real:
        parts = split(vector)
        return join({name: np.vecdot(inverses[name], parts[name][:, None]) for name in terms})

    def normal_product(vector: Real) -> Real:
        nodes = split(vector)
        stations = spread(nodes)
        return at_nodes(product(stations), covariance @ onto_mean(stations), nodes, 1)

    gradient = {name: table[:, -1] for name, table in tables.items()}
    right_side = at_nodes(gradient, covariance @ pull, values, -1)
    step, gain = _solve(normal_product, precondition, right_side, mean.gain)
    return covariance @ (pull - onto_mean(spread(split(step)))), split(step), gain
