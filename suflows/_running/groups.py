"""Runs a job whose result for a group of traces depends on the groups around it.

A group is an ensemble, or a fixed number of traces. Each is measured; then models are made from the
measures nearby; then its traces are filtered with the models nearby. That is one pass over the
input, since a group's traces wait only until its neighbors have been read.
"""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, Protocol, TypeVar, runtime_checkable

from suflows._errors import DataError, InputFault
from suflows._formats.block import Block, Done
from suflows._formats.extents import FileSource
from suflows._formats.reader import block_length, gather_part_length
from suflows._formats.source import Source
from suflows._running.ensembles import BATCH, Unit, whole_ensembles
from suflows._running.finishing import Encode, Finished, blocks_to_finish, finished
from suflows._running.parcel import Parcel
from suflows._running.pool import Workers
from suflows._system.spill import Spill

T = TypeVar("T")

WAITING_BYTES = 24 << 20  # of a pipe's traces, for each worker and at least two; more wait on disk
_SPILL_BYTES = 256 << 20  # in one temporary file, which goes when its last traces have


class Passes(Protocol):
    """Each call reads some groups again, and maps a function over their blocks in order."""

    def __call__(self, work: Callable[[Block], T], /) -> Iterator[T]: ...


@dataclass(frozen=True)
class Nearby:
    """What a stage gave for some consecutive groups, and for those within reach of them."""

    items: list[Any]
    first: int  # the number in the input of the group of items[0]
    current: range  # of the items, those that the stage is to serve; the rest are their neighbors


@runtime_checkable
class GroupJob(Protocol):
    """Several threads call it at once, or each process a copy. It pickles, and so do its items."""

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
        """An item for each of the current groups."""

    def apply(self, block: Block, models: Nearby) -> Done: ...

    def apply_oversize(self, passes: Passes, models: Nearby) -> Iterator[Done]: ...


@dataclass(frozen=True)
class Margins:
    """For a range of a larger input: the traces around it, whose groups are measured too."""

    before: FileSource | None = None
    after: FileSource | None = None
    first: int = 0  # the number in the input of the first group, margin included


class _Batch(NamedTuple):
    """The items of some consecutive groups."""

    groups: int
    items: Parcel


def _batches(items: list[Any], reach: int) -> list[_Batch]:
    """Those at each end go apart, since the neighbors need no others."""
    edges = sorted({0, min(reach, len(items)), max(len(items) - reach, 0), len(items)})
    return [_Batch(end - begin, Parcel(items[begin:end])) for begin, end in pairwise(edges)]


class _Waiting(NamedTuple):
    unit: Unit | None  # None in a margin
    held: int  # bytes of memory
    batches: list[_Batch]


class _Around(NamedTuple):
    """`Nearby`, in batches that may hold more than is within reach."""

    batches: list[_Batch]
    first: int
    current: range
    reach: int

    def open(self) -> Nearby:
        items = [item for batch in self.batches for item in batch.items.open()]
        begin = self.current.start
        end = self.current.stop
        low = max(begin - self.reach, 0)
        return Nearby(
            items[low : end + self.reach], self.first + low, range(begin - low, end - low)
        )


def _with_neighbors(
    stream: Iterator[_Waiting], reach: int, first: int
) -> Iterator[tuple[_Waiting, _Around]]:
    """When the input fails, everything before the fault comes first."""
    batches: deque[_Batch] = deque()
    queue: deque[tuple[_Waiting, int]] = deque()
    begin = 0
    total = 0
    fault = None
    ended = False
    while not ended:
        try:
            waiting = next(stream)
            queue.append((waiting._replace(batches=[]), sum(b.groups for b in waiting.batches)))
            batches += waiting.batches
            total += queue[-1][1]
        except StopIteration:
            ended = True
        except DataError as error:
            fault = error
            ended = True
        while queue and (ended or begin + queue[0][1] + reach <= total):
            waiting, count = queue.popleft()
            end = begin + count
            near = []
            covered = 0
            for batch in batches:
                if covered >= end + reach:
                    break
                near.append(batch)
                covered += batch.groups
            yield waiting, _Around(near, first, range(begin, end), reach)
            begin = end
            while batches and batches[0].groups <= begin - reach:
                dropped = batches.popleft().groups
                first += dropped
                begin -= dropped
                total -= dropped
    if fault:
        raise fault


