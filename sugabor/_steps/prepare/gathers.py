"""Cuts a block into gathers, the groups of consecutive traces whose spectra are averaged together.

With key=, a gather is an ensemble: the traces with equal values of those header words, such as a
shot. Without it, as on a stack, a gather is a few adjacent traces of one line.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from suflows._formats.block import Block
from suflows._formats.header import word_values
from suflows._formats.reader import gather_part_length
from suflows._running.ensembles import ensemble_starts
from sugabor._screening.screen import Screened
from sugabor._steps.prepare.lines import line_ends, places

# The header words that may mark a gather, in the order in which they are tried.
_GATHER_WORDS = (("fldr",), ("ep",), ("sx", "sy"), ("cdp",))
_LEAST_FOLD = 6  # a word marks gathers only if it stays the same for this many traces, on average


class Gather(NamedTuple):
    """Consecutive traces of a block that are averaged together."""

    rows: slice  # of all the block's traces, live or dead
    # Slices of the block's live traces. A large gather is cut into parts of a fixed length, so that
    # it gives the same result whether it is held in memory or read again from disk.
    parts: list[slice]
    starts_line: bool  # whether it begins a line of a 3D survey, and cut the gather before it short

    @property
    def live(self) -> slice:
        """All of its parts, as one slice of the block's live traces."""
        return slice(self.parts[0].start, self.parts[-1].stop)


@dataclass(frozen=True)
class Gathering:
    """The rule by which blocks are cut into gathers."""

    keys: tuple[str, ...]  # key=
    run: int = 1  # without `keys`, the traces in a gather; it has fewer where a line ends
    linekey: tuple[str, ...] = ()  # linekey=

    def __call__(self, block: Block) -> list[Gather]:
        """The gathers of a block, in order. Every trace belongs to one."""
        if self.keys:
            firsts = ensemble_starts(block.records, self.keys).tolist()
            line_starts = set()
        else:
            regular = set(range(0, len(block), self.run))
            ends = line_ends(places(block.records, self.linekey), bool(self.linekey))
            line_starts = set((np.flatnonzero(ends) + 1).tolist()) - regular
            firsts = sorted(regular | line_starts)

        part_length = gather_part_length(block.layout)
        gathers = []
        for begin, end in pairwise([*firsts, len(block)]):
            edges = [*range(begin, end, part_length), end]
            live_edges = np.searchsorted(block.live, edges).tolist()
            parts = [slice(start, stop) for start, stop in pairwise(live_edges)]
            gathers.append(Gather(slice(begin, end), parts, begin in line_starts))
        return gathers


def all_parts(gathers: list[Gather]) -> list[slice]:
    """The parts of these gathers, in one list."""
    return [part for gather in gathers for part in gather.parts]


def in_channel_order(block: Block, traces: Screened, gathers: list[Gather]) -> Screened:
    """The live traces, with each part of a gather sorted by tracf if no two have the same.

    Coherence needs adjacent traces to be neighbors on the ground, however the shot was sorted.
    """
    channels = block.records["tracf"][block.live]
    order = np.arange(len(traces))
    for part in all_parts(gathers):
        if (np.diff(channels[part]) < 0).any():
            _, by_channel = np.unique(channels[part], return_index=True)
            if len(by_channel) == part.stop - part.start:
                order[part] = part.start + by_channel
    reordered = (np.diff(order) < 0).any()
    return traces.take(order) if reordered else traces


def gather_key(block: Block) -> tuple[str, ...]:
    """The header words that mark gathers in the input's first block, or () if none does.

    Words that change from gather to gather are preferred. Next come words that are set but never
    change, since the block may hold a single gather.
    """
    if not len(block):
        return ()
    keys = [key for key in _GATHER_WORDS if word_values(block.records, key).any()]
    counts = {key: len(ensemble_starts(block.records, key)) for key in keys}
    most_gathers = len(block) / _LEAST_FOLD + 1
    changing = [key for key in keys if 1 < counts[key] <= most_gathers]
    constant = [key for key in keys if counts[key] == 1]
    candidates = changing + constant
    return candidates[0] if candidates else ()
