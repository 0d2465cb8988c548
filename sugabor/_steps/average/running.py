"""The running window of nmix=.

Every few gathers is a node, whose design comes from the `nmix` gathers around it on its line. Each
trace then gets a blend of the designs of the two nearest nodes.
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


@dataclass(frozen=True)
class GatherSum:
    """What is kept of a gather until its neighbors have been read."""

    first: int  # the number in the stream of its first trace
    traces: int
    places: Real  # of its first two and last two traces; with key=, of its first alone
    starts_line: bool  # as far as its own run of traces shows
    total: SpectrumSum | None  # None if no trace is live
    water_and_q: Real  # the median of `Screened.water_and_q`
    doublings: int  # of the window's length
    damaged: bool  # whether screening changes anything
    ringings: Ringings  # the water's reverberation in each of its parts


class Node(NamedTuple):
    """A gather, its place along the line, and the design that is made there, if any is."""

    gather: GatherSum
    position: float  # in ensembles with key=, and else in traces
    starts_line: bool
    design: SharedDesign | None = None


class Pool(NamedTuple):
    """What a node's design is made from."""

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
        self._runs = nmix > 1
        self._half = round((nmix - 1) / 2 / gathering.run + 0.01)  # gathers on each side of a node
        self._spacing = max(1, round(self._half * (2 / 3 if gathering.keys else 1)))  # of nodes
        # Two more gathers on each side tell where a line ends.
        self.reach = (self._half + 2, self._spacing) if self._runs else (0, 0)
        if self._half > _MOST_GATHERS // 2:
            limit = _MOST_GATHERS * gathering.run
            raise UsageError(f"nmix={nmix} needs too much memory; the limit is {limit}")

    def end_places(self, block: Block, gathers: list[Gather]) -> list[Real]:
        """`GatherSum.places` for each of these gathers."""
        everywhere = places(block.records, self._gathering.linekey)
        found = [everywhere[gather.rows] for gather in gathers]
        if self._gathering.keys:
            return [one[:1].copy() for one in found]
        return [one.copy() if len(one) <= 4 else one[[0, 1, -2, -1]] for one in found]

    def _line_starts(self, gathers: Sequence[GatherSum]) -> Mask:
        if not self._runs:
            return np.ones(len(gathers), bool)
        positions = np.concatenate([gather.places for gather in gathers])
        ends = line_ends(positions, bool(self._gathering.linekey))
        between = np.cumsum([len(gather.places) for gather in gathers])[:-1] - 1
        within = [gather.starts_line for gather in gathers]
        return np.asarray(within | np.append(False, ends[between]), bool)

    def pools(self, sums: Nearby) -> tuple[list[Node], dict[int, Pool]]:
        """A node for each gather that `sums` owns, and by index the pools of those to design at.

        The items of `sums` are lists of `GatherSum`: one, or more where a line ends within a run.
        """
        gathers: list[GatherSum] = [gather for group in sums.items for gather in group]
        group = np.repeat(np.arange(len(sums.items)), [len(one) for one in sums.items])
        starts_line = self._line_starts(gathers)
        starts_line[0] |= sums.first == 0
        line = np.cumsum(starts_line)
        regular = (group + sums.first) % self._spacing == 0
        nodes: list[Node] = []
        pools: dict[int, Pool] = {}
        for index in np.flatnonzero((group >= sums.own.start) & (group < sums.own.stop)).tolist():
            near = (line == line[index]) & (np.abs(group - group[index]) <= self._half)
            # A line too short to hold a regular node gets one at its start.
            if regular[index] or (starts_line[index] and not regular[near].any()):
                live = [gathers[k] for k in np.flatnonzero(near) if gathers[k].total]
                if total := pooled([gather.total for gather in live if gather.total]):
                    water_and_q = np.median([gather.water_and_q for gather in live], axis=0)
                    pools[len(nodes)] = Pool(total, water_and_q)
            gather = gathers[index]
            if gather.ringings:
                gather = _no_stronger(gather, [gathers[k] for k in np.flatnonzero(near)])
            middle = gather.first + (gather.traces - 1) / 2
            position = sums.first + group[index] if self._gathering.keys else middle
            nodes.append(Node(gather, position, starts_line[index]))
        return nodes, pools

    def blend(self, models: Nearby) -> Blend:
        """For the gathers that `models` owns. Its items are lists of `Node`."""
        nodes: list[Node] = [node for group in models.items for node in group]
        line = np.cumsum([node.starts_line for node in nodes])
        designed = np.flatnonzero([node.design is not None for node in nodes])
        positions = np.array([nodes[k].position for k in designed], float)
        begin = sum(map(len, models.items[: models.own.start]))
        end = begin + sum(len(models.items[k]) for k in models.own)
        reach = (self._spacing + 0.99) * self._gathering.run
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
