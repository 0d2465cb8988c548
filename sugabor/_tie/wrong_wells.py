"""Logs that are certainly wrong, to show how well a wrong well would tie.

A search over phase, shift and drift makes any log tie somewhat, the more so in a short gate and a
narrow band. Random noise would understate that, since real logs have a few strong reflections
that the search can align with the data's. So each wrong well is made from the true well's
reflections: the log is turned upside down, rolled by a random number of samples and cut into
segments, which are shuffled and given random signs.
"""

import numpy as np

from sugabor._kernel.arrays import Mask, Real, Samples

COUNT = 500  # five of them lie above the 99th percentile, which a tie must beat
_SEGMENTS = 12  # more break up the patterns of beds; fewer make the wrong wells too much alike


def wrong_wells(reflectivity: Real, logged: Mask) -> Samples:
    """COUNT wrong logs, (COUNT, samples), from the true one, (samples,).

    They are zero where `logged` is false, and have a peak of 1, so that float32 holds them. The
    seed is fixed, so a tie always gets the same verdict.
    """
    rng = np.random.default_rng(0)
    upside_down = reflectivity[logged][::-1] / np.abs(reflectivity).max()
    size = len(upside_down)
    twice = np.tile(upside_down, 2).astype(np.float32)  # every roll of the log is a slice of this
    lengths = np.array([len(segment) for segment in np.array_split(upside_down, _SEGMENTS)])
    tops = np.cumsum(lengths) - lengths
    wells = np.zeros((COUNT, len(reflectivity)), np.float32)
    for well in wells:
        rolled = twice[size - rng.integers(size) :][:size]
        signs = 2 * rng.integers(2, size=_SEGMENTS) - 1
        signed = rolled * np.repeat(signs, lengths)
        order = rng.permutation(_SEGMENTS)
        new_tops = np.cumsum(lengths[order]) - lengths[order]
        moved_up_by = np.repeat(tops[order] - new_tops, lengths[order])
        well[logged] = signed[np.arange(size) + moved_up_by]
    return wells
