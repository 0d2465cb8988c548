"""The design gate: which windows of a trace feed an estimate."""

from collections.abc import Iterator

import numpy as np

from suflows._errors import UsageError
from sugabor._compiled import loops
from sugabor._kernel.analysis import Batch, analyze
from sugabor._kernel.arrays import Mask, Real
from sugabor._kernel.operator import Kernel
from sugabor._kernel.transform import Placement
from sugabor._screening.screen import Screened

_GATED = 0.9  # with tmin or tmax, this share of a window must lie inside, whatever the estimator
_BREAK = 0.1  # the first break reaches this share of the power of the trace's louder parts
_CODA = 2  # first breaks last this many times twin, at most
# And have this many times the power of the next such stretch. Less also skips shallow reflections.
_STANDING = 30.0
# Times the moveout of a trace's onset, from which it is used. More keeps to steeper rays, and
# leaves fewer traces for the early windows.
_STEEP = 1.5


def _hop_sums(frames: Real, hop: int) -> Real:
    """(2, traces, hops): each hop's energy, and how many of its samples are not zero."""
    if loops.AVAILABLE:
        return loops.hop_sums(frames, hop)
    hops = frames.reshape(len(frames), -1, hop)
    live = np.einsum("thi->th", (hops != 0).view(np.uint8), dtype=np.float32)
    return np.array([np.vecdot(hops, hops), live])


class Gate:
    """Chooses the windows that lie on live samples, after the first break and within tmin, tmax."""

    def __init__(self, kernel: Kernel, full: float, level_free: bool = False) -> None:
        """A window needs the fraction `full` of its energy on usable samples.

        A gain moves a first break that is picked by its level. So a gate that is `level_free` picks
        none, unless breaks=skip asks for it.
        """
        self._by_level = not level_free or kernel.options.breaks == "skip"
        self._full = full
        self._transform = transform = kernel.transform
        self._tmin, self._tmax = kernel.options.tmin, kernel.options.tmax
        self._sea = bool(kernel.options.twater)
        self._skip = kernel.options.breaks == "skip"
        energy = (transform.analysis**2).reshape(-1, transform.hop).sum(axis=1)
        self._pieces = energy / energy.sum()

    def batches(
        self, traces: Screened, size: int = 0, stride: int = 1
    ) -> Iterator[tuple[Batch, Real]]:
        """The traces' Gabor spectra, as from `analyze`, each batch with its `weights`."""
        for batch in analyze(self._transform, traces.design_copy, traces.starts, size, stride):
            yield batch, self.weights(traces, batch)

    def weights(self, traces: Screened, batch: Batch) -> Real:
        """One for each window that feeds the design and zero for the rest: (traces, windows).

        `batch` is some of the `traces`. Every trace keeps at least its fullest window.
        """
        full = self._full
        spoiled = traces.spoiled
        transform = self._transform
        power, usable = _hop_sums(transform.frame(batch.padded), transform.hop)
        usable /= transform.hop
        # Scattered zeros, as in data stored as integers, are not a mute: that has an empty hop.
        inside = np.zeros(usable.shape, bool)
        inside[:, 1:-1] = (usable[:, :-2] > 0) & (usable[:, 2:] > 0) & (usable[:, 1:-1] > 0)
        usable[inside] = 1
        live = usable.copy()
        if self._tmin is None and self._by_level:
            usable *= self._after_first_break(power)
        if self._skip:
            usable *= ~self._first_breaks(power)
        if self._skip or (self._sea and self._by_level):
            steep = usable * self._steep(batch.place, power, traces.water)
            usable = np.where(steep.sum(axis=1, keepdims=True) >= 2 * transform.sets, steep, usable)
        if spoiled is not None and (own := spoiled[batch.place.rows]).any():
            marks = transform.frame(transform.pad(own.astype(np.float32), batch.place.shifts))
            clean = usable * ~marks.reshape(*usable.shape, -1).any(axis=2)
            usable = np.where(clean.any(axis=1, keepdims=True), clean, usable)
        if self._sea:  # the sea floor is an onset and no cut, so a window's tail may lie above it
            rows, first = np.arange(len(usable))[:, None], (usable > 0).argmax(axis=1)[:, None]
            above = np.maximum(first - 1 - np.arange(transform.sets // 2), 0)
            usable[rows, above] = live[rows, above]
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

    def _first_breaks(self, power: Real) -> Mask:
        """The hops from the onset to the last one that is far louder than those a while later."""
        reach, count = _CODA * self._transform.sets, power.shape[1]
        onset = self._after_first_break(power).argmax(axis=1)[:, None]
        index, rows = np.arange(count), np.arange(len(power))[:, None]
        later = np.minimum(onset + reach + np.arange(reach), count - 1)
        usual = np.sort(power[rows, later], axis=1)[:, reach // 2, None]
        loud = (
            (power > _STANDING * usual)
            & (index < onset + reach)
            & (onset + 2 * reach < count)
            & (usual > 0)
        )
        return np.asarray(np.logical_or.accumulate(loud[:, ::-1], axis=1)[:, ::-1])

    def _steep(self, place: Placement, power: Real, water: Real | None) -> Mask:
        """The hops whose reflections travelled steeply, judged by how late the trace begins.

        Before them come the direct wave and guided waves, and a time is not its depth's.
        """
        transform = self._transform
        times = transform.times(place.origin + transform.margin, transform.hops + 1)
        floor = np.zeros((len(power), 1)) if water is None else water[place.rows, None]
        onset = times[self._after_first_break(power * (times[1:] > floor)).argmax(axis=1), None]
        moveout = np.sqrt(np.maximum(np.maximum(onset, 0) ** 2 - floor**2, 0))
        return np.asarray(times[1:] > _STEEP * moveout)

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
