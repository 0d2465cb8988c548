"""Cuts a block into gathers: ensembles with key=, or else short runs of traces along a line."""

from dataclasses import dataclass
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np

from suflows._formats.block import Block
from suflows._formats.header import word_values
from suflows._formats.reader import piece_length
from suflows._running.ensembles import ensemble_starts
from sugabor._screening.screen import Screened
from sugabor._steps.prepare.lines import line_ends, places

_GATHER_WORDS = (("fldr",), ("ep",), ("sx", "sy"), ("cdp",))  # in the order that they are tried
_LEAST_FOLD = 6  # traces in a gather


class Gather(NamedTuple):
    """Consecutive traces of a block that are averaged together."""

    rows: slice  # of the block's records, live or dead
    # Of the block's live traces. A large gather comes in parts of a fixed length, so that it gives
    # one result whether it is held in memory or read again from disk.
    parts: list[slice]
    starts_line: bool  # whether a new line of a 3D survey cut the run before it short

    @property
    def live(self) -> slice:
        return slice(self.parts[0].start, self.parts[-1].stop)


def all_parts(gathers: list[Gather]) -> list[slice]:
    return [part for gather in gathers for part in gather.parts]


def in_channel_order(block: Block, traces: Screened, gathers: list[Gather]) -> Screened:
    """The live traces, with each part of a gather sorted by tracf where that numbers them all.

    Coherence needs adjacent traces to be neighbors on the ground, however a shot was sorted.
    """
    channels = block.records["tracf"][block.live]
    order = np.arange(len(traces))
    for part in all_parts(gathers):
        if (np.diff(channels[part]) < 0).any():
            _, rows = np.unique(channels[part], return_index=True)
            if len(rows) == part.stop - part.start:
                order[part] = part.start + rows
    return traces.take(order) if (np.diff(order) < 0).any() else traces


@dataclass(frozen=True)
class Gathering:
    """Without `keys`, a gather is `run` traces, or fewer where a line ends."""

    keys: tuple[str, ...]
    run: int = 1
    linekey: tuple[str, ...] = ()

    def __call__(self, block: Block) -> list[Gather]:
        line_starts: set[int] = set()
        if self.keys:
            firsts = ensemble_starts(block.records, self.keys).tolist()
        else:
            ends = line_ends(places(block.records, self.linekey), bool(self.linekey))
            after_ends = np.flatnonzero(ends) + 1
            line_starts = set(after_ends[after_ends % self.run > 0].tolist())
            firsts = sorted({*range(0, len(block), self.run), *line_starts})
        length = piece_length(block.layout)
        gathers = []
        for begin, end in pairwise([*firsts, len(block)]):
            edges = np.searchsorted(block.live, [*range(begin, end, length), end]).tolist()
            parts = list(starmap(slice, pairwise(edges)))
            gathers.append(Gather(slice(begin, end), parts, begin in line_starts))
        return gathers


def gather_key(block: Block) -> tuple[str, ...]:
    """The header words by which these first traces come in gathers, if any do."""
    if not len(block):
        return ()
    keys = [key for key in _GATHER_WORDS if word_values(block.records, key).any()]
    counts = {key: len(ensemble_starts(block.records, key)) for key in keys}
    changing = [key for key in keys if 1 < counts[key] <= len(block) / _LEAST_FOLD + 1]
    steady = [key for key in keys if counts[key] == 1]
    return next(iter(changing + steady), ())
