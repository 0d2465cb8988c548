"""From a measurement of 1 / Q to the one Q that is both applied and reported.

The fit measures 1 / Q with a Gaussian error, so a poor record may give a value near or under zero.
It is therefore combined with a log-normal prior on Q, by Bayes's rule:

    posterior(1/Q) ~ exp(-((1/Q - measured) / error)^2 / 2 - (ln(Q / PRIOR_Q) / width)^2 / 2)

A clear measurement stands as it is, a vague one leans on the prior, and none gives a negative Q.
The Q that is used is the geometric mean of the posterior.
"""

import numpy as np

from sugabor._kernel.arrays import Real
from sugabor._qfit.tuning import WIDEST, Z

PRIOR_Q = 100.0
# The prior's standard deviation in ln Q, which is a factor of 2. Less steadies the phase of a poor
# record, and draws every Q further towards the prior.
_PRIOR_WIDTH = 0.7
_CANDIDATES = np.geomspace(1 / 5000, 1 / 3, 600)  # the values of 1 / Q at which it is evaluated
_CANDIDATE_STEP = float(np.log(_CANDIDATES[1] / _CANDIDATES[0]))
_NEGLIGIBLE = -50  # a log probability; lower ones would underflow
# The relative error that no number of traces averages out, since rays differ from trace to trace.
# It was set so that the shots of the East Texas line agree, so their agreement is no evidence for
# it.
_SYSTEMATIC_ERROR = 0.08


def time_in_layers(times: Real, tq: tuple[float, ...], water: Real) -> Real:
    """How long a wave that arrives at each time has spent in each layer, in seconds.

    `times` is (groups, windows), layers meet at the times `tq`, and nothing is lost above the sea
    floor at `water`, (groups,). The result is (groups, layers, windows).
    """
    tops = np.maximum([0.0, *tq], water[:, None])[..., None]
    bases = np.array([*tq, np.inf])[:, None]
    return np.asarray(np.maximum(np.minimum(times[:, None], bases) - tops, 0))


def with_prior(measured: Real, error: Real) -> Real:
    """The 1 / Q to use, from a measurement of it and its standard error. All have one shape."""
    error = np.hypot(error, _CANDIDATE_STEP * measured)  # no narrower than the candidates' spacing
    from_measurement = (_CANDIDATES - measured[..., None]) / error[..., None]
    from_prior = np.log(_CANDIDATES * PRIOR_Q) / _PRIOR_WIDTH
    log_posterior = -0.5 * (from_measurement**2 + from_prior**2)
    log_posterior -= log_posterior.max(axis=-1, keepdims=True)
    posterior = np.exp(np.maximum(log_posterior, _NEGLIGIBLE))
    return np.asarray(np.exp(posterior @ np.log(_CANDIDATES) / posterior.sum(axis=-1)))


def reported(used: Real, measured: Real, error: Real) -> Real:
    """Q with its low and high 95% bounds, (..., 3), or NaN where the data do not resolve it.

    All three arguments are of 1 / Q. The bounds are the measurement's, and owe nothing to the
    prior, except that they are widened to hold the value that is `used`.
    """
    half_width = Z * np.hypot(error, _SYSTEMATIC_ERROR * measured)
    most = np.maximum(measured + half_width, used)
    least = np.minimum(measured - half_width, used)
    resolved = least * WIDEST > most
    inverse_q = np.stack([used, most, least], -1)
    return np.asarray(1 / np.where(resolved[..., None], inverse_q, np.nan))
