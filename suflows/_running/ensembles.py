"""Regroup traces so that no ensemble is split, in bounded memory."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from suflows._errors import DataError
from suflows._formats.extents import Extent, FileSource
from suflows._formats.header import Records, word_values
from suflows._formats.source import Source
from suflows._running.pool import Workers
from suflows._system.spill import Spill

BATCH = 4  # blocks of small ensembles that are handed on together, to be fitted together
HELD_BYTES = 12 << 20  # a larger ensemble is read again, not held


def ensemble_starts(records: Records, keys: tuple[str, ...]) -> NDArray[np.intp]:
    """Rows at which the key changes, beginning with 0."""
    values = word_values(records, keys)
    return np.flatnonzero(np.append(True, (values[1:] != values[:-1]).any(axis=1)))


class Unit(NamedTuple):
    """Whole groups, or one ensemble that is too large to hold."""

    traces: FileSource
    oversize: bool = False


class _Scan(NamedTuple):
    sound: FileSource
    starts: list[int]  # of ensembles, counted in the whole input
    ends: list[list[float]]  # the keys of the first and of the last trace
    fault: DataError | None


def _scan(keys: tuple[str, ...], chunk: FileSource) -> _Scan:
    blocks, fault = chunk.sound_blocks(chunk.traces, headers=True)
    sound = replace(chunk.part(chunk.first, chunk.first + sum(map(len, blocks))), sound=True)
    if not blocks:
        return _Scan(sound, [], [], fault)
    records = blocks[0].records
    starts = ensemble_starts(records, keys) + chunk.first
    return _Scan(sound, starts.tolist(), word_values(records[[0, -1]], keys).tolist(), fault)


def with_starts(
    source: Source, length: int, keys: tuple[str, ...], workers: Workers
) -> Iterator[tuple[FileSource, list[int]]]:
    """Runs of sound traces, and the traces in each that begin an ensemble."""
    last = None
    for scan in workers.map(partial(_scan, keys), source.chunks(length, workers.room), "scan"):
        if scan.starts:
            yield scan.sound, scan.starts[scan.ends[0] == last :]
            last = scan.ends[1]
        if scan.fault:
            raise scan.fault


def _joined(extents: Iterable[Extent]) -> tuple[Extent, ...]:
    found: list[Extent] = []
    for extent in extents:
        last = found[-1] if found else None
        same = last and (
            last.file is extent.file
            or (isinstance(last.file, str | int) and last.file == extent.file)
        )
        if last and same and last.start + last.size == extent.start:
            found[-1] = replace(last, size=last.size + extent.size)
        else:
            found.append(extent)
    return tuple(found)


def whole_ensembles(
    source: Source, length: int, keys: tuple[str, ...], tmpdir: str | None, workers: Workers
) -> Iterator[Unit]:
    """Yield units of whole ensembles. One too large to hold comes alone, and not from memory.

    When the input fails, the traces before the fault come first, as an ensemble of their own.
    """
    limit = max(1, HELD_BYTES // source.layout.size)
    piped = not isinstance(source, FileSource)
    backlog = None  # the traces from `first` on
    # Trace numbers: the first not yet yielded, the first of the last ensemble, and the first
    # unread.
    first = opened = end = source.first if isinstance(source, FileSource) else 0
    oversize = False  # whether the last ensemble is
    spill = None  # where it is kept, if it is oversize and comes from a pipe
    fault = None
    chunks = with_starts(source, length if piped else BATCH * length, keys, workers)
    while True:
        try:
            chunk, starts = next(chunks)
        except StopIteration:
            break
        except DataError as error:
            fault = error
            break
        before = backlog.part(first, end).extents if backlog else ()
        backlog = replace(chunk, extents=_joined(before + chunk.extents), first=first)
        for begin, end in pairwise(sorted({chunk.first, *starts, chunk.first + chunk.traces})):
            if begin > chunk.first or starts[:1] == [begin]:
                if oversize or begin - first >= BATCH * length:
                    yield Unit(backlog.part(first, begin), oversize)
                    first = begin
                    spill = None
                    oversize = False
                opened = begin
            if end - opened > limit:
                if opened > first:
                    yield Unit(backlog.part(first, opened))
                first = opened
                oversize = True
                if piped:
                    held = begin if spill else first
                    spill = spill or Spill(tmpdir)
                    backlog.part(held, end).copied(spill)
                    rest = backlog.part(end, chunk.first + chunk.traces).extents
                    extents = (Extent(spill, 0, spill.size), *rest)
                    backlog = replace(backlog, extents=extents, first=first)
    if backlog:
        yield Unit(backlog.part(first, end), oversize)
    if fault:
        raise fault
