"""Fits what a recorder adds to a whole trace, so that it can be subtracted: bias, drift and hum.

    trace(t) = signal(t) + polynomial(t) + sum of a cos(2 pi f t) + b sin(2 pi f t)

The polynomial is the bias and its drift, and the steady tones are the hum. Both are fitted by least
squares. A segment that is louder than the median is weighted by the inverse of its power, so that
strong arrivals do not lead the fit.
"""

import numpy as np

from sugabor._compiled import loops
from sugabor._kernel.arrays import Index, Mask, Real, Samples
from sugabor._kernel.quantile import masked_quantile
from sugabor._kernel.transform import fast_length
from sugabor._screening.segments import Segments

# The polynomial's degree. A higher one follows faster drift, but also takes slow signal. A short
# trace gets a lower one: at most one degree for so many segments, or so many samples.
_DEGREE = 5
_SEGMENTS_PER_DEGREE = 6
_SAMPLES_PER_DEGREE = 48
_SEGMENTS_PER_COEFFICIENT = 3  # a fit is believed only if it has more live segments than this
_MUTED_FRACTION = 0.25  # a segment with more zeros than this is muted
# Drift has this many times the power of the segments' means about it. Less also takes swell.
_LEAST_DRIFT_TO_MISFIT = 30.0
# It also has this fraction of the power of the signal that rides on it. Less would subtract weaker
# bias, which most tapes have.
_LEAST_DRIFT_TO_SIGNAL = 0.5
_LEAST_VARIANCE = 1e-6  # of a segment's power: below this, float32's rounding decides it
# Added to the diagonals of the normal equations, which a mostly muted trace leaves singular.
_DRIFT_DAMPING = 1e-9
_TREND_DAMPING = 1e-6

# The first tone has this fraction of the weighted trace's energy. Less would subtract weaker hum,
# which most land records have somewhere, and which the estimators bear.
_LEAST_HUM_FRACTION = 0.4
# A tone's power is this many times the median of the spectrum around it, which is taken at these
# distances in bins. Less takes narrow-band signal for hum.
_LEAST_PROMINENCE = 100.0
_SURROUNDING_BINS = np.r_[-24:-6, 7:25]
_SEARCHED_BINS = slice(12, -2)  # tones are not sought right beside zero frequency or Nyquist
_PADDING = 1.5  # the FFT of that search is at least this many times as long as the trace
_MOST_TONES = 4  # the mains and its harmonics
# In the middle and the last third of the trace, a tone's amplitude is within this fraction of the
# fitted one. Ringing would die away.
_AMPLITUDE_TOLERANCE = 0.3
_TONE_ITERATIONS = 5
# The power near a tone's frequency is found by two Hann smoothers, whose lengths are the trace's
# over these: the first chooses the bandwidth, and the second averages the power.
_BANDPASS_DIVISOR = 24
_AVERAGING_DIVISOR = 4
_LEAST_NEARBY_POWER = 1e-9  # of its largest value, so that no sample's weight is unbounded

# The quick test for hum reads this many samples, and a shorter trace is not tested.
_QUICK_LENGTH = 256
_STEADY_RATIO = 0.2  # a humming trace's quietest late segment has this much of the loudest's power
_QUICK_MARGIN = 0.9  # the quick test asks for only this much of `_LEAST_HUM_FRACTION`

# These keep a division by zero finite, in float64 and in float32.
_TINY_64 = 1e-300
_TINY_POWER = 1e-36
_TINY_ENERGY = 1e-30


