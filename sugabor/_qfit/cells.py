"""Gabor power averaged into cells, with their statistics.

A cell is one knot of one window. With P the power at the bins,

    power   = P @ kernel       a boxcar as wide as the knots' spacing
    leakage = P @ leak         what the window's side lobes bring to that boxcar
    weight  = counts * dof     traces, times the cell's area in time and frequency

Only one set of windows is used, the set that holds the first usable window: the other sets overlap
it and would add work but no information.
"""

from dataclasses import dataclass

import numpy as np

from sugabor._kernel.analysis import hold
from sugabor._kernel.arrays import Complex, Index, Mask, Real
from sugabor._kernel.grid import Grid
from sugabor._kernel.transform import Transform
from sugabor._qfit.tuning import ROLL_TOP
from sugabor._smoothing.boxcar import FrequencyBoxcar

# In units of 1 / twin: power that travels further counts as leakage. Less throws real signal away;
# more lets side lobes pass for signal, which raises Q.
_MAIN_LOBE = 1.5
_ROUNDING = 1e-13  # float32's noise, as a share of a window's mean power
# Keeps the logarithm of an empty cell finite, far below float32's noise.
_LEAST = 1e-16


@dataclass(frozen=True)
class Observed:
    """What is fitted. Cells are (groups, windows, knots), with power near 1 on average."""

    power: Real
    leakage: Real  # known background, above all what side lobes bring from stronger frequencies
    weight: Real  # independent complex values in the cell; 0 where it is not used
    counts: Real  # (groups, windows): traces that feed the window
    times: Real  # (groups, windows)
    unit: Real  # (groups,): what the power was divided by

    def take(self, rows: Index | Mask) -> "Observed":
        return Observed(*(part[rows] for part in vars(self).values()))

    def progress(self) -> Real:
        """For each window, the share of the used windows that have begun by then."""
        used = self.counts > 0
        return np.asarray(np.cumsum(used, axis=1) / used.sum(axis=1, keepdims=True))

    def resample(self, values: Real, times: Real) -> Real:
        """Interpolate (groups, windows, knots) to other times, holding it beyond the used ones."""
        held, rows = hold(values, self.counts), np.arange(len(values))[:, None]
        step = self.times[:, 1:2] - self.times[:, :1]
        position = np.clip((times - self.times[:, :1]) / step, 0, values.shape[1] - 1)
        lower = np.minimum(position.astype(np.intp), values.shape[1] - 2)
        below = held[rows, lower]
        return np.asarray(
            below
            + (position - lower).astype(np.float32)[..., None] * (held[rows, lower + 1] - below)
        )


def _spread(kernel: Real, response: Real) -> Real:
    """Convolve each column with a response over signed frequency, and fold it back."""
    spectrum = np.fft.rfft(kernel, len(response), axis=0) * np.fft.rfft(response)[:, None]
    wide = np.fft.irfft(spectrum, axis=0)
    return np.maximum(wide + np.roll(wide[::-1], 1, axis=0), 0)[: len(kernel)]


def unbiased_log(power: Real, variance: Real) -> Real:
    """The logarithm of a noisy power, less the bias that its relative `variance` gives it."""
    return np.asarray(np.log(power) + variance / 2 + variance**2 / 12)


class Cells:
    def __init__(self, transform: Transform, grid: Grid) -> None:
        self.transform, self.knots = transform, grid.knots
        freqs, nfft = transform.freqs, transform.nfft
        self._kernel = FrequencyBoxcar(grid, 0).matrix
        kernel = self._kernel.astype(float)
        self.centers: Real = freqs @ kernel
        top = ROLL_TOP / transform.twin
        self.roll_knots: Mask = grid.knots < top  # where ground roll may lie
        self.roll_bins = int(np.searchsorted(freqs, top))

        window = transform.analysis.astype(float)
        offsets = np.fft.fftfreq(nfft, transform.dt)
        lobes = np.abs(np.fft.fft(window, nfft)) ** 2
        lobes /= lobes.sum()
        far = np.abs(offsets) > _MAIN_LOBE / transform.twin
        self._leak = (_spread(kernel, far * lobes) + _ROUNDING / len(freqs)).astype(np.float32)
        # The variance in frequency of the window's main lobe, and of a whole cell.
        self.lobe = float(np.sum(~far * lobes * offsets**2))
        self.blur: Real = (self.lobe + freqs**2 @ kernel - self.centers**2).astype(np.float32)

        # Neighboring bins are correlated through the window, which leaves a cell this variance.
        correlation = np.abs(np.fft.fft(window**2, nfft) / np.sum(window**2)) ** 2
        self.variance: Real = np.sum(kernel * _spread(kernel, correlation), 0).astype(np.float32)
        # However much the windows overlap, the data hold one complex value per unit of area.
        phase = np.arange(len(window)) % (transform.sets * transform.hop)
        coverage = np.bincount(phase, window**2)
        width = np.gradient(grid.knots)
        width[[0, -1]] /= 2
        duration = transform.twin * coverage.mean() ** 2 / np.mean(coverage**2)
        # An anti-alias filter is too sharp for the model, so its band counts for little.
        trust = np.interp(grid.knots / grid.knots[-1], (0.5, 0.75), (1, 0.02))
        self.dof: Real = (duration * width * trust).astype(np.float32)

        lag = (np.arange(len(window)) - len(window) // 2) * transform.dt
        self._rates = np.append(0, np.geomspace(0.1, 60, 40)) / np.abs(lag).max()
        self._smear = np.log(np.cosh(self._rates[:, None] * lag) @ window**2 / np.sum(window**2))

    def smear(self, rate: Real) -> Real:
        """Log of a window's mean power over its central power, under decay at `rate` per second."""
        return np.asarray(np.interp(np.abs(rate), self._rates, self._smear).astype(np.float32))

    def windows(self, count: int) -> int:
        """How many of `count` windows are fitted."""
        stride = self.transform.sets
        return max(2, -(-(count - 2 * self.transform.margin - stride) // stride))

    def observe(self, origin: int, values: Real | Complex, weights: Real) -> Observed:
        """Takes the fields of a `Spectra` of power, or the complex spectrum in its place."""
        transform, count = self.transform, weights.shape[1]
        later = transform.sets * np.arange(self.windows(count))
        index = (weights > 0).argmax(axis=1)[:, None] + later
        chosen = np.arange(len(index))[:, None], np.minimum(index, count - 1)
        counts, picked = weights[chosen] * (index < count), values[chosen]
        power = np.square(np.abs(picked)) if np.iscomplexobj(picked) else picked.real
        cells, weight = power @ self._kernel, counts[..., None] * self.dof
        unit = np.einsum("gtf,gtf->g", cells, weight) / weight.sum(axis=(1, 2)) + 1e-24
        inverse = (1 / unit)[:, None, None]
        times = (origin + index) * transform.step
        leakage = power @ self._leak * inverse + _LEAST
        return Observed(cells * inverse + _LEAST, leakage, weight, counts, times, unit)
