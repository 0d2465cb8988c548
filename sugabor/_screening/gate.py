"""The design gate: chooses the windows of each trace that feed an estimate.

A window that lies partly on a mute, on damage or ahead of the first break has a spectrum that is
not the wavelet's. The gate works in hops, the intervals between the centers of adjacent windows.
It first finds the usable fraction of each hop, and then weights those by the analysis window:

    fullness[window] = sum over the window's hops of hop_weights * usable

A window feeds the estimate if its fullness is at least `full` times that of the fullest window of
its trace. So every trace keeps at least one window.
"""

from collections.abc import Iterator

import numpy as np

from suflows._errors import UsageError
from sugabor._compiled import loops
from sugabor._kernel.analysis import Batch, analyze
from sugabor._kernel.arrays import Mask, Real
from sugabor._kernel.operator import Kernel
from sugabor._kernel.transform import Placement
from sugabor._screening.screen import Screened

_LEAST_FULL_IN_GATE = 0.9  # with tmin= or tmax=, `full` is at least this, whatever the estimator
# A trace's onset is its first hop with this fraction of the energy of its loud hops. Those are the
# loudest one in `_LOUD_ONE_IN` of the hops that are not muted.
_ONSET_FRACTION = 0.1
_LOUD_ONE_IN = 5
# With breaks=skip, first breaks last at most this many times twin, and have this many times the
# median energy of the equally long interval after that. Less also skips shallow reflections.
_FIRST_BREAK_LENGTH = 2
_FIRST_BREAK_RATIO = 30.0
# With breaks=skip or a sea floor, a trace is used from this many times the moveout of its onset.
# More keeps to steeper rays, and leaves fewer traces for the early windows.
_STEEP_RAY_RATIO = 1.5
_LEAST_STEEP_LENGTH = 2  # times twin: a trace with less than this left keeps its earlier part too


