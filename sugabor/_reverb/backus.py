"""Backus's inverse of the water layer.

A sea floor of reflection coefficient R, at a two-way time T, echoes every deeper reflection at the
source and again at the receiver. That filters the trace by 1 / (1 + R exp(-2 pi i f T))**2, and

    y(t) = x(t) + R x(t - T)

undoes it when it is applied twice. Oblique rays have a shorter period, so T changes with offset
and with time. See Backus, "Water reverberations: their nature and elimination".
"""

from typing import NamedTuple

import numpy as np

from sugabor._kernel.analysis import live_ends
from sugabor._kernel.arrays import Real, Samples
from sugabor._kernel.grid import hats
from sugabor._kernel.transform import fast_length

_OVERSAMPLING = 4  # before a straight line interpolates between samples
_TRACES = 32  # that are oversampled at once, to bound the memory


class Ringing(NamedTuple):
    """The reverberation of one gather, at a few places and times. It is linear between them."""

    places: Real  # (places,), rising: along the gather, in any unit
    times: Real  # (times,), in seconds
    periods: Real  # (places, times), in seconds
    strength: float  # the sea floor's reflection coefficient


def _delayed(data: Samples, delays: Samples) -> Samples:
    """Each sample's value so many samples earlier, or zero. Both are (traces, ns)."""
    ns = data.shape[1]
    length = fast_length(ns + _OVERSAMPLING)
    spectra = np.fft.rfft(data, length, norm="forward")
    fine = np.fft.irfft(spectra, _OVERSAMPLING * length, norm="forward").astype(np.float32)
    positions = _OVERSAMPLING * np.maximum(np.arange(ns, dtype=np.float32) - delays, 0)
    whole = np.floor(positions)
    before = whole.astype(np.intp) + fine.shape[1] * np.arange(len(fine))[:, None]
    lower = fine.take(before)
    upper = fine.take(before + 1)
    return np.asarray((lower + (positions - whole) * (upper - lower)) * (positions > 0))


def without_ringing(
    data: Samples, starts: Real, dt: float, places: Real, ringing: Ringing
) -> Samples:
    """Traces, (traces, ns), that begin at `starts` and lie at `places`. Mutes stay zero."""
    result = np.empty(data.shape, np.float32)
    index = np.arange(data.shape[1])
    for start in np.unique(starts).tolist():
        to_samples = hats(start + dt * index, ringing.times)
        alike = np.flatnonzero(starts == start)
        for rows in np.array_split(alike, -(-len(alike) // _TRACES)):
            to_traces = hats(places[rows], ringing.places).T
            delays = (to_traces @ (ringing.periods / dt) @ to_samples).astype(np.float32)
            # At a peak of 1, no amplitude that float32 holds can overflow in the transform.
            peaks = np.abs(data[rows]).max(axis=1, keepdims=True).astype(float) + 1e-300
            some = (data[rows] / peaks).astype(np.float32)
            for _ in ("source", "receiver"):
                some += ringing.strength * _delayed(some, delays)
            ends = live_ends(data[rows])
            result[rows] = some * peaks * ((index >= ends[:, :1]) & (index <= ends[:, 1:]))
    return result
