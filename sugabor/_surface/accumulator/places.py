"""Where sources or receivers stand, and which of those places are one station."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from sugabor._kernel.arrays import Index, Mask, Real
from sugabor._surface.accumulator.stations import labels

# The widest station, over the spacing: where wobble is the rule, and where it is rare or the places
# may be true neighbors. Wider takes in worse surveying, and joins stations that differ.
_LOOSE, _STRICT = 0.15, 0.005
# The share of stations that must wobble for it to be the rule. Less takes chance pairs for wobble.
_COMMON = 0.25
# The share of groups that must be wobbling stations for the others to be passed over. Less finds
# stations in the chance gaps of a streamer's track.
_MOST = 0.8
# Squares of a grid that a station must span. With fewer, true neighbors could hide in one square.
_SQUARES = 4


def _groups(keys: Real) -> Index:
    return np.unique(labels(keys + 0.0), return_inverse=True)[1]


@dataclass(frozen=True)
class Places:
    """Boxes around the traces of each place, or of each square of a grid if places are too many."""

    low: Real  # (places, 2)
    high: Real
    sums: Real  # (places, 3): traces, x and y
    marks: NDArray[np.uint64]  # the least hashes of partners: shots, if the places are receivers
    cell: float = 0.0  # the squares' side, a power of two

    def __len__(self) -> int:
        return len(self.low)

    @property
    def centers(self) -> Real:
        return (self.low + self.high) / 2

    @property
    def widths(self) -> Real:
        return np.asarray(np.hypot(*(self.high - self.low).T))

    def grouped(self, groups: Index) -> "Places":
        order = np.argsort(groups, kind="stable")
        starts = np.unique(groups[order], return_index=True)[1]

        def over(how: np.ufunc, values: NDArray[Any]) -> Any:
            return how.reduceat(values[order], starts) if len(order) else values

        low, high = over(np.minimum, self.low), over(np.maximum, self.high)
        return Places(low, high, over(np.add, self.sums), over(np.minimum, self.marks), self.cell)

    def sorted(self) -> "Places":
        return self.grouped(_groups(self.centers))

    def within(self, room: int) -> "Places":
        """On the finest grid that leaves `room` places at most, which no order of joins changes."""
        cell = self.cell
        groups = _groups(np.floor(self.low / cell) if cell else self.low)
        while groups.max(initial=0) >= room:
            cell = 2 * cell or 2.0**-16  # under the least step that scalco allows
            groups = _groups(np.floor(self.low / cell))
        return replace(self.grouped(groups), cell=cell)

    def gather(self) -> Real:
        """The places of one partner's traces."""
        own = self.marks == self.marks.min(axis=0)
        return np.asarray(self.centers[own[:, own.sum(axis=0).argmax()]])


def joined(parts: list[Places], room: int) -> Places:
    low, high, sums, marks = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("low", "high", "sums", "marks")
    )
    return Places(low, high, sums, marks, max(part.cell for part in parts)).within(room)


def _touching(points: Real, side: float) -> Index:
    """Numbers the patches of touching squares that hold points."""
    squares = np.floor(points / side) + 0.0
    _, first, rows = np.unique(labels(squares), return_index=True, return_inverse=True)
    pairs = KDTree(squares[first]).query_pairs(1.5, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), shape=(len(first),) * 2)
    return np.asarray(connected_components(links, directed=False)[1][rows], np.intp)


def _narrow(places: Places, groups: Index, side: float, offset: float) -> tuple[Mask, Mask]:
    """Which groups are narrow against their neighbor and the usual spacing, and which wobble."""
    merged = places.grouped(groups)
    gaps = np.ravel(KDTree(merged.centers).query(merged.centers, [2])[0])
    spacing, widths = min(float(np.median(gaps)), offset), merged.widths
    limit = np.full(len(merged), _LOOSE if np.mean(widths > 0) >= _COMMON else _STRICT)
    for least in (places.marks == merged.marks[groups]).T:
        limit[np.bincount(groups, least) > 1] = _STRICT  # one shot, two places: two receivers
    # Under two sides, so that a place is nearer to its own center than to any other.
    return (widths <= np.minimum(_LOOSE * gaps, limit * spacing)) & (widths < 2 * side), widths > 0


def stations_among(places: Places, scale: Real, offset: float) -> Places | None:
    """One place for each station; None if the grid is too coarse to tell.

    `scale` makes lengths of coordinates. `offset` is the usual one: no spacing counts as wider, so
    lines that lie far apart are not taken for stations.
    """
    lengths = replace(places, low=places.low * scale, high=places.high * scale)
    side = 2.0 ** np.ceil(np.log2(_LOOSE * offset)) if offset else 0.0
    best = None if places.cell else places
    while side > places.cell * scale.max():
        groups = _touching(lengths.centers, side)
        count = groups.max() + 1
        if count * (_SQUARES if places.cell else 1) >= len(best or places):
            break
        narrow, wobbles = _narrow(lengths, groups, side, offset)
        if narrow.all():
            return places.grouped(groups).sorted()
        if best and np.mean(narrow & wobbles) >= _MOST:  # the doubtful places stay apart
            groups = np.where(narrow[groups], groups, count + np.arange(len(places)))
            best = min(best, places.grouped(groups).sorted(), key=len)
        side /= 2
    return best
