"""scale=rms: restores the input's rms after filtering with a shared design.

There is one factor for each ensemble, which keeps the amplitudes of its traces relative to each
other. Without key=, there is one for each trace.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from suflows._formats.block import Block, Done
from suflows._running.groups import Nearby, Passes
from sugabor._kernel.arrays import Real, Samples
from sugabor._kernel.scaling import rms_factor, scaled, total_energies
from sugabor._screening.loudness import sound_energies
from sugabor._steps.prepare.gathers import Gather
from sugabor._steps.report.traces import TraceReport


class Filtered(NamedTuple):
    """A block's live traces after filtering, before their rms is restored."""

    samples: Samples  # (traces, ns)
    factors: Real  # (traces,): what brings each to scale=none
    energies: Real  # (2, traces): before and after filtering, at that scale; 0 if it is rejected
    gathers: list[Gather]
    write: Callable[[Samples], Done]  # puts the final samples into the block, with its notes

    def gather_energies(self, gather: Gather) -> Real:
        """(2,): the totals before and after filtering, without traces that would dominate."""
        return total_energies(sound_energies(*self.energies[:, part]) for part in gather.parts)

    def written(self, factors: Real | float) -> Done:
        return self.write(scaled(self.samples, self.factors * factors))


class RestoresRms(ABC):
    """The last stage of a `GroupJob` that filters traces."""

    keys: tuple[str, ...]
    restores_rms: bool
    report: TraceReport

    @abstractmethod
    def filtered(self, block: Block, models: Nearby) -> Filtered: ...

    def apply(self, block: Block, models: Nearby) -> Done:
        filtered = self.filtered(block, models)
        if not self.restores_rms:
            return filtered.written(1.0)
        energies = np.array(filtered.energies)
        for gather in filtered.gathers if self.keys else ():
            energies[:, gather.live] = filtered.gather_energies(gather)[:, None]
        return filtered.written(rms_factor(*energies))

    def apply_oversize(self, passes: Passes, models: Nearby) -> Iterator[Done]:
        """An ensemble too large to hold is filtered twice: to measure its rms, and to write it."""
        factor: Real | float = 1.0
        if self.restores_rms:
            factor = rms_factor(*total_energies(passes(partial(self._energies, models))))
        return self.report.joined(passes(partial(self._written, models, factor)))

    def _energies(self, models: Nearby, part: Block) -> Real:
        filtered = self.filtered(part, models)
        return filtered.gather_energies(*filtered.gathers)

    def _written(self, models: Nearby, factor: Real | float, part: Block) -> Done:
        return self.filtered(part, models).written(factor)
