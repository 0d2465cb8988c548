"""Operators from the fitted model.

Cells are observed, interference is left out, and the model is fitted. Then, in log power,

    causal = -signal / 2
    gain   = causal - ln(1 + (noise + stab's floor) / (signal + levels)) - residual / 2

where `residual` is the smoothed log of the data over the model. A group in which the model finds no
signal gets hyperbolic smoothing instead.
"""

from dataclasses import replace

import numpy as np

from sugabor._kernel.analysis import Batch
from sugabor._kernel.arrays import Mask, Real
from sugabor._kernel.cache import FrameCache
from sugabor._kernel.design import Design, Estimator, Spectra, wiener
from sugabor._kernel.operator import Kernel
from sugabor._qfit.cells import Cells, Observed
from sugabor._qfit.inference import LEAST_SIGNAL, Fits, fit_least_squares, fit_likelihood, narrow
from sugabor._qfit.interference import without_roll, without_tones
from sugabor._qfit.passband import Passband, passband
from sugabor._qfit.power import PowerModel
from sugabor._qfit.result import QFit, fitted_knots, known_inverse_q
from sugabor._qfit.slopes import contradicted
from sugabor._qfit.solver import Whittle
from sugabor._qfit.sweep import sweep_band, sweep_tilt
from sugabor._qfit.window import wanted_twin
from sugabor._smoothing.boxcar import TimeBoxcar, over_knots
from sugabor._smoothing.smoothers import Hyperbolic

# A trace with too few cells of this share of signal gets hyperbolic smoothing. Higher gives up on
# noisy traces that the model could serve; lower trusts a model of noise.
_MOSTLY_SIGNAL = 0.9
# A residual is carried once its variance is this many times that of chance. Lower whitens what the
# model misses sooner, but also takes out the reflectivity's own spectrum.
_CHANCE = 2.0


def has_signal(fits: Fits, state: Whittle, data: Observed, cells: Cells) -> Mask:
    """The groups whose signal the model tells from noise."""
    values = (data.counts[..., None] > 0) * cells.dof
    enough = np.vecdot(state.signal_fraction > _MOSTLY_SIGNAL, values).sum(axis=1) > LEAST_SIGNAL
    return np.asarray(fits.found & enough)


