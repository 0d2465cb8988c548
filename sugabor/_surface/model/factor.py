"""The one factor that restores a survey's rms after deconvolution, from a sample of its traces.

Filtering every trace just to measure it would take as long as the output pass. So a trace of energy
E is drawn with the probability

    p = min(n / traces + n E / total energy, 1),    n = _DRAWN

and then counts 1 / p times:

    factor = sqrt(sum(energy before filtering / p) / sum(energy after filtering / p))

The first part of p suits operators that even out the traces' levels, and the second those that keep
them. The draw depends on the trace alone, so the order of the input does not change it.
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
from sugabor._surface.accumulator.hashing import uniform_by_trace
from sugabor._surface.model.operator import SurfaceOperator

# Each part of the probability draws about this many traces, and a survey with no more is taken
# whole. More come closer to the rms of all the traces, and take longer.
_DRAWN = 2000
# The most copies that stand for one drawn trace. More keep closer to the weights 1 / p, and take
# more memory.
_MOST_COPIES = 64


def _sample_block(
    operator: SurfaceOperator, base_probability: float, probability_per_energy: float, block: Block
) -> tuple[None, Real]:
    """(3, traces drawn): the energy before and after filtering, and the probability p."""
    traces, _ = Preparation(bool(operator.kernel.options.screen))(block)
    stations, _ = operator.locate(block)
    before = energy(traces.design_copy)
    probability = np.minimum(base_probability + probability_per_energy * before, 1)
    is_drawn = uniform_by_trace(traces.design_copy, *stations.rows.values()) <= probability
    sound = np.arange(len(traces))[traces.sound_rows]
    drawn = sound[is_drawn[sound]]
    filtered = operator.apply(
        traces.design_copy[drawn], traces.starts[drawn], stations.take(drawn), 1.0
    )
    return None, np.array([before[drawn], energy(filtered), probability[drawn]])


def _side_by_side(parts: Iterable[Real]) -> Real:
    return np.hstack([np.zeros((3, 0)), *parts])


def survey_factor(
    runner: Runner, operator: SurfaceOperator, traces: int, total_energy: float
) -> float:
    """The factor for a survey of this many live `traces`.

    `total_energy` is the sum of the squared samples of those that pass screening.
    """
    probability_per_energy = _DRAWN / total_energy if total_energy else 0.0
    draw = partial(_sample_block, operator, _DRAWN / traces, probability_per_energy)
    _, sample = runner.sweep(draw, _side_by_side)
    if traces > _DRAWN and sample.shape[1] < _DRAWN / 2:
        # Identical traces are drawn all together or not at all. Too few came, so take every one.
        _, sample = runner.sweep(partial(_sample_block, operator, 1.0, 0.0), _side_by_side)
    energies = sample[:2]
    probability = sample[2]

    # `sound_energies` finds noisy channels by quantiles, which take no weights. So a trace is
    # repeated about 1 / p times, and the rest of its weight goes into its energies.
    weights = min(_MOST_COPIES * probability.min(initial=1), 1) / probability
    copies = np.ceil(weights).astype(np.intp)
    before, after = np.repeat(energies * (weights / copies), copies, axis=1)
    return float(rms_factor(*sound_energies(before, after, in_order=False)))
