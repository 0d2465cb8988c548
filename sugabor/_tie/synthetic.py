"""The synthetic seismogram: a well's reflectivity, convolved with a zero-phase wavelet.

The wavelet's amplitude spectrum is the data's over the log's, both smoothed:

    W(f) = sqrt(P_data(f) / P_log(f))

So the synthetic has the data's spectrum, whatever the color of the reflectivity, and the tie is
left to phase and time alone.
"""

import numpy as np

from sugabor._kernel.arrays import Complex, Mask, Real
from sugabor._kernel.transform import fast_length
from sugabor._wells.well import Well

_SINC_LOBES = 8  # on each side, of the tapered sinc that places a reflection between samples
# In seconds: the standard deviation of the taper on an autocorrelation, which smooths its spectrum.
# A longer one follows the reflectivity's own notches, and so lets any log tie better.
_WAVELET_LAG = 0.05
_LEAST_POWER = 1e-4  # of the log's peak power: keeps a notch in the log out of the wavelet
_AGC_LENGTH = 0.6  # seconds. A longer one lets a few strong reflections decide the tie.


def sampled(times: Real, coefficients: Real, start: float, dt: float, ns: int) -> Real:
    """Reflection coefficients at any `times`, as a trace of `ns` samples that does not alias."""
    position = (times - start) / dt
    trace = np.zeros(ns)
    for tap in range(1 - _SINC_LOBES, _SINC_LOBES + 1):
        sample = np.floor(position).astype(np.intp) + tap
        inside = (sample >= 0) & (sample < ns)
        distance = (sample - position)[inside]
        weights = np.sinc(distance) * np.sinc(distance / _SINC_LOBES)
        trace += np.bincount(sample[inside], coefficients[inside] * weights, ns)
    return trace


def log_times(well: Well) -> Real:
    """The two-way time of each of the well's samples, in seconds."""
    return (well.start or 0.0) + well.dt * np.arange(len(well.series))


def logged(well: Well, times: Real) -> Mask:
    """Which of these times lie on the log, and not in its gaps."""
    return np.asarray(np.interp(times, log_times(well), well.valid, left=0, right=0) > 0.5)


def agc_envelope(traces: Real, live: Mask, dt: float) -> Real:
    """The running rms of the `live` samples of (..., ns). It is never zero."""
    ns = traces.shape[-1]
    half = round(_AGC_LENGTH / dt / 2)
    taper = np.hanning(4 * half + 3)[1:-1]  # as wide at half its height as the AGC is long
    length = fast_length(ns + len(taper))

    def smoothed(values: Real) -> Real:
        spectrum = np.fft.rfft(values, length) * np.fft.rfft(taper, length)
        return np.fft.irfft(spectrum, length)[..., 2 * half : 2 * half + ns]

    power = smoothed(np.square(traces) * live) / np.maximum(smoothed(live * 1.0), 1e-6)
    floor = 1e-10 * power.max(axis=-1, keepdims=True) + 1e-300
    return np.asarray(np.sqrt(np.maximum(power, floor)))


def smoothed_power(traces: Real, dt: float, length: int) -> Real:
    """The power spectrum of (..., ns) on an FFT of `length`, at least twice ns."""
    autocorrelation = np.fft.irfft(np.square(np.abs(np.fft.rfft(traces, length))), length)
    lags = np.fft.fftfreq(length, 1 / length) * dt
    taper = np.exp(-0.5 * np.square(lags / _WAVELET_LAG))
    return np.asarray(np.maximum(np.fft.rfft(autocorrelation * taper).real, 0))


def wavelet_spectrum(data_power: Real, reflectivity: Real, dt: float) -> Real:
    """W(f), (..., bins), for each of the series in `reflectivity`, (..., ns)."""
    log_power = smoothed_power(reflectivity, dt, 2 * (len(data_power) - 1))
    log_power += _LEAST_POWER * log_power.max(axis=-1, keepdims=True)
    # No recorded wavelet holds 0 Hz, so take out what the smoothing has spread there.
    freqs = np.linspace(0, 0.5 / dt, len(data_power))
    low_cut = -np.expm1(-0.5 * np.square(2 * np.pi * freqs * _WAVELET_LAG))
    return np.asarray(np.sqrt(data_power / log_power) * low_cut)


def analytic_synthetic(reflectivity: Real, wavelet: Real) -> Complex:
    """The synthetic plus i times its Hilbert transform, (..., ns). `wavelet` is W(f).

    Times exp(i phase), its real part is the synthetic with its phase advanced.
    """
    length = 2 * (wavelet.shape[-1] - 1)
    spectrum = 2 * np.fft.rfft(reflectivity, length) * wavelet
    spectrum[..., [0, -1]] = 0  # 0 Hz and Nyquist have no phase to rotate
    return np.fft.ifft(spectrum, length)[..., : reflectivity.shape[-1]]
