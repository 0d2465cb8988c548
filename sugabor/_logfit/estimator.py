"""One estimate of the source, Q and the noise, which gives both the operator and the Q table.

1. Find the signal fraction F of the mean power P (`fraction.py`).
2. Fit the source and Q to F P, with a weight that rises with F (`signal.py`).
3. Invert them. The phase is the minimum phase of the fitted source and attenuation alone. The gain
   is Wiener's, sqrt(F / P), with P smoothed about the fit, so that the output is white even where
   the model is wrong.

Every step is continuous in the data, and none reads a window's level. So a smooth gain changes
only the operator's level, and a small change in the data makes a small change in the wavelet.
"""

from dataclasses import dataclass

import numpy as np

from sugabor._kernel.analysis import Batch, hold
from sugabor._kernel.arrays import Real
from sugabor._kernel.design import Design, Spectra
from sugabor._kernel.grid import hats
from sugabor._kernel.operator import Kernel
from sugabor._logfit.attenuation import reported, time_in_layers
from sugabor._logfit.fraction import Neighbors, Separation, by_spectrum, ramp, reconciled
from sugabor._logfit.signal import SignalFit, SignalModel
from sugabor._qfit.cells import Cells
from sugabor._qfit.result import QFit, fitted_knots, known_inverse_q
from sugabor._smoothing.boxcar import TimeBoxcar, over_knots

# The signal fraction from which a cell counts, and that at which it counts in full. Lower values
# lengthen the band that measures Q, with cells whose noise makes Q too high.
_COUNTED = (0.1, 0.6)
# In log power under a window's peak: where cells have no weight, and where they have it all.
# Deeper cells hold what the window's side lobes bring from the peak, and what an AGC's steps do.
_DEPTH = (14.0, 9.0)
# A window's weight is halved after this many windows, and fades out over the last part of the
# record. Else the latest windows have the most leverage on Q, and its length changes the phase.
_HALVED, _FADE = 10, 0.5
# The weight rises over this many windows. The first holds the first breaks, whose spectrum is not
# the reflections', and a pick of them would move with a gain.
_FIRST_WINDOWS = 2
_LEAST_WEIGHT = 1e-6  # keeps the equations of an empty window solvable
_LEAST_NOISE = 0.02  # as a fraction of the power
_ROUNDS = 3  # of the fit, each with less weight on outliers
# Knots on each side, over which the spectrum and the misfit are smoothed. Fewer whiten the
# reflectivity's own spectrum too.
_KNOTS = 6
_FLANK = 0.7  # in log power under a sweep's straight line: where its tapers begin


@dataclass(frozen=True)
class Estimate:
    """For one set of windows. Arrays are (groups, windows, knots), in log power."""

    times: Real  # (windows,), in seconds
    used: Real  # (groups, windows): the fraction of the traces that feed each window
    power: Real  # of signal and noise, smooth in time and frequency
    fraction: Real  # of that power which is signal, from 0 to 1
    signal: SignalFit
    weights: Real  # that each cell had in the fit


