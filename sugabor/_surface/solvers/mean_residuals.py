"""What the model of method=lsq misses, by offset and time: ground roll, and a smooth remainder.

    excess    = max(by_offset - usual - 2 chance, 0), at low frequencies
    remainder = the mean residual less the excess, smoothed over tsmo and shrunk

`by_offset` is the mean residual of an offset bin, and `usual` its lower tercile over the bins.
"""

import numpy as np

from sugabor._kernel.arrays import Real
from sugabor._kernel.quantile import masked_quantile
from sugabor._smoothing.boxcar import TimeBoxcar
from sugabor._surface.accumulator.sums import StationSums
from sugabor._surface.solvers.cell_power import CellMeter, PartPower
from sugabor._surface.solvers.trace_equations import TraceFit

# The excess in log power at which a cell counts half in the fit. Less keeps more ground roll out of
# Q, and more signal.
_SUSPECT = 0.4
# That at which the operator begins to damp it. Less also damps strong reflections.
_DAMPED = 1.0


def cell_values(found: TraceFit, trust: Real) -> Real:
    """What `MeanResiduals` averages, (traces, windows, values), each times the trace's weight."""
    levels = found.levels[..., None]
    values = np.concatenate([found.residual, found.signal, levels, 1 + 0 * levels], axis=2)
    values *= np.sqrt(trust)[:, None, None]
    return values


def cell_sums(part: PartPower, values: Real) -> StationSums:
    return part.cells.sum(values[part.cell_power.used])


class MeanResiduals:
    """Mean residuals in log power, at the nodes in time and the cells' knots."""

    def __init__(self, meter: CellMeter, sums: StationSums) -> None:
        self._kernel, cells = meter.kernel, meter.cells
        self._variance, knots = cells.variance, len(cells.knots)
        table = sums.dense().reshape(-1, len(meter.nodes), 2 * knots + 2)
        self._weight, total = table[..., -1:], table.sum(axis=0)
        self.seen = total[:, -1] > 0
        mean = total / np.maximum(total[:, -1:], 1e-30)
        self._mean, self.share, self.levels = mean[:, :knots], mean[:, knots:-2], mean[:, -2:-1]

        # Reflections reach all offsets at nearly one time, and ground roll only a few of them.
        by_offset = table[..., :knots] / np.maximum(self._weight, 1e-30)
        tercile = masked_quantile(by_offset, self._weight > 0, 1 / 3, method="nearest")
        usual = np.minimum(tercile, 0)
        chance = np.sqrt(cells.variance / np.maximum(self._weight, 1))
        suspect = cells.roll_knots & (self._weight > 0)
        self._excess = np.maximum(by_offset - usual - 2 * chance, 0) * suspect

    def roll_weights(self) -> Real:
        """Weights for the fit, (offsets * nodes, knots)."""
        weights = 1 / (1 + (self._excess / _SUSPECT) ** 2)
        return np.asarray(weights.reshape(-1, weights.shape[-1]), np.float32)

    def roll(self) -> Real:
        """The excess to damp, (offsets, nodes, knots)."""
        return np.asarray(np.clip(2 * (self._excess - _DAMPED), 0, self._excess))

    def remainder(self) -> Real:
        """The rest, (nodes, knots), smoothed and shrunk where chance could explain it.

        That is the chance of one trace, because all traces may see the same reflectors.
        """
        transform, total = self._kernel.transform, self._weight.sum(axis=0)
        rest = self._mean - (self._excess * self._weight).sum(axis=0) / np.maximum(total, 1e-30)
        fullness = (total / total.max()).T
        over_time = TimeBoxcar(self._kernel.options.tsmo * transform.shrink / transform.twin)
        smooth = over_time(rest[None], fullness)[0]
        chance = self._variance / np.maximum(over_time.sums(fullness[..., None])[0], 1)
        return np.asarray(smooth * smooth**2 / (smooth**2 + chance))
