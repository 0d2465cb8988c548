"""The estimate of suqfit, and of sugabor smooth=qfit, when no preset or noise=coherence is given.

For each group, which is a trace or an ensemble, it takes these steps:

1. Average the Gabor power into cells (`cells.py`).
2. Find the band that filters have left alone (`passband.py`, `sweep.py`), and leave out hum and
   ground roll (`interference.py`).
3. Fit a model of signal and noise (`power.py`) by maximum likelihood (`solver.py`), with the terms
   that the data call for (`inference.py`). With fit=lsq, the fit is linear (`linear.py`).
4. Invert the model, as below. A group without signal gets hyperbolic smoothing instead.
5. For suqfit alone, measure Q and its interval (`interval.py`), and check them (`checks.py`).

The operator is Wiener's. In log amplitude, with `wavelet` and `residual` in log power,

    wavelet        = source + trend + attenuation
    min_phase_gain = -wavelet / 2
    gain           = -wavelet / 2 + ln(signal / (signal + noise + floor)) - residual / 2

So the phase comes from the signal alone, and the gain falls where noise takes over. The windows'
levels are part of `signal` but not of `wavelet`, so strong and weak reflections stay apart. `floor`
is set by stab=. `residual` is the smoothed logarithm of the data over the model, which keeps the
output white where the model is wrong. Its part that is signal also gets minimum phase.
"""

from dataclasses import dataclass, replace

import numpy as np

from sugabor._kernel.analysis import Batch
from sugabor._kernel.arrays import Mask, Real
from sugabor._kernel.cache import FrameCache
from sugabor._kernel.design import Design, Estimator, Spectra, wiener
from sugabor._kernel.operator import Kernel
from sugabor._qfit.cells import Cells, Observed
from sugabor._qfit.checks import resolved_inverse_q, wanted_twin
from sugabor._qfit.inference import LEAST_SIGNAL, Fits, fit_least_squares, fit_likelihood
from sugabor._qfit.interference import without_roll, without_tones
from sugabor._qfit.passband import Passband, passband
from sugabor._qfit.power import PowerModel
from sugabor._qfit.result import QFit, fitted_knots, known_inverse_q
from sugabor._qfit.solver import Whittle
from sugabor._qfit.sweep import sweep_band, sweep_tilt
from sugabor._smoothing.boxcar import TimeBoxcar, over_knots
from sugabor._smoothing.smoothers import Hyperbolic

_LARGEST_BATCH = 128  # groups that are fitted at once
# A group with too few cells above this signal fraction gets hyperbolic smoothing. Higher gives up
# on noisy traces that the model could serve, and lower trusts a model of mere noise.
_MOSTLY_SIGNAL = 0.9
# In units of twin: how far the signal's model is extrapolated before the first used window and
# after the last. Beyond that it is held constant.
_EXTRAPOLATION = 2
_RESIDUAL_KNOTS = 2  # the reach in frequency of the residual's smoother
# The residual enters the operator once its variance is this many times its sampling variance. Lower
# whitens what the model misses sooner, but also takes out the reflectivity's spectrum.
_SIGNIFICANT = 2.0
_WEIGHT_OF_NOISE = 0.05  # in that variance, a cell counts by its signal fraction plus this
_TINY = 1e-6  # keeps a logarithm and a quotient of the residual finite


@dataclass(frozen=True)
class _Fitted:
    """A batch of groups after step 3."""

    passband: Passband
    data: Observed  # all cells, with the interference that was found in their leakage
    with_roll: Observed  # no weight outside the band or at tones
    without_roll: Observed  # nor on a gather's ground roll; this is what was fitted
    known: Real | None  # 1 / Q, (groups, 1 or layers), if it was given
    fits: Fits
    state: Whittle  # the fitted model against `data`
    source: Real  # (groups, knots): log power, continued beyond the flanks of a processing filter


