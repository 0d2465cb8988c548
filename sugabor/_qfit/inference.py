"""Which terms the data ask for, and what they then say about Q.

1. Fit `theta` and `levels` with `layers` pinned, from the linear first guess.
2. Leave out bursts, measure the residuals' `dispersion`, and divide the weights by it.
3. Give `levels` a heavy-tailed prior, and pin each optional term whose Savage-Dickey ratio,
   exp((value' covariance^-1 value + ln det(covariance prior)) / 2), does not favor it.
4. Fit again. 1 / Q is `slope` @ `theta`, with variance `slope`' `matrix`^-1 `slope`.
"""

from dataclasses import dataclass, replace

import numpy as np

from sugabor._kernel.arrays import Mask, Real
from sugabor._qfit.cells import Observed
from sugabor._qfit.interference import without_bursts
from sugabor._qfit.linear import first_guess, linear_fit
from sugabor._qfit.power import PINNED, Q_UNIT, TREND_SIZE, PowerModel
from sugabor._qfit.slopes import spanned
from sugabor._qfit.solver import Optimum, Point, Prior, Whittle, refine
from sugabor._qfit.tuning import FEWEST_WINDOWS, WIDEST, Z

# The model's own relative error in Q, which no number of traces averages out. Less narrows large
# gathers' intervals until they miss the truth.
_SYSTEMATIC = 0.015
# A fit stops when a step promises less than this in log posterior: time against accuracy.
_ROUGH, _FINE = 1.0, 0.2
# The misfit of one trace, beyond which the model does not describe it. Higher resolves more field
# records, and more wrong ones.
_WORST = 1.7
# Independent values above the noise, for the model to be used at all. Fewer lets chance bumps in
# pure noise get a Q.
LEAST_SIGNAL = 8.0
# Scatter in the reflectivity's log power, at first and as usual. Wider keeps quiet zones from
# bending Q, but leaves less of the decay to measure it by.
_LEVEL_START, LEVEL_USUAL = 1.0, 0.35
# The log odds that an optional term must win by. Higher steadies the phase of simple data, and
# biases that of data which need the term.
_EVIDENCE = 1.0
# What the trend's power of t may be, as (probability, mean, deviation): none, as after a correction
# for spreading; spreading, between 1/t and 1/t^2 in amplitude; or any gain.
_TRENDS = ((0.35, 0.0, 0.0), (0.4, -2.6, 0.8), (0.25, 0.0, 2.5))


@dataclass(frozen=True)
class Fits:
    """One entry for each group."""

    leakage: Real  # the background that was taken as known
    point: Point
    prior: Prior  # with the terms that were left out pinned
    inverse_q: Real  # (groups, 3): estimate, lower and upper bound
    misfit: Real  # rms residual over what chance alone gives
    resolved: Mask  # whether `inverse_q` may be reported, if it is narrow enough
    layers: Real  # (groups, named layers, 3): as `inverse_q`, or NaN where a layer has no signal
    sound: Mask  # whether the fit converged on a model that describes the data
    found: Mask  # whether the model tells signal from noise at all


def _tempered(data: Observed, dispersion: Real) -> Observed:
    """Count the data for less where they scatter more than independent values would."""
    factor = 1 / np.maximum(dispersion, 1).astype(np.float32)
    return replace(data, weight=data.weight * factor[:, None, None])


def _start(model: PowerModel, data: Observed, known: Real | None, level: float) -> Prior:
    """`known` is 1 / Q, (groups, 1 or the named layers)."""
    shape = (len(data.power), model.size)
    prior = Prior(model, np.zeros(shape), np.zeros(shape), np.full(data.times.shape, level**-2))
    if known is not None:
        prior.mean[:, model.q if known.shape[1] == 1 else model.layers] = known / Q_UNIT
        prior.precision[:, model.loss] = PINNED
    return prior


def _optional(model: PowerModel) -> tuple[slice, ...]:
    """The layers, unless the user has named them."""
    return () if model.tq else (model.layers,)


def heavy_tailed(levels: Real, variance: Real, width: Real | float) -> Real:
    """The precision that a Student's t prior of variance about `width` gives these levels."""
    return np.asarray(4 / (3 * width + levels**2 + np.minimum(variance, width)))


