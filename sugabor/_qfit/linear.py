"""Least squares on log power: the published fit (fit=lsq), and the likelihood's starting point.

If the background of noise and leakage is held fixed, ln(power - background) is linear in the
signal's coefficients. So one weighted Newton step minimizes

    sum(weight * (ln power + ln(1 - background / expected) - ln signal)**2) + the prior's penalty

where `expected` is the cell's power by the last fit, and `weight` is zero wherever the signal does
not stand well above the background. See Grossman, Margrave, Lamoureux and Aggarwala, "A robust
algorithm for constant-Q wavelet estimation using Gabor analysis".
"""

from dataclasses import replace

import numpy as np

from sugabor._kernel.arrays import Real
from sugabor._qfit.cells import Observed, unbiased_log
from sugabor._qfit.power import Equations, PowerModel
from sugabor._qfit.solver import Optimum, Point, Prior, bounded_exp, solve

# The published fit uses the cells whose signal has this many times the background's power. A lower
# limit gives it more cells, but their noise raises Q.
_ABOVE_NOISE = 5.0
_MOST_SUBTRACTED = 0.5  # the largest fraction of a cell's power that is taken off as background
_UNDER_NOISE = 1  # in log power: a cell whose signal lies this far under the noise measures noise
_NOISE_DAMPING = 0.1  # a precision that damps each step of the noise's coefficients

# The first guess measures the noise's growth in the used windows beyond the first of these
# fractions of them, and its spectrum in those beyond the second.
_GROWTH_FROM = 0.3
_SPECTRUM_FROM = 0.7
_GROWTH_BAND = 0.5  # the fraction of Nyquist above which the growth is measured
_GROWTH_DAMPING = 0.02  # draws the growth to zero if its windows cover little of ln t
# The first guess keeps the noise's log power at most this far above its mean. A wider limit follows
# colored noise, but takes late signal for noise.
_NOISE_RANGE = 2.0


def first_guess(data: Observed, prior: Prior) -> Point:
    """Where the likelihood's solver starts: a guess at the noise, and one fit of the signal."""
    model = prior.model
    basis = model.time_basis(data.times)
    log_power = unbiased_log(data.power, _sampling_variance(data, model))
    point = _noise_guess(data, prior, basis, log_power)
    log_signal, log_noise = model.log_power(point.theta, point.levels, basis)
    # A cell counts once its power is twice the background, and in full when it is far above it.
    background = bounded_exp(log_noise) + data.leakage
    clear = np.maximum(1 - 2 * background / np.exp(log_power), 0)
    signal_fraction = 0.5 + clear / 2  # 1 - background / power, in the cells that count
    residual = log_power - log_signal + np.log(signal_fraction)
    return _signal_step(prior, basis, point, data.weight * clear**2, residual)[0]


def linear_fit(data: Observed, prior: Prior, rounds: int) -> tuple[Optimum, Observed]:
    """Fit the signal and the noise by turns. Also returns the data with the weights last used.

    The first round picks the cells above the noise by their observed power. Later rounds pick them
    by the model's, because picking by the data keeps only the cells that scatter upwards.
    """
    model = prior.model
    basis = model.time_basis(data.times)
    variance = _sampling_variance(data, model)
    log_power = unbiased_log(data.power, variance)
    log_excess = 1 + variance / 2  # the variance of the logarithm, over `variance`
    point = _noise_guess(data, prior, basis, log_power)
    log_signal, log_noise = model.log_power(point.theta, point.levels, basis)
    expected = data.power
    for _ in range(rounds):
        background = bounded_exp(log_noise.copy()) + data.leakage
        above_noise = expected > (1 + _ABOVE_NOISE) * background
        weight = data.weight / log_excess * above_noise
        subtracted = np.minimum(background / expected, _MOST_SUBTRACTED)
        residual = log_power - log_signal + np.log1p(-subtracted)
        point, equations = _signal_step(prior, basis, point, weight, residual)
        log_signal = model.log_power(point.theta, point.levels, basis)[0]
        expected = bounded_exp(log_signal.copy()) + background

        weight_as_noise = data.weight * (log_signal < log_noise - _UNDER_NOISE)
        step = _noise_step(model, point, weight_as_noise, log_power - log_noise)
        point.theta[:, model.noise_spectrum] += step
        log_noise = model.log_power(point.theta, point.levels, basis)[1]
    return Optimum(point, equations, np.zeros(len(log_power))), replace(data, weight=weight)


