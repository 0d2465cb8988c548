"""Finds the cells that the model cannot describe, which would otherwise bend Q.

There are three kinds: steady tones such as power-line hum, low-frequency bursts that stand far
above a first fit, and the ground roll that the screening has found in a gather. Such a cell loses
its `weight` in the fit. Its power is added to `leakage`, the background that the model takes as
known, so that the operator damps it as noise.
"""

from dataclasses import replace

import numpy as np

from sugabor._kernel.arrays import Mask, Real
from sugabor._kernel.quantile import masked_quantile
from sugabor._qfit.cells import Cells, Observed, neighbors, window_mean

# A tone has this many times the power of the knots two and three away. Less catches weaker hum, but
# also resonances of the signal.
_TONE = 6.0
_TONES_FROM = 0.5  # tones are sought in the used windows beyond this fraction of them
# From one window to the next, a tone's log power varies by less than this fraction of the sampling
# variance of random signal.
_STEADY = 0.5
_FEWEST_PAIRS = 3  # of consecutive windows, to judge that by
# A burst's ratio to the model is this many times the median ratio at its frequency. Less catches
# weaker ground roll, but also strong reflections.
_BURST = 4.5
_LEAST_MEDIAN = 0.5  # a median ratio under this counts as this
_BURST_EDGE = 0.5  # a cell beside a burst joins it at this fraction of `_BURST`


def without_tones(data: Observed, cells: Cells) -> Observed:
    """Leave out the knots of steady tones, and those next to them, in all windows.

    A resonance in the signal is as narrow as a tone, but its power changes from window to window
    with the reflectivity.
    """
    late_windows = (data.counts > 0) & (data.progress() > _TONES_FROM)
    late_power = window_mean(data.power, late_windows)
    below, above = np.minimum(neighbors(late_power, 2), neighbors(late_power, 3))
    stands_out = late_power > _TONE * np.maximum(below, above)

    pairs = late_windows[:, 1:] & late_windows[:, :-1]
    change = np.diff(np.log(data.power), axis=1)
    variance = window_mean((change - window_mean(change, pairs)[:, None]) ** 2, pairs)
    sampling_variance = 2 * cells.variance / data.counts.max(axis=1, keepdims=True)  # of a change
    enough_pairs = pairs.sum(axis=1, keepdims=True) >= _FEWEST_PAIRS
    steady = (variance < _STEADY * sampling_variance) & enough_pairs

    tone = _widened(stands_out & steady)
    return _left_out(data, tone[:, None], late_power[:, None])


def without_bursts(data: Observed, cells: Cells, ratio: Real) -> tuple[Observed, Mask]:
    """Leave out bursts in the band of ground roll. Also returns which groups have any.

    `ratio`, (groups, windows, knots), is the observed power over that of a first fit.
    """
    smooth = (ratio + sum(neighbors(ratio, 1))) / 3
    used = (data.counts > 0)[..., None]
    median = masked_quantile(smooth, used, axis=1, method="midpoint")[:, None]
    candidates = cells.roll_knots & used
    core = candidates & (smooth > _BURST * np.maximum(median, _LEAST_MEDIAN))
    near = _widened(core)  # by a knot
    near = _widened(near.mT).mT  # and by a window
    burst = near & candidates & (smooth > _BURST_EDGE * _BURST * median)
    return _left_out(data, burst, data.power), np.asarray(burst.any(axis=(1, 2)))


def without_roll(data: Observed, rolled: Mask, origin: int, cells: Cells) -> Observed:
    """Leave out the low band of the windows in which a gather shows ground roll.

    `rolled` is (groups, windows) for the windows of all sets, from grid number `origin` on.
    """
    windows = np.rint(data.times / cells.transform.step).astype(np.intp) - origin
    windows = np.minimum(windows, rolled.shape[1] - 1)
    in_fitted_windows = np.take_along_axis(rolled, windows, axis=1)
    return _left_out(data, in_fitted_windows[..., None] & cells.roll_knots, data.power)


def _widened(found: Mask) -> Mask:
    """Also true one place to either side, on the last axis."""
    below, above = neighbors(found, 1)
    return np.asarray(found | below | above)


def _left_out(data: Observed, spoiled: Mask, power: Real) -> Observed:
    """The data with no weight in the `spoiled` cells, and with `power` added to their leakage."""
    background = data.leakage + np.where(spoiled, power, 0)
    return replace(data, leakage=background, weight=data.weight * ~spoiled)
