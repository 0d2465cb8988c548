"""Where traces come from: files, which can be read again in place, or a pipe, which cannot."""

import glob
import itertools
import os
import stat
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from suflows._errors import DataError, InputFault, explained, notify
from suflows._formats.block import Block
from suflows._formats.extents import Extent, FileSource, Room
from suflows._formats.header import HEADER_BYTES, Layout
from suflows._formats.reader import (
    BLOCK_BYTES,
    block_length,
    fill,
    first_length,
    read_blocks,
)
from suflows._formats.segy.front import ReadAt
from suflows._formats.segy.layout import is_segy, segy_layout
from suflows._formats.sniff import Peek, sniff, time_scalar_doubts
from suflows._system.spill import Spill

__all__ = [
    "FileSource",
    "PipeSource",
    "Source",
    "expand",
    "first_traces",
    "open_descriptor",
    "open_files",
    "widen_pipe",
]


def widen_pipe(fd: int) -> None:
    """Ask Linux for a pipe buffer that holds a block, which saves most context switches."""
    import fcntl

    with suppress(OSError, AttributeError):
        fcntl.fcntl(fd, fcntl.F_SETPIPE_SZ, BLOCK_BYTES)


def _identify(
    peek: Peek,
    size: int | None,
    endian: str,
    dt: float | None,
    tstart: float | None,
    samples: str,
    read_at: ReadAt | None = None,
) -> tuple[Layout, int | None, list[str]]:
    """The layout, the byte at which the traces end if that is known, and doubts to warn of."""
    if is_segy(peek, size, read_at):
        return segy_layout(peek, size, endian, dt, tstart, samples, read_at)
    if _is_seg2(peek(HEADER_BYTES)):
        raise DataError("the input is SEG-2, which is read only from files of its own; use infile=")
    doubts = [] if samples == "auto" else ["samples= has no effect; it applies only to SEG-Y"]
    layout = sniff(peek, endian, dt, tstart)
    return layout, size, doubts + time_scalar_doubts(peek(HEADER_BYTES), layout)


def _is_seg2(head: bytes) -> bool:
    if head[:2] not in (b"\x55\x3a", b"\x3a\x55"):  # so that other input need not load its reader
        return False
    from suflows._formats.seg2 import is_seg2

    return is_seg2(head)


def _traces_of(
    file: Extent, endian: str, dt: float | None, tstart: float | None, samples: str
) -> tuple[Layout, Extent, list[str]]:
    """A file's layout, the extent of its traces, and doubts to warn of."""
    layout, end, doubts = _identify(file.peek, file.size, endian, dt, tstart, samples, file.at)
    if not layout.segy or end is None:
        return layout, file, doubts
    begin = len(layout.segy.front)
    trailer = file.at(end, file.size - end)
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
        storage = self.layout.segy
        if storage:
            self._ahead = self._ahead[len(storage.front) :]
            if end is not None:  # it has all been read
                end -= len(storage.front)
                trailer = self._ahead[end:]
                self._ahead = self._ahead[:end]
                self.layout = replace(self.layout, segy=replace(storage, trailer=trailer))

    def _read(self, buffer: memoryview) -> int:
        return os.readv(self._fd, [buffer])

    def peek(self, count: int) -> bytes:
        """The first `count` bytes that are still to come, which are kept for the reader."""
        more = memoryview(bytearray(max(0, count - len(self._ahead))))
        self._ahead += more[: fill(self._read, more)]
        return self._ahead[:count]

    def _read_into(self, buffer: memoryview) -> int:
        if not self._ahead:
            return self._read(buffer)
        taken = self._ahead[: len(buffer)]
        self._ahead = self._ahead[len(buffer) :]
        buffer[: len(taken)] = taken
        return len(taken)

    def blocks(self, length: int) -> Iterator[Block]:
        return read_blocks(self._read_into, self.layout, length)

    def chunks(self, length: int, room: Room) -> Iterator[FileSource]:
        """Runs of `length` traces, read into `room` but not yet checked."""
        size = length * self.layout.stored_size
        for first in itertools.count(0, length):
            buffer, extent = room(size)
            filled = fill(self._read_into, buffer)
            if filled:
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
    """The traces on an open descriptor, such as stdin. A regular file is read in place."""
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
    layout = None
    doubted: dict[str, list[str]] = {}  # from a warning to the files that draw it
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
            file_layout, extent, doubts = _traces_of(file, endian, dt, tstart, samples)
        except DataError as error:
            raise DataError(f"{path}: {error}") from None
        extents.append(extent)
        for doubt in doubts:
            doubted.setdefault(doubt, []).append(path)
        layout = layout or file_layout
        if file_layout.segy and layout.segy:
            # SEG-Y files of one sampling may differ in what their trace headers say of it.
            ns_words = tuple({*layout.segy.ns_words, *file_layout.segy.ns_words})
            storage = replace(layout.segy, ns_words=ns_words, fits=file_layout.segy.fits)
            dt_word = layout.dt_word or file_layout.dt_word
            layout = replace(layout, dt_word=dt_word, segy=storage)
            file_layout = replace(file_layout, dt_word=dt_word)
        if file_layout != layout:
            raise DataError(
                f"{path} has {file_layout}, but {paths[0]} has {layout}; run them separately"
            )
        if extent.size % layout.stored_size:
            break  # reading stops with an error at this file's last trace
    assert layout is not None
    for doubt, (path, *others) in doubted.items():
        more = f" and {len(others)} more" if others else ""
        notify(f"{path}{more}: {doubt}")
    return FileSource(layout, tuple(extents), packed=True)


def first_traces(source: Source) -> Block:
    """Up to a few hundred valid traces from the start. A pipe keeps them for its reader."""
    layout = source.layout
    count = first_length(layout)
    if isinstance(source, PipeSource):
        head = memoryview(source.peek(count * layout.stored_size))
        source = FileSource(layout, (Extent(head, 0, len(head)),), packed=True)
    try:
        return next(source.blocks(count))
    except InputFault:  # the pass that follows meets it again
        return Block(np.zeros(0, layout.dtype), layout)
