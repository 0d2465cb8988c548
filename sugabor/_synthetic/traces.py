"""Synthetic traces with a known reflectivity.

The earth here is Kjartansson's constant-Q medium. The operators use a Hilbert transform instead,
so a test on these traces does not share their phase law. It does share their clock: velocities are
referred to e / (pi dt), where the Hilbert transform of sampled data puts zero delay.
"""

from typing import Any, Literal

import numpy as np

from sugabor._kernel.arrays import Complex, Real
from sugabor._kernel.phase import minimum_phase
from sugabor._kernel.transform import fast_length

Wavelet = Literal["impulsive", "narrow", "ghosted"]
TraceGroup = tuple[Real, Real, dict[str, Any]]  # traces, their reflectivity, header words

REFLECTION_RMS = 0.03 * 2**0.5
_FINE = 4  # reflections move out on a grid this much finer than the samples
_LONG = 4096  # samples beyond which FFTs beat a matrix that many traces share
_HEAD = 256  # samples of a long trace that still go by matrix, which is cheaper there
_TERMS = 18  # of a Taylor series: each costs an FFT, and cuts the error threefold
_FADED = -25.0  # log amplitude at which a frequency is dropped; float32 ends near -17


def reflectivity(rng: np.random.Generator, traces: int, ns: int) -> Real:
    """White, with the heavy tails of real logs."""
    return rng.laplace(scale=0.03, size=(traces, ns))


def spectrum_axis(ns: int, dt: float) -> Real:
    """Frequencies of an FFT long enough that no wavelet wraps around."""
    return np.fft.rfftfreq(fast_length(2 * ns + 256), dt)


def minimum_phase_spectrum(log_amplitude: Real) -> Complex:
    """The minimum-phase spectrum with this log amplitude."""
    return np.asarray(np.exp(log_amplitude + 1j * minimum_phase(log_amplitude)))


def filtered(data: Real, spectrum: Complex | Real) -> Real:
    nfft = 2 * (spectrum.shape[-1] - 1)
    return np.fft.irfft(np.fft.rfft(data, nfft) * spectrum)[..., : data.shape[-1]]


