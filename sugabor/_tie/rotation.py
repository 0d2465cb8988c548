"""A constant phase rotation and a time shift, as one linear filter.

    Y(f) = X(f) exp(i phase - 2 pi i f shift),  for f > 0

It corrects the stack, and it also moves the synthetic onto the data for display.
"""

import numpy as np

from sugabor._kernel.arrays import Real
from sugabor._kernel.transform import fast_length

# The FFT's length over the trace's. A rotation's tail dies away as 1 / t, and would wrap around.
_PADDING = 1.5


def rotated(data: Real, dt: float, phase: float, shift: float) -> Real:
    """Traces, (..., ns), advanced in phase by `phase` degrees, and made `shift` seconds later."""
    ns = data.shape[-1]
    nfft = fast_length(_PADDING * ns + abs(shift) / dt)
    freqs = np.fft.rfftfreq(nfft, dt)
    response = np.exp(1j * np.radians(phase) - 2j * np.pi * freqs * shift)
    spectrum = np.fft.rfft(zero_padded(data, nfft), norm="ortho")
    spectrum *= response.astype(spectrum.dtype)
    return np.asarray(np.fft.irfft(spectrum, nfft, norm="ortho")[..., :ns])


def zero_padded(traces: Real, nfft: int) -> Real:
    """Traces, (..., ns), followed by zeros up to `nfft` samples.

    numpy's FFT can pad them itself, but it is then slower on many traces.
    """
    padded = np.zeros((*traces.shape[:-1], nfft), traces.dtype)
    padded[..., : traces.shape[-1]] = traces
    return padded
