"""reverb=remove: finds each gather's water reverberation, and takes it out before the design."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from suflows._formats.block import Block
from sugabor._kernel.arrays import Real
from sugabor._kernel.scaling import energy
from sugabor._reverb.backus import Ringing, without_ringing
from sugabor._reverb.search import find_ringing
from sugabor._screening.screen import Screened

# A gather rings no more than this quantile of its neighbors do. A higher one follows a short patch
# of hard sea floor, and lets geology pass for one.
_RINGING_QUANTILE = 0.7

# For the runs of live traces that ring, by the number in the stream of each one's first trace.
Ringings = dict[int, Ringing]


def _number(block: Block, run: slice) -> int:
    return block.first + int(block.live[run.start])


def _places(block: Block, run: slice) -> Real:
    """Where these live traces lie along their gather: by offset or channel, if either tells."""
    for word in ("offset", "tracf"):
        values = block.records[word][block.live[run]]
        if len(np.unique(values)) == len(values):
            return np.asarray(values, float)
    return np.arange(run.stop - run.start, dtype=float)


def found_among(traces: Screened, places: Real, dt: float, timescale: float) -> Ringing | None:
    """The reverberation of one gather, whose traces lie at these places along it."""
    places = places[traces.sound_rows]
    if not len(places):
        return None
    order = np.argsort(places, kind="stable")
    some = traces.take(traces.sound_rows).take(order)
    water = 0.0 if some.water is None else float(np.median(some.water))
    return find_ringing(some.design_copy, some.starts, dt, places[order], water, timescale)


def most_strength(neighbors: Sequence[float] | Real) -> float:
    """The strength to which a gather is held, from those of the gathers around it and its own.

    A sea floor rings from shot to shot, and what one gather shows alone is geology.
    """
    return float(np.quantile(neighbors, _RINGING_QUANTILE))


def found_in(block: Block, traces: Screened, runs: Sequence[slice], timescale: float) -> Ringings:
    """The reverberation of each of these runs of live traces."""
    found = {}
    for run in runs:
        places = _places(block, run)
        if ringing := found_among(traces.take(run), places, block.layout.dt, timescale):
            found[_number(block, run)] = ringing
    return found


def of_runs(block: Block, runs: Sequence[slice], ringings: Ringings) -> Ringings:
    """Those that belong to these runs."""
    numbers = [_number(block, run) for run in runs if run.start < run.stop]
    return {number: ringings[number] for number in numbers if number in ringings}


def removed(block: Block, traces: Screened, runs: Sequence[slice], ringings: Ringings) -> Screened:
    """The traces without that reverberation."""
    if not ringings:
        return traces
    design_copy = traces.design_copy.copy()
    original = traces.original.copy()
    for run in runs:
        if run.start < run.stop and (ringing := ringings.get(_number(block, run))):
            where = traces.starts[run], block.layout.dt, _places(block, run)
            design_copy[run] = without_ringing(design_copy[run], *where, ringing)
            repaired = traces.repaired[run].any()
            original[run] = (
                without_ringing(original[run], *where, ringing) if repaired else design_copy[run]
            )
    return replace(
        traces, design_copy=design_copy, original=original, input_energy=energy(traces.design_copy)
    )
