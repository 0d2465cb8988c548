"""Keeps the loudest traces from leading what several traces share."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sugabor._kernel.arrays import Mask, Real, Samples
from sugabor._kernel.scaling import energy
from sugabor._screening.segments import live_median

# A trace is an outcast at this many times the usual power of its third loudest neighbor. Less
# finds smaller errors of gain, and takes the nearest offsets for them.
_FAR_LOUDER = 40.0
_REACH, _RANK = 6, 3
# In an average, a window counts for less beyond this many times the median trace's power. Less
# holds near offsets off more firmly, and also the strong reflections of sound traces.
_LEADING = 5.0


def far_louder(levels: Real) -> Mask:
    """Which of these consecutive traces are far louder than their neighbors."""
    count = len(levels)
    if count < 3 or levels.max() < _FAR_LOUDER * levels.min():
        return np.zeros(count, bool)
    width = min(2 * _REACH + 1, count)
    around = np.sort(sliding_window_view(levels, width), axis=1)[:, -1 - min(_RANK, width // 2)]
    return levels > _FAR_LOUDER * around[np.clip(np.arange(count) - _REACH, 0, count - width)]


def robust_weights(power: Real, used: Real) -> Real:
    """Weights for an average over traces, from the power of their windows: (traces, windows)."""
    limit = _LEADING * live_median(power, used > 0)
    return np.asarray(used * np.square(limit / np.maximum(power, limit + 1e-300)))


def sound_energies(before: Samples, after: Samples) -> Real:
    """The total energy of some traces before and after filtering, for an rms factor.

    Whitening makes a noisy channel loud, so one that then stands far above the rest is left out.
    """
    pairs = np.array([energy(before), energy(after)])
    if len(before) > 3:
        gain = pairs[1] / np.maximum(pairs[0], 1e-300)
        loud = pairs[1] > _LEADING * np.sort(pairs[1])[-2 - len(before) // 10]
        pairs = pairs[:, ~(loud & (gain > _LEADING * np.median(gain)))]
    return np.asarray(pairs.sum(axis=1))
