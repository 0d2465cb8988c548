"""The runner for a Dask cluster.

The input file is cut into ranges of traces. Each worker reads a range, and writes its result at the
right place in the output file. So traces stay on the workers, and only sums and notes come back.
"""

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
_FAN_IN = 8  # partial sums that one task merges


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
        """Traces are written into the file `path` from byte `offset`."""
        self.layout = source.layout
        self.tally = Tally()
        self._cluster = cluster
        self._source = source
        self._path = path
        self._tmpdir = tmpdir
        self._progress = progress
        self._encoder = encoder
        self._pass = 0
        self._written = offset
        self._sweep_edges = self._edges(part_length(self.layout))

    def _edges(self, unit: int) -> list[int]:
        """The trace numbers at which ranges meet, from 0 to the input's count.

        A range holds a multiple of `unit` traces, so a worker sees the blocks that a pipe would.
        """
        total = self._source.traces
        evenly = total // (_RANGES_PER_THREAD * self._cluster.threads)
        longest = _RANGE_BYTES // self.layout.size
        length = unit * max(1, min(evenly, longest) // unit)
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
        """Each range, its margins, and how many panels it would make.

        The margins are the groups before and after a range, which a running design also reads.
        """
        edges = self._edges(block_length(self.layout))
        part = self._source.part
        if not isinstance(job, GroupJob):
            return [(part(start, stop), Margins(), stop - start) for start, stop in pairwise(edges)]
        starts = self._group_starts(job, edges)
        reach = sum(job.reach)
        first_groups = sorted({bisect_left(starts, edge) for edge in edges})
        ranges = []
        for begin, end in pairwise(first_groups):
            groups = max(begin - reach, 0), begin, end, end + reach
            traces = [starts[group] if group < len(starts) else edges[-1] for group in groups]
            before, middle, after = (part(start, stop) for start, stop in pairwise(traces))
            panels = end - begin if job.keys else middle.traces
            ranges.append((middle, Margins(before, after, groups[0]), panels))
        return ranges

    def peek(self) -> Block:
        """The first traces of the input."""
        return first_traces(self._source)

    def write(self, job: Job | GroupJob) -> Iterator[Any]:
        """Run a job over the input and write its traces. Yields its notes, in the input's order."""
        self.tally = Tally()
        self._pass += 1
        sources, margins, panels = zip(*self._ranges(job), strict=True)
        counts = [
            count * job.panel or source.traces
            for source, count in zip(sources, panels, strict=True)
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
        """One pass of a multi-pass job; see `Runner.sweep`.

        A store is a future for each range, which lies in a worker's memory or on its disk.
        """
        self._pass += 1
        cluster = self._cluster
        edges = self._sweep_edges
        count = len(edges) - 1
        inputs = stores or ([self._source.part(start, stop) for start, stop in pairwise(edges)],)
        both = cluster.map(sweep_range, [self._shared(work)] * count, [merge] * count, *inputs)
        kept = cluster.map(getitem, both, [0] * count)
        sums = cluster.map(getitem, both, [1] * count)
        del both
        while len(sums) > 1:
            sums = cluster.map(merge, [sums[k : k + _FAN_IN] for k in range(0, len(sums), _FAN_IN)])
        for future, traces in zip(kept, edges[1:], strict=True):
            cluster.wait(future)  # in order, so that the first fault in the input is the one named
            self._progress(self._pass, traces)
        return kept, cluster.result(sums[0])
