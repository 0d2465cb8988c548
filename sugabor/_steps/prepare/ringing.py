"""With reverb=remove, takes each gather's water reverberation out of it before the design.

The reverberation puts narrow notches in the spectrum, which a smooth operator cannot follow.
`sugabor._reverb` finds its period and strength, and undoes it with Backus's filter. This module
applies that to the groups of live traces in a block, which are given as slices.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from suflows._formats.block import Block
from sugabor._kernel.arrays import Real
from sugabor._kernel.scaling import energy
from sugabor._reverb.backus import Ringing, without_ringing
from sugabor._reverb.search import find_ringing
from sugabor._screening.screen import Screened

# A gather rings no more strongly than this quantile of its neighbors do. A higher one follows a
# short patch of hard sea floor, but lets geology pass for one.
_RINGING_QUANTILE = 0.7

# The reverberation of each group that has any, by the index in the whole input of its first trace.
Ringings = dict[int, Ringing]


def found_in(block: Block, traces: Screened, groups: Sequence[slice], timescale: float) -> Ringings:
    """The reverberation that each of these groups shows. `timescale` is timescale=."""
    found = {}
    for group in groups:
        positions = _positions(block, group)
        ringing = found_among(traces.take(group), positions, block.layout.dt, timescale)
        if ringing:
            found[_first_trace(block, group)] = ringing
    return found


def found_among(traces: Screened, places: Real, dt: float, timescale: float) -> Ringing | None:
    """The reverberation of one gather, or None. `places`, (traces,), are positions along it."""
    places = places[traces.sound_rows]
    if not len(places):
        return None
    order = np.argsort(places, kind="stable")
    sound = traces.take(traces.sound_rows).take(order)
    water = 0.0 if sound.water is None else float(np.median(sound.water))
    return find_ringing(sound.design_copy, sound.starts, dt, places[order], water, timescale)


def most_strength(neighbors: Sequence[float] | Real) -> float:
    """The largest strength allowed to a gather, given those found in it and the gathers around it.

    A sea floor rings from shot to shot, and what only one gather shows is geology.
    """
    return float(np.quantile(neighbors, _RINGING_QUANTILE))


def of_runs(block: Block, groups: Sequence[slice], ringings: Ringings) -> Ringings:
    """Those of the `ringings` that belong to these groups."""
    firsts = [_first_trace(block, group) for group in groups if group.start < group.stop]
    return {first: ringings[first] for first in firsts if first in ringings}


def removed(
    block: Block, traces: Screened, groups: Sequence[slice], ringings: Ringings
) -> Screened:
    """The traces without their groups' reverberation, in both the design copy and the original."""
    if not ringings:
        return traces
    design_copy = traces.design_copy.copy()
    original = traces.original.copy()
    dt = block.layout.dt
    for group in groups:
        ringing = ringings.get(_first_trace(block, group)) if group.start < group.stop else None
        if not ringing:
            continue
        starts = traces.starts[group]
        positions = _positions(block, group)
        design_copy[group] = without_ringing(design_copy[group], starts, dt, positions, ringing)
        if traces.repaired[group].any():
            original[group] = without_ringing(original[group], starts, dt, positions, ringing)
        else:
            original[group] = design_copy[group]
    input_energy = energy(traces.design_copy)
    return replace(traces, design_copy=design_copy, original=original, input_energy=input_energy)


def _first_trace(block: Block, group: slice) -> int:
    """The index in the whole input of a group's first trace."""
    return block.first + int(block.live[group.start])


def _positions(block: Block, group: slice) -> Real:
    """Where a group's traces lie along it: by offset or tracf if all differ, or else by order."""
    for word in ("offset", "tracf"):
        values = block.records[word][block.live[group]]
        if len(np.unique(values)) == len(values):
            return np.asarray(values, float)
    return np.arange(group.stop - group.start, dtype=float)
