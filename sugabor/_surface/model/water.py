"""The water layer under each source: the time of the sea floor, and the water's reverberation.

`solvers/water.py` measures it, and the model keeps it. Reverberation of period T over a sea floor
with the reflection coefficient R is removed by Backus's filter, which applies x(t) + R x(t - T)
twice (`sugabor/_reverb/backus.py`). T varies with offset and time.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from suflows._formats.block import Block
from sugabor._kernel.arrays import Index, Mask, Real, Samples
from sugabor._reverb.backus import Ringing, without_ringing
from sugabor._surface.accumulator.stations import Stations

_NO_RINGING = Ringing(np.zeros(1), np.zeros(1), np.zeros((1, 1)), 0.0)


def places_in_shot(offsets: Stations | None, block: Block) -> Real:
    """Where each live trace lies along its shot, (traces,).

    That is its signed offset, not binned. If the survey has no `offsets`, it is its channel.
    """
    if offsets is None:
        return np.asarray(block.records["tracf"][block.live], float)
    unbinned = replace(offsets, width=0.0)
    return np.asarray(unbinned.keys_of(block.records)[block.live, 0])


def _padded_stack(arrays: Sequence[Real]) -> Real:
    """The arrays along a new first axis. Smaller ones repeat their last values."""
    shape = np.max([array.shape for array in arrays], axis=0)
    padded = []
    for array in arrays:
        padding = [(0, missing) for missing in shape - array.shape]
        padded.append(np.pad(array, padding, "edge"))
    return np.array(padded)


class WaterLayer(NamedTuple):
    """Each row is a source station. Times are in seconds."""

    floor: Real  # (sources,): the sea floor's two-way time, or 0
    strength: Real  # (sources,): its reflection coefficient R; 0 where the water does not ring
    places: Real  # (sources, places): along the shot, as `places_in_shot` gives them
    times: Real  # (sources, times)
    periods: Real  # (sources, places, times): the period T at those places and times

    @classmethod
    def of(cls, floor: Real, ringings: Mapping[int, Ringing]) -> Self:
        """`ringings` has the reverberation of the sources that ring, by row."""
        by_source = [ringings.get(source, _NO_RINGING) for source in range(len(floor))]
        return cls(
            floor,
            np.array([ringing.strength for ringing in by_source]),
            _padded_stack([ringing.places for ringing in by_source]),
            _padded_stack([ringing.times for ringing in by_source]),
            _padded_stack([ringing.periods for ringing in by_source]),
        )

    def ringing(self, source: int) -> Ringing:
        """The reverberation of the source in this row."""
        strength = float(self.strength[source])
        return Ringing(self.places[source], self.times[source], self.periods[source], strength)

    def ringings(self) -> dict[int, Ringing]:
        """The reverberation of the sources that ring, by row."""
        return {source: self.ringing(source) for source in np.flatnonzero(self.strength).tolist()}

    def removed(
        self,
        data: Samples,
        starts: Real,
        dt: float,
        sources: Index,
        places: Real,
        in_model: Mask | bool = True,
    ) -> Samples:
        """Traces, (traces, ns), without their reverberation.

        The other arrays are (traces,): the time of the first sample, the source's row, the place
        along the shot, and whether the model has that source. If not, the trace stays as it is.
        """
        rings = in_model & (self.strength[sources] > 0)
        if not rings.any():
            return data
        result = data.copy()
        for source in np.unique(sources[rings]).tolist():
            rows = np.flatnonzero(rings & (sources == source))
            ringing = self.ringing(source)
            result[rows] = without_ringing(data[rows], starts[rows], dt, places[rows], ringing)
        return result
