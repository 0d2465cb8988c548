"""The data of a fit: Gabor power averaged into cells, and the statistics of those averages.

A cell is one knot (design frequency) of one window. With P a window's power at the FFT's bins,

    power   = P @ boxcar      the mean over a band as wide as the knots' spacing
    leakage = P @ leak        what the window's side lobes bring into that band from others
    weight  = counts * dof    the number of independent complex values behind the cell

`counts` is the number of traces that feed the window. `dof` is the cell's area in seconds times Hz,
since a trace holds one independent complex value for each unit of area.

Of the ninc= sets of overlapped windows, only the set that holds the first usable window is fitted.
The other sets cover the same samples, and would add work but no information.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sugabor._kernel.analysis import hold
from sugabor._kernel.arrays import Complex, Index, Mask, Real
from sugabor._kernel.grid import Grid
from sugabor._kernel.transform import Transform
from sugabor._qfit.tuning import ROLL_TOP
from sugabor._smoothing.boxcar import FrequencyBoxcar

# The half-width of the window's main lobe, in units of 1 / twin. Power that the window moves
# further counts as leakage. Less throws real signal away. More lets side lobes pass for signal,
# which raises Q.
_MAIN_LOBE = 1.5
_CORNER = 0.5  # in units of 1 / twin: the frequency below which a window resolves nothing
_ROUNDING = 1e-13  # float32's rounding noise, as a fraction of a window's mean power
# An anti-alias filter is too sharp for the model. So between these fractions of Nyquist, the weight
# of a cell falls to `_ANTI_ALIAS_WEIGHT` times what it would be.
_ANTI_ALIAS_BAND = (0.5, 0.75)
_ANTI_ALIAS_WEIGHT = 0.02
# The rates of decay at which `Cells.smear` is tabulated, as the fall in log power from a window's
# center to its end.
_TABULATED_DECAYS = np.append(0, np.geomspace(0.1, 60, 40))
_FEWEST_WINDOWS = 2  # that are observed, so that there is always a pair to interpolate between
# These keep a logarithm or a quotient of empty data finite. All lie far below float32's noise.
_LEAST_POWER = 1e-16
_LEAST_MEAN = 1e-20
_LEAST_UNIT = 1e-24


@dataclass(frozen=True)
class Observed:
    """The cells of several groups, each a trace or an ensemble, which are fitted side by side.

    The first three fields are (groups, windows, knots). Power is scaled to a mean of 1.
    """

    power: Real
    leakage: Real  # power known not to be signal: from side lobes, and any interference found
    weight: Real  # independent complex values in the cell; 0 where it is left out of the fit
    counts: Real  # (groups, windows): traces that feed the window; 0 if it is not used
    times: Real  # (groups, windows): of the windows' centers, in seconds
    unit: Real  # (groups,): what the power was divided by

    def take(self, rows: Index | Mask) -> "Observed":
        """The same for some of the groups."""
        return Observed(*(part[rows] for part in vars(self).values()))

    def progress(self) -> Real:
        """(groups, windows): the fraction of the used windows that lie at or before each one."""
        used = self.counts > 0
        return np.asarray(np.cumsum(used, axis=1) / used.sum(axis=1, keepdims=True))

    def resample(self, values: Real, times: Real) -> Real:
        """Interpolate (groups, windows, knots) linearly to other `times`, in seconds.

        An unused window takes the values of the nearest used one.
        """
        held = hold(values, self.counts)
        windows = values.shape[1]
        spacing = self.times[:, 1:2] - self.times[:, :1]
        position = np.clip((times - self.times[:, :1]) / spacing, 0, windows - 1)
        earlier = np.minimum(position.astype(np.intp), windows - 2)
        groups = np.arange(len(values))[:, None]
        before = held[groups, earlier]
        after = held[groups, earlier + 1]
        weight = (position - earlier).astype(np.float32)[..., None]
        return np.asarray(before + weight * (after - before))


class Cells:
    """Averages Gabor power into cells, and holds what the window's shape implies for them.

    Attributes, each (knots,) unless it is one number:
        centers: the mean frequency of each cell's boxcar, in Hz.
        corner: the frequency below which a window resolves nothing, in Hz. It is added to f
            wherever ln f is taken.
        variance: the sampling variance of one trace's cell power, over its squared mean.
        dof: the independent complex values that one trace gives a cell.
        lobe: the variance in frequency of the window's main lobe, in Hz**2.
        blur: the same for a whole cell, which is the main lobe and the boxcar together.
        roll_knots: whether ground roll may lie at the knot.
        roll_bins: how many of the FFT's lowest bins it may lie in.
    """

    def __init__(self, transform: Transform, grid: Grid) -> None:
        self.transform = transform
        self.knots = grid.knots
        self.corner = _CORNER / transform.twin
        freqs = transform.freqs
        self._boxcar = FrequencyBoxcar(grid, 0).matrix  # (bins, knots)
        boxcar = self._boxcar.astype(float)
        self.centers: Real = freqs @ boxcar

        roll_top = ROLL_TOP / transform.twin
        self.roll_knots: Mask = grid.knots < roll_top
        self.roll_bins = int(np.searchsorted(freqs, roll_top))

        # The window's power spectrum says how far it moves power in frequency.
        window = transform.analysis.astype(float)
        distance = np.fft.fftfreq(transform.nfft, transform.dt)  # in Hz
        lobes = np.abs(np.fft.fft(window, transform.nfft)) ** 2
        lobes /= lobes.sum()
        side = np.abs(distance) > _MAIN_LOBE / transform.twin
        self._leak = (_convolved(boxcar, side * lobes) + _ROUNDING / len(freqs)).astype(np.float32)
        self.lobe = float(np.sum(~side * lobes * distance**2))
        self.blur: Real = (self.lobe + freqs**2 @ boxcar - self.centers**2).astype(np.float32)

        # The power of one bin has a relative variance of 1. The window correlates neighboring bins,
        # so the boxcar lowers that by less than their number.
        correlation = np.abs(np.fft.fft(window**2, transform.nfft) / np.sum(window**2)) ** 2
        variance = np.sum(boxcar * _convolved(boxcar, correlation), axis=0)
        self.variance: Real = variance.astype(np.float32)
        self.dof = _independent_values(transform, grid.knots)

        lag = (np.arange(len(window)) - len(window) // 2) * transform.dt
        self._rates = _TABULATED_DECAYS / np.abs(lag).max()
        self._smear = np.log(np.cosh(self._rates[:, None] * lag) @ window**2 / np.sum(window**2))

    def smear(self, rate: Real) -> Real:
        """By how much a window overstates the log power at its center, if that falls in time.

        `rate` is the fall in log power per second. The window's strong early half outweighs its
        weak late half.
        """
        return np.asarray(np.interp(np.abs(rate), self._rates, self._smear).astype(np.float32))

    def windows(self, count: int) -> int:
        """How many of a trace's `count` windows are fitted: one set, without the padding."""
        sets = self.transform.sets
        inside = count - 2 * self.transform.margin - sets
        return max(_FEWEST_WINDOWS, math.ceil(inside / sets))

    def observe(self, origin: int, values: Real | Complex, weights: Real) -> Observed:
        """The cells of `values`, (groups, windows, bins): power, or the complex Gabor spectrum.

        `origin` is the grid number of the first window, and `weights`, (groups, windows), counts
        the traces that feed each window.
        """
        count = weights.shape[1]
        first_used = (weights > 0).argmax(axis=1)[:, None]
        index = first_used + self.transform.sets * np.arange(self.windows(count))
        one_set = (np.arange(len(index))[:, None], np.minimum(index, count - 1))
        counts = weights[one_set] * (index < count)
        times = (origin + index) * self.transform.step

        spectra = values[one_set]
        at_bins = np.square(np.abs(spectra)) if np.iscomplexobj(spectra) else spectra.real
        power = at_bins @ self._boxcar
        weight = counts[..., None] * self.dof
        unit = np.einsum("gtf,gtf->g", power, weight) / weight.sum(axis=(1, 2)) + _LEAST_UNIT
        scale = (1 / unit)[:, None, None]
        leakage = at_bins @ self._leak * scale + _LEAST_POWER
        return Observed(power * scale + _LEAST_POWER, leakage, weight, counts, times, unit)


