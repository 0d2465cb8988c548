"""What the solvers share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from suflows._errors import DataError
from suflows._formats.block import Block
from sugabor._kernel.arrays import Index, Real
from sugabor._kernel.operator import Kernel
from sugabor._screening.screen import Screened
from sugabor._steps.prepare.traces import Preparation
from sugabor._surface.accumulator.census import Survey
from sugabor._surface.model.solution import Solution
from sugabor._surface.model.water import places_in_shot

_MOST_SPAN = 20  # trace lengths, from the survey's first sample to its last
# Worked on at once. More leave the cache, and fewer spend their time in the interpreter.
_VALUES = 1 << 17


@dataclass(frozen=True)
class Pass:
    number: int  # 0 for the first estimate
    last: bool
    misfit: float | None  # rms, in natural-log amplitude
    solution: Callable[[], Solution]  # costs work, and holds only until the solver goes on


def chunks(traces: int, values: int) -> list[slice]:
    """Runs of traces that stay in cache, given how many values each has."""
    size = max(1, _VALUES // values)
    return [slice(begin, begin + size) for begin in range(0, traces, size)]


def node_times(kernel: Kernel, survey: Survey, stride: int) -> Real:
    """Every `stride`-th window time, over all the times that the traces cover."""
    transform = kernel.transform
    length, step = transform.ns * transform.dt, stride * transform.step
    begin, end = survey.starts[0], survey.starts[1] + length
    if end - begin > _MOST_SPAN * length:
        raise DataError(
            f"start times (delrt) run from {begin:g} to {survey.starts[1]:g} s, too far apart for"
            " one model; check delrt, or process the parts separately"
        )
    return step * np.arange(np.floor(begin / step), np.ceil(end / step) + 1)


def sound_traces(
    kernel: Kernel, survey: Survey, block: Block
) -> tuple[Screened, dict[str, Index], Index]:
    """The traces that may feed the solution, their stations and their channels."""
    rows = survey.rows(block)
    changes = np.flatnonzero(np.diff(rows.get("source", np.zeros(1)))) + 1
    shots = [slice(*ends) for ends in pairwise([0, *changes.tolist(), len(block.live)])]
    prepare = Preparation(bool(kernel.options.screen), kernel.options.twater)
    traces, _ = prepare(block, shots=shots)
    if survey.water:
        places = places_in_shot(survey.stations.get("offset"), block)
        where = traces.starts, block.layout.dt, rows["source"], places
        traces = replace(traces, design_copy=survey.water.removed(traces.design_copy, *where))
    rows = {term: own[traces.sound_rows] for term, own in rows.items()}
    channels = block.records["tracf"][block.live][traces.sound_rows].astype(np.intp)
    return traces.take(traces.sound_rows), rows, channels
