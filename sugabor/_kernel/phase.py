"""Minimum phase from log amplitude.

The phase is the Hilbert transform of the log amplitude. It is found through the cepstrum, which for
a minimum-phase filter is zero at negative times.
"""

import numpy as np

from sugabor._kernel.arrays import Real


def minimum_phase(log_amplitude: Real) -> Real:
    """The phase, in radians, of the minimum-phase filter with this natural-log amplitude.

    The last axis runs evenly from 0 Hz to Nyquist, both included.
    """
    cepstrum = np.fft.irfft(log_amplitude)
    negative_times = slice(cepstrum.shape[-1] // 2, None)
    cepstrum[..., negative_times] = 0
    return 2 * np.fft.rfft(cepstrum).imag
