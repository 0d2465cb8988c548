"""The course of a fit: which terms the data call for, and how much the data count.

`fit_likelihood` takes four steps.

1. Fit every term but the optional layers, from the linear first guess.
2. Leave out bursts of ground roll. Measure the overdispersion, which is how many times more the
   residuals scatter than independent values would, and divide the weights by it. Without that, the
   traces of a gather, which see the same reflectors, would pass for independent evidence.
3. Give the levels a heavy-tailed prior. Then drop each optional term that the data do not favor,
   since idle freedom costs accuracy in Q, and with it in phase.
4. Fit again, to a finer tolerance.

A term is judged by the log odds for keeping it, which are the Savage-Dickey density ratio:

    log odds = (value' covariance^-1 value + ln det(covariance precision)) / 2

`value` and `covariance` are the term's by the fit, and `precision` is its prior's. The first part
says how far the term stands from zero, and the second is the price of its freedom.
"""

from dataclasses import dataclass, replace

import numpy as np

from sugabor._kernel.arrays import Mask, Real
from sugabor._qfit.cells import Observed
from sugabor._qfit.interference import without_bursts
from sugabor._qfit.interval import inverse_q_intervals
from sugabor._qfit.linear import first_guess, linear_fit
from sugabor._qfit.power import PINNED, Q_UNIT, TREND_SIZE, PowerModel
from sugabor._qfit.solver import Optimum, Point, Prior, Whittle, refine

# The solver stops when it predicts a decrease of the cost under these, in the first fits and in the
# last. They trade time against accuracy.
_ROUGH = 1.0
_FINE = 0.2
# The most steps of the solver: in the first fit, after the weights change, and in the last fit.
_FIRST_STEPS = 20
_REWEIGHTED_STEPS = 10
_LAST_STEPS = 15
# The rounds of the linear fit, before and after its overdispersion is known.
_FIRST_ROUNDS = 3
_LAST_ROUNDS = 4
_ASSUMED_TRACES = 4  # until its scatter is measured, an ensemble counts as this many at most
_MISJUDGED = 0.2  # a change in the logarithm of the weights that calls for another fit
# The independent values of signal that a trace needs for the model to be used at all. With fewer,
# random bumps in pure noise get a Q.
LEAST_SIGNAL = 8.0

# The standard deviation of the levels in log power: in the first fit, and of a typical earth. A
# wider prior keeps quiet zones from bending Q, but leaves less of the decay to measure Q by.
_FIRST_LEVEL_SIZE = 1.0
_TYPICAL_LEVEL_SIZE = 0.35
_STUDENT_DOF = 3  # the degrees of freedom of the heavy-tailed prior
# That prior is learned in this many rounds, each with this many updates of its width.
_LEVEL_ROUNDS = 3
_WIDTH_UPDATES = 2

# The log odds that an optional term must reach. Higher steadies the phase of simple data, and
# biases the phase of data that need the term.
_LEAST_LOG_ODDS = 1.0
# What the trend's power of t may be, in power and not amplitude: (probability, mean, deviation).
_TRENDS = (
    (0.35, 0.0, 0.0),  # none, as after a correction for spreading
    (0.4, -2.6, 0.8),  # spreading, between 1 / t and 1 / t**2 in amplitude
    (0.25, 0.0, 2.5),  # any gain
)
_LEAST_INFORMATION = 1e-6  # 1 / variance of a power of t that the data say nothing about


@dataclass(frozen=True)
class Fits:
    """The finished fits of several groups. Q's interval is worked out only on request."""

    data: Observed  # as last fitted, with its final weights and with any bursts in the leakage
    prior: Prior  # with the terms that were dropped pinned
    optimum: Optimum
    overdispersion: Real  # (groups,)

    @property
    def point(self) -> Point:
        return self.optimum.point

    @property
    def misfit(self) -> Real:
        """(groups,): the rms residual, over what sampling alone would give."""
        return np.sqrt(self.overdispersion)

    @property
    def signal_values(self) -> Real:
        """(groups, windows): the independent values of signal that one trace has in each window.

        It is the sum over the knots of dof * signal_fraction**2, which the levels' equations hold.
        """
        untempered = self.optimum.equations.level_matrix * _tempering(self.overdispersion)[:, None]
        return np.asarray(untempered / np.maximum(self.data.counts, 1))

    @property
    def found(self) -> Mask:
        """(groups,): whether the fit found any signal to speak of."""
        enough = self.signal_values.sum(axis=1) > LEAST_SIGNAL
        return np.asarray(enough & np.isfinite(self.point.theta).all(axis=1))

    def intervals(self) -> Real:
        """1 / Q and its bounds, (groups, 1 + layers of tq=, 3): the average, then each layer's."""
        return inverse_q_intervals(self.prior, self.optimum, self.data.times, self.signal_values)

    @property
    def inverse_q(self) -> Real:
        """(groups, 3): the average 1 / Q, and the lower and upper bound of its 95% interval."""
        return self.intervals()[:, 0]


