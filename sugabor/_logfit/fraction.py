"""The signal fraction: how much of each cell's power is signal.

    F(t, f) = signal / (signal + noise)

Adjacent traces have their signal in common and not their noise, so their coherence measures F
(`ByCoherence`). But a single trace has no neighbor, and some neighbors have nothing in common. Then
the spectrum must tell (`by_spectrum`): signal decays as constant Q says, and noise keeps one smooth
spectrum. Neither way reads a window's level, so neither depends on a gain.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sugabor._kernel.analysis import hold
from sugabor._kernel.arrays import Real
from sugabor._kernel.design import PAIR_ERROR
from sugabor._kernel.grid import hats
from sugabor._logfit.regression import Regression, SpectrumPrior
from sugabor._logfit.signal import SignalFit, SignalModel
from sugabor._logfit.weights import ramp
from sugabor._smoothing.boxcar import TimeBoxcar, over_knots

# Coherency is smoothed over this many windows, and knots on each side. More is steadier, and smears
# the signal band.
_SMOOTHER_WINDOWS = 3
_SMOOTHER_KNOTS = 3
# The coherency of the noise is this quantile over the time-frequency plane. It is not zero where
# channels overlap, as along a fiber.
_NOISE_QUANTILE = 0.2
# Neighbors are not believed while their best coherency, less so many standard errors, is under the
# first value. They are fully believed from the second.
_TRUST = (0.25, 0.45)
_TRUST_ERRORS = 2
_LEAST_BEST = 0.2  # a window whose best coherency is lower has no band of pure signal
# The least signal fraction in the operator's gain, and in the fit. Less damps noise further.
_LEAST_FRACTION = 0.003
_LEAST_FITTED = 0.03
# Reflections set in while the coherent band grows between these fractions of its greatest width.
_ONSET = (0.5, 0.9)
# In log power: how far the fraction may exceed what the fitted signal explains. Less narrows the
# band where the fit takes the earth for lossier than it is.
_MOST_ABOVE_FIT = 3.0  # 13 dB
_FEWEST_PAIRS = 1e-6  # stands for 0 as a divisor
_NEGLIGIBLE = -40  # a log signal fraction; lower ones would underflow

# For `by_spectrum`.
_NOISE_BAND = (0.35, 0.7)  # of Nyquist: where noise is first looked for, under any anti-alias cut
_OUTSIDE_BAND = 1e-9  # the weight of other knots, which serve if that band has none
# In log power: the first guess takes for signal what stands this far above that noise. With less,
# the source takes up the noise for good.
_CLEAR_OF_NOISE = 1.5  # 6.5 dB
_LEAST_GUESS = 0.5  # of the power: the least that the first guess calls signal
_NOISE_ROUGHNESS = 1.5  # the typical slope and curvature of the noise's log power against ln f
_LEAST_DERIVATIVE = 0.3  # by which a residual is divided; less takes wilder steps
_ROUNDS = 4  # of signal and noise in turn


class Separation(NamedTuple):
    """Signal told from noise. Arrays are (groups, windows, knots)."""

    fraction: Real  # the signal fraction, smoothed, from 0 to 1
    log_signal: Real  # the signal's log power, not smoothed

    def mixed_with(self, other: "Separation", weight: Real) -> "Separation":
        """This one at `weight`, (groups, 1, 1), and the other at 1 - `weight`."""
        return Separation(
            other.fraction + weight * (self.fraction - other.fraction),
            other.log_signal + weight * (self.log_signal - other.log_signal),
        )


class CoherentSignal(NamedTuple):
    separation: Separation
    trust: Real  # (groups, 1, 1): from 0, where neighbors have nothing in common, to 1
    quality: Real  # (groups, windows, 1): each window's best coherency over the best window's


class ByCoherence:
    """Neighbors' signals differ a little, so a window's best band is taken to be all signal:

    F = (coherency - that of the noise) / (the same in the window's best band)
    """

    def __init__(self, knots: Real) -> None:
        self._over_time = TimeBoxcar(_SMOOTHER_WINDOWS)
        self._over_knots = over_knots(len(knots), _SMOOTHER_KNOTS)
        self._to_even_spacing = hats(np.linspace(0, knots[-1], len(knots)), knots)
        self._widths = np.gradient(knots)

    def __call__(self, log_power: Real, coherency: Real, pairs: Real) -> CoherentSignal:
        """`coherency`, (groups, windows, knots), is summed over `pairs`, (groups, windows, 1)."""
        coherency = coherency @ self._over_knots
        pooled_pairs = self._over_time.sums(pairs)
        smooth: Real = self._over_time.sums(coherency) / np.maximum(pooled_pairs, _FEWEST_PAIRS)
        smooth = hold(smooth, pooled_pairs[..., 0])
        pooled_pairs = hold(pooled_pairs, pooled_pairs[..., 0])
        error = PAIR_ERROR / np.sqrt(np.maximum(pooled_pairs, _FEWEST_PAIRS))

        evenly_spaced = smooth @ self._to_even_spacing
        of_noise = np.maximum(np.quantile(evenly_spaced, _NOISE_QUANTILE, (1, 2), keepdims=True), 0)
        smooth -= of_noise
        best = smooth.max(axis=2, keepdims=True)
        of_signal = np.maximum(best, _LEAST_BEST)
        fraction = np.clip(smooth / of_signal, _LEAST_FRACTION, 1)
        fraction = self._narrowing_with_time(fraction, error / of_signal)

        # The fit takes each window's coherency as it is, since smoothing in time would hide decay.
        by_window = (coherency / np.maximum(pairs, _FEWEST_PAIRS) - of_noise) / of_signal
        log_signal = log_power + np.log(np.maximum(by_window, _LEAST_FITTED))

        best_window = np.maximum(best.max(axis=1, keepdims=True), _LEAST_FRACTION)
        quality = np.maximum(best, _LEAST_FRACTION) / best_window
        return CoherentSignal(Separation(fraction, log_signal), _trust(best, error, pairs), quality)

    def _narrowing_with_time(self, fraction: Real, error: Real) -> Real:
        """Once the earth has absorbed a frequency, what is coherent there later is noise."""
        bandwidth = fraction @ self._widths
        widest_yet = np.maximum.accumulate(bandwidth, axis=1)
        set_in = ramp(widest_yet / bandwidth.max(axis=1)[:, None], *_ONSET)
        # No later window may have more signal than an earlier one had at or above that frequency,
        # give or take its error. Windows before the onset set no such limit.
        limit = _best_at_or_above(fraction) + error + (1 - set_in[..., None])
        return np.asarray(np.minimum(fraction, np.minimum.accumulate(limit, axis=1)))


def _trust(best: Real, error: Real, pairs: Real) -> Real:
    """(groups, 1, 1), by the rms over windows of the `best` coherency that is beyond its error."""
    paired = pairs > 0
    squares = np.square(np.maximum(best - _TRUST_ERRORS * error, 0)) * paired
    windows = np.maximum(paired.sum(axis=1, keepdims=True), 1)
    return ramp(np.sqrt(squares.sum(axis=1, keepdims=True) / windows), *_TRUST)


def _best_at_or_above(fraction: Real) -> Real:
    """At each knot, the largest value at that frequency or a higher one."""
    return np.maximum.accumulate(fraction[..., ::-1], axis=2)[..., ::-1]


def checked_against_fit(fraction: Real, log_fitted: Real) -> Real:
    """The measured signal fraction, corrected by the log of the fitted signal over the power.

    Events of two dips cancel in the coherence at some frequencies, and are signal all the same. So
    a gap between two coherent bands is filled as far as the fit has signal there. Far beyond the
    band, coherency is only sampling error, and the fit tells how little signal is left.
    """
    on_both_sides = np.minimum(np.maximum.accumulate(fraction, axis=2), _best_at_or_above(fraction))
    fitted = np.exp(np.clip(log_fitted, _NEGLIGIBLE, 0))
    filled = np.clip(fitted, fraction, on_both_sides)
    return np.asarray(np.minimum(filled, fitted * np.exp(_MOST_ABOVE_FIT)))


def by_spectrum(
    model: SignalModel,
    log_power: Real,
    smooth: Real,
    weights: Real,
    fit: Callable[[Real, Real], SignalFit],
) -> Separation:
    """Fit power = signal + noise, by Gauss-Newton steps in the logarithm of each in turn.

    The derivative of log power by log signal is F, and by log noise 1 - F. So a step divides the
    residual by that, and weights it by its square.

    Arrays are (groups, windows, knots). `smooth` is `log_power` smoothed over frequency, and
    `weights` are for the fit of the noise. `fit` fits the signal's log power, with a factor on
    each cell's weight.
    """
    of_nyquist = model.cells.knots / model.cells.knots[-1]
    noise_band = (of_nyquist > _NOISE_BAND[0]) & (of_nyquist < _NOISE_BAND[1])
    noise = np.average(log_power, axis=2, weights=noise_band + _OUTSIDE_BAND, keepdims=True)
    fraction = -np.expm1(np.minimum(noise + _CLEAR_OF_NOISE - smooth, 0))
    log_signal = log_power + np.log(np.maximum(fraction, _LEAST_GUESS))
    prior = SpectrumPrior((model.slope_penalty + model.bend_penalty) / _NOISE_ROUGHNESS**2)

    def fraction_and_residual(signal: Real, noise: Real) -> tuple[Real, Real]:
        total = np.logaddexp(signal, noise)
        return np.exp(np.maximum(signal - total, _NEGLIGIBLE)), log_power - total

    for _ in range(_ROUNDS):
        found = fit(log_signal, fraction**2)
        signal = found.wavelet + found.level
        fraction, residual = fraction_and_residual(signal, noise)

        log_noise = noise + residual / np.maximum(1 - fraction, _LEAST_DERIVATIVE)
        regression = Regression(log_noise, weights * (1 + _LEAST_FRACTION - fraction) ** 2, prior)
        noise_spectrum = regression.spectrum()[:, None]
        noise = noise_spectrum + regression.levels(log_noise - noise_spectrum)
        fraction, residual = fraction_and_residual(signal, noise)

        log_signal = signal + residual / np.maximum(fraction, _LEAST_DERIVATIVE)
    return Separation(fraction, log_signal)
