"""Takes traces to their Gabor spectra, a batch at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sugabor._compiled import loops
from sugabor._kernel.arrays import Complex, Index, Real, Samples
from sugabor._kernel.scaling import LARGEST_EXPONENT
from sugabor._kernel.transform import Placement, Transform


@dataclass(frozen=True)
class Batch:
    """A few traces in the Gabor domain.

    Each is scaled to a peak near 1, so that float32 holds its squares. The scale is a power of two,
    which changes no digit, so traces of any amplitude give one result.
    """

    place: Placement
    unit: Real  # (traces,): true amplitude is this times the scaled one
    padded: Samples  # (traces, `Transform.width`): the scaled traces, among zeros
    spectrum: Complex  # (traces, windows, bins)
    magnitude: Real  # of the spectrum
    ends: Index  # (traces, 2): the first and the last sample that is not zero
    windows: slice  # of the frame's windows, those that were transformed

    def mute(self, data: Samples) -> None:
        """Put the input's leading and trailing zeros back into `data`, (traces, ns)."""
        first, last = self.ends.T
        for row in np.flatnonzero(last - first < data.shape[1] - 1):
            data[row, : first[row]] = 0
            data[row, last[row] + 1 :] = 0


def live_ends(data: Samples) -> Index:
    """The first and the last sample that is not zero: (traces, 2), from (traces, ns)."""
    ends = np.tile((0, data.shape[1] - 1), (len(data), 1))
    muted = np.flatnonzero((data[:, 0] == 0) | (data[:, -1] == 0))
    if len(muted):
        nonzero = data[muted] != 0
        ends[muted, 0] = nonzero.argmax(axis=1)
        ends[muted, 1] -= nonzero[:, ::-1].argmax(axis=1)
    return ends


def _scaled_and_padded(
    transform: Transform, data: Samples, place: Placement
) -> tuple[Samples, Index, Index]:
    """`Batch.padded`, the binary exponents of `Batch.unit`, and `Batch.ends`."""
    if loops.AVAILABLE:
        return loops.lay(data, place.rows, transform.lead + place.shifts, transform.width)
    traces = data[place.rows]
    ends = live_ends(traces)
    peak = np.maximum(traces.max(axis=1), -traces.min(axis=1))
    exponent = np.clip(np.frexp(peak)[1], -LARGEST_EXPONENT, LARGEST_EXPONENT)
    traces *= np.ldexp(np.float32(1), -exponent)[:, None]
    return transform.pad(traces, place.shifts), exponent, ends


def analyze(
    transform: Transform, data: Samples, starts: Real, size: int = 0, stride: int = 1
) -> Iterator[Batch]:
    """Transform live traces, (traces, ns), whose first samples are at `starts`, in seconds.

    A batch holds `size` traces, or by default as many as stay in the processor's cache. With a
    `stride`, only the windows whose grid number is a multiple of it are transformed.
    """
    for place in transform.place(starts, size or transform.batch):
        padded, exponent, ends = _scaled_and_padded(transform, data, place)
        windows = slice(-place.origin % stride, None, stride)
        spectrum, magnitude = transform.spectrum(padded, place.shifts, windows)
        yield Batch(place, np.ldexp(1.0, exponent), padded, spectrum, magnitude, ends, windows)


def nearest_used(weights: Real) -> Index:
    """For each of (groups, windows), the nearest window that has weight, if any has."""
    count = weights.shape[1]
    index = np.arange(count)
    used = weights > 0
    # Where one side has no such window, a number far beyond that end stands for it.
    before = np.maximum.accumulate(np.where(used, index, -2 * count), axis=1)
    after = np.minimum.accumulate(np.where(used, index, 3 * count)[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(np.where(index - before <= after - index, before, after) % count)


def hold(values: Real, weights: Real) -> Real:
    """Give each window without weight the values of the nearest one that has some.

    This holds an estimate constant outside the design gate. `values` and the result are
    (groups, windows, knots), and `weights` is (groups, windows).
    """
    return values[np.arange(len(values))[:, None], nearest_used(weights)]
