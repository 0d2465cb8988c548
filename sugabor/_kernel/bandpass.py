"""The time-variant band-pass, whose high cut follows t * f = constant."""

import numpy as np

from suflows._errors import UsageError, notify
from suflows._parameters.declaration import as_text
from sugabor._kernel.arrays import Complex, Real
from sugabor._kernel.phase import minimum_phase
from sugabor._options.common import OperatorOptions

_FLOOR_DB = -100.0  # the minimum phase needs a finite logarithm
_OVERSAMPLING = 8


def _flank(f: Real, at_3db: Real | float, at_80db: Real | float) -> Real:
    """Decibels of a Gaussian flank that passes through both points."""
    root = np.sqrt(3) + (np.sqrt(80) - np.sqrt(3)) * (f - at_3db) / (at_80db - at_3db)
    return np.asarray(-(np.maximum(root, 0) ** 2))


class Bandpass:
    def __init__(self, options: OperatorOptions, freqs: Real) -> None:
        self._corners, self._freqs = options.f, freqs
        self._held = options.ftime or (-np.inf, np.inf)
        self._minimum = options.fphase == "minimum"
        if options.f[1] >= 0.75 * freqs[-1]:
            raise UsageError(
                f"f={as_text(options.f)}: the low cut must be below {0.75 * freqs[-1]:g} Hz,"
                " three quarters of Nyquist"
            )
        f3, f4 = (float(corner[0]) for corner in self._high_cut(np.ones(1)))
        if not np.allclose((f3, f4), options.f[2:]):
            notify(f"f=: the Nyquist and bandwidth limits put the high cut at {f3:g},{f4:g} at 1 s")

    def _high_cut(self, times: Real) -> tuple[Real, Real]:
        _, f2, f3, f4 = self._corners
        times, nyquist = np.maximum(times, 1e-12), self._freqs[-1]
        at_3db = np.minimum(np.maximum(f3 / times, 3 * f2), 0.75 * nyquist)
        at_80db = np.minimum(np.maximum(f4 / times, at_3db + (at_3db - f2) / 3), nyquist)
        return at_3db, at_80db

    def decibels(self, times: Real, freqs: Real) -> Real:
        """The response, (times, freqs)."""
        at_3db, at_80db = self._high_cut(np.clip(times, self._held[0], self._held[1])[:, None])
        low = _flank(freqs, self._corners[1], self._corners[0])
        return np.minimum(low, _flank(freqs, at_3db, at_80db))

    def response(self, times: Real) -> Complex:
        """The filter at the bins, (times, bins)."""
        nepers = np.log(10) / 20
        log = nepers * np.maximum(self.decibels(times, self._freqs), -300).astype(complex)
        if self._minimum:
            fine = np.linspace(0, self._freqs[-1], _OVERSAMPLING * (len(self._freqs) - 1) + 1)
            for row, time in zip(log, times[:, None], strict=True):
                floored = nepers * np.maximum(self.decibels(time, fine)[0], _FLOOR_DB)
                row.imag = minimum_phase(floored)[::_OVERSAMPLING]
        return np.asarray(np.exp(log), np.complex64)
