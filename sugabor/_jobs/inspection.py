"""A pass over a whole survey, for what must be settled before its windows are laid."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from suflows._formats.block import Block
from suflows._running.runner import Runner
from sugabor._kernel.scaling import energy
from sugabor._options.common import KernelOptions
from sugabor._screening.findings import Findings
from sugabor._screening.screen import screen
from sugabor._steps.prepare.window import doublings

_SAMPLED = 16  # one trace in this many votes on the window's length


@dataclass(frozen=True)
class Inspection:
    findings: Findings = field(default_factory=Findings)
    touched: bool = False  # whether screening changes anything; if not, later passes can skip it
    rungs: Counter[int] = field(default_factory=Counter)
    energy: float = 0.0  # of the sound traces

    @property
    def window_factor(self) -> float:
        """What the median trace's band asks for."""
        votes = np.cumsum([self.rungs[rung] for rung in range(max(self.rungs, default=0) + 1)])
        return float(2.0 ** np.searchsorted(votes, votes[-1] / 2))


def _inspect(options: KernelOptions, block: Block) -> tuple[None, Inspection]:
    traces, findings = screen(block, bool(options.screen))
    some = traces.mended[::_SAMPLED]
    rungs = (
        [] if "twin" in options.given else doublings(some, block.layout.dt, options.twin).tolist()
    )
    touched = bool(findings.kinds) or traces.spoiled is not None
    total = float(energy(traces.mended)[traces.sound_rows].sum())
    return None, Inspection(findings, touched, Counter(rungs), total)


def _merge(parts: Iterable[Inspection]) -> Inspection:
    total = Inspection()
    for part in parts:
        total = Inspection(
            total.findings + part.findings,
            total.touched or part.touched,
            total.rungs + part.rungs,
            total.energy + part.energy,
        )
    return total


def inspect(runner: Runner, options: KernelOptions) -> Inspection:
    return runner.sweep(partial(_inspect, options), _merge)[1]
