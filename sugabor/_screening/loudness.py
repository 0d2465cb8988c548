"""Keeps the loudest traces from leading what several traces have in common.

A mean of power is led by its loudest terms, so one channel with a wrong gain, or a few near offsets
with ground roll, would decide a gather's design or its rms factor. There are three guards:

- `far_louder` and `partly_louder` find traces to reject, by comparing them with their neighbors.
- `robust_sums` gives less weight to what is loud in the traces that remain.
- `sound_energies` leaves out the traces that would set an rms factor by themselves.
"""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sugabor._kernel.arrays import Mask, Real
from sugabor._kernel.grid import hats
from sugabor._kernel.quantile import masked_quantile

# A trace is rejected at this many times the background power of its third loudest neighbor, among
# six on each side. Less finds smaller errors of gain, but takes the nearest offsets for them.
_FAR_LOUDER = 40.0
_NEIGHBOR_RANK = 3
_NEIGHBORS_EACH_SIDE = 6
_FAR_ABOVE_MEDIAN = _FAR_LOUDER**3  # times the gather's median: rejected, whatever its neighbors
# The ratio in power at which a third of a trace is too loud. Less also takes the air blast on the
# nearest trace.
_PARTLY_LOUDER = 300.0
_NEAREST_EACH_SIDE = 2  # neighbors with which a third, or a trace's energy, is compared
_FEWEST_TRACES = 3  # in a gather, for one of them to be called louder than the rest
_SETS_RMS_ALONE = 20.0  # times its neighbors' energy, at which a trace would set the rms by itself
# In an average, a window counts for less beyond this many times the median trace's power. Less
# holds off near offsets more firmly, but also the strong reflections of sound traces.
_LEADING = 5.0
_OCTAVES = 6  # below Nyquist, in each of which a trace's level is judged separately
_LARGEST_LOG_RATIO = 70  # keeps the exponential of a log power ratio within float32's range
_TINY = 1e-300  # keeps a logarithm or a division finite in float64