class QEstimator:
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
    ) -> None:
        """`q` is known: one value, or one for each of the layers that meet at `tq`."""
        self._tq = tq
        self._sweep = kernel.sweep
        self._kernel, self._q = kernel, q
        self._fit = fit_likelihood if fit == "likelihood" else fit_least_squares
        transform, options, knots = kernel.transform, kernel.options, kernel.grid.knots
        self.batch = min(128, 2 * transform.batch)
        self._cells = Cells(transform, kernel.grid)
        self.roll_bins = self._cells.roll_bins
        self._models = FrameCache(self._model)
        self._fallback = Hyperbolic(transform, kernel.grid, options)
        self._over_time = TimeBoxcar(options.tsmo * transform.shrink / transform.twin)
        self._over_knots = over_knots(len(knots), 2)
        self._band = fitted_knots(knots, band)[None] if band else None

    def _model(self, origin: int, count: int) -> PowerModel:
        margin = self._kernel.transform.margin
        times = self._kernel.transform.times(origin, count)
        return PowerModel(self._cells, times[margin], times[-1 - margin], tq=self._tq)

    def measure(self, batch: Batch) -> Real:
        return np.square(batch.magnitude)

    def _residual(self, state: Whittle, data: Observed, band: Mask) -> Real:
        """Smoothed log of the data over the model, shrunk to nothing if chance explains it."""
        log = np.log(self._over_time(state.ratio, data.counts) @ self._over_knots + 1e-6)
        values = self._over_time.sums(data.counts[..., None]) / self._cells.variance
        use = (data.counts[..., None] > 0) * (state.signal_fraction + 0.05) * band
        squares = 2 * values * log**2
        excess = np.vecdot(use, squares).sum(axis=1) / use.sum(axis=(1, 2))
        keep = np.maximum(1 - _CHANCE / np.maximum(excess, 1e-6), 0)[:, None, None]
        return np.asarray(np.where(band, log * keep, np.maximum(log, 0)))

    def _operator(
        self,
        model: PowerModel,
        data: Observed,
        band: Mask,
        source: Real,
        fits: Fits,
        state: Whittle,
        times: Real,
        water: Real,
    ) -> Design:
        """Phase comes from the signal model alone, and the gain falls where noise takes over.

        What the model misses is carried as a smoothed residual, so the output is white even there.
        """
        options, reach = self._kernel.options, 2 * self._kernel.transform.twin
        used = np.where(data.counts > 0, data.times, np.nan)
        first, last = np.nanmin(used, axis=1)[:, None], np.nanmax(used, axis=1)[:, None]
        start = first - reach if options.tmin is None else np.minimum(options.tmin, first)
        start = np.where(water > 0, np.minimum(water, first), start)
        stop = last + reach if options.tmax is None else np.maximum(options.tmax, last)
        parts = model.surfaces(fits.point.theta, model.time_basis(np.clip(times, start, stop)))
        held = model.surfaces(fits.point.theta, model.time_basis(np.clip(times, first, last)))

        residual = self._residual(state, data, band)
        inside = residual * band
        # Outside the fitted band, whatever exceeds the model counts as noise.
        background = (
            (1 - state.signal_fraction + np.expm1(residual - inside)) * data.power / state.ratio
        )
        noise = data.resample(np.log(np.maximum(background, data.leakage)), times)
        noise = np.maximum(noise, held.noise)
        levels = data.resample(fits.point.levels.astype(np.float32)[..., None], times)
        signal = source[:, None] + parts.attenuation + held.trend
        of_signal = data.resample(inside * state.signal_fraction, times)
        # The linear fit only guesses at the noise, so it may not suppress what it takes for noise.
        suppress = self._fit is fit_likelihood
        design = wiener(signal + of_signal, signal + levels, noise, options.stab, suppress)
        rest = data.resample(inside, times) - of_signal + np.log(data.unit)[:, None, None]
        return replace(design, gain=design.gain - 0.5 * rest, loss=-0.5 * parts.attenuation)

    def _inverse_q(self, data: Observed, fits: Fits, state: Whittle) -> tuple[Real, Real]:
        """To report, for the whole and for each named layer; NaN where it is unresolved."""
        whole = np.where(fits.resolved[:, None], fits.inverse_q, np.nan)
        layers, share = (
            np.where(fits.sound[:, None, None], fits.layers, np.nan),
            state.signal_fraction,
        )
        signal = data.power * np.maximum(share, 0.1)
        whole[~narrow(whole)], layers[~narrow(layers)] = np.nan, np.nan
        if (some := np.isfinite(whole[:, 0]) | np.isfinite(layers).any(axis=(1, 2))).any():
            some[some] = contradicted(data.take(some), signal[some], share[some], self._cells)
            whole[some], layers[some] = np.nan, np.nan
        return whole, layers

    def design(self, spectra: Spectra) -> Design:
        count = spectra.weights.shape[1]
        model = self._models(spectra.origin, count)
        data = self._cells.observe(spectra.origin, spectra.values, spectra.weights)
        passed = (
            (sweep_band if self._sweep else passband)(data, self._cells)
            if self._band is None
            else Passband.given(self._band)
        )
        data, band = passed.restored(data), passed.inside[:, None]
        plain, known = (
            without_tones(passed.to_fit(data), self._cells),
            known_inverse_q(spectra, self._q),
        )
        fitted = plain
        if spectra.rolled is not None:
            fitted = without_roll(fitted, spectra.rolled, spectra.origin, self._cells)
        fits = self._fit(model, fitted, known)
        data = replace(data, leakage=fits.leakage)
        times = self._kernel.transform.times(spectra.origin, count)
        state = Whittle(model, data, fits.point)
        source: Real = fits.point.theta[:, model.source].astype(np.float32) @ model.source_basis
        source = passed.continued(source, self._cells, self._cells.knots)
        design = self._operator(
            model, data, band, source, fits, state, times, np.reshape(spectra.water, (-1, 1))
        )
        if self._sweep and design.loss is not None:
            tilt = sweep_tilt(
                data, self._cells, source, state.signal_fraction * band, fits.inverse_q
            )
            design.loss[:] += np.pi * tilt[:, None, None] * self._cells.knots
        # Within a band-pass, the source's own slope cannot be told from the filter's.
        own = source * np.isnan(passed.edges[:, :1])
        wanted = (
            wanted_twin(model, fitted, fits.point.theta, own, state.signal_fraction) * fits.found
        )
        source = source / 2
        if (lost := ~has_signal(fits, state, data, self._cells)).any():
            magnitudes = Spectra(
                spectra.origin, np.sqrt(spectra.values[lost]), spectra.weights[lost]
            )
            smoothed = self._fallback.design(magnitudes)
            source[lost] = -smoothed.gain[:, 0]
            assert design.loss is not None and design.log_signal_fraction is not None
            design.gain[lost] = design.min_phase_gain[lost] = smoothed.gain
            design.loss[lost] = design.log_signal_fraction[lost] = 0
        if known is None:
            whole, layers = self._inverse_q(plain, fits, state)
            whole[wanted > 0], layers[wanted > 0] = np.nan, np.nan
        else:
            wanted[:], layers = 0, np.repeat(known[..., None], 3, axis=2)
            # A trace that ends before time zero has no slope of t / Q.
            whole = np.clip(fits.inverse_q[:, :1], layers.min(axis=1), layers.max(axis=1))
            layers = np.broadcast_to(layers, (len(known), len(self._tq) + 1, 3))
        whole, layers = 1 / whole[:, [0, 2, 1]], 1 / layers[..., [0, 2, 1]]
        water = np.broadcast_to(spectra.water, len(whole))
        reports = [
            QFit(
                q,
                low,
                high,
                float(fits.misfit[k]),
                source[k],
                layers[k] if self._tq else whole[k, None],
                float(water[k]),
                float(wanted[k]),
            )
            for k, (q, low, high) in enumerate(whole.tolist())
        ]
        return replace(design, fits=reports)


class SmootherWithSignalFraction:
    """A smoother's design, with the share of signal that the model finds, for f=auto."""

    level_free = False

    def __init__(self, smoother: Estimator, kernel: Kernel) -> None:
        self._smoother, self._model = smoother, QEstimator(kernel)
        self.degree, self.full, self.one_set = smoother.degree, smoother.full, smoother.one_set
        self.roll_bins, self.batch = smoother.roll_bins, self._model.batch

    def measure(self, batch: Batch) -> Real:
        return self._smoother.measure(batch)

    def design(self, spectra: Spectra) -> Design:
        design = self._smoother.design(spectra)
        share = self._model.design(
            replace(spectra, values=np.square(spectra.values))
        ).log_signal_fraction
        assert share is not None
        return replace(design, gain=design.gain + share / 2, log_signal_fraction=share)