class Gate:
    """Chooses the windows that lie on sound samples, after the onset and within tmin= and tmax=."""

    def __init__(self, kernel: Kernel, full: float, level_free: bool = False) -> None:
        """A window needs the fraction `full` of its energy on usable samples.

        The onset is picked by amplitude, so a gain such as AGC moves it. A `level_free` gate must
        choose the same windows under any gain, and picks no onset unless breaks=skip asks for it.
        """
        options = kernel.options
        transform = kernel.transform
        self._transform = transform
        self._full = full
        self._tmin = options.tmin
        self._tmax = options.tmax
        self._has_sea_floor = bool(options.twater)
        self._skips_first_breaks = options.breaks == "skip"
        self._picks_onset = self._skips_first_breaks or not level_free
        energy = (transform.analysis**2).reshape(-1, transform.hop).sum(axis=1)
        self._hop_weights = energy / energy.sum()  # the fraction of a window's energy in each hop

    def batches(
        self, traces: Screened, size: int = 0, stride: int = 1
    ) -> Iterator[tuple[Batch, Real]]:
        """The Gabor spectra of the design copies, as from `analyze`, each with its `weights`."""
        for batch in analyze(self._transform, traces.design_copy, traces.starts, size, stride):
            yield batch, self.weights(traces, batch)

    def weights(self, traces: Screened, batch: Batch) -> Real:
        """(traces, windows): 1 for each window that feeds the estimate, and 0 for the rest.

        `batch` holds some of the `traces`.
        """
        transform = self._transform
        energy, nonzero = _hop_sums(transform.frame(batch.padded), transform.hop)
        live = _live_fractions(nonzero, transform.hop)

        usable = live  # (traces, hops): each step below takes more away
        if self._picks_onset and self._tmin is None:
            usable = usable * _from_onset(energy)
        if self._skips_first_breaks:
            usable = usable * ~self._first_breaks(energy)
        if self._skips_first_breaks or (self._has_sea_floor and self._picks_onset):
            steep = usable * self._steep_rays(batch.place, energy, traces.water)
            enough = steep.sum(axis=1, keepdims=True) >= _LEAST_STEEP_LENGTH * transform.sets
            usable = np.where(enough, steep, usable)
        if traces.spoiled is not None:
            usable = self._without_spoiled(usable, traces.spoiled[batch.place.rows], batch.place)
        if self._has_sea_floor:
            usable = self._with_water_above_floor(usable, live)
        full = self._full
        if self._tmin is not None or self._tmax is not None:
            usable = _unless_empty(usable * self._within_times(batch.place), usable)
            full = max(full, _LEAST_FULL_IN_GATE)

        fullness = self._fullness(usable)[:, batch.windows]
        return np.asarray(fullness >= full * fullness.max(axis=1, keepdims=True), np.float32)

    def _fullness(self, usable: Real) -> Real:
        """(traces, windows): the fraction of each window's energy that lies on usable samples."""
        transform = self._transform
        hops_in_window = len(self._hop_weights)
        # Laid out so that window w covers the hops from w on. The first windows overhang the frame.
        padded = np.zeros((len(usable), transform.count + hops_in_window - 1), np.float32)
        overhang = transform.reach + transform.margin
        padded[:, overhang : overhang + transform.hops] = usable
        fullness = np.zeros((len(usable), transform.count), np.float32)
        for hop in reversed(range(hops_in_window)):
            fullness += self._hop_weights[hop] * padded[:, hop : hop + transform.count]
        return fullness

    def _first_breaks(self, energy: Real) -> Mask:
        """(traces, hops): up to the last hop, soon after the onset, that is far above what follows.

        A trace that is too short to show what follows, or is muted there, has no first breaks.
        """
        length = _FIRST_BREAK_LENGTH * self._transform.sets
        count = energy.shape[1]
        onset = _from_onset(energy).argmax(axis=1)[:, None]
        following_hops = np.minimum(onset + length + np.arange(length), count - 1)
        following = np.take_along_axis(energy, following_hops, axis=1)
        median = np.sort(following, axis=1)[:, length // 2, None]

        loud = energy > _FIRST_BREAK_RATIO * median
        loud &= np.arange(count) < onset + length
        loud &= (onset + 2 * length < count) & (median > 0)
        return np.asarray(np.logical_or.accumulate(loud[:, ::-1], axis=1)[:, ::-1])

    def _steep_rays(self, place: Placement, energy: Real, water: Real | None) -> Mask:
        """(traces, hops): where reflections have travelled steeply, judged by the onset's moveout.

        Earlier come the direct wave and guided waves, and a time there does not stand for a depth.
        The moveout is sqrt(onset ** 2 - floor ** 2), where the sea floor's time is 0 on land.
        """
        edges = self._hop_edges(place)
        floor = np.zeros((len(energy), 1)) if water is None else water[place.rows, None]
        below_floor = energy * (edges[1:] > floor)
        onset = np.maximum(edges[_from_onset(below_floor).argmax(axis=1), None], 0)
        moveout = np.sqrt(np.maximum(onset**2 - floor**2, 0))
        return np.asarray(edges[1:] > _STEEP_RAY_RATIO * moveout)

    def _without_spoiled(self, usable: Real, spoiled: Mask, place: Placement) -> Real:
        """`usable` without the hops that hold any of the `spoiled` samples, (traces, ns)."""
        if not spoiled.any():
            return usable
        transform = self._transform
        in_frame = transform.frame(transform.pad(spoiled.astype(np.float32), place.shifts))
        spoiled_hops = in_frame.reshape(*usable.shape, transform.hop).any(axis=2)
        return _unless_empty(usable * ~spoiled_hops, usable)

    def _with_water_above_floor(self, usable: Real, live: Real) -> Real:
        """`usable` with the live hops of the half twin ahead of its first.

        The sea floor is a natural onset and not a cut, so a window's tail may lie above it.
        """
        first = (usable > 0).argmax(axis=1)[:, None]
        above = np.maximum(first - 1 - np.arange(self._transform.sets // 2), 0)
        rows = np.arange(len(usable))[:, None]
        extended = usable.copy()
        extended[rows, above] = live[rows, above]
        return extended

    def _within_times(self, place: Placement) -> Real:
        """(hops,): the fraction of each hop that lies between tmin= and tmax=."""
        transform = self._transform
        edges = self._hop_edges(place)
        tmin = -np.inf if self._tmin is None else self._tmin
        tmax = np.inf if self._tmax is None else self._tmax
        starts = edges[0] + place.shifts * transform.dt
        ends = starts + (transform.ns - 1) * transform.dt
        missed = (starts >= tmax) | (ends <= tmin)
        if missed.any():
            raise UsageError(
                f"the design gate (tmin=, tmax=, in seconds) misses a trace that runs from"
                f" {starts[missed][0]:g} to {ends[missed][0]:g} s"
            )
        return (np.diff(np.clip(edges, tmin, tmax)) / transform.step).astype(np.float32)

    def _hop_edges(self, place: Placement) -> Real:
        """(hops + 1,): the times in s at which the hops begin and end."""
        transform = self._transform
        return transform.times(place.origin + transform.margin, transform.hops + 1)


def _hop_sums(frames: Real, hop: int) -> Real:
    """(2, traces, hops): each hop's energy, and how many of its `hop` samples are not zero."""
    if loops.AVAILABLE:
        return loops.hop_sums(frames, hop)
    hops = frames.reshape(len(frames), -1, hop)
    nonzero = np.einsum("thi->th", (hops != 0).view(np.uint8), dtype=np.float32)
    return np.array([np.vecdot(hops, hops), nonzero])


def _live_fractions(nonzero: Real, hop: int) -> Real:
    """(traces, hops): the fraction of each hop that is not muted, from its count of nonzeros.

    Data that were stored as integers have scattered zeros. So zeros count as a mute only at a
    trace's ends, and beside a hop that has nothing else.
    """
    live = nonzero / hop
    has_data = nonzero > 0
    between_data = has_data[:, :-2] & has_data[:, 1:-1] & has_data[:, 2:]
    np.copyto(live[:, 1:-1], 1, where=between_data)
    return live


def _from_onset(energy: Real) -> Mask:
    """(traces, hops): true from each trace's onset on, given the energy of its hops."""
    rank = energy.shape[1] - 1 - np.count_nonzero(energy, axis=1) // _LOUD_ONE_IN
    loud = np.sort(energy, axis=1)[np.arange(len(energy)), rank]
    return np.logical_or.accumulate(energy >= _ONSET_FRACTION * loud[:, None], axis=1)


def _unless_empty(narrowed: Real, usable: Real) -> Real:
    """`narrowed`, except that a trace which it would leave with nothing keeps `usable`."""
    return np.where(narrowed.any(axis=1, keepdims=True), narrowed, usable)
