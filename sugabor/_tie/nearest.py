"""Finds the traces nearest to a well, in one pass over a stack of any size."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from suflows._errors import DataError, UsageError
from suflows._formats.block import Block
from suflows._formats.header import SCALED, Layout, Records, word_values
from suflows._running.runner import Runner
from sugabor._kernel.arrays import Index, Real
from sugabor._steps.prepare.traces import Preparation
from sugabor._tie.rotation import rotated

# A well given by coordinates is on the survey if it is no farther from the nearest trace than that
# trace's neighbors are: a trace and the eight around it.
_NEIGHBORHOOD = 9
_JUMP = 3  # a step of this many usual ones, from one trace to the next, begins a new line


@dataclass(frozen=True)
class Place:
    """A trace number from 1, or with a `key`, the values of those header words."""

    key: tuple[str, ...]
    at: tuple[float, ...]

    def __str__(self) -> str:
        at = ",".join(f"{value:.12g}" for value in self.at)
        return f"key={','.join(self.key)} at={at}" if self.key else f"at={at}"


@dataclass(frozen=True)
class Nearest:
    """Some traces of a stream, the nearest first."""

    numbers: Index  # (traces,): in the stream, from 0
    positions: Real  # (traces, words): the values of the key, or else the trace's number from 1
    distances: Real  # (traces,)
    records: Records

    def first(self, count: int) -> "Nearest":
        rows = np.lexsort((self.numbers, self.distances))[:count]
        return Nearest(*(values[rows] for values in vars(self).values()))


def _of_block(place: Place, count: int, block: Block) -> tuple[None, Nearest]:
    numbers = block.first + np.arange(len(block))
    positions = word_values(block.records, place.key) if place.key else numbers[:, None] + 1.0
    distances = np.linalg.norm(positions - place.at, axis=1)
    return None, Nearest(numbers, positions, distances, block.records).first(count)


def _merged(count: int, parts: Iterable[Nearest]) -> Nearest:
    remaining = iter(parts)
    nearest = next(remaining)
    for part in remaining:
        pairs = zip(vars(nearest).values(), vars(part).values(), strict=True)
        nearest = Nearest(*(np.concatenate(pair, dtype=pair[0].dtype) for pair in pairs))
        nearest = nearest.first(count)
    return nearest


def nearest_traces(runner: Runner, place: Place, count: int) -> Nearest:
    nearest: Nearest = runner.sweep(partial(_of_block, place, count), partial(_merged, count))[1]
    return nearest


def at_well(runner: Runner, key: tuple[str, ...], at: tuple[float, ...], nmix: int) -> Nearest:
    """The `nmix` traces around the well. The arguments are the parameters of the same names."""
    place = Place(key, at) if at else Place((), (1,))
    found = nearest_traces(runner, place, max(nmix, _NEIGHBORHOOD))
    if not at and len(found.numbers) > 1:
        raise UsageError(
            "say which trace is at the well: its number, as in at=178, or its header values, as in"
            " key=iline,xline at=1177,1155"
        )
    nearest = Place(key, tuple(found.positions[0].tolist()))
    spacings = np.linalg.norm(found.positions[:_NEIGHBORHOOD] - found.positions[0], axis=1)
    if np.count_nonzero(spacings == 0) > 1:
        raise DataError(
            f"several traces have {nearest}; the input must be a stack, and key= must name header"
            " words that tell its traces apart"
        )
    by_coordinates = bool(key) and all(word in SCALED for word in key)
    if found.distances[0] > (spacings.max() if by_coordinates else 0):
        raise DataError(
            f"{place} is off the survey; the nearest is trace {found.numbers[0] + 1}"
            + (f", with {nearest}" if key else "")
        )
    return found.first(nmix)


def on_one_axis(found: Nearest, layout: Layout, start: float) -> Real:
    """The traces, (traces, ns), as if all began at `start` seconds, and each with a peak of 1.

    Spikes, hum and bias are taken out. A dead trace is all zeros.
    """
    traces = np.zeros((len(found.numbers), layout.ns))
    for row, number in enumerate(found.numbers.tolist()):
        block = Block(found.records[row : row + 1], layout, number)
        if not len(block.live):
            continue
        screened, _ = Preparation(screening=True)(block)
        trace = screened.design_copy[0] / (float(np.abs(screened.design_copy).max()) or 1.0)
        if later := float(block.starts[0]) - start:
            times = layout.dt * np.arange(layout.ns)
            recorded = np.interp(times - later, times, trace != 0, left=0, right=0) > 0
            trace = rotated(trace, layout.dt, 0.0, later) * recorded
        traces[row] = trace
    return traces


def line_through(
    runner: Runner, key: tuple[str, ...], at_well: Nearest, each_side: int, start: float
) -> tuple[Real, int]:
    """The traces before and after the well's, as from `on_one_axis`, and the well's row.

    In a 3D survey they stop where the `key` jumps to another line.
    """
    number = int(at_well.numbers[0])
    found = nearest_traces(runner, Place((), (number + 1,)), 2 * each_side + 1)
    order = np.argsort(found.numbers)
    well = int(np.flatnonzero(order == 0)[0])
    section = on_one_axis(found, runner.layout, start)[order]
    if not key or len(order) == 1:
        return section, well
    steps = np.linalg.norm(np.diff(word_values(found.records[order], key), axis=0), axis=1)
    line = np.append(0, np.cumsum(steps > _JUMP * np.median(steps)))
    return section[line == line[well]], int(np.sum(line[:well] == line[well]))
