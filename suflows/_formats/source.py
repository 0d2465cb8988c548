"""Where traces come from: files, which can be read again in place, or a pipe, which cannot."""

import glob
import itertools
import os
import stat
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from suflows._errors import DataError, InputFault, explained, notify
from suflows._formats.block import Block
from suflows._formats.header import HEADER_BYTES, Layout
from suflows._formats.reader import (
    BLOCK_BYTES,
    Allocate,
    block_length,
    fill,
    piece_length,
    read_blocks,
)
from suflows._formats.segy.front import is_segy, segy_layout
from suflows._formats.sniff import Peek, sniff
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
        target, position = [buffer[: self.size - offset]], self.start + offset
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

    def peek(self, count: int) -> bytes:
        buffer = memoryview(bytearray(min(count, self.size)))
        return bytes(buffer[: self.read_into(buffer, 0)])

    def read(self) -> memoryview:
        buffer, done = np.empty(self.size, "u1").data, 0
        while done < self.size:
            done += self.read_into(buffer[done:], done)
        return buffer


def _within(extents: Sequence[Extent], low: int, high: int) -> tuple[Extent, ...]:
    """Bytes `low` to `high` of the extents, taken as one."""
    found = []
    for extent in extents:
        begin, end = max(low, 0), min(high, extent.size)
        if begin < end:
            found.append(Extent(extent.file, extent.start + begin, end - begin, extent.origin))
        low, high = low - extent.size, high - extent.size
    return tuple(found)


Room = Callable[[int], tuple[memoryview, Extent]]  # a buffer of this size, and its extent


@dataclass(frozen=True)
class FileSource:
    """Extents of files, read as one stream. `first` traces of the whole input precede them."""

    layout: Layout
    extents: tuple[Extent, ...]
    first: int = 0
    packed: bool = False  # the extents are of the input itself, not records that were set aside
    seg2: bool = False  # the records were made from SEG-2
    sound: bool = False  # the traces have been checked

    @property
    def _size(self) -> int:
        return self.layout.stored_size if self.packed else self.layout.dtype.itemsize

    @property
    def traces(self) -> int:
        """A trace that is cut short counts, so that reading meets it."""
        return -(-sum(extent.size for extent in self.extents) // self._size)

    def part(self, start: int, stop: int) -> "FileSource":
        """Traces start to stop, counted from the beginning of the whole input."""
        low, high = ((trace - self.first) * self._size for trace in (start, stop))
        return replace(self, extents=_within(self.extents, low, high), first=start)

    def pieces(self, length: int, room: Room) -> Iterator["FileSource"]:
        """Runs of `length` traces, for whoever works on them to read and check."""
        starts = list(itertools.accumulate((extent.size for extent in self.extents), initial=0))
        for done in range(0, self.traces, length):
            low, high = done * self._size, (done + length) * self._size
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
        """The blocks before any fault, and that fault."""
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
                index, offset = index + 1, 0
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
        """The file that holds a trace, if it has a name."""
        offset = trace * self._size
        for extent in self.extents:
            if offset < extent.size and isinstance(extent.file, str):
                number = (extent.start - extent.origin + offset) // self._size + 1
                own = f"trace {number} " if number != self.first + trace + 1 else ""
                return f" ({own}of {extent.file})"
            offset -= extent.size
        return ""


def widen_pipe(fd: int) -> None:
    """Ask Linux for a pipe buffer that holds a block, which saves most context switches."""
    import fcntl

    with suppress(OSError, AttributeError):
        fcntl.fcntl(fd, fcntl.F_SETPIPE_SZ, BLOCK_BYTES)


def _identify(
    peek: Peek, size: int | None, endian: str, dt: float | None, tstart: float | None, samples: str
) -> tuple[Layout, int | None, list[str]]:
    """The layout, the byte at which the traces end if that is known, and doubts to warn of."""
    if is_segy(peek, size):
        return segy_layout(peek, size, endian, dt, tstart, samples)
    if _is_seg2(peek(HEADER_BYTES)):
        raise DataError("the input is SEG-2, which is read only from files of its own; use infile=")
    doubts = [] if samples == "auto" else ["samples= has no effect; it applies only to SEG-Y"]
    return sniff(peek, endian, dt, tstart), size, doubts


def _is_seg2(head: bytes) -> bool:
    if head[:2] not in (b"\x55\x3a", b"\x3a\x55"):  # so that other input need not load its reader
        return False
    from suflows._formats.seg2 import is_seg2

    return is_seg2(head)


def _traces_of(
    file: Extent, endian: str, dt: float | None, tstart: float | None, samples: str
) -> tuple[Layout, Extent, list[str]]:
    """A file's layout, the extent of its traces, and doubts to warn of."""
    layout, end, doubts = _identify(file.peek, file.size, endian, dt, tstart, samples)
    if not layout.segy or end is None:
        return layout, file, doubts
    begin = len(layout.segy.front)
    end = max(end, begin + 1)
    trailer = Extent(file.file, file.start + end, file.size - end).peek(file.size - end)
    layout = replace(layout, segy=replace(layout.segy, trailer=trailer))
    return layout, Extent(file.file, file.start + begin, end - begin, file.start + begin), doubts


class PipeSource:
    """A stream that can be read once."""

    def __init__(
        self,
        fd: int,
        endian: str,
        dt: float | None,
        tstart: float | None = None,
        samples: str = "auto",
    ) -> None:
        self._fd = fd
        self._ahead = b""  # read to find the layout, and not yet handed on
        widen_pipe(fd)
        self.layout, end, doubts = _identify(self.peek, None, endian, dt, tstart, samples)
        for doubt in doubts:
            notify(doubt)
        if storage := self.layout.segy:
            self._ahead = self._ahead[len(storage.front) :]
            if end is not None:  # it has all been read
                end -= len(storage.front)
                self._ahead, trailer = self._ahead[:end], self._ahead[end:]
                self.layout = replace(self.layout, segy=replace(storage, trailer=trailer))

    def _read(self, buffer: memoryview) -> int:
        return os.readv(self._fd, [buffer])

    def peek(self, count: int) -> bytes:
        more = memoryview(bytearray(max(0, count - len(self._ahead))))
        self._ahead += more[: fill(self._read, more)]
        return self._ahead[:count]

    def _read_into(self, buffer: memoryview) -> int:
        if not self._ahead:
            return self._read(buffer)
        taken, self._ahead = self._ahead[: len(buffer)], self._ahead[len(buffer) :]
        buffer[: len(taken)] = taken
        return len(taken)

    def blocks(self, length: int) -> Iterator[Block]:
        return read_blocks(self._read_into, self.layout, length)

    def pieces(self, length: int, room: Room) -> Iterator[FileSource]:
        """Runs of `length` traces, read into `room` but not yet checked."""
        size = length * self.layout.stored_size
        for first in itertools.count(0, length):
            buffer, extent = room(size)
            if filled := fill(self._read_into, buffer):
                yield FileSource(self.layout, (replace(extent, size=filled),), first, packed=True)
            if filled < size:
                return

    def spilled(self, tmpdir: str | None, progress: Callable[[int], None]) -> FileSource:
        """Copy the stream to a temporary file, which can be read again."""
        spill = Spill(tmpdir)
        for block in self.blocks(block_length(self.layout)):
            spill.append(block.records)
            progress(block.first + len(block))
        return FileSource(self.layout, (Extent(spill, 0, spill.size),), sound=True)


Source = FileSource | PipeSource


def open_descriptor(
    fd: int,
    endian: str = "auto",
    dt: float | None = None,
    tstart: float | None = None,
    samples: str = "auto",
) -> Source:
    with explained("read the input"):
        status = os.fstat(fd)
        if not stat.S_ISREG(status.st_mode):
            return PipeSource(fd, endian, dt, tstart, samples)
        start = os.lseek(fd, 0, os.SEEK_CUR)
        file = Extent(fd, start, max(0, os.lseek(fd, 0, os.SEEK_END) - start))
        layout, extent, doubts = _traces_of(file, endian, dt, tstart, samples)
    for doubt in doubts:
        notify(doubt)
    return FileSource(layout, (extent,), packed=True)


def expand(patterns: Sequence[str]) -> list[str]:
    """Absolute paths: patterns in the order given, and each one's matches in name order."""
    paths = []
    for pattern in patterns:
        matches = [pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern))
        if not matches:
            raise DataError(f"no file matches {pattern}")
        paths += [os.path.abspath(match) for match in matches]
    return paths