def _sampling_variance(data: Observed, model: PowerModel) -> Real:
    """Of each cell's power, over its squared mean: (groups, windows, knots)."""
    return np.asarray(model.cells.variance / np.maximum(data.counts, 1)[..., None])


def _signal_step(
    prior: Prior, basis: Real, point: Point, weight: Real, residual: Real
) -> tuple[Point, Equations]:
    """Fit the signal's terms to a `residual` in log power. Gives the new point and equations."""
    model = prior.model
    all_signal = np.ones_like(weight)
    equations = model.equations(basis, weight, residual, all_signal, np.zeros_like(weight))
    step, _ = prior.newton(equations, point)
    step.theta[:, model.noise_spectrum] = 0
    step.theta[:, model.growth] = 0
    return point.plus(step), equations.moved(step.theta, step.levels)


def _noise_step(model: PowerModel, point: Point, weight: Real, residual: Real) -> Real:
    """The step in the coefficients of the noise's spectrum that fits a `residual` in log power."""
    functions = model.noise_basis
    precision = model.prior[model.noise_spectrum, model.noise_spectrum]
    weighted = functions * weight.sum(axis=1)[:, None]
    matrix = weighted @ functions.T + precision + _NOISE_DAMPING * np.eye(len(functions))
    vector = np.vecdot((weight * residual).sum(axis=1)[:, None], functions)
    return solve(matrix, vector - point.theta[:, model.noise_spectrum] @ precision)


def _noise_guess(data: Observed, prior: Prior, basis: Real, log_power: Real) -> Point:
    """Take the end of the trace for noise, which grows with time as the high frequencies do.

    The guess errs high on purpose. Noise that starts too low has no effect on the likelihood, so
    the solver never raises it, and the signal takes its place for good.
    """
    model = prior.model
    cells = model.cells
    point = Point(prior.mean.copy(), np.zeros(data.times.shape))
    used = (data.counts > 0).astype(np.float32)
    progress = data.progress()

    # The growth is a power of t: the slope of the high band's log power against ln t.
    later = used * (progress > _GROWTH_FROM)
    high_band = cells.dof * (cells.knots > _GROWTH_BAND * cells.knots[-1])
    high_power = np.vecdot(log_power, high_band / high_band.sum())
    log_time = model.of_time(model.growth, basis)[:, 0]
    mean_log_time = np.vecdot(later, log_time) / later.sum(axis=1)
    centered = later * (log_time - mean_log_time[:, None])
    slope = np.vecdot(centered, high_power) / (np.vecdot(centered, log_time) + _GROWTH_DAMPING)
    exponent = np.maximum(slope, 0)
    point.theta[:, model.growth.start] = exponent

    # The spectrum is the mean of the last windows, with that growth taken out.
    last = used * (progress > _SPECTRUM_FROM)
    steady = log_power - (exponent[:, None] * log_time)[..., None]
    spectrum = ((last / last.sum(axis=1, keepdims=True))[:, None] @ steady)[:, 0]
    mean = np.vecdot(spectrum, cells.dof / cells.dof.sum())
    spectrum = np.minimum(spectrum, mean[:, None] + _NOISE_RANGE)
    weighted = model.noise_basis * cells.dof
    precision = model.prior[model.noise_spectrum, model.noise_spectrum]
    matrix = weighted @ model.noise_basis.T + precision
    point.theta[:, model.noise_spectrum] = spectrum @ np.linalg.solve(matrix, weighted).T
    return point
