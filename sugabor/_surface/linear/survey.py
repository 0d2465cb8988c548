"""The survey's source, Q and noise: the estimate that sugabor makes, from all traces at once."""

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


def _spectra(kernel: Kernel, origin: int, power: SurveyPower) -> tuple[Spectra, float]:
    """The survey as one gather with a peak of 1, and the log power of that peak."""
    sets = kernel.transform.sets

    def at_all_windows(values: Real) -> Real:
        """From (nodes, ...) to (1, windows, ...), with zeros between the nodes."""
        spread = np.zeros((1, sets * len(values), *values.shape[1:]))
        spread[0, ::sets] = values
        return spread

    level = masked_quantile(power.by_offset.mean(axis=2), power.count > 0, LEVEL_QUANTILE)
    mean = power.mean + (level - power.mean.mean(axis=1))[:, None]
    weights = enough(at_all_windows(power.count.sum(axis=0)))
    log_power = hold(at_all_windows(mean), weights)
    peak = float(log_power.max())
    log_power = (log_power - peak).astype(np.float32)
    coherence = at_all_windows(power.coherence)
    lateness = at_all_windows(power.lateness)
    logs = LogSpectra(log_power, lateness, coherence[..., :-1], coherence[..., -1])
    at_bins = np.exp(kernel.grid.amplitude(log_power))
    return Spectra(origin, at_bins, weights, np.array([power.water]), logs=logs), peak


def survey_solution(
    kernel: Kernel, estimator: LogEstimator, origin: int, power: SurveyPower
) -> Solution:
    """A solution without terms, at the times of all windows from grid number `origin`."""
    spectra, peak = _spectra(kernel, origin, power)
    design = estimator.design(spectra)
    assert design.log_signal_fraction is not None and design.loss is not None
    assert design.fits and spectra.logs

    # The gain is Wiener's, F / sqrt(S), which gives back the signal S and the noise beside it.
    log_fraction = design.log_signal_fraction[0].astype(float)
    signal = log_fraction - design.gain[0]
    noise = signal + (np.log(np.maximum(-np.expm1(log_fraction), _LEAST_NOISE)) - log_fraction) / 2

    # A sweep's tilt has minimum phase, so it is stored with the attenuation.
    loss = design.loss[0] if design.tilt is None else design.loss[0] + design.tilt[0]
    wavelet = (loss - design.min_phase_gain[0])[:1].astype(float)
    wavelet -= wavelet.max()
    residual = signal - wavelet + loss
    level = np.average(residual, axis=1, weights=np.exp(log_fraction) + 1e-30)[:, None]
    return Solution(
        "lsq",
        kernel.transform.times(origin, len(signal)),
        kernel.grid.knots,
        float(np.exp(peak / 2)),
        wavelet,
        level - loss,
        {},
        noise,
        float(1 / design.fits[0].applied[0]),
        mean=MeanSpectrum(
            residual - level, spectra.logs.power[0] / 2, spectra.weights[0], power.water
        ),
    )
