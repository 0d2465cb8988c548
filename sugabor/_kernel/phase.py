"""Minimum phase from log amplitude."""

import numpy as np

from sugabor._kernel.arrays import Real


def minimum_phase(log_amplitude: Real) -> Real:
    """Phase in radians of the causal, causally invertible filter with this natural-log amplitude.

    The last axis runs evenly from 0 Hz to Nyquist, both included.
    """
    cepstrum = np.fft.irfft(log_amplitude)
    half = cepstrum.shape[-1] // 2
    cepstrum[..., half:] = 0
    return 2 * np.fft.rfft(cepstrum).imag
