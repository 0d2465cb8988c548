"""Averages of Gabor magnitude or power, for the smoothers and the likelihood fit.

A loud trace would dominate such a mean. So with screen=1, the sums hold loud traces down, and note
the windows that ground roll fills.
"""

from functools import cached_property

import numpy as np

from sugabor._kernel.analysis import Batch
from sugabor._kernel.arrays import Index, Real
from sugabor._kernel.design import Spectra
from sugabor._screening.loudness import plain_sums, robust_sums
from sugabor._screening.roll import rolled
from sugabor._steps.average.agreement import AgreementMeter
from sugabor._steps.average.spectra import Averager, enough
from sugabor._steps.average.sums import (
    EXTRA,
    LEVEL,
    NEARLY_ZERO,
    SPECTRUM,
    WEIGHT,
    SpectrumSum,
)

_LEAST_PEAK = 1e-100  # keeps the spectra of silent traces finite


def _linear_mean(total: SpectrumSum) -> Real:
    """(windows, bins), in the traces' units."""
    count = np.maximum(total.weights.astype(float), NEARLY_ZERO)
    level = np.exp(total.values[:, LEVEL] / count) / count
    return np.asarray(total.values[:, SPECTRUM : SPECTRUM + total.bins] * level[:, None])


class LinearAverager(Averager):
    """Its sums hold a spectrum at the bins, with a mean of 1.

    Their extra column counts the traces whose gather has ground roll in that window.
    """

    @cached_property
    def _agreement(self) -> AgreementMeter:
        return AgreementMeter(self._kernel)

    def _sum(
        self, batch: Batch, used: Real, gathers: list[slice], pairs: list[Index]
    ) -> list[SpectrumSum]:
        screening = self._kernel.options.screen
        summed = robust_sums if screening else plain_sums
        degree = self._estimator.degree
        measured = self._estimator.measure(batch)
        bins = measured.shape[2]
        coherence: Real = np.zeros((len(gathers), used.shape[1], 0))
        if self._coherence:
            coherence = self._coherence.sums(batch.spectrum, batch.magnitude, used, pairs)

        sums = []
        for rows, coherency in zip(gathers, coherence, strict=True):
            spectrum, weights = summed(
                measured[rows], batch.unit[rows] ** degree, used[rows], degree
            )
            spectrum = spectrum.astype(float)
            weights = weights.astype(float)
            level = spectrum.mean(axis=1) / np.maximum(weights, NEARLY_ZERO)
            level = np.maximum(level, NEARLY_ZERO)
            has_roll = np.zeros(len(weights), bool)
            if screening and self._estimator.roll_bins:
                has_roll = rolled(measured[rows], used[rows], self._estimator.roll_bins)
            columns = (
                weights,
                np.log(level) * weights,
                has_roll * weights,
                spectrum / level[:, None],
                coherency,
            )
            values = np.zeros((self._kernel.transform.count, SPECTRUM + bins + coherency.shape[1]))
            values[batch.windows] = np.column_stack(columns)
            sums.append(SpectrumSum(batch.place.origin, values, bins))
        return sums

    def _mean(self, sums: list[SpectrumSum], water_and_q: Real) -> tuple[Spectra, Real]:
        means = np.array([_linear_mean(one) for one in sums], float)
        peaks = np.maximum(means.max(axis=(1, 2), keepdims=True), _LEAST_PEAK)
        coherence = np.array([one.coherence for one in sums])
        mostly_roll = [2 * one.values[:, EXTRA] > one.values[:, WEIGHT] for one in sums]
        spectra = Spectra(
            origin=sums[0].origin,
            values=(means / peaks).astype(np.float32),
            weights=enough(np.array([one.weights for one in sums])),
            water=water_and_q[:, 0],
            known=water_and_q[:, 1:],
            agreement=self._agreement(coherence) if coherence.any() else None,
            rolled=np.array(mostly_roll),
        )
        return spectra, np.log(peaks) / self._estimator.degree

    def magnitude(self, total: SpectrumSum) -> Real:
        return np.asarray(_linear_mean(total) ** (1 / self._estimator.degree))
