"""Memory that forked processes share. It has no name, so nothing can leave it behind."""

import ctypes
import mmap
import os
import weakref
from collections import defaultdict
from functools import cache
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from suflows._system.spill import Buffer, write_all

Bytes = NDArray[np.uint8]

_STRIDE = 1 << 38  # between regions; only the pages that are written take memory
_BYTES = 1 << 62
_ALIGN = 64
_MAP_STEP = 2 << 20  # a mapping grows by this: less maps anew more often, more takes address space

# By arena and region. Mapping anew for each block would cost as much as copying it.
MAPPED: dict[tuple[int, int], Bytes] = {}


@cache
def _libc() -> ctypes.CDLL:
    libc, pointer, size = ctypes.CDLL(None, use_errno=True), ctypes.c_void_p, ctypes.c_size_t
    libc.mmap.argtypes = pointer, size, ctypes.c_int, ctypes.c_int, ctypes.c_int, ctypes.c_int64
    libc.mmap.restype = ctypes.c_ssize_t
    libc.munmap.argtypes = pointer, size
    return libc


def _mapped(fd: int, start: int, size: int) -> Bytes:
    """Python's own mmap would hold a descriptor for each mapping, and there may be thousands."""
    access = mmap.PROT_READ | mmap.PROT_WRITE
    if (address := _libc().mmap(None, size, access, mmap.MAP_SHARED, fd, start)) == -1:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    pages = (ctypes.c_ubyte * size).from_address(address)
    weakref.finalize(pages, _libc().munmap, address, size).atexit = False
    return np.frombuffer(memoryview(pages), np.uint8)


class Region:
    """A stretch of an arena. Whoever took it keeps it for as long as anything refers to it."""

    def __init__(self, fd: int, start: int) -> None:
        self.fd, self.start, self._end = fd, start, start
        self._lent: list[tuple[Bytes, int]] = []

    def append(self, data: Buffer) -> int:
        """The offset of the data in the arena. What lies in a buffer from `lend` is not copied."""
        if isinstance(data, np.ndarray) and data.flags.c_contiguous:
            for buffer, start in self._lent:
                if 0 <= (skip := data.ctypes.data - buffer.ctypes.data) < len(buffer):
                    return start + skip
        start = self._end
        self._end += write_all(self.fd, data, start)
        return start

    def lend(self, size: int) -> Bytes:
        """The next bytes, to fill in place."""
        start = self._end + -self._end % _ALIGN
        self._lent.append((buffer := self.view(start, size), start))
        self._end = start + size
        return buffer

    def view(self, start: int, size: int) -> Bytes:
        """These bytes of the arena, in place."""
        key, end = (self.fd, self.start), start - self.start + size
        if (pages := MAPPED.get(key)) is None or len(pages) < end:
            pages = MAPPED[key] = _mapped(*key, (end // _MAP_STEP + 1) * _MAP_STEP)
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
    """Make it before forking, and take regions only in the parent."""

    def __init__(self) -> None:
        self.fd = os.memfd_create("suflows")
        weakref.finalize(self, _close, self.fd)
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
