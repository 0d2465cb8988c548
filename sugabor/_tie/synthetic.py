"""The synthetic seismogram: a well's reflectivity, convolved with a zero-phase wavelet.

The wavelet's amplitude spectrum comes from the smoothed power spectra of the data and the log:

    W(f) = sqrt(data_power(f) / log_power(f))

So the synthetic has the data's spectrum, whatever the color of the reflectivity, and the tie is
left to phase and time alone. The functions keep the precision of the traces that they are given:
double for the true well, and single for the many wrong wells.
"""

import numpy as np

from sugabor._kernel.arrays import Complex, Mask, Real
from sugabor._kernel.transform import fast_length
from sugabor._tie.rotation import zero_padded

_SINC_LOBES = 8  # on each side, of the tapered sinc that places a reflection between samples
# In seconds: the standard deviation of the taper on an autocorrelation, which smooths its spectrum.
# A longer one follows the reflectivity's notches, and so lets any log tie better.
_WAVELET_LAG = 0.05
_WAVELET_REACH = 10 * _WAVELET_LAG  # seconds from its center, beyond which a wavelet is negligible
_PREWHITENING = 1e-4  # of the log's peak power: keeps a notch in the log out of the wavelet
_AGC_LENGTH = 0.6  # seconds. A longer one lets a few strong reflections decide the tie.
_LEAST_AGC_WEIGHT = 1e-6  # in samples: stands in where the AGC's window holds no live sample
_LEAST_AGC_POWER = 1e-10  # of the trace's greatest, which limits the AGC's range to 100 dB


def resampled(times: Real, coefficients: Real, start: float, dt: float, ns: int) -> Real:
    """Reflection coefficients at any `times`, as a trace, (ns,), that begins at `start` seconds.

    Each coefficient is spread over the samples around it by a tapered sinc, so nothing aliases.
    """
    position = (times - start) / dt
    sample_above = np.floor(position).astype(np.intp)
    trace = np.zeros(ns)
    for tap in range(1 - _SINC_LOBES, _SINC_LOBES + 1):
        sample = sample_above + tap
        inside = (sample >= 0) & (sample < ns)
        distance = (sample - position)[inside]
        weights = np.sinc(distance) * np.sinc(distance / _SINC_LOBES)
        trace += np.bincount(sample[inside], coefficients[inside] * weights, ns)
    return trace


def _spectrum(traces: Real, nfft: int) -> Complex:
    """The FFT of (..., ns). With any scaling but "ortho", numpy works in double precision."""
    return np.fft.rfft(zero_padded(traces, nfft), norm="ortho")


def agc_envelope(traces: Real, live: Mask, dt: float) -> Real:
    """The running rms of the `live` samples of (..., ns), by which an AGC divides. Never zero."""
    ns = traces.shape[-1]
    half = round(_AGC_LENGTH / dt / 2)
    window = np.hanning(4 * half + 3)[1:-1]  # as wide at half its height as the AGC is long
    center = 2 * half
    nfft = fast_length(max(ns + center, len(window)))
    response = np.fft.rfft(window, nfft)

    def window_sums(values: Real) -> Real:
        spectrum = _spectrum(values, nfft)
        spectrum *= response.astype(spectrum.dtype)
        return np.fft.irfft(spectrum, nfft, norm="ortho")[..., center : center + ns]

    weight = np.maximum(window_sums(live.astype(float)), _LEAST_AGC_WEIGHT)
    power = window_sums(np.square(traces) * live)
    power /= weight.astype(power.dtype)
    floor = _LEAST_AGC_POWER * power.max(axis=-1, keepdims=True) + np.finfo(power.dtype).tiny
    return np.asarray(np.sqrt(np.maximum(power, floor)))


def shortest_nfft(ns: int, dt: float) -> int:
    """An FFT length at which traces of `ns` samples make synthetics that do not wrap around."""
    return fast_length(ns + _WAVELET_REACH / dt)


def smoothed_power(traces: Real, dt: float, nfft: int) -> Real:
    """The power spectrum, (..., nfft / 2 + 1), of (..., ns), from a tapered autocorrelation."""
    power = np.square(np.abs(_spectrum(traces, nfft)))
    autocorrelation = np.fft.irfft(power, nfft, norm="ortho")
    lags = np.fft.fftfreq(nfft, 1 / nfft) * dt
    taper = np.exp(-0.5 * np.square(lags / _WAVELET_LAG))
    # The far tail is set to zero, since arithmetic on denormal numbers is slow.
    taper[np.abs(lags) > _WAVELET_REACH] = 0
    autocorrelation *= taper.astype(autocorrelation.dtype)
    smoothed = np.fft.rfft(autocorrelation, norm="ortho").real
    return np.asarray(np.maximum(smoothed, 0))


def wavelet_spectrum(data_power: Real, reflectivity: Real, dt: float) -> Real:
    """W(f), (..., bins), for each log in `reflectivity`, (..., ns). `data_power` is (bins,)."""
    nfft = 2 * (len(data_power) - 1)
    log_power = smoothed_power(reflectivity, dt, nfft)
    log_power += _PREWHITENING * log_power.max(axis=-1, keepdims=True)
    # No recorded wavelet holds 0 Hz, so take out what the smoothing has spread there.
    freqs = np.fft.rfftfreq(nfft, dt)
    low_cut = -np.expm1(-0.5 * np.square(2 * np.pi * freqs * _WAVELET_LAG))
    data_amplitude = np.sqrt(data_power) * low_cut
    return np.asarray(data_amplitude.astype(log_power.dtype) / np.sqrt(log_power))


def analytic_synthetic(reflectivity: Real, wavelet: Real) -> Complex:
    """The synthetic plus i times its Hilbert transform, (..., ns). `wavelet` is W(f).

    Times exp(i phase), its real part is the synthetic with its phase advanced.
    """
    ns = reflectivity.shape[-1]
    nfft = 2 * (wavelet.shape[-1] - 1)
    spectrum = _spectrum(reflectivity, nfft) * wavelet
    spectrum[..., [0, -1]] = 0  # 0 Hz and Nyquist have no phase to rotate
    synthetic = np.fft.irfft(spectrum, nfft, norm="ortho")[..., :ns]
    hilbert = np.fft.irfft(-1j * spectrum, nfft, norm="ortho")[..., :ns]
    return np.asarray(synthetic + 1j * hilbert)
