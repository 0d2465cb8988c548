"""Finds the cells that the model cannot describe, which would otherwise bend Q.

A tone is `_LINE` times the knots around it, with less `jitter` between windows than `chance` gives.
A burst is a low-frequency `ratio` to a first fit of `_BURST` times that knot's `usual` one. Such
cells, and those in which a gather shows ground roll, lose their `weight`, and their power joins the
known background, `leakage`.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sugabor._kernel.arrays import Mask, Real
from sugabor._kernel.quantile import masked_quantile
from sugabor._qfit.cells import Cells, Observed

# A steady tone has this many times the power of the knots around it. Less catches weaker hum, and
# resonances of the signal.
_LINE = 6.0
# Likewise ground roll, against the same frequency at other times. Less catches weaker roll, and
# strong reflections.
_BURST = 4.5


def window_mean(values: Real, windows: Mask) -> Real:
    share = windows / np.maximum(windows.sum(axis=1, keepdims=True), 1)
    return np.asarray((share.astype(np.float32)[:, None] @ values)[:, 0] + 1e-20)


def neighbors(values: NDArray[Any], reach: int) -> list[NDArray[Any]]:
    """The values `reach` knots below and above, with the ends repeated."""
    index = np.arange(values.shape[-1])
    return [values[..., np.clip(index + step, 0, index[-1])] for step in (-reach, reach)]


def _left_out(data: Observed, spoiled: Mask, power: Real) -> Observed:
    background = data.leakage + np.where(spoiled, power, 0)
    return replace(data, leakage=background, weight=data.weight * ~spoiled)


def without_tones(data: Observed, cells: Cells) -> Observed:
    """Count steady tones, such as power-line hum, as known background, and fit around them.

    A resonance in the signal is as narrow, but its power changes from window to window.
    """
    windows = (data.counts > 0) & (data.progress() > 0.5)
    late = window_mean(data.power, windows)
    around = np.maximum(*np.minimum(neighbors(late, 2), neighbors(late, 3)))
    pairs = windows[:, 1:] & windows[:, :-1]
    change = np.diff(np.log(data.power), axis=1)
    jitter = window_mean((change - window_mean(change, pairs)[:, None]) ** 2, pairs)
    chance = 2 * cells.variance / data.counts.max(axis=1, keepdims=True)
    peak = (late > _LINE * around) & (jitter < 0.5 * chance) & (pairs.sum(axis=1) > 2)[:, None]
    tone = peak | np.logical_or(*neighbors(peak, 1))
    return _left_out(data, tone[:, None], late[:, None])


def without_bursts(data: Observed, cells: Cells, ratio: Real) -> tuple[Observed, Mask]:
    """Do the same for bursts at low frequency, given the data's ratio to a first fit.

    Also returns which groups have any.
    """
    smooth = (ratio + sum(neighbors(ratio, 1))) / 3
    used = data.counts > 0
    usual = masked_quantile(smooth, used[..., None], axis=1, method="midpoint")[:, None]
    low = cells.roll_knots & used[..., None]
    burst = low & (smooth > _BURST * np.maximum(usual, 0.5))
    near = burst | np.logical_or(*neighbors(burst, 1))
    near |= np.logical_or(*neighbors(near.mT, 1)).mT
    burst = near & low & (smooth > 0.5 * _BURST * usual)
    return _left_out(data, burst, data.power), np.asarray(burst.any(axis=(1, 2)))


def without_roll(data: Observed, rolled: Mask, origin: int, cells: Cells) -> Observed:
    """Do the same for the low band of the windows in which a gather shows ground roll."""
    low = rolled[..., None] & cells.roll_knots
    roll = at_cells(low.astype(np.float32), data, origin, cells) > 0
    return _left_out(data, roll, data.power)


def at_cells(values: Real, data: Observed, origin: int, cells: Cells) -> Real:
    """Of values for all windows, those for the ones that are fitted."""
    windows = np.rint(data.times / cells.transform.step).astype(np.intp) - origin
    chosen = np.arange(len(windows))[:, None], np.minimum(windows, values.shape[1] - 1)
    return np.asarray(values[chosen])
