"""For zerophase=sweep: the band of a vibroseis sweep, and what its flatness says about Q.

An error in the fitted 1 / Q tilts the fitted source the other way. If both get minimum phase, the
two errors cancel. But a correlated sweep is zero phase, so only the attenuation gets minimum phase,
and the error stays. A sweep's spectrum is about flat. Any slope in the fitted source is therefore
counted as attenuation, up to the uncertainty of Q:

    added t / Q = tilt * variance / (variance + (`_SWEEP_TILT` twin)**2)

`tilt` is the slope of the source's log power against -2 pi f, which is a t / Q in seconds, and
`variance` is that of the fitted t / Q at the signal's mean time.
"""

import numpy as np

from sugabor._kernel.arrays import Real
from sugabor._qfit.cells import Cells, Observed, window_mean
from sugabor._qfit.passband import Passband, lasting_fall
from sugabor._qfit.tuning import Z

# The tilt that a real sweep may have, as t / Q in units of twin. More suits nonlinear sweeps and
# blue reflectivity, but leaves the phase of a single shot to its fitted Q alone.
_SWEEP_TILT = 0.003
# The source's slope is fitted in this many rounds. A knot counts half in the next round if it lies
# this far under the line in log power, as the sweep's tapers do.
_ROUNDS = 4
_TAPER_DEPTH = 0.7
# A sweep ends where log power falls this steeply against ln f, and stays this much lower beyond
# `_END_FACTOR` times that frequency. Less ends it at a notch, and more fits its taper as
# attenuation.
_END_SLOPE = 12.0
_TAPER_FALL = 3.0
_END_FACTOR = 1.3
_START_SLOPE = 4.0  # its low taper rises this steeply, and to `_TAPER_FALL` above the power at 0 Hz
_LEAST_BANDWIDTH = 2.5  # the least ratio of a sweep's last frequency to its first
_FEWEST_KNOTS = 6  # if the band that is found has fewer, all knots are fitted
# These keep quotients finite for a group without signal.
_LEAST_WEIGHT = 1e-12
_TINY = 1e-30


def sweep_tilt(
    data: Observed, cells: Cells, source: Real, signal_fraction: Real, inverse_q: Real
) -> Real:
    """The t / Q to add to each group's attenuation, (groups,), in seconds.

    `source` is log power, (groups, knots), and `signal_fraction` is the model's in each cell.
    `inverse_q`, (groups, 3), is the fitted 1 / Q with the bounds of its 95% interval.
    """
    signal_values = np.square(signal_fraction) * (data.weight > 0) * cells.dof
    total = signal_values.sum(axis=(1, 2)) + _TINY
    mean_time = np.vecdot(signal_values.sum(axis=2), data.times) / total
    standard_error = (inverse_q[:, 2] - inverse_q[:, 1]) / (2 * Z)
    variance = (standard_error * mean_time) ** 2
    variance = np.where(np.isfinite(variance), variance, 0)

    slope = _slope_between_tapers(source, signal_values.sum(axis=1) + _LEAST_WEIGHT, cells.knots)
    tilt = -slope / (2 * np.pi)
    return np.asarray(tilt * variance / (variance + (_SWEEP_TILT * cells.transform.twin) ** 2))


def _slope_between_tapers(source: Real, first_weight: Real, knots: Real) -> Real:
    """The slope per Hz, (groups,), of a line through `source` that ignores what lies under it."""
    weight = first_weight
    for _ in range(_ROUNDS):
        mean_frequency = (weight @ knots) / weight.sum(axis=1)
        mean_source = np.vecdot(weight, source) / weight.sum(axis=1)
        centered = knots - mean_frequency[:, None]
        slope = np.vecdot(weight * centered, source) / np.vecdot(weight * centered, centered)
        line = mean_source[:, None] + slope[:, None] * centered
        under_line = np.maximum(line - source, 0)
        weight = first_weight / (1 + (under_line / _TAPER_DEPTH) ** 4)
    return np.asarray(slope)


def sweep_band(data: Observed, cells: Cells) -> Passband:
    """The band between a sweep's tapers, found from the mean log power on each side of its peak."""
    knots = cells.knots
    mean = window_mean(np.log(data.power), data.counts > 0)
    # These are for the intervals between knots: (groups, knots - 1).
    slope = np.diff(mean, axis=1) / np.diff(np.log(knots + cells.corner))
    above_peak = np.arange(len(knots) - 1) >= mean.argmax(axis=1)[:, None]

    stays_low = lasting_fall(mean, knots, _END_FACTOR)[:, :-1] > _TAPER_FALL
    ends = above_peak & (slope < -_END_SLOPE) & stays_low
    top = np.where(ends.any(axis=1), knots[ends.argmax(axis=1)], np.inf)

    has_risen = mean[:, 1:] > mean[:, :1] + _TAPER_FALL
    low_enough = knots[1:] < top[:, None] / _LEAST_BANDWIDTH
    on_low_taper = ~above_peak & (slope > _START_SLOPE) & has_risen & low_enough
    bottom = (on_low_taper * knots[1:]).max(axis=1)

    inside = (knots >= bottom[:, None]) & (knots <= top[:, None])
    inside[inside.sum(axis=1) < _FEWEST_KNOTS] = True
    return Passband.given(inside)