def has_signal(fits: Fits, state: Whittle, data: Observed, cells: Cells) -> Mask:
    """(groups,): whether the model finds enough cells that are nearly all signal."""
    values = (data.counts[..., None] > 0) * cells.dof
    clear_values = np.vecdot(state.signal_fraction > _MOSTLY_SIGNAL, values).sum(axis=1)
    return np.asarray(fits.found & (clear_values > LEAST_SIGNAL))


class QEstimator:
    """An `Estimator` that takes the steps above. It takes step 5 only if it `reports_q`."""

    degree = 2
    one_set = True
    level_free = False
    full = 0.995  # a window cut by a mute leaks far more than its side lobes do

    def __init__(
        self,
        kernel: Kernel,
        fit: str = "likelihood",
        band: tuple[float, ...] = (),
        q: tuple[float, ...] = (),
        tq: tuple[float, ...] = (),
        reports_q: bool = False,
    ) -> None:
        """`fit`, `band`, `q` and `tq` are suqfit's fit=, fitband=, q= and tq=."""
        transform = kernel.transform
        knots = kernel.grid.knots
        self._kernel = kernel
        self._by_likelihood = fit == "likelihood"
        self._given_band = fitted_knots(knots, band)[None] if band else None
        self._q = q
        self._tq = tq
        self._cells = Cells(transform, kernel.grid)
        self._models = FrameCache(self._model)
        self._fallback = Hyperbolic(transform, kernel.grid, kernel.options)
        self._over_time = TimeBoxcar(kernel.options.tsmo * transform.timescale / transform.twin)
        self._over_knots = over_knots(len(knots), _RESIDUAL_KNOTS)
        self.batch = min(_LARGEST_BATCH, 2 * transform.batch)
        self.roll_bins = self._cells.roll_bins
        self._reports_q = reports_q

    def _model(self, origin: int, count: int) -> PowerModel:
        """The model for `count` windows from grid number `origin`, less those of the padding."""
        margin = self._kernel.transform.margin
        times = self._kernel.transform.times(origin, count)
        return PowerModel(self._cells, times[margin], times[-1 - margin], tq=self._tq)

    def measure(self, batch: Batch) -> Real:
        return np.square(batch.magnitude)

    def design(self, spectra: Spectra) -> Design:
        fitted = self._fit(spectra)
        design = self._inverse(fitted, spectra)
        log_source = fitted.source / 2  # from power to amplitude
        no_signal = ~has_signal(fitted.fits, fitted.state, fitted.data, self._cells)
        if no_signal.any():
            log_source[no_signal] = self._smooth_instead(design, spectra, no_signal)
        if not self._reports_q:
            return design
        return replace(design, fits=self._reports(fitted, log_source, spectra.water))

    def _fit(self, spectra: Spectra) -> _Fitted:
        """Steps 1 to 3."""
        cells = self._cells
        data = cells.observe(spectra.origin, spectra.values, spectra.weights)

        if self._given_band is not None:
            band = Passband.given(self._given_band)
        elif self._kernel.sweep:
            band = sweep_band(data, cells)
        else:
            band = passband(data, cells)
        data = band.restored(data)
        with_roll = without_tones(band.to_fit(data), cells)
        to_fit = with_roll
        if spectra.rolled is not None:
            to_fit = without_roll(with_roll, spectra.rolled, spectra.origin, cells)

        model = self._models(spectra.origin, spectra.weights.shape[1])
        known = known_inverse_q(spectra, self._q)
        fit = fit_likelihood if self._by_likelihood else fit_least_squares
        fits = fit(model, to_fit, known)
        data = replace(data, leakage=fits.data.leakage)
        state = Whittle(model, data, fits.point)
        source: Real = fits.point.theta[:, model.source].astype(np.float32) @ model.source_basis
        source = band.continued(source, cells, cells.knots)
        return _Fitted(band, data, with_roll, to_fit, known, fits, state, source)

    def _inverse(self, fitted: _Fitted, spectra: Spectra) -> Design:
        """Step 4: the operators for the windows of all sets, from the fit to one set."""
        data = fitted.data
        model = fitted.fits.prior.model
        point = fitted.fits.point
        signal_fraction = fitted.state.signal_fraction
        in_band = fitted.passband.inside[:, None]
        times = self._kernel.transform.times(spectra.origin, spectra.weights.shape[1])
        held_times, extrapolated_times = self._clipped(times, data, spectra.water)
        held = model.surfaces(point.theta, model.time_basis(held_times))
        attenuation = model.surfaces(point.theta, model.time_basis(extrapolated_times)).attenuation
        wavelet = fitted.source[:, None] + attenuation + held.trend
        levels = data.resample(point.levels.astype(np.float32)[..., None], times)

        # Outside the fitted band, whatever exceeds the model counts as noise.
        residual = self._residual(fitted.state, data, in_band)
        residual_in_band = residual * in_band
        background_fraction = 1 - signal_fraction + np.expm1(residual - residual_in_band)
        background = background_fraction * data.power / fitted.state.ratio
        noise = data.resample(np.log(np.maximum(background, data.leakage)), times)
        noise = np.maximum(noise, held.noise)

        signal_residual = data.resample(residual_in_band * signal_fraction, times)
        noise_residual = data.resample(residual_in_band, times) - signal_residual
        # The linear fit only guesses at the noise, so it may not suppress what it takes for noise.
        design = wiener(
            wavelet + signal_residual,
            wavelet + levels,
            noise,
            self._kernel.options.stab,
            suppress=self._by_likelihood,
        )
        gain = design.gain - 0.5 * (noise_residual + np.log(data.unit)[:, None, None])
        loss = -0.5 * attenuation
        if self._kernel.sweep:
            signal_in_band = signal_fraction * in_band
            inverse_q = fitted.fits.inverse_q
            tilt = sweep_tilt(data, self._cells, fitted.source, signal_in_band, inverse_q)
            loss += np.pi * tilt[:, None, None] * self._cells.knots
        return replace(design, gain=gain, loss=loss)

    def _clipped(self, times: Real, data: Observed, water: Real | float) -> tuple[Real, Real]:
        """`times` clipped to each group's used windows, and to where attenuation is extrapolated.

        Both are (groups, times). The extrapolation ends at the sea floor, `water`, and at tmin= and
        tmax= where those are given.
        """
        options = self._kernel.options
        reach = _EXTRAPOLATION * self._kernel.transform.twin
        used_times = np.where(data.counts > 0, data.times, np.nan)
        first = np.nanmin(used_times, axis=1)[:, None]
        last = np.nanmax(used_times, axis=1)[:, None]
        start = first - reach if options.tmin is None else np.minimum(options.tmin, first)
        sea_floor = np.reshape(water, (-1, 1))
        start = np.where(sea_floor > 0, np.minimum(sea_floor, first), start)
        stop = last + reach if options.tmax is None else np.maximum(options.tmax, last)
        return np.clip(times, first, last), np.clip(times, start, stop)

    def _residual(self, state: Whittle, data: Observed, in_band: Mask) -> Real:
        """The smoothed logarithm of the data over the model: (groups, windows, knots).

        Within the band it is shrunk, to nothing if sampling variance explains it. Outside the band
        only its positive part is kept.
        """
        residual = np.log(self._over_time(state.ratio, data.counts) @ self._over_knots + _TINY)
        # The independent values behind each cell: those summed in time, counted for two knots.
        values = 2 * (self._over_time.sums(data.counts[..., None]) / self._cells.variance)
        used = data.counts[..., None] > 0
        weight = used * (state.signal_fraction + _WEIGHT_OF_NOISE) * in_band
        squares = values * residual**2
        variance_ratio = np.vecdot(weight, squares).sum(axis=1) / weight.sum(axis=(1, 2))
        kept = np.maximum(1 - _SIGNIFICANT / np.maximum(variance_ratio, _TINY), 0)[:, None, None]
        return np.asarray(np.where(in_band, residual * kept, np.maximum(residual, 0)))

    def _smooth_instead(self, design: Design, spectra: Spectra, groups: Mask) -> Real:
        """Overwrite these groups' part of `design` with that of hyperbolic smoothing.

        Returns what stands in for their source: the first window's log amplitude, (groups, knots).
        """
        assert design.loss is not None and design.log_signal_fraction is not None
        magnitudes = np.sqrt(spectra.values[groups])
        smoothed = Spectra(spectra.origin, magnitudes, spectra.weights[groups])
        gain = self._fallback.design(smoothed).gain
        design.gain[groups] = gain
        design.min_phase_gain[groups] = gain
        design.loss[groups] = 0
        design.log_signal_fraction[groups] = 0
        return -gain[:, 0]

    def _reports(self, fitted: _Fitted, log_source: Real, water: Real | float) -> list[QFit]:
        """Step 5: each group's Q, with its interval and its source, for suqfit's table."""
        fits = fitted.fits
        groups = len(log_source)
        if fitted.known is None:
            signal_fraction = fitted.state.signal_fraction
            inverse_q = resolved_inverse_q(fits, fitted.with_roll, signal_fraction)
            # After a band-pass, the source's slope cannot be told from the filter's.
            source = fitted.source * ~fitted.passband.filtered[:, None]
            wanted = wanted_twin(fits, fitted.without_roll, source, signal_fraction)
            inverse_q[wanted > 0] = np.nan
        else:
            inverse_q = self._known_intervals(fitted.known, fits)
            wanted = np.zeros(groups)
        q = 1 / inverse_q[..., [0, 2, 1]]  # the upper bound of 1 / Q gives the lower bound of Q
        layers = q[:, 1:] if self._tq else q
        misfit = fits.misfit
        sea_floor = np.broadcast_to(water, groups)
        return [
            QFit(
                average,
                low,
                high,
                misfit=float(misfit[group]),
                source=log_source[group],
                layers=layers[group],
                water=float(sea_floor[group]),
                wanted_twin=float(wanted[group]),
            )
            for group, (average, low, high) in enumerate(q[:, 0].tolist())
        ]

    def _known_intervals(self, known: Real, fits: Fits) -> Real:
        """A given 1 / Q in the shape of `Fits.intervals`, with both bounds equal to it."""
        layers = len(self._tq) + 1 if self._tq else 0
        inverse_q = np.empty((len(known), 1 + layers, 3))
        # The average must lie among the layers' values. It would not for a trace that ends before
        # time zero, whose t / Q has no slope.
        average = np.clip(fits.inverse_q[:, 0], known.min(axis=1), known.max(axis=1))
        inverse_q[:, 0] = average[:, None]
        if layers:
            inverse_q[:, 1:] = known[..., None]
        return inverse_q


class SmootherWithSignalFraction:
    """For f=auto with a smoother: its design, damped by the signal fraction that the fit finds."""

    level_free = False

    def __init__(self, smoother: Estimator, kernel: Kernel) -> None:
        self._smoother = smoother
        self._fit = QEstimator(kernel)
        self.degree = smoother.degree
        self.full = smoother.full
        self.one_set = smoother.one_set
        self.roll_bins = smoother.roll_bins
        self.batch = self._fit.batch

    def measure(self, batch: Batch) -> Real:
        return self._smoother.measure(batch)

    def design(self, spectra: Spectra) -> Design:
        design = self._smoother.design(spectra)
        power = replace(spectra, values=np.square(spectra.values))
        log_fraction = self._fit.design(power).log_signal_fraction
        assert log_fraction is not None
        gain = design.gain + log_fraction / 2
        return replace(design, gain=gain, log_signal_fraction=log_fraction)
