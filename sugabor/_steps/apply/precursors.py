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
    """Mend the `result` of filtering `recorded` traces. Both are (traces, ns), at any one scale.

    `floors` are the times of the sea floor after each trace's first sample, in seconds. One under
    the trace's end is a mistake, which must not leave the whole trace unfiltered.
    """
    half = round(transform.twin / 2 / transform.dt)
    around = np.abs(recorded).argmax(axis=1)[:, None] + np.arange(-half, half + 1)
    before, after = (
        np.linalg.norm(
            np.take_along_axis(data, around.clip(0, transform.ns - 1), 1).astype(float), axis=1
        )
        for data in (recorded, result)
    )
    return with_water_at_gain(transform, recorded, result, floors, after / before)


def with_water_at_gain(
    transform: Transform, recorded: Samples, result: Samples, floors: Real, gains: Real
) -> Samples:
    """The same, where the water of each trace gets the given one of `gains`, (traces,)."""
    floors = np.where(floors < transform.ns * transform.dt, floors, 0)
    margin = _MARGIN * transform.twin
    above = int(np.clip((floors.max() - margin) / transform.dt, 0, transform.ns))
    water = recorded[:, :above] * gains[:, None]
    in_water = np.clip((floors[:, None] - transform.dt * np.arange(above)) / margin - 1, 0, 1)
    result[:, :above] += in_water * (water - result[:, :above])
    return result
