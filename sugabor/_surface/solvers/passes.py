"""What all of sugaborsc's solvers need: the result of a pass, the time axis, and the traces to use.

A solver reads the survey, or what it has kept of it, several times. It yields a `Pass` after its
first estimate and after each refinement, so that passkey= can write every one of them.
"""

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

# The longest time axis of a model, from the survey's first sample to its last, in trace lengths.
_MAX_TRACE_LENGTHS = 20
# Values that are worked on at once. More overflow the cache, and fewer spend the time in Python.
_CHUNK_VALUES = 1 << 17


@dataclass(frozen=True)
class Pass:
    """A solver's state after one pass."""

    number: int  # 0 for the first estimate
    last: bool
    misfit: float | None  # rms, in natural-log amplitude
    # Builds the solution, which takes time. It must be called before the solver's next pass.
    solution: Callable[[], Solution]


def chunks(traces: int, values: int) -> list[slice]:
    """Divides `traces` rows of so many `values` each into runs that fit in the cache."""
    size = max(1, _CHUNK_VALUES // values)
    return [slice(begin, begin + size) for begin in range(0, traces, size)]


def node_times(kernel: Kernel, survey: Survey, stride: int) -> Real:
    """The model's time axis, in seconds: every `stride`-th window time that the traces cover."""
    transform = kernel.transform
    trace_length = transform.ns * transform.dt
    step = stride * transform.step
    earliest_start, latest_start = survey.starts
    end = latest_start + trace_length
    if end - earliest_start > _MAX_TRACE_LENGTHS * trace_length:
        raise DataError(
            f"start times (delrt) run from {earliest_start:g} to {latest_start:g} s, too far apart"
            " for one model; check delrt, or process the parts separately"
        )
    return step * np.arange(np.floor(earliest_start / step), np.ceil(end / step) + 1)


def sound_traces(
    kernel: Kernel, survey: Survey, block: Block
) -> tuple[Screened, dict[str, Index], Index]:
    """The block's traces that may feed a solution: screened, and without water reverberation.

    Also returns, for each of them, its station in every term, and its channel number (tracf).
    """
    stations = survey.rows(block)
    shot_starts = np.flatnonzero(np.diff(stations.get("source", np.zeros(1)))) + 1
    shots = [slice(*ends) for ends in pairwise([0, *shot_starts.tolist(), len(block.live)])]
    prepare = Preparation(bool(kernel.options.screen), kernel.options.twater)
    traces, _ = prepare(block, shots=shots)
    if survey.water:
        places = places_in_shot(survey.stations.get("offset"), block)
        dereverberated = survey.water.removed(
            traces.design_copy, traces.starts, block.layout.dt, stations["source"], places
        )
        traces = replace(traces, design_copy=dereverberated)
    sound = traces.sound_rows
    stations = {term: rows[sound] for term, rows in stations.items()}
    channels = block.records["tracf"][block.live][sound].astype(np.intp)
    return traces.take(sound), stations, channels
