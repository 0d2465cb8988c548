"""Regroup blocks so that no ensemble is split, in bounded memory."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from suflows._errors import DataError
from suflows._formats.block import Block
from suflows._formats.header import Records, word_values
from suflows._formats.source import Extent, FileSource, Source
from suflows._system.spill import Spill

BATCH = 4  # blocks of small ensembles that are handed on together, to be fitted together
HELD_BYTES = 12 << 20  # a larger ensemble is read again, not held


def ensemble_starts(records: Records, keys: tuple[str, ...]) -> NDArray[np.intp]:
    """Rows at which the key changes, beginning with 0."""
    values = word_values(records, keys)
    return np.flatnonzero(np.append(True, (values[1:] != values[:-1]).any(axis=1)))


def with_starts(
    blocks: Iterable[Block], keys: tuple[str, ...]
) -> Iterator[tuple[Block, list[int]]]:
    """Each block, and its rows that begin an ensemble. Row 0 may continue the block before."""
    last = None
    for block in blocks:
        first, following = word_values(block.records[[0, -1]], keys).tolist()
        yield block, ensemble_starts(block.records, keys).tolist()[first == last :]
        last = following


class _Backlog:
    """Traces that have been read and not yet handed on."""

    def __init__(self, source: Source, tmpdir: str | None) -> None:
        self._source, self._tmpdir = source, tmpdir
        self._held: list[Records] = []
        self._spill: Spill | None = None
        self.first = self.count = 0
        self.oversize = False

    def add(self, records: Records, first: int) -> None:
        if not self.count:
            self.first = first
        self.count += len(records)
        self._held.append(records)
        if self.oversize:
            self.release()

    def release(self) -> None:
        """Stop holding traces in memory."""
        self.oversize = True
        if not isinstance(self._source, FileSource):
            self._spill = self._spill or Spill(self._tmpdir)
            for records in self._held:
                self._spill.append(records)
        self._held = []

    def take(self, count: int) -> Block | FileSource:
        """Hand on the first `count` traces: all of them, if they are not in memory."""
        first, layout = self.first, self._source.layout
        self.first, self.count = first + count, self.count - count
        if not self.oversize:
            # Joined as bytes, because numpy would join records in native byte order.
            joined = np.concatenate([part.view("u1") for part in self._held]).view(layout.dtype)
            self._held = [joined[count:]]
            return Block(joined[:count], layout, first)
        spill, self._spill, self.oversize = self._spill, None, False
        if spill:
            return FileSource(layout, (Extent(spill, 0, spill.size),), first)
        assert isinstance(self._source, FileSource)
        return self._source.part(first, first + count)


def whole_ensembles(
    source: Source, length: int, keys: tuple[str, ...], tmpdir: str | None
) -> Iterator[Block | FileSource]:
    """Yield blocks of whole ensembles. One too large to hold comes alone, as a source to re-read.

    When the input fails, the traces before the fault come first, as an ensemble of their own.
    """
    backlog = _Backlog(source, tmpdir)
    limit = max(1, HELD_BYTES // source.layout.size)
    opened = 0  # where in the backlog the last ensemble begins
    fault = None
    blocks = with_starts(source.blocks(length), keys)
    while True:
        try:
            block, starts = next(blocks)
        except StopIteration:
            break
        except DataError as error:
            fault = error
            break
        for begin, end in pairwise(sorted({0, *starts, len(block)})):
            if begin or starts[:1] == [0]:
                if backlog.oversize or backlog.count >= BATCH * length:
                    yield backlog.take(backlog.count)
                opened = backlog.count
            backlog.add(block.records[begin:end], block.first + begin)
            if backlog.count - opened > limit and not backlog.oversize:
                if opened:
                    yield backlog.take(opened)
                opened = 0
                backlog.release()
    if backlog.count:
        yield backlog.take(backlog.count)
    if fault:
        raise fault
