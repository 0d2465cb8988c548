"""Synthetic traces with a known reflectivity: the parts from which suqsyn builds every kind.

A trace is the sum of its reflections, each with the source's spectrum times the earth's transfer
function down to it. The earth is Kjartansson's constant-Q medium, in which one sample of two-way
time multiplies the spectrum by exp(step), where

    step(f) = -2 pi f dt (f / f_ref) ** -gamma * (tan(pi gamma / 2) + i)
    gamma = arctan(1 / Q) / pi

The filters get their phase from a Hilbert transform instead, so a test on these traces does not
assume their phase law. Both use one reference frequency for velocity: f_ref = e / (pi dt), at which
the Hilbert transform of sampled data gives no delay.

Spectra here are given at the frequencies of `spectrum_axis`.
"""

from typing import Any, Literal

import numpy as np

from sugabor._kernel.arrays import Complex, Real
from sugabor._kernel.phase import minimum_phase
from sugabor._kernel.transform import fast_length

Wavelet = Literal["impulsive", "narrow", "ghosted"]
# Traces and their true reflectivity, both (traces, ns), and their header words by name.
TraceGroup = tuple[Real, Real, dict[str, Any]]

_LAPLACE_SCALE = 0.03  # the mean absolute reflection coefficient
REFLECTION_RMS = _LAPLACE_SCALE * 2**0.5
COORDINATE_SCALAR = -10  # scalco and scalel: the headers hold lengths in decimeters
_EXTRA_PADDING = 256  # samples beyond twice the trace, for the wavelets of a short one
_OVERSAMPLING = 4  # reflections move out on a grid this much finer than the samples

_LOW_CORNER = 0.4  # of the source's spectrum, over the dominant frequency
_HIGH_CORNER = 1.4  # likewise
_AMPLITUDE_AT_0_HZ = 0.005  # of the source, which keeps its logarithm finite
_GHOST_STRENGTH = 0.5  # the ghost comes half a dominant period late, with its sign reversed

_SLAB = 128  # samples whose transfer functions are held in one matrix
_LONG_TRACE = 4096  # samples beyond which FFTs are faster than those matrices
_HEAD = 256  # samples at the start of a long trace that still go by matrix, which is cheaper there
_TAYLOR_TERMS = 18  # each costs an FFT, and cuts the error threefold
_FADED = -25.0  # log amplitude at which a frequency is dropped; float32 ends near -17
_NEGLIGIBLE = 1e-100  # a smaller amplitude is set to zero, since subnormal numbers are slow

_ROLL_PERIODS = 1.2  # half the length of the ground roll's train at the source, in its periods
_ROLL_LENGTHENING = 0.12  # seconds that this half length gains in each second of travel
_ROLL_DISPERSION = 0.12  # the quadratic term of its phase, relative to the linear one


def reflectivity(rng: np.random.Generator, traces: int, ns: int) -> Real:
    """Reflection coefficients, (traces, ns): white, with the heavy tails of real logs."""
    return rng.laplace(scale=_LAPLACE_SCALE, size=(traces, ns))


def spectrum_axis(ns: int, dt: float) -> Real:
    """Frequencies in Hz, (bins,), of an FFT long enough that no wavelet wraps around."""
    return np.fft.rfftfreq(fast_length(2 * ns + _EXTRA_PADDING), dt)


def minimum_phase_spectrum(log_amplitude: Real) -> Complex:
    """The minimum-phase spectrum with this log amplitude. Both are (..., bins)."""
    return np.asarray(np.exp(log_amplitude + 1j * minimum_phase(log_amplitude)))


def filtered(data: Real, spectrum: Complex | Real) -> Real:
    """Traces, (..., ns), after a filter with this spectrum, (..., bins)."""
    nfft = 2 * (spectrum.shape[-1] - 1)
    return np.fft.irfft(np.fft.rfft(data, nfft) * spectrum)[..., : data.shape[-1]]


def header_length(meters: Real | float) -> Real:
    """A coordinate or a depth as a header holds it, under COORDINATE_SCALAR."""
    return np.asarray(np.rint(-COORDINATE_SCALAR * meters))


def station_coordinate(station: Any, dx: float) -> Real:
    """The header's coordinate for stations, counted from 0, that are `dx` meters apart."""
    return np.asarray(np.rint(-COORDINATE_SCALAR * dx * (station + 1)))


