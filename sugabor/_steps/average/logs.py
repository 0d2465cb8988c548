"""Averages of log power, for the presets' estimate.

In the logarithm a gain is only added, so it changes a window's level and never its spectrum. And no
loud trace, burst or ground roll can lead the mean, so nothing needs to be kept from doing so.
"""

from dataclasses import replace

import numpy as np

from sugabor._kernel.analysis import Batch, hold
from sugabor._kernel.arrays import Real
from sugabor._kernel.design import Estimator, LogSpectra, Spectra
from sugabor._kernel.operator import Kernel
from sugabor._kernel.quantile import masked_quantile
from sugabor._qfit.cells import Cells, unbiased_log
from sugabor._screening.gate import Gate
from sugabor._screening.screen import Screened
from sugabor._smoothing.boxcar import FrequencyBoxcar
from sugabor._steps.average.coherence import Coherence
from sugabor._steps.average.spectra import Averager, enough
from sugabor._steps.average.sums import SpectrumSum

# A gather's level is this quantile of its traces' levels. A lower one is held down at early times
# by the far traces, which have only noise yet.
_LEVEL = 0.75


class LogAverager(Averager):
    """The columns of its sums are weight, level, lateness, log power, coherency and pairs."""

    _coherence: Coherence

    def __init__(
        self,
        kernel: Kernel,
        gate: Gate,
        estimator: Estimator,
        coherence: Coherence | None,
        every_window: bool = False,
    ) -> None:
        super().__init__(kernel, gate, estimator, coherence, every_window)
        self._to_cells = FrequencyBoxcar(kernel.grid, 0).matrix
        self._variance = Cells(kernel.transform, kernel.grid).variance

    def log_power(self, power: Real) -> Real:
        """At the knots, from Gabor power at the bins."""
        return unbiased_log(power @ self._to_cells + 1e-24, self._variance)

    def single(self, traces: Screened, batch: Batch, used: Real) -> Spectra:
        spectra = super().single(traces, batch, used)
        power = self.log_power(spectra.values)
        lateness = self._kernel.transform.lateness(batch.padded, batch.windows)
        return replace(spectra, logs=LogSpectra(power, lateness, 0 * power, 0 * lateness))

    def _sum(self, batch: Batch, rows: slice, measured: Real, used: Real) -> SpectrumSum:
        transform = self._kernel.transform
        power = self.log_power(measured)
        level = power.mean(axis=2)
        power -= level[..., None]
        level = level + 2 * np.log(batch.unit[rows])[:, None]
        columns = [
            used.sum(axis=0),
            used.sum(axis=0) * masked_quantile(level, used > 0, _LEVEL),
            np.sum(used * transform.lateness(batch.padded[rows], batch.windows), axis=0),
            np.einsum("tw,twk->wk", used, power),
            self._coherence.measure(batch.spectrum[rows], batch.magnitude[rows], used),
        ]
        knots = power.shape[2]
        values = np.zeros((transform.count, 3 + knots + self._coherence.columns))
        values[batch.windows] = np.column_stack(columns)
        return SpectrumSum(batch.place.origin, values, knots)

    def _mean(self, sums: list[SpectrumSum], water_and_q: Real) -> tuple[Spectra, Real]:
        values = np.array([one.values for one in sums])
        coherence = np.array([one.coherence for one in sums])
        weights = enough(values[..., 0])
        means = values[..., : 3 + sums[0].bins] / np.maximum(values[..., :1], 1e-9)
        power = hold(means[..., 1:2] + means[..., 3:], weights)
        peaks = power.max(axis=(1, 2), keepdims=True)
        power = (power - peaks).astype(np.float32)
        logs = LogSpectra(power, means[..., 2], coherence[..., :-1], coherence[..., -1])
        at_bins = np.exp(self._kernel.grid.amplitude(power))
        spectra = Spectra(
            sums[0].origin, at_bins, weights, water_and_q[:, 0], water_and_q[:, 1:], logs=logs
        )
        return spectra, peaks / 2

    def magnitude(self, total: SpectrumSum) -> Real:
        spectra, log_peak = self._mean([total], np.zeros((1, 1)))
        return np.asarray(np.sqrt(spectra.values[0]) * np.exp(log_peak[0]))
