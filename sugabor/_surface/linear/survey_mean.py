"""The survey's mean source wavelet, Q and noise.

The whole survey is handed to the estimator of sugabor's presets (`sugabor/_logfit`) as if it were
one gather. That returns an operator, which is taken apart here into what a model stores. With S the
signal's power and F its fraction of the total power, the operator's gain is Wiener's, F / sqrt(S).
So, in natural-log amplitude,

    signal = ln F - log gain
    noise  = signal + ln((1 - F) / F) / 2
    signal = wavelet(f) - loss(t, f) + level(t) + residual(t, f)

The estimator fits the wavelet and the loss, pi f t / Q. The model's attenuation is level - loss.
"""

import numpy as np

from sugabor._kernel.analysis import hold
from sugabor._kernel.arrays import Real
from sugabor._kernel.design import LogSpectra, Spectra
from sugabor._kernel.operator import Kernel
from sugabor._kernel.quantile import masked_quantile
from sugabor._logfit.estimator import LogEstimator
from sugabor._steps.average.spectra import enough
from sugabor._surface.linear.measure import SurveyPower
from sugabor._surface.model.solution import MeanSpectrum, Solution

# The survey's level is this quantile of its offset bins' levels. A lower one is held down at early
# times by the far traces, which have only noise yet.
LEVEL_QUANTILE = 0.75
_LEAST_NOISE = 1e-4  # as a fraction of the power; it keeps the noise's logarithm finite
_LEAST_WEIGHT = 1e-30  # keeps the level of a window without signal defined


def _as_one_gather(kernel: Kernel, origin: int, power: SurveyPower) -> tuple[Spectra, float]:
    """The survey's mean, scaled to a peak of 1, and the log power that the peak had."""
    sets = kernel.transform.sets

    def at_all_windows(values: Real) -> Real:
        """From (nodes, ...) to (1, windows, ...), with zeros between the nodes."""
        padded = np.zeros((1, sets * len(values), *values.shape[1:]))
        padded[0, ::sets] = values
        return padded

    level = masked_quantile(power.by_offset.mean(axis=2), power.count > 0, LEVEL_QUANTILE)
    mean = power.mean + (level - power.mean.mean(axis=1))[:, None]
    weights = enough(at_all_windows(power.count.sum(axis=0)))
    log_power = hold(at_all_windows(mean), weights)
    log_peak = float(log_power.max())
    log_power = (log_power - log_peak).astype(np.float32)

    coherence = at_all_windows(power.coherence)
    lateness = at_all_windows(power.lateness)
    logs = LogSpectra(log_power, lateness, coherence[..., :-1], coherence[..., -1])
    power_at_bins = np.exp(kernel.grid.amplitude(log_power))
    spectra = Spectra(origin, power_at_bins, weights, np.array([power.sea_floor]), logs=logs)
    return spectra, log_peak


def survey_solution(
    kernel: Kernel, estimator: LogEstimator, origin: int, power: SurveyPower
) -> Solution:
    """A solution without terms, at the times of all the windows from grid number `origin`."""
    spectra, log_peak = _as_one_gather(kernel, origin, power)
    design = estimator.design(spectra)
    assert design.log_signal_fraction is not None and design.loss is not None
    assert design.fits and spectra.logs

    log_signal_fraction = design.log_signal_fraction[0].astype(float)
    log_noise_fraction = np.log(np.maximum(-np.expm1(log_signal_fraction), _LEAST_NOISE))
    signal = log_signal_fraction - design.gain[0]
    noise = signal + (log_noise_fraction - log_signal_fraction) / 2

    # A slope in the spectrum of a sweep has minimum phase, so it is stored with the attenuation.
    loss = design.loss[0] if design.tilt is None else design.loss[0] + design.tilt[0]
    wavelet = (loss - design.min_phase_gain[0])[:1].astype(float)
    wavelet -= wavelet.max()
    unexplained = signal - wavelet + loss
    weights = np.exp(log_signal_fraction) + _LEAST_WEIGHT
    level = np.average(unexplained, axis=1, weights=weights)[:, None]

    return Solution(
        method="lsq",
        times=kernel.transform.times(origin, len(signal)),
        freqs=kernel.grid.knots,
        unit=float(np.exp(log_peak / 2)),
        wavelet=wavelet,
        attenuation=level - loss,
        terms={},
        noise=noise,
        inverse_q=float(1 / design.fits[0].applied[0]),
        mean=MeanSpectrum(
            residual=unexplained - level,
            amplitude=spectra.logs.power[0] / 2,
            traces=spectra.weights[0],
            water=power.sea_floor,
        ),
    )