def fit_likelihood(model: PowerModel, data: Observed, known: Real | None = None) -> Fits:
    """Fit signal and noise together, in the four steps above.

    `known` is 1 / Q if it is not to be fitted: (groups, 1), or (groups, layers of tq=).
    """
    prior = _first_prior(model, data, known, _FIRST_LEVEL_SIZE)
    without_layers = prior.with_precision(PINNED, *_optional_layers(model))
    assumed = np.maximum(data.counts.max(axis=1) / _ASSUMED_TRACES, 1)  # overdispersion
    cautious = _tempered(data, assumed)
    start = first_guess(cautious, without_layers)
    optimum = refine(cautious, without_layers, start, _FIRST_STEPS, _ROUGH)

    state = Whittle(model, data, optimum.point)
    data, had_bursts = without_bursts(data, model.cells, state.ratio)
    overdispersion = state.overdispersion(data.weight > 0)
    data = _tempered(data, overdispersion)
    misjudged = np.abs(np.log(_tempering(overdispersion) / assumed)) > _MISJUDGED
    rows = np.flatnonzero(had_bursts | misjudged)  # the groups whose weights have changed
    if len(rows):
        start = optimum.point.take(rows)
        again = refine(data.take(rows), without_layers.take(rows), start, _REWEIGHTED_STEPS, _ROUGH)
        optimum.point.put(rows, again.point)
        optimum.equations.put(rows, again.equations)

    prior = _with_heavy_tailed_levels(optimum, prior)
    prior, start = select_terms(optimum, prior)

    optimum = refine(data, prior, start, _LAST_STEPS, _FINE)
    return Fits(data, prior, optimum, overdispersion)


def fit_least_squares(model: PowerModel, data: Observed, known: Real | None = None) -> Fits:
    """For fit=lsq: the published model, a source and Q with no trend, fitted above the noise."""
    prior = _first_prior(model, data, known, _TYPICAL_LEVEL_SIZE)
    prior = prior.with_precision(PINNED, model.trend, *_optional_layers(model))
    optimum, used = linear_fit(data, prior, _FIRST_ROUNDS)
    overdispersion = Whittle(model, used, optimum.point).overdispersion(used.weight > 0)
    optimum, used = linear_fit(_tempered(data, overdispersion), prior, _LAST_ROUNDS)
    return Fits(used, prior, optimum, overdispersion)


def _tempering(overdispersion: Real) -> Real:
    """What the weights are divided by. Data never count for more than independent values."""
    return np.maximum(overdispersion, 1)


def _tempered(data: Observed, overdispersion: Real) -> Observed:
    """The data with less weight, as far as they scatter more than independent values would."""
    factor = 1 / _tempering(overdispersion).astype(np.float32)
    return replace(data, weight=data.weight * factor[:, None, None])


def _first_prior(model: PowerModel, data: Observed, known: Real | None, level_size: float) -> Prior:
    """The model's prior, with Gaussian levels of this standard deviation and any known Q pinned."""
    shape = (len(data.power), model.size)
    level_precision = np.full(data.times.shape, level_size**-2)
    prior = Prior(model, np.zeros(shape), np.zeros(shape), level_precision)
    if known is not None:
        term = model.q if known.shape[1] == 1 else model.layers
        prior.mean[:, term] = known / Q_UNIT
        prior.precision[:, model.loss] = PINNED
    return prior


def _optional_layers(model: PowerModel) -> tuple[slice, ...]:
    """The layers' coefficients, unless tq= has asked for layers, which are then always fitted."""
    return () if model.tq else (model.layers,)


def heavy_tailed(levels: Real, variance: Real, width: Real | float) -> Real:
    """The precision of the Gaussian that stands in for a Student's t prior at these `levels`.

    `variance` is that of each level's estimate, and `width` is the prior's squared scale. A level
    far from zero gets a low precision, so the prior hardly pulls it back.
    """
    expected = _STUDENT_DOF * width + levels**2 + np.minimum(variance, width)
    return np.asarray((_STUDENT_DOF + 1) / expected)


