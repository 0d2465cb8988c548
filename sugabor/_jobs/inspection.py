"""The first pass of sugaborsc, which screens the whole survey before anything is estimated.

One model serves every trace, so the window length must be chosen once, from all of the data. The
same pass collects the damage to warn of, and the energy from which the rms is later restored.
"""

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
    """What the pass found in one block of traces, or in the whole survey."""

    findings: Findings = field(default_factory=Findings)
    # Whether screening changed or rejected any sample. If not, the later passes skip it.
    needs_screening: bool = False
    # How many traces ask for each number of doublings of the window's length.
    votes: Counter[int] = field(default_factory=Counter)
    energy: float = 0.0  # the sum of the squared samples of the traces that pass screening


def _inspect_block(options: KernelOptions, halving: bool, block: Block) -> tuple[None, Inspection]:
    traces, findings = Preparation(bool(options.screen))(block)
    window_votes = Counter[int]()
    if not options.window_is_given:
        window_votes = votes(traces.design_copy, block.layout.dt, options.twin, halving)
    needs_screening = bool(options.screen and findings.kinds) or traces.spoiled is not None
    total_energy = float(energy(traces.design_copy)[traces.sound_rows].sum())
    return None, Inspection(findings, needs_screening, window_votes, total_energy)


def _merge(parts: Iterable[Inspection]) -> Inspection:
    total = Inspection()
    for part in parts:
        total = Inspection(
            total.findings + part.findings,
            total.needs_screening or part.needs_screening,
            total.votes + part.votes,
            total.energy + part.energy,
        )
    return total


def inspect(runner: Runner, options: KernelOptions, halving: bool) -> Inspection:
    """Screen every trace.

    With `halving`, a trace whose band lies above that of seismic data, as in a sub-bottom profile,
    votes for a shorter window. Otherwise a trace can only vote for a longer one.
    """
    _, inspection = runner.sweep(partial(_inspect_block, options, halving), _merge)
    return inspection
