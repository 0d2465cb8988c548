"""Fits the source and Q to the signal's log power:

    ln S(t, f) = source(f) + level(t) - 2 pi f t / Q

With layers, t / Q is the sum over them of the time spent in each, over its Q. The model is linear
in all its unknowns, so it is solved directly (`regression.py`).

Minimum phase depends on the source at all frequencies, but the data show it only within the signal
band. Outside that band a prior decides: the source rises by 18 dB an octave on the low side, as
through a geophone and a low cut, and falls by 12 dB an octave on the high side. Within the band the
source is smooth, but for such detail as the windows agree on.
"""

from dataclasses import dataclass

import numpy as np

from sugabor._kernel.arrays import Real
from sugabor._logfit.attenuation import with_prior
from sugabor._logfit.regression import Regression, SpectrumPrior
from sugabor._qfit.cells import Cells
from sugabor._smoothing.boxcar import over_knots

# The prior's slopes of log power against ln f. A slope of 2 is 6 dB an octave.
_LOW_SLOPE = 6.0
_HIGH_SLOPE = -4.0
_TURN_WIDTH = 0.4  # in ln f: over which the prior turns from the one slope to the other
# Over one unit of ln f: the typical departure from those slopes, and the typical change of slope.
# Larger values follow a sharp filter, and leave more of the phase to the band's uncertain edges.
_SLOPE_SIZE = 3.0
_BEND_SIZE = 5.0
_LOWEST_FREQUENCY = 0.1  # in units of 1 / twin: added to all, so that 0 Hz has a logarithm
# Detail is kept as far as its variance exceeds this many times the sampling variance. Less follows
# a faint ripple, and also takes out the reflectivity's own spectrum.
_SIGNIFICANCE = 1.25
_DETAIL_KNOTS = 8  # on each side, over which that variance is measured
_OUTLIER = 2.0  # standard deviations at which a cell counts half. Fewer also reject strong beds.
# Scatter is the residuals' variance, over that of a single trace's log power. It starts at the
# first value, which also counts as one cell in every later measure. It is never under the second.
_TYPICAL_SCATTER = 0.3
_LEAST_SCATTER = 0.02


@dataclass(frozen=True)
class SignalFit:
    """Spectra are in log power, and the fitted signal is `wavelet` + `level`."""

    source: Real  # (groups, knots)
    wavelet: Real  # (groups, windows, knots): the source and its attenuation
    level: Real  # (groups, windows, 1)
    inverse_q: Real  # (groups, layers): the 1 / Q that is used
    measured: Real | None  # (groups, layers): 1 / Q by the data alone; None if it was given
    covariance: Real  # (groups, layers, layers), of `measured`
    scatter: Real  # (groups,): the residuals' variance over that of one trace
    regression: Regression


