"""Autocorrelations, on which ringing and short-period multiples show as side lobes.

Each trace is low-cut, muted ahead of its first arrival and given an AGC before it is correlated.
"""

from typing import NamedTuple

import numpy as np

from sugabor._kernel.arrays import Real
from sugabor._kernel.transform import fast_length
from sugabor._pictures.measures import Section, balanced

# The longest lag, in s, which is also the length of the AGC. It covers the longest period that
# reverb=remove looks for. A short record has a quarter of its length instead.
_LONGEST = 0.5
_WAVELET = 0.1  # fraction of the longest lag that is left to the wavelet's own lobes
# Corners of the low cut that keeps swell out, in cycles per longest lag: 3 and 7 Hz at 0.5 s.
_LOW_CUT = (1.5, 3.5)
_PADDING = 8  # samples added to the FFT's length, beyond the trace and the longest lag
_ONSET = 0.1  # fraction of its peak amplitude at which a trace's first arrival is taken to begin


class Autocorrelations(NamedTuple):
    lags: Real  # in seconds, from 0
    traces: Real  # (the section's even rows, lags): 1 at zero lag, or all 0 for a dead trace

    @property
    def mean(self) -> Real:
        """Over the live traces."""
        return np.asarray(self.traces.sum(axis=0) / max(np.count_nonzero(self.traces[:, 0]), 1))

    @property
    def side_lobe(self) -> int:
        """The index of the lag, past the wavelet, at which the mean is farthest from zero."""
        size = np.abs(self.mean)
        past = self.lags >= _WAVELET * self.lags[-1]
        past[1:] &= size[1:] >= size[:-1]  # the flank of the wavelet's last lobe is no side lobe
        return int(np.argmax(size * past))


def _gained(data: Real, half: int) -> Real:
    """The traces from their first arrivals on, after an AGC of 2 * `half` + 1 samples.

    Without the gain, the few strongest events would make the whole autocorrelation. With it, so
    would the noise ahead of the first arrival.
    """
    amplitude = np.abs(data)
    is_strong = amplitude >= _ONSET * amplitude.max(axis=1, keepdims=True)
    begun = np.logical_or.accumulate(is_strong, axis=1)
    data = data * begun
    cumulative = np.cumsum(np.pad(data**2, ((0, 0), (half + 1, half))), axis=1)
    energy = cumulative[:, 2 * half + 1 :] - cumulative[:, : data.shape[1]]
    rounding = 1e-12 * cumulative[:, -1:]  # keeps that difference above zero
    return np.asarray(data / np.sqrt(energy + rounding + 1e-300))


def autocorrelations(section: Section) -> Autocorrelations:
    """Those of the section's even rows."""
    data = balanced(section.data[section.even])
    longest = max(1, min(round(_LONGEST / section.dt), data.shape[1] // 4))
    length = fast_length(data.shape[1] + longest + _PADDING)
    low_cut = np.interp(np.fft.rfftfreq(length) * longest, _LOW_CUT, (0, 1))
    data = np.fft.irfft(np.fft.rfft(data, length) * low_cut)[:, : data.shape[1]]
    spectra = np.fft.rfft(_gained(data, longest // 2), length)
    found = np.fft.irfft(np.abs(spectra) ** 2)[:, : longest + 1]
    return Autocorrelations(section.dt * np.arange(longest + 1), found / (found[:, :1] + 1e-300))
