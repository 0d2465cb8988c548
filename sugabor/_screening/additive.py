"""What a recorder adds to a whole trace: bias, drift and hum. Each is fitted, to be subtracted.

Both fits weight a segment by the inverse of its power, so loud arrivals do not lead them.
"""

import numpy as np

from sugabor._kernel.arrays import Index, Real, Samples
from sugabor._kernel.quantile import masked_quantile
from sugabor._kernel.transform import fast_length
from sugabor._screening.segments import Segments

# Of the polynomial that stands for drift. Higher follows faster drift, and takes slow signal.
_DEGREE = 5
# Drift has this many times the power of the segments' means about it. Less also takes swell.
_SMOOTH = 30.0
# And this share of the power that rides on it. Less mends weaker bias, which most tapes have.
_BIAS = 0.5
# A tone has this share of a balanced trace's power. Less mends weaker hum, which most land
# records have somewhere and the estimators bear.
_HUM = 0.4
# And stands this far above the spectrum around it. Less takes narrow-band signal for hum.
_LINE = 100.0
_TONES = 4  # at most, for harmonics


def _basis(positions: Real, degree: int) -> Real:
    return np.polynomial.legendre.legvander(2 * positions - 1, degree)


def drift(data: Samples, segments: Segments) -> tuple[Index, Real]:
    """The rows that have bias or drift, and its values, (rows, samples)."""
    offset = np.square(segments.mean) > _BIAS / 2 / (1 + _BIAS) * segments.power
    rows = np.flatnonzero(2 * offset.sum(axis=0) > (segments.power > 0).sum(axis=0))
    if not len(rows):
        return rows, data[:0]
    ns, length = segments.ns, segments.length
    mean, power = segments.mean[:, rows].astype(float), segments.power[:, rows].astype(float)
    muted = length // 4 < np.add.reduceat(data[rows] == 0, segments.begins, axis=1).T
    live = (power > 0) & ~muted & ~np.roll(muted, 1, 0) & ~np.roll(muted, -1, 0)
    variance = np.maximum(power - mean**2, 1e-6 * power)
    usual = masked_quantile(variance, live) + 1e-300
    weight = live * usual / np.maximum(variance, usual)
    degree = min(_DEGREE, len(mean) // 6)
    basis = _basis((segments.begins + (length - 1) / 2) / ns, degree)
    normal = np.einsum("st,si,sj->tij", weight, basis, basis) + 1e-9 * np.eye(degree + 1)
    fitted = np.linalg.solve(normal, ((weight * mean).T @ basis)[..., None])[..., 0]
    trend = basis @ fitted.T
    size = masked_quantile(trend**2, live)
    found = (size > _SMOOTH * masked_quantile((mean - trend) ** 2, live)) & (size > _BIAS * usual)
    found &= live.sum(axis=0) > 3 * (degree + 1)
    return rows[found], fitted[found] @ _basis(np.arange(ns) / ns, degree).T


def without_trend(data: Samples) -> Samples:
    """The linear way, for a filter that may not look at its samples: all lose their trend."""
    ns, live = data.shape[1], data != 0
    basis = _basis(np.arange(ns) / ns, min(_DEGREE, ns // 48))
    squares = (basis[:, :, None] * basis[:, None]).reshape(ns, -1)
    normal = (live @ squares).reshape(len(data), *2 * basis.shape[1:])
    normal += 1e-6 * np.eye(basis.shape[1])
    fitted = np.linalg.solve(normal, (data @ basis)[..., None])[..., 0]
    return np.asarray(data - fitted @ basis.T * live, np.float32)


def hum_suspects(data: Samples, segments: Segments) -> Index:
    """Rows whose late part is as steady, and as narrow in frequency, as a tone would make it."""
    ns, count = segments.ns, len(segments.power)
    steady = np.full(len(data), ns >= 256)
    for values in (segments.power, segments.roughness):
        late = values[count // 2 : count - count // 6]
        steady &= late.min(axis=0, initial=np.inf) > 0.2 * late.max(axis=0, initial=0)
    if not len(rows := np.flatnonzero(steady)):
        return rows
    length, end = min(256, ns // 2), ns - ns // 6
    late = data[rows, end - length : end]
    power = np.square(np.abs(np.fft.rfft(late, 256, norm="ortho")))
    peak = (power[:, 2:] + power[:, 1:-1]).max(axis=1)
    return np.compress(2 * 256 / length * peak > 0.9 * _HUM * np.vecdot(late, late), rows)


def _tone(trace: Real, weight: Real, cycles: float) -> tuple[Real, Real]:
    """The best sinusoid near this many cycles a sample, and its amplitude in each third.

    After the first round, samples are weighted by how little else there is near that frequency.
    """
    ns, live = len(trace), weight > 0
    index, thirds = np.arange(ns) - ns / 2, np.arange(3) * ns // 3
    for _ in range(5):
        turn, root = np.exp(2j * np.pi * cycles * index), np.sqrt(weight)
        wave = np.column_stack([turn.real, turn.imag])
        a, b = np.linalg.lstsq(root[:, None] * wave, root * trace)[0]
        tone = wave @ (a, b)
        basis = np.column_stack([wave, wave @ (b, -a) * index / ns])
        cycles += np.linalg.lstsq(root[:, None] * basis, root * trace)[0][2] / (2 * np.pi * ns)
        near = np.abs(np.convolve((trace - tone) * live * turn, np.hanning(ns // 24), "same")) ** 2
        weight = live / (
            np.convolve(near, np.hanning(ns // 4), "same") + 1e-9 * near.max() + 1e-300
        )
    shares = np.add.reduceat(weight * tone * trace, thirds)
    return tone, shares / (np.add.reduceat(weight * tone**2, thirds) + 1e-300)


def hum(data: Samples, segments: Segments, rows: Index) -> tuple[Index, Real]:
    """Those of these rows that have steady tones, and the tones, (rows, samples)."""
    ns, power = segments.ns, segments.power[:, rows]
    weights = segments.spread(
        (power > 0) / np.maximum(power, masked_quantile(power, power > 0) + 1e-36)
    )
    traces, tones = data[rows], np.zeros((len(rows), ns))
    weights *= traces != 0
    size, active = fast_length(1.5 * ns), np.arange(len(rows))
    for found in range(_TONES):
        balanced = (traces[active] - tones[active].astype(np.float32)) * np.sqrt(weights[active])
        spectrum = np.square(np.abs(np.fft.rfft(balanced, size, norm="ortho")))
        peaks, every = spectrum[:, 12:-2].argmax(axis=1) + 12, np.arange(len(active))
        height = spectrum[every, peaks]
        around = np.clip(peaks[:, None] + np.r_[-24:-6, 7:25], 0, size // 2)
        sharp = height > _LINE * np.median(spectrum[every[:, None], around], axis=1)
        share = 2 * height * size / ns / (np.vecdot(balanced, balanced) + 1e-30)
        kept = []
        for k in np.flatnonzero(sharp & (share > (0 if found else _HUM / 2))):
            row = active[k]
            rest = traces[row] - tones[row]
            tone, thirds = _tone(rest, weights[row].astype(float), peaks[k] / size)
            strong = found or weights[row] @ tone**2 > _HUM * (weights[row] @ rest**2)
            if strong and np.abs(thirds[1:] - 1).max() < 0.3:  # ringing would die away
                tones[row] += tone
                kept.append(row)
        active = np.array(kept, np.intp)
        if not kept:
            break
    return rows[tones.any(axis=1)], tones[tones.any(axis=1)]
