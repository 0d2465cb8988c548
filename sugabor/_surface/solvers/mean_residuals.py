"""What the model of method=lsq misses on average: ground roll, and a smooth remainder.

The residuals in log power are averaged by offset bin and time, which gives `by_offset`. Reflections
reach all offsets at nearly one time, but ground roll only a few of them. So at low frequencies,
power that stands above that of the quieter offsets is taken for ground roll:

    background = min(the lower tercile of by_offset over the offset bins, 0)
    excess     = max(by_offset - background - 2 standard_error, 0)

Cells with an excess get less weight in the next pass, and the operator damps a large one. The mean
residual over all offsets, less the excess, is the `remainder`: the part of the survey's spectrum
that the smooth model cannot follow. It is smoothed over tsmo=, and added to the solution.
"""

import numpy as np

from sugabor._kernel.arrays import Real
from sugabor._kernel.quantile import masked_quantile
from sugabor._smoothing.boxcar import TimeBoxcar
from sugabor._surface.accumulator.sums import StationSums
from sugabor._surface.solvers.cell_power import CellMeter, PartPower
from sugabor._surface.solvers.trace_equations import TraceFit

_BACKGROUND_QUANTILE = 1 / 3
_STANDARD_ERRORS = 2  # by which a mean residual must exceed the background
# The excess in log power at which a cell has half its weight in the fit. Less keeps more ground
# roll out of Q, and more signal too.
_HALF_WEIGHT_EXCESS = 0.4
# The excess in log power at which the operator begins to damp. From twice that, it damps all of the
# excess. Less also damps strong reflections.
_DAMPED_EXCESS = 1.0
_TINY = 1e-30  # keeps an empty bin from dividing by zero


def residual_table(fit: TraceFit, trace_weights: Real) -> Real:
    """What `MeanResiduals` averages: (traces, windows, 2 * knots + 2).

    Each window has its residuals, its signal fractions, its level, and a 1 that counts it. All are
    multiplied by the square root of the trace's weight.
    """
    levels = fit.levels[..., None]
    table = np.concatenate(
        [fit.residual, fit.signal_fraction, levels, np.ones_like(levels)], axis=2
    )
    table *= np.sqrt(trace_weights)[:, None, None]
    return table


def sum_by_offset_time(part: PartPower, table: Real) -> StationSums:
    """Sums the `residual_table` of a part's traces over their used windows."""
    return part.by_offset_time.sum(table[part.power.used])


class MeanResiduals:
    """Means over the survey, in log power, at the model's nodes in time and the cells' knots."""

    def __init__(self, meter: CellMeter, sums: StationSums) -> None:
        cells = meter.cells
        knots = len(cells.knots)
        self._kernel = meter.kernel
        self._sampling_variance = cells.variance  # (knots,), of one cell of one trace

        table = sums.dense().reshape(-1, len(meter.nodes), 2 * knots + 2)
        self._weight = table[..., -1:]  # (offset bins, nodes, 1)
        total = table.sum(axis=0)
        mean = total / np.maximum(total[:, -1:], _TINY)
        self._mean_residual = mean[:, :knots]
        self.signal_fraction = mean[:, knots:-2]  # (nodes, knots)
        self.levels = mean[:, -2:-1]  # (nodes, 1)
        self.covered = total[:, -1] > 0  # (nodes,): whether any trace has a used window there

        filled = self._weight > 0
        by_offset = table[..., :knots] / np.maximum(self._weight, _TINY)
        tercile = masked_quantile(by_offset, filled, _BACKGROUND_QUANTILE, method="nearest")
        background = np.minimum(tercile, 0)
        standard_error = np.sqrt(cells.variance / np.maximum(self._weight, 1))
        excess = np.maximum(by_offset - background - _STANDARD_ERRORS * standard_error, 0)
        self._excess = excess * (cells.roll_knots & filled)  # (offset bins, nodes, knots)

    def roll_weights(self) -> Real:
        """The cells' weights against ground roll, from 0 to 1: (offset bins * nodes, knots)."""
        weights = 1 / (1 + (self._excess / _HALF_WEIGHT_EXCESS) ** 2)
        return np.asarray(weights.reshape(-1, weights.shape[-1]), np.float32)

    def roll_to_damp(self) -> Real:
        """The part of the excess that the operator damps: (offset bins, nodes, knots)."""
        return np.asarray(np.clip(2 * (self._excess - _DAMPED_EXCESS), 0, self._excess))

    def remainder(self) -> Real:
        """(nodes, knots): the mean residual without ground roll, smoothed in time.

        It is shrunk toward zero where its sampling variance could explain it. That variance is one
        trace's, because all the traces may see the same reflectors.
        """
        transform = self._kernel.transform
        weight = self._weight.sum(axis=0)
        mean_excess = (self._excess * self._weight).sum(axis=0) / np.maximum(weight, _TINY)
        without_roll = self._mean_residual - mean_excess
        relative_fold = (weight / weight.max()).T
        over_time = TimeBoxcar(self._kernel.options.tsmo * transform.timescale / transform.twin)
        smooth = over_time(without_roll[None], relative_fold)[0]
        windows_averaged = over_time.sums(relative_fold[..., None])[0]
        variance = self._sampling_variance / np.maximum(windows_averaged, 1)
        return np.asarray(smooth * smooth**2 / (smooth**2 + variance))
