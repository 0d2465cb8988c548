"""The checks that a likelihood fit's Q must pass to be reported. Else it is "unresolved".

1. The fit converged, on a model that describes the data, with signal in enough windows.
2. The fitted t / Q does not fall with time. High frequencies that come back are not attenuation.
3. The interval is narrow enough to say something.
4. The low and the high half of the band decay at the same Q.
5. The window is long enough for the wavelet (`wanted_twin`).

For check 4, each half of the band gets a least-squares fit of its signal's power,

    ln signal(t, f) = source(f) + level(t) - 2 pi f t / Q

in which `source` and `level` are free at every knot and window. So it rests on no model of the
source or of the gain. The traces are deconvolved whatever the checks find.
"""

import numpy as np

from sugabor._kernel.arrays import Mask, Real
from sugabor._qfit.cells import Cells, Observed, patch_sums
from sugabor._qfit.inference import Fits
from sugabor._qfit.solver import diagonals
from sugabor._qfit.tuning import WIDEST
from sugabor._smoothing.boxcar import over_knots

# The windows after time zero that must hold signal. With more, a record that is four half-widths
# long could never be resolved.
_FEWEST_WINDOWS = 3
_CONVERGED = 1  # the solver must have stopped with a predicted decrease of the cost under this
# The misfit of one trace beyond which the model does not describe it. For an ensemble, it is
# multiplied by the root of the number of traces. Higher resolves more field records, and more
# wrong ones.
_WORST_MISFIT = 1.7
_MOST_RECOVERY = 0.25  # the fastest that t / Q may fall, as a fraction of its average rise
_LEAST_LAYER = 0.99  # in window spacings: a layer needs signal over one of them, less rounding

# For check 4. A cell begins to count at the first of these signal fractions, and counts in full at
# the second. Lower values widen the band, with cells whose signal is less certain.
_SIGNAL_RAMP = (0.3, 0.6)
_CLEAR_RAMP = (0.7, 0.95)  # the same for the fraction of a cell's power that is not leakage
# In log power under a window's peak: where cells begin to lose their weight, and where they have
# none. Greater depths widen the band, out to where the window smears a steep spectrum.
_DEPTH_RAMP = (10.0, 14.0)
_SMOOTHING_KNOTS = 4  # the reach of the smoother that the peak and those depths are read from
# So that every cell has a logarithm, it keeps at least this signal fraction, and loses at most this
# fraction of its power as leakage.
_LEAST_SIGNAL_FRACTION = 0.1
_MOST_LEAKAGE = 0.9
# The low half takes this fraction of the band's octaves, since it has fewer cells to an octave.
_LOW_HALF = 0.6
_OCTAVE_CORNER = 2  # in units of 1 / twin: it is added to f when octaves are counted
# The halves contradict each other if their 1 / Q differ by this many standard errors, and also by
# this factor. Lower limits would also reject a Q that merely depends on frequency.
_ERRORS_APART = 3.0
_FACTOR_APART = 3.0
_PATCH = (3, 8)  # the windows and knots over which residuals are summed to show a broad misfit
# The free source and levels absorb about a third of the patches' scatter. This factor restores it.
_ABSORBED = 1.5
# These keep the equations solvable, and quotients and logarithms finite, where there is no data.
_LEVEL_DAMPING = 1e-7
_SLOPE_DAMPING = 1e-9
_LEAST_SCATTER = 1e-6
_LEAST_WEIGHT = 1e-12
_TINY = 1e-30

# For check 5. The steepest spectrum that a window can follow, as the rms slope of the signal's log
# power against 2 pi f, in units of twin. For attenuation, that slope is t / Q. A higher limit
# resolves lossier data, with a Q that is too high.
_STEEPEST = 0.3
# The lowest mean frequency of the cells that hold signal, in units of 1 / twin. A lower limit has
# the same price.
_LOWEST_MEAN_FREQUENCY = 1.2
_LEAST_FREQUENCY = 0.1  # in the same units; it bounds the advice for a group without signal
_ADVICE_MARGIN = 1.3  # a factor on the half-width that is advised, before it is rounded up


def resolved_inverse_q(fits: Fits, data: Observed, signal_fraction: Real) -> Real:
    """`Fits.intervals`, with NaN for each average or layer that fails one of checks 1 to 4.

    `data` holds the cells with their full weights, and `signal_fraction` is the model's for each.
    """
    model = fits.prior.model
    intervals = fits.intervals()
    has_signal = fits.signal_values > 1
    resolved = np.repeat(_is_sound(fits, has_signal)[:, None], intervals.shape[1], axis=1)
    if model.tq:
        resolved[:, 1:] &= _layers_with_signal(data.times, has_signal, model.edges)
    else:
        resolved[:, 0] &= ~_high_frequencies_return(fits, has_signal, intervals[:, 0, 0])
    resolved &= intervals[..., 1] * WIDEST > intervals[..., 2]
    rows = np.flatnonzero(resolved.any(axis=1))  # the last check is slow, so only these take it
    if len(rows):
        disagree = _halves_disagree(data.take(rows), signal_fraction[rows], model.cells)
        resolved[rows[disagree]] = False
    return np.where(resolved[..., None], intervals, np.nan)