def open_files(
    paths: Sequence[str],
    endian: str = "auto",
    dt: float | None = None,
    tstart: float | None = None,
    samples: str = "auto",
    tmpdir: str | None = None,
) -> Source:
    """Several files as one stream. They must agree in format, sampling and byte order."""
    extents: list[Extent] = []
    layout, doubted = None, dict[str, list[str]]()
    for path in paths:
        with explained(f"read {path}"):
            if not os.path.isfile(path):
                if len(paths) > 1:
                    raise DataError(f"{path} is not a regular file; join pipes with cat")
                return open_descriptor(os.open(path, os.O_RDONLY), endian, dt, tstart, samples)
            file = Extent(path, 0, os.path.getsize(path))
        if not layout and _is_seg2(file.peek(HEADER_BYTES)):
            from suflows._formats.seg2 import open_seg2

            return replace(open_seg2(paths, dt, tstart, tmpdir), seg2=True)
        try:
            own, extent, doubts = _traces_of(file, endian, dt, tstart, samples)
        except DataError as error:
            raise DataError(f"{path}: {error}") from None
        extents.append(extent)
        for doubt in doubts:
            doubted.setdefault(doubt, []).append(path)
        layout = layout or own
        if own.segy and layout.segy:
            words = tuple({*layout.segy.ns_words, *own.segy.ns_words})
            storage = replace(layout.segy, ns_words=words, fits=own.segy.fits)
            word = layout.dt_word or own.dt_word
            layout, own = replace(layout, dt_word=word, segy=storage), replace(own, dt_word=word)
        if own != layout:
            raise DataError(f"{path} has {own}, but {paths[0]} has {layout}; run them separately")
        if extent.size % layout.stored_size:
            break  # reading stops with an error at this file's last trace
    assert layout is not None
    for doubt, (path, *others) in doubted.items():
        notify(f"{path}{f' and {len(others)} more' if others else ''}: {doubt}")
    return FileSource(layout, tuple(extents), packed=True)


def first_traces(source: Source) -> Block:
    """Up to a few hundred sound traces from the start. A pipe keeps them for its reader."""
    layout, count = source.layout, 2 * piece_length(source.layout)
    if isinstance(source, PipeSource):
        head = memoryview(source.peek(count * layout.stored_size))
        source = FileSource(layout, (Extent(head, 0, len(head)),), packed=True)
    try:
        return next(source.blocks(count))
    except InputFault:  # the pass that follows meets it again
        return Block(np.zeros(0, layout.dtype), layout)
