"""The running window. Every few stretches is a node, whose design pools the `nmix` around it on
its line. Traces get a blend of the nearest two.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from suflows._errors import UsageError
from suflows._running.groups import Nearby
from sugabor._jobs.filtering.deconvolver import SharedDesign
from sugabor._jobs.filtering.ladder import Ladder
from sugabor._jobs.filtering.stretches import Stretch
from sugabor._kernel.arrays import Mask, Real
from sugabor._kernel.grid import hats
from sugabor._options.sharing import SharingOptions
from sugabor._steps.average.sums import SpectrumSum, pooled
from sugabor._steps.prepare.lines import line_ends

_MOST_ENSEMBLES = 2001  # in a running window, whose sums are held in memory


@dataclass(frozen=True)
class Node:
    stretch: Stretch
    position: float  # in ensembles or in traces
    opens: bool  # whether the stretch begins a line
    shared: SharedDesign | None


class Pooling:
    def __init__(self, ladder: Ladder, options: SharingOptions, run: int, keep_sums: bool) -> None:
        """A group is an ensemble, or `run` traces. With `keep_sums`, stretches keep theirs."""
        self._ladder, self._options, self._keep_sums = ladder, options, keep_sums
        self._keys, self._run, nmix = options.key, run, options.nmix
        self._half = round((nmix - 1) / 2 / run + 0.01)  # groups on each side of a node
        self._spacing = max(1, round(self._half * (2 / 3 if self._keys else 1)))  # between nodes
        # Two more on each side tell where a line ends.
        self.reach = (self._half + 2, self._spacing) if nmix > 1 else (0, 0)
        if self._half > _MOST_ENSEMBLES // 2:
            raise UsageError(
                f"nmix={nmix} needs too much memory; the limit is {_MOST_ENSEMBLES * run}"
            )

    def _line_starts(self, stretches: Sequence[Stretch]) -> Mask:
        if self._options.nmix == 1:
            return np.ones(len(stretches), bool)
        ends = line_ends(
            np.concatenate([one.ends for one in stretches]), bool(self._options.linekey)
        )
        steps = np.cumsum([len(one.ends) for one in stretches])[:-1] - 1
        return np.asarray([one.opens for one in stretches] | np.append(False, ends[steps]), bool)

    def model(self, measures: Nearby) -> list[list[Node]]:
        stretches = [stretch for group in measures.items for stretch in group]
        group = np.repeat(np.arange(len(measures.items)), [len(one) for one in measures.items])
        opens = self._line_starts(stretches)
        opens[0] |= measures.first == 0
        line, regular = np.cumsum(opens), (group + measures.first) % self._spacing == 0
        own = np.flatnonzero((group >= measures.own.start) & (group < measures.own.stop)).tolist()
        pools: dict[int, dict[int, tuple[SpectrumSum, Real]]] = defaultdict(dict)  # by rung
        for index in own:
            near = (line == line[index]) & (np.abs(group - group[index]) <= self._half)
            if regular[index] or (opens[index] and not regular[near].any()):
                live = [stretches[k] for k in np.flatnonzero(near) if stretches[k].total]
                if total := pooled([one.total for one in live if one.total]):
                    pools[stretches[index].rung][index] = (
                        total,
                        np.median([one.given for one in live], axis=0),
                    )
        designs: dict[int, SharedDesign] = {}
        for rung, pool in pools.items():
            designs.update(
                zip(pool, self._ladder[rung].share(*zip(*pool.values(), strict=True)), strict=True)
            )
        nodes: list[list[Node]] = [[] for _ in measures.own]
        for index in own:
            one = stretches[index]
            position = (
                measures.first + group[index] if self._keys else one.first + (one.traces - 1) / 2
            )
            kept = one if self._keep_sums else replace(one, total=None)
            nodes[group[index] - measures.own.start].append(
                Node(kept, position, opens[index], designs.get(index))
            )
        return nodes

    def blends(self, models: Nearby) -> tuple[list[Node], list[SharedDesign], list[Real]]:
        """Its own stretches, the designs nearby, and for each stretch their shares.

        Those are (traces, designs), or (1, designs) for an ensemble.
        """
        nodes = [node for group in models.items for node in group]
        line = np.cumsum([node.opens for node in nodes])
        fitted = np.flatnonzero([node.shared is not None for node in nodes])
        positions = np.array([nodes[k].position for k in fitted], float)
        begin = sum(map(len, models.items[: models.own.start]))
        own = range(begin, begin + sum(len(models.items[k]) for k in models.own))
        shares: list[Real] = []
        for index in own:
            node, reach = nodes[index], (self._spacing + 0.99) * self._run
            where = (
                np.array([node.position])
                if self._keys
                else node.stretch.first + np.arange(node.stretch.traces)
            )
            near = (line[fitted] == line[index]) & (np.abs(positions - node.position) <= reach)
            shares.append(np.zeros((len(where), len(fitted))))
            if near.any():
                shares[-1][:, near] = hats(where.astype(float), positions[near]).T
        return (
            [nodes[k] for k in own],
            [cast(SharedDesign, nodes[k].shared) for k in fitted],
            shares,
        )
