"""What a job and a runner owe each other, and the runner for this machine."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any, Protocol, TypeVar

from suflows._errors import DataError
from suflows._formats.block import Block, Done, Tally
from suflows._formats.extents import Extent, FileSource
from suflows._formats.header import Layout, Records
from suflows._formats.reader import block_length, part_length
from suflows._formats.source import PipeSource, Source, first_traces
from suflows._running.finishing import Encode, Finished, blocks_to_finish, finished
from suflows._running.groups import GroupJob, GroupRun, Margins
from suflows._running.parcel import Parcel, loaded
from suflows._running.pool import Workers
from suflows._system.spill import Spill

T = TypeVar("T")
Progress = Callable[[int, int], None]  # takes the number of the pass, and its traces so far

# Each worker gets this many tasks before a task gets more blocks. Longer tasks cost the parent
# less, and leave workers idle for longer at the end.
_TASKS = 16
_MOST_BLOCKS = 2  # of a task: more take more shared memory, and the parent's writing dominates
# Likewise in a sweep over stores, where a part takes about as long as handing it to a worker.
_SWEEP_TASKS = 4
_MOST_PARTS = 8  # of a task: their sums wait in memory until it ends


class Job(Protocol):
    """A one-pass filter of single traces. Threads call it at once, or each process its copy."""

    @property
    def panel(self) -> int:
        """Traces written for each trace; 0 to write the input's traces."""

    def process(self, block: Block) -> Done: ...


class Runner(Protocol):
    """Runs jobs over one input, here or on a cluster."""

    layout: Layout
    tally: Tally  # of the latest writing pass

    def peek(self) -> Block:
        """The input's first traces, which a later pass still gets."""

    def write(self, job: Job | GroupJob) -> Iterator[Any]:
        """Run the job over the input, append its traces to the output, and yield its notes."""

    def sweep(
        self, work: Callable[..., tuple[Any, T]], merge: Callable[[Iterable[T]], T], *stores: Any
    ) -> tuple[Any, T]:
        """One pass of a multi-pass job. The first must come before any `write`.

        `work` gets each part of the input as a block or, given stores, its item from each of them.
        It returns an item to keep, or None, and a partial sum. The result is a store of those items
        and the merged sums. `merge` must leave its inputs alone, and accept its own results.
        """


def _processed(
    job: Job, encode: Encode | None, length: int, chunk: FileSource
) -> tuple[list[Finished], DataError | None]:
    results = []
    try:
        for block in blocks_to_finish(chunk, length):
            results.append(finished(job.process(block), encode))
    except DataError as fault:
        return results, fault
    return results, None


def _swept(
    work: Callable[..., tuple[Any, T]], task: tuple[Spill, list[FileSource | tuple[Extent, ...]]]
) -> list[tuple[Extent | None, T]]:
    spill, parts = task
    results = []
    for part in parts:
        if isinstance(part, FileSource):
            (block,) = part.blocks(part.traces)
            item, sums = work(block)
        else:
            item, sums = work(*map(loaded, part))
        results.append((None if item is None else Parcel(item).stow(spill), sums))
    return results


