"""Finds the traces nearest to a well, in one pass over a stack of any size.

Each block of the input gives its few nearest traces, and those of all blocks are merged, so memory
does not grow with the stack. Distance is measured in the header words of key=, or else in traces.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from suflows._errors import DataError, UsageError
from suflows._formats.block import Block
from suflows._formats.components import ORDINARY, names_a_sensor, refuse_several
from suflows._formats.header import SCALED, Layout, Records, word_values
from suflows._running.runner import Runner
from sugabor._kernel.arrays import Index, Real
from sugabor._steps.prepare.traces import Preparation
from sugabor._tie.rotation import rotated

# A well given by coordinates is on the survey if it is no farther from the nearest trace than that
# trace's neighbors are: a trace and the eight around it.
_NEIGHBORHOOD = 9
_LINE_BREAK = 3  # a step from one trace to the next of this many median steps begins a new line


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
    """Some traces of the input, the nearest first."""

    numbers: Index  # (traces,): in the input, from 0
    positions: Real  # (traces, words): the values of the key, or else the trace's number from 1
    distances: Real  # (traces,), in the unit of the positions
    records: Records
    components: frozenset[int]  # the sensors (trid) of all the live traces that were searched

    def first(self, count: int) -> "Nearest":
        """The `count` nearest, in order. Of two that are equally near, the earlier comes first."""
        rows = np.lexsort((self.numbers, self.distances))[:count]
        return Nearest(
            self.numbers[rows],
            self.positions[rows],
            self.distances[rows],
            self.records[rows],
            self.components,
        )

    def joined(self, other: "Nearest") -> "Nearest":
        """The traces of both, not yet in order."""
        return Nearest(
            np.concatenate([self.numbers, other.numbers]),
            np.concatenate([self.positions, other.positions]),
            np.concatenate([self.distances, other.distances]),
            np.concatenate([self.records, other.records], dtype=self.records.dtype),
            self.components | other.components,
        )


def _live_components(block: Block) -> frozenset[int]:
    """The components that have a live trace. Most blocks show that by their first trace."""
    if not names_a_sensor(block.records) and len(Block(block.records[:1], block.layout).live):
        return frozenset([ORDINARY])
    return block.tally.components


def _nearest_in_block(place: Place, count: int, block: Block) -> tuple[None, Nearest]:
    numbers = block.first + np.arange(len(block))
    positions = word_values(block.records, place.key) if place.key else numbers[:, None] + 1.0
    distances = np.linalg.norm(positions - place.at, axis=1)
    traces = Nearest(numbers, positions, distances, block.records, _live_components(block))
    return None, traces.first(count)


def _merged(count: int, parts: Iterable[Nearest]) -> Nearest:
    remaining = iter(parts)
    nearest = next(remaining)
    for part in remaining:
        nearest = nearest.joined(part).first(count)
    return nearest


def nearest_traces(runner: Runner, place: Place, count: int) -> Nearest:
    """The `count` traces nearest to a place, from one pass over the input."""
    nearest: Nearest
    _, nearest = runner.sweep(partial(_nearest_in_block, place, count), partial(_merged, count))
    return nearest


def at_well(runner: Runner, key: tuple[str, ...], at: tuple[float, ...], nmix: int) -> Nearest:
    """The `nmix` traces around the well. The arguments are the parameters of the same names."""
    place = Place(key, at) if at else Place((), (1,))
    found = nearest_traces(runner, place, max(nmix, _NEIGHBORHOOD))
    # Each sensor has its phase, so one rotation cannot serve them, nor can they be averaged.
    refuse_several(found.components, "a tie")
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
    tolerance = spacings.max() if by_coordinates else 0
    if found.distances[0] > tolerance:
        headers = f", with {nearest}" if key else ""
        raise DataError(
            f"{place} is off the survey; the nearest is trace {found.numbers[0] + 1}{headers}"
        )
    return found.first(nmix)


def on_one_axis(found: Nearest, layout: Layout, start: float) -> Real:
    """The traces, (traces, ns), as if all began at `start` seconds, and each with a peak of 1.

    Spikes, hum and bias are taken out. A dead trace is all zeros.
    """
    traces = np.zeros((len(found.numbers), layout.ns))
    times = layout.dt * np.arange(layout.ns)
    for row, number in enumerate(found.numbers.tolist()):
        block = Block(found.records[row : row + 1], layout, number)
        if not len(block.live):
            continue
        screened, _ = Preparation(screening=True)(block)
        trace = screened.design_copy[0]
        trace = trace / (float(np.abs(trace).max()) or 1.0)
        delay = float(block.starts[0]) - start
        if delay:
            unmuted = np.interp(times - delay, times, trace != 0, left=0, right=0) > 0
            trace = rotated(trace, layout.dt, 0.0, delay) * unmuted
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
    input_order = np.argsort(found.numbers)
    well_row = int(np.flatnonzero(input_order == 0)[0])
    section = on_one_axis(found, runner.layout, start)[input_order]
    if not key or len(section) == 1:
        return section, well_row
    positions = word_values(found.records[input_order], key)
    steps = np.linalg.norm(np.diff(positions, axis=0), axis=1)
    line_numbers = np.append(0, np.cumsum(steps > _LINE_BREAK * np.median(steps)))
    on_line = line_numbers == line_numbers[well_row]
    return section[on_line], int(on_line[:well_row].sum())
