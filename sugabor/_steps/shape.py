"""Step 4, shape: from any estimate to the design that suits the data, in band, level and phase."""

from dataclasses import dataclass

import numpy as np

from sugabor._kernel.analysis import hold
from sugabor._kernel.arrays import Real
from sugabor._kernel.design import Agreement, Design, Spectra, limited, peaks, softplus
from sugabor._kernel.grid import hats
from sugabor._kernel.operator import Kernel
from sugabor._options.common import AUTO
from sugabor._smoothing.boxcar import FrequencyBoxcar, TimeBoxcar
from sugabor._steps.average.agreement import with_gaps_filled

# Coherence may raise the model's share of signal by this much in log power. More mends a model
# that took signal for noise, and raises side lobes, which are coherent too.
_MOST_RAISED = 5.0
# The log share of signal at which f=auto's band has ended, and that at which it is whole.
_BAND = (-4.5, -2.0)
_SWELL = 4.0  # Hz: above it, maxlow= gives way by 15 dB an octave
_MOST_EVENED = 2.5  # in log amplitude: what level=even adds to a window that has little signal


def _at(values: Real, times: Real, when: Real) -> Real:
    """Each group's (windows, knots) at a time of its own."""
    return np.asarray(hats(when, times).T[:, None].astype(np.float32) @ values)


@dataclass(frozen=True)
class Compensation:
    """suqfit's out=qcomp, which removes the attenuation and leaves the source in."""

    qmode: str
    mingain: float | None  # dB
    maxgain: float | None  # dB


