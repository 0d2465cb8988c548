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


def found_in(block: Block, traces: Screened, runs: Sequence[slice], timescale: float) -> Ringings:
    """The reverberation of each of these runs of live traces."""
    found = {}
    for run in runs:
        some = traces.take(run)
        places = _places(block, run)[some.sound_rows]
        if not len(places):
            continue
        order = np.argsort(places)
        some = some.take(some.sound_rows).take(order)
        water = 0.0 if some.water is None else float(np.median(some.water))
        dt = block.layout.dt
        if ringing := find_ringing(some.mended, some.starts, dt, places[order], water, timescale):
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
    mended = traces.mended.copy()
    whole = traces.whole.copy()
    for run in runs:
        if run.start < run.stop and (ringing := ringings.get(_number(block, run))):
            where = traces.starts[run], block.layout.dt, _places(block, run)
            mended[run] = without_ringing(mended[run], *where, ringing)
            differ = traces.differ[run].any()
            whole[run] = without_ringing(whole[run], *where, ringing) if differ else mended[run]
    return replace(traces, mended=mended, whole=whole, input_energy=energy(traces.mended))
