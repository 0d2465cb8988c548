"""The coherence of adjacent traces, which tells signal from noise.

Adjacent traces record nearly the same reflections, and different noise. So the part of their power
that they have in common is signal. With A and B their Gabor spectra, at each window and knot

    coherency = Re(A conj(B) exp(-2 pi i f lag)) / sqrt(|A|^2 |B|^2)

where all three powers are first averaged over the bins around the knot. The lag aligns the two
traces in that window, so that a dipping event is coherent too.

Aligning two traces at their best lag makes even noise look coherent. So the lag is picked on
alternate frequency bands, and coherence is measured on the bands between them. Then the two sets
of bands change places.
"""

from collections.abc import Sequence
from itertools import pairwise, starmap

import numpy as np

from sugabor._kernel.arrays import Complex, Index, Real, along_frequency
from sugabor._kernel.design import TINY, TINY_POWER, peaks
from sugabor._kernel.operator import Kernel
from sugabor._smoothing.boxcar import FrequencyBoxcar

# The most pairs of traces that are measured in one gather. More are steadier, and take longer. An
# ensemble may be all that a design has, but along a section a design pools several gathers.
_PAIRS_OF_ENSEMBLE = 48
_PAIRS_OF_SECTION = 16
# The largest lag, in units of twin. A larger one follows steeper dips, and is more often wrong.
_LARGEST_LAG = 0.1
_MOST_LAGS = 81  # that are tried. They are half a sample apart, if this many allow it.
# The width of the alternate bands, in units of 1 / twin. The window would leak noise between
# narrower ones, and wider ones would miss a narrow band of signal.
_BAND_WIDTH = 1.5
# The weight of the windows before and after in the pick. More steadies it, and smears the dips.
_ADJACENT_WINDOWS = np.float32(0.5)


class Coherence:
    """Sums coherency over pairs of adjacent traces.

    A sum is (windows, `columns`): the coherency at each knot, and last the number of pairs.
    """

    def __init__(self, kernel: Kernel, ensembles: bool = True) -> None:
        """The gathers are `ensembles`, or else runs of traces along a section."""
        transform = kernel.transform
        self.columns = len(kernel.grid.knots) + 1
        self._most_pairs = _PAIRS_OF_ENSEMBLE if ensembles else _PAIRS_OF_SECTION
        self._to_knots = FrequencyBoxcar(kernel.grid, 0)
        self._freqs = transform.freqs.astype(np.float32)

        largest = max(_LARGEST_LAG * transform.twin, 2 * transform.dt)
        count = min(2 * round(2 * largest / transform.dt) + 1, _MOST_LAGS)
        lags = np.linspace(-largest, largest, count)
        shifts = np.exp(-2j * np.pi * np.outer(lags, transform.freqs)).astype(np.complex64)
        even_bands = transform.freqs * transform.twin // _BAND_WIDTH % 2 == 0
        self._even_shifts = shifts * even_bands  # (lags, bins)
        self._odd_shifts = shifts * ~even_bands
        # A complex spectrum, viewed as real numbers, times this gives Re(sum of spectrum * shift).
        both = np.vstack([self._even_shifts, self._odd_shifts])
        self._correlating = both.conj().view(np.float32).T.copy()

    def sums(self, spectrum: Complex, magnitude: Real, used: Real, pairs: Sequence[Index]) -> Real:
        """The sum for each of several gathers: (gathers, windows, columns).

        `spectrum` and its `magnitude` are (traces, windows, bins). `used`, (traces, windows), is
        zero outside the design gate. `pairs` lists for each gather the rows whose neighbor is the
        next row.
        """
        pairs = [rows[:: max(1, -(-len(rows) // self._most_pairs))] for rows in pairs]
        edges = np.cumsum([0, *map(len, pairs)]).tolist()
        gathers = list(starmap(slice, pairwise(edges)))
        first = np.concatenate(pairs)
        second = first + 1
        sums = np.zeros((len(pairs), used.shape[1], self.columns))
        if not len(first):
            return sums

        magnitudes = magnitude[first], magnitude[second]
        cross = spectrum[first] * spectrum[second].conj()
        cross *= self._aligning(cross, magnitudes[0] * magnitudes[1], gathers)
        coherency = self._to_knots(np.ascontiguousarray(cross.real))
        for one in magnitudes:
            coherency /= np.sqrt(self._to_knots(np.square(one))) + TINY

        both_used = (used[first] > 0) & (used[second] > 0)
        coherency *= both_used[..., None]
        for total, rows in zip(sums, gathers, strict=True):
            total[:, :-1] = coherency[rows].sum(axis=0)
            total[:, -1] = both_used[rows].sum(axis=0)
        return sums

    def _aligning(self, cross: Complex, size: Real, gathers: list[slice]) -> Complex:
        """The phase shifts that align each pair in each window.

        The cross-spectrum, its magnitude `size` and the result are (pairs, windows, bins).
        """
        # The lag is picked on phase alone, with weights that are a little broader than the
        # gather's mean spectrum, and lean to high frequencies, which fix a lag more sharply.
        size += np.float32(TINY_POWER)
        weights = size / peaks(size)
        for rows in gathers:
            if rows.start < rows.stop:
                band = np.sqrt(weights[rows].sum(axis=0) * self._freqs)
                weights[rows] = band / band.sum(axis=1, keepdims=True)
        weights /= size
        phases = (cross * weights).view(np.float32)

        # The correlation is (pairs, windows, even or odd bands, lags).
        correlation = along_frequency(phases, self._correlating).reshape(*size.shape[:2], 2, -1)
        of_all_bands = (correlation[:, :, :1] + correlation[:, :, 1:]) * _ADJACENT_WINDOWS
        correlation[:, 1:] += of_all_bands[:, :-1]
        correlation[:, :-1] += of_all_bands[:, 1:]
        best = correlation.argmax(axis=3)
        picked_on_even = best[..., 0]
        picked_on_odd = best[..., 1]
        return np.asarray(self._even_shifts[picked_on_odd] + self._odd_shifts[picked_on_even])
