"""How much later a filter makes events come out, trace by trace, for sugaborqc's picture.

With X the spectrum of a window before the filter and Y after it, and sums over a gate's windows:

    cross(f) = weight(f) * sum(Y conj(X)) / sqrt(sum(|X|^2) sum(|Y|^2))

The shift is the lag at which its inverse transform peaks. That has the operator's phase, and its
weight follows the input's amplitude spectrum, so a zero-phase operator gives no shift.
"""

import numpy as np

from sugabor._kernel.arrays import Real
from sugabor._pictures.measures import Section, Spectra, balanced, correlations

_MOST_LAGS = 512  # at which the correlation is computed
_WEAKEST = 0.1  # of the input's peak amplitude: weaker frequencies get no weight
# Outputs must correlate with inputs this many times better than unrelated traces do. Dispersion
# lowers the correlation of those that do belong together.
_LEAST_LIKENESS = 1.3
_SAME_CYCLE = 0.6  # periods from the whole line's lag, within which a peak keeps its height
_OTHER_CYCLE_WEIGHT = 0.25  # of a peak that lies farther off


def _peak_lags(correlation: Real, lags: Real, cycles: Real) -> Real:
    """The lag of each peak, (traces, gates), of a correlation, (traces, gates, lags); NaN if none.

    Of two peaks a cycle apart, the one that the whole line agrees on is favored. `cycles`, (gates,
    lags), is each lag's distance from the line's, in periods.
    """
    inner = correlation[..., 1:-1]
    is_peak = (inner >= correlation[..., :-2]) & (inner >= correlation[..., 2:])
    nearness = np.exp(-((cycles[:, 1:-1] / _SAME_CYCLE) ** 4))
    favored = inner * is_peak * (_OTHER_CYCLE_WEIGHT + (1 - _OTHER_CYCLE_WEIGHT) * nearness)
    peak = 1 + favored.argmax(axis=2)

    # A parabola through the peak and its two neighbors places it between lags.
    around = np.take_along_axis(correlation, peak[..., None] + np.array([-1, 0, 1]), axis=2)
    before, top, after = np.moveaxis(around, 2, 0)
    curvature = np.maximum(2 * top - before - after, 1e-12)
    between = np.clip((after - before) / (2 * curvature), -1, 1)
    peak_lags = lags[peak] + between * (lags[1] - lags[0])
    return np.where(favored.max(axis=2) > 0, peak_lags, np.nan)


def time_shifts(before: Section, after: Section) -> Real | None:
    """The shifts in seconds, (gates, even rows); None if these do not look like the same traces.

    A shift is NaN where either trace is empty.
    """
    if before.dt != after.dt or not np.array_equal(before.numbers, after.numbers):
        return None
    dt = before.dt
    start = max(before.start, after.start)
    data = [one.data[one.even, round((start - one.start) / dt) :] for one in (before, after)]
    ns = min(traces.shape[1] for traces in data)
    if ns < 2:
        return None
    spectra = Spectra(data[0][:, :ns], dt, start)
    inputs = balanced(spectra.windows(slice(None)), axis=2)
    outputs = balanced(Spectra(data[1][:, :ns], dt, start).windows(slice(None)), axis=2)

    amplitude = np.sqrt(spectra.by_gate(balanced(spectra.power))) * (spectra.freqs > 0)
    weight = np.maximum(amplitude - _WEAKEST * amplitude.max(axis=1, keepdims=True), 0)
    weight /= weight.sum(axis=1, keepdims=True) + 1e-30
    input_power = spectra.by_gate(np.abs(inputs) ** 2)
    output_power = spectra.by_gate(np.abs(outputs) ** 2)
    norms = np.sqrt(input_power * output_power) + 1e-30
    cross = spectra.by_gate(outputs * inputs.conj()) / norms * weight
    lags = np.linspace(-spectra.hop / 2, spectra.hop / 2, min(4 * spectra.hop, _MOST_LAGS) + 1)
    correlation = correlations(cross, lags)

    # Without the conjugate, each window of the input is reversed in time, and so unrelated.
    unrelated = correlations(spectra.by_gate(outputs * inputs) / norms * weight, lags)
    live = cross.any(axis=2)
    if not live.any():
        return None
    needed = _LEAST_LIKENESS * np.median(unrelated.max(axis=2)[live])
    if np.median(correlation.max(axis=2)[live]) < needed:
        return None

    line_lags = lags[correlation.sum(axis=0).argmax(axis=1)]  # (gates,)
    mean_freqs = weight @ spectra.freqs
    cycles = (lags - line_lags[:, None]) * dt * mean_freqs[:, None]
    return np.asarray(dt * _peak_lags(correlation, lags, cycles)).T
