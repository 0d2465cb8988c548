"""Traces to Gabor spectra, batch by batch."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sugabor._compiled import loops
from sugabor._kernel.arrays import Complex, Index, Real, Samples
from sugabor._kernel.transform import Placement, Transform


@dataclass(frozen=True)
class Batch:
    """A few traces in the Gabor domain, each scaled so that float32 holds its squares."""

    place: Placement
    unit: Real  # (traces,), a power of two: true amplitude is this times the scaled one
    padded: Samples
    spectrum: Complex
    magnitude: Real  # of the spectrum
    ends: Index  # (traces, 2): the first and the last sample that is not zero
    windows: slice  # of the frame's, those that were transformed

    def mute(self, data: Samples) -> None:
        """Put back the input's leading and trailing zeros."""
        for row in np.flatnonzero(self.ends[:, 1] - self.ends[:, 0] < data.shape[1] - 1):
            data[row, : self.ends[row, 0]] = data[row, self.ends[row, 1] + 1 :] = 0


def live_ends(data: Samples) -> Index:
    """The first and the last sample that is not zero, (traces, 2)."""
    ends = np.tile((0, data.shape[1] - 1), (len(data), 1))
    if len(muted := np.flatnonzero((data[:, 0] == 0) | (data[:, -1] == 0))):
        nonzero = data[muted] != 0
        ends[muted, 0] = nonzero.argmax(axis=1)
        ends[muted, 1] -= nonzero[:, ::-1].argmax(axis=1)
    return ends


def _laid(transform: Transform, data: Samples, place: Placement) -> tuple[Samples, Index, Index]:
    """Scaled and padded traces, the exponents of their scales, and their live ends."""
    if loops.AVAILABLE:
        return loops.lay(data, place.rows, transform.lead + place.shifts, transform.width)
    scaled = data[place.rows]
    peak = np.maximum(scaled.max(axis=1), -scaled.min(axis=1))
    exponent, ends = np.clip(np.frexp(peak)[1], -126, 126), live_ends(scaled)
    scaled *= np.ldexp(np.float32(1), -exponent)[:, None]
    return transform.pad(scaled, place.shifts), exponent, ends


def analyze(
    transform: Transform, data: Samples, starts: Real, size: int = 0, stride: int = 1
) -> Iterator[Batch]:
    """Transform live traces, (traces, ns), whose first samples are at times `starts`.

    A batch holds `size` traces, or by default as many as stay in cache. With a `stride`, only
    the windows whose grid number is a multiple of it are transformed.
    """
    for place in transform.place(starts, size or transform.batch):
        padded, exponent, ends = _laid(transform, data, place)
        windows = slice(-place.origin % stride, None, stride)
        unit = np.ldexp(1.0, exponent)
        yield Batch(place, unit, padded, *transform.spectrum(padded, windows), ends, windows)


def nearest_used(weights: Real) -> Index:
    """For each window, the nearest one with weight, if any has: (groups, windows)."""
    count = weights.shape[1]
    index, used = np.arange(count), weights > 0
    before = np.maximum.accumulate(np.where(used, index, -2 * count), axis=1)
    after = np.minimum.accumulate(np.where(used, index, 3 * count)[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(np.where(index - before <= after - index, before, after) % count)


def hold(values: Real, weights: Real) -> Real:
    """Give each unused window of (groups, windows, knots) the values of the nearest used one."""
    return values[np.arange(len(values))[:, None], nearest_used(weights)]