def far_louder(levels: Real) -> Mask:
    """Which of these consecutive traces are far louder than their neighbors, by power `levels`."""
    count = len(levels)
    if count < _FEWEST_TRACES or levels.max() < _FAR_LOUDER * levels.min():
        return np.zeros(count, bool)
    width = min(2 * _NEIGHBORS_EACH_SIDE + 1, count)
    # A loud trace is itself the loudest of its neighborhood, so its neighbors rank after it.
    rank = min(_NEIGHBOR_RANK, width // 2)
    ranked = np.sort(sliding_window_view(levels, width), axis=1)[:, -1 - rank]
    neighborhood = np.clip(np.arange(count) - _NEIGHBORS_EACH_SIDE, 0, count - width)
    median = np.sort(levels)[count // 2]
    limit = np.minimum(_FAR_LOUDER * ranked[neighborhood], _FAR_ABOVE_MEDIAN * median)
    return np.asarray(levels > limit)


def partly_louder(thirds: Real) -> Mask:
    """Which traces have a third that is far louder than their neighbors are then or later.

    `thirds`, (3, traces), is the mean power of each third. This finds noise that is too slow or
    lasts too long to stand out within its own trace.
    """
    count = thirds.shape[1]
    if count < _FEWEST_TRACES or thirds.max() <= _PARTLY_LOUDER * thirds[-1].min():
        return np.zeros(count, bool)
    then_or_later = np.maximum.accumulate(thirds[::-1], axis=0)[::-1]
    neighbors = _loudest_neighbor(then_or_later)
    too_loud = (thirds > _PARTLY_LOUDER * neighbors) & (neighbors > 0)
    return np.asarray(too_loud.any(axis=0))


def plain_sums(measured: Real, unit: Real, used: Real, degree: int) -> tuple[Real, Real]:
    """The weighted sum of spectra over traces, (windows, bins), and of its weights, (windows,).

    `measured`, (traces, windows, bins), is magnitude if `degree` is 1 and power if it is 2. Times
    `unit`, (traces,), it is in the input's units. `used`, (traces, windows), are the weights.
    """
    factors = used * unit[:, None]
    largest = np.maximum(factors.max(axis=0), _TINY)  # taken out while the sum is made in float32
    relative = (factors / largest).astype(np.float32)
    sums = relative.T[:, None] @ measured.transpose(1, 0, 2)
    return sums[:, 0] * largest[:, None], used.sum(axis=0)


def robust_sums(measured: Real, unit: Real, used: Real, degree: int) -> tuple[Real, Real]:
    """As `plain_sums`, with less weight on whatever is far louder than in the median trace.

    What has `ratio` times the median's power gets the weight min(1, _LEADING / ratio) ** 2. That is
    applied first to each octave of a whole trace, since swell is loud in one band at all times, and
    then to each window, since ground roll and bursts are loud for a while.
    """
    bands = _octave_bands(measured.shape[2])
    power = ((measured @ bands.T) * unit[:, None, None]) ** (2 / degree) + _TINY
    median_power = np.maximum(masked_quantile(power, (used > 0)[..., None]), _TINY)
    log_ratio = np.log(power) - np.log(median_power)
    log_ratio = np.clip(log_ratio, -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)
    window_counts = np.maximum(used.sum(axis=1), 1)[:, None]
    band_ratio = np.exp(np.einsum("tw,twb->tb", used, log_ratio) / window_counts)
    band_weights = np.square(_LEADING / np.maximum(band_ratio, _LEADING))  # (traces, bands)

    window_power = np.vecdot(power, band_weights[:, None])
    limit = _LEADING * masked_quantile(window_power, used > 0)
    window_weights = used * np.square(limit / np.maximum(window_power, limit + _TINY))
    if (band_weights == 1).all():
        return plain_sums(measured, unit, window_weights, degree)

    # Each bin now has its own total weight. The sums are scaled to one weight for each window.
    bin_weights = np.exp(np.log(band_weights).astype(np.float32) @ bands)
    sums, _ = plain_sums(measured * bin_weights[:, None], unit, window_weights, degree)
    means = sums / np.maximum(window_weights.T @ bin_weights, _TINY)
    totals = (window_weights * band_weights.max(axis=1, keepdims=True)).sum(axis=0)
    return means * totals[:, None], totals


def sound_energies(before: Real, after: Real, in_order: bool = True) -> Real:
    """(2,): the totals of some traces' energies before and after filtering, for an rms factor.

    Two kinds of trace are left out. One is a noisy channel that whitening has made far louder than
    the rest. The other was far louder than its neighbors until the filter took its noise away; it
    can be recognized only if the traces are `in_order` along the line.
    """
    energies = np.array([before, after])
    count = len(before)
    if count > _FEWEST_TRACES:
        before, after = energies
        gain = after / np.maximum(before, _TINY)
        median_gain = np.sort(gain)[count // 2]
        below_loudest_tenth = np.sort(after)[-2 - count // 10]
        boosted = (after > _LEADING * below_loudest_tenth) & (gain > _LEADING * median_gain)
        was_loud = before > _SETS_RMS_ALONE * _loudest_neighbor(before)
        damped = was_loud & (_LEADING * gain < median_gain) & in_order
        energies = energies[:, ~(boosted | damped)]
    return np.asarray(energies.sum(axis=1))


def _loudest_neighbor(values: Real) -> Real:
    """For each trace along the last axis, the largest value among its nearest neighbors.

    It is at least the upper quartile of all the traces, so that a few quiet neighbors do not decide
    where traces come in no order.
    """
    count = values.shape[-1]
    upper_quartile = np.sort(values)[..., [3 * (count - 1) // 4]]
    loudest = np.repeat(upper_quartile, count, axis=-1)
    for lag in range(1, min(_NEAREST_EACH_SIDE + 1, count)):
        np.maximum(loudest[..., lag:], values[..., :-lag], out=loudest[..., lag:])
        np.maximum(loudest[..., :-lag], values[..., lag:], out=loudest[..., :-lag])
    return loudest


@cache
def _octave_bands(bins: int) -> Real:
    """(bands, bins): overlapping triangular weights an octave apart, which sum to 1 at each bin."""
    octaves = np.geomspace(bins / 2**_OCTAVES, bins, _OCTAVES + 1)[:-1]
    centers = np.unique(np.append(0, octaves.round() + 1))
    return hats(np.arange(bins, dtype=float), centers).astype(np.float32)
