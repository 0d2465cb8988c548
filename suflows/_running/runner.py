"""What a job and a runner owe each other, and the runner for this machine."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, Protocol, TypeVar

from suflows._formats.block import Block, Done, Tally
from suflows._formats.header import Layout, Records
from suflows._formats.reader import block_length, part_length
from suflows._formats.source import PipeSource, Source, first_traces
from suflows._running.groups import GroupJob, GroupRun, Margins
from suflows._running.pool import ordered_map
from suflows._running.store import PartStore

T = TypeVar("T")
Progress = Callable[[int, int], None]  # takes the number of the pass, and its traces so far


class Job(Protocol):
    """A one-pass filter of single traces. Several threads call it at once."""

    @property
    def panel(self) -> int:
        """Traces written for each trace; 0 to write the input's traces."""

    def whole(self, block: Block) -> Done: ...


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


class LocalRunner:
    def __init__(
        self,
        source: Source,
        sink: Callable[[Records], object],
        threads: int = 1,
        tmpdir: str | None = None,
        progress: Progress = lambda number, traces: None,
    ) -> None:
        self.layout, self.tally = source.layout, Tally()
        self._source, self._sink, self._progress = source, sink, progress
        self._threads, self._tmpdir = threads, tmpdir
        self._pass = 0

    def write(self, job: Job | GroupJob, margins: Margins | None = None) -> Iterator[Any]:
        self.tally = Tally()
        self._pass += 1
        for done in self._results(job, margins or Margins()):
            self._sink(done.records)
            self.tally += done.tally
            self._progress(self._pass, self.tally.traces)
            yield from done.notes

    def sweep(
        self, work: Callable[..., tuple[Any, T]], merge: Callable[[Iterable[T]], T], *stores: Any
    ) -> tuple[PartStore, T]:
        self._pass += 1
        if isinstance(self._source, PipeSource):
            self._source = self._source.spilled(self._tmpdir, partial(self._progress, self._pass))
        source, length, store = self._source, part_length(self.layout), PartStore(self._tmpdir)

        def run(index: int) -> tuple[Any, T]:
            if stores:
                return work(*(items[index] for items in stores))
            (block,) = source.part(index * length, (index + 1) * length).blocks(length)
            return work(block)

        def sums() -> Iterator[T]:
            parts = range(-(-source.traces // length))
            for count, (item, part) in enumerate(ordered_map(run, parts, self._threads), 1):
                if item is not None:
                    store.append(item)
                self._progress(self._pass, min(count * length, source.traces))
                yield part

        return store, merge(sums())

    def _results(self, job: Job | GroupJob, margins: Margins) -> Iterator[Done]:
        if isinstance(job, GroupJob):
            return GroupRun(job, self._source, self._threads, self._tmpdir).results(margins)
        blocks = self._source.blocks(block_length(self.layout, max(1, job.panel)))
        return ordered_map(job.whole, blocks, self._threads)

    def peek(self) -> Block:
        return first_traces(self._source)
