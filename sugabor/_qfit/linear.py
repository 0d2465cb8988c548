"""Least squares on log power: the published fit, and the likelihood's starting point.

With the noise held, ln(power - noise) is linear in the signal's coefficients, so one weighted
Newton step minimizes

    sum(weight * (log + ln(1 - background / expected) - signal)**2) + the prior's penalty

`weight` is zero where the signal does not stand above the noise. See Grossman, Margrave, Lamoureux
and Aggarwala, "A robust algorithm for constant-Q wavelet estimation using Gabor analysis".
"""

from dataclasses import replace

import numpy as np

from sugabor._kernel.arrays import Real
from sugabor._qfit.cells import Observed, unbiased_log
from sugabor._qfit.power import Equations
from sugabor._qfit.solver import Optimum, Point, Prior, bounded_exp, solve

# The published fit uses cells with this ratio of signal to noise power. Lower has more cells, but
# their noise raises Q.
_ABOVE_NOISE = 5.0
# The first guess keeps the noise's log power within this of its mean. Wider follows colored noise,
# but takes late signal for noise.
_NOISE_RANGE = 2.0


def _log_power(data: Observed, prior: Prior) -> tuple[Real, Real]:
    """Unbiased log power, and its variance over that of the power's relative error."""
    variance = prior.model.cells.variance / np.maximum(data.counts, 1)[..., None]
    return unbiased_log(data.power, variance), 1 + variance / 2


def _signal_step(
    prior: Prior, basis: Real, point: Point, weight: Real, residual: Real
) -> tuple[Point, Equations]:
    """Fit the signal's terms to a residual, leaving the noise's alone."""
    model, ones = prior.model, np.ones_like(weight)
    equations = model.equations(basis, weight, residual, ones, 0 * ones)
    step, _ = prior.newton(equations, point)
    step.theta[:, model.noise_spectrum] = step.theta[:, model.growth] = 0
    return point.plus(step), equations.moved(step.theta, step.levels)


def _noise_guess(data: Observed, prior: Prior, basis: Real, log: Real) -> Point:
    """Take the end of the trace for noise, growing with time as the high frequencies do.

    The guess errs high on purpose. Noise that starts too low has no pull on the likelihood, and
    the signal then takes its place for good.
    """
    model, cells = prior.model, prior.model.cells
    point = Point(prior.mean.copy(), np.zeros(data.times.shape))
    used = (data.counts > 0).astype(np.float32)
    rank = data.progress()
    later, last = used * (rank > 0.3), used * (rank > 0.7)
    high = cells.dof * (cells.knots > 0.5 * cells.knots[-1])
    shape = model.of_time(model.growth, basis)[:, 0]
    lever = later * (shape - (np.vecdot(later, shape) / later.sum(axis=1))[:, None])
    power = np.vecdot(lever, np.vecdot(log, high / high.sum())) / (np.vecdot(lever, shape) + 0.02)
    point.theta[:, model.growth.start] = power = np.maximum(power, 0)

    steady = log - (power[:, None] * shape)[..., None]
    floor = ((last / last.sum(axis=1, keepdims=True))[:, None] @ steady)[:, 0]
    floor = np.minimum(floor, np.vecdot(floor, cells.dof / cells.dof.sum())[:, None] + _NOISE_RANGE)
    weighted = model.noise_basis * cells.dof
    normal = (
        weighted @ model.noise_basis.T + model.prior[model.noise_spectrum, model.noise_spectrum]
    )
    point.theta[:, model.noise_spectrum] = floor @ np.linalg.solve(normal, weighted).T
    return point


def first_guess(data: Observed, prior: Prior) -> Point:
    basis, log = prior.model.time_basis(data.times), _log_power(data, prior)[0]
    point = _noise_guess(data, prior, basis, log)
    signal, noise = prior.model.log_power(point.theta, point.levels, basis)
    share = np.maximum(1 - 2 * (bounded_exp(noise) + data.leakage) / np.exp(log), 0)
    residual = log - signal + np.log(0.5 + share / 2)
    return _signal_step(prior, basis, point, data.weight * share**2, residual)[0]


def linear_fit(data: Observed, prior: Prior, rounds: int) -> tuple[Optimum, Observed]:
    """Fit the cells that stand above the noise. Also returns the data with the weights used.

    After the first round the model picks those cells, because picking by the data keeps only their
    upward scatter. The noise is the level of the cells that the signal does not reach.
    """
    model, basis = prior.model, prior.model.time_basis(data.times)
    log, excess = _log_power(data, prior)
    point = _noise_guess(data, prior, basis, log)
    signal, noise = model.log_power(point.theta, point.levels, basis)
    expected = data.power
    for _ in range(rounds):
        background = bounded_exp(noise.copy()) + data.leakage
        weight = data.weight / excess * (expected > (1 + _ABOVE_NOISE) * background)
        residual = log - signal + np.log1p(-np.minimum(background / expected, 0.5))
        point, equations = _signal_step(prior, basis, point, weight, residual)
        signal = model.log_power(point.theta, point.levels, basis)[0]
        expected = bounded_exp(signal.copy()) + background

        quiet = data.weight * (signal < noise - 1)
        weighted = model.noise_basis * quiet.sum(axis=1)[:, None]
        normal = (
            weighted @ model.noise_basis.T
            + model.prior[model.noise_spectrum, model.noise_spectrum]
            + 0.1 * np.eye(len(model.noise_basis))
        )
        pull = np.vecdot((quiet * (log - noise)).sum(axis=1)[:, None], model.noise_basis)
        pull = (
            pull
            - point.theta[:, model.noise_spectrum]
            @ model.prior[model.noise_spectrum, model.noise_spectrum]
        )
        point.theta[:, model.noise_spectrum] += solve(normal, pull)
        noise = model.log_power(point.theta, point.levels, basis)[1]
    return Optimum(point, equations, np.zeros(len(log))), replace(data, weight=weight)