def _is_sound(fits: Fits, has_signal: Mask) -> Mask:
    """Check 1, (groups,). `has_signal` is (groups, windows)."""
    windows = (has_signal & (fits.data.times > 0)).sum(axis=1)
    converged = fits.optimum.predicted_decrease < _CONVERGED
    describes_data = fits.overdispersion < _WORST_MISFIT**2 * fits.data.counts.max(axis=1)
    return np.asarray(fits.found & (windows >= _FEWEST_WINDOWS) & converged & describes_data)


def _layers_with_signal(times: Real, has_signal: Mask, edges: Real) -> Mask:
    """(groups, layers): whether the signal covers at least one window spacing of each layer."""
    first = np.where(has_signal, times, np.inf).min(axis=1, keepdims=True)
    last = np.where(has_signal, times, -np.inf).max(axis=1, keepdims=True)
    covered = np.minimum(last, edges[1:]) - np.maximum(first, edges[:-1])
    spacing = times[:, 1:2] - times[:, :1]
    return np.asarray(covered > _LEAST_LAYER * spacing)


def _high_frequencies_return(fits: Fits, has_signal: Mask, average: Real) -> Mask:
    """Whether a group fails check 2, given its `average` 1 / Q, (groups,)."""
    model = fits.prior.model
    times = fits.data.times
    t_over_q = (fits.point.theta[:, None, model.loss] @ model.t_star(times))[:, 0]
    inverse_q = np.diff(t_over_q) / np.diff(times)  # between each window and the next
    falls = inverse_q < -_MOST_RECOVERY * average[:, None]
    return np.asarray((falls & has_signal[:, 1:]).any(axis=1))


def _halves_disagree(data: Observed, signal_fraction: Real, cells: Cells) -> Mask:
    """Whether a group fails check 4, (groups,).

    On a hammer record, the air wave above the surface waves' band hardly decays. It has most of
    the cells, and would pass for a Q of hundreds.
    """
    log_signal, weight = _log_signal(data, signal_fraction, cells)
    octaves = weight.sum(axis=1) / (cells.centers + _OCTAVE_CORNER / cells.transform.twin)
    is_low = (octaves.cumsum(axis=1) < _LOW_HALF * octaves.sum(axis=1, keepdims=True))[:, None]
    decay = np.maximum(data.times, 0)[..., None] * (-2 * np.pi * cells.centers)
    low, low_error = _inverse_q_by_regression(log_signal, weight * is_low, decay, cells)
    high, high_error = _inverse_q_by_regression(log_signal, weight * ~is_low, decay, cells)
    significant = np.abs(low - high) > _ERRORS_APART * np.hypot(low_error, high_error)
    large = np.maximum(low, high) > _FACTOR_APART * np.minimum(low, high)
    return np.asarray(significant & large)


def _log_signal(data: Observed, signal_fraction: Real, cells: Cells) -> tuple[Real, Real]:
    """The signal's log power, and its weight as for one trace: each (groups, windows, knots)."""
    signal = data.power * np.maximum(signal_fraction, _LEAST_SIGNAL_FRACTION)
    clear = 1 - np.minimum(data.leakage / data.power, _MOST_LEAKAGE)
    log_signal = np.log(signal * clear + _TINY).astype(float)
    knots = log_signal.shape[2]
    smooth = log_signal @ over_knots(knots, _SMOOTHING_KNOTS)
    depth = smooth.max(axis=2, keepdims=True) - smooth
    usable = np.interp(signal_fraction, _SIGNAL_RAMP, (0, 1))
    usable *= np.interp(depth, _DEPTH_RAMP, (1, 0))
    # Above the peak, the band ends at the first unusable cell. Whatever looks like signal beyond
    # that is an artifact of recording or of processing.
    above_peak = np.arange(knots) > smooth.argmax(axis=2)[..., None]
    usable *= ~np.logical_or.accumulate(above_peak & (usable == 0), axis=2)
    usable *= np.interp(clear, _CLEAR_RAMP, (0, 1)) * (data.weight > 0)
    fold = data.counts / data.counts.max(axis=1, keepdims=True)
    return log_signal, usable * cells.dof * np.sqrt(fold)[..., None]


