"""Fits the source and Q to the signal's log power S:

    ln S(t, f) = source(f) + level(t) - 2 pi f t / Q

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
_RISE, _FALL = 6.0, -4.0
_TURN = 0.4  # in ln f: the width over which the prior turns from its rise to its fall
# Over one unit of ln f, the usual departure from those slopes, and the usual change of slope.
# Larger values follow a sharp filter, and leave more of the phase to the band's uncertain edges.
_SLOPE_SIZE, _BEND_SIZE = 3.0, 5.0
# Detail is kept once its variance is this many times that of chance. Less follows a faint ripple,
# and also takes out the reflectivity's own spectrum.
_CHANCE = 1.25
_NEARBY = 8  # knots on each side, over which that variance is measured
_CORNER = 0.1  # in units of 1 / twin: added to every frequency, so that 0 Hz has a logarithm
_OUTLIER = 2.0  # standard deviations at which a cell counts half. Fewer also reject strong beds.
# The residuals' variance over that of one trace: as first assumed, and at least.
_USUAL_SCATTER, _LEAST_SCATTER = 0.3, 0.02


@dataclass(frozen=True)
class SignalFit:
    """Spectra are in log power."""

    source: Real  # (groups, knots)
    shape: Real  # (groups, windows, knots): the source and its attenuation
    level: Real  # (groups, windows, 1)
    inverse_q: Real  # (groups, layers): the one that is used
    measured: Real | None  # (groups, layers): 1 / Q by the data alone; None if it was given
    covariance: Real  # (groups, layers, layers), of `measured`
    scatter: Real  # (groups,): the residuals' variance over that of one trace
    regression: Regression


class SignalModel:
    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        self._log_f = np.log(cells.knots + _CORNER / cells.transform.twin)
        self._steps = np.diff(self._log_f)
        self._middles = self._log_f[:-1] + self._steps / 2
        identity = np.eye(len(cells.knots))
        self._slope = np.diff(identity, axis=0) / self._steps[:, None]
        bend = np.diff(self._slope, axis=0) / np.sqrt(np.diff(self._middles))[:, None]
        # These give the integrals over ln f of a spectrum's squared slope and squared curvature.
        self.slope_penalty = self._slope.T @ (self._slope * self._steps[:, None])
        self.bend_penalty = bend.T @ bend
        self._precision = self.slope_penalty / _SLOPE_SIZE**2 + self.bend_penalty / _BEND_SIZE**2
        self._nearby = over_knots(len(cells.knots), _NEARBY)

    def _detail(self, residuals: Real, cells: Real) -> Real:
        """What the smooth source misses at all times, such as a ghost's notch: (groups, 1, knots).

        It is the mean residual, shrunk as far as chance could explain it. `cells` weighs each
        residual, and is 1 for a cell that counts in full.
        """
        count = cells.sum(axis=1, keepdims=True)
        steady = np.sum(cells * residuals, axis=1, keepdims=True) / count
        changing = cells * np.square(residuals - steady) / self.cells.variance
        freedom = np.maximum(count - 1, 0).sum(axis=2, keepdims=True)
        scatter = (changing.sum(axis=(1, 2), keepdims=True) + _USUAL_SCATTER) / (freedom + 1)
        over_chance = np.square(steady) * count / (scatter * self.cells.variance)
        nearby = (over_chance * count) @ self._nearby / (count @ self._nearby)
        excess = np.maximum(nearby - _CHANCE, 0)
        return np.asarray(steady * excess / (excess + 1) * np.minimum(count, 1))

    def _prior(self, weights: Real) -> SpectrumPrior:
        """It rises below the middle of the weights, in ln f, and falls above it."""
        by_knot = weights.sum(axis=1)
        middle = by_knot @ self._log_f / by_knot.sum(axis=1)
        above = np.tanh((self._middles - middle[:, None]) / _TURN)
        slopes = np.where(above > 0, _FALL, _RISE) * np.abs(above)
        pull = (slopes * self._steps / _SLOPE_SIZE**2) @ self._slope
        return SpectrumPrior(self._precision, pull)

    def fit(
        self, log_signal: Real, weights: Real, spent: Real, known: Real | None, rounds: int
    ) -> SignalFit:
        """Fit (groups, windows, knots). Each of the `rounds` gives outliers less weight.

        `weights` count the independent values that one trace has in each cell, and none is zero.
        `spent` is from `time_in_layers`, and `known` is 1 / Q, (groups, layers), if it is given.
        """
        decay = spent[..., None] * (-2 * np.pi * self.cells.centers)
        prior = self._prior(weights)
        scatter = np.full((len(weights), 1, 1), _USUAL_SCATTER)
        kept = weights
        detail: Real = np.zeros((len(weights), 1, weights.shape[2]))
        for _ in range(rounds):
            regression = Regression(log_signal - detail, kept / scatter, prior, decay)
            measured, covariance, residuals = regression.coefficients()
            residuals += detail
            detail = self._detail(residuals, weights / self.cells.dof)
            squares = (residuals - detail) ** 2 / self.cells.variance
            cells = kept / self.cells.dof
            total = np.sum(cells * squares, axis=(1, 2), keepdims=True) + _USUAL_SCATTER
            scatter = total / (cells.sum(axis=(1, 2), keepdims=True) + 1) + _LEAST_SCATTER
            kept = weights / (1 + np.square(squares / (_OUTLIER**2 * scatter)))
        if known is None:
            inverse_q = with_prior(measured, np.sqrt(np.abs(np.einsum("gnn->gn", covariance))))
        else:
            inverse_q = np.broadcast_to(known, measured.shape)
        source = regression.spectrum(inverse_q) + detail[:, 0]
        shape = source[:, None] + np.einsum("gn,gntk->gtk", inverse_q, decay)
        level = regression.levels(log_signal - shape)
        return SignalFit(
            source,
            shape,
            level,
            inverse_q,
            measured if known is None else None,
            covariance,
            scatter[:, 0, 0],
            regression,
        )
