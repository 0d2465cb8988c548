"""Finds ground roll in the mean spectra of the offset bins, so that the operators can damp it.

Ground roll is loud at low frequencies, and at each offset only for a while. So it shows in

    excess(t, f) = the bin's mean log power - the survey's - the bin's spectrum(f) - a level(t)

which is the part of an offset bin that no gain and no constant spectrum explains. Where the excess
at low frequencies passes a threshold, the log gain is lowered by the amount over it, without phase.
"""

import numpy as np

from sugabor._kernel.arrays import Real
from sugabor._kernel.operator import Kernel
from sugabor._smoothing.boxcar import over_knots
from sugabor._surface.linear.measure import SurveyPower
from sugabor._surface.linear.reference import Reference

# In log power: the excess from which ground roll is assumed. Less also damps strong reflections.
_THRESHOLD = 1.0
_SMOOTHING_KNOTS = 3.5  # on each side, over which the excess is smoothed
# In units of 1 / twin: the frequency up to which the damping is full, and that at which it ends.
_BAND = (3.0, 6.0)
_LEAST_WEIGHT = 1e-20  # keeps the level of a window without signal defined


def ground_roll_damping(
    kernel: Kernel, power: SurveyPower, reference: Reference, offset_spectra: Real
) -> Real:
    """A log gain of zero or less, (offset bins, nodes, knots).

    `offset_spectra` is the offset term in log power and without its gain, (offset bins, knots).
    """
    knots = kernel.grid.knots
    excess = power.by_offset - power.mean - offset_spectra[:, None]
    weight = reference.signal_fraction * reference.independent_values + _LEAST_WEIGHT
    level = np.vecdot(excess, weight) / weight.sum(axis=1)
    excess -= level[..., None]

    smoothed = excess @ over_knots(len(knots), _SMOOTHING_KNOTS)
    over_threshold = np.maximum(smoothed - _THRESHOLD, 0)
    low_pass = np.interp(knots * kernel.transform.twin, _BAND, (1, 0))
    measured = power.count > 0
    return np.asarray(-over_threshold * low_pass * measured[..., None])
