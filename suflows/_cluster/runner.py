"""The runner for a Dask cluster. Traces stay on the workers; only sums and notes come back."""

import pickle
from array import array
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import accumulate, chain, pairwise
from operator import getitem
from typing import Any, TypeVar

from suflows._cluster.connection import Cluster
from suflows._cluster.ranges import find_ensembles, sweep_range, write_range
from suflows._errors import DataError
from suflows._formats.block import Block, Tally
from suflows._formats.extents import FileSource
from suflows._formats.reader import block_length, part_length
from suflows._formats.source import first_traces
from suflows._formats.writer import Encoder
from suflows._running.groups import GroupJob, Margins
from suflows._running.runner import Job, Progress

T = TypeVar("T")

_RANGE_BYTES = 256 << 20  # at most, which bounds what a lost worker costs
_RANGES_PER_THREAD = 4  # at least, where the input is large enough
_FAN_IN = 8


class DaskRunner:
    def __init__(
        self,
        cluster: Cluster,
        source: FileSource,
        path: str,
        tmpdir: str | None,
        progress: Progress,
        encoder: Encoder,
        offset: int,
    ) -> None:
        """Traces go into the file from byte `offset`."""
        self.layout, self.tally = source.layout, Tally()
        self._cluster, self._source, self._path = cluster, source, path
        self._tmpdir, self._progress = tmpdir, progress
        self._encoder, self._pass, self._written = encoder, 0, offset
        self._sweep_edges = self._edges(part_length(self.layout))

    def _edges(self, unit: int) -> list[int]:
        """Ranges hold whole units, so a worker sees the blocks that a pipe would."""
        total = self._source.traces
        even = total // (_RANGES_PER_THREAD * self._cluster.threads)
        length = unit * max(1, min(even, _RANGE_BYTES // self.layout.size) // unit)
        return [*range(0, total, length), total]

    def _shared(self, value: object) -> Any:
        """Send a value once. Unlike scattered data, a task's result survives a lost worker."""
        return self._cluster.submit(pickle.loads, pickle.dumps(value, pickle.HIGHEST_PROTOCOL))

    def _group_starts(self, job: GroupJob, edges: list[int]) -> Sequence[int]:
        """The first trace of each group."""
        if not job.keys:
            return range(0, edges[-1], job.run)
        sources = [self._source.part(max(start - 1, 0), stop) for start, stop in pairwise(edges)]
        futures = self._cluster.map(find_ensembles, sources, [job.keys] * len(sources), edges[:-1])
        return array("q", chain.from_iterable(map(self._cluster.result, futures)))

    def _ranges(self, job: Job | GroupJob) -> list[tuple[FileSource, Margins, int]]:
        """Each range, its margins, and how many panels it would make."""
        edges, part = self._edges(block_length(self.layout)), self._source.part
        if not isinstance(job, GroupJob):
            return [(part(start, stop), Margins(), stop - start) for start, stop in pairwise(edges)]
        starts, reach, ranges = self._group_starts(job, edges), sum(job.reach), []
        for begin, end in pairwise(sorted({bisect_left(starts, edge) for edge in edges})):
            groups = max(begin - reach, 0), begin, end, end + reach
            traces = [starts[group] if group < len(starts) else edges[-1] for group in groups]
            before, own, after = (part(*span) for span in pairwise(traces))
            ranges.append(
                (own, Margins(before, after, groups[0]), end - begin if job.keys else own.traces)
            )
        return ranges

    def peek(self) -> Block:
        return first_traces(self._source)

    def write(self, job: Job | GroupJob) -> Iterator[Any]:
        self.tally = Tally()
        self._pass += 1
        sources, margins, panels = zip(*self._ranges(job), strict=True)
        counts = [
            count * job.panel or own.traces for own, count in zip(sources, panels, strict=True)
        ]
        sizes = [count * self._encoder.size for count in counts]
        offsets = list(accumulate(sizes, initial=self._written))
        futures = self._cluster.map(
            write_range,
            [self._shared(job)] * len(counts),
            [self._shared(self._encoder)] * len(counts),
            sources,
            margins,
            [self._path] * len(counts),
            offsets[:-1],
            tmpdir=self._tmpdir,
        )
        futures.reverse()
        for end in offsets[1:]:
            tally, notes, self._written = self._cluster.result(futures.pop())
            if self._written != end:
                raise DataError("the input changed while it was being read; run the job again")
            self.tally += tally
            self._progress(self._pass, self.tally.traces)
            yield from notes

    def sweep(
        self, work: Callable[..., tuple[Any, T]], merge: Callable[[Iterable[T]], T], *stores: Any
    ) -> tuple[list[Any], T]:
        """A store is a future for each range, in a worker's memory or spilled to its disk."""
        self._pass += 1
        cluster, edges = self._cluster, self._sweep_edges
        count = len(edges) - 1
        inputs = stores or ([self._source.part(*span) for span in pairwise(edges)],)
        both = cluster.map(sweep_range, [self._shared(work)] * count, [merge] * count, *inputs)
        kept, sums = (cluster.map(getitem, both, [index] * count) for index in (0, 1))
        del both
        while len(sums) > 1:
            sums = cluster.map(merge, [sums[k : k + _FAN_IN] for k in range(0, len(sums), _FAN_IN)])
        for future, traces in zip(kept, edges[1:], strict=True):
            cluster.wait(future)  # in order, so that the first fault in the input is the one named
            self._progress(self._pass, traces)
        return kept, cluster.result(sums[0])
