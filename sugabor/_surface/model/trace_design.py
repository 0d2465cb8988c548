"""Each trace's operator without a preset: its wavelet is put together first, and then inverted.

With all spectra in natural-log amplitude, and dq a station's 1 / Q less the survey's,

    W(t, f) = mean wavelet + mean attenuation + the sum over its stations of (spectrum - pi f t dq)
    N(t, f) = mean noise + the sum over its stations of noise

method=lsq fits the noise N, and its gain is Wiener's: exp(-W) / (1 + exp(2 N - 2 W)). The published
methods have no N, and divide by exp(W) plus stab= times its peak. The phase is the minimum phase of
those parts of -W that zerophase= does not name.

This serves the models that have no `MeanSpectrum`.
"""

from typing import NamedTuple

import numpy as np

from sugabor._kernel.arrays import Index, Real
from sugabor._kernel.cache import FrameCache
from sugabor._kernel.design import Agreement, Design, stabilized, wiener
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


class _Windows(NamedTuple):
    """The survey's means at the times of a trace's windows: (distinct times, knots).

    The model is held beyond its ends, so the windows out there need only one design.
    """

    time_of_window: Index  # (windows,): which of the distinct times each window has
    to_times: Real  # (distinct times, the model's times): interpolates in time
    decay_per_inverse_q: Real  # -pi t f
    wavelet: Real
    attenuation: Real
    noise: Real | None


class _Parts:
    """Log amplitudes that are still to be added. Each broadcasts to (traces, times, knots)."""

    def __init__(self) -> None:
        self.signal: dict[Treatment, list[Real]] = {treatment: [] for treatment in Treatment}
        self.noise: list[Real] = []
        self.damping: list[Real] = []  # of ground roll, which goes straight into the gain
        self.losses: list[Real] = []  # pi f t dq, for fref=


