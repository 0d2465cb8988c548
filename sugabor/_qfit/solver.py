"""Maximizes Whittle's likelihood for many groups at once.

With ratio = power / (signal + noise + leakage), the cost is

    sum(weight * (ratio - 1 - ln ratio)) + the prior's penalty

growing only as ln ratio beyond a cap. Fisher scoring solves (J'WJ + prior) step = J'W residual -
pull, where residual = ratio - 1, and J is the derivative of the model's log power. `levels` are
eliminated first. A step that raises the cost is shortened, and a group stops when its step's
`promise`, step' gradient / 2, is under the tolerance.
"""

from dataclasses import dataclass, replace

import numpy as np

from sugabor._kernel.arrays import Index, Mask, Real
from sugabor._qfit.cells import Observed
from sugabor._qfit.power import PINNED, Equations, PowerModel
from sugabor._qfit.tuning import LEAST_FRACTION, LONGEST_STEP

_LIMIT = 38.0  # on log power, so that float32 holds its exponential and their ratios
# Windows and knots over which a broad misfit is summed. Larger sees broader misfits, from fewer
# patches.
_PATCH = (3, 5)


@dataclass(frozen=True)
class Point:
    """Values of everything that is fitted, or a step in them."""

    theta: Real  # (groups, size)
    levels: Real  # (groups, windows)

    def take(self, rows: Index | Mask) -> "Point":
        return Point(self.theta[rows], self.levels[rows])

    def put(self, rows: Index | Mask, other: "Point") -> None:
        self.theta[rows], self.levels[rows] = other.theta, other.levels

    def plus(self, step: "Point", length: Real | float = 1.0) -> "Point":
        column = np.reshape(length, (-1, 1))
        return Point(self.theta + column * step.theta, self.levels + column * step.levels)


@dataclass(frozen=True)
class Prior:
    """The model's prior, plus a mean and a precision for each coefficient and level."""

    model: PowerModel
    mean: Real  # (groups, size)
    precision: Real
    level_precision: Real  # (groups, windows)

    def take(self, rows: Index | Mask) -> "Prior":
        return Prior(self.model, self.mean[rows], self.precision[rows], self.level_precision[rows])

    def with_precision(self, value: float, *spans: slice) -> "Prior":
        precision = self.precision.copy()
        for span in spans:
            precision[:, span] = value
        return replace(self, precision=precision)

    def pull(self, theta: Real) -> Real:
        """The gradient of the penalty on the coefficients."""
        return theta @ self.model.prior + self.precision * (theta - self.mean)

    def penalty(self, point: Point) -> Real:
        total = np.vecdot(point.theta @ self.model.prior, point.theta)
        free = np.where(self.precision < PINNED, self.precision, 0)
        total += np.vecdot(free, (point.theta - self.mean) ** 2)
        return np.asarray(0.5 * (total + np.vecdot(self.level_precision, point.levels**2)))

    def posterior(self, equations: Equations, point: Point) -> tuple[Real, Real]:
        """Precision and gradient of the log posterior, with the levels eliminated."""
        reduced, vector = equations.reduced(point.levels, self.level_precision)
        matrix = reduced + self.model.prior
        # A little damping outweighs float32's rounding in the sums.
        rounding = 1e-6 * np.einsum("gii->gi", equations.matrix)
        np.einsum("gii->gi", matrix)[...] += self.precision + rounding
        return matrix, vector - self.pull(point.theta)

    def completed(self, equations: Equations, point: Point, step: Real) -> Point:
        """A step in the coefficients, with the step in the levels that suits it."""
        return Point(step, equations.level_step(step, point.levels, self.level_precision))

    def newton(self, equations: Equations, point: Point) -> tuple[Point, Real]:
        """The Gauss-Newton step, and the gain in log posterior that it promises."""
        matrix, vector = self.posterior(equations, point)
        step = solve(matrix, vector)
        pull = equations.level_vector - self.level_precision * point.levels
        own = np.vecdot(pull, pull / (equations.level_matrix + self.level_precision))
        return self.completed(equations, point, step), 0.5 * (np.vecdot(step, vector) + own)


def solve(matrix: Real, vector: Real) -> Real:
    return np.linalg.solve(matrix, vector[..., None])[..., 0]


def bounded_exp(log_power: Real) -> Real:
    return np.exp(np.clip(log_power, -_LIMIT, _LIMIT, out=log_power), out=log_power)


