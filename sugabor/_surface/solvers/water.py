"""Measures the water layer under each source, from traces in any order.

The sea floor and its reverberation are found as sugabor finds them, from a whole shot
(`_steps/prepare/seafloor.py` and `_reverb/search.py`). So each shot's traces are first collected
and sorted, and neither the input's order nor its division into parts changes what is found.

A shot that lies within one part of the input is measured by the worker that reads it. Any other
waits until all its traces have been merged. If too many shots wait, as in shuffled input, some are
dropped, and the input is read again for them.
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

# A larger shot is measured on a sample of about this many traces. More measure weaker
# reverberation, and take longer.
_SAMPLE_TRACES = 480
_WAITING_BYTES = 128 << 20  # of incomplete shots, that one pass holds
_NEIGHBORS = 31  # sources that limit the strength of one: as many shots as sugabor's presets mix


class _WaterAtShot(NamedTuple):
    floor: float  # the sea floor's two-way time in seconds, or 0
    ringing: Ringing | None


class _PartOfShot(NamedTuple):
    """What one part of the input has of a shot."""

    live_traces: int  # in the sample or not
    sample: Records


@dataclass
class _Collected:
    """The shots that a pass has met so far, by source station."""

    measured: dict[int, _WaterAtShot] = field(default_factory=dict)
    waiting: dict[int, list[_PartOfShot]] = field(default_factory=dict)


@dataclass(frozen=True)
class _Collector:
    """One pass over the input, for the sources that are `wanted`."""

    layout: Layout
    options: KernelOptions
    sources: Stations
    offsets: Stations | None
    wanted: Mask  # (sources,)

    def _measure(self, parts: list[_PartOfShot]) -> _WaterAtShot:
        joined = bytearray().join(part.sample.tobytes() for part in parts)
        block = Block(np.frombuffer(joined, parts[0].sample.dtype), self.layout)
        if not len(block):
            return _WaterAtShot(0.0, None)
        places = places_in_shot(self.offsets, block)
        # By place, then by channel. A number drawn from the samples breaks any tie.
        order = np.lexsort([uniform_by_trace(block.samples), block.records["tracf"], places])
        prepare = Preparation(bool(self.options.screen), self.options.twater)
        traces, _ = prepare(Block(block.records[order], self.layout), [slice(0, len(block))])
        ringing = None
        if self.options.reverb == "remove":
            ringing = found_among(traces, places[order], self.layout.dt, self.options.timescale)
        # Too late a sea floor would leave reflections unfiltered, so the earliest stands for all.
        floor = 0.0 if traces.water is None else float(traces.water.min())
        return _WaterAtShot(floor, ringing)

    def _add(self, collected: _Collected, source: int, parts: list[_PartOfShot]) -> None:
        """Adds parts to a shot, and measures it if that completes it."""
        parts = collected.waiting.pop(source, []) + parts
        if sum(part.live_traces for part in parts) == self.sources.fold[source]:
            collected.measured[source] = self._measure(parts)
        else:
            collected.waiting[source] = parts

    def collect(self, block: Block) -> tuple[None, _Collected]:
        """What one part of the input has of the wanted shots."""
        sources = self.sources.locate(self.sources.keys_of(block.records)[block.live])[0]
        in_sample = uniform_by_trace(block.samples) * self.sources.fold[sources] <= _SAMPLE_TRACES
        collected = _Collected()
        for source in np.unique(sources[self.wanted[sources]]).tolist():
            in_shot = sources == source
            sample = block.records[block.live[in_shot & in_sample]]
            self._add(collected, source, [_PartOfShot(int(in_shot.sum()), sample)])
        return None, collected

    def merge(self, by_part: Iterable[_Collected]) -> _Collected:
        total = _Collected()
        for collected in by_part:
            total.measured |= collected.measured
            for source, parts in collected.waiting.items():
                self._add(total, source, parts)
            _drop_excess(total.waiting)
        return total


def _drop_excess(waiting: dict[int, list[_PartOfShot]]) -> None:
    """Forgets the shots that there is no room for.

    The first source that waits is always kept, so every pass completes one shot at least.
    """
    kept_bytes = 0
    for source in sorted(waiting):
        if kept_bytes > _WAITING_BYTES:
            del waiting[source]
        else:
            kept_bytes += sum(part.sample.nbytes for part in waiting[source])


def _limited_by_neighbors(layer: WaterLayer, sources: Stations) -> WaterLayer:
    """The layer, with each source ringing no more strongly than those around it.

    A sea floor rings from shot to shot, so what one shot shows alone is geology.
    """
    places = sources.position if sources.position.any() else sources.keys
    _, nearest = KDTree(places).query(places, min(_NEIGHBORS, len(places)))
    limits = [
        most_strength(layer.strength[rows]) for rows in np.reshape(nearest, (len(places), -1))
    ]
    return layer._replace(strength=np.minimum(layer.strength, limits))


def measure_water(runner: Runner, survey: Survey, options: KernelOptions) -> WaterLayer:
    """The sea floor under every source and, with reverb=remove, its reverberation."""
    sources = survey.stations["source"]
    offsets = survey.stations.get("offset")
    shot_bytes = np.minimum(sources.fold, _SAMPLE_TRACES) * runner.layout.size
    shots: dict[int, _WaterAtShot] = {}
    wanted = np.ones(len(sources), bool)
    while wanted.any():
        collector = _Collector(runner.layout, options, sources, offsets, wanted)
        _, collected = runner.sweep(collector.collect, collector.merge)
        shots |= collected.measured
        unmeasured = ~np.isin(np.arange(len(sources)), list(shots))
        if unmeasured[wanted].all():
            raise DataError("the input changed while it was being read; run the job again")
        # The next pass takes as many of the rest as there is room for.
        bytes_before = np.cumsum(shot_bytes * unmeasured) - shot_bytes
        wanted = unmeasured & (bytes_before <= _WAITING_BYTES)
    floor = np.array([shots[source].floor for source in range(len(sources))])
    ringings = {source: shot.ringing for source, shot in shots.items() if shot.ringing}
    return _limited_by_neighbors(WaterLayer.of(floor, ringings), sources)
