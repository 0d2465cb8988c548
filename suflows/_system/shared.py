"""Memory that forked processes share. It has no name, so nothing can leave it behind."""

import mmap
import os
import weakref
from collections import defaultdict
from itertools import count
from typing import Any

from suflows._system.spill import Buffer, write_all

_STRIDE = 1 << 38  # between regions; only the pages that are written take memory
_BYTES = 1 << 62


class Region:
    """A stretch of an arena. Whoever took it keeps it for as long as anything refers to it."""

    def __init__(self, fd: int, start: int) -> None:
        self.fd, self.start, self._end = fd, start, start

    def append(self, data: Buffer) -> int:
        """Returns the offset in the arena at which the data begin."""
        start = self._end
        self._end += write_all(self.fd, data, start)
        return start

    def view(self, start: int, size: int) -> memoryview:
        """These bytes of the arena, in place."""
        skip, flags = start % mmap.ALLOCATIONGRANULARITY, mmap.MAP_SHARED | mmap.MAP_POPULATE
        mapped = mmap.mmap(self.fd, max(1, skip + size), flags, offset=start - skip)
        return memoryview(mapped)[skip : skip + size]

    def __reduce__(self) -> tuple[Any, ...]:
        return _region, (self.fd, self.start)


_taken: weakref.WeakValueDictionary[tuple[int, int], Region] = weakref.WeakValueDictionary()


def _region(fd: int, start: int) -> Region:
    """A region that comes back from a worker is the one that went."""
    return _taken.get((fd, start)) or Region(fd, start)


class Arena:
    """Make it before forking, and take regions only in the parent."""

    def __init__(self) -> None:
        self.fd = os.memfd_create("suflows")
        weakref.finalize(self, os.close, self.fd)
        os.ftruncate(self.fd, _BYTES)
        self._fresh = count(0, _STRIDE)
        self._free: dict[object, list[int]] = defaultdict(list)

    def take(self, use: object) -> Region:
        """A region keeps its pages for the next of the same use, which needs about as many."""
        free = self._free[use]
        try:
            start = free.pop()
        except IndexError:
            start = next(self._fresh)
        region = _taken[self.fd, start] = Region(self.fd, start)
        weakref.finalize(region, self._give_back, use, start)
        return region

    def _give_back(self, use: object, start: int) -> None:
        self._free[use].append(start)
