"""The starting model of method=lsq: suqfit's fit to the mean log power of the whole survey.

The mean is fitted as if it were one ensemble. That gives the first value of the survey's
coefficients. It also settles what stays fixed in all later passes: the model's splines and range of
times, the band of frequencies to fit, and the weight of each frequency.
"""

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

# Between the splines of the source spectrum, in ln f. A station has more data than one trace, so it
# can have closer ones than suqfit's.
_SPLINE_SPACING = 0.3
# The mean of a survey counts as this many traces at most. With more, the fit would follow the
# geology that the traces have in common.
_MAX_INDEPENDENT_TRACES = 100
_LOG_POWER_LIMIT = 36  # about the mean, so that float32 holds the powers and their ratios


@dataclass(frozen=True)
class StartingModel:
    model: PowerModel
    fits: Fits  # of the survey's mean, as one group
    unit: float  # the log power that the model is measured from
    band: Passband  # the knots that the model can describe
    weight: Real  # (knots,): of a cell's log power. It is zero outside the band, and at hum
    # The fraction of the traces that count as independent, since neighbors see the same earth.
    independent_fraction: float
    # For zerophase=sweep: from the source's log power, the t / Q that would explain its slope.
    sweep_tilt: Callable[[Real], Real] | None


def _survey_mean(meter: CellMeter, sums: Sums) -> tuple[Observed, float]:
    """The geometric mean of the traces' power as one ensemble, and the log of its unit."""
    windows, time_sums, unit_sums = sums["windows"].dense().T  # each is (nodes,)
    covered = windows > 0
    divisor = np.maximum(windows, 1)

    def mean_log(name: str) -> Real:
        return np.asarray((sums[name].dense() + unit_sums[:, None]) / divisor[:, None])

    unit = float(np.log(np.exp(mean_log("power")[covered]).mean()))

    def relative(name: str) -> Real:
        log = np.clip(
            (mean_log(name) - unit) * covered[:, None], -_LOG_POWER_LIMIT, _LOG_POWER_LIMIT
        )
        return np.asarray(np.exp(log).astype(np.float32)[None])

    times = np.where(covered, time_sums / divisor, meter.nodes)[None]
    counts = (windows * min(1, _MAX_INDEPENDENT_TRACES / windows.max())).astype(np.float32)[None]
    weight = counts[..., None] * meter.cells.dof
    return Observed(relative("power"), relative("leakage"), weight, counts, times, np.ones(1)), unit


def fit_survey_mean(meter: CellMeter, sums: Sums, sweep: bool) -> StartingModel | None:
    """Fits the `sums` that `meter` made. Returns None if the model finds no signal in them.

    `sweep` says that the source is a correlated vibroseis sweep.
    """
    cells = meter.cells
    data, unit = _survey_mean(meter, sums)
    windows = sums["windows"].dense()[:, 0]
    times = data.times[0, windows > 0]
    counted_windows = data.counts.max()

    band = sweep_band(data, cells) if sweep else passband(data, cells)
    data = without_tones(band.to_fit(band.restored(data)), cells)
    twin = meter.kernel.transform.twin
    model = PowerModel(cells, times[0] - twin, times[-1] + twin, _SPLINE_SPACING)
    fits = fit_likelihood(model, data)
    fitted = Whittle(model, data, fits.point)
    if not has_signal(fits, fitted, data, cells)[0]:
        return None

    # Later passes fit log power, whose variance is larger than power's by 1 + variance / 2.
    weight = cells.dof / (1 + cells.variance / 2) * data.weight[0].any(axis=0)
    independent_fraction = float(counted_windows / windows.max() / max(fits.misfit[0] ** 2, 1))
    tilt = None
    if sweep:
        signal_fraction = fitted.signal_fraction * band.inside[:, None]
        tilt = partial(
            sweep_tilt, data, cells, signal_fraction=signal_fraction, inverse_q=fits.inverse_q
        )
    return StartingModel(model, fits, unit, band, weight, independent_fraction, tilt)
