"""The water layer under each source: the time of its floor, and its reverberation."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from suflows._formats.block import Block
from sugabor._kernel.arrays import Index, Mask, Real, Samples
from sugabor._reverb.backus import Ringing, without_ringing
from sugabor._surface.accumulator.stations import Stations

_SILENT = Ringing(np.zeros(1), np.zeros(1), np.zeros((1, 1)), 0.0)


def places_in_shot(offsets: Stations | None, block: Block) -> Real:
    """Where each live trace lies along its shot: its own offset, or without any, its channel."""
    if offsets is None:
        return np.asarray(block.records["tracf"][block.live], float)
    return np.asarray(replace(offsets, width=0.0).keys_of(block.records)[block.live, 0])


def _stacked(arrays: Sequence[Real]) -> Real:
    """The arrays along a new first axis. Smaller ones repeat their last values."""
    shape = np.max([array.shape for array in arrays], axis=0)
    return np.array(
        [np.pad(array, [(0, more) for more in shape - array.shape], "edge") for array in arrays]
    )


class WaterLayer(NamedTuple):
    """Each row is a source station. Times are in seconds, and the rest is as in `Ringing`."""

    floor: Real  # (sources,): the sea floor's two-way time, or 0
    strength: Real  # (sources,): 0 where the water does not ring
    places: Real  # (sources, places): as `places_in_shot` gives them
    times: Real  # (sources, times)
    periods: Real  # (sources, places, times)

    @classmethod
    def of(cls, floor: Real, ringings: Mapping[int, Ringing]) -> Self:
        """`ringings` are those of the sources that ring, by row."""
        every = [ringings.get(source, _SILENT) for source in range(len(floor))]
        return cls(
            floor,
            np.array([one.strength for one in every]),
            _stacked([one.places for one in every]),
            _stacked([one.times for one in every]),
            _stacked([one.periods for one in every]),
        )

    def ringing(self, source: int) -> Ringing:
        strength = float(self.strength[source])
        return Ringing(self.places[source], self.times[source], self.periods[source], strength)

    def ringings(self) -> dict[int, Ringing]:
        """Those of the sources that ring, by row."""
        return {source: self.ringing(source) for source in np.flatnonzero(self.strength).tolist()}

    def removed(
        self,
        data: Samples,
        starts: Real,
        dt: float,
        sources: Index,
        places: Real,
        known: Mask | bool = True,
    ) -> Samples:
        """Traces, (traces, ns), without the reverberation of those `sources` that are `known`."""
        rings = known & (self.strength[sources] > 0)
        if not rings.any():
            return data
        result = data.copy()
        for source in np.unique(sources[rings]).tolist():
            rows = np.flatnonzero(rings & (sources == source))
            ringing = self.ringing(source)
            result[rows] = without_ringing(data[rows], starts[rows], dt, places[rows], ringing)
        return result
