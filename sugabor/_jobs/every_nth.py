"""suqfit every=: fits each n-th ensemble, and passes the others through.

Q changes slowly along a line, so like velocity it can be measured at intervals and interpolated.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from suflows._formats.block import Block, Done
from suflows._running.ensembles import ensemble_starts
from suflows._running.groups import GroupJob, Nearby, Passes


class EveryNth:
    """A `GroupJob` that runs another on the first ensemble, and on each `every`-th after it.

    The runner tells only the last stage, `apply`, which number an ensemble has in the input. So
    the first two stages do nothing, and `apply` runs all three stages of the inner job. That job
    must look at no neighboring ensemble, and must write its traces in place.
    """

    run = 1
    panel = 0
    reach = (0, 0)

    def __init__(self, job: GroupJob, every: int) -> None:
        self.keys = job.keys
        self._job = job
        self._every = every

    def measure(self, block: Block) -> list[Any]:
        return [None] * len(ensemble_starts(block.records, self.keys))

    def measure_oversize(self, passes: Passes) -> None:
        return None

    def model(self, measures: Nearby) -> list[Any]:
        return [None] * len(measures.current)

    def _inner_models(self, measures: list[Any], number: int) -> Nearby:
        """The inner job's model of the ensemble with this number, from its measure alone."""
        models = self._job.model(Nearby(measures, number, range(1)))
        return Nearby(models, number, range(1))

    def apply(self, block: Block, models: Nearby) -> Done:
        boundaries = [*ensemble_starts(block.records, self.keys).tolist(), len(block)]
        first_number = models.first + models.current.start
        notes = []
        for number, (begin, end) in enumerate(pairwise(boundaries), first_number):
            if number % self._every == 0:
                ensemble = Block(block.records[begin:end], block.layout, block.first + begin)
                measures = self._job.measure(ensemble)
                notes += self._job.apply(ensemble, self._inner_models(measures, number)).notes
        return block.finish(None, notes)

    def apply_oversize(self, passes: Passes, models: Nearby) -> Iterator[Done]:
        """As `apply`, for one ensemble that is too large to hold."""
        number = models.first + models.current.start
        if number % self._every:
            return passes(lambda block: block.finish(None))
        measures = [self._job.measure_oversize(passes)]
        return self._job.apply_oversize(passes, self._inner_models(measures, number))
