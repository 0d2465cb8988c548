"""Running means and medians (boxcar smoothers) along frequency and along time.

The reflectivity makes a Gabor magnitude spectrum rough, while the wavelet's spectrum is smooth, so
a running average keeps the wavelet. Along time the mean is weighted,

    smoothed = sums(weights * values) / sums(weights),

so that windows on mutes and damage, whose weight is zero, take no part.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sugabor._kernel.arrays import Real
from sugabor._kernel.grid import Grid
from sugabor._kernel.quantile import masked_quantile

# Knots that are smoothed by one matrix product. Fewer multiply fewer zeros, in more products.
_KNOTS_AT_ONCE = 16
_MATRIX_WINDOWS = 256  # up to this many windows, a matrix product is faster than running sums
_LEAST_WEIGHT = 1e-6  # keeps a mean finite where the boxcar covers no window with weight
_SORTED_AT_ONCE = 1 << 21  # values; this bounds the memory of a running median, which sorts a copy


class FrequencyBoxcar:
    """Smooths magnitudes at the FFT's bins, and samples the result at the design grid's knots.

    The boxcar narrows to half the frequency at the low end. At full width it would fill the
    wavelet's low cut, and so lose the phase that the cut causes. It is never narrower than the
    spacing of the knots, so with a length of zero it averages the bins around each knot.

    `matrix`, (bins, knots), holds the weights of one pass of the mean. Each column sums to 1.
    """

    def __init__(self, grid: Grid, length: float, passes: int = 1, median: bool = False) -> None:
        """`length` is in Hz. With `median`, each of the `passes` takes a median and not a mean."""
        self._grid = grid
        self._passes = passes
        self._median = median

        freqs = grid.freqs
        width = np.maximum(np.minimum(length, grid.knots / 2), np.gradient(grid.knots))
        distance = np.abs(freqs[:, None] - grid.knots)
        # The fraction of each bin that lies inside each knot's boxcar.
        coverage = np.clip((width / 2 - distance) / freqs[1] + 0.5, 0, 1)
        self.matrix = (coverage / coverage.sum(axis=0)).astype(np.float32)

        # Most of the matrix is zero, so each group of knots reads only the bins that it covers.
        self._blocks: list[tuple[slice, slice]] = []
        for first in range(0, len(grid.knots), _KNOTS_AT_ONCE):
            knots = slice(first, first + _KNOTS_AT_ONCE)
            covered = np.flatnonzero(coverage[:, knots].any(axis=1))
            self._blocks.append((slice(covered[0], covered[-1] + 1), knots))

        # A median takes the bins that are at least half inside: a row of them for each knot.
        inside = coverage >= 0.5
        counts = inside.sum(axis=0)
        offsets = np.arange(counts.max())
        self._median_bins = np.minimum(inside.argmax(axis=0)[:, None] + offsets, len(freqs) - 1)
        self._median_mask = offsets < counts[:, None]

    def __call__(self, magnitude: Real) -> Real:
        """From (..., bins) to (..., knots)."""
        one_pass = self._running_median if self._median else self._running_mean
        smoothed = one_pass(magnitude)
        for _ in range(self._passes - 1):
            smoothed = one_pass(self._grid.amplitude(smoothed))
        return smoothed

    def _running_mean(self, magnitude: Real) -> Real:
        """`magnitude @ matrix`. As rows of one matrix, all the spectra are smoothed at once."""
        rows = magnitude.reshape(-1, magnitude.shape[-1])
        knot_count = self.matrix.shape[1]
        smoothed = np.empty((len(rows), knot_count), np.result_type(rows, self.matrix))
        for bins, knots in self._blocks:
            np.matmul(rows[:, bins], self.matrix[bins, knots], out=smoothed[:, knots])
        return smoothed.reshape(*magnitude.shape[:-1], knot_count)

    def _running_median(self, magnitude: Real) -> Real:
        around_knots = magnitude[..., self._median_bins]
        return masked_quantile(around_knots, self._median_mask, axis=-1, method="midpoint")


class TimeBoxcar:
    """Smooths (groups, windows, knots) along the windows, using only those that have weight."""

    def __init__(self, windows: float, passes: int = 1, median: bool = False) -> None:
        """`windows` is the boxcar's length in window spacings, and need not be whole."""
        self._half_length = max(windows - 1, 0) / 2  # windows on each side of the center
        self._passes = passes
        self._median = median
        index = np.arange(_MATRIX_WINDOWS)
        # The outermost windows count in part, so that the length does not depend on their spacing.
        coverage = self._half_length + 1 - np.abs(index[:, None] - index)
        self._matrix = np.clip(coverage, 0, 1).astype(np.float32)

    def __call__(self, values: Real, weights: Real) -> Real:
        """The running average, in the shape of `values`. `weights` is (groups, windows)."""
        one_pass = self._running_median if self._median else self._running_mean
        for _ in range(self._passes):
            values = one_pass(values, weights)
        return values

    def sums(self, values: Real) -> Real:
        """The sum of `values` under the boxcar at each window, with no weights and in one pass."""
        count = values.shape[1]
        if count <= _MATRIX_WINDOWS:
            return np.asarray(self._matrix[:count, :count] @ values)

        cumulative = np.zeros((len(values), count + 1, values.shape[2]))
        np.cumsum(values, axis=1, dtype=float, out=cumulative[:, 1:])
        index = np.arange(count)

        def sum_within(half_length: int) -> Real:
            ends = np.minimum(index + half_length + 1, count)
            begins = np.maximum(index - half_length, 0)
            return cumulative[:, ends] - cumulative[:, begins]

        full_windows, fraction = divmod(self._half_length, 1)
        inner = sum_within(int(full_windows))
        outer = sum_within(int(full_windows) + 1)
        return np.asarray(inner + fraction * (outer - inner), values.dtype)

    def _running_mean(self, values: Real, weights: Real) -> Real:
        weights = weights[..., None]
        return self.sums(values * weights) / np.maximum(self.sums(weights), _LEAST_WEIGHT)

    def _running_median(self, values: Real, weights: Real) -> Real:
        count = values.shape[1]
        half_length = min(round(self._half_length), count - 1)
        length = 2 * half_length + 1
        padding = ((0, 0), (half_length, half_length), (0, 0))
        around = sliding_window_view(np.pad(values, padding), length, axis=1)
        used = sliding_window_view(np.pad(weights[..., None] > 0, padding), length, axis=1)

        at_once = max(1, _SORTED_AT_ONCE // around[:, 0].size)
        medians = []
        for first in range(0, count, at_once):
            windows = slice(first, first + at_once)
            medians.append(
                masked_quantile(around[:, windows], used[:, windows], axis=-1, method="midpoint")
            )
        return np.concatenate(medians, axis=1)


def over_knots(count: int, reach: float) -> Real:
    """The matrix, (count, count), of a triangular smoother that falls to zero `reach` knots away.

    `values @ matrix` smooths the last axis of `values`. Each column sums to 1.
    """
    distance = np.abs(np.arange(count) - np.arange(count)[:, None])
    triangle = np.maximum(1 - distance / reach, 0)
    return np.asarray(triangle / triangle.sum(axis=0), np.float32)
