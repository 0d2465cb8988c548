"""Runs jobs over a source of traces on this machine."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol, TypeVar

from suflows._block import Block, Done, Tally
from suflows._gathers import gathers
from suflows._header import Records
from suflows._pool import ordered_map
from suflows._reader import block_length
from suflows._source import FileSource, Source

T = TypeVar("T")


class Passes(Protocol):
    """Each call reads one large ensemble again, and maps a function over its blocks in order."""

    def __call__(self, work: Callable[[Block], T], /) -> Iterator[T]: ...


class Job(Protocol):
    """A one-pass filter. Several threads call it at once."""

    keys: tuple[str, ...]  # header words that mark an ensemble; none for single traces
    panel: int  # traces written for each trace or ensemble; 0 to write the input's traces

    def whole(self, block: Block) -> Done:
        """Process traces, or whole ensembles."""

    def oversize(self, passes: Passes) -> Iterator[Done]:
        """Process one ensemble that is too large to hold."""


class LocalRunner:
    def __init__(
        self,
        source: Source,
        sink: Callable[[Records], object],
        threads: int = 1,
        tmpdir: str | None = None,
        progress: Callable[[int], None] = lambda traces: None,
    ) -> None:
        self.layout = source.layout
        self.tally = Tally()  # of the latest writing pass
        self._source, self._sink, self._progress = source, sink, progress
        self._threads, self._tmpdir = threads, tmpdir

    def write(self, job: Job) -> Iterator[Any]:
        """Run the job over the input, write its traces, and yield its notes in order."""
        self.tally = Tally()
        for done in self._results(job):
            self._sink(done.records)
            self.tally += done.tally
            self._progress(self.tally.traces)
            yield from done.notes

    def _results(self, job: Job) -> Iterator[Done]:
        length = block_length(self.layout, max(1, job.panel))
        units: Iterable[Block | FileSource] = (
            gathers(self._source, length, job.keys, self._tmpdir)
            if job.keys
            else self._source.blocks(length)
        )

        def work(unit: Block | FileSource) -> Done | FileSource:
            return job.whole(unit) if isinstance(unit, Block) else unit

        for result in ordered_map(work, units, self._threads):
            if isinstance(result, Done):
                yield result
            else:
                yield from job.oversize(self._passes(result))

    def _passes(self, source: FileSource) -> Passes:
        def passes(work: Callable[[Block], T], /) -> Iterator[T]:
            return ordered_map(work, source.blocks(block_length(self.layout)), self._threads)

        return passes
