"""Weighted least squares on the time-frequency plane.

It fits

    values(t, f) = spectrum(f) + level(t) + sum over terms of coefficient * term(t, f)

Every window's level is free, so no gain in time can reach the spectrum or the coefficients. The
levels and then the spectrum are eliminated, which leaves a few equations for the coefficients.
"""

from typing import NamedTuple

import numpy as np

from sugabor._kernel.arrays import Real

_RIDGE = 1e-7  # settles the constant that the spectrum and the levels could pass between them


class SpectrumPrior(NamedTuple):
    """A Gaussian prior on the spectrum s, whose penalty is s' `precision` s - 2 `pull`' s."""

    precision: Real  # (knots, knots)
    pull: Real | float = 0.0  # (groups, knots)


class Regression:
    """`values` and `weights` are (groups, windows, knots); `terms` has an axis after groups."""

    def __init__(
        self, values: Real, weights: Real, prior: SpectrumPrior, terms: Real | None = None
    ) -> None:
        self._weights = weights
        self._averaging = weights / (weights.sum(axis=2, keepdims=True) + 1e-30)
        columns = values[:, None] if terms is None else np.concatenate([values[:, None], terms], 1)
        self._columns = self._less_levels(columns)
        matrix = prior.precision - self._averaging.mT @ weights
        np.einsum("gkk->gk", matrix)[...] += weights.sum(axis=1) + _RIDGE
        self._sums = np.einsum("gctk,gtk->gck", self._columns, weights)
        pulled = self._sums.copy()
        pulled[:, 0] += prior.pull
        # The spectrum that would best explain the values, and each term: (groups, columns, knots).
        self._spectra = np.linalg.solve(matrix, pulled.mT).mT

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
        """The coefficients, (groups, terms), their covariance, and the residuals.

        A bed tilts the spectrum of a whole window, so the cells of a window do not err
        independently. The covariance therefore adds how far the windows pull against each other.
        """
        groups, columns = self._spectra.shape[:2]
        flat = self._columns.reshape(groups, columns, -1)
        normal = (flat * self._weights.reshape(groups, 1, -1)) @ flat.mT
        normal -= self._sums @ self._spectra.mT
        # The identity gives a term that the data do not see a variance of 1.
        covariance = np.linalg.inv(normal[:, 1:, 1:] + np.eye(columns - 1))
        coefficients = np.vecdot(covariance, normal[:, None, 1:, 0])

        unexplained = self._less_levels(self._columns - self._spectra[:, :, None])
        residuals = unexplained[:, 0] - np.einsum("gn,gntk->gtk", coefficients, unexplained[:, 1:])
        pulls = covariance @ np.vecdot(unexplained[:, 1:], (self._weights * residuals)[:, None])
        by_window = self._weights.sum(axis=2)
        windows = by_window.sum(axis=1) ** 2 / np.vecdot(by_window, by_window)
        # A straight line through the windows takes up two of them.
        small_sample = windows / np.maximum(windows - 2, 0.5)
        return coefficients, covariance + pulls @ pulls.mT * small_sample[:, None, None], residuals