def _learn_levels(optimum: Optimum, prior: Prior) -> Prior:
    """Give the levels a heavy-tailed prior of the data's own width.

    A quiet zone or a first break then costs little, and bends neither the trend nor Q.
    """
    equations, point = optimum.equations, optimum.point
    levels, width = point.levels, np.full((len(point.levels), 1), LEVEL_USUAL**2)
    for remaining in range(2, -1, -1):
        variance = 1 / (equations.level_matrix + prior.level_precision)
        known = equations.level_matrix * variance
        for _ in range(2):
            trust = known * np.minimum(width * heavy_tailed(levels, variance, width), 1)
            squares = np.vecdot(trust, levels**2) + LEVEL_USUAL**2
            width = (squares / np.maximum(trust.sum(axis=1) - 1, 1))[:, None]
        prior = replace(prior, level_precision=heavy_tailed(levels, variance, width))
        if remaining:
            levels = point.levels + prior.newton(equations, point)[0].levels
    return prior


def _likely_power(value: Real, variance: Real) -> Real:
    """The trend's power of t, averaged over `_TRENDS`, from its posterior under the wide prior."""
    information = np.maximum(1 / variance - TREND_SIZE[0] ** -2, 1e-6)
    measured, error = value / variance / information, 1 / information
    chance, mean, deviation = np.array(_TRENDS).T[..., None]
    total = error + deviation**2
    log_odds = np.log(chance) - 0.5 * (np.log(total) + (measured - mean) ** 2 / total)
    odds = np.exp(log_odds - log_odds.max(axis=0))
    means = mean + (measured - mean) * deviation**2 / total
    return np.asarray((odds * means).sum(axis=0) / odds.sum(axis=0))


def select_terms(optimum: Optimum, prior: Prior) -> tuple[Prior, Point]:
    """Drop each optional term unless the Savage-Dickey ratio favors it, then fix the trend.

    Freedom that the data do not ask for costs accuracy in Q, and with it in phase.
    """
    model, start = prior.model, optimum.point
    matrix, vector = prior.posterior(optimum.equations, start)
    covariance = np.linalg.inv(matrix)
    theta = start.theta + (covariance @ vector[..., None])[..., 0]
    mean, precision = prior.mean.copy(), prior.precision.copy()
    power, ramp = (slice(k, k + 1) for k in range(model.trend.start, model.trend.stop))
    for span in (*_optional(model), model.growth, model.color, ramp, power):
        own, value = covariance[:, span, span], theta[:, span]
        inverse = np.linalg.inv(own)
        occam = np.linalg.slogdet(own @ model.prior[span, span])[1]
        pin = 0.5 * (np.vecdot(value, (inverse @ value[..., None])[..., 0]) + occam) < _EVIDENCE
        if span is power:
            pin[:], mean[:, span] = True, _likely_power(value[:, 0], own[:, 0, 0])[:, None]
        transfer = covariance[:, :, span] @ inverse * pin[:, None, None]
        theta = theta - (transfer @ (value - mean[:, span])[..., None])[..., 0]
        covariance = covariance - transfer @ covariance[:, span]
        precision[pin, span] = PINNED
    prior = replace(prior, mean=mean, precision=precision)
    return prior, start.plus(prior.completed(optimum.equations, start, theta - start.theta))


def _intervals(prior: Prior, optimum: Optimum, slopes: Real) -> Real:
    """Estimates and bounds, (groups, sums, 3), of sums of coefficients, (groups, sums, size).

    The interval also covers the fit with a free trend, since a trend that the data cannot prove
    would still move Q.
    """
    estimate = np.vecdot(slopes, optimum.point.theta[:, None])
    bounds = [estimate]
    for own in (prior, prior.with_precision(0, prior.model.trend)):
        matrix, vector = own.posterior(optimum.equations, optimum.point)
        spread = np.linalg.solve(matrix, slopes.mT).mT
        center = estimate + np.vecdot(spread, vector[:, None])
        # A layer's bias follows the loss of the others too, since the windows straddle them.
        size = np.maximum(np.abs(center), np.abs(center[:, :1])) * np.append(
            1, np.full(slopes.shape[1] - 1, 2.5)
        )
        error = Z * np.sqrt(np.abs(np.vecdot(spread, slopes)) + (_SYSTEMATIC * size) ** 2)
        bounds += [center - error, center + error]
    return np.stack([estimate, np.min(bounds, axis=0), np.max(bounds, axis=0)], axis=2)


