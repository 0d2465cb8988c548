"""Tells at which times a gather's low band holds ground roll.

Roll is on some traces at one time and on others later, while reflections reach all of them alike.
An average cannot be rid of it, since near the shot most traces have it; and what is left there
decays with time, which would pass for a high Q.
"""

import numpy as np

from sugabor._kernel.arrays import Mask, Real
from sugabor._kernel.quantile import masked_quantile

# The quantiles of the traces that are compared. Wider sees a narrower cone, and a few odd traces.
_QUIET, _LOUD = 0.15, 0.8
# Their difference in log power that tells of roll, and what chance adds for one trace. Less sees
# weaker roll, and takes the low band from clean gathers.
_SPREAD, _CHANCE = 1.6, 3.0
# Neighbors on each side, over which a median is taken. More steady a narrow band, in which chance
# parts the traces widely, and need a wider cone.
_REACH = 2
_FEWEST = 12  # traces in a window, for those quantiles to mean anything


def _level(power: Real) -> Real:
    return np.asarray(np.log(np.einsum("twf->tw", power) + 1e-30))


def _spread(log: Real, live: Mask) -> Real:
    """Across the traces in each window, less what each trace has at most times."""
    log = log - masked_quantile(log, live, 0.25)
    log = (log - masked_quantile(log, live, 1 / 3, axis=1)[:, None]) * live
    around = np.arange(len(log))[:, None] + np.arange(-_REACH, _REACH + 1)
    log = np.sort(log[around % len(log)], axis=1)[:, _REACH]
    return masked_quantile(log, live, _LOUD) - masked_quantile(log, live, _QUIET)


def rolled(power: Real, used: Real, top: int) -> Mask:
    """The windows up to the last with roll under bin `top`, from (traces, windows, bins)."""
    live = used > 0
    counts = live.sum(axis=0)
    if counts.max() < _FEWEST:
        return np.zeros(len(counts), bool)
    low, limit = _level(power[..., :top]), _SPREAD + _CHANCE / np.sqrt(np.maximum(counts, 1))
    found = (counts >= _FEWEST) & (_spread(low, live) > limit)
    if found.any():  # spreading parts the traces in level alone, and noise in color alone
        found &= _spread(low - _level(power[..., top : 2 * top]), live) > limit
    found &= np.append(False, found[:-1])  # a cone lasts, and chance does not
    return np.logical_or.accumulate(found[::-1])[::-1]