def _convolved(boxcar: Real, response: Real) -> Real:
    """Convolve each column of (bins, knots) with a `response` over signed frequency.

    What lands at negative frequencies is folded back onto the positive ones.
    """
    spectrum = np.fft.rfft(boxcar, len(response), axis=0) * np.fft.rfft(response)[:, None]
    signed = np.fft.irfft(spectrum, axis=0)
    mirrored = np.roll(signed[::-1], 1, axis=0)
    return np.maximum(signed + mirrored, 0)[: len(boxcar)]


def _independent_values(transform: Transform, knots: Real) -> Real:
    """(knots,): the area of a cell in seconds times Hz, with less in the anti-alias band."""
    # The windows of one set are twin apart. If their squares do not add up to a constant, they
    # weigh the samples unevenly, and each is worth less time than that.
    window = transform.analysis.astype(float)
    sample_in_spacing = np.arange(len(window)) % (transform.sets * transform.hop)
    coverage = np.bincount(sample_in_spacing, window**2)
    duration = transform.twin * coverage.mean() ** 2 / np.mean(coverage**2)
    bandwidth = np.gradient(knots)
    bandwidth[[0, -1]] /= 2
    taper = np.interp(knots / knots[-1], _ANTI_ALIAS_BAND, (1, _ANTI_ALIAS_WEIGHT))
    return np.asarray((duration * bandwidth * taper).astype(np.float32))


def unbiased_log(power: Real, variance: Real) -> Real:
    """The logarithm of a measured power, whose sampling variance over its squared mean is given.

    The mean of a logarithm lies under the logarithm of the mean. The two terms that are added are
    the series for that bias, if the power has a gamma distribution.
    """
    return np.asarray(np.log(power) + variance / 2 + variance**2 / 12)


def window_mean(values: Real, windows: Mask) -> Real:
    """The mean of (groups, windows, knots) over the chosen `windows`, as (groups, knots)."""
    weights = windows / np.maximum(windows.sum(axis=1, keepdims=True), 1)
    return np.asarray((weights.astype(np.float32)[:, None] @ values)[:, 0] + _LEAST_MEAN)


def neighbors(values: NDArray[Any], reach: int) -> list[NDArray[Any]]:
    """The values `reach` places below and above on the last axis, with the ends repeated."""
    index = np.arange(values.shape[-1])
    return [values[..., np.clip(index + step, 0, index[-1])] for step in (-reach, reach)]


def patch_sums(values: Real, patch: tuple[int, int]) -> Real:
    """Sum (groups, windows, knots) over patches of so many windows and knots: (groups, patches)."""
    for axis, length in enumerate(patch, 1):
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], length), axis)
    return values.reshape(len(values), -1)
