"""For every=: runs a job on each n-th ensemble, and passes the others through."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from suflows._formats.block import Block, Done
from suflows._running.ensembles import ensemble_starts
from suflows._running.groups import GroupJob, Nearby, Passes


class EveryNth:
    """The job must look at no neighbor, and write its traces in place."""

    run, panel, reach = 1, 0, (0, 0)

    def __init__(self, job: GroupJob, every: int) -> None:
        self._job, self._every, self.keys = job, every, job.keys

    def measure(self, block: Block) -> list[Any]:
        return [None] * len(ensemble_starts(block.records, self.keys))

    def measure_oversize(self, passes: Passes) -> None:
        """Only `apply` is told an ensemble's number, so the measuring waits for it."""

    def model(self, measures: Nearby) -> list[Any]:
        return [None] * len(measures.own)

    def _models(self, measures: list[Any], number: int) -> Nearby:
        return Nearby(self._job.model(Nearby(measures, number, range(1))), number, range(1))

    def apply(self, block: Block, models: Nearby) -> Done:
        spans = pairwise([*ensemble_starts(block.records, self.keys).tolist(), len(block)])
        notes = []
        for number, (begin, end) in enumerate(spans, models.first + models.own.start):
            if number % self._every == 0:
                own = Block(block.records[begin:end], block.layout, block.first + begin)
                notes += self._job.apply(own, self._models(self._job.measure(own), number)).notes
        return block.finish(None, notes)

    def apply_oversize(self, passes: Passes, models: Nearby) -> Iterator[Done]:
        number = models.first + models.own.start
        if number % self._every:
            return passes(lambda block: block.finish(None))
        measures = [self._job.measure_oversize(passes)]
        return self._job.apply_oversize(passes, self._models(measures, number))
