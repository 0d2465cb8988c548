"""Logs that are certainly wrong, to show how well a wrong well would tie.

A search over phase, shift and drift makes any log tie somewhat, the more so in a short gate and a
narrow band. Random noise would understate that, since real logs have a few strong reflections
that the search can set on the data's. So the wrong wells are made from the well's own reflections:
turned upside down, cut into pieces, and shuffled.
"""

import numpy as np

from sugabor._kernel.arrays import Mask, Real

COUNT = 500
_PIECES = 12  # more break up the patterns of beds; fewer make the wrong wells too much alike


def wrong_wells(reflectivity: Real, logged: Mask) -> Real:
    """(COUNT, samples) from (samples,), with gaps where the log has them. Each call is the same."""
    rng = np.random.default_rng(0)
    upside_down = reflectivity[logged][::-1]
    wells = np.zeros((COUNT, len(reflectivity)))
    for well in wells:
        pieces = np.array_split(np.roll(upside_down, rng.integers(len(upside_down))), _PIECES)
        signs = rng.choice((-1, 1), _PIECES)
        well[logged] = np.concatenate([signs[k] * pieces[k] for k in rng.permutation(_PIECES)])
    return wells
