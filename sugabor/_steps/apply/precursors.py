"""Puts nothing ahead of the sea floor.

Part of every operator has zero phase, such as its cut under the band, and so spreads a strong
arrival both ways in time. The operator also whitens the water's noise. Either would pass for events
in quiet water. So the water keeps its recorded samples, at the gain that the strongest arrival got.
Nothing is muted: the direct wave stays, and so does an arrival that the sea floor's time missed.
"""

import numpy as np

from sugabor._kernel.arrays import Real, Samples
from sugabor._kernel.transform import Transform

# In units of twin: the margin for a late pick, and the length of the taper ahead of it. Less cuts
# into the sea floor's own wavelet, and more leaves precursors.
_MARGIN = 0.1


def with_water_as_recorded(
    transform: Transform, recorded: Samples, result: Samples, floors: Real
) -> Samples:
    """Put the water of `recorded` traces back into the `result` of filtering them.

    Both are (traces, ns), and each may be at any scale.

    `floors` are the times of the sea floor after each trace's first sample, in seconds. One under
    the trace's end is a mistake, which must not leave the whole trace unfiltered.
    """
    half = round(transform.twin / 2 / transform.dt)
    around = np.abs(recorded).argmax(axis=1)[:, None] + np.arange(-half, half + 1)
    around = around.clip(0, transform.ns - 1)

    def strongest_arrival(data: Samples) -> Real:
        return np.asarray(np.linalg.norm(np.take_along_axis(data, around, 1).astype(float), axis=1))

    gains = strongest_arrival(result) / strongest_arrival(recorded)
    return with_water_at_gain(transform, recorded, result, floors, gains)


def with_water_at_gain(
    transform: Transform, recorded: Samples, result: Samples, floors: Real, gains: Real
) -> Samples:
    """The same, where the water of each trace gets the given one of `gains`, (traces,)."""
    floors = np.where(floors < transform.ns * transform.dt, floors, 0)
    margin = _MARGIN * transform.twin
    above = int(np.clip((floors.max() - margin) / transform.dt, 0, transform.ns))
    water = recorded[:, :above] * gains[:, None]
    ahead_of_floor = floors[:, None] - transform.dt * np.arange(above)
    in_water = np.clip(ahead_of_floor / margin - 1, 0, 1)
    result[:, :above] += in_water * (water - result[:, :above])
    return result
