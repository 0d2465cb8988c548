"""The design grid: the frequencies, or knots, at which an operator is estimated.

An operator is smooth, so it is designed at a few dozen knots and taken as linear in log amplitude
between them. Knots are a bin apart at low frequency, where a wavelet's spectrum turns fastest and
decides its phase, and a fixed share of the frequency apart above that.
"""

import numpy as np

from sugabor._kernel.arrays import Real
from sugabor._kernel.phase import minimum_phase

_OVERSAMPLING = 4  # keeps the cepstrum of a knot from wrapping around


def hats(x: Real, nodes: Real) -> Real:
    """The matrix, (nodes, x), that interpolates linearly and holds the end values."""
    position = np.interp(x, nodes, np.arange(len(nodes)))
    return np.asarray(np.maximum(0, 1 - np.abs(position - np.arange(len(nodes))[:, None])))


class Grid:
    def __init__(self, knots: Real, freqs: Real) -> None:
        """`freqs` are the FFT's bins; the knots span the same range."""
        self.knots, self.freqs = knots, freqs
        fine = np.linspace(0, freqs[-1], _OVERSAMPLING * (len(freqs) - 1) + 1)
        phase = np.array([minimum_phase(np.interp(fine, knots, row)) for row in np.eye(len(knots))])
        self._amplitude = hats(freqs, knots).astype(np.float32)
        self.phase_matrix = np.ascontiguousarray(phase[:, ::_OVERSAMPLING], np.float32)

    @classmethod
    def spread(cls, freqs: Real, floor: float, growth: float) -> "Grid":
        """Knots on bins, at least `floor` Hz and about `growth` times their frequency apart."""
        bins, least = [0], max(1, round(floor / freqs[1]))
        while (step := max(least, round(growth * bins[-1]))) * 1.5 <= len(freqs) - 1 - bins[-1]:
            bins.append(bins[-1] + step)
        return cls(freqs[[*bins, -1]], freqs)

    def amplitude(self, at_knots: Real) -> Real:
        """Values at the bins, (..., bins), from values at the knots."""
        return at_knots @ self._amplitude

    def phase(self, log_amplitude: Real) -> Real:
        """Minimum phase at the bins from log amplitude at the knots."""
        return log_amplitude @ self.phase_matrix
