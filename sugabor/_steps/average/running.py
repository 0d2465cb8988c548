"""The running window of nmix=.

A design is made only at every few gathers, from the `nmix` gathers around that one on its line.
Each trace then gets a blend of the two nearest designs, so the operator changes without seams. With
nmix=31, for example:

    designs are made at shots 0, 10, 20, 30, ...
    the design at shot 20 comes from shots 5 to 35
    shot 23 gets 0.7 of the design at 20, and 0.3 of that at 30
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from suflows._errors import UsageError
from suflows._formats.block import Block
from suflows._running.groups import Nearby
from sugabor._kernel.arrays import Mask, Real
from sugabor._kernel.grid import hats
from sugabor._steps.average.sums import SpectrumSum, pooled
from sugabor._steps.prepare.gathers import Gather, Gathering
from sugabor._steps.prepare.lines import line_ends, places
from sugabor._steps.prepare.ringing import Ringings, most_strength
from sugabor._steps.shared_design import SharedDesign

_MOST_GATHERS = 2001  # in a running window, whose sums are held in memory
# Designs are this fraction of the window's half-length apart, among ensembles. Along a section,
# where a window holds only a few groups of traces, they are a whole half-length apart.
_SPACING = 2 / 3
_TO_SEE_LINE_END = 2  # gathers beyond the window, whose places tell whether a line ends within it
_HALVES_UP = 0.01  # makes `round` take a half upwards
_NEARLY_A_GATHER = 0.99  # by which a group that a line's end cut short may be out of place


@dataclass(frozen=True)
class GatherSum:
    """What is kept of a gather until its neighbors have been read."""

    first: int  # the number in the stream of its first trace
    traces: int
    places: Real  # of its first two and last two traces; with key=, of its first alone
    starts_line: bool  # as far as its group of traces shows
    total: SpectrumSum | None  # None if no trace is live
    water_and_q: Real  # the median of `Screened.water_and_q`
    doublings: int  # how often the Gabor window's length was doubled for it
    damaged: bool  # whether screening changes anything
    ringings: Ringings  # the water's reverberation in each of its parts


class Node(NamedTuple):
    """A gather, its place along the line, and the design that is made there, if any is."""

    gather: GatherSum
    position: float  # in ensembles with key=, and else in traces
    starts_line: bool
    design: SharedDesign | None = None


class Pool(NamedTuple):
    """What a design is made from."""

    total: SpectrumSum
    water_and_q: Real


class Blend(NamedTuple):
    """The designs for the gathers of one block."""

    nodes: list[Node]  # one for each gather
    designs: list[SharedDesign]  # those of the nodes within reach
    weights: list[Real]  # for each gather, (traces, designs); with key=, (1, designs)


def _no_stronger(gather: GatherSum, neighbors: list[GatherSum]) -> GatherSum:
    """The gather, with its reverberation held to the strength that its neighbors have."""
    strengths = [
        max((ringing.strength for ringing in one.ringings.values()), default=0.0)
        for one in neighbors
        if one.total
    ]
    most = most_strength(strengths)
    held = {
        number: ringing._replace(strength=min(ringing.strength, most))
        for number, ringing in gather.ringings.items()
    }
    return replace(gather, ringings=held if most else {})


class RunningWindow:
    def __init__(self, gathering: Gathering, nmix: int) -> None:
        self._gathering = gathering
        self._pools = nmix > 1
        # Both count gathers: those on each side of a design, and from one design to the next.
        self._half = round((nmix - 1) / 2 / gathering.run + _HALVES_UP)
        self._spacing = max(1, round(self._half * (_SPACING if gathering.keys else 1)))
        # As `GroupJob.reach`: how far `pools` looks, and how far `blend` does.
        self.reach = (self._half + _TO_SEE_LINE_END, self._spacing) if self._pools else (0, 0)
        if self._half > _MOST_GATHERS // 2:
            limit = _MOST_GATHERS * gathering.run
            raise UsageError(f"nmix={nmix} needs too much memory; the limit is {limit}")

    def end_places(self, block: Block, gathers: list[Gather]) -> list[Real]:
        """`GatherSum.places` for each of these gathers."""
        everywhere = places(block.records, self._gathering.linekey)
        found = [everywhere[gather.rows] for gather in gathers]
        if self._gathering.keys:
            return [one[:1].copy() for one in found]
        ends = [0, 1, -2, -1]
        return [one.copy() if len(one) <= len(ends) else one[ends] for one in found]

    def _line_starts(self, gathers: Sequence[GatherSum]) -> Mask:
        """Whether each gather begins a line. Without nmix=, each is a line to itself."""
        if not self._pools:
            return np.ones(len(gathers), bool)
        positions = np.concatenate([gather.places for gather in gathers])
        ends = line_ends(positions, bool(self._gathering.linekey))
        between = np.cumsum([len(gather.places) for gather in gathers])[:-1] - 1
        within = [gather.starts_line for gather in gathers]
        return np.asarray(within | np.append(False, ends[between]), bool)

    def pools(self, sums: Nearby) -> tuple[list[Node], dict[int, Pool]]:
        """A node for each of the current gathers, and by index the pools of those to design at.

        The items of `sums` are lists of `GatherSum`: one, or more where a line ends within a group.
        """
        gathers: list[GatherSum] = [gather for group in sums.items for gather in group]
        group = np.repeat(np.arange(len(sums.items)), [len(one) for one in sums.items])
        current = (group >= sums.current.start) & (group < sums.current.stop)
        starts_line = self._line_starts(gathers)
        starts_line[0] |= sums.first == 0
        line = np.cumsum(starts_line)
        regular = (group + sums.first) % self._spacing == 0
        nodes: list[Node] = []
        pools: dict[int, Pool] = {}
        for index in np.flatnonzero(current).tolist():
            gather = gathers[index]
            near = (line == line[index]) & (np.abs(group - group[index]) <= self._half)
            neighbors = [gathers[k] for k in np.flatnonzero(near).tolist()]
            # A line too short to hold a regular design gets one at its start.
            if regular[index] or (starts_line[index] and not regular[near].any()):
                pool = _pool_of(neighbors)
                if pool:
                    pools[len(nodes)] = pool
            if gather.ringings:
                gather = _no_stronger(gather, neighbors)
            middle_trace = gather.first + (gather.traces - 1) / 2
            position = sums.first + group[index] if self._gathering.keys else middle_trace
            nodes.append(Node(gather, position, starts_line[index]))
        return nodes, pools

    def blend(self, models: Nearby) -> Blend:
        """The designs for the current gathers. The items of `models` are lists of `Node`."""
        nodes: list[Node] = [node for group in models.items for node in group]
        line = np.cumsum([node.starts_line for node in nodes])
        designed = np.flatnonzero([node.design is not None for node in nodes])
        positions = np.array([nodes[k].position for k in designed], float)
        begin = sum(map(len, models.items[: models.current.start]))
        end = begin + sum(len(models.items[k]) for k in models.current)
        reach = (self._spacing + _NEARLY_A_GATHER) * self._gathering.run
        weights: list[Real] = []
        for index, node in enumerate(nodes[begin:end], begin):
            if self._gathering.keys:
                targets = np.array([node.position], float)
            else:
                targets = node.gather.first + np.arange(node.gather.traces, dtype=float)
            near = (line[designed] == line[index]) & (np.abs(positions - node.position) <= reach)
            weights.append(np.zeros((len(targets), len(designed))))
            if near.any():
                weights[-1][:, near] = hats(targets, positions[near]).T
        return Blend(nodes[begin:end], [node.design for node in nodes if node.design], weights)


def _pool_of(gathers: list[GatherSum]) -> Pool | None:
    """None if they have no live trace."""
    total = pooled([gather.total for gather in gathers if gather.total])
    if total is None:
        return None
    water_and_q = [gather.water_and_q for gather in gathers if gather.total]
    return Pool(total, median_row(np.array(water_and_q)))


def median_row(rows: Real) -> Real:
    """The median of each column of (rows, columns). With no rows, as of a dead gather, it is 0."""
    if not len(rows):
        return np.zeros(rows.shape[1])
    ordered = np.sort(rows, axis=0)  # numpy.median would take ten times as long on so few
    return np.asarray((ordered[(len(rows) - 1) // 2] + ordered[len(rows) // 2]) / 2)