def _with_heavy_tailed_levels(optimum: Optimum, prior: Prior) -> Prior:
    """Give the levels a heavy-tailed prior, whose width is learned from each group's levels.

    A quiet zone or a first break then costs little, and bends neither the trend nor Q.
    """
    equations = optimum.equations
    levels = optimum.point.levels
    width = np.full((len(levels), 1), _TYPICAL_LEVEL_SIZE**2)
    for round_number in range(_LEVEL_ROUNDS):
        if round_number:  # the levels as they would be under the last round's prior
            step, _ = prior.newton(equations, optimum.point)
            levels = optimum.point.levels + step.levels
        variance = 1 / (equations.level_matrix + prior.level_precision)
        measured = equations.level_matrix * variance  # from 0 to 1, as the data decide the level
        for _ in range(_WIDTH_UPDATES):
            # The width is the levels' mean square, with little weight on outliers.
            weight = measured * np.minimum(width * heavy_tailed(levels, variance, width), 1)
            squares = np.vecdot(weight, levels**2) + _TYPICAL_LEVEL_SIZE**2
            width = (squares / np.maximum(weight.sum(axis=1) - 1, 1))[:, None]
        prior = replace(prior, level_precision=heavy_tailed(levels, variance, width))
    return prior


def select_terms(optimum: Optimum, prior: Prior) -> tuple[Prior, Point]:
    """Pin at zero each optional term that the data do not favor, and fix the trend's power of t.

    Returns the new prior, and the point to fit again from. The terms are judged one after another,
    each with the earlier choices in force. That needs no further fits: the posterior is taken as
    Gaussian, and is conditioned on each term that is pinned.
    """
    model = prior.model
    start = optimum.point
    matrix, vector = prior.posterior(optimum.equations, start)
    covariance = np.linalg.inv(matrix)
    theta = start.theta + _product(covariance, vector)
    mean = prior.mean.copy()
    precision = prior.precision.copy()
    power_of_t = slice(model.trend.start, model.trend.start + 1)
    ramp = slice(power_of_t.stop, model.trend.stop)
    for term in (*_optional_layers(model), model.growth, model.color, ramp, power_of_t):
        value = theta[:, term]
        term_covariance = covariance[:, term, term]
        inverse = np.linalg.inv(term_covariance)
        if term is power_of_t:  # always pinned, though not at zero
            pinned = np.ones(len(theta), bool)
            mean[:, term] = _likely_power_of_t(value[:, 0], term_covariance[:, 0, 0])[:, None]
        else:
            significance = np.vecdot(value, _product(inverse, value))
            price = np.linalg.slogdet(term_covariance @ model.prior[term, term]).logabsdet
            pinned = 0.5 * (significance + price) < _LEAST_LOG_ODDS
        # How all the coefficients move with this term, in the groups that pin it.
        regression = covariance[:, :, term] @ inverse * pinned[:, None, None]
        theta = theta - _product(regression, value - mean[:, term])
        covariance = covariance - regression @ covariance[:, term]
        precision[pinned, term] = PINNED
    prior = replace(prior, mean=mean, precision=precision)
    return prior, start.plus(prior.completed(optimum.equations, start, theta - start.theta))


def _product(matrices: Real, vectors: Real) -> Real:
    """Each group's matrix, (groups, m, n), times its vector, (groups, n)."""
    return (matrices @ vectors[..., None])[..., 0]


def _likely_power_of_t(value: Real, variance: Real) -> Real:
    """The trend's power of t, (groups,), as its posterior mean over the cases of `_TRENDS`.

    `value` and `variance` are the fit's, under the model's wide prior. That prior is taken out
    first, to leave what the data alone measure.
    """
    information = np.maximum(1 / variance - TREND_SIZE[0] ** -2, _LEAST_INFORMATION)
    measured = value / variance / information
    probability, mean, deviation = np.array(_TRENDS).T[..., None]
    total_variance = 1 / information + deviation**2
    misfit = np.log(total_variance) + (measured - mean) ** 2 / total_variance
    log_odds = np.log(probability) - 0.5 * misfit
    odds = np.exp(log_odds - log_odds.max(axis=0))
    in_each_case = mean + (measured - mean) * deviation**2 / total_variance
    return np.asarray((odds * in_each_case).sum(axis=0) / odds.sum(axis=0))