def _measure(
    job: GroupJob, task: tuple[Unit, bool]
) -> tuple[Unit, bool, list[_Batch], DataError | None]:
    """The unit comes back cut to its sound traces. It is `wanted` unless it lies in a margin."""
    (traces, oversize), wanted = task
    if oversize:
        return *task, [], None
    blocks, fault = traces.sound_blocks(traces.traces)
    sound = replace(traces.part(traces.first, traces.first + sum(map(len, blocks))), sound=True)
    items = job.measure(blocks[0]) if blocks else []
    return Unit(sound), wanted, _batches(items, job.reach[0]), fault


def _model(job: GroupJob, task: tuple[_Waiting, _Around]) -> _Waiting:
    return task[0]._replace(batches=_batches(job.model(task[1].open()), job.reach[1]))


def _apply(
    job: GroupJob, encode: Encode | None, task: tuple[_Waiting, _Around]
) -> tuple[int, Finished | tuple[FileSource, _Around] | None]:
    (unit, held, _), models = task
    if unit is None or unit.oversize:
        return held, (unit.traces, models) if unit else None
    block = next(blocks_to_finish(unit.traces, unit.traces.traces))
    return held, finished(job.apply(block, models.open()), encode)


def _on_chunk(work: Callable[[Block], T], chunk: FileSource) -> T:
    return work(next(chunk.blocks(chunk.traces)))


class GroupRun:
    """Workers read the traces where they lie: in their file, or where a pipe's were put."""

    def __init__(self, job: GroupJob, source: Source, workers: Workers, tmpdir: str | None) -> None:
        self._job = job
        self._source = source
        self._workers = workers
        self._tmpdir = tmpdir
        self._spill: Spill | None = None
        self._held = self._released = 0  # bytes; each is written by one thread

    def _units(self, source: Source) -> Iterator[Unit]:
        job = self._job
        length = block_length(source.layout, max(1, self._job.panel))
        if job.keys:
            return whole_ensembles(source, length, job.keys, self._tmpdir, self._workers)
        length = job.run * max(1, BATCH * length // job.run)
        return map(Unit, source.chunks(length, self._workers.room))

    def _all_units(self, margins: Margins) -> Iterator[tuple[Unit, bool]]:
        for source in (margins.before, self._source, margins.after):
            wanted = source is self._source
            # A margin's fault is named by the range that it belongs to.
            with nullcontext() if wanted else suppress(InputFault):
                yield from ((unit, wanted) for unit in (self._units(source) if source else ()))

    def _passes(self, source: FileSource) -> Passes:
        def passes(work: Callable[[Block], T], /) -> Iterator[T]:
            chunks = source.chunks(gather_part_length(source.layout), self._workers.room)
            return self._workers.able(work).map(partial(_on_chunk, work), chunks, "chunk")

        return passes

    def _parked(self, unit: Unit) -> tuple[Unit, int]:
        """The unit to keep until its models are made, and the memory that it holds."""
        if isinstance(self._source, FileSource) or unit.oversize:
            return unit, 0
        most = WAITING_BYTES * max(2, self._workers.count)
        if self._held - self._released < most or not any(self._job.reach):
            self._held += (size := sum(extent.size for extent in unit.traces.extents))
            return unit, size
        if self._spill is None or self._spill.size > _SPILL_BYTES:
            self._spill = Spill(self._tmpdir)
        return Unit(unit.traces.copied(self._spill)), 0

    def _measured(self, margins: Margins) -> Iterator[_Waiting]:
        job = self._job
        units = self._all_units(margins)
        spoiled = False
        for unit, wanted, batches, fault in self._workers.map(
            partial(_measure, job), units, "measure"
        ):
            if unit.oversize:
                batches = _batches([job.measure_oversize(self._passes(unit.traces))], 0)
            if batches and wanted:
                yield _Waiting(*self._parked(unit), batches)
            elif batches and not spoiled:
                yield _Waiting(None, 0, batches)
            if fault and (wanted or not isinstance(fault, InputFault)):
                raise fault
            spoiled = not wanted and (spoiled or bool(fault))

    def results(self, margins: Margins, encode: Encode | None) -> Iterator[Finished]:
        job = self._job
        workers = self._workers
        measures = _with_neighbors(self._measured(margins), job.reach[0], margins.first)
        modeled = workers.map(partial(_model, job), measures, "model")
        models = _with_neighbors(modeled, job.reach[1], margins.first)
        for held, result in workers.map(partial(_apply, job, encode), models, "write"):
            self._released += held
            if isinstance(result, Finished):
                yield result
            elif result:
                for done in job.apply_oversize(self._passes(result[0]), result[1].open()):
                    yield finished(done, encode)
