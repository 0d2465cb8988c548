"""The fraction of power that is signal, for sugaborqc's spectra.

Signal is what neighboring traces have in common. With A and B the spectra of two neighbors in one
window, and sums over all pairs and over the windows of a gate:

    signal fraction = sum(real(A conj(B) exp(2 pi i f dip))) / sum((|A|^2 + |B|^2) / 2)

Aligning two windows at their best lag would make even noise look coherent. So each window takes
its dip from the nearest windows above and below that do not overlap it, and hold none of its noise.
"""

import numpy as np

from sugabor._kernel.arrays import Index, Mask, Real
from sugabor._pictures.measures import MOST_PAIRS, Spectra, balanced, correlations

_SIGNIFICANT = 3.0  # standard errors by which a signal fraction must exceed zero
_MOST_LAGS = 256  # at which dips are tried
_PREWHITENING = 1e-9  # of a gate's peak power
_STRONG = 1e7  # times the prewhitening, or 1% of the peak: frequencies above it pick the first dips
_PASSES = 2  # of picking dips
_KEPT_WEIGHT = 1e-3  # of a frequency's former weight, which serves where nothing is coherent
_NOISE_VARIANCE = 0.3  # of the signal fraction of unrelated traces, times the count of windows


def _smoothed(values: Real) -> Real:
    """The mean over three bins of the last axis."""
    padded = np.concatenate([values[..., :1], values, values[..., -1:]], axis=-1)
    return np.asarray((padded[..., :-2] + values + padded[..., 2:]) / 3)


def _dips(correlation: Real, lags: Real) -> Index:
    """Each window's dip as an index into `lags`, (pairs, windows), from (pairs, windows, lags)."""
    padded = np.pad(correlation, ((0, 0), (2, 2), (0, 0)))
    two_above = padded[:, :-4]
    two_below = padded[:, 4:]
    no_dip = np.float32(1e-20) * (lags == 0)  # wins where those windows are empty
    return np.asarray((two_above + two_below + no_dip).argmax(axis=2))


def signal_fraction(spectra: Spectra, pairs: Index) -> tuple[Real, Mask]:
    """The signal fraction, (gates, bins), and where it is significantly above zero.

    `pairs` are the rows of `spectra` whose next row is their neighbor.
    """
    pairs = pairs[np.linspace(0, len(pairs) - 1, min(len(pairs), MOST_PAIRS)).astype(int)]

    # Whiten by the gate's spectrum, since a window's would take away the reflections' peaks.
    power = spectra.by_window(_smoothed(spectra.by_gate(balanced(spectra.power))))
    floor = _PREWHITENING * power.max(axis=1, keepdims=True) + 1e-30
    whitening = ((power + floor) ** -0.5).astype(np.float32)
    first = balanced(spectra.windows(pairs) * whitening, axis=2)
    second = balanced(spectra.windows(pairs + 1) * whitening, axis=2)
    cross = first * second.conj()
    both_live = cross.any(axis=2, keepdims=True)
    mean_power = (np.abs(first) ** 2 + np.abs(second) ** 2) / 2 * both_live
    # Each window has a mean power of 1, so this is also about the count of windows in each sum.
    total = _smoothed(spectra.by_gate(mean_power.sum(axis=0))) + 1e-30

    # Dips are picked first on the strong frequencies, and then on those found to be coherent.
    lags = np.linspace(-spectra.hop / 4, spectra.hop / 4, min(2 * spectra.hop, _MOST_LAGS) + 1)
    angles = np.outer(lags, np.linspace(0, np.pi, len(spectra.freqs)))
    phase_shifts = np.exp(1j * angles).astype(np.complex64)  # (lags, bins)
    weight = power / (power + _STRONG * floor)
    for _ in range(_PASSES):
        dips = _dips(correlations(cross * weight, lags), lags)
        aligned = (cross * phase_shifts[dips]).real
        coherent = _smoothed(spectra.by_gate(aligned))  # (pairs, gates, bins)
        fraction = np.clip(coherent.sum(axis=0) / total, 0, 1)
        weight = spectra.by_window(fraction**2) + _KEPT_WEIGHT * weight

    # The standard error comes from the scatter between pairs. A few pairs cannot show theirs, so it
    # is taken to be at least that of unrelated traces.
    scatter = coherent - fraction * total / max(len(pairs), 1)
    measured_error = np.sqrt(np.sum(scatter**2, axis=0)) / total
    noise_error = np.sqrt(_NOISE_VARIANCE / total)
    return fraction, fraction > _SIGNIFICANT * np.maximum(measured_error, noise_error)
