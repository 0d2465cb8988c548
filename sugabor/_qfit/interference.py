"""Finds the cells that the model cannot describe, which would otherwise bend Q.

A high cut is a fall of `_CLIFF` in the early windows' log power that never recovers. A tone is
`_LINE` times the knots around it, with less `jitter` between windows than `chance` gives. A burst
is a low-frequency `ratio` to a first fit of `_BURST` times that knot's `usual` one. Such cells lose
their `weight`, and the power of tones and bursts joins the known background, `leakage`.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sugabor._kernel.arrays import Mask, Real
from sugabor._qfit.cells import Cells, Observed
from sugabor._qfit.tuning import ROLL_TOP
from sugabor._smoothing.boxcar import masked_median

# A fall in log power, over two knots, that only a filter gives. Less mistakes a notch for a high
# cut; more fits the filter's slope as attenuation.
_CLIFF = 4.5
# A steady tone has this many times the power of the knots around it. Less catches weaker hum, and
# resonances of the signal.
_LINE = 6.0
# Likewise ground roll, against the same frequency at other times. Less catches weaker roll, and
# strong reflections.
_BURST = 4.5


def _mean(values: Real, windows: Mask) -> Real:
    share = windows / np.maximum(windows.sum(axis=1, keepdims=True), 1)
    return np.asarray((share.astype(np.float32)[:, None] @ values)[:, 0] + 1e-20)


def _neighbors(values: NDArray[Any], reach: int) -> list[NDArray[Any]]:
    """The values `reach` knots below and above, with the ends repeated."""
    index = np.arange(values.shape[-1])
    return [values[..., np.clip(index + step, 0, index[-1])] for step in (-reach, reach)]


def below_high_cut(data: Observed, cells: Cells) -> Mask:
    """The knots, (groups, knots), that lie clear of a sharp high-cut filter."""
    log = np.log(_mean(data.power, (data.counts > 0) & (data.progress() <= 0.4)))
    highest_above = np.maximum.accumulate(log[:, ::-1], axis=1)[:, ::-1]
    cliff = np.minimum(log, _neighbors(log, 2)[0]) - _neighbors(highest_above, 2)[1] > _CLIFF
    cliff[:, : len(cells.knots) // 3] = False
    top = np.where(cliff.any(axis=1), 0.85 * cells.knots[cliff.argmax(axis=1)], np.inf)
    return np.asarray(cells.knots < top[:, None])


def without_tones(data: Observed, cells: Cells) -> Observed:
    """Count steady tones, such as power-line hum, as known background, and fit around them.

    A resonance in the signal is as narrow, but its power changes from window to window.
    """
    windows = (data.counts > 0) & (data.progress() > 0.5)
    late = _mean(data.power, windows)
    around = np.maximum(*np.minimum(_neighbors(late, 2), _neighbors(late, 3)))
    pairs = windows[:, 1:] & windows[:, :-1]
    change = np.diff(np.log(data.power), axis=1)
    jitter = _mean((change - _mean(change, pairs)[:, None]) ** 2, pairs)
    chance = 2 * cells.variance / data.counts.max(axis=1, keepdims=True)
    peak = (late > _LINE * around) & (jitter < 0.5 * chance) & (pairs.sum(axis=1) > 2)[:, None]
    tone = peak | np.logical_or(*_neighbors(peak, 1))
    background = data.leakage + np.where(tone, late, 0)[:, None]
    return replace(data, leakage=background, weight=data.weight * ~tone[:, None])


def without_bursts(data: Observed, cells: Cells, ratio: Real) -> tuple[Observed, Mask]:
    """Do the same for bursts at low frequency, given the data's ratio to a first fit.

    Also returns which groups have any.
    """
    smooth = (ratio + sum(_neighbors(ratio, 1))) / 3
    used = data.counts > 0
    usual = masked_median(np.where(used[:, None], smooth.mT, np.inf), used.sum(axis=1)[:, None])
    usual = usual[:, None]
    low = (cells.knots < ROLL_TOP / cells.transform.twin) & used[..., None]
    burst = low & (smooth > _BURST * np.maximum(usual, 0.5))
    near = burst | np.logical_or(*_neighbors(burst, 1))
    near |= np.logical_or(*_neighbors(near.mT, 1)).mT
    burst = near & low & (smooth > 0.5 * _BURST * usual)
    background = data.leakage + np.where(burst, data.power, 0)
    return replace(data, leakage=background, weight=data.weight * ~burst), np.asarray(
        burst.any(axis=(1, 2))
    )
