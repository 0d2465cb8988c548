"""Where sources or receivers stand, and which of those places are one station.

The coordinates of one station often differ a little from trace to trace: they wobble. Taken as they
are, they would give many stations of low fold. So nearby places are merged, if the group that they
form is narrow compared with the distance to the next group.

Two things keep true neighbors apart. The allowed width is far smaller in a survey where few
stations wobble. And it is as small for places that have a partner in common. A receiver's partners
are the shots that it recorded, and a source's are its channels: two places that recorded the same
shot are two receivers. docs/deconvolution.md has the limits.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from sugabor._kernel.arrays import Index, Mask, Real
from sugabor._surface.accumulator.stations import labels

# The widest station, as a fraction of the station spacing. The loose limit holds where wobble is
# common, and the strict one where it is rare or the places may be true neighbors. A wider limit
# takes in worse surveying, and joins stations that differ.
_LOOSE_WIDTH = 0.15
_STRICT_WIDTH = 0.005
# The fraction of the stations that must wobble for it to be common. Less takes accidental pairs of
# places for wobble.
_COMMON_WOBBLE = 0.25
# If this fraction of the groups are wobbling stations, they are merged although the rest are in
# doubt. Less finds stations in the accidental gaps of a streamer's track.
_MOST_GROUPS = 0.8
# On a grid, the squares that a station must cover on average. With fewer, true neighbors could hide
# in one square.
_FEWEST_SQUARES = 4
_FINEST_SQUARE = 2.0**-16  # its side is under the least step that scalco allows
_TOUCHING = 1.5  # in sides: the centers of two touching squares are at most sqrt(2) apart


def _group_numbers(keys: Real) -> Index:
    """Equal rows of (count, columns) get one number. The numbers rise as the rows sort."""
    without_negative_zero = keys + 0.0
    _, numbers = np.unique(labels(without_negative_zero), return_inverse=True)
    return numbers


@dataclass(frozen=True)
class Places:
    """A box around the traces of each place, in the unit of the coordinates.

    A place begins as one point. If there are too many to hold, it is all the points in one square
    of a grid. After `stations_among`, it is a station.
    """

    low: Real  # (places, 2): the least x and y
    high: Real  # (places, 2): the greatest x and y
    sums: Real  # (places, 3): the number of traces, and the sums of their x and of their y
    # (places, hashes): the least hash over the place's partners. Places with an equal hash have a
    # partner in common.
    partner_hashes: NDArray[np.uint64]
    square: float = 0.0  # the side of the grid's squares, a power of two; 0 without a grid

    def __len__(self) -> int:
        return len(self.low)

    @property
    def centers(self) -> Real:
        return (self.low + self.high) / 2

    @property
    def widths(self) -> Real:
        """The diagonal of each box, (places,)."""
        return np.asarray(np.hypot(*(self.high - self.low).T))

    def merged(self, groups: Index) -> "Places":
        """One place for each distinct number in `groups`, (places,)."""
        order = np.argsort(groups, kind="stable")
        _, starts = np.unique(groups[order], return_index=True)

        def by_group(operation: np.ufunc, values: NDArray[Any]) -> Any:
            return operation.reduceat(values[order], starts) if len(order) else values

        return Places(
            by_group(np.minimum, self.low),
            by_group(np.maximum, self.high),
            by_group(np.add, self.sums),
            by_group(np.minimum, self.partner_hashes),
            self.square,
        )

    def sorted(self) -> "Places":
        return self.merged(_group_numbers(self.centers))

    def at_most(self, most_places: int) -> "Places":
        """Equal places merged and, if too many remain, all those in each square of a grid.

        The grid is the finest that leaves few enough. Its squares are powers of two, so the result
        does not depend on the order in which the traces came.
        """
        square = self.square
        groups = _group_numbers(np.floor(self.low / square) if square else self.low)
        while groups.max(initial=0) >= most_places:
            square = 2 * square if square else _FINEST_SQUARE
            groups = _group_numbers(np.floor(self.low / square))
        return replace(self.merged(groups), square=square)

    def of_one_partner(self) -> Real:
        """The centers, (places, 2), of one shot's receivers, or of one channel's sources.

        Each hash picks a partner, and the one with the most places is taken.
        """
        has_partner = self.partner_hashes == self.partner_hashes.min(axis=0)
        fullest = has_partner.sum(axis=0).argmax()
        return np.asarray(self.centers[has_partner[:, fullest]])


def joined_places(parts: list[Places], most_places: int) -> Places:
    """The places of several parts of the input together."""
    together = Places(
        np.concatenate([part.low for part in parts]),
        np.concatenate([part.high for part in parts]),
        np.concatenate([part.sums for part in parts]),
        np.concatenate([part.partner_hashes for part in parts]),
        max(part.square for part in parts),
    )
    return together.at_most(most_places)


def _clusters(points: Real, side: float) -> Index:
    """The number of the cluster of each of (points, 2).

    The squares of a grid with this `side` form a cluster where they hold points and touch.
    """
    squares = np.floor(points / side) + 0.0  # adding zero turns -0.0 into 0.0
    _, first, square_of_point = np.unique(labels(squares), return_index=True, return_inverse=True)
    pairs = KDTree(squares[first]).query_pairs(_TOUCHING, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), shape=(len(first),) * 2)
    _, cluster_of_square = connected_components(links, directed=False)
    return np.asarray(cluster_of_square[square_of_point], np.intp)


def _judge_groups(
    places: Places, groups: Index, side: float, median_offset: float
) -> tuple[Mask, Mask]:
    """For each group of places: whether it is narrow enough for a station, and whether it wobbles.

    The groups are the `_clusters` at this `side`.
    """
    merged = places.merged(groups)
    widths = merged.widths
    wobbles = widths > 0
    distances, _ = KDTree(merged.centers).query(merged.centers, k=[2])  # the first is itself
    to_nearest = np.ravel(distances)
    spacing = min(float(np.median(to_nearest)), median_offset)

    wobble_is_common = np.mean(wobbles) >= _COMMON_WOBBLE
    limit = np.full(len(merged), _LOOSE_WIDTH if wobble_is_common else _STRICT_WIDTH)
    # Each hash picks one partner of a group. If two of its places have it, they may be neighbors.
    for has_partner in (places.partner_hashes == merged.partner_hashes[groups]).T:
        limit[np.bincount(groups, has_partner) > 1] = _STRICT_WIDTH

    narrow = widths <= np.minimum(_LOOSE_WIDTH * to_nearest, limit * spacing)
    narrow &= widths < 2 * side  # so that a place is nearer to its group's center than to any other
    return narrow, wobbles


def stations_among(places: Places, scale: Real, median_offset: float) -> Places | None:
    """One place for each station; None if the grid of `places` is too coarse to tell.

    Places are clustered on ever finer grids, until every cluster is narrow enough for a station.
    `scale`, (2,), makes lengths of the coordinates. No station spacing counts as wider than the
    `median_offset`, so that whole lines that lie far apart are not taken for stations.
    """
    as_lengths = replace(places, low=places.low * scale, high=places.high * scale)
    side = 2.0 ** np.ceil(np.log2(_LOOSE_WIDTH * median_offset)) if median_offset else 0.0
    best = None if places.square else places
    places_per_group = _FEWEST_SQUARES if places.square else 1
    while side > places.square * scale.max():
        groups = _clusters(as_lengths.centers, side)
        group_count = groups.max() + 1
        if group_count * places_per_group >= len(best or places):
            break  # a finer grid can only give more groups
        narrow, wobbles = _judge_groups(as_lengths, groups, side, median_offset)
        if narrow.all():
            return places.merged(groups).sorted()
        if best and np.mean(narrow & wobbles) >= _MOST_GROUPS:
            each_alone = group_count + np.arange(len(places))  # for the places that are in doubt
            groups = np.where(narrow[groups], groups, each_alone)
            best = min(best, places.merged(groups).sorted(), key=len)
        side /= 2
    return best