class LogEstimator:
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
        self._neighbors = Neighbors(self._knots)
        self._over_knots = over_knots(len(self._knots), _KNOTS)
        self._over_time = TimeBoxcar(kernel.options.tsmo * transform.shrink / transform.twin)

    def measure(self, batch: Batch) -> Real:
        return np.square(batch.magnitude)

    def design(self, spectra: Spectra) -> Design:
        estimate = self.estimate(spectra)
        times = self._kernel.transform.times(spectra.origin, spectra.weights.shape[1])
        water = np.broadcast_to(spectra.water, len(spectra.weights))
        return self.inverse(estimate, times, water)

    def estimate(self, spectra: Spectra) -> Estimate:
        transform = self._kernel.transform
        logs = spectra.logs
        assert logs is not None
        one_set = slice(-spectra.origin % transform.sets, None, transform.sets)
        times = transform.times(spectra.origin, spectra.weights.shape[1])[one_set]
        used = spectra.weights[:, one_set].astype(float)
        used[~used.any(axis=1)] = 1  # a trace so short that it fills no window of this set
        used /= used.max(axis=1, keepdims=True)
        log_power = hold(logs.power[:, one_set].astype(float), used)
        water = np.broadcast_to(spectra.water, len(used))
        spent = time_in_layers(times + logs.lateness[:, one_set], self._tq, water)
        known = known_inverse_q(spectra, self._q)

        smooth = log_power @ self._over_knots
        clear = clear_of_leakage(smooth) * self._band
        available = self._model.cells.dof * (np.sqrt(used) * _fading(used))[..., None]

        def fit(log_signal: Real, counted: Real, rounds: int = 1) -> SignalFit:
            weights = available * (clear * counted + _LEAST_WEIGHT)
            return self._model.fit(log_signal, weights, spent, known, rounds)

        pairs = logs.pairs[:, one_set, None]
        found, trust, quality = self._neighbors(log_power, logs.coherency[:, one_set], pairs)
        if (trust < 1).any():
            weights = self._model.cells.dof * (used > 0)[..., None]
            alone = by_spectrum(self._model, log_power, smooth, weights, fit)
            found = Separation(*(b + trust * (a - b) for a, b in zip(found, alone, strict=True)))
        quality = 1 + trust * (quality - 1)
        counted = ramp(found.fraction, *_COUNTED) * quality
        signal = fit(found.log_signal, counted, _ROUNDS)
        power = self._smoothed(log_power, found.fraction, signal, used)
        fraction = reconciled(found.fraction, signal.shape + signal.level - power)
        level = signal.regression.levels(power - signal.shape)
        power += self._steadied(level, times, used * quality[..., 0]) - level
        return Estimate(times, used, power, fraction, signal, available * clear * counted)

    def _smoothed(self, log_power: Real, fraction: Real, signal: SignalFit, used: Real) -> Real:
        """The fitted signal, plus the noise and the misfit as they run over tsmo=."""
        relative = log_power - signal.level
        noise = self._over_time(relative + np.log(np.maximum(1 - fraction, _LEAST_NOISE)), used)
        power = np.logaddexp(signal.shape, noise)
        power += self._over_time(relative - power, used) @ self._over_knots
        return np.asarray(power + signal.level)

    def _steadied(self, level: Real, times: Real, weights: Real) -> Real:
        """Smooth the windows' levels, so that strong and weak reflections stay apart.

        Spreading and most gains are too steep at early times for a running mean to follow. So a
        power of time is fitted first, and only the rest is smoothed.
        """
        log_time = np.log(np.maximum(times, 0) + self._kernel.transform.twin / 2)
        lever = log_time - (weights @ log_time / weights.sum(axis=1))[:, None]
        exponent = np.vecdot(weights * lever, level[..., 0]) / (np.vecdot(weights, lever**2) + 1e-3)
        trend = (exponent[:, None] * lever)[..., None]
        return np.asarray(trend + self._over_time(level - trend, weights))

    def inverse(self, estimate: Estimate, times: Real, water: Real) -> Design:
        """The design at these `times`, under a sea floor at `water`, (groups,)."""
        power = hold(estimate.power, estimate.used)
        fraction = hold(estimate.fraction, estimate.used) / self._kernel.options.coherent
        log_fraction = np.log(np.minimum(fraction, 1))
        loudest = (power + log_fraction).max(axis=(1, 2), keepdims=True)
        stab = 2 * np.log(max(self._kernel.options.stab, 1e-7))
        stabilizing = np.logaddexp(0, loudest + stab - power)
        to_times = hats(times, estimate.times).T
        gain = to_times @ ((log_fraction - power) / 2 - stabilizing)

        signal = estimate.signal
        spent = time_in_layers(np.tile(times, (len(water), 1)), self._tq, water)
        loss = np.pi * np.einsum("gn,gnt->gt", signal.inverse_q, spent)[..., None] * self._knots
        tilt = None
        if self._kernel.sweep:
            tilt = -_slope(signal.source, estimate.weights.sum(axis=1), self._knots) / 2
            tilt = (tilt[:, None, None] * self._knots).astype(np.float32)
        return Design(
            gain.astype(np.float32),
            (loss - signal.source[:, None] / 2).astype(np.float32),
            self._reports(estimate, water),
            loss.astype(np.float32),
            (to_times @ (log_fraction - stabilizing)).astype(np.float32),
            tilt=tilt,
        )

    def _reports(self, estimate: Estimate, water: Real) -> list[QFit]:
        """The whole trace's 1 / Q is the layers' mean over the times that were fitted."""
        signal = estimate.signal
        times = np.where(estimate.used > 0, estimate.times, np.nan)
        ends = np.column_stack([np.nanmin(times, axis=1), np.nanmax(times, axis=1)])
        thickness = np.diff(time_in_layers(ends, self._tq, water))[..., 0] + 1e-12
        layers = thickness.shape[1]
        # Each row of `means` averages the layers: the first over the trace, the rest one each.
        each = np.broadcast_to(np.eye(layers), (len(water), layers, layers))
        means = np.concatenate([(thickness / thickness.sum(axis=1)[:, None])[:, None], each], 1)
        used = np.vecdot(means, signal.inverse_q[:, None])
        if signal.measured is None:
            bounds = np.repeat(1 / used[..., None], 3, axis=2)
        else:
            error = np.sqrt(np.abs(np.vecdot(means @ signal.covariance, means)))
            bounds = reported(used, np.vecdot(means, signal.measured[:, None]), error)
        return [
            QFit(
                q,
                q_low,
                q_high,
                misfit=float(np.sqrt(signal.scatter[k])),
                source=signal.source[k] / 2,
                layers=bounds[k, 1:],
                water=float(water[k]),
                applied=1 / used[k],
            )
            for k, (q, q_low, q_high) in enumerate(bounds[:, 0].tolist())
        ]