def drift(data: Samples, segments: Segments) -> tuple[Index, Real]:
    """The rows of (traces, ns) that have bias or drift, and its values, (rows, ns).

    The polynomial is fitted to the segments' means.
    """
    # A suspect's mean has, in most segments, half the least fraction of the power that drift has.
    least_fraction = _LEAST_DRIFT_TO_SIGNAL / 2 / (1 + _LEAST_DRIFT_TO_SIGNAL)
    biased = np.square(segments.mean) > least_fraction * segments.power
    rows = np.flatnonzero(2 * biased.sum(axis=0) > (segments.power > 0).sum(axis=0))
    if not len(rows):
        return rows, data[:0]

    mean = segments.mean[:, rows].astype(float)
    power = segments.power[:, rows].astype(float)
    live = (power > 0) & ~_on_or_beside_mute(data[rows], segments)
    variance = np.maximum(power - mean**2, _LEAST_VARIANCE * power)
    median_variance = masked_quantile(variance, live) + _TINY_64
    weight = live * median_variance / np.maximum(variance, median_variance)

    degree = min(_DEGREE, len(mean) // _SEGMENTS_PER_DEGREE)
    centers = segments.begins + (segments.length - 1) / 2
    basis = _legendre(centers / segments.ns, degree)
    normal = np.einsum("st,si,sj->tij", weight, basis, basis) + _DRIFT_DAMPING * np.eye(degree + 1)
    right_side = (weight * mean).T @ basis
    coefficients = np.linalg.solve(normal, right_side[..., None])[..., 0]

    trend = basis @ coefficients.T
    trend_power = masked_quantile(trend**2, live)
    misfit = masked_quantile((mean - trend) ** 2, live)
    found = trend_power > _LEAST_DRIFT_TO_MISFIT * misfit
    found &= trend_power > _LEAST_DRIFT_TO_SIGNAL * median_variance
    found &= live.sum(axis=0) > _SEGMENTS_PER_COEFFICIENT * (degree + 1)
    at_samples = _legendre(np.arange(segments.ns) / segments.ns, degree)
    return rows[found], coefficients[found] @ at_samples.T


def without_trend(data: Samples) -> Samples:
    """Traces, (traces, ns), each less the polynomial that best fits its unmuted samples.

    Unlike `drift`, this has no test and no weights, so it suits a filter that must stay linear.
    """
    ns = data.shape[1]
    live = data != 0
    basis = _legendre(np.arange(ns) / ns, min(_DEGREE, ns // _SAMPLES_PER_DEGREE))
    count = basis.shape[1]
    products = (basis[:, :, None] * basis[:, None]).reshape(ns, -1)
    normal = (live @ products).reshape(len(data), count, count)
    normal += _TREND_DAMPING * np.eye(count)
    coefficients = np.linalg.solve(normal, (data @ basis)[..., None])[..., 0]
    return np.asarray(data - coefficients @ basis.T * live, np.float32)


def hum(data: Samples, segments: Segments) -> tuple[Index, Real]:
    """The rows of (traces, ns) that have steady tones, and the sum of those tones, (rows, ns).

    The tones are found one at a time, each as the highest peak of the spectrum of what is left.
    """
    rows = _hum_suspects(data, segments)
    if not len(rows):
        return rows, data[:0]
    traces = data[rows]
    power = segments.power[:, rows]
    median_power = masked_quantile(power, power > 0) + _TINY_POWER
    weights = segments.at_samples((power > 0) / np.maximum(power, median_power))
    weights *= traces != 0

    tones = np.zeros(traces.shape)
    searched = np.arange(len(rows))  # the traces that may have another tone
    for earlier_tones in range(_MOST_TONES):
        # Only the first tone must be strong. The fit is slow, so its peak is tested loosely first.
        least_fraction = 0 if earlier_tones else _LEAST_HUM_FRACTION
        remainders = traces[searched] - tones[searched].astype(np.float32)
        lines = _spectral_lines(remainders * np.sqrt(weights[searched]), least_fraction / 2)
        humming = []
        for index, frequency in lines:
            row = searched[index]
            remainder = traces[row] - tones[row]
            tone, amplitudes = _fit_tone(remainder, weights[row].astype(float), frequency)
            strong = weights[row] @ tone**2 > least_fraction * (weights[row] @ remainder**2)
            steady = np.abs(amplitudes[1:] - 1).max() < _AMPLITUDE_TOLERANCE
            if strong and steady:
                tones[row] += tone
                humming.append(row)
        if not humming:
            break
        searched = np.array(humming, np.intp)
    found = tones.any(axis=1)
    return rows[found], tones[found]


def _legendre(positions: Real, degree: int) -> Real:
    """(positions, degree + 1): Legendre's polynomials, at positions from 0 to 1 along the trace."""
    return np.polynomial.legendre.legvander(2 * positions - 1, degree)


def _on_or_beside_mute(data: Samples, segments: Segments) -> Mask:
    """(segments, traces): the segments that are muted, and their neighbors."""
    zeros = np.add.reduceat(data == 0, segments.begins, axis=1).T
    muted = zeros > _MUTED_FRACTION * segments.length
    return np.asarray(muted | np.roll(muted, 1, axis=0) | np.roll(muted, -1, axis=0))


def _hum_suspects(data: Samples, segments: Segments) -> Index:
    """The rows whose late part is as steady, and as narrow in frequency, as hum would make it.

    The late part runs from a half to five sixths of the trace.
    """
    ns = segments.ns
    count = len(segments.power)
    steady = np.full(len(data), ns >= _QUICK_LENGTH)
    for measure in (segments.power, segments.roughness):
        late = measure[count // 2 : count - count // 6]
        steady &= late.min(axis=0, initial=np.inf) > _STEADY_RATIO * late.max(axis=0, initial=0)
    rows = np.flatnonzero(steady)
    if not len(rows):
        return rows

    length = min(_QUICK_LENGTH, ns // 2)
    end = ns - ns // 6
    late = data[rows, end - length : end]
    power = np.square(_magnitude_spectra(late, _QUICK_LENGTH))
    # A tone may fall between two bins. Half of its energy is at the negative frequency.
    two_bins = power[:, 2:] + power[:, 1:-1]
    tone_energy = 2 * _QUICK_LENGTH / length * two_bins.max(axis=1)
    least_energy = _QUICK_MARGIN * _LEAST_HUM_FRACTION * np.vecdot(late, late)
    return np.compress(tone_energy > least_energy, rows)


def _magnitude_spectra(traces: Samples, nfft: int) -> Real:
    """(traces, bins): the magnitude of the orthonormal FFT of traces, padded to `nfft`."""
    if loops.AVAILABLE:
        no_taper = np.ones(traces.shape[1], np.float32)
        _, magnitude = loops.forward(traces, 1, 1, 0, no_taper, nfft)
        return magnitude[:, 0]
    return np.abs(np.fft.rfft(traces, nfft, norm="ortho"))


def _spectral_lines(traces: Samples, least_fraction: float) -> list[tuple[int, float]]:
    """The rows whose highest spectral peak is a sharp line, each with its cycles per sample.

    The line must hold more than `least_fraction` of the trace's energy.
    """
    ns = traces.shape[1]
    nfft = fast_length(_PADDING * ns)
    power = np.square(np.abs(np.fft.rfft(traces, nfft, norm="ortho")))
    peaks = power[:, _SEARCHED_BINS].argmax(axis=1) + _SEARCHED_BINS.start
    heights = power[np.arange(len(traces)), peaks]
    fractions = 2 * heights * nfft / ns / (np.vecdot(traces, traces) + _TINY_ENERGY)
    lines = []
    for row in np.flatnonzero(fractions > least_fraction).tolist():
        surrounding = power[row, np.clip(peaks[row] + _SURROUNDING_BINS, 0, nfft // 2)]
        if heights[row] > _LEAST_PROMINENCE * np.median(surrounding):
            lines.append((row, peaks[row] / nfft))
    return lines


def _fit_tone(trace: Real, weight: Real, frequency: float) -> tuple[Real, Real]:
    """The sinusoid that best fits a trace near `frequency`, in cycles per sample.

    Also returns its amplitude in each third of the trace, relative to the fitted one.

    Each iteration fits the amplitude and the phase, and takes a Gauss-Newton step in frequency.
    After the first, samples are weighted by how little else there is near that frequency.
    """
    ns = len(trace)
    live = weight > 0
    time = np.arange(ns) - ns / 2  # in samples, from the middle
    for _ in range(_TONE_ITERATIONS):
        root_weight = np.sqrt(weight)
        weighted_trace = root_weight * trace
        carrier = np.exp(2j * np.pi * frequency * time)
        cosine_and_sine = np.column_stack([carrier.real, carrier.imag])
        a, b = np.linalg.lstsq(root_weight[:, None] * cosine_and_sine, weighted_trace)[0]
        tone = cosine_and_sine @ (a, b)

        # The tone's derivative by frequency, counted in radians over the trace's length.
        derivative = cosine_and_sine @ (b, -a) * time / ns
        basis = np.column_stack([cosine_and_sine, derivative])
        _, _, radians = np.linalg.lstsq(root_weight[:, None] * basis, weighted_trace)[0]
        frequency += radians / (2 * np.pi * ns)

        demodulated = (trace - tone) * live * carrier
        nearby = np.abs(np.convolve(demodulated, np.hanning(ns // _BANDPASS_DIVISOR), "same")) ** 2
        averaged = np.convolve(nearby, np.hanning(ns // _AVERAGING_DIVISOR), "same")
        weight = live / (averaged + _LEAST_NEARBY_POWER * nearby.max() + _TINY_64)

    thirds = np.arange(3) * ns // 3
    correlations = np.add.reduceat(weight * tone * trace, thirds)
    tone_energies = np.add.reduceat(weight * tone**2, thirds)
    return tone, correlations / (tone_energies + _TINY_64)