def spike_traces(times: Real, strengths: Real, ns: int, dt: float) -> Real:
    """Traces, (traces, ns), of band-limited spikes that may lie between samples.

    `times`, in seconds, and `strengths` are (traces, spikes).
    """
    bins = len(spectrum_axis(ns, dt))
    fine_nfft = _OVERSAMPLING * 2 * (bins - 1)
    too_late = fine_nfft // 2  # spikes from here on are dropped, since they would wrap around
    series = np.empty((len(times), ns))
    for row, strength in enumerate(strengths):
        fine_sample = np.rint(times[row] / dt * _OVERSAMPLING).astype(np.intp)
        fine_sample = np.minimum(fine_sample, too_late)
        fine = np.bincount(fine_sample, strength * (fine_sample < too_late), fine_nfft)
        series[row] = np.fft.irfft(np.fft.rfft(fine)[:bins])[:ns]
    return series


def source_spectrum(freqs: Real, fdom: float, wavelet: Wavelet = "impulsive") -> Real:
    """Log amplitude of a source through a geophone: a band-pass with a peak near `fdom` Hz."""
    order = 3 if wavelet == "narrow" else 2  # of both Butterworth flanks
    rising = (freqs / (_LOW_CORNER * fdom)) ** order + _AMPLITUDE_AT_0_HZ
    falling = (freqs / (_HIGH_CORNER * fdom)) ** order
    amplitude = rising / np.hypot(1, rising) / np.hypot(1, falling)
    if wavelet == "ghosted":
        amplitude *= np.abs(1 - _GHOST_STRENGTH * np.exp(-1j * np.pi * freqs / fdom))
    return np.asarray(np.log(amplitude))


def _over_reference(freqs: Real, dt: float) -> Real:
    """f / f_ref. At 0 Hz the next frequency stands in."""
    return np.asarray(np.maximum(freqs, freqs[1]) * np.pi * dt / np.e)


def _add_octave(spectrum: Complex, series: Real, top: int, step: Complex) -> None:
    """Add to `spectrum` the sum of series[:, n] * exp(n * step), for n from `top` to twice that.

    With x running from -1 to 1 over those samples, exp(n * step) is the nearest Fourier term times
    exp(x * remainder). Each term of that factor's Taylor series in x is then one FFT.
    """
    samples = series[:, top : 2 * top]
    nfft = 2 * top
    half = top / 2
    count = int(np.flatnonzero(top * step.real > _FADED)[-1]) + 1  # frequencies that still matter
    nearest_bins = np.rint(-step[:count].imag * nfft / (2 * np.pi)).astype(np.intp)
    remainder = half * (step[:count] + 2j * np.pi * nearest_bins / nfft)
    coefficient = np.exp(top * step[:count] + remainder)
    x = np.arange(samples.shape[1]) / half - 1
    for term in range(1, _TAYLOR_TERMS + 1):
        transform = np.fft.fft(samples, nfft)
        spectrum[:, :count] += transform.take(nearest_bins % nfft, axis=1) * coefficient
        samples = samples * x
        coefficient = coefficient * remainder / term


def propagate(series: Real, dt: float, q: float | Real, source: Real) -> Real:
    """Traces, (traces, ns), in which each reflection of `series` has its attenuated wavelet.

    `q` is one value, or an interval Q for each sample. `source` is the log amplitude, (bins,), of
    a minimum-phase source.
    """
    ns = series.shape[1]
    freqs = spectrum_axis(ns, dt)
    gamma = np.broadcast_to(np.arctan(1 / q) / np.pi, ns)
    relative_freqs = _over_reference(freqs, dt)
    spectrum = np.zeros((len(series), len(freqs)), complex)
    overburden = np.ones(len(freqs), complex)  # the transfer function down to this slab
    by_matrix = _HEAD if ns > _LONG_TRACE and np.ndim(q) == 0 else ns
    for top in range(0, by_matrix, _SLAB):
        slab = slice(top, top + _SLAB)
        gammas, layer_of_sample = np.unique(gamma[slab], return_inverse=True)
        gammas = gammas[:, None]
        slowness = relative_freqs**-gammas * (np.tan(np.pi * gammas / 2) + 1j)
        steps = -2 * np.pi * dt * freqs * slowness
        transfers = np.cumprod(np.vstack([overburden, np.exp(steps)[layer_of_sample]]), axis=0)
        # As pairs of real numbers, the transfer functions need only a real matrix product.
        spectrum += (series[:, slab] @ transfers[:-1].view(float)).view(complex)
        overburden = transfers[-1] * (np.abs(transfers[-1]) > _NEGLIGIBLE)
    top = by_matrix
    while top < ns:
        _add_octave(spectrum, series, top, steps[0])
        top *= 2
    return np.fft.irfft(spectrum * minimum_phase_spectrum(source))[:, :ns]


