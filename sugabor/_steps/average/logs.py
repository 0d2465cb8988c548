"""Averages of log power, for the presets' estimate.

Each window of each trace is split into a level and a spectral shape:

    ln P(t, f) = level(t) + shape(t, f),    where the shape's mean over the knots is 0

A gain in time only adds to the level, so the mean shape of a gather does not depend on any gain.
Nor can a loud trace, a burst or ground roll dominate a mean of logarithms.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from sugabor._kernel.analysis import Batch, hold
from sugabor._kernel.arrays import Index, Real
from sugabor._kernel.design import TINY_POWER, LogSpectra, Spectra
from sugabor._kernel.quantile import masked_quantile
from sugabor._qfit.cells import Cells, unbiased_log
from sugabor._screening.screen import Screened
from sugabor._smoothing.boxcar import FrequencyBoxcar
from sugabor._steps.average.spectra import Averager, enough
from sugabor._steps.average.sums import EXTRA, LEVEL, SPECTRUM, WEIGHT, SpectrumSum

# A gather's level is this quantile of its traces' levels. A lower one is held down at early times
# by the far traces, which have only noise yet.
_LEVEL_QUANTILE = 0.75
_LEAST_WEIGHT = 1e-9  # stands for 0 as a divisor


class LogAverager(Averager):
    """Its sums hold the shape at the knots. Their extra column is `Transform.lateness`."""

    @cached_property
    def _to_knots(self) -> FrequencyBoxcar:
        return FrequencyBoxcar(self._kernel.grid, 0)

    @cached_property
    def _variance(self) -> Real:
        return Cells(self._kernel.transform, self._kernel.grid).variance

    def log_power(self, power: Real) -> Real:
        """Log power, (traces, windows, knots), from Gabor power, (traces, windows, bins)."""
        return unbiased_log(self._to_knots(power) + TINY_POWER, self._variance)

    def single(self, traces: Screened, batch: Batch, used: Real) -> Spectra:
        spectra = super().single(traces, batch, used)
        power = self.log_power(spectra.values)
        lateness = self._kernel.transform.lateness(batch.padded, batch.windows)
        no_coherency = np.zeros_like(power)
        no_pairs = np.zeros_like(lateness)
        return replace(spectra, logs=LogSpectra(power, lateness, no_coherency, no_pairs))

    def _sum(
        self, batch: Batch, used: Real, gathers: list[slice], pairs: list[Index]
    ) -> list[SpectrumSum]:
        assert self._coherence
        transform = self._kernel.transform
        shape = self.log_power(self._estimator.measure(batch))
        level = shape.mean(axis=2)
        shape -= level[..., None]
        shape *= used[..., None]
        level = level + 2 * np.log(batch.unit)[:, None]  # back in the traces' units
        lateness = used * transform.lateness(batch.padded, batch.windows)
        coherence = self._coherence.sums(batch.spectrum, batch.magnitude, used, pairs)

        knots = shape.shape[2]
        sums = []
        for rows, coherency in zip(gathers, coherence, strict=True):
            weights = used[rows].sum(axis=0)
            gather_level = masked_quantile(level[rows], used[rows] > 0, _LEVEL_QUANTILE)
            values = np.zeros((transform.count, SPECTRUM + knots + coherency.shape[1]))
            measured = values[batch.windows]  # a view
            measured[:, WEIGHT] = weights
            measured[:, LEVEL] = weights * gather_level
            measured[:, EXTRA] = lateness[rows].sum(axis=0)
            measured[:, SPECTRUM : SPECTRUM + knots] = shape[rows].sum(axis=0)
            measured[:, SPECTRUM + knots :] = coherency
            sums.append(SpectrumSum(batch.place.origin, values, knots))
        return sums

    def _mean(self, sums: list[SpectrumSum], water_and_q: Real) -> tuple[Spectra, Real]:
        values = np.array([one.values[:, : SPECTRUM + one.bins] for one in sums])
        coherence = np.array([one.coherence for one in sums])
        weights = enough(values[..., WEIGHT])
        means = values / np.maximum(values[..., WEIGHT, None], _LEAST_WEIGHT)
        log_power = hold(means[..., LEVEL, None] + means[..., SPECTRUM:], weights)
        peaks = log_power.max(axis=(1, 2), keepdims=True)
        log_power = (log_power - peaks).astype(np.float32)
        spectra = Spectra(
            origin=sums[0].origin,
            values=np.exp(self._kernel.grid.amplitude(log_power)),
            weights=weights,
            water=water_and_q[:, 0],
            known=water_and_q[:, 1:],
            logs=LogSpectra(log_power, means[..., EXTRA], coherence[..., :-1], coherence[..., -1]),
        )
        return spectra, peaks / 2

    def magnitude(self, total: SpectrumSum) -> Real:
        spectra, log_peak = self._mean([total], np.zeros((1, 1)))
        return np.asarray(np.sqrt(spectra.values[0]) * np.exp(log_peak[0]))
