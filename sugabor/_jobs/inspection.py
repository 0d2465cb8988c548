"""A pass over a whole survey, for what must be settled before its windows are laid."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial

from suflows._formats.block import Block
from suflows._running.runner import Runner
from sugabor._kernel.scaling import energy
from sugabor._options.common import KernelOptions
from sugabor._screening.findings import Findings
from sugabor._steps.prepare.traces import Preparation
from sugabor._steps.prepare.window import votes


@dataclass(frozen=True)
class Inspection:
    findings: Findings = field(default_factory=Findings)
    touched: bool = False  # whether screening changes anything; if not, later passes can skip it
    votes: Counter[int] = field(default_factory=Counter)  # on the window's length
    energy: float = 0.0  # of the sound traces


def _inspect(options: KernelOptions, halving: bool, block: Block) -> tuple[None, Inspection]:
    traces, findings = Preparation(bool(options.screen))(block)
    asked = Counter[int]()
    if not options.window_is_given:
        asked = votes(traces.design_copy, block.layout.dt, options.twin, halving)
    touched = bool(options.screen and findings.kinds) or traces.spoiled is not None
    total = float(energy(traces.design_copy)[traces.sound_rows].sum())
    return None, Inspection(findings, touched, asked, total)


def _merge(parts: Iterable[Inspection]) -> Inspection:
    total = Inspection()
    for part in parts:
        total = Inspection(
            total.findings + part.findings,
            total.touched or part.touched,
            total.votes + part.votes,
            total.energy + part.energy,
        )
    return total


def inspect(runner: Runner, options: KernelOptions, halving: bool) -> Inspection:
    """With `halving`, a band above that of seismic data votes for a shorter window."""
    return runner.sweep(partial(_inspect, options, halving), _merge)[1]
