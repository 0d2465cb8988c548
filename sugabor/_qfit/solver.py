"""The likelihood of the cells' power, and the solver that maximizes it for many groups at once.

If the reflectivity and the noise are random, each complex Gabor value is Gaussian, and its power
scatters exponentially about the model's. With ratio = power / (signal + noise + leakage), the
negative logarithm of that likelihood, which is Whittle's, is the first term of

    cost = sum(weight * (ratio - 1 - ln ratio)) + the prior's penalty

Unlike least squares on log power, this needs no choice of the cells that hold signal: a cell of
noise informs the noise's terms, and leaves the signal's alone. Above a cap, the cost grows only as
ln ratio, so that a burst cannot take over the fit.

The solver is Fisher scoring, which is Gauss-Newton with residual = ratio - 1. Each step solves

    (J'WJ + the prior's precision) step = J'W residual - the gradient of the prior's penalty

where J holds the derivatives of the model's log power and W the weights (`power.Equations`). A step
that raises the cost is shortened and tried again. A group stops when the predicted decrease of its
cost, step' (right-hand side) / 2, is under a tolerance.
"""

from dataclasses import dataclass, replace

import numpy as np

from sugabor._kernel.arrays import Index, Mask, Real
from sugabor._qfit.cells import Observed, patch_sums
from sugabor._qfit.power import PINNED, Equations, PowerModel
from sugabor._qfit.tuning import LEAST_FRACTION, LONGEST_STEP

_LARGEST_LOG = 38.0  # limits log power, so that float32 holds any power and any ratio of two
_CAP = 5  # standard deviations above the model, beyond which a cell pulls no harder on the fit
# The diagonal of J'WJ is raised by this fraction, which outweighs float32's rounding in its sums.
_DAMPING = 1e-6
_SHORTENING = 0.4  # the factor on the length of a step that raised the cost
# The windows and knots of a patch, over which residuals are summed to show a broad misfit. Larger
# patches show broader misfits, but there are fewer of them to judge by.
_PATCH = (3, 5)


@dataclass(frozen=True)
class Point:
    """The values of all unknowns for several groups, or a step in those values."""

    theta: Real  # (groups, size): the coefficients of `PowerModel`
    levels: Real  # (groups, windows), in log power

    def take(self, rows: Index | Mask) -> "Point":
        """The values of some of the groups."""
        return Point(self.theta[rows], self.levels[rows])

    def put(self, rows: Index | Mask, other: "Point") -> None:
        """Overwrite the values of some of the groups."""
        self.theta[rows] = other.theta
        self.levels[rows] = other.levels

    def plus(self, step: "Point", length: Real | float = 1.0) -> "Point":
        """The point `length` times `step` away. Each group may have a different length."""
        column = np.reshape(length, (-1, 1))
        return Point(self.theta + column * step.theta, self.levels + column * step.levels)


