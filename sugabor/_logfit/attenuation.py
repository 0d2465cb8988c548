"""From a measurement of 1 / Q to the one Q that is applied and reported.

The prior on Q is log-normal, so a clear measurement stands as it is, a vague one leans on the
prior, and none gives a negative Q. The Q that is used is the geometric mean of the posterior.
"""

import numpy as np

from sugabor._kernel.arrays import Real
from sugabor._qfit.tuning import WIDEST, Z

PRIOR_Q = 100.0
# The prior's standard deviation in ln Q: a factor of 2. Less steadies the phase of a poor record,
# and draws every Q further towards the prior.
_PRIOR_WIDTH = 0.7
_CANDIDATES = np.geomspace(1 / 5000, 1 / 3, 600)  # values of 1 / Q
_STEP = float(np.log(_CANDIDATES[1] / _CANDIDATES[0]))
# The relative error that no number of traces averages out, since rays differ from trace to trace.
# It was set so that neighboring shots of one land line agree.
_SYSTEMATIC = 0.08


def time_in_layers(times: Real, tq: tuple[float, ...], water: Real) -> Real:
    """How long a wave that arrives at each time has spent in each layer, in seconds.

    `times` is (groups, windows), layers meet at `tq`, and nothing is lost above `water`,
    (groups,). The result is (groups, layers, windows).
    """
    tops = np.maximum([0.0, *tq], water[:, None])[..., None]
    bases = np.array([*tq, np.inf])[:, None]
    return np.asarray(np.maximum(np.minimum(times[:, None], bases) - tops, 0))


def with_prior(measured: Real, error: Real) -> Real:
    """The 1 / Q to use, from a measurement of it and its standard error."""
    error = np.hypot(error, _STEP * measured)  # no narrower than the candidates' spacing
    misfit = (_CANDIDATES - measured[..., None]) / error[..., None]
    surprise = np.log(_CANDIDATES * PRIOR_Q) / _PRIOR_WIDTH
    log_posterior = -0.5 * (misfit**2 + surprise**2)
    posterior = np.exp(np.maximum(log_posterior - log_posterior.max(axis=-1, keepdims=True), -50))
    return np.asarray(np.exp(posterior @ np.log(_CANDIDATES) / posterior.sum(axis=-1)))


def reported(used: Real, measured: Real, error: Real) -> Real:
    """Q with its low and high 95% bounds, (..., 3), or NaN where the data do not resolve it.

    All three arguments are of 1 / Q. The bounds are the measurement's and owe nothing to the prior.
    """
    half_width = Z * np.hypot(error, _SYSTEMATIC * measured)
    most = np.maximum(measured + half_width, used)
    least = np.minimum(measured - half_width, used)
    resolved = least * WIDEST > most
    return np.asarray(1 / np.where(resolved[..., None], np.stack([used, most, least], -1), np.nan))