def _per_task(items: int, workers: Workers, tasks: int, most: int) -> int:
    """How many of the `items` go into a task: up to `most`, if each worker still gets `tasks`."""
    if workers.count == 1:
        return 1
    return max(1, min(most, items // (workers.count * tasks)))


def _batched(parts: Iterable[T], length: int) -> Iterator[list[T]]:
    """The parts in order, `length` at a time."""
    remaining = iter(parts)
    while batch := list(islice(remaining, length)):
        yield batch


class LocalRunner:
    """The sink gets each block's records, through `encode` if that is given.

    With `forks`, the workers are processes where that is safe, until `close`. The sink then gets
    bytes, which it must not keep.
    """

    def __init__(
        self,
        source: Source,
        sink: Callable[[Records], object],
        threads: int = 1,
        tmpdir: str | None = None,
        progress: Progress = lambda number, traces: None,
        encode: Encode | None = None,
        forks: bool = False,
    ) -> None:
        self.layout = source.layout
        self.tally = Tally()
        self._source = source
        self._sink = sink
        self._progress = progress
        self._threads = threads
        self._encode = encode
        self._forks = forks
        self.tmpdir = tmpdir
        self._workers: Workers | None = None
        self._pass = 0

    def _hired(self, length: int) -> Workers:
        """No more workers than there are blocks of this length, so that a small job starts none."""
        if self._workers is None:
            count = self._threads
            size = length * self.layout.stored_size
            if isinstance(self._source, FileSource):
                count = max(1, min(count, -(-self._source.traces // length)))
            elif count > 1 and len(self._source.peek(size)) < size:
                count = 1
            if self._forks and count > 1:
                from suflows._running.processes import forked

                self._workers = forked(count)
            else:
                self._workers = Workers(count)
        return self._workers

    def close(self) -> None:
        if self._workers:
            self._workers.close()
            if isinstance(self._source, FileSource):  # a stalled pipe holds its reader for good
                self._workers.join()

    def write(self, job: Job | GroupJob, margins: Margins | None = None) -> Iterator[Any]:
        self.tally = Tally()
        self._pass += 1
        length = block_length(self.layout, max(1, job.panel))
        workers = self._hired(length)
        if isinstance(job, GroupJob):
            run = GroupRun(job, self._source, workers, self.tmpdir)
            results = run.results(margins or Margins(), self._encode)
        else:
            results = self._results(job, workers, length)
        for result in results:
            self._sink(result.traces.open())
            self.tally += result.tally
            self._progress(self._pass, self.tally.traces)
            yield from result.notes

    def _results(self, job: Job, workers: Workers, length: int) -> Iterator[Finished]:
        blocks = 1
        if isinstance(self._source, FileSource):
            blocks = _per_task(self._source.traces // length, workers, _TASKS, _MOST_BLOCKS)
        work = partial(_processed, job, self._encode, length)
        chunks = self._source.chunks(blocks * length, workers.room)
        for results, fault in workers.map(work, chunks, "write"):
            yield from results
            if fault:
                raise fault

    def sweep(
        self, work: Callable[..., tuple[Any, T]], merge: Callable[[Iterable[T]], T], *stores: Any
    ) -> tuple[list[Extent], T]:
        """A store says where its items lie in an anonymous file, which only workers touch."""
        self._pass += 1
        if isinstance(self._source, PipeSource):
            self._source = self._source.spilled(self.tmpdir, partial(self._progress, self._pass))
        length = part_length(self.layout)
        total = self._source.traces
        workers = self._hired(block_length(self.layout)) if total > length else Workers(1)
        parts = zip(*stores, strict=True) if stores else self._source.chunks(length, workers.room)
        spill = Spill(self.tmpdir)
        store = []
        per_task = _per_task(len(stores[0]), workers, _SWEEP_TASKS, _MOST_PARTS) if stores else 1

        def sums() -> Iterator[T]:
            tasks = ((spill, batch) for batch in _batched(parts, per_task))
            results = chain.from_iterable(workers.map(partial(_swept, work), tasks, "sweep"))
            for count, (item, part) in enumerate(results, 1):
                if item is not None:
                    store.append(item)
                self._progress(self._pass, min(count * length, total))
                yield part

        merged = merge(sums())
        self._source = replace(self._source, sound=True)  # a fault would have ended this pass
        return store, merged

    def peek(self) -> Block:
        return first_traces(self._source)

    def rereadable(self) -> FileSource:
        """The input. A pipe is first copied as it is, so that a later pass meets any fault."""
        if isinstance(self._source, PipeSource):
            self._pass += 1
            spill = Spill(self.tmpdir)
            for chunk in self._source.chunks(block_length(self.layout), Workers(1).room):
                chunk.copied(spill)
                self._progress(self._pass, chunk.first + chunk.traces)
            self._source = FileSource(self.layout, (Extent(spill, 0, spill.size),), packed=True)
        return self._source

    def branch(self, source: FileSource, sink: Callable[[Records], object]) -> "LocalRunner":
        """A runner with the same resources for some of the traces. It encodes nothing."""
        return LocalRunner(
            source, sink, self._threads, self.tmpdir, self._progress, forks=self._forks
        )

    def emit(self, records: Records) -> None:
        """Append finished traces to the output."""
        self._sink(self._encode(records) if self._encode else records)
