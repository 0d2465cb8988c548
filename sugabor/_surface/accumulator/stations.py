"""Stations, and which of them a trace belongs to."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from suflows._formats.header import Records, word_values
from sugabor._kernel.arrays import Index, Mask, Real


def labels(keys: Real) -> NDArray[np.bytes_]:
    """Each row of (count, words) as one byte string. The strings sort as the rows do."""
    bits = np.ascontiguousarray(keys, float).view(np.int64)
    ordered = bits ^ ((bits >> 63) | np.int64(-(1 << 63)))
    return ordered.astype(">i8").view(f"S{8 * keys.shape[1]}")[:, 0]


def binned(offsets: Real, width: float) -> Real:
    """The center of each offset's bin."""
    return np.asarray(width * np.floor(np.abs(offsets) / width + 0.5))


@dataclass(frozen=True)
class Stations:
    """The sources, receivers, midpoints or offset bins of a survey."""

    words: tuple[str, ...]
    keys: Real  # (stations, words), sorted
    fold: Index
    position: Real  # (stations, 2): mean x and y, or zeros where the headers have none
    width: float = 0.0  # of a bin, for offsets

    def __len__(self) -> int:
        return len(self.keys)

    @cached_property
    def _labels(self) -> NDArray[np.bytes_]:
        return labels(self.keys)

    def keys_of(self, headers: Records) -> Real:
        keys = word_values(headers, self.words)
        return binned(keys, self.width) if self.width else keys

    def locate(self, keys: Real) -> tuple[Index, Mask]:
        """Each key's station, and whether there is one."""
        wanted = labels(keys)
        rows = np.minimum(np.searchsorted(self._labels, wanted), len(self) - 1)
        return rows, self._labels[rows] == wanted
