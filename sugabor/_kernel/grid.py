"""The design grid: the frequencies, or knots, at which an operator is estimated.

An operator is smooth, so it is designed at a few dozen knots and taken as linear in log amplitude
between them. Knots are closest at low frequency, where a wavelet's spectrum turns fastest and
decides its phase. Above that, they are a fixed fraction of the frequency apart.

Minimum phase is linear in log amplitude. So it is worked out once for each knot, and an operator's
phase is then one matrix product.
"""

import numpy as np

from sugabor._kernel.arrays import Real
from sugabor._kernel.phase import minimum_phase

_OVERSAMPLING = 4  # keeps the cepstrum of a knot from wrapping around
_LONGEST_LAST_STEP = 1.5  # in steps: the last knot goes to Nyquist once that is nearer than this


def hats(x: Real, nodes: Real) -> Real:
    """The matrix, (nodes, x), that interpolates linearly and holds the end values."""
    numbers = np.arange(len(nodes))
    position = np.interp(x, nodes, numbers)
    return np.asarray(np.maximum(0, 1 - np.abs(position - numbers[:, None])))


class Grid:
    def __init__(self, knots: Real, freqs: Real) -> None:
        """`freqs` are those of the FFT's bins. They and the `knots` run from 0 Hz to Nyquist."""
        self.knots = knots
        self.freqs = freqs
        self._to_bins = hats(freqs, knots).astype(np.float32)
        fine = np.linspace(0, freqs[-1], _OVERSAMPLING * (len(freqs) - 1) + 1)
        phase = np.array([minimum_phase(np.interp(fine, knots, row)) for row in np.eye(len(knots))])
        self.phase_matrix = np.ascontiguousarray(phase[:, ::_OVERSAMPLING], np.float32)

    @classmethod
    def spread(cls, freqs: Real, closest: float, growth: float) -> "Grid":
        """Knots on bins, at least `closest` Hz and about `growth` times their frequency apart."""
        least_step = max(1, round(closest / freqs[1]))
        nyquist = len(freqs) - 1
        bins = [0]
        while True:
            step = max(least_step, round(growth * bins[-1]))
            if nyquist - bins[-1] < _LONGEST_LAST_STEP * step:
                return cls(freqs[[*bins, nyquist]], freqs)
            bins.append(bins[-1] + step)

    def amplitude(self, at_knots: Real) -> Real:
        """Values at the bins, (..., bins), from values at the knots, (..., knots)."""
        return at_knots @ self._to_bins

    def phase(self, log_amplitude: Real) -> Real:
        """Minimum phase in radians, (..., bins), from log amplitude, (..., knots)."""
        return log_amplitude @ self.phase_matrix
