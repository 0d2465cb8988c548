"""Each trace's operator under a preset: the survey's operator, corrected for the trace's stations.

The survey's operator is the Wiener inverse of its mean signal. It is limited in band and leveled in
time once, as sugabor does for a gather. With all spectra in natural-log amplitude, a trace then has

    gain(t, f)  = survey gain - spectrum(f) + damping(t, f) + dq pi t F(t, f) (f - center(t))
    phase(t, f) = the minimum phase of  -wavelet(f) - attenuation(t, f) - spectrum(f) + dq pi t f

    spectrum   the sum of its source's, its receiver's and its offset's
    damping    its offset's cut of ground roll
    dq         its midpoint's 1 / Q less the survey's
    t          the time below the sea floor
    F, center  the survey's signal fraction, and the mean frequency of its signal band

So a change of Q acts on the phase in full, and on the gain it only tilts the signal band about its
center. An error in Q then changes no reflection's amplitude, and raises no noise.

This serves the models that have a `MeanSpectrum`, which the file has from version 4.
"""

from typing import NamedTuple

import numpy as np

from sugabor._kernel.arrays import Real
from sugabor._kernel.cache import FrameCache
from sugabor._kernel.design import Design, Spectra, wiener
from sugabor._kernel.grid import hats
from sugabor._kernel.operator import Kernel
from sugabor._steps.shape import Shaper
from sugabor._surface.model.solution import Solution
from sugabor._surface.model.terms import (
    AppliedTerms,
    TraceStations,
    Treatment,
    broadcast_sum,
    inverse_q_by_trace,
)

_LEAST_WEIGHT = 1e-30  # keeps a weighted mean defined where there is no signal at all


class _SurveyOperator(NamedTuple):
    """What all traces have in common, in log amplitude. Each array is (times, knots)."""

    gain: Real
    min_phase_gain: Real  # the amplitude whose minimum phase the operator takes
    gain_per_inverse_q: Real  # pi F (f - center): what dq = 1 adds to `gain` in each second


class _Windows(NamedTuple):
    """The survey's operator at the times of a trace's windows."""

    survey: _SurveyOperator
    to_times: Real  # (windows, the model's times): interpolates in time
    travel_time: Real  # (windows, 1): seconds below the sea floor


def _shaped_wiener_gain(kernel: Kernel, solution: Solution, to_knots: Real) -> Real:
    """The log gain, (times, knots), that whitens the survey's mean signal within its band."""
    assert solution.mean is not None and solution.noise is not None

    def log_power(log_amplitude: Real) -> Real:
        """At the knots, and as a single gather: (1, times, knots)."""
        return 2 * np.asarray((log_amplitude @ to_knots)[None], np.float32)

    signal = log_power(solution.signal())
    design = wiener(signal, signal, log_power(solution.noise), kernel.options.stab)
    measured_power = np.exp(kernel.grid.amplitude(log_power(solution.mean.amplitude)))
    measured = Spectra(0, measured_power, solution.mean.traces[None].astype(np.float32))
    gain, _ = Shaper(kernel).gain(design.gain, design.log_signal_fraction, None, measured)
    return np.asarray(gain[0])


def _survey_operator(kernel: Kernel, solution: Solution, applied: AppliedTerms) -> _SurveyOperator:
    """At the model's times."""
    assert solution.mean is not None
    knots = kernel.grid.knots
    to_knots = hats(knots, solution.freqs)
    gain = _shaped_wiener_gain(kernel, solution, to_knots)

    # That gain removes all of the signal's spectrum, so a part that is to be left in is put back.
    # Of the fit's residual, the mean over time goes with the wavelet, and the rest with the
    # attenuation.
    signal_fraction = solution.signal_fraction() + _LEAST_WEIGHT
    stationary_residual = np.average(solution.mean.residual, axis=0, weights=signal_fraction)
    varying_residual = solution.mean.residual - stationary_residual
    min_phase_gain = np.zeros_like(gain)
    for treatment, fitted, residual in (
        (applied.mean_wavelet, solution.wavelet, stationary_residual),
        (applied.mean_attenuation, solution.attenuation, varying_residual),
    ):
        if treatment is Treatment.MINIMUM_PHASE:
            min_phase_gain -= fitted @ to_knots
        elif treatment is Treatment.LEFT_IN:
            gain += (fitted + residual) @ to_knots

    signal_fraction = signal_fraction @ to_knots
    weights = signal_fraction * np.gradient(knots)
    center = weights @ knots / weights.sum(axis=1)
    gain_per_inverse_q = np.pi * signal_fraction * (knots - center[:, None])
    return _SurveyOperator(gain, min_phase_gain, gain_per_inverse_q.astype(np.float32))