class SignalModel:
    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        self._log_f = np.log(cells.knots + _LOWEST_FREQUENCY / cells.transform.twin)
        self._steps = np.diff(self._log_f)
        self._middles = self._log_f[:-1] + self._steps / 2
        # These matrices take a spectrum at the knots to its slope, and to its curvature.
        self._slope = np.diff(np.eye(len(cells.knots)), axis=0) / self._steps[:, None]
        bend = np.diff(self._slope, axis=0) / np.sqrt(np.diff(self._middles))[:, None]
        # With these, s' penalty s is the integral over ln f of the square of either.
        self.slope_penalty = self._slope.T @ (self._slope * self._steps[:, None])
        self.bend_penalty = bend.T @ bend
        self._precision = self.slope_penalty / _SLOPE_SIZE**2 + self.bend_penalty / _BEND_SIZE**2
        self._nearby = over_knots(len(cells.knots), _DETAIL_KNOTS)

    def fit(
        self, log_signal: Real, weights: Real, travel_times: Real, known: Real | None, rounds: int
    ) -> SignalFit:
        """Fit `log_signal`, (groups, windows, knots). Each of the `rounds` damps the outliers.

        `weights` count the independent values that one trace has in each cell, and none is zero.
        `travel_times` is from `time_in_layers`, and `known` is 1 / Q, (groups, layers), if it is
        given.
        """
        # The change in log power for each unit of 1 / Q: (groups, layers, windows, knots).
        decay = travel_times[..., None] * (-2 * np.pi * self.cells.centers)
        prior = self._prior(weights)
        scatter: Real = np.full((len(weights), 1, 1), _TYPICAL_SCATTER)
        robust_weights = weights
        detail: Real = np.zeros((len(weights), 1, weights.shape[2]))
        for _ in range(rounds):
            regression = Regression(log_signal - detail, robust_weights / scatter, prior, decay)
            measured, covariance, residuals = regression.coefficients()
            residuals += detail
            detail = self._detail(residuals, weights / self.cells.dof)
            squares = (residuals - detail) ** 2 / self.cells.variance
            scatter = _scatter(squares, robust_weights / self.cells.dof)
            robust_weights = weights / (1 + np.square(squares / (_OUTLIER**2 * scatter)))

        if known is None:
            error = np.sqrt(np.abs(np.einsum("gnn->gn", covariance)))
            inverse_q = with_prior(measured, error)
        else:
            inverse_q = np.broadcast_to(known, measured.shape)
        # The source is the one that goes with the Q that is used, and not with the measured Q.
        source = regression.spectrum(inverse_q) + detail[:, 0]
        wavelet = source[:, None] + np.einsum("gn,gntk->gtk", inverse_q, decay)
        return SignalFit(
            source=source,
            wavelet=wavelet,
            level=regression.levels(log_signal - wavelet),
            inverse_q=inverse_q,
            measured=measured if known is None else None,
            covariance=covariance,
            scatter=scatter[:, 0, 0],
            regression=regression,
        )

    def _prior(self, weights: Real) -> SpectrumPrior:
        """The source's prior. It rises below the weights' centroid in ln f, and falls above it."""
        by_knot = weights.sum(axis=1)
        centroid = by_knot @ self._log_f / by_knot.sum(axis=1)
        side = np.tanh((self._middles - centroid[:, None]) / _TURN_WIDTH)  # from -1 to 1
        slopes = np.where(side > 0, _HIGH_SLOPE, _LOW_SLOPE) * np.abs(side)
        pull = (slopes * self._steps / _SLOPE_SIZE**2) @ self._slope
        return SpectrumPrior(self._precision, pull)

    def _detail(self, residuals: Real, counts: Real) -> Real:
        """What the smooth source misses at all times, such as a ghost's notch: (groups, 1, knots).

        It is the mean residual, shrunk as far as sampling error could explain it. `counts` weighs
        each residual, and is 1 for a cell that counts in full.
        """
        windows = counts.sum(axis=1, keepdims=True)
        mean = np.sum(counts * residuals, axis=1, keepdims=True) / windows
        squares = counts * np.square(residuals - mean) / self.cells.variance
        freedom = np.maximum(windows - 1, 0).sum(axis=2, keepdims=True)
        scatter = (squares.sum(axis=(1, 2), keepdims=True) + _TYPICAL_SCATTER) / (freedom + 1)
        over_sampling_variance = np.square(mean) * windows / (scatter * self.cells.variance)
        nearby = (over_sampling_variance * windows) @ self._nearby / (windows @ self._nearby)
        excess = np.maximum(nearby - _SIGNIFICANCE, 0)
        return np.asarray(mean * excess / (excess + 1) * np.minimum(windows, 1))


def _scatter(squares: Real, counts: Real) -> Real:
    """The mean of the squared residuals, each weighted by its count: (groups, 1, 1)."""
    total = np.sum(counts * squares, axis=(1, 2), keepdims=True) + _TYPICAL_SCATTER
    return np.asarray(total / (counts.sum(axis=(1, 2), keepdims=True) + 1) + _LEAST_SCATTER)