@dataclass(frozen=True)
class Prior:
    """A Gaussian prior on the unknowns of several groups. Twice its penalty is

        theta' model.prior theta + sum(precision (theta - mean)**2) + sum(level_precision levels**2)

    The middle term is each group's addition to the model's prior. A precision of `PINNED` holds a
    coefficient at its mean, which is how a known Q is imposed and an optional term is dropped.
    """

    model: PowerModel
    mean: Real  # (groups, size)
    precision: Real  # (groups, size)
    level_precision: Real  # (groups, windows)

    def take(self, rows: Index | Mask) -> "Prior":
        """The prior of some of the groups."""
        return Prior(self.model, self.mean[rows], self.precision[rows], self.level_precision[rows])

    def with_precision(self, value: float, *terms: slice) -> "Prior":
        """A copy in which these slices of theta have this precision: `PINNED`, or 0 to be free."""
        precision = self.precision.copy()
        for term in terms:
            precision[:, term] = value
        return replace(self, precision=precision)

    def penalty(self, point: Point) -> Real:
        """The prior's part of the cost, (groups,). Pinned coefficients add nothing."""
        total = np.vecdot(point.theta @ self.model.prior, point.theta)
        unpinned = np.where(self.precision < PINNED, self.precision, 0)
        total += np.vecdot(unpinned, (point.theta - self.mean) ** 2)
        return np.asarray(0.5 * (total + np.vecdot(self.level_precision, point.levels**2)))

    def posterior(self, equations: Equations, point: Point) -> tuple[Real, Real]:
        """The equations for a step in theta, with this prior added and the levels eliminated.

        The matrix, (groups, size, size), is the posterior's precision, so its inverse is theta's
        covariance. The vector, (groups, size), is the gradient of the log posterior at `point`.
        """
        reduced, vector = equations.reduced(point.levels, self.level_precision)
        matrix = reduced + self.model.prior
        damping = _DAMPING * diagonals(equations.matrix)
        diagonals(matrix)[...] += self.precision + damping
        of_penalty = point.theta @ self.model.prior + self.precision * (point.theta - self.mean)
        return matrix, vector - of_penalty

    def completed(self, equations: Equations, point: Point, step: Real) -> Point:
        """A `step` in theta, together with the step in the levels that goes with it."""
        return Point(step, equations.level_step(step, point.levels, self.level_precision))

    def newton(self, equations: Equations, point: Point) -> tuple[Point, Real]:
        """The Gauss-Newton step from `point`, and the predicted decrease of each group's cost."""
        matrix, vector = self.posterior(equations, point)
        step = solve(matrix, vector)
        level_gradient = equations.level_vector - self.level_precision * point.levels
        level_curvature = equations.level_matrix + self.level_precision
        by_levels = np.vecdot(level_gradient, level_gradient / level_curvature)
        decrease = 0.5 * (np.vecdot(step, vector) + by_levels)
        return self.completed(equations, point, step), decrease


def diagonals(matrices: Real) -> Real:
    """A view, which may be written to, of the diagonals of (groups, n, n)."""
    return np.asarray(np.einsum("gii->gi", matrices))


def solve(matrix: Real, vector: Real) -> Real:
    """Solve (groups, n, n) for the right-hand sides (groups, n)."""
    return np.linalg.solve(matrix, vector[..., None])[..., 0]


def bounded_exp(log_power: Real) -> Real:
    """Power from its logarithm, within float32's range. It overwrites its argument."""
    np.clip(log_power, -_LARGEST_LOG, _LARGEST_LOG, out=log_power)
    return np.exp(log_power, out=log_power)