def narrow(inverse_q: Real) -> Mask:
    """Whether intervals, (..., 3), say enough."""
    return np.asarray(inverse_q[..., 1] * WIDEST > inverse_q[..., 2])


def _report(data: Observed, prior: Prior, optimum: Optimum, dispersion: Real) -> Fits:
    """1 / Q is the slope of t / Q over the windows that hold signal."""
    model, equations, point = prior.model, optimum.equations, optimum.point
    signal = (
        equations.level_matrix * np.maximum(dispersion, 1)[:, None] / np.maximum(data.counts, 1)
    )
    use, travel = np.minimum(signal, 1) + 1e-9, np.maximum(data.times, 0)
    lever = use * (travel - (np.vecdot(use, travel) / use.sum(axis=1))[:, None])
    lever /= np.maximum(np.vecdot(lever, travel), 1e-30)[:, None]
    named = len(model.tq) + 1 if model.tq else 0
    slopes, t_star = np.zeros((len(use), 1 + named, model.size)), model.t_star(data.times)
    slopes[:, 0, model.loss] = np.vecdot(t_star, lever[:, None])
    if named:
        slopes[:, 1:, model.q], slopes[:, 1:, model.layers] = Q_UNIT, Q_UNIT * np.eye(named)
    intervals = _intervals(prior, optimum, slopes)
    layers = intervals[:, 1:]
    if named:
        layers[~spanned(data.times, signal > 1, model.edges)] = np.nan

    found = (signal.sum(axis=1) > LEAST_SIGNAL) & np.isfinite(point.theta).all(axis=1)
    sound = found & (((signal > 1) & (data.times > 0)).sum(axis=1) >= FEWEST_WINDOWS)
    sound &= (optimum.promise < 1) & (dispersion < _WORST**2 * data.counts.max(axis=1))
    # High frequencies that come back with time are not attenuation at work.
    rates = np.diff((point.theta[:, None, model.loss] @ t_star)[:, 0]) / np.diff(data.times)
    returns = ((rates < -0.25 * intervals[:, :1, 0]) & (signal[:, 1:] > 1)).any(axis=1)
    resolved = sound & ~(returns & (not named))
    return Fits(
        data.leakage,
        point,
        prior,
        intervals[:, 0],
        np.sqrt(dispersion),
        resolved,
        layers,
        sound,
        found,
    )


def fit_likelihood(model: PowerModel, data: Observed, known: Real | None = None) -> Fits:
    """Fit every term, then fit again with those that the data ask for."""
    prior = _start(model, data, known, _LEVEL_START)
    # Until the scatter is known, an ensemble counts as a few traces at most.
    assumed = np.maximum(data.counts.max(axis=1) / 4, 1)
    cautious = _tempered(data, assumed)
    plain = prior.with_precision(PINNED, *_optional(model))
    optimum = refine(cautious, plain, first_guess(cautious, plain), 20, _ROUGH)
    state = Whittle(model, data, optimum.point)
    data, cleaned = without_bursts(data, model.cells, state.ratio)
    dispersion = state.dispersion(data.weight > 0)
    data = _tempered(data, dispersion)
    # Fit again wherever the weights have changed.
    misjudged = np.abs(np.log(np.maximum(dispersion, 1) / assumed)) > 0.2
    again = np.flatnonzero(cleaned | misjudged)
    if len(again):
        better = refine(data.take(again), plain.take(again), optimum.point.take(again), 10, _ROUGH)
        optimum.point.put(again, better.point)
        optimum.equations.put(again, better.equations)
    prior, start = select_terms(optimum, _learn_levels(optimum, prior))
    return _report(data, prior, refine(data, prior, start, 15, _FINE), dispersion)


def fit_least_squares(model: PowerModel, data: Observed, known: Real | None = None) -> Fits:
    """The published model, source and constant Q alone, on the cells above the noise."""
    prior = _start(model, data, known, LEVEL_USUAL).with_precision(
        PINNED, model.trend, *_optional(model)
    )
    optimum, used = linear_fit(data, prior, 3)
    dispersion = Whittle(model, used, optimum.point).dispersion(used.weight > 0)
    optimum, used = linear_fit(_tempered(data, dispersion), prior, 4)
    return _report(used, prior, optimum, dispersion)
