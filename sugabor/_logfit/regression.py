"""Weighted least squares on the time-frequency plane.

It fits

    values(t, f) = spectrum(f) + level(t) + sum over terms of coefficient * term(t, f)

In the fit of the signal, the spectrum is the source's, each term is the loss in one layer, and its
coefficient is 1 / Q.

Every window's level is free, so no gain in time can reach the spectrum or the coefficients. The
unknowns are eliminated in turn. Taking each window's weighted mean out of the values and the terms
eliminates the levels. Then the spectrum that best explains the values, and each term, is solved for
and taken out too. That leaves a few equations for the coefficients.
"""

from typing import NamedTuple

import numpy as np

from sugabor._kernel.arrays import Real

_RIDGE = 1e-7  # settles the constant that the spectrum and the levels could pass between them
_LEAST_WEIGHT = 1e-30  # stands for 0 as a divisor
_LINE = 2  # the degrees of freedom that a straight line through the windows takes up
_LEAST_FREEDOM = 0.5  # that is taken to be left, however few the windows are


class SpectrumPrior(NamedTuple):
    """A Gaussian prior on the spectrum s, whose penalty is s' `precision` s - 2 `pull`' s."""

    precision: Real  # (knots, knots)
    pull: Real | float = 0.0  # (groups, knots)


class Regression:
    def __init__(
        self, values: Real, weights: Real, prior: SpectrumPrior, terms: Real | None = None
    ) -> None:
        """`values` and `weights` are (groups, windows, knots).

        `terms` is (groups, terms, windows, knots). The values and the terms are treated alike, as
        the columns of the regression, with the values first.
        """
        self._weights = weights
        self._averaging = weights / (weights.sum(axis=2, keepdims=True) + _LEAST_WEIGHT)
        columns = values[:, None] if terms is None else np.concatenate([values[:, None], terms], 1)
        self._columns = self._less_levels(columns)

        # The normal equations of the spectrum, with the levels eliminated.
        matrix = prior.precision - self._averaging.mT @ weights
        diagonal = np.einsum("gkk->gk", matrix)  # a view
        diagonal += weights.sum(axis=1) + _RIDGE
        self._sums = np.einsum("gctk,gtk->gck", self._columns, weights)
        right_side = self._sums.copy()
        right_side[:, 0] += prior.pull
        self._spectra = np.linalg.solve(matrix, right_side.mT).mT  # (groups, columns, knots)

    def _less_levels(self, columns: Real) -> Real:
        return np.asarray(columns - np.vecdot(columns, self._averaging[:, None])[..., None])

    def levels(self, values: Real) -> Real:
        """The weighted mean of each window: (groups, windows, 1)."""
        return np.asarray(np.vecdot(values, self._averaging)[..., None])

    def spectrum(self, coefficients: Real | None = None) -> Real:
        """(groups, knots), given the coefficients of the terms, (groups, terms)."""
        if coefficients is None:
            return np.asarray(self._spectra[:, 0])
        explained = np.einsum("gn,gnk->gk", coefficients, self._spectra[:, 1:])
        return np.asarray(self._spectra[:, 0] - explained)

    def coefficients(self) -> tuple[Real, Real, Real]:
        """The coefficients, (groups, terms), their covariance, and the values' residuals."""
        groups, columns = self._spectra.shape[:2]
        flat = self._columns.reshape(groups, columns, -1)
        normal = (flat * self._weights.reshape(groups, 1, -1)) @ flat.mT
        normal -= self._sums @ self._spectra.mT
        # The identity gives a term that the data do not see a variance of 1.
        covariance = np.linalg.inv(normal[:, 1:, 1:] + np.eye(columns - 1))
        coefficients = np.vecdot(covariance, normal[:, None, 1:, 0])

        unexplained = self._less_levels(self._columns - self._spectra[:, :, None])
        terms = unexplained[:, 1:]
        residuals = unexplained[:, 0] - np.einsum("gn,gntk->gtk", coefficients, terms)
        between_windows = self._between_windows(covariance, terms, residuals)
        return coefficients, covariance + between_windows, residuals

    def _between_windows(self, covariance: Real, terms: Real, residuals: Real) -> Real:
        """The covariance that the windows' disagreement adds: (groups, terms, terms).

        A bed tilts the spectrum of a whole window, so the cells of a window do not err
        independently. This is the sandwich estimate, with each window as one cluster.
        """
        influence = covariance @ np.vecdot(terms, (self._weights * residuals)[:, None])
        by_window = self._weights.sum(axis=2)
        windows = by_window.sum(axis=1) ** 2 / np.vecdot(by_window, by_window)  # in effect
        small_sample_factor = windows / np.maximum(windows - _LINE, _LEAST_FREEDOM)
        return np.asarray(influence @ influence.mT * small_sample_factor[:, None, None])