class PresetDesigner:
    """Designs the operators of a solution from the presets' solver."""

    def __init__(self, kernel: Kernel, solution: Solution, applied: AppliedTerms) -> None:
        assert solution.mean is not None
        self._kernel = kernel
        self._solution = solution
        self._mean = solution.mean
        self._applied = applied
        self._shaper = Shaper(kernel)
        self._survey = _survey_operator(kernel, solution, applied)
        self._windows = FrameCache(self._at_windows)

    def _at_windows(self, origin: int, count: int) -> _Windows:
        times = self._kernel.transform.times(origin, count)
        to_times = hats(times, self._solution.times).T.astype(np.float32)
        below_sea_floor = to_times @ self._solution.times - self._mean.water
        travel_time = np.maximum(below_sea_floor, 0)[:, None].astype(np.float32)
        survey = _SurveyOperator(*(to_times @ part for part in self._survey))
        return _Windows(survey, to_times, travel_time)

    def design(self, stations: TraceStations, origin: int) -> Design:
        """(traces, windows, knots), for traces whose first window has the grid number `origin`."""
        applied = self._applied
        survey, to_times, travel_time = self._windows(origin, self._kernel.transform.count)
        knots = self._kernel.grid.knots.astype(np.float32)
        loss_per_inverse_q = np.pi * travel_time * knots

        # The parts to add up. The zeros give each sum a row for every trace.
        zeros = np.zeros((len(stations.places), 1, len(knots)), np.float32)
        gains = [zeros, survey.gain]
        min_phase_gains = [zeros, survey.min_phase_gain]
        losses = []  # dq pi t f
        for name, term in applied.terms.items():
            has_phase = applied.treatment(name) is Treatment.MINIMUM_PHASE
            if term.spectrum is not None:
                inverse = -applied.spectra(term.spectrum, name, stations, to_times)
                gains.append(inverse)
                if has_phase:
                    min_phase_gains.append(inverse)
            if term.damping is not None:
                gains.append(applied.spectra(term.damping, name, stations, to_times))
            if term.inverse_q is not None:
                dq = inverse_q_by_trace(term.inverse_q, name, stations)
                gains.append(dq * (travel_time * survey.gain_per_inverse_q))
                if has_phase:
                    losses.append(dq * loss_per_inverse_q)

        delay = None
        if applied.has_delay:
            mean_loss = -applied.resampled(self._solution.attenuation, to_times)
            delay = self._shaper.delay(broadcast_sum([mean_loss[None], *losses]))
        return Design(broadcast_sum(gains), broadcast_sum(min_phase_gains + losses), delay=delay)

    def gain_at_sea_floor(self, design: Design, origin: int, sea_floor: Real) -> Real:
        """The factor, (traces,), by which each operator scales the mean sea-floor arrival's rms.

        `sea_floor` is each trace's two-way time in seconds.
        """
        transform = self._kernel.transform
        arrivals = sea_floor + transform.twin / 2  # the middle of the first window under it
        gain = np.einsum("wt,twk->tk", hats(arrivals, transform.times(origin)), design.gain)
        to_arrivals = hats(arrivals, self._solution.times).T
        log_amplitude = to_arrivals @ self._mean.amplitude @ self._applied.to_knots
        power = np.exp(2 * log_amplitude) * np.gradient(self._kernel.grid.knots)
        return np.asarray(np.sqrt(np.average(np.exp(2 * gain), axis=1, weights=power)))