def _inverse_q_by_regression(
    log_signal: Real, weight: Real, decay: Real, cells: Cells
) -> tuple[Real, Real]:
    """1 / Q and its standard error, each (groups,), as the slope of `log_signal` against `decay`.

    `decay` is -2 pi f t. The error is the largest that the residuals show: in single cells, in
    patches of them, or in whole windows, whose spectrum thin beds can tilt.
    """
    both = _without_source_and_levels(np.stack([log_signal, decay], axis=1), weight)
    log_signal = both[:, 0]
    decay = both[:, 1]
    cell_axes = (1, 2)
    information = (weight * decay**2).sum(axis=cell_axes)
    unit_variance = 1 / (information + _SLOPE_DAMPING * (information + 1))
    inverse_q = unit_variance * (weight * decay * log_signal).sum(axis=cell_axes)
    residual = log_signal - inverse_q[:, None, None] * decay

    usable = weight / cells.dof
    squares = (usable * residual**2 / cells.variance).sum(axis=cell_axes)
    of_cells = squares / (usable.sum(axis=cell_axes) + _LEAST_WEIGHT) + _LEAST_SCATTER

    patch_weight = patch_sums(weight, _PATCH)
    patches = (patch_weight / (patch_weight + 1)).sum(axis=1)  # a nearly empty one counts less
    squares = (patch_sums(weight * residual, _PATCH) ** 2 / (patch_weight + 1)).sum(axis=1)
    of_patches = squares / np.maximum(patches / _ABSORBED, 1)
    variance = unit_variance * np.maximum(of_cells, of_patches)

    influence = unit_variance[:, None] * np.vecdot(decay, weight * residual)  # of each window
    windows = (weight.sum(axis=2) > 1).sum(axis=1)
    of_windows = np.vecdot(influence, influence) * windows / np.maximum(windows - 2, 1)
    return inverse_q, np.sqrt(np.maximum(variance, of_windows))


def _without_source_and_levels(values: Real, weight: Real) -> Real:
    """(groups, n, windows, knots), less the best-fitting function of f plus function of t."""
    to_mean = weight / (weight.sum(axis=1, keepdims=True) + _LEAST_WEIGHT)  # over the windows
    values = values - np.einsum("gtk,gntk->gnk", to_mean, values)[:, :, None]
    # The normal equations for the levels, with the source eliminated.
    window_weight = weight.sum(axis=2)
    damping = _LEVEL_DAMPING * window_weight.max(axis=1, keepdims=True)
    matrix = -to_mean @ weight.mT
    diagonals(matrix)[...] += window_weight + damping + _LEAST_WEIGHT
    levels = np.linalg.solve(matrix, np.vecdot(values, weight[:, None]).mT).mT
    return np.asarray(values - levels[..., None] + (levels @ to_mean)[:, :, None])


def wanted_twin(fits: Fits, data: Observed, source: Real, signal_fraction: Real) -> Real:
    """Check 5, (groups,): 0 if the window is long enough, else a half-width that would do, in s.

    A window smears the spectrum over about 1 / twin. Where the signal's spectrum falls faster than
    that, it is smeared upwards, which hides attenuation. `source` is log power, (groups, knots).
    """
    model = fits.prior.model
    cells = model.cells
    twin = cells.transform.twin
    attenuation = model.surfaces(fits.point.theta, model.time_basis(data.times)).attenuation
    fall = np.minimum(np.gradient(source[:, None] + attenuation, cells.knots, axis=-1), 0)
    weight = signal_fraction**2 * (data.weight > 0) * cells.dof
    total = weight.sum(axis=(1, 2)) + _TINY
    rms_fall = np.sqrt(np.vecdot(weight, fall**2).sum(axis=1) / total) / (2 * np.pi * twin)
    mean_frequency = (weight @ cells.centers).sum(axis=1) / total * twin
    too_low = _LOWEST_MEAN_FREQUENCY / np.maximum(mean_frequency, _LEAST_FREQUENCY)
    shortfall = np.maximum(rms_fall / _STEEPEST, too_low)  # the factor by which twin is too short

    # The smearing also hides how steep the spectrum is, so the advice goes by the square of the
    # shortfall. It is rounded up to whole doublings, and kept within a quarter of the trace unless
    # the shortfall itself asks for more.
    advised = twin * 2 ** np.ceil(np.log2(_ADVICE_MARGIN * shortfall**2))
    longest = cells.transform.ns * cells.transform.dt / 4
    advised = np.maximum(np.minimum(advised, longest), twin * shortfall)
    return np.asarray(np.where(shortfall > 1, advised, 0) * fits.found)