class Shaper:
    def __init__(
        self, kernel: Kernel, degree: int = 2, compensation: Compensation | None = None
    ) -> None:
        """`degree` is the estimator's."""
        self._kernel, self._options = kernel, kernel.options
        self._compensation = compensation
        self._knots = kernel.grid.knots.astype(np.float32)
        self._width = np.gradient(self._knots)
        self._cells, self._degree = FrequencyBoxcar(kernel.grid, 0).matrix, degree
        transform = kernel.transform
        self._over_time = TimeBoxcar(kernel.options.tsmo * transform.shrink / transform.step / 2)

    def joined_share(self, modelled: Real, agreement: Agreement) -> Real:
        """Log share of signal: the neighbors' where they can measure it, else the model's."""
        share, error, trust = agreement
        floor = np.minimum(np.exp(modelled), error)
        measured = np.log(np.maximum(share - error, 0) + floor + 1e-30)
        measured = np.minimum(measured, np.minimum(modelled + _MOST_RAISED, 0))
        return np.asarray(modelled + trust * (measured - modelled), np.float32)

    def _log_sum(self, log: Real) -> Real:
        """Of a power over frequency, however far beyond float32's range its logarithm lies."""
        top = peaks(log)
        relative = np.exp(np.maximum(log - top, -60))
        return np.asarray(top + np.log(np.vecdot(relative, self._width))[..., None])

    def _measured(self, spectra: Spectra) -> Real:
        """Log amplitude at the knots."""
        return np.asarray(np.log(spectra.values @ self._cells + 1e-24) / self._degree)

    def _steadied(self, level: Real, spectra: Spectra) -> Real:
        used = np.minimum(spectra.weights, 1)
        level = hold(self._over_time(level.astype(np.float32), used), used)
        return self._over_time(level, 1 + 0 * used)

    def _as_input(self, gain: Real, share: Real, spectra: Spectra | None) -> Real:
        """What gives each window's signal the power that it had: by the design, and as measured."""
        level = (self._log_sum(2 * (share - gain)) - self._log_sum(2 * share)) / 2
        if spectra is not None:
            signal = 2 * self._measured(spectra) + share
            missed = self._log_sum(signal) - self._log_sum(signal + 2 * (gain + level))
            level += self._steadied(missed / 2, spectra)
        return np.asarray(level)

    def _evened(self, gain: Real, share: Real, spectra: Spectra | None) -> Real:
        """What makes up for a level that stays off, and by half for a narrow band."""
        signal = np.exp(np.clip(share, -60, 0))
        band = np.log(np.vecdot(signal, self._width))[..., None]
        lift = np.minimum((band.max(axis=1, keepdims=True) - band) / 4, _MOST_EVENED)
        if spectra is None:
            return np.asarray(lift)
        white = self._measured(spectra) + gain - share / 2
        level = np.vecdot(signal * self._width, white)[..., None] / np.exp(band)
        level = self._steadied(level, spectra)
        return np.asarray(lift - np.clip(level, -_MOST_EVENED, None))

    def low_cut(self, amplitude: Real) -> Real:
        """What the gain gives up under the low cut of these log amplitudes: (groups, 1, knots)."""
        spectrum = amplitude.max(axis=1)
        spectrum -= spectrum.max(axis=1, keepdims=True)
        power = np.exp(2 * spectrum) * self._width
        centroid = (power @ self._knots) / power.sum(axis=1)
        knee = np.minimum(centroid / 3, _SWELL / self._kernel.transform.shrink)[:, None]
        allowed = self._options.maxlow / 8.686 + 2.5 * np.log(np.maximum(self._knots / knee, 1))
        cut = np.maximum(-spectrum - allowed, 0) * (self._knots < centroid[:, None])
        return np.asarray(cut[:, None], np.float32)

    def gain(
        self,
        gain: Real,
        modelled: Real | None,
        agreement: Agreement | None,
        spectra: Spectra | None = None,
    ) -> tuple[Real, Real | None]:
        """The log gain, and the log share of signal that it allows for."""
        options, share = self._options, modelled
        amplitude = -gain if modelled is None else modelled / 2 - gain
        if agreement:
            modelled = np.zeros_like(gain) if modelled is None else modelled
            share = self.joined_share(modelled, agreement)
            gain = gain + (share - modelled) / 2
        if options.whiten < 200:
            # Ground roll or swell may be the loudest, so it is the signal's peak that counts.
            signal = amplitude if share is None else amplitude + share / 2
            under = peaks(signal) - options.whiten / 8.686 - amplitude
            excess = softplus(2 * under)
            gain, share = gain - excess, -2 * excess if share is None else share - 2 * excess
        if options.level == "even":
            gain = gain + self._evened(gain, 0 * gain if share is None else share, spectra)
        if options.maxlow < 200:
            gain = gain - self.low_cut(amplitude)
        if options.f == AUTO and share is not None:
            relative = share - peaks(share)
            outside = np.clip((relative - _BAND[1]) / (_BAND[0] - _BAND[1]), 0, 1)
            least = -peaks((relative <= -0.7) * np.float32(-1e30) - gain)
            gain = gain - outside * np.clip(gain - least, 0, np.inf)
        if options.level == "input":
            gain = gain + self._as_input(gain, 0 * gain if share is None else share, spectra)
        return gain, share

    def t_star(self, loss: Real) -> Real:
        """Travel time over Q, (groups, windows, 1), by the slope of the loss where it is mild."""
        weight = self._width * np.exp(-np.clip(loss - loss.min(axis=2, keepdims=True), 0, 30))
        mean = np.vecdot(weight, self._knots) / weight.sum(axis=2)
        lever = weight * (self._knots - mean[..., None])
        return np.asarray(
            (np.vecdot(lever, loss) / np.vecdot(lever, self._knots) / np.pi)[..., None]
        )

    def delay(self, loss: Real) -> Real | None:
        """From the arrival times that minimum phase leaves, to those of fref=."""
        if self._options.fref is None:
            return None
        reference = np.e / (np.pi * self._kernel.transform.dt)
        return np.asarray(self.t_star(loss) * np.log(reference / self._options.fref) / np.pi)

    def _compensated(
        self, design: Design, loss: Real, share: Real | None, asked: Compensation
    ) -> Design:
        """For suqfit's out=qcomp. The limits on its gain leave its phase whole."""
        assert design.log_signal_fraction is not None and share is not None
        mode, least, most = asked.qmode, asked.mingain, asked.maxgain
        min_phase_gain, delay = np.maximum(loss, 0), self.delay(loss)
        gain = (
            min_phase_gain
            if most is None
            else limited(min_phase_gain.astype(float), most).astype(np.float32)
        )
        gain = np.minimum(gain, min_phase_gain + np.minimum(share, design.log_signal_fraction))
        gain = np.clip(gain, -40 if least is None else least / 8.686, 40) * (mode != "phase")
        if mode == "amplitude":
            min_phase_gain, delay = 0 * min_phase_gain, None
        return Design(gain, min_phase_gain, design.fits, log_signal_fraction=share, delay=delay)

    def __call__(self, design: Design, spectra: Spectra) -> Design:
        options, min_phase_gain, loss = self._options, design.min_phase_gain, design.loss
        times = self._kernel.transform.times(spectra.origin, min_phase_gain.shape[1])
        agreement = spectra.agreement and with_gaps_filled(spectra.agreement, design, self._knots)
        gain, share = self.gain(design.gain, design.log_signal_fraction, agreement, spectra)
        if not (self._kernel.zero_phase_source or options.fref or self._compensation):
            return Design(gain, min_phase_gain, design.fits, log_signal_fraction=share)
        if loss is None:
            loss = min_phase_gain - min_phase_gain[:, :1]
        water = np.broadcast_to(spectra.water, len(min_phase_gain))
        if water.any():
            loss = (loss - _at(loss, times, water)) * (times > water[:, None])[..., None]
        if self._compensation:
            return self._compensated(design, loss, share, self._compensation)
        if self._kernel.zero_phase_source:
            min_phase_gain = loss if design.tilt is None else loss + design.tilt
        return Design(
            gain, min_phase_gain, design.fits, log_signal_fraction=share, delay=self.delay(loss)
        )
