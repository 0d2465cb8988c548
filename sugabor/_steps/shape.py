"""Step 4, shape: from any estimate to the design that suits the data, in band, level and phase.

An estimate gives the Wiener gain that would whiten the signal. A processor wants less than that,
and each of these parameters changes the gain in turn, with no effect on the phase:

    noise=coherence   damps what adjacent traces do not have in common, after a smoother only:
                      the presets' estimate has done so already
    whiten=           raises nothing that lies more than so many dB under the signal's peak
    level=even        gives all times one level
    maxlow=           limits the gain under the recording's low cut
    f=auto            raises nothing outside the band that holds signal
    level=input       gives each time the level that it had

Then zerophase=, twater= and fref= choose the part of the wavelet whose minimum phase is removed.

Gains and amplitudes are natural logarithms, (groups, windows, knots), and so is the signal fraction
F, which is of power. The gain is sqrt(F / P), so the data's amplitude is `log_fraction / 2 - gain`.
"""

from dataclasses import dataclass

import numpy as np

from sugabor._kernel.analysis import hold
from sugabor._kernel.arrays import Real
from sugabor._kernel.design import (
    LARGEST_GAIN,
    TINY_POWER,
    Agreement,
    Design,
    Spectra,
    limited,
    peaks,
    softplus,
)
from sugabor._kernel.grid import hats
from sugabor._kernel.operator import Kernel
from sugabor._options.common import AUTO
from sugabor._smoothing.boxcar import FrequencyBoxcar, TimeBoxcar
from sugabor._steps.average.agreement import with_gaps_filled