class Whittle:
    """The model at one `Point`, compared with the data.

    Attributes, each (groups, windows, knots):
        signal_fraction, noise_fraction: of the model's power in the cell. The rest is leakage.
        ratio: the observed power over the model's.
        residual: that ratio, capped, less 1.
    """

    def __init__(self, model: PowerModel, data: Observed, point: Point) -> None:
        self._model = model
        self._data = data
        self._basis = model.time_basis(data.times)
        log_signal, log_noise = model.log_power(point.theta, point.levels, self._basis)
        signal = bounded_exp(log_signal)
        noise = bounded_exp(log_noise)
        inverse_total = 1 / (signal + noise + data.leakage)
        self.ratio = data.power * inverse_total
        for part in (signal, noise):  # in place, since these are the largest arrays of the fit
            part *= inverse_total
            part += LEAST_FRACTION
        self.signal_fraction = signal
        self.noise_fraction = noise
        self._cap = 1 + _CAP * np.sqrt(model.cells.variance)
        self.residual = np.minimum(self.ratio, self._cap) - 1

    def cost(self) -> Real:
        """The data's part of the cost, (groups,)."""
        log_ratio = np.log(self.ratio)
        cost = self._cap * np.maximum(log_ratio - np.log(self._cap), 0)  # zero under the cap
        cost += self.residual
        cost -= log_ratio
        return np.asarray(np.vecdot(cost, self._data.weight).sum(axis=1, dtype=float))

    def equations(self) -> Equations:
        """The normal equations for a step from this point."""
        return self._model.equations(
            self._basis, self._data.weight, self.residual, self.signal_fraction, self.noise_fraction
        )

    def overdispersion(self, used: Mask) -> Real:
        """The residuals' variance over their sampling variance, in the `used` cells with signal.

        The result, (groups,), is about 1 if the model is right and the traces are independent. It
        nears the number of traces if all see the same reflectors. It is the larger of the figures
        for single cells and for patches of them, because a broad misfit moves Q more than the
        variance of single cells would show. Each figure is drawn towards 1 if it has little data.
        """
        cells = self._model.cells
        counts = self._data.counts
        weight = used * self.signal_fraction**2 * np.sqrt(cells.dof)
        squares = counts[..., None] * self.residual**2 / cells.variance
        of_cells = (np.vecdot(weight, squares).sum(axis=1) + 1) / (weight.sum(axis=(1, 2)) + 1)

        # A patch's weighted sum of residuals has a sampling variance of `information`.
        weight = counts[..., None] * cells.dof * used * self.signal_fraction
        sums = patch_sums(weight * self.residual, _PATCH)
        information = patch_sums(weight * self.signal_fraction, _PATCH)
        scale = information + counts.max(axis=1, keepdims=True)  # a nearly empty patch counts less
        of_patches = ((sums**2 / scale).sum(axis=1) + 1) / ((information / scale).sum(axis=1) + 1)
        return np.asarray(np.maximum(of_cells, of_patches))


@dataclass(frozen=True)
class Optimum:
    """Where the solver stopped."""

    point: Point
    equations: Equations  # at that point
    predicted_decrease: Real  # (groups,): of the cost, by the last step that was worked out


def refine(data: Observed, prior: Prior, start: Point, steps: int, tolerance: float) -> Optimum:
    """Lower the cost from `start`, in at most so many `steps` of Fisher scoring.

    Each group stops when its predicted decrease is under `tolerance`, and costs no more work.
    """
    groups = len(start.theta)
    active = np.arange(groups)  # the groups that `data` and `prior` still hold
    # For each group: its best point so far, the cost and equations there, and the step from there.
    best = start.take(active)
    best_cost = np.full(groups, np.inf)
    best_equations = None
    step = Point(0 * start.theta, 0 * start.levels)  # the first trial is the start itself
    length = np.ones(groups)  # the fraction of that step to try
    decrease = np.full(groups, np.inf)
    for _ in range(steps):
        trial = best.take(active).plus(step.take(active), length[active])
        state = Whittle(prior.model, data, trial)
        cost = state.cost() + prior.penalty(trial)
        equations = state.equations()
        next_step, next_decrease = prior.newton(equations, trial)

        improved = cost <= best_cost[active]
        accepted = active[improved]
        if best_equations is None:
            best_equations = equations
        else:
            best_equations.put(accepted, equations.take(improved))
        best.put(accepted, trial.take(improved))
        best_cost[accepted] = cost[improved]
        step.put(accepted, next_step.take(improved))
        decrease[accepted] = next_decrease[improved]
        largest = np.abs(np.hstack([step.theta[accepted], step.levels[accepted]])).max(axis=1)
        length[accepted] = LONGEST_STEP / np.maximum(largest, LONGEST_STEP)

        rejected = active[~improved]
        length[rejected] *= _SHORTENING
        decrease[rejected] *= _SHORTENING

        unfinished = decrease[active] > tolerance
        if not unfinished.any():
            break
        if not unfinished.all():
            active = active[unfinished]
            data = data.take(unfinished)
            prior = prior.take(unfinished)
    assert best_equations is not None
    # The last step of a group that converged is small enough to take without checking its cost.
    converged = ((length == 1) & (decrease <= tolerance))[:, None]
    step = Point(step.theta * converged, step.levels * converged)
    return Optimum(best.plus(step), best_equations.moved(step.theta, step.levels), decrease)