def clear_of_leakage(log_power: Real) -> Real:
    """A weight from 0 to 1 for each of (groups, windows, knots), by its depth under the peak.

    A step that all traces share, as where recording ends, is broadband and coherent, and lies in
    two windows. So a cell counts only as far as it did in the two windows before.
    """
    clear = ramp(log_power.max(axis=2, keepdims=True) - log_power, *_DEPTH)
    for _ in range(2):
        clear[:, 1:] = np.minimum(clear[:, 1:], clear[:, :-1])
    return clear


def _fading(used: Real) -> Real:
    """A weight for each window that falls towards the first and the last one in use."""
    inside = used > 0
    number = np.cumsum(inside, axis=1) - 0.5
    progress = number / inside.sum(axis=1, keepdims=True)
    rising = ramp(number, 0, _FIRST_WINDOWS)
    return np.asarray(rising * ramp(progress, 1, 1 - _FADE) / (1 + np.abs(number) / _HALVED))


def _slope(source: Real, weights: Real, knots: Real) -> Real:
    """Of a sweep's log power against frequency, between its tapers: (groups,), per Hz.

    A sweep is about flat. A slope in the fitted source is therefore attenuation, near the surface
    or missed by Q, and has minimum phase although the sweep has none.
    """
    weights = kept = weights + 1e-9
    for _ in range(_ROUNDS + 1):
        total = kept.sum(axis=1, keepdims=True)
        lever = knots - np.vecdot(kept, knots)[:, None] / total
        slope = np.vecdot(kept * lever, source) / np.vecdot(kept * lever, lever)
        line = np.vecdot(kept, source)[:, None] / total + slope[:, None] * lever
        kept = weights / (1 + (np.maximum(line - source, 0) / _FLANK) ** 4)
    return np.asarray(slope)
