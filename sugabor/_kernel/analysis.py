"""Traces to Gabor spectra, with the windows that may feed an estimate marked."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from suflows._errors import UsageError
from sugabor._transform import Placement, Transform
from sugabor._types import Complex, Index, Mask, Real, Samples

_GATED = 0.9  # with tmin or tmax, this share of a window must lie inside, whatever the estimator
_BREAK = 0.1  # the first break reaches this share of the power of the trace's louder parts


@dataclass(frozen=True)
class Batch:
    """A few traces in the Gabor domain, each scaled so that float32 holds its squares."""

    place: Placement
    unit: Real  # (traces,), a power of two: true amplitude is this times the scaled one
    padded: Samples
    segments: Samples
    spectrum: Complex
    ends: Index  # (traces, 2): the first and the last sample that is not zero
    windows: slice  # of the frame's, those that were transformed

    def mute(self, data: Samples) -> None:
        """Put back the input's leading and trailing zeros."""
        for row in np.flatnonzero(self.ends[:, 1] - self.ends[:, 0] < data.shape[1] - 1):
            data[row, : self.ends[row, 0]] = data[row, self.ends[row, 1] + 1 :] = 0


def _ends(data: Samples) -> Index:
    ends = np.tile((0, data.shape[1] - 1), (len(data), 1))
    if len(muted := np.flatnonzero((data[:, 0] == 0) | (data[:, -1] == 0))):
        nonzero = data[muted] != 0
        ends[muted, 0] = nonzero.argmax(axis=1)
        ends[muted, 1] -= nonzero[:, ::-1].argmax(axis=1)
    return ends


def analyze(
    transform: Transform, data: Samples, starts: Real, size: int = 0, stride: int = 1
) -> Iterator[Batch]:
    """Transform live traces, (traces, ns), whose first samples are at times `starts`.

    A batch holds `size` traces, or by default as many as stay in cache. With a `stride`, only
    the windows whose grid number is a multiple of it are transformed.
    """
    for place in transform.place(starts, size or transform.batch):
        scaled = data[place.rows]
        peak = np.maximum(scaled.max(axis=1), -scaled.min(axis=1))
        exponent = np.clip(np.frexp(peak)[1], -126, 126)
        ends = _ends(scaled)
        scaled *= np.ldexp(np.float32(1), -exponent)[:, None]
        padded = transform.pad(scaled, place.shifts)
        windows = slice(-place.origin % stride, None, stride)
        segments = transform.segments(padded, windows)
        unit = np.ldexp(1.0, exponent)
        yield Batch(place, unit, padded, segments, transform.forward(segments), ends, windows)


class Gate:
    """Chooses the windows that lie on live samples, after the first break and within tmin, tmax."""

    def __init__(self, transform: Transform, tmin: float | None, tmax: float | None) -> None:
        self._transform, self._tmin, self._tmax = transform, tmin, tmax
        energy = (transform.analysis**2).reshape(-1, transform.hop).sum(axis=1)
        self._pieces = energy / energy.sum()

    def weights(self, batch: Batch, full: float) -> Real:
        """One for each window that feeds the design and zero for the rest: (traces, windows).

        A window needs the share `full` of its energy on usable samples. Every trace keeps at least
        its fullest window.
        """
        transform = self._transform
        hops = transform.frame(batch.padded).reshape(len(batch.padded), -1, transform.hop)
        usable = np.einsum("thi->th", (hops != 0).view(np.uint8), dtype=np.float32) / transform.hop
        # Scattered zeros, as in data stored as integers, are not a mute: that has an empty hop.
        inside = np.zeros(usable.shape, bool)
        inside[:, 1:-1] = (usable[:, :-2] > 0) & (usable[:, 2:] > 0) & (usable[:, 1:-1] > 0)
        usable[inside] = 1
        if self._tmin is None:
            usable *= self._after_first_break(np.vecdot(hops, hops))
        if self._tmin is not None or self._tmax is not None:
            full = max(full, _GATED)
            gated = usable * self._in_gate(batch.place)
            usable = np.where(gated.any(axis=1, keepdims=True), gated, usable)
        fullness = np.zeros((len(usable), transform.count + 2 * transform.reach), np.float32)
        for piece, share in enumerate(self._pieces[::-1]):
            fullness[:, transform.margin + 1 + piece :][:, : transform.hops] += share * usable
        fullness = fullness[:, transform.reach :][:, : transform.count][:, batch.windows]
        return np.asarray(fullness >= full * fullness.max(axis=1, keepdims=True), np.float32)

    @staticmethod
    def _after_first_break(power: Real) -> Mask:
        rank = power.shape[1] - 1 - np.count_nonzero(power, axis=1) // 5
        loud = np.sort(power, axis=1)[np.arange(len(power)), rank]
        return np.logical_or.accumulate(power >= _BREAK * loud[:, None], axis=1)

    def _in_gate(self, place: Placement) -> Real:
        """The share of each hop that lies within tmin and tmax."""
        transform = self._transform
        edges = transform.times(place.origin + transform.margin, transform.hops + 1)
        low = -np.inf if self._tmin is None else self._tmin
        high = np.inf if self._tmax is None else self._tmax
        start = edges[0] + place.shifts * transform.dt
        outside = (start >= high) | (start + (transform.ns - 1) * transform.dt <= low)
        if outside.any():
            begin = start[outside][0]
            raise UsageError(
                f"the design gate (tmin=, tmax=, in seconds) misses a trace that runs from"
                f" {begin:g} to {begin + (transform.ns - 1) * transform.dt:g} s"
            )
        return (np.diff(np.clip(edges, low, high)) / transform.step).astype(np.float32)


def nearest_used(weights: Real) -> Index:
    """For each window, the nearest one with weight: (groups, windows)."""
    count = weights.shape[1]
    index, used = np.arange(count), weights > 0
    before = np.maximum.accumulate(np.where(used, index, -2 * count), axis=1)
    after = np.minimum.accumulate(np.where(used, index, 3 * count)[:, ::-1], axis=1)[:, ::-1]
    return np.where(index - before <= after - index, before, after)


def hold(values: Real, weights: Real) -> Real:
    """Give each unused window of (groups, windows, knots) the values of the nearest used one."""
    return values[np.arange(len(values))[:, None], nearest_used(weights)]
