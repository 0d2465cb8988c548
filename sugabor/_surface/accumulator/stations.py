"""Stations, and which of them a trace belongs to."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from suflows._formats.header import Records, word_values
from sugabor._kernel.arrays import Index, Mask, Real

# Just off a half, so that midpoints halfway between two bins all go the same way.
_HALF = 0.49


def labels(keys: Real) -> NDArray[np.bytes_]:
    """Each row of (count, words) as one byte string. The strings sort as the rows do."""
    bits = np.ascontiguousarray(keys, float).view(np.int64)
    ordered = bits ^ ((bits >> 63) | np.int64(-(1 << 63)))
    return ordered.astype(">i8").view(f"S{8 * keys.shape[1]}")[:, 0]


def binned(offsets: Real, width: float) -> Real:
    """The center of each offset's bin."""
    return np.asarray(width * np.floor(np.abs(offsets) / width + 0.5))


@dataclass(frozen=True)
class Naming:
    """How a trace's headers give its key."""

    words: tuple[str, ...]
    width: float = 0.0  # of a bin, for offsets
    scale: Real | None = None  # the length of a unit of x and of y
    grid: Real | None = None  # (3, 1 or 2): takes a midpoint's (x, y, 1) to its bin numbers
    step: float = 0.0  # to which the distance from source to receiver is rounded, as the offset

    def keys_of(self, headers: Records) -> Real:
        keys: Real = word_values(headers, self.words)
        if self.grid is not None:
            x, y = (keys[:, :2] + keys[:, 2:]).T[..., None] / 2
            return np.asarray(np.floor(x * self.grid[0] + y * self.grid[1] + self.grid[2] + _HALF))
        if self.step:
            distance = np.hypot(*self.lengths(keys[:, 2:] - keys[:, :2]).T)
            keys = binned(distance[:, None], self.step)
        return binned(keys, self.width) if self.width else keys

    def lengths(self, coordinates: Real) -> Real:
        return coordinates if self.scale is None else coordinates * self.scale


@dataclass(frozen=True, kw_only=True)
class Stations(Naming):
    """The sources, receivers, midpoints or offset bins of a survey."""

    keys: Real  # (stations, columns), sorted
    fold: Index
    position: Real  # (stations, 2): mean x and y, or zeros where the headers have none
    reach: float = 0.0  # how far from its key a trace of a station may lie

    def __len__(self) -> int:
        return len(self.keys)

    @cached_property
    def _labels(self) -> NDArray[np.bytes_]:
        return labels(self.keys)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.lengths(self.keys))

    def locate(self, keys: Real) -> tuple[Index, Mask]:
        """Each key's station, and whether there is one."""
        if self.reach:
            distance, nearest = self._tree.query(self.lengths(keys))
            return np.asarray(nearest, np.intp), np.asarray(distance <= self.reach)
        wanted = labels(keys)
        rows = np.minimum(np.searchsorted(self._labels, wanted), len(self) - 1)
        return rows, self._labels[rows] == wanted