class Whittle:
    """The model's cells at one point, and how far the data lie from them."""

    def __init__(self, model: PowerModel, data: Observed, point: Point) -> None:
        self._model, self._data, self._basis = model, data, model.time_basis(data.times)
        self.signal_fraction, self.noise = map(
            bounded_exp, model.log_power(point.theta, point.levels, self._basis)
        )
        inverse = 1 / (self.signal_fraction + self.noise + data.leakage)
        self.ratio = data.power * inverse
        for share in (self.signal_fraction, self.noise):  # from here on, shares of the total
            share *= inverse
            share += LEAST_FRACTION
        # Beyond this ratio a cell pulls no harder, so a burst of noise cannot take over the fit.
        self._cap = 1 + 5 * np.sqrt(model.cells.variance)
        self.residual = np.minimum(self.ratio, self._cap) - 1

    def deviance(self) -> Real:
        log = np.log(self.ratio)
        loss = self._cap * np.maximum(log - np.log(self._cap), 0)
        loss += self.residual
        loss -= log
        return np.asarray(np.vecdot(loss, self._data.weight).sum(axis=1, dtype=float))

    def equations(self) -> Equations:
        weight = self._data.weight
        return self._model.equations(
            self._basis, weight, self.residual, self.signal_fraction, self.noise
        )

    def dispersion(self, used: Mask) -> Real:
        """Variance of the residuals over that of chance, in the used cells that hold signal.

        It is the larger of the figures for single cells and for patches of them, because a broad
        misfit moves Q more than its share of the cells' variance would show.
        """
        data, cells = self._data, self._model.cells
        share = used * self.signal_fraction**2 * np.sqrt(cells.dof)
        squares = data.counts[..., None] * self.residual**2 / cells.variance
        single = (np.vecdot(share, squares).sum(1) + 1) / (share.sum(axis=(1, 2)) + 1)

        def patches(values: Real) -> Real:
            for axis, length in enumerate(_PATCH, 1):
                values = np.add.reduceat(values, np.arange(0, values.shape[axis], length), axis)
            return values.reshape(len(values), -1)

        weight = data.counts[..., None] * cells.dof * used * self.signal_fraction
        pull, information = patches(weight * self.residual), patches(weight * self.signal_fraction)
        seen = information + data.counts.max(axis=1, keepdims=True)
        broad = ((pull**2 / seen).sum(axis=1) + 1) / ((information / seen).sum(axis=1) + 1)
        return np.asarray(np.maximum(single, broad))


@dataclass(frozen=True)
class Optimum:
    point: Point
    equations: Equations  # at that point
    promise: Real  # the gain in log posterior that is still to be had


def refine(data: Observed, prior: Prior, start: Point, steps: int, tolerance: float) -> Optimum:
    """Fisher scoring that shortens any step which fails. Each group stops on its own."""
    groups = len(start.theta)
    active = np.arange(groups)
    best, step = start.take(active), Point(0 * start.theta, 0 * start.levels)
    cost, promise, length = np.full(groups, np.inf), np.full(groups, np.inf), np.ones(groups)
    kept = None
    for _ in range(steps):
        trial = best.take(active).plus(step.take(active), length[active])
        state = Whittle(prior.model, data, trial)
        found, equations = state.deviance() + prior.penalty(trial), state.equations()
        onward, gain = prior.newton(equations, trial)
        better = found <= cost[active]
        won, lost = active[better], active[~better]
        if kept is None:
            kept = equations
        else:
            kept.put(won, equations.take(better))
        best.put(won, trial.take(better))
        step.put(won, onward.take(better))
        cost[won], promise[won] = found[better], gain[better]
        longest = np.abs(np.hstack([step.theta[won], step.levels[won]])).max(axis=1)
        length[won] = LONGEST_STEP / np.maximum(longest, LONGEST_STEP)
        length[lost] *= 0.4
        promise[lost] *= 0.4
        going = promise[active] > tolerance
        if not going.any():
            break
        if not going.all():
            active, data, prior = active[going], data.take(going), prior.take(going)
    assert kept is not None
    last = ((length == 1) & (promise <= tolerance))[:, None]  # small enough to take unchecked
    step = Point(step.theta * last, step.levels * last)
    return Optimum(best.plus(step), kept.moved(step.theta, step.levels), promise)
