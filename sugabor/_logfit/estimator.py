"""One estimate of the source, Q and the noise, which gives both the operator and the Q table.

The input is the mean log power, ln P(t, f), of the traces that share a design, and their coherence.

1. Find the signal fraction F(t, f) of that power (`fraction.py`).
2. Fit the source and Q to the signal F P (`signal.py`), with weights that rise with F
   (`weights.py`).
3. Invert them. The gain is Wiener's for a wavelet W in noise of power N, with |W|^2 = F P:

       gain(t, f) = |W| / (|W|^2 + N) = sqrt(F / P)

   P is smoothed about the fit, so that the output is white even where the model is wrong. The
   phase owes nothing to the noise. It is the minimum phase of the fitted wavelet's inverse,

       exp(pi f t / Q) / source amplitude(f)

Every step is continuous in the data, and none reads a window's level. So a smooth gain changes
only the operator's level, and a small change in the data makes a small change in the wavelet.
"""

from dataclasses import dataclass

import numpy as np

from sugabor._kernel.analysis import Batch, hold
from sugabor._kernel.arrays import Real
from sugabor._kernel.design import LEAST_STAB, Design, Spectra
from sugabor._kernel.grid import hats
from sugabor._kernel.operator import Kernel
from sugabor._logfit.attenuation import reported, time_in_layers
from sugabor._logfit.fraction import ByCoherence, by_spectrum, checked_against_fit
from sugabor._logfit.signal import SignalFit, SignalModel
from sugabor._logfit.weights import clear_of_leakage, signal_weights, time_weights
from sugabor._qfit.cells import Cells
from sugabor._qfit.result import QFit, fitted_knots, known_inverse_q
from sugabor._smoothing.boxcar import TimeBoxcar, over_knots

_ROUNDS = 3  # of the fit, each with less weight on outliers
_LEAST_WEIGHT = 1e-6  # keeps the equations of an empty window solvable
_LEAST_NOISE = 0.02  # as a fraction of the power
# Knots on each side, over which the spectrum and the misfit are smoothed. Fewer would whiten the
# reflectivity's own spectrum too.
_SMOOTHER_KNOTS = 6
_TREND_DAMPING = 1e-3  # keeps the trend of a single window's level finite
_LEAST_THICKNESS = 1e-12  # in seconds: stands for 0 as a divisor
_SWEEP_TAPER = 0.7  # in log power, or 3 dB, under a sweep's straight line: where its tapers begin
_SWEEP_ROUNDS = 4  # of the fit of that line, each with less weight on the tapers
_LEAST_SWEEP_WEIGHT = 1e-9


@dataclass(frozen=True)
class Estimate:
    """For one set of windows. Arrays are (groups, windows, knots), unless a comment differs."""

    times: Real  # (windows,), in seconds
    used: Real  # (groups, windows): the fraction of the traces that feed each window
    power: Real  # the log power of signal and noise, smooth in time and frequency
    fraction: Real  # of that power which is signal, from 0 to 1
    signal: SignalFit
    weights: Real  # that each cell had in the fit


