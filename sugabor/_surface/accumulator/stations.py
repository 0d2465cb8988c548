"""The stations of one term, and which of them a trace belongs to.

A station is a source, a receiver, a midpoint or an offset bin. Its key is the row of numbers that
names it, such as (sx, sy). A `KeyRule` gives a trace's key from its headers, and `Stations` looks
that key up.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from suflows._formats.header import Records, word_values
from sugabor._kernel.arrays import Index, Mask, Real

# Added before rounding down. It is just off a half, so that midpoints halfway between two bins all
# go the same way.
_ALMOST_HALF = 0.49
_SIGN_BIT = np.int64(-(1 << 63))


def labels(keys: Real) -> NDArray[np.bytes_]:
    """Each row of (count, words) as one byte string, which numpy can sort and search.

    The strings sort as the rows do. For that, a positive float has its sign bit flipped, a negative
    one has all its bits flipped, and the most significant byte comes first.
    """
    bits = np.ascontiguousarray(keys, float).view(np.int64)
    ones_if_negative = bits >> 63
    ordered = bits ^ (ones_if_negative | _SIGN_BIT)
    row_bytes = bits.itemsize * keys.shape[1]
    return ordered.astype(">i8").view(f"S{row_bytes}")[:, 0]


def binned(offsets: Real, width: float) -> Real:
    """The center of the bin of each absolute offset. The centers are multiples of `width`."""
    return np.asarray(width * np.floor(np.abs(offsets) / width + 0.5))


@dataclass(frozen=True)
class KeyRule:
    """How a trace's headers give its key.

    By default the key is the values of `words`. With a `grid` or a `step`, the words are sx, sy, gx
    and gy, and the key is a midpoint bin or an offset that is worked out from them.
    """

    words: tuple[str, ...]
    width: float = 0.0  # of an offset bin; 0 for the other terms
    scale: Real | None = None  # (2,): the length of a unit of x and of y
    grid: Real | None = None  # (3, 1 or 2): takes a midpoint's (x, y, 1) to its bin numbers
    step: float = 0.0  # to which the distance from source to receiver is rounded, as the offset

    def keys_of(self, headers: Records) -> Real:
        """(traces, columns)."""
        keys: Real = word_values(headers, self.words)
        if self.grid is not None:
            midpoint = (keys[:, :2] + keys[:, 2:]) / 2
            x, y = np.hsplit(midpoint, 2)
            in_bins = x * self.grid[0] + y * self.grid[1] + self.grid[2]
            return np.asarray(np.floor(in_bins + _ALMOST_HALF))
        if self.step:
            source_to_receiver = self.lengths(keys[:, 2:] - keys[:, :2])
            distance = np.hypot(*source_to_receiver.T)
            keys = binned(distance[:, None], self.step)
        return binned(keys, self.width) if self.width else keys

    def lengths(self, coordinates: Real) -> Real:
        """(count, 2) coordinates as lengths. They may be in degrees or seconds of arc."""
        return coordinates if self.scale is None else coordinates * self.scale


@dataclass(frozen=True, kw_only=True)
class Stations(KeyRule):
    """The sources, receivers, midpoints or offset bins of a survey."""

    keys: Real  # (stations, columns), sorted
    fold: Index  # (stations,): live traces
    position: Real  # (stations, 2): mean x and y, or zeros where the headers have none
    # How far from its key a trace of a station may lie, as a length. At 0, the keys must be equal.
    reach: float = 0.0

    def __len__(self) -> int:
        return len(self.keys)

    @cached_property
    def _labels(self) -> NDArray[np.bytes_]:
        return labels(self.keys)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.lengths(self.keys))

    def locate(self, keys: Real) -> tuple[Index, Mask]:
        """For each of (traces, columns): the row of its station, and whether it has a station.

        A key without a station still gets a valid row, so that the rows can index any array.
        """
        if self.reach:
            distance, nearest = self._tree.query(self.lengths(keys))
            return np.asarray(nearest, np.intp), np.asarray(distance <= self.reach)
        wanted = labels(keys)
        rows = np.minimum(np.searchsorted(self._labels, wanted), len(self) - 1)
        return rows, self._labels[rows] == wanted
