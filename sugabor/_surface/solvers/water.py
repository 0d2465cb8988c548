"""Measures the water layer under each source, from traces in any order.

The sea floor and its reverberation are found as sugabor finds them, from a whole shot. So each
shot's traces are collected and sorted first, and neither the input's order nor its division into
parts changes what is found. A shot that lies within one part is measured by the worker that reads
it, and any other as soon as its pieces have been merged.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from suflows._errors import DataError
from suflows._formats.block import Block
from suflows._formats.header import Layout, Records
from suflows._running.runner import Runner
from sugabor._kernel.arrays import Mask
from sugabor._options.common import KernelOptions
from sugabor._reverb.backus import Ringing
from sugabor._steps.prepare.ringing import found_among, most_strength
from sugabor._steps.prepare.traces import Preparation
from sugabor._surface.accumulator.census import Survey
from sugabor._surface.accumulator.hashing import uniform_by_trace
from sugabor._surface.accumulator.stations import Stations
from sugabor._surface.model.water import WaterLayer, places_in_shot

# About this many of a larger shot's traces are drawn. More measure weaker ringing, and take longer.
_DRAWN = 480
# Bytes of incomplete shots that a pass holds. The rest wait for another pass, as in shuffled input.
_ROOM = 128 << 20
_NEIGHBORS = 31  # sources that bound one's strength; as many shots as sugabor's presets mix


class _Shot(NamedTuple):
    floor: float
    ringing: Ringing | None


class _Piece(NamedTuple):
    seen: int  # live traces of the shot, drawn or not
    drawn: Records


@dataclass
class _Collected:
    """By source station."""

    shots: dict[int, _Shot] = field(default_factory=dict)
    waiting: dict[int, list[_Piece]] = field(default_factory=dict)


@dataclass(frozen=True)
class _Collector:
    """One pass, for the sources that are `wanted`."""

    layout: Layout
    options: KernelOptions
    sources: Stations
    offsets: Stations | None
    wanted: Mask

    def _measured(self, pieces: list[_Piece]) -> _Shot:
        joined = bytearray().join(piece.drawn.tobytes() for piece in pieces)
        block = Block(np.frombuffer(joined, pieces[0].drawn.dtype), self.layout)
        if not len(block):
            return _Shot(0.0, None)
        places = places_in_shot(self.offsets, block)
        order = np.lexsort([uniform_by_trace(block.samples), block.records["tracf"], places])
        prepare = Preparation(bool(self.options.screen), self.options.twater)
        traces, _ = prepare(Block(block.records[order], self.layout), [slice(0, len(block))])
        ringing = None
        if self.options.reverb == "remove":
            ringing = found_among(traces, places[order], self.layout.dt, self.options.timescale)
        # Too late a sea floor would leave reflections unfiltered, so the earliest stands for all.
        return _Shot(0.0 if traces.water is None else float(traces.water.min()), ringing)

    def _add(self, total: _Collected, source: int, pieces: list[_Piece]) -> None:
        pieces = total.waiting.pop(source, []) + pieces
        if sum(piece.seen for piece in pieces) == self.sources.fold[source]:
            total.shots[source] = self._measured(pieces)
        else:
            total.waiting[source] = pieces

    def collect(self, block: Block) -> tuple[None, _Collected]:
        sources = self.sources.locate(self.sources.keys_of(block.records)[block.live])[0]
        drawn = uniform_by_trace(block.samples) * self.sources.fold[sources] <= _DRAWN
        total = _Collected()
        for source in np.unique(sources[self.wanted[sources]]).tolist():
            own = sources == source
            piece = _Piece(int(own.sum()), block.records[block.live[own & drawn]])
            self._add(total, source, [piece])
        return None, total

    def merge(self, parts: Iterable[_Collected]) -> _Collected:
        total = _Collected()
        for part in parts:
            total.shots |= part.shots
            for source, pieces in part.waiting.items():
                self._add(total, source, pieces)
            # The first source that waits is always kept, so every pass completes one at least.
            held = 0
            for source in sorted(total.waiting):
                if held > _ROOM:
                    del total.waiting[source]
                else:
                    held += sum(piece.drawn.nbytes for piece in total.waiting[source])
        return total


def _held_to_neighbors(layer: WaterLayer, sources: Stations) -> WaterLayer:
    """The layer, with each source ringing no more than those around it do."""
    at = sources.position if sources.position.any() else sources.keys
    nearest = np.reshape(KDTree(at).query(at, min(_NEIGHBORS, len(at)))[1], (len(at), -1))
    most = [most_strength(layer.strength[rows]) for rows in nearest]
    return layer._replace(strength=np.minimum(layer.strength, most))


def measure_water(runner: Runner, survey: Survey, options: KernelOptions) -> WaterLayer:
    sources, offsets = survey.stations["source"], survey.stations.get("offset")
    sizes = np.minimum(sources.fold, _DRAWN) * runner.layout.size
    shots: dict[int, _Shot] = {}
    wanted = np.ones(len(sources), bool)
    while wanted.any():
        collector = _Collector(runner.layout, options, sources, offsets, wanted)
        shots |= runner.sweep(collector.collect, collector.merge)[1].shots
        left = ~np.isin(np.arange(len(sources)), list(shots))
        if left[wanted].all():
            raise DataError("the input changed while it was being read; run the job again")
        wanted = left & (np.cumsum(sizes * left) - sizes <= _ROOM)
    floor = np.array([shots[source].floor for source in range(len(sources))])
    ringings = {source: shot.ringing for source, shot in shots.items() if shot.ringing}
    return _held_to_neighbors(WaterLayer.of(floor, ringings), sources)