def loss_rate(freqs: Real, dt: float) -> Complex:
    """A path of t*, the integral of dt / Q, multiplies a spectrum by exp(-t* times this).

    The real part is the absorption, and the imaginary part the dispersion.
    """
    return np.asarray(freqs * (np.pi - 2j * np.log(_over_reference(freqs, dt))))


def absorbed(series: Real, dt: float, tstar: Real, dispersive: bool = True) -> Complex:
    """The spectra, (traces, bins), of `series`, (traces, ns), with a t* in seconds for each sample.

    This is `propagate` to first order in 1 / Q, for paths that differ from trace to trace. The
    loss is interpolated between Chebyshev nodes in t*, by the barycentric formula. That takes one
    FFT for each node.
    """
    from scipy.fft import rfft  # single precision, whatever numpy's version

    freqs = spectrum_axis(series.shape[1], dt)
    nfft = 2 * len(freqs) - 2
    largest_tstar = max(float(tstar.max()), 1e-9 * dt)  # never zero
    largest_loss = largest_tstar * (loss_rate(freqs, dt) if dispersive else np.pi * freqs)
    relative_tstar = (tstar / largest_tstar).astype(np.float32)

    count = 4 + int(3 * np.sqrt(np.abs(largest_loss).max()))  # errors near 1e-5 of the peak
    angles = np.pi * (np.arange(count) + 0.5) / count
    nodes = ((1 + np.cos(angles)) / 2).astype(np.float32)
    node_weights = (np.sin(angles) * (-1) ** np.arange(count)).astype(np.float32)

    def sample_weights(node: int) -> Real:
        distance = relative_tstar - nodes[node] + np.float32(1e-20)  # never zero
        return np.asarray(node_weights[node] / distance)

    normalized = series.astype(np.float32)
    normalized /= sum(sample_weights(node) for node in range(count))
    spectrum = np.zeros((len(series), len(freqs)), np.complex64)
    for node in range(count):
        transfer = np.exp(-largest_loss * nodes[node]).astype(np.complex64)
        spectrum += rfft(normalized * sample_weights(node), nfft) * transfer
    return spectrum.astype(complex)


def colored_noise(rng: np.random.Generator, shape: tuple[int, ...], amplitude: Real) -> Real:
    """Noise of rms 1 and of `shape` (traces, ns), with this `amplitude` spectrum, (bins,)."""
    traces, ns = shape
    white = rng.standard_normal((traces, 2 * len(amplitude))).view(complex)
    scale = np.sqrt((len(amplitude) - 1) / np.mean(amplitude**2))
    return np.fft.irfft(white * (scale * amplitude))[:, :ns]


def noise_for(clean: Real, snr: float) -> float:
    """The noise rms that gives this signal-to-noise ratio in the middle fifth of the traces."""
    ns = clean.shape[1]
    middle_fifth = clean[:, 2 * ns // 5 : 3 * ns // 5 + 1]
    return float(middle_fifth.std()) / snr


def panel(
    rng: np.random.Generator,
    series: Real,
    dt: float,
    q: float | Real,
    fdom: float,
    snr: float,
    wavelet: Wavelet = "impulsive",
) -> Real:
    """Traces from these reflectivities, (traces, ns), with one source, one Q and white noise."""
    source = source_spectrum(spectrum_axis(series.shape[1], dt), fdom, wavelet)
    clean = propagate(series, dt, q, source)
    return clean + noise_for(clean, snr) * rng.standard_normal(clean.shape)


def ground_roll(rng: np.random.Generator, arrivals: Real, ns: int, dt: float, fdom: float) -> Real:
    """Traces, (traces, ns), of a dispersed wave train near a third of `fdom`, with a peak of 1.

    `arrivals`, (traces,), are the times of the train's center, in seconds.
    """
    frequency = fdom / 3
    half_length = _ROLL_PERIODS / frequency + _ROLL_LENGTHENING * arrivals[:, None]
    lag = (dt * np.arange(ns) - arrivals[:, None]) / half_length
    cycles = frequency * half_length * (lag + _ROLL_DISPERSION * lag**2) + rng.random()
    return np.asarray(np.exp(-(lag**2)) * np.cos(2 * np.pi * cycles))
