"""Running means and medians over the time-frequency plane."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sugabor._kernel.arrays import Real
from sugabor._kernel.grid import Grid
from sugabor._kernel.quantile import masked_quantile

_DENSE = 256  # up to this many windows, a matrix product beats running sums


class FrequencyBoxcar:
    """Smooths magnitudes at the bins, and samples them at the knots.

    The boxcar narrows to half the frequency at the low end. At full width it would fill the
    wavelet's low cut, and with it lose the phase that the cut causes.
    """

    def __init__(self, grid: Grid, length: float, passes: int = 1, median: bool = False) -> None:
        freqs, spacing = grid.freqs, np.gradient(grid.knots)
        width = np.maximum(np.minimum(length, grid.knots / 2), spacing)
        cover = np.clip((width / 2 - np.abs(freqs[:, None] - grid.knots)) / freqs[1] + 0.5, 0, 1)
        self.matrix = (cover / cover.sum(axis=0)).astype(np.float32)
        count = (cover >= 0.5).sum(axis=0)
        offsets = np.arange(count.max())
        self._bins = np.minimum((cover >= 0.5).argmax(axis=0)[:, None] + offsets, len(freqs) - 1)
        self._inside = offsets < count[:, None]
        self._grid, self._passes, self._median = grid, passes, median

    def __call__(self, magnitude: Real) -> Real:
        smoothed = self._once(magnitude)
        for _ in range(self._passes - 1):
            smoothed = self._once(self._grid.amplitude(smoothed))
        return smoothed

    def _once(self, magnitude: Real) -> Real:
        if self._median:
            return masked_quantile(
                magnitude[..., self._bins], self._inside, axis=-1, method="midpoint"
            )
        return np.asarray(magnitude @ self.matrix)


class TimeBoxcar:
    """Smooths (groups, windows, knots) over the windows that have weight."""

    def __init__(self, windows: float, passes: int = 1, median: bool = False) -> None:
        """`windows` is the boxcar's length in window spacings."""
        self._reach, self._passes, self._median = max(windows - 1, 0) / 2, passes, median
        index = np.arange(_DENSE)
        # The outermost windows count in part, so that the length does not depend on their spacing.
        cover = self._reach + 1 - np.abs(index[:, None] - index)
        self._band = np.clip(cover, 0, 1).astype(np.float32)

    def __call__(self, values: Real, weights: Real) -> Real:
        for _ in range(self._passes):
            values = (self._running_median if self._median else self._running_mean)(values, weights)
        return values

    def sums(self, values: Real) -> Real:
        count = values.shape[1]
        if count <= _DENSE:
            return np.asarray(self._band[:count, :count] @ values)
        totals = np.zeros((len(values), count + 1, values.shape[2]))
        np.cumsum(values, axis=1, dtype=float, out=totals[:, 1:])
        index, (whole, part) = np.arange(count), divmod(self._reach, 1)
        inner, outer = (
            totals[:, np.minimum(index + half + 1, count)] - totals[:, np.maximum(index - half, 0)]
            for half in (int(whole), int(whole) + 1)
        )
        return np.asarray(inner + part * (outer - inner), values.dtype)

    def _running_mean(self, values: Real, weights: Real) -> Real:
        weights = weights[..., None]
        return self.sums(values * weights) / np.maximum(self.sums(weights), 1e-6)

    def _running_median(self, values: Real, weights: Real) -> Real:
        half = min(round(self._reach), values.shape[1] - 1)
        ends = ((0, 0), (half, half), (0, 0))
        runs = sliding_window_view(np.pad(values, ends), 2 * half + 1, axis=1)
        used = sliding_window_view(np.pad(weights[..., None] > 0, ends), 2 * half + 1, axis=1)
        chunk = max(1, (1 << 21) // runs[:, 0].size)  # sorting copies the runs
        chunks = (slice(begin, begin + chunk) for begin in range(0, values.shape[1], chunk))
        parts = [
            masked_quantile(runs[:, windows], used[:, windows], axis=-1, method="midpoint")
            for windows in chunks
        ]
        return np.concatenate(parts, axis=1)


def over_knots(count: int, reach: float) -> Real:
    """The matrix of a triangular smoother that falls to zero `reach` knots away."""
    near = np.maximum(1 - np.abs(np.arange(count) - np.arange(count)[:, None]) / reach, 0)
    return np.asarray(near / near.sum(axis=0), np.float32)
