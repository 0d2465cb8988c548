"""Runs a job whose result for a group of traces depends on the groups around it.

A group is an ensemble, or a fixed run of traces. Each is measured; then models are made from the
measures nearby; then its traces are filtered with the models nearby. That is one pass over the
input, since a group's traces wait only until its neighbors have been read.
"""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeVar, runtime_checkable

from suflows._errors import DataError, InputFault
from suflows._formats.block import Block, Done
from suflows._formats.reader import block_length, piece_length
from suflows._formats.source import Extent, FileSource, Source
from suflows._running.ensembles import BATCH, whole_ensembles
from suflows._running.pool import ordered_map
from suflows._system.spill import Spill

T = TypeVar("T")
Unit = Block | FileSource  # whole groups, or one ensemble that is too large to hold

WAITING_BYTES = 48 << 20  # of traces; more wait on disk
_SPILL_BYTES = 256 << 20  # in one temporary file, which goes when its last traces have


class Passes(Protocol):
    """Each call reads some groups again, and maps a function over their blocks in order."""

    def __call__(self, work: Callable[[Block], T], /) -> Iterator[T]: ...


@dataclass(frozen=True)
class Nearby:
    """What a stage gave for some consecutive groups, and for those within reach of them."""

    items: list[Any]
    first: int  # the number in the stream of the group of items[0]
    own: range  # of the items


@runtime_checkable
class GroupJob(Protocol):
    """Several threads call it at once."""

    @property
    def keys(self) -> tuple[str, ...]:
        """Header words that mark an ensemble. Without any, a group is `run` traces."""

    @property
    def run(self) -> int: ...

    @property
    def panel(self) -> int: ...

    @property
    def reach(self) -> tuple[int, int]:
        """Groups on each side that `model` and that `apply` look at."""

    def measure(self, block: Block) -> list[Any]:
        """An item for each group."""

    def measure_oversize(self, passes: Passes) -> Any: ...

    def model(self, measures: Nearby) -> list[Any]:
        """An item for each of its own groups."""

    def apply(self, block: Block, models: Nearby) -> Done: ...

    def apply_oversize(self, passes: Passes, models: Nearby) -> Iterator[Done]: ...


@dataclass(frozen=True)
class Margins:
    """For a range of a larger input: the traces around it, whose groups are measured too."""

    before: FileSource | None = None
    after: FileSource | None = None
    first: int = 0  # the number in the stream of the first group, margin included


@dataclass(frozen=True)
class _Waiting:
    unit: Unit | None  # None in a margin
    oversize: bool
    items: list[Any]


def _with_neighbors(
    stream: Iterator[_Waiting], reach: int, first: int
) -> Iterator[tuple[_Waiting, Nearby]]:
    """When the input fails, everything before the fault comes first."""
    items: list[Any] = []
    queue: deque[_Waiting] = deque()
    begin, fault, ended = 0, None, False
    while not ended:
        try:
            queue.append(next(stream))
            items += queue[-1].items
        except StopIteration:
            ended = True
        except DataError as error:
            fault, ended = error, True
        while queue and (ended or begin + len(queue[0].items) + reach <= len(items)):
            end = begin + len(queue[0].items)
            yield queue.popleft(), Nearby(items[: end + reach], first, range(begin, end))
            dropped = max(end - reach, 0)
            items, first, begin = items[dropped:], first + dropped, end - dropped
    if fault:
        raise fault


class GroupRun:
    def __init__(self, job: GroupJob, source: Source, threads: int, tmpdir: str | None) -> None:
        self._job, self._source, self._threads, self._tmpdir = job, source, threads, tmpdir
        self._spill: Spill | None = None
        self._held = self._released = 0  # bytes; each is written by one thread

    def _units(self, source: Source) -> Iterator[Unit]:
        job, length = self._job, block_length(source.layout, max(1, self._job.panel))
        if job.keys:
            return whole_ensembles(source, length, job.keys, self._tmpdir)
        return source.blocks(job.run * max(1, BATCH * length // job.run))

    def _all_units(self, margins: Margins) -> Iterator[tuple[Unit, bool]]:
        for source in (margins.before, self._source, margins.after):
            own = source is self._source
            # A margin's fault is named by the range that it belongs to.
            with nullcontext() if own else suppress(InputFault):
                yield from ((unit, own) for unit in (self._units(source) if source else ()))

    def _passes(self, source: FileSource) -> Passes:
        def passes(work: Callable[[Block], T], /) -> Iterator[T]:
            return ordered_map(work, source.blocks(piece_length(source.layout)), self._threads)

        return passes

    def _parked(self, block: Block) -> Unit:
        if self._held - self._released < WAITING_BYTES or not any(self._job.reach):
            self._held += block.records.nbytes
            return block
        if isinstance(self._source, FileSource):
            return self._source.part(block.first, block.first + len(block))
        if self._spill is None or self._spill.size > _SPILL_BYTES:
            self._spill = Spill(self._tmpdir)
        extent = Extent(self._spill, self._spill.append(block.records), block.records.nbytes)
        return FileSource(block.layout, (extent,), block.first)

    def _measured(self, margins: Margins) -> Iterator[_Waiting]:
        def work(pair: tuple[Unit, bool]) -> tuple[Unit, bool, list[Any]]:
            return *pair, self._job.measure(pair[0]) if isinstance(pair[0], Block) else []

        for unit, own, items in ordered_map(work, self._all_units(margins), self._threads):
            if isinstance(unit, Block):
                yield _Waiting(self._parked(unit) if own else None, False, items)
            else:
                yield _Waiting(
                    unit if own else None, True, [self._job.measure_oversize(self._passes(unit))]
                )

    def results(self, margins: Margins) -> Iterator[Done]:
        job = self._job

        def model(pair: tuple[_Waiting, Nearby]) -> _Waiting:
            return replace(pair[0], items=job.model(pair[1]))

        def apply(pair: tuple[_Waiting, Nearby]) -> tuple[_Waiting, Nearby, Done | None]:
            unit = pair[0].unit
            if unit is None or pair[0].oversize:
                return *pair, None
            block = unit if isinstance(unit, Block) else next(unit.blocks(unit.traces))
            return *pair, job.apply(block, pair[1])

        measures = _with_neighbors(self._measured(margins), job.reach[0], margins.first)
        models = _with_neighbors(
            ordered_map(model, measures, self._threads), job.reach[1], margins.first
        )
        for waiting, nearby, done in ordered_map(apply, models, self._threads):
            if isinstance(waiting.unit, Block):
                self._released += waiting.unit.records.nbytes
            if done:
                yield done
            elif isinstance(waiting.unit, FileSource):
                yield from job.apply_oversize(self._passes(waiting.unit), nearby)
