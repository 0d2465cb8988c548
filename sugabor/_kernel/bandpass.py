"""The time-variant band-pass of f=f1,f2,f3,f4.

The response is 80 dB down at f1 and f4, and 3 dB down at f2 and f3, with Gaussian flanks. Constant
Q takes the same toll wherever t f is the same. So f3 and f4 are given for a time of 1 s, and the
high cut falls as 1 / t.
"""

import numpy as np

from suflows._errors import UsageError, notify
from suflows._parameters.declaration import as_text
from sugabor._kernel.arrays import Complex, Real
from sugabor._kernel.phase import minimum_phase
from sugabor._options.common import OperatorOptions

_INNER_DB = 3  # down, at f2 and f3
_OUTER_DB = 80  # down, at f1 and f4
_HIGHEST_CUT = 0.75  # of Nyquist: f3 is never above it
_LEAST_BAND = 3  # f3 is never under this many times f2
_LEAST_FLANK = 3  # f4 - f3 is never under the pass band's width over this
_EARLIEST = 1e-12  # in seconds: stands for time zero as a divisor
_FLOOR_DB = -300  # of the response
_PHASE_FLOOR_DB = -100.0  # of the response whose minimum phase is taken
_OVERSAMPLING = 8  # keeps the cepstrum of the flanks from wrapping around


def _flank(freqs: Real, inner: Real | float, outer: Real | float) -> Real:
    """Decibels of a Gaussian flank through its `inner` and `outer` corner frequencies."""
    rise = np.sqrt(_OUTER_DB) - np.sqrt(_INNER_DB)
    root = np.sqrt(_INNER_DB) + rise * (freqs - inner) / (outer - inner)
    return np.asarray(-(np.maximum(root, 0) ** 2))


class Bandpass:
    def __init__(self, options: OperatorOptions, freqs: Real) -> None:
        """`freqs` are those of the bins, in Hz."""
        self._corners = options.f
        self._freqs = freqs
        self._varies_between = options.ftime or (-np.inf, np.inf)
        self._minimum_phase = options.fphase == "minimum"
        highest = _HIGHEST_CUT * freqs[-1]
        if options.f[1] >= highest:
            raise UsageError(
                f"f={as_text(options.f)}: the low cut must be below {highest:g} Hz,"
                " three quarters of Nyquist"
            )
        f3, f4 = (float(corner[0]) for corner in self._high_cut(np.ones(1)))
        if not np.allclose((f3, f4), options.f[2:]):
            notify(f"f=: the Nyquist and bandwidth limits put the high cut at {f3:g},{f4:g} at 1 s")

    def _high_cut(self, times: Real) -> tuple[Real, Real]:
        """f3 and f4 at these times, in Hz."""
        _, f2, f3, f4 = self._corners
        times = np.maximum(times, _EARLIEST)
        nyquist = self._freqs[-1]
        inner = np.minimum(np.maximum(f3 / times, _LEAST_BAND * f2), _HIGHEST_CUT * nyquist)
        outer = np.minimum(np.maximum(f4 / times, inner + (inner - f2) / _LEAST_FLANK), nyquist)
        return inner, outer

    def decibels(self, times: Real, freqs: Real) -> Real:
        """The response, (times, freqs)."""
        times = np.clip(times, self._varies_between[0], self._varies_between[1])
        low_cut = _flank(freqs, self._corners[1], self._corners[0])
        high_cut = _flank(freqs, *self._high_cut(times[:, None]))
        return np.minimum(low_cut, high_cut)

    def response(self, times: Real) -> Complex:
        """The filter at the bins, (times, bins)."""
        nepers_per_db = np.log(10) / 20
        decibels = np.maximum(self.decibels(times, self._freqs), _FLOOR_DB)
        log_response = nepers_per_db * decibels.astype(complex)
        if self._minimum_phase:
            fine = np.linspace(0, self._freqs[-1], _OVERSAMPLING * (len(self._freqs) - 1) + 1)
            for row, time in zip(log_response, times[:, None], strict=True):
                floored = np.maximum(self.decibels(time, fine)[0], _PHASE_FLOOR_DB)
                row.imag = minimum_phase(nepers_per_db * floored)[::_OVERSAMPLING]
        return np.asarray(np.exp(log_response), np.complex64)