class TraceDesigner:
    """Designs the operators of a solution from method=lsq without a preset, or a published one."""

    def __init__(self, kernel: Kernel, solution: Solution, applied: AppliedTerms) -> None:
        self._kernel = kernel
        self._solution = solution
        self._applied = applied
        self._shaper = Shaper(kernel)
        self._windows = FrameCache(self._at_windows)
        self._coherence = FrameCache(self._coherence_at_windows)

    def _at_windows(self, origin: int, count: int) -> _Windows:
        solution = self._solution
        window_times = self._kernel.transform.times(origin, count)
        held_times = np.clip(window_times, solution.times[0], solution.times[-1])
        times, time_of_window = np.unique(held_times, return_inverse=True)
        to_times = hats(times, solution.times).T.astype(np.float32)
        travel_time = np.maximum(to_times @ solution.times, 0)[:, None]
        decay = (-np.pi * travel_time * self._kernel.grid.knots).astype(np.float32)

        def resampled(values: Real) -> Real:
            return np.broadcast_to(self._applied.resampled(values, to_times), decay.shape)

        wavelet = resampled(solution.wavelet)
        attenuation = resampled(solution.attenuation)
        noise = None if solution.noise is None else resampled(solution.noise)
        return _Windows(time_of_window, to_times, decay, wavelet, attenuation, noise)

    def _parts(self, stations: TraceStations, windows: _Windows) -> _Parts:
        """What each term adds for these traces, and then what the survey's means add."""
        applied = self._applied
        to_times = windows.to_times
        parts = _Parts()
        for name, term in applied.terms.items():
            treatment = applied.treatment(name)
            signal = parts.signal[treatment]
            if term.spectrum is not None:
                signal.append(applied.spectra(term.spectrum, name, stations, to_times))
            if term.noise is not None:
                parts.noise.append(applied.spectra(term.noise, name, stations, to_times))
            if term.damping is not None:
                parts.damping.append(applied.spectra(term.damping, name, stations, to_times))
            if term.inverse_q is not None:
                dq = inverse_q_by_trace(term.inverse_q, name, stations)
                decay = dq * windows.decay_per_inverse_q
                signal.append(decay)
                if treatment is Treatment.MINIMUM_PHASE and applied.has_delay:
                    parts.losses.append(-decay)
        parts.signal[applied.mean_wavelet].append(windows.wavelet)
        parts.signal[applied.mean_attenuation].append(windows.attenuation)
        if windows.noise is not None:
            parts.noise.append(windows.noise)
        return parts

    def design(self, stations: TraceStations, origin: int) -> Design:
        """(traces, windows, knots), for traces whose first window has the grid number `origin`."""
        stab = self._kernel.options.stab
        windows = self._windows(origin, self._kernel.transform.count)
        parts = self._parts(stations, windows)
        zero_phase_parts = parts.signal[Treatment.ZERO_PHASE]
        parts_left_in = parts.signal[Treatment.LEFT_IN]

        shape = (len(stations.places), *windows.wavelet.shape)
        with_phase = np.broadcast_to(broadcast_sum(parts.signal[Treatment.MINIMUM_PHASE]), shape)
        wavelet = broadcast_sum([with_phase, *zero_phase_parts])  # all that is to be removed
        if windows.noise is None:
            inverse = stabilized(wavelet, stab)
            min_phase_gain = stabilized(with_phase, stab).gain if zero_phase_parts else inverse.gain
        else:
            wavelet_power = 2 * wavelet
            signal_power = wavelet_power
            if parts_left_in:  # they still count in the ratio of signal to noise
                signal_power = 2 * broadcast_sum([wavelet, *parts_left_in])
            noise_power = 2 * broadcast_sum(parts.noise)
            inverse = wiener(wavelet_power, signal_power, noise_power, stab)
            min_phase_gain = -with_phase
        gain = broadcast_sum([self._shaped_gain(inverse, origin), *parts.damping])

        delay = None
        if self._applied.has_delay:
            loss = broadcast_sum([-windows.attenuation[None], *parts.losses])
            delay = self._shaper.delay(loss)
        return Design(
            gain.take(windows.time_of_window, axis=1),
            min_phase_gain.take(windows.time_of_window, axis=1),
            delay=None if delay is None else delay[:, windows.time_of_window],
        )

    def _shaped_gain(self, inverse: Design, origin: int) -> Real:
        """The log gain of the `inverse`, limited in band and leveled in time."""
        coherence = self._coherence_by_trace(inverse, origin)
        gain, _ = self._shaper.gain(inverse.gain, inverse.log_signal_fraction, coherence)
        return gain

    def _coherence_by_trace(self, inverse: Design, origin: int) -> Agreement | None:
        """The signal fraction by adjacent traces, which only a model file of version 3 holds.

        It was measured over the whole survey. So it is lowered for a noisy trace, by the ratio of
        that trace's modeled signal fraction to the survey's.
        """
        if not self._solution.agreement or inverse.log_signal_fraction is None:
            return None
        coherence, survey_log_fraction = self._coherence(origin, self._kernel.transform.count)
        signal_fraction, error, weight = coherence
        if not weight.any():
            return None
        ratio = np.exp(np.clip(inverse.log_signal_fraction - survey_log_fraction, -np.inf, 0))
        return Agreement(signal_fraction * ratio, error * ratio, weight)

    def _coherence_at_windows(self, origin: int, count: int) -> tuple[Agreement, Real]:
        """The survey's signal fraction by adjacent traces, and the log of its modeled one."""
        windows = self._windows(origin, count)
        stored = self._solution.agreement
        assert stored and windows.noise is not None
        signal_fraction, error, weight = (windows.to_times @ part for part in stored)
        coherence = Agreement(signal_fraction @ self._applied.to_knots, error, weight)
        signal_power = 2 * (windows.wavelet + windows.attenuation)[None]
        modeled = wiener(signal_power, signal_power, 2 * windows.noise, self._kernel.options.stab)
        return coherence, np.asarray(modeled.log_signal_fraction)
