"""Backus's inverse of the water layer.

A sea floor of reflection coefficient R, at a two-way time T, echoes every deeper reflection at the
source and again at the receiver. That filters the trace by 1 / (1 + R exp(-2 pi i f T))**2, and

    y(t) = x(t) + R x(t - T)

undoes it when it is applied twice. In the code, R is `strength` and T is one of `periods`. Oblique
rays have a shorter period, so T changes with offset and with time.

Model files store R and T, and are applied by this code. A change to its arithmetic would change the
traces that a stored model gives.

Reference: Backus, "Water reverberations: their nature and elimination".
"""

import math
from typing import NamedTuple

import numpy as np

from sugabor._kernel.analysis import live_ends
from sugabor._kernel.arrays import Real, Samples
from sugabor._kernel.grid import hats
from sugabor._kernel.transform import fast_length

_OVERSAMPLING = 4  # a trace is resampled this much finer by FFT, and then interpolated linearly
_BATCH = 32  # traces that are oversampled at once, to bound the memory
_TINY = 1e-300  # keeps a dead trace from dividing by zero


class Ringing(NamedTuple):
    """The reverberation of one gather. Its period is linear between a few places and times."""

    places: Real  # (places,), rising: offsets, or any other measure along the gather
    times: Real  # (times,), in seconds
    periods: Real  # (places, times), in seconds
    strength: float  # the sea floor's reflection coefficient


def _delayed(data: Samples, delays: Samples) -> Samples:
    """x(t - delay), or zero before the trace begins. Both are (traces, ns); delays in samples."""
    ns = data.shape[1]
    nfft = fast_length(ns + _OVERSAMPLING)
    spectra = np.fft.rfft(data, nfft, norm="forward")
    fine = np.fft.irfft(spectra, _OVERSAMPLING * nfft, norm="forward").astype(np.float32)
    positions = _OVERSAMPLING * np.maximum(np.arange(ns, dtype=np.float32) - delays, 0)
    rounded_down = np.floor(positions)
    trace_starts = fine.shape[1] * np.arange(len(fine))[:, None]  # in the flattened array
    index = rounded_down.astype(np.intp) + trace_starts
    before = fine.take(index)
    after = fine.take(index + 1)
    interpolated = before + (positions - rounded_down) * (after - before)
    return np.asarray(interpolated * (positions > 0))


def _backus_filter(data: Samples, delays: Samples, strength: float) -> Real:
    """Applies the inverse to (traces, ns). `delays` has the period at each sample, in samples."""
    # At a peak of 1, no amplitude that float32 holds can overflow in the transform.
    peaks = np.abs(data).max(axis=1, keepdims=True).astype(float) + _TINY
    traces = (data / peaks).astype(np.float32)
    for _ in ("source", "receiver"):
        traces += strength * _delayed(traces, delays)
    ends = live_ends(data)
    index = np.arange(data.shape[1])
    live = (index >= ends[:, :1]) & (index <= ends[:, 1:])
    return np.asarray(traces * peaks * live)


def without_ringing(
    data: Samples, starts: Real, dt: float, places: Real, ringing: Ringing
) -> Samples:
    """The traces, (traces, ns), without this reverberation. Mutes stay zero.

    Each trace has its first sample at one of `starts`, in seconds, and lies at one of `places`, in
    the unit of `ringing.places`.
    """
    result = np.empty(data.shape, np.float32)
    for start in np.unique(starts).tolist():
        to_samples = hats(start + dt * np.arange(data.shape[1]), ringing.times)
        same_start = np.flatnonzero(starts == start)
        for rows in np.array_split(same_start, math.ceil(len(same_start) / _BATCH)):
            to_traces = hats(places[rows], ringing.places).T
            delays = (to_traces @ (ringing.periods / dt) @ to_samples).astype(np.float32)
            result[rows] = _backus_filter(data[rows], delays, ringing.strength)
    return result
