"""The signal fraction: how much of each cell's power is signal.

Neighboring traces share their signal and not their noise, so their coherence measures it. A single
trace has no neighbor, and some neighbors share nothing or everything. Then the spectrum must tell:
signal decays as the model says, and noise keeps one smooth spectrum. Neither reads a level, so
neither depends on a gain.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sugabor._kernel.analysis import hold
from sugabor._kernel.arrays import Real
from sugabor._kernel.grid import hats
from sugabor._logfit.regression import Regression, SpectrumPrior
from sugabor._logfit.signal import SignalFit, SignalModel
from sugabor._smoothing.boxcar import TimeBoxcar, over_knots

# Coherence is smoothed over this many windows and knots. More is steadier, and smears the band.
_WINDOWS, _KNOTS = 3, 3
_PAIR_ERROR = 0.4  # the standard error of one pair's smoothed coherence
# The noise's own coherence is this quantile over the plane. It is not zero where channels overlap.
_NOISE_QUANTILE = 0.2
# Neighbors are not believed while their best coherence stays under the first value, and fully from
# the second.
_TRUST = (0.25, 0.45)
_LEAST_BEST = 0.2  # a window whose best coherence is lower has no band of pure signal
# The least fraction, as the gain sees it and as the fit does. Less damps noise further.
_LEAST, _LEAST_FITTED = 0.003, 0.03
# Signal has set in once the coherent band has been between these fractions of its widest.
_ONSET = (0.5, 0.9)
# In log power: how far the fraction may exceed what the fitted signal explains. Less narrows the
# band where the fit takes the earth for lossier than it is.
_MOST_RAISED = 3.0

_NOISE_BAND = (0.35, 0.7)  # of Nyquist: where noise is first looked for, under any anti-alias cut
# In log power: the first guess takes for signal what stands this far above that noise. With less,
# the source takes up the noise for good.
_CLEAR = 1.5
_NOISE_SIZE = 1.5  # the usual slope and curvature of the noise's log power against ln f
_SHORTEST = 0.3  # the least fraction by which a residual is divided; less takes wilder steps
_ROUNDS = 4  # of signal and noise in turn


def ramp(values: Real, zero: float, one: float) -> Real:
    """0 up to `zero`, and rising in a straight line to 1 at `one`."""
    return np.asarray(np.clip((values - zero) / (one - zero), 0, 1))


class Separation(NamedTuple):
    """Arrays are (groups, windows, knots)."""

    fraction: Real  # smooth, from 0 to 1
    log_signal: Real  # the signal's log power as measured


class ByNeighbors(NamedTuple):
    separation: Separation
    trust: Real  # (groups, 1, 1), from 0 to 1
    quality: Real  # (groups, windows, 1): each window's best coherence over the best window's


class Neighbors:
    def __init__(self, knots: Real) -> None:
        self._over_time = TimeBoxcar(_WINDOWS)
        self._over_knots = over_knots(len(knots), _KNOTS)
        self._evenly = hats(np.linspace(0, knots[-1], len(knots)), knots)
        self._widths = np.gradient(knots)

    def __call__(self, log_power: Real, coherency: Real, pairs: Real) -> ByNeighbors:
        """`coherency` is summed over `pairs` of traces, (groups, windows, 1)."""
        coherency = coherency @ self._over_knots
        many = self._over_time.sums(pairs)
        smooth = hold(self._over_time.sums(coherency) / np.maximum(many, 1e-6), many[..., 0])
        error = _PAIR_ERROR / np.sqrt(np.maximum(hold(many, many[..., 0]), 1e-6))
        of_noise = np.quantile(smooth @ self._evenly, _NOISE_QUANTILE, (1, 2), keepdims=True)
        of_noise = np.maximum(of_noise, 0)
        smooth -= of_noise
        # Neighbors' signals differ too, so a window's best band counts as all signal.
        best = smooth.max(axis=2, keepdims=True)
        whole = np.maximum(best, _LEAST_BEST)
        fraction = self._narrowing(np.clip(smooth / whole, _LEAST, 1), error / whole)
        # The fit takes each window's own coherence, since smoothing in time would hide decay.
        own = np.maximum((coherency / np.maximum(pairs, 1e-6) - of_noise) / whole, _LEAST_FITTED)

        paired = pairs > 0
        sure = np.square(np.maximum(best - 2 * error, 0)) * paired
        windows = np.maximum(paired.sum(axis=1, keepdims=True), 1)
        trust = ramp(np.sqrt(sure.sum(axis=1, keepdims=True) / windows), *_TRUST)
        quality = np.maximum(best, _LEAST) / np.maximum(best.max(axis=1, keepdims=True), _LEAST)
        return ByNeighbors(Separation(fraction, log_power + np.log(own)), trust, quality)

    def _narrowing(self, fraction: Real, error: Real) -> Real:
        """Once the earth has absorbed a frequency, what is coherent there later is noise."""
        width = fraction @ self._widths
        set_in = ramp(np.maximum.accumulate(width, axis=1) / width.max(axis=1)[:, None], *_ONSET)
        at_or_above = np.maximum.accumulate(fraction[..., ::-1], axis=2)[..., ::-1]
        limit = at_or_above + error + (1 - set_in[..., None])
        return np.asarray(np.minimum(fraction, np.minimum.accumulate(limit, axis=1)))


def reconciled(fraction: Real, log_fitted: Real) -> Real:
    """The measured fraction, with the log of the fitted signal over the power as a second opinion.

    Events of two dips cancel in the coherence at some frequencies, and are signal all the same. So
    a gap between two coherent bands is filled as far as the fit has signal there. Far beyond the
    band, coherence is only chance, and the fit tells how little signal is left.
    """
    below = np.maximum.accumulate(fraction, axis=2)
    above = np.maximum.accumulate(fraction[..., ::-1], axis=2)[..., ::-1]
    fitted = np.exp(np.clip(log_fitted, -40, 0))
    bridged = np.clip(fitted, fraction, np.minimum(below, above))
    return np.asarray(np.minimum(bridged, fitted * np.exp(_MOST_RAISED)))


def by_spectrum(
    model: SignalModel,
    log_power: Real,
    smooth: Real,
    weights: Real,
    fit: Callable[[Real, Real], SignalFit],
) -> Separation:
    """Fit power = signal + noise by Gauss-Newton steps in each in turn.

    `smooth` is `log_power` smoothed over frequency, and `weights` are the noise's. `fit` takes
    the signal's log power, and how far each cell is to count.
    """
    place = model.cells.knots / model.cells.knots[-1]
    high = (place > _NOISE_BAND[0]) & (place < _NOISE_BAND[1])
    noise = np.average(log_power, axis=2, weights=high + 1e-9, keepdims=True)
    fraction = -np.expm1(np.minimum(noise + _CLEAR - smooth, 0))
    log_signal = log_power + np.log(np.maximum(fraction, 0.5))
    prior = SpectrumPrior((model.slope_penalty + model.bend_penalty) / _NOISE_SIZE**2)

    def against_data(signal: Real, noise: Real) -> tuple[Real, Real]:
        total = np.logaddexp(signal, noise)
        return np.exp(np.maximum(signal - total, -40)), log_power - total

    for _ in range(_ROUNDS):
        found = fit(log_signal, fraction**2)
        signal = found.shape + found.level
        fraction, residual = against_data(signal, noise)
        log_noise = noise + residual / np.maximum(1 - fraction, _SHORTEST)
        regression = Regression(log_noise, weights * (1 + _LEAST - fraction) ** 2, prior)
        color = regression.spectrum()[:, None]
        noise = color + regression.levels(log_noise - color)
        fraction, residual = against_data(signal, noise)
        log_signal = signal + residual / np.maximum(fraction, _SHORTEST)
    return Separation(fraction, log_signal)
