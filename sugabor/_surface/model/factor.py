"""The factor that restores a survey's rms, from a sample of its traces.

A trace is drawn with a `chance` that is half the same for all and half in proportion to its energy,
and counts 1 / chance times. So the totals are close whether the operators even out the traces'
levels or keep them. The draw reads the trace alone, so their order does not matter.
"""

from collections.abc import Iterable
from functools import partial

import numpy as np

from suflows._formats.block import Block
from suflows._running.runner import Runner
from sugabor._kernel.arrays import Real
from sugabor._kernel.scaling import energy, rms_factor
from sugabor._screening.loudness import sound_energies
from sugabor._steps.prepare.traces import Preparation
from sugabor._surface.accumulator.places import lots
from sugabor._surface.model.operator import SurfaceOperator

# Each half of the chance draws about this many traces, and a survey with no more is taken whole.
# More is closer to the rms of all, and takes longer.
_DRAWN = 2000
_COPIES = 64  # of a trace, at most. More keep closer to the weights, and take more memory.


def _energies(
    operator: SurfaceOperator, even: float, per_energy: float, block: Block
) -> tuple[None, Real]:
    """(3, traces drawn): energy before and after filtering, and chance."""
    traces, _ = Preparation(bool(operator.kernel.options.screen))(block)
    located, before = operator.locate(block)[0], energy(traces.design_copy)
    chance = np.minimum(even + per_energy * before, 1)
    drawn = np.arange(len(traces))[traces.sound_rows]
    drawn = drawn[(lots(traces.design_copy, *located.rows.values()) <= chance)[drawn]]
    result = operator.apply(
        traces.design_copy[drawn], traces.starts[drawn], located.take(drawn), 1.0
    )
    return None, np.array([before[drawn], energy(result), chance[drawn]])


def _side_by_side(parts: Iterable[Real]) -> Real:
    return np.hstack([np.zeros((3, 0)), *parts])


def survey_factor(runner: Runner, operator: SurfaceOperator, traces: int, total: float) -> float:
    """`total` is the energy of the survey's sound `traces`."""
    work = partial(_energies, operator, _DRAWN / traces, _DRAWN / total if total else 0.0)
    found = runner.sweep(work, _side_by_side)[1]
    if traces > _DRAWN and found.shape[1] < _DRAWN / 2:  # copies of a few traces share their lots
        found = runner.sweep(partial(_energies, operator, 1.0, 0.0), _side_by_side)[1]
    # A noisy channel is told by the survey's quantiles, so weights become copies where they can.
    weights = min(_COPIES * found[2].min(initial=1), 1) / found[2]
    copies = np.ceil(weights).astype(np.intp)
    pairs = np.repeat(found[:2] * (weights / copies), copies, axis=1)
    return float(rms_factor(*sound_energies(pairs[0], pairs[1], in_order=False)))