_DB_PER_NEPER = 8.686
_NO_LIMIT = 200  # dB: the value of whiten= and maxlow= that switches them off
# Coherence may raise the model's signal fraction by this much in log power, or 22 dB. More mends a
# model that took signal for noise, and raises the window's side lobes, which are coherent too.
_MOST_ABOVE_MODEL = 5.0
# For f=auto, in log signal fraction under the window's best: the band has ended at the first value,
# and is whole from the second. Outside it, no gain exceeds the least that is given above the third.
_BAND_ENDED = -4.5  # -20 dB
_BAND_WHOLE = -2.0  # -9 dB
_BAND_CORE = -0.7  # -3 dB
# maxlow= holds in full up to the lower of this frequency, in Hz, and a third of the spectrum's
# centroid. Above that it gives way at this power of frequency, which is 15 dB an octave.
_SWELL_TOP = 4.0
_UNDER_CENTROID = 3
_LOW_CUT_SLOPE = 2.5
_MOST_EVENED = 2.5  # in log amplitude, or 22 dB: what level=even adds to a window of little signal
# These keep exponentials and logarithms within float32.
_NEGLIGIBLE_POWER = -60
_NEGLIGIBLE_FRACTION = 1e-30
_TOTAL_LOSS = 30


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
        """`degree` is the estimator's: 1 if its spectra are magnitudes, and 2 if they are power."""
        transform = kernel.transform
        self._kernel = kernel
        self._options = kernel.options
        self._degree = degree
        self._compensation = compensation
        self._knots = kernel.grid.knots.astype(np.float32)
        self._widths = np.gradient(self._knots)
        self._to_knots = FrequencyBoxcar(kernel.grid, 0)
        self._over_time = TimeBoxcar(kernel.options.tsmo * transform.timescale / transform.step / 2)

    def __call__(self, design: Design, spectra: Spectra) -> Design:
        """Shape the `design` that was estimated from these `spectra`."""
        agreement = spectra.agreement and with_gaps_filled(spectra.agreement, design, self._knots)
        gain, log_fraction = self.gain(design.gain, design.log_signal_fraction, agreement, spectra)
        min_phase_gain = design.min_phase_gain
        delay = None
        if self._kernel.zero_phase_source or self._options.fref or self._compensation:
            loss = self._loss_under_water(design, spectra)
            if self._compensation:
                return self._inverse_q_filter(design, loss, log_fraction, self._compensation)
            if self._kernel.zero_phase_source:
                min_phase_gain = loss if design.tilt is None else loss + design.tilt
            delay = self.delay(loss)
        return Design(
            gain, min_phase_gain, design.fits, log_signal_fraction=log_fraction, delay=delay
        )

    # The band and the level

    def gain(
        self,
        gain: Real,
        log_fraction: Real | None,
        agreement: Agreement | None,
        spectra: Spectra | None = None,
    ) -> tuple[Real, Real | None]:
        """The shaped gain, and the log signal fraction that it allows for.

        `log_fraction` is the estimate's. A smoother has none, and takes everything for signal.
        """
        options = self._options
        knows_noise = log_fraction is not None or bool(agreement) or options.whiten < _NO_LIMIT
        if log_fraction is None:
            log_fraction = np.zeros_like(gain)
        amplitude = log_fraction / 2 - gain  # of signal and noise together

        if agreement:
            by_coherence = _joined(log_fraction, agreement)
            gain = gain + (by_coherence - log_fraction) / 2
            log_fraction = by_coherence
        if options.whiten < _NO_LIMIT:
            # This acts as white noise at that level would. Ground roll or swell may be the loudest
            # part of the spectrum, so it is the signal's peak that counts.
            white_noise = peaks(amplitude + log_fraction / 2) - options.whiten / _DB_PER_NEPER
            damping = softplus(2 * (white_noise - amplitude))  # ln(1 + white noise / P)
            gain = gain - damping
            # F follows the square of the gain, so that gain = sqrt(F / P) still holds.
            log_fraction = log_fraction - 2 * damping
        if options.level == "even":
            gain = gain + self._to_even_level(gain, log_fraction, spectra)
        if options.maxlow < _NO_LIMIT:
            gain = gain - self._low_cut(amplitude)
        if options.f == AUTO and knows_noise:
            gain = gain - _outside_band(gain, log_fraction)
        if options.level == "input":
            gain = gain + self._to_input_level(gain, log_fraction, spectra)
        return gain, log_fraction if knows_noise else None

    def _to_even_level(self, gain: Real, log_fraction: Real, spectra: Spectra | None) -> Real:
        """What level=even adds to the gain: (groups, windows, 1).

        A window whose band has narrowed comes out weaker, and half of that is made up. Then any
        lasting difference between the measured level and the estimate's is taken out.
        """
        fraction = np.exp(np.clip(log_fraction, _NEGLIGIBLE_POWER, 0))
        log_bandwidth = np.log(np.vecdot(fraction, self._widths))[..., None]
        lost_power = log_bandwidth.max(axis=1, keepdims=True) - log_bandwidth
        lost_amplitude = lost_power / 2
        lift = np.minimum(lost_amplitude / 2, _MOST_EVENED)
        if spectra is None:
            return np.asarray(lift)
        whitened = self._measured(spectra) + gain - log_fraction / 2
        level = np.vecdot(fraction * self._widths, whitened)[..., None] / np.exp(log_bandwidth)
        level = self._smoothed_level(level, spectra)
        return np.asarray(lift - np.clip(level, -_MOST_EVENED, None))

    def _to_input_level(self, gain: Real, log_fraction: Real, spectra: Spectra | None) -> Real:
        """What level=input adds, so that the signal keeps its power: (groups, windows, 1).

        That is first worked out from the estimate, and then corrected by the measured spectra.
        """
        before = self._log_total(2 * (log_fraction - gain))
        after = self._log_total(2 * log_fraction)
        level = (before - after) / 2
        if spectra is not None:
            signal = 2 * self._measured(spectra) + log_fraction
            missed = self._log_total(signal) - self._log_total(signal + 2 * (gain + level))
            level += self._smoothed_level(missed / 2, spectra)
        return np.asarray(level)

    def _low_cut(self, amplitude: Real) -> Real:
        """What maxlow= takes off the gain, given the data's `amplitude`: (groups, 1, knots)."""
        spectrum = amplitude.max(axis=1)
        spectrum -= spectrum.max(axis=1, keepdims=True)
        power = np.exp(2 * spectrum) * self._widths
        centroid = (power @ self._knots) / power.sum(axis=1)
        corner = np.minimum(
            centroid / _UNDER_CENTROID, _SWELL_TOP / self._kernel.transform.timescale
        )
        above_corner = np.log(np.maximum(self._knots / corner[:, None], 1))
        allowed = self._options.maxlow / _DB_PER_NEPER + _LOW_CUT_SLOPE * above_corner
        cut = np.maximum(-spectrum - allowed, 0) * (self._knots < centroid[:, None])
        return np.asarray(cut[:, None], np.float32)

    def _measured(self, spectra: Spectra) -> Real:
        """The data's log amplitude at the knots."""
        return np.asarray(np.log(self._to_knots(spectra.values) + TINY_POWER) / self._degree)

    def _log_total(self, log_power: Real) -> Real:
        """The log of the power's integral over frequency: (groups, windows, 1)."""
        peak = peaks(log_power)
        relative = np.exp(np.maximum(log_power - peak, _NEGLIGIBLE_POWER))
        return np.asarray(peak + np.log(np.vecdot(relative, self._widths))[..., None])

    def _smoothed_level(self, level: Real, spectra: Spectra) -> Real:
        """Smooth (groups, windows, 1) twice over half of tsmo=, which keeps bright spots."""
        in_gate = np.minimum(spectra.weights, 1)
        level = hold(self._over_time(level.astype(np.float32), in_gate), in_gate)
        return self._over_time(level, np.ones_like(in_gate))

    # The phase

    def _loss_under_water(self, design: Design, spectra: Spectra) -> Real:
        """The log amplitude that attenuation has taken since the sea floor, or since time zero."""
        loss = design.loss
        if loss is None:  # a smoother has only the change since its first window
            loss = design.min_phase_gain - design.min_phase_gain[:, :1]
        water = np.broadcast_to(spectra.water, len(loss))
        if not water.any():
            return loss
        times = self._kernel.transform.times(spectra.origin, loss.shape[1])
        at_sea_floor = hats(water, times).T[:, None].astype(np.float32) @ loss
        return np.asarray((loss - at_sea_floor) * (times > water[:, None])[..., None])

    def delay(self, loss: Real) -> Real | None:
        """Seconds from the arrival times that minimum phase leaves to those of fref=, if given.

        Attenuation delays frequency f by (t / Q) ln(reference / f) / pi. A sampled minimum-phase
        filter has its reference at e / (pi dt). The result is (groups, windows, 1).
        """
        if self._options.fref is None:
            return None
        reference = np.e / (np.pi * self._kernel.transform.dt)
        return np.asarray(self._t_star(loss) * np.log(reference / self._options.fref) / np.pi)

    def _t_star(self, loss: Real) -> Real:
        """Travel time over Q, (groups, windows, 1), by the slope of the loss where it is mild."""
        relative = np.clip(loss - loss.min(axis=2, keepdims=True), 0, _TOTAL_LOSS)
        weights = self._widths * np.exp(-relative)
        mean_frequency = np.vecdot(weights, self._knots) / weights.sum(axis=2)
        leverage = weights * (self._knots - mean_frequency[..., None])
        slope = np.vecdot(leverage, loss) / np.vecdot(leverage, self._knots)
        return np.asarray((slope / np.pi)[..., None])

    def _inverse_q_filter(
        self, design: Design, loss: Real, log_fraction: Real | None, asked: Compensation
    ) -> Design:
        """For suqfit's out=qcomp. The limits on its gain leave its phase as it is."""
        assert design.log_signal_fraction is not None and log_fraction is not None
        full_gain = np.maximum(loss, 0)
        gain = full_gain
        if asked.maxgain is not None:
            gain = limited(full_gain.astype(float), asked.maxgain).astype(np.float32)
        wiener_gain = full_gain + np.minimum(log_fraction, design.log_signal_fraction)
        least = -LARGEST_GAIN if asked.mingain is None else asked.mingain / _DB_PER_NEPER
        gain = np.clip(np.minimum(gain, wiener_gain), least, LARGEST_GAIN)
        if asked.qmode == "phase":
            gain = np.zeros_like(gain)
        if asked.qmode == "amplitude":
            return Design(gain, np.zeros_like(gain), design.fits, log_signal_fraction=log_fraction)
        delay = self.delay(loss)
        return Design(gain, full_gain, design.fits, log_signal_fraction=log_fraction, delay=delay)


def _joined(modeled: Real, agreement: Agreement) -> Real:
    """The log signal fraction: the neighbors' as far as they can measure it, else the model's."""
    fraction, error, trust = agreement
    floor = np.minimum(np.exp(modeled), error)
    measured = np.log(np.maximum(fraction - error, 0) + floor + _NEGLIGIBLE_FRACTION)
    measured = np.minimum(measured, np.minimum(modeled + _MOST_ABOVE_MODEL, 0))
    return np.asarray(modeled + trust * (measured - modeled), np.float32)


def _outside_band(gain: Real, log_fraction: Real) -> Real:
    """What f=auto takes off the gain, so that no noise is raised over the best of the signal."""
    relative = log_fraction - peaks(log_fraction)
    outside = np.clip((relative - _BAND_WHOLE) / (_BAND_ENDED - _BAND_WHOLE), 0, 1)
    least_in_core = -peaks(np.where(relative > _BAND_CORE, -gain, -np.inf))
    return np.asarray(outside * np.clip(gain - least_in_core, 0, np.inf))
