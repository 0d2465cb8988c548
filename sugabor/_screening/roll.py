"""Finds the times at which a gather's low band holds ground roll.

Near the shot most traces have ground roll, so no average is free of it. What is left of it decays
with time, and that would pass for a high Q.

Ground roll is on some traces at one time and on others later, while reflections reach all of them
alike. So it shows as a wide spread, across the traces of one window, in the low band's log power:

    spread = loud quantile - quiet quantile  >  _LEAST_SPREAD + _SAMPLING_SPREAD / sqrt(traces)
"""

import numpy as np

from sugabor._kernel.arrays import Mask, Real
from sugabor._kernel.quantile import masked_quantile

# The quantiles of the traces that are compared. Further apart, they see a narrower cone of ground
# roll, but also a few odd traces.
_QUIET_QUANTILE = 0.15
_LOUD_QUANTILE = 0.8
# The spread in natural log power that shows ground roll, and the allowance for sampling error with
# one trace. Less sees weaker roll, but takes the low band away from clean gathers.
_LEAST_SPREAD = 1.6
_SAMPLING_SPREAD = 3.0
# The quantiles that stand for the level without ground roll: of a window among the traces, and of
# a trace among its windows.
_WINDOW_QUANTILE = 0.25
_TRACE_QUANTILE = 1 / 3
# Neighbors on each side, over which a median is taken. More steady the power of a narrow band,
# which scatters widely, but need a wider cone.
_NEIGHBORS_EACH_SIDE = 2
_FEWEST_TRACES = 12  # in a window, for the quantiles to mean anything
_TINY_POWER = 1e-30  # keeps the logarithm of a muted window finite


def rolled(power: Real, used: Real, top: int) -> Mask:
    """(windows,): true up to the last window that has ground roll below bin `top`.

    `power` is (traces, windows, bins), and `used`, (traces, windows), has the gate's weights.
    """
    live = used > 0
    counts = live.sum(axis=0)
    if counts.max() < _FEWEST_TRACES:
        return np.zeros(len(counts), bool)
    limit = _LEAST_SPREAD + _SAMPLING_SPREAD / np.sqrt(np.maximum(counts, 1))
    low_band = _log_power(power[..., :top])
    found = (counts >= _FEWEST_TRACES) & (_spread(low_band, live) > limit)
    if found.any():
        # Geometric spreading makes the traces differ in level alone, and noise in color alone.
        # Ground roll does both, so the low band must also spread relative to the octave above it.
        next_octave = _log_power(power[..., top : 2 * top])
        found &= _spread(low_band - next_octave, live) > limit
    found &= np.append(False, found[:-1])  # a cone lasts for two windows in a row at least
    return np.logical_or.accumulate(found[::-1])[::-1]


def _log_power(power: Real) -> Real:
    """The log of the sum over bins: from (traces, windows, bins) to (traces, windows)."""
    return np.asarray(np.log(np.einsum("twf->tw", power) + _TINY_POWER))


def _spread(log_power: Real, live: Mask) -> Real:
    """(windows,): the spread of (traces, windows) across the traces, less each trace's gain."""
    relative = log_power - masked_quantile(log_power, live, _WINDOW_QUANTILE)
    trace_gain = masked_quantile(relative, live, _TRACE_QUANTILE, axis=1)
    relative = (relative - trace_gain[:, None]) * live

    count = len(relative)
    lags = np.arange(-_NEIGHBORS_EACH_SIDE, _NEIGHBORS_EACH_SIDE + 1)
    neighbors = (np.arange(count)[:, None] + lags) % count
    median = np.sort(relative[neighbors], axis=1)[:, _NEIGHBORS_EACH_SIDE]
    loud = masked_quantile(median, live, _LOUD_QUANTILE)
    quiet = masked_quantile(median, live, _QUIET_QUANTILE)
    return loud - quiet
