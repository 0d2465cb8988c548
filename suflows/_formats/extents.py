"""Traces that can be read again in place: ranges of bytes, in files or in memory."""

import itertools
import os
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from suflows._errors import DataError, explained
from suflows._formats.block import Block
from suflows._formats.header import Layout
from suflows._formats.reader import (
    Allocate,
    read_blocks,
)
from suflows._system.shared import Region
from suflows._system.spill import Spill


@dataclass(frozen=True)
class Extent:
    """`size` bytes of a file, from byte `start`."""

    file: str | int | Spill | Region | memoryview  # a string is a path, a number a descriptor
    start: int
    size: int
    origin: int = 0  # the byte at which the file's first trace begins

    def read_into(self, buffer: memoryview, offset: int) -> int:
        """Fill the start of `buffer` from this offset in the extent. Returns the bytes read."""
        target = [buffer[: self.size - offset]]
        position = self.start + offset
        if isinstance(self.file, memoryview):
            count = len(target[0])
            target[0][:] = self.file[position : position + count]
        elif isinstance(self.file, str):
            with explained(f"read {self.file}"), open(self.file, "rb", buffering=0) as file:
                count = os.preadv(file.fileno(), target, position)
        else:
            fd = self.file if isinstance(self.file, int) else self.file.fd
            count = os.preadv(fd, target, position)
        if count == 0 < len(target[0]):
            raise DataError("the input shrank while it was being read; is it also the output?")
        return count

    def at(self, offset: int, count: int) -> bytes:
        """`count` bytes from an offset in the extent, or fewer at its end."""
        buffer = memoryview(bytearray(max(0, min(count, self.size - offset))))
        return bytes(buffer[: self.read_into(buffer, offset)]) if buffer else b""

    def peek(self, count: int) -> bytes:
        return self.at(0, count)

    def read(self) -> memoryview:
        buffer = np.empty(self.size, "u1").data
        done = 0
        while done < self.size:
            done += self.read_into(buffer[done:], done)
        return buffer


def _within(extents: Sequence[Extent], low: int, high: int) -> tuple[Extent, ...]:
    """Bytes `low` to `high` of the extents, taken as one."""
    found = []
    for extent in extents:
        begin = max(low, 0)
        end = min(high, extent.size)
        if begin < end:
            found.append(Extent(extent.file, extent.start + begin, end - begin, extent.origin))
        low -= extent.size
        high -= extent.size
    return tuple(found)


Room = Callable[[int], tuple[memoryview, Extent]]  # a buffer of this size, and its extent


@dataclass(frozen=True)
class FileSource:
    """Traces that can be read many times: extents of files, taken as one stream.

    `first` traces of the whole input precede them.
    """

    layout: Layout
    extents: tuple[Extent, ...]
    first: int = 0
    # Whether the bytes are as in the input's format, and not decoded records in a temporary file.
    packed: bool = False
    seg2: bool = False  # the records were made from SEG-2
    sound: bool = False  # the traces have been checked

    @property
    def _size(self) -> int:
        return self.layout.stored_size if self.packed else self.layout.dtype.itemsize

    @property
    def traces(self) -> int:
        """The number of traces. One that is cut short counts, so that reading reports it."""
        return -(-sum(extent.size for extent in self.extents) // self._size)

    def part(self, start: int, stop: int) -> "FileSource":
        """Traces start to stop, counted from the beginning of the whole input."""
        low = (start - self.first) * self._size
        high = (stop - self.first) * self._size
        return replace(self, extents=_within(self.extents, low, high), first=start)

    def chunks(self, length: int, room: Room) -> Iterator["FileSource"]:
        """The source in runs of `length` traces, which are not yet read or checked.

        `room` is unused: it is for a pipe, whose traces must be read before they are handed on.
        """
        starts = list(itertools.accumulate((extent.size for extent in self.extents), initial=0))
        for done in range(0, self.traces, length):
            low = done * self._size
            high = (done + length) * self._size
            index = bisect_right(starts, low) - 1  # so that many files cost no more than one
            extents = _within(
                self.extents[index : bisect_left(starts, high)],
                low - starts[index],
                high - starts[index],
            )
            yield replace(self, extents=extents, first=self.first + done)

    def copied(self, spill: Spill) -> "FileSource":
        """The same traces, from a temporary file."""
        extents = (Extent(spill, spill.append(one.read()), one.size) for one in self.extents)
        return replace(self, extents=tuple(extents))

    def sound_blocks(
        self, length: int, headers: bool = False
    ) -> tuple[list[Block], DataError | None]:
        """The valid blocks before any fault in the input, and that fault."""
        blocks = []
        try:
            for block in self.blocks(length, headers):
                blocks.append(block)
        except DataError as fault:
            return blocks, fault
        return blocks, None

    def blocks(
        self, length: int, headers: bool = False, allocate: Allocate | None = None
    ) -> Iterator[Block]:
        """With `headers`, the records need not have their samples."""
        index = offset = 0

        def read_into(buffer: memoryview) -> int:
            nonlocal index, offset
            if index < len(self.extents) and offset == self.extents[index].size:
                index += 1
                offset = 0
            count = (
                self.extents[index].read_into(buffer, offset) if index < len(self.extents) else 0
            )
            offset += count
            return count

        return read_blocks(
            read_into,
            self.layout,
            length,
            self.first,
            self._where,
            self.packed,
            self.sound,
            headers,
            allocate,
        )

    def _where(self, trace: int) -> str:
        """For a message: the file that holds a trace, if it has a name, and its number there."""
        offset = trace * self._size
        for extent in self.extents:
            if offset < extent.size and isinstance(extent.file, str):
                number = (extent.start - extent.origin + offset) // self._size + 1
                in_file = f"trace {number} " if number != self.first + trace + 1 else ""
                return f" ({in_file}of {extent.file})"
            offset -= extent.size
        return ""
