"""The reference spectrum that every trace is compared with, and the weights of that comparison.

The reference is the survey's mean log power. Only signal says anything of a station, so a cell of
time and frequency is weighted by the survey's signal fraction. Windows ahead of the first breaks
hold no signal at all. They are found without picking, as the times at which an offset bin is far
weaker than the other bins.
"""

from dataclasses import dataclass

import numpy as np

from sugabor._kernel.arrays import Mask, Real
from sugabor._kernel.operator import Kernel
from sugabor._kernel.quantile import masked_quantile
from sugabor._logfit.weights import ramp
from sugabor._qfit.cells import Cells
from sugabor._surface.linear.measure import SurveyPower
from sugabor._surface.linear.survey_mean import LEVEL_QUANTILE
from sugabor._surface.model.solution import Solution

# How far a bin lies under the other offsets, in log power, where its window counts for nothing and
# where it counts in full. Lower values also leave out quiet intervals, and higher ones take early
# noise for a weak station.
_BEFORE_FIRST_BREAKS = 5.0
_AFTER_FIRST_BREAKS = 2.5
ARRIVED = 0.5  # the value of `Reference.arrived` above which a window is behind the first breaks
# Added to the variance of a window's level over the offset bins. Less rests the gains on fewer
# windows, and more lets first breaks into them.
_LEVEL_VARIANCE = 0.15
_LEAST_WEIGHT = 1e-30  # keeps a weighted mean defined where nothing has any weight


@dataclass(frozen=True)
class Reference:
    """The arrays are float32, and (nodes, knots) unless another shape is given."""

    log_power: Real
    signal_fraction: Real  # from 0 to 1; zero in the windows that too few traces feed
    per_inverse_q: Real  # the change in log power for a unit change of 1 / Q
    independent_values: Real  # (knots,): how many one window has at each knot
    arrived: Real  # (offset bins, nodes): from 0 ahead of the first breaks to 1 behind them
    gain_weight: Real  # (nodes,): the weight of a window's level in a trace's scalar gain


def make_reference(kernel: Kernel, power: SurveyPower, solution: Solution) -> Reference:
    """From the survey's measured `power`, and the `solution` that was fitted to its mean."""
    assert solution.mean is not None
    nodes = slice(None, None, kernel.transform.sets)
    signal_fraction = solution.signal_fraction()[nodes]
    enough_traces = solution.mean.traces[nodes, None] > 0

    # Attenuation adds -2 pi f t / Q to the log power. Its mean over the signal band only changes a
    # window's level, which a gain does too, so that is taken out. And only the signal decays, so a
    # cell responds in proportion to its signal fraction.
    travel_time = np.maximum(solution.times[nodes] - power.sea_floor, 0)
    decay = -2 * np.pi * travel_time[:, None] * solution.freqs
    signal_band = signal_fraction * np.gradient(solution.freqs) + _LEAST_WEIGHT
    mean_decay = np.average(decay, axis=1, weights=signal_band)
    per_inverse_q = signal_fraction * (decay - mean_decay[:, None])

    # Early in the record, the far offsets hold the mean down. So the reference takes the level of
    # the stronger bins. `levels` is (offset bins, nodes), in log power.
    measured = power.count > 0
    total_fraction = signal_fraction.sum(axis=1) + _LEAST_WEIGHT
    levels = np.vecdot(power.by_offset - power.mean, signal_fraction) / total_fraction
    reference_level = masked_quantile(levels, measured, LEVEL_QUANTILE)
    levels -= reference_level
    arrived = _arrived(levels, measured)
    gain_weight = _gain_weight(levels, measured & (arrived > ARRIVED), power.count)

    return Reference(
        log_power=(power.mean + reference_level[:, None]).astype(np.float32),
        signal_fraction=(signal_fraction * enough_traces).astype(np.float32),
        per_inverse_q=per_inverse_q.astype(np.float32),
        independent_values=Cells(kernel.transform, kernel.grid).dof,
        arrived=arrived.astype(np.float32),
        gain_weight=gain_weight.astype(np.float32),
    )


def _arrived(levels: Real, measured: Mask) -> Real:
    """A bin that is far weaker than the reference has no signal yet, unless it is always weak."""
    highest = masked_quantile(levels, measured, 1.0, axis=1)
    expected = np.minimum(highest, 0)
    return ramp(expected[:, None] - levels, _BEFORE_FIRST_BREAKS, _AFTER_FIRST_BREAKS)


def _gain_weight(levels: Real, has_signal: Mask, count: Real) -> Real:
    """The inverse of each node's variance in level over the offset bins, (nodes,).

    Among the first breaks, and at a reflection that brightens with offset, the level changes with
    offset at that time only. Such a window says little of a station's gain.
    """
    bin_median = masked_quantile(levels, has_signal, axis=1, method="midpoint")
    deviation = levels - bin_median[:, None]
    variance = np.average(deviation**2, axis=0, weights=count + _LEAST_WEIGHT)
    return np.asarray(1 / (variance + _LEVEL_VARIANCE))
