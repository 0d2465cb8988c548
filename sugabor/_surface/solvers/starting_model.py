"""Where method=lsq starts: the survey's mean log power, fitted as an ensemble of `_POOLED`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from sugabor._kernel.arrays import Real
from sugabor._qfit.cells import Observed
from sugabor._qfit.estimator import has_signal
from sugabor._qfit.inference import Fits, fit_likelihood
from sugabor._qfit.interference import without_tones
from sugabor._qfit.passband import Passband, passband
from sugabor._qfit.power import PowerModel
from sugabor._qfit.solver import Whittle
from sugabor._qfit.sweep import sweep_band, sweep_tilt
from sugabor._surface.accumulator.sums import Sums
from sugabor._surface.solvers.cell_power import CellMeter

# Between splines, in ln f. Stations have more data than a trace, so they afford closer ones than
# suqfit's.
_SPACING = 0.3
# The mean over a survey counts as this many traces at most. More would fit the geology that they
# share.
_POOLED = 100


@dataclass(frozen=True)
class Start:
    """One trace's model, fitted to the survey's mean log power."""

    model: PowerModel
    fits: Fits
    unit: float  # the log power that the model is reckoned from
    band: Passband  # knots that the model can describe
    weight: Real  # (knots,): of a cell's log power, which is zero outside the band and at tones
    share: float  # of the traces that are worth an independent one: neighbors see the same earth
    tilt: Callable[[Real], Real] | None = None  # a sweep's t / Q, from its log power


def first_fit(meter: CellMeter, sums: Sums, sweep: bool) -> Start | None:
    """None if the model finds no signal."""
    cells, (count, times, unit) = meter.cells, sums["windows"].dense().T
    seen, traces = count > 0, np.maximum(count, 1)
    logs = [(sums[name].dense() + unit[:, None]) / traces[:, None] for name in ("power", "leakage")]
    level = float(np.log(np.exp(logs[0][seen]).mean()))
    power, leakage = (
        np.exp(np.clip((log - level) * seen[:, None], -36, 36)).astype(np.float32)[None]
        for log in logs
    )
    times = np.where(seen, times / traces, meter.nodes)
    counts = (count * min(1, _POOLED / count.max())).astype(np.float32)[None]
    data = Observed(power, leakage, counts[..., None] * cells.dof, counts, times[None], np.ones(1))
    band = (sweep_band if sweep else passband)(data, cells)
    data = without_tones(band.to_fit(band.restored(data)), cells)
    twin = meter.kernel.transform.twin
    model = PowerModel(cells, times[seen][0] - twin, times[seen][-1] + twin, _SPACING)
    fits = fit_likelihood(model, data)
    state = Whittle(model, data, fits.point)
    if not has_signal(fits, state, data, cells)[0]:
        return None
    weight = cells.dof / (1 + cells.variance / 2) * data.weight[0].any(axis=0)
    share = float(counts.max() / count.max() / max(fits.misfit[0] ** 2, 1))
    signal = state.signal * band.inside[:, None]
    tilt = partial(sweep_tilt, data, cells, share=signal, inverse_q=fits.inverse_q)
    return Start(model, fits, level, band, weight, share, tilt if sweep else None)
