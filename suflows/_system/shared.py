"""Memory that forked processes share. It has no name, so nothing can leave it behind.

`multiprocessing.shared_memory` has names, and lies in /dev/shm, which Docker limits to 64 MiB.
"""

import mmap
import os
import resource
import weakref
from collections import defaultdict
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from suflows._system.spill import Buffer, write_all

Bytes = NDArray[np.uint8]

_STRIDE = 1 << 38  # bytes between regions; only the pages that are written take memory
_BYTES = 1 << 62  # of an arena
_ALIGN = 64  # bytes: a lent buffer starts at a multiple of this
_MAP_STEP = 2 << 20  # a mapping grows by this: less maps anew more often, more takes address space

# By arena and region. Mapping anew for each block would cost as much as copying it.
MAPPED: dict[tuple[int, int], Bytes] = {}


class Region:
    """A range of an arena's bytes. It is reserved for as long as anything refers to this object."""

    def __init__(self, fd: int, start: int) -> None:
        self.fd = fd
        self.start = start
        self._end = start
        self._lent: list[tuple[Bytes, int]] = []

    def append(self, data: Buffer) -> int:
        """Add data to the region, and return its offset in the arena.

        Data that already lie in a buffer from `lend` are not copied.
        """
        if isinstance(data, np.ndarray) and data.flags.c_contiguous:
            for buffer, start in self._lent:
                skip = data.ctypes.data - buffer.ctypes.data
                if 0 <= skip < len(buffer):
                    return start + skip
        start = self._end
        self._end += write_all(self.fd, data, start)
        return start

    def lend(self, size: int) -> Bytes:
        """The region's next `size` bytes, as a buffer for the caller to fill in place."""
        start = self._end + -self._end % _ALIGN
        buffer = self.view(start, size)
        self._lent.append((buffer, start))
        self._end = start + size
        return buffer

    def view(self, start: int, size: int) -> Bytes:
        """These bytes of the arena, in place."""
        key = (self.fd, self.start)
        end = start - self.start + size
        pages = MAPPED.get(key)
        if pages is None or len(pages) < end:
            mapping = mmap.mmap(self.fd, (end // _MAP_STEP + 1) * _MAP_STEP, offset=self.start)
            pages = MAPPED[key] = np.frombuffer(mapping, np.uint8)
        return pages[end - size : end]

    def __reduce__(self) -> tuple[Any, ...]:
        return _region, (self.fd, self.start)


_taken: weakref.WeakValueDictionary[tuple[int, int], Region] = weakref.WeakValueDictionary()


def _region(fd: int, start: int) -> Region:
    """A region that comes back from a worker is the one that went."""
    return _taken.get((fd, start)) or Region(fd, start)


def _close(fd: int) -> None:
    for key in [key for key in MAPPED.copy() if key[0] == fd]:
        del MAPPED[key]
    os.close(fd)


class Arena:
    """One large, sparse file in memory, which is handed out in regions.

    Make it before forking, and take regions only in the parent.
    """

    def __init__(self) -> None:
        # Each mapping holds a descriptor, and a pipe into many workers may need thousands.
        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
        self.fd = os.memfd_create("suflows")
        weakref.finalize(self, _close, self.fd)
        os.ftruncate(self.fd, _BYTES)
        self._fresh = count(0, _STRIDE)
        self._free: dict[object, list[int]] = defaultdict(list)

    def take(self, use: object) -> Region:
        """A free region. One that served the same `use` before is preferred.

        It still has its pages, and the same use needs about as many again.
        """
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
