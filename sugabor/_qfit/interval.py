"""The 1 / Q that a likelihood fit reports, and its 95% interval.

The fitted t / Q may bend from layer to layer. The average 1 / Q is the slope of the straight line
through it, over the windows that hold signal. That slope, like each layer's 1 / Q, is a weighted
sum of the coefficients, so

    1 / Q    = combination' theta
    variance = combination' matrix^-1 combination + (`_MODEL_ERROR` / Q)**2
    interval = 1 / Q +- 1.96 sqrt(variance)

`matrix` is the posterior's precision (`Prior.posterior`). It allows for all that was fitted along
with Q, and its weights have been divided by the overdispersion, so the interval widens when the
residuals scatter more than independent values would.

The fit pins the trend, but a gain that the data cannot prove would still move Q. So a second
interval is made with the trend set free, and the one reported covers both. Q's bounds are the
reciprocals of these. `checks.py` decides whether they are reported at all.

The presets make their interval in another way (`sugabor._logfit`).
"""

import numpy as np

from sugabor._kernel.arrays import Real
from sugabor._qfit.power import Q_UNIT, PowerModel
from sugabor._qfit.solver import Optimum, Prior
from sugabor._qfit.tuning import Z

# The relative error in 1 / Q that is the model's, which no number of traces averages out. With
# less, the intervals of large gathers narrow until they miss the true Q.
_MODEL_ERROR = 0.015
# That error is this many times larger for one layer. Windows straddle the layers, so a layer's bias
# also follows the loss in the others, and it is reckoned from the average 1 / Q if that is larger.
_LAYER_FACTOR = 2.5
# These keep the slope finite for a group without signal, or without a window after time zero.
_LEAST_WEIGHT = 1e-9
_TINY = 1e-30


def inverse_q_intervals(prior: Prior, optimum: Optimum, times: Real, signal_values: Real) -> Real:
    """1 / Q with its lower and upper bound: (groups, 1 + layers of tq=, 3), the average first.

    `times` and `signal_values` are (groups, windows): each window's time in seconds, and the
    independent values of signal that one trace has in it.
    """
    combinations = _combinations(prior.model, times, signal_values)
    estimate = np.vecdot(combinations, optimum.point.theta[:, None])
    factor = np.append(1, np.full(combinations.shape[1] - 1, _LAYER_FACTOR))
    bounds = [estimate]
    with_free_trend = prior.with_precision(0, prior.model.trend)
    for case in (prior, with_free_trend):
        matrix, vector = case.posterior(optimum.equations, optimum.point)
        covariances = np.linalg.solve(matrix, combinations.mT).mT  # of each 1 / Q with theta
        center = estimate + np.vecdot(covariances, vector[:, None])  # after one Newton step
        variance = np.abs(np.vecdot(covariances, combinations))
        size = np.maximum(np.abs(center), np.abs(center[:, :1])) * factor
        half_width = Z * np.sqrt(variance + (_MODEL_ERROR * size) ** 2)
        bounds += [center - half_width, center + half_width]
    return np.stack([estimate, np.min(bounds, axis=0), np.max(bounds, axis=0)], axis=2)


def _combinations(model: PowerModel, times: Real, signal_values: Real) -> Real:
    """The weights on theta that give each 1 / Q: (groups, 1 + layers of tq=, size)."""
    # A window counts in full if it holds one independent value of signal, so that the early
    # windows, with their wide band, do not outweigh the late ones.
    weight = np.minimum(signal_values, 1) + _LEAST_WEIGHT
    traveltime = np.maximum(times, 0)
    mean_time = np.vecdot(weight, traveltime) / weight.sum(axis=1)
    to_slope = weight * (traveltime - mean_time[:, None])
    to_slope /= np.maximum(np.vecdot(to_slope, traveltime), _TINY)[:, None]

    layers = len(model.tq) + 1 if model.tq else 0
    combinations = np.zeros((len(times), 1 + layers, model.size))
    combinations[:, 0, model.loss] = np.vecdot(model.t_star(times), to_slope[:, None])
    if layers:  # a layer's 1 / Q is the common one plus the layer's departure from it
        combinations[:, 1:, model.q] = Q_UNIT
        combinations[:, 1:, model.layers] = Q_UNIT * np.eye(layers)
    return combinations
