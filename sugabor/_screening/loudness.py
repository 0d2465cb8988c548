"""Keeps the loudest traces from leading what several traces share."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sugabor._kernel.arrays import Mask, Real
from sugabor._kernel.grid import hats
from sugabor._kernel.quantile import masked_quantile

# A trace is an outcast at this many times the usual power of its third loudest neighbor. Less
# finds smaller errors of gain, and takes the nearest offsets for them.
_FAR_LOUDER = 40.0
_REACH, _RANK = 6, 3
_PARTLY = 300.0  # likewise in a third of the trace. Less also takes the nearest trace's air blast.
_ALONE = 20.0  # times its neighbors' energy, at which a trace would set the rms by itself
# In an average, a window counts for less beyond this many times the median trace's power. Less
# holds near offsets off more firmly, and also the strong reflections of sound traces.
_LEADING = 5.0
_OCTAVES = 6  # under Nyquist, in which a trace is judged apart


def far_louder(levels: Real) -> Mask:
    """Which of these consecutive traces are far louder than their neighbors."""
    count = len(levels)
    if count < 3 or levels.max() < _FAR_LOUDER * levels.min():
        return np.zeros(count, bool)
    width = min(2 * _REACH + 1, count)
    around = np.sort(sliding_window_view(levels, width), axis=1)[:, -1 - min(_RANK, width // 2)]
    around = around[np.clip(np.arange(count) - _REACH, 0, count - width)]
    limit = np.minimum(_FAR_LOUDER * around, _FAR_LOUDER**3 * np.sort(levels)[count // 2])
    return np.asarray(levels > limit)


def _beside(values: Real) -> Real:
    """Along the last axis, the largest of two neighbors on each side and the upper quartile.

    The quartile keeps chance neighbors from deciding, where traces come in no order.
    """
    count = values.shape[-1]
    found = np.repeat(np.sort(values)[..., [3 * (count - 1) // 4]], count, axis=-1)
    for step in range(1, min(3, count)):
        np.maximum(found[..., step:], values[..., :-step], out=found[..., step:])
        np.maximum(found[..., :-step], values[..., step:], out=found[..., :-step])
    return found


def partly_louder(thirds: Real) -> Mask:
    """Which traces have a third, (3, traces), far above all that their neighbors have from then on.

    It finds what is too slow or too long to stand out within its own trace.
    """
    later = np.maximum.accumulate(thirds[::-1], axis=0)[::-1]
    beside = _beside(later)
    return np.asarray(
        ((thirds > _PARTLY * beside) & (beside > 0)).any(axis=0) & (thirds.shape[1] > 2)
    )


@cache
def _bands(bins: int) -> Real:
    """Overlapping octaves, (bands, bins), that sum to one."""
    edges = np.append(0, np.geomspace(bins / 2**_OCTAVES, bins, _OCTAVES + 1)[:-1].round() + 1)
    return hats(np.arange(bins, dtype=float), np.unique(edges)).astype(np.float32)


def plain_sums(measured: Real, unit: Real, used: Real, degree: int) -> tuple[Real, Real]:
    """Sums over (traces, windows, bins) of magnitude or power in `unit`s, and their weights."""
    shares = used * unit[:, None]
    top = np.maximum(shares.max(axis=0), 1e-300)
    sums = (shares / top).astype(np.float32).T[:, None] @ measured.transpose(1, 0, 2)
    return sums[:, 0] * top[:, None], used.sum(axis=0)


def robust_sums(measured: Real, unit: Real, used: Real, degree: int) -> tuple[Real, Real]:
    """The same, with less weight on a band of a trace, or a window, that is far above the median.

    Swell is loud in one band at all times; ground roll and bursts are loud for a while.
    """
    bands = _bands(measured.shape[2])
    power = ((measured @ bands.T) * unit[:, None, None]) ** (2 / degree) + 1e-300
    usual = np.maximum(masked_quantile(power, (used > 0)[..., None]), 1e-300)
    ratio = np.clip(np.log(power) - np.log(usual), -70, 70)
    steady = np.exp(np.einsum("tw,twb->tb", used, ratio) / np.maximum(used.sum(axis=1), 1)[:, None])
    by_band = np.square(_LEADING / np.maximum(steady, _LEADING))
    total = np.vecdot(power, by_band[:, None])
    limit = _LEADING * masked_quantile(total, used > 0)
    weights = used * np.square(limit / np.maximum(total, limit + 1e-300))
    if (by_band == 1).all():
        return plain_sums(measured, unit, weights, degree)
    by_bin = np.exp(np.log(by_band).astype(np.float32) @ bands)
    sums, _ = plain_sums(measured * by_bin[:, None], unit, weights, degree)
    counts = (weights * by_band.max(axis=1, keepdims=True)).sum(axis=0)
    return sums / np.maximum(weights.T @ by_bin, 1e-300) * counts[:, None], counts


def sound_energies(before: Real, after: Real, in_order: bool = True) -> Real:
    """The totals of some traces' energies before and after filtering, for an rms factor.

    Whitening makes a noisy channel loud, so one that then stands far above the rest is left out.
    So is one whose loud noise the filter has taken away, if the traces are `in_order`.
    """
    pairs = np.array([before, after])
    if len(before) > 3:
        gain = pairs[1] / np.maximum(pairs[0], 1e-300)
        loud = pairs[1] > _LEADING * np.sort(pairs[1])[-2 - len(before) // 10]
        usual = np.sort(gain)[len(gain) // 2]
        damped = (pairs[0] > _ALONE * _beside(pairs[0])) & (_LEADING * gain < usual) & in_order
        pairs = pairs[:, ~(damped | (loud & (gain > _LEADING * usual)))]
    return np.asarray(pairs.sum(axis=1))