class LogEstimator:
    # What it asks of the average step; `Estimator` explains each.
    degree = 2
    one_set = True
    full = 0.995  # a window cut by a mute leaks far more than its side lobes do
    roll_bins = 0
    batch = 32
    level_free = True

    def __init__(
        self,
        kernel: Kernel,
        band: tuple[float, ...] = (),
        q: tuple[float, ...] = (),
        tq: tuple[float, ...] = (),
    ) -> None:
        """`band`, `q` and `tq` are suqfit's fitband=, q= and tq=."""
        transform = kernel.transform
        self._kernel = kernel
        self._knots = kernel.grid.knots
        self._band = fitted_knots(self._knots, band)
        self._q = q
        self._tq = tq
        self._model = SignalModel(Cells(transform, kernel.grid))
        self._by_coherence = ByCoherence(self._knots)
        self._over_knots = over_knots(len(self._knots), _SMOOTHER_KNOTS)
        self._over_time = TimeBoxcar(kernel.options.tsmo * transform.timescale / transform.twin)

    def measure(self, batch: Batch) -> Real:
        """Gabor power, (traces, windows, bins)."""
        return np.square(batch.magnitude)

    def design(self, spectra: Spectra) -> Design:
        estimate = self.estimate(spectra)
        times = self._kernel.transform.times(spectra.origin, spectra.weights.shape[1])
        water = np.broadcast_to(spectra.water, len(spectra.weights))
        return self.inverse(estimate, times, water)

    def estimate(self, spectra: Spectra) -> Estimate:
        """Steps 1 and 2 above."""
        transform = self._kernel.transform
        logs = spectra.logs
        assert logs is not None
        one_set = transform.one_set(spectra.origin)
        times = transform.times(spectra.origin, spectra.weights.shape[1])[one_set]
        # The fraction of the traces that feed each window. It is 0 outside the design gate.
        used = spectra.weights[:, one_set].astype(float)
        used[~used.any(axis=1)] = 1  # a trace so short that it fills no window of this set
        used /= used.max(axis=1, keepdims=True)
        log_power = hold(logs.power[:, one_set].astype(float), used)
        water = np.broadcast_to(spectra.water, len(used))
        # A window's spectrum belongs to the middle of its energy, and not to its center.
        travel_times = time_in_layers(times + logs.lateness[:, one_set], self._tq, water)
        given_inverse_q = known_inverse_q(spectra, self._q)  # None, unless q= or qin= gives it

        # The factors of a cell's weight that do not depend on its signal fraction.
        smooth = log_power @ self._over_knots
        in_band = clear_of_leakage(smooth) * self._band
        full_weights = self._model.cells.dof * time_weights(used)[..., None]

        def fit(log_signal: Real, by_signal: Real, rounds: int = 1) -> SignalFit:
            weights = full_weights * (in_band * by_signal + _LEAST_WEIGHT)
            return self._model.fit(log_signal, weights, travel_times, given_inverse_q, rounds)

        # Step 1. Coherence tells signal from noise. As far as it cannot be trusted, the spectrum
        # does.
        pairs = logs.pairs[:, one_set, None]
        separated, trust, quality = self._by_coherence(log_power, logs.coherency[:, one_set], pairs)
        if (trust < 1).any():
            in_gate = self._model.cells.dof * (used > 0)[..., None]
            spectral = by_spectrum(self._model, log_power, smooth, in_gate, fit)
            separated = separated.mixed_with(spectral, trust)

        # Step 2. A cell counts by its signal fraction, and a window by how coherent it is at best.
        quality = 1 + trust * (quality - 1)
        by_signal = signal_weights(separated.fraction) * quality
        signal = fit(separated.log_signal, by_signal, _ROUNDS)

        # The gain needs P and F without the reflectivity's imprint, so both are smoothed about the
        # fit.
        power = self._smoothed(log_power, separated.fraction, signal, used)
        fraction = checked_against_fit(separated.fraction, signal.wavelet + signal.level - power)
        level = signal.regression.levels(power - signal.wavelet)
        power += self._smoothed_level(level, times, used * quality[..., 0]) - level
        return Estimate(times, used, power, fraction, signal, full_weights * in_band * by_signal)

    def _smoothed(self, log_power: Real, fraction: Real, signal: SignalFit, used: Real) -> Real:
        """Log power: the fitted signal, plus noise and misfit that are smoothed over tsmo=."""
        relative = log_power - signal.level
        noise = self._over_time(relative + np.log(np.maximum(1 - fraction, _LEAST_NOISE)), used)
        power = np.logaddexp(signal.wavelet, noise)
        misfit = self._over_time(relative - power, used) @ self._over_knots
        return np.asarray(power + misfit + signal.level)

    def _smoothed_level(self, level: Real, times: Real, weights: Real) -> Real:
        """Smooth the log `level`, (groups, windows, 1), so that bright reflections stay bright.

        Spreading and most gains are too steep at early times for a running mean to follow. So a
        power of time is fitted first, and only the rest is smoothed.
        """
        log_time = np.log(np.maximum(times, 0) + self._kernel.transform.twin / 2)
        centered = log_time - (weights @ log_time / weights.sum(axis=1))[:, None]
        spread = np.vecdot(weights, centered**2) + _TREND_DAMPING
        exponent = np.vecdot(weights * centered, level[..., 0]) / spread
        trend = (exponent[:, None] * centered)[..., None]
        return np.asarray(trend + self._over_time(level - trend, weights))

    def inverse(self, estimate: Estimate, times: Real, water: Real) -> Design:
        """Step 3 above: the design at these `times`, under a sea floor at `water`, (groups,)."""
        options = self._kernel.options
        power = hold(estimate.power, estimate.used)
        fraction = hold(estimate.fraction, estimate.used) / options.coherent
        log_fraction = np.log(np.minimum(fraction, 1))
        # stab= adds white noise, at that fraction of the loudest signal's amplitude.
        loudest = (power + log_fraction).max(axis=(1, 2), keepdims=True)
        white_noise = loudest + 2 * np.log(max(options.stab, LEAST_STAB))
        damping = np.logaddexp(0, white_noise - power)
        to_times = hats(times, estimate.times).T
        gain = to_times @ ((log_fraction - power) / 2 - damping)

        signal = estimate.signal
        travel_times = time_in_layers(np.tile(times, (len(water), 1)), self._tq, water)
        t_star = np.einsum("gn,gnt->gt", signal.inverse_q, travel_times)  # travel time over Q
        loss = np.pi * t_star[..., None] * self._knots
        tilt = None
        if self._kernel.sweep:
            slope = _sweep_slope(signal.source, estimate.weights.sum(axis=1), self._knots)
            tilt = (-slope[:, None, None] / 2 * self._knots).astype(np.float32)
        return Design(
            gain=gain.astype(np.float32),
            min_phase_gain=(loss - signal.source[:, None] / 2).astype(np.float32),
            fits=self._reports(estimate, water),
            loss=loss.astype(np.float32),
            log_signal_fraction=(to_times @ (log_fraction - damping)).astype(np.float32),
            tilt=tilt,
        )

    def _reports(self, estimate: Estimate, water: Real) -> list[QFit]:
        """For suqfit's table and verbose=1.

        The whole trace's 1 / Q is the mean of the layers', over the times that were fitted.
        """
        signal = estimate.signal
        times = np.where(estimate.used > 0, estimate.times, np.nan)
        ends = np.column_stack([np.nanmin(times, axis=1), np.nanmax(times, axis=1)])
        thickness = np.diff(time_in_layers(ends, self._tq, water))[..., 0] + _LEAST_THICKNESS
        layers = thickness.shape[1]
        # Each row of `means` averages the layers: the first over the trace, the rest one each.
        over_trace = (thickness / thickness.sum(axis=1)[:, None])[:, None]
        each_layer = np.broadcast_to(np.eye(layers), (len(water), layers, layers))
        means = np.concatenate([over_trace, each_layer], 1)
        inverse_q = np.vecdot(means, signal.inverse_q[:, None])
        if signal.measured is None:
            bounds = np.repeat(1 / inverse_q[..., None], 3, axis=2)
        else:
            error = np.sqrt(np.abs(np.vecdot(means @ signal.covariance, means)))
            bounds = reported(inverse_q, np.vecdot(means, signal.measured[:, None]), error)
        return [
            QFit(
                q,
                q_low,
                q_high,
                misfit=float(np.sqrt(signal.scatter[group])),
                source=signal.source[group] / 2,
                layers=bounds[group, 1:],
                water=float(water[group]),
                applied=1 / inverse_q[group],
            )
            for group, (q, q_low, q_high) in enumerate(bounds[:, 0].tolist())
        ]


def _sweep_slope(source: Real, weights: Real, knots: Real) -> Real:
    """The slope of a sweep's log power between its tapers, per Hz: (groups,).

    A sweep's spectrum is about flat. A slope in the fitted `source`, (groups, knots), is therefore
    attenuation, near the surface or missed by Q. It has minimum phase, although the sweep has none.
    """
    weights = weights + _LEAST_SWEEP_WEIGHT
    robust = weights
    for _ in range(_SWEEP_ROUNDS):
        total = robust.sum(axis=1, keepdims=True)
        centered = knots - np.vecdot(robust, knots)[:, None] / total
        slope = np.vecdot(robust * centered, source) / np.vecdot(robust * centered, centered)
        line = np.vecdot(robust, source)[:, None] / total + slope[:, None] * centered
        robust = weights / (1 + (np.maximum(line - source, 0) / _SWEEP_TAPER) ** 4)
    return np.asarray(slope)