def placed(times: Real, strengths: Real, ns: int, dt: float) -> Real:
    """Traces of spikes at these times, which may lie between samples. Each is (traces, spikes)."""
    bins = len(spectrum_axis(ns, dt))
    series, length = np.empty((len(times), ns)), _FINE * 2 * (bins - 1)
    for row, strength in enumerate(strengths):
        place = np.minimum(np.rint(times[row] / dt * _FINE).astype(np.intp), length // 2)
        fine = np.bincount(place, strength * (place < length // 2), length)
        series[row] = np.fft.irfft(np.fft.rfft(fine)[:bins])[:ns]
    return series


def source_spectrum(freqs: Real, fdom: float, wavelet: Wavelet = "impulsive") -> Real:
    """Log amplitude of a source through a geophone, with a peak near `fdom`."""
    low, high = (3, 3) if wavelet == "narrow" else (2, 2)
    rising = (freqs / (0.4 * fdom)) ** low + 0.005
    amplitude = rising / np.hypot(1, rising) / np.hypot(1, (freqs / (1.4 * fdom)) ** high)
    if wavelet == "ghosted":
        amplitude *= np.abs(1 - 0.5 * np.exp(-1j * np.pi * freqs / fdom))
    return np.asarray(np.log(amplitude))


def _add_octave(spectrum: Complex, series: Real, top: int, step: Complex) -> None:
    """Add the sum of series[:, n] * exp(n * step) over n from `top` to twice that.

    About the octave's middle, exp(n * step) is the nearest Fourier term times a Taylor series.
    """
    part, length, half = series[:, top : 2 * top], 2 * top, top / 2
    count = int(np.flatnonzero(top * step.real > _FADED)[-1]) + 1
    bins = np.rint(-step[:count].imag * length / (2 * np.pi)).astype(np.intp)
    rest = half * (step[:count] + 2j * np.pi * bins / length)
    weight, place = np.exp(top * step[:count] + rest), np.arange(part.shape[1]) / half - 1
    for term in range(1, _TERMS + 1):
        spectrum[:, :count] += np.fft.fft(part, length).take(bins % length, axis=1) * weight
        part, weight = part * place, weight * rest / term


def propagate(series: Real, dt: float, q: float | Real, source: Real) -> Real:
    """Give each reflection its attenuated wavelet.

    `q` is one value, or an interval Q for each sample. `source` is a log amplitude on
    `spectrum_axis`.
    """
    ns = series.shape[1]
    freqs = spectrum_axis(ns, dt)
    gamma = np.broadcast_to(np.arctan(1 / q) / np.pi, ns)
    ratio = np.maximum(freqs, freqs[1]) * np.pi * dt / np.e
    spectrum = np.zeros((len(series), len(freqs)), complex)
    above = np.ones(len(freqs), complex)  # the transfer function down to this slab
    head = _HEAD if ns > _LONG and np.ndim(q) == 0 else ns
    for top in range(0, head, 128):
        values, layer = np.unique(gamma[top : top + 128], return_inverse=True)
        slowness = ratio ** -values[:, None] * (np.tan(np.pi * values[:, None] / 2) + 1j)
        steps = -2 * np.pi * dt * freqs * slowness
        paths = np.cumprod(np.vstack([above, np.exp(steps)[layer]]), axis=0)
        spectrum += (series[:, top : top + 128] @ paths[:-1].view(float)).view(complex)
        above = paths[-1] * (np.abs(paths[-1]) > 1e-100)  # subnormal numbers are slow
    while head < ns:
        _add_octave(spectrum, series, head, steps[0])
        head *= 2
    return np.fft.irfft(spectrum * minimum_phase_spectrum(source))[:, :ns]


def loss_rate(freqs: Real, dt: float) -> Complex:
    """A path of t*, the integral of dt / Q, multiplies a spectrum by exp(-t* times this)."""
    return np.asarray(
        freqs * (np.pi - 2j * np.log(np.maximum(freqs, freqs[1]) * np.pi * dt / np.e))
    )


def absorbed(series: Real, dt: float, tstar: Real, dispersive: bool = True) -> Complex:
    """The spectrum of traces in which each sample has its own t*.

    This is `propagate` to first order in 1 / Q, for paths that differ from trace to trace. The
    loss is interpolated between Chebyshev nodes in t*, at one FFT a node.
    """
    from scipy.fft import rfft  # single precision, whatever numpy's version

    freqs, most = spectrum_axis(series.shape[1], dt), max(float(tstar.max()), 1e-9 * dt)
    rate = most * (loss_rate(freqs, dt) if dispersive else np.pi * freqs)
    count = 4 + int(3 * np.sqrt(np.abs(rate).max()))  # errors near 1e-5 of the peak
    angles = np.pi * (np.arange(count) + 0.5) / count
    place, single = (tstar / most).astype(np.float32), series.astype(np.float32)
    nodes = ((1 + np.cos(angles)) / 2).astype(np.float32)
    weights = (np.sin(angles) * (-1) ** np.arange(count)).astype(np.float32)

    def share(node: int) -> Real:
        return np.asarray(weights[node] / (place - nodes[node] + np.float32(1e-20)))

    single /= sum(map(share, range(count)))
    spectrum = np.zeros((len(series), len(freqs)), np.complex64)
    for node in range(count):
        loss = np.exp(-rate * nodes[node]).astype(np.complex64)
        spectrum += rfft(single * share(node), 2 * len(freqs) - 2) * loss
    return spectrum.astype(complex)


def colored_noise(rng: np.random.Generator, shape: tuple[int, ...], amplitude: Real) -> Real:
    """Noise of rms 1 with this spectrum, given on `spectrum_axis`."""
    white = rng.standard_normal((shape[0], 2 * len(amplitude))).view(complex)
    scale = np.sqrt((len(amplitude) - 1) / np.mean(amplitude**2))
    return np.fft.irfft(white * (scale * amplitude))[:, : shape[1]]


def noise_for(clean: Real, snr: float) -> float:
    """The noise rms that gives this signal-to-noise ratio around mid-trace."""
    ns = clean.shape[1]
    return float(clean[:, 2 * ns // 5 : 3 * ns // 5 + 1].std()) / snr


def panel(
    rng: np.random.Generator,
    series: Real,
    dt: float,
    q: float | Real,
    fdom: float,
    snr: float,
    wavelet: Wavelet = "impulsive",
) -> Real:
    """Traces from these reflectivities under one source, one earth and white noise."""
    source = source_spectrum(spectrum_axis(series.shape[1], dt), fdom, wavelet)
    clean = propagate(series, dt, q, source)
    return clean + noise_for(clean, snr) * rng.standard_normal(clean.shape)


def ground_roll(rng: np.random.Generator, arrivals: Real, ns: int, dt: float, fdom: float) -> Real:
    """A dispersed train near a third of `fdom`, of peak 1, centered on each arrival time."""
    frequency = fdom / 3
    duration = 1.2 / frequency + 0.12 * arrivals[:, None]
    lag = (dt * np.arange(ns) - arrivals[:, None]) / duration
    phase = 2 * np.pi * (frequency * duration * (lag + 0.12 * lag**2) + rng.random())
    return np.asarray(np.exp(-(lag**2)) * np.cos(phase))
