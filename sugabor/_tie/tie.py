"""Ties one trace to one well, and judges the tie. `tie_trace` shows the steps.

The trace is modeled as the well's zero-phase synthetic, with a constant phase rotation, a time
shift, and a drift that grows linearly with time (see `search`). Both have an AGC, so that the
whole gate counts. The tie is resolved if its correlation is higher than nearly all wrong wells
reach in the same search (see `wrong_wells`).
"""

from dataclasses import dataclass

import numpy as np

from suflows._errors import DataError
from sugabor._kernel.analysis import live_ends
from sugabor._kernel.arrays import Complex, Mask, Real
from sugabor._kernel.transform import fast_length
from sugabor._tie.rotation import rotated
from sugabor._tie.search import Alignment, Gate, Search
from sugabor._tie.synthetic import (
    agc_envelope,
    analytic_synthetic,
    resampled,
    shortest_nfft,
    smoothed_power,
    wavelet_spectrum,
)
from sugabor._tie.table import TieRow
from sugabor._tie.wrong_wells import wrong_wells
from sugabor._wells.well import Well

FRACTION_TO_BEAT = 0.99  # of the wrong wells
_SHORTEST_GATE = 0.1  # seconds
_FEWEST_SAMPLES = 16  # of a gate, however coarse the sampling
_TAPER = 0.02  # seconds, at the ends of the gate and of the log's gaps
_LONGEST_TAPER = 1 / 8  # of the gate's length


@dataclass(frozen=True)
class Limits:
    """The gate and the range of the search: suwelltie's parameters of the same names."""

    tmin: float | None
    tmax: float | None
    maxshift: float
    maxdrift: float


@dataclass(frozen=True)
class Tie:
    """What the search found, and all that is needed to judge it and to draw it."""

    well: Well
    times: Real  # (ns,): of the trace's samples, in seconds
    trace: Real  # (ns,): the data at the well
    gate: tuple[float, float]  # in the log's time, seconds
    found: Alignment
    phase_error: float  # degrees
    shift_error: float  # seconds
    wrong_correlations: Real  # (wrong wells,): what each reached in the same search
    beyond_search: bool  # whether the best shift is the largest that was tried
    spectrum: Real  # (bins,): the wavelet's amplitude, from 0 Hz to Nyquist
    shifts: Real  # (shifts,): those that were tried, in seconds
    by_shift: Complex  # (shifts,): the correlation at the best drift; its angle is the best phase

    @property
    def dt(self) -> float:
        return float(self.times[1] - self.times[0])

    @property
    def threshold(self) -> float:
        """The correlation that a tie must exceed to be told from a wrong well's."""
        return float(np.quantile(self.wrong_correlations, FRACTION_TO_BEAT))

    @property
    def resolved(self) -> bool:
        return self.found.correlation > self.threshold and not self.beyond_search

    @property
    def accepted(self) -> Alignment:
        """What was found if the tie is resolved, and else no phase, shift or drift."""
        return self.found if self.resolved else Alignment(self.found.correlation, 0.0, 0.0, 0.0)

    @property
    def row(self) -> TieRow:
        """The row that table= receives."""
        correlation, phase, shift, drift = self.found
        head = (self.well.path, *self.gate, float(correlation))
        if not self.resolved:
            return TieRow(*head, None, None, None, None, None, "unresolved")
        return TieRow(*head, phase, self.phase_error, shift, self.shift_error, drift, "ok")

    def reflectivity(self, drift: float = 0.0) -> Real:
        """The whole log at the trace's samples, (ns,). It is zero off the log and in its gaps.

        A `drift`, in seconds a second, stretches the log about the middle of the gate.
        """
        log_times = self.well.times
        stretched = log_times + drift * (log_times - np.mean(self.gate))
        return _reflectivity(self.well, stretched, self.times)

    def synthetic(self, phase: float, shift: float, drift: float) -> Real:
        """The whole log's synthetic, (ns,), at the level that the data have at each time."""
        reflectivity = self.reflectivity(drift)
        zero_phase = analytic_synthetic(reflectivity, self.spectrum).real
        on_log = reflectivity != 0
        zero_phase *= on_log / agc_envelope(zero_phase, on_log, self.dt)
        level = agc_envelope(self.trace, _between_mutes(self.trace), self.dt)
        return np.asarray(rotated(zero_phase, self.dt, phase, shift) * level)

    def wavelet(self, phase: float) -> Real:
        """At `phase` degrees: (ns,), with time zero at sample ns // 2 and a peak of 1."""
        ns = len(self.times)
        zero_phase = np.roll(np.fft.irfft(self.spectrum), ns // 2)[:ns]
        wavelet = rotated(zero_phase, self.dt, phase, 0.0)
        return np.asarray(wavelet / np.abs(wavelet).max())


def _between_mutes(trace: Real) -> Mask:
    """The samples from a trace's first that is not zero to its last."""
    first, last = live_ends(trace[None].astype(np.float32))[0]
    index = np.arange(len(trace))
    return np.asarray((index >= first) & (index <= last))


def _reflectivity(well: Well, log_times: Real, times: Real) -> Real:
    """The well's coefficients, placed at `log_times`, as a trace with these sample `times`."""
    dt = times[1] - times[0]
    trace = resampled(log_times, well.series * well.valid, times[0], dt, len(times))
    on_log = np.interp(times, log_times, well.valid, left=0, right=0) > 0.5
    return np.asarray(trace * on_log)


def _in_gate(well: Well, times: Real, live: Mask, limits: Limits) -> Mask:
    """The samples that are logged, live and between tmin= and tmax=."""
    dt = times[1] - times[0]
    inside = well.covers(times) & live
    if limits.tmin is not None:
        inside &= times > limits.tmin - dt / 2
    if limits.tmax is not None:
        inside &= times < limits.tmax + dt / 2
    if inside.sum() < max(_SHORTEST_GATE / dt, _FEWEST_SAMPLES):
        top, base = well.times[well.valid][[0, -1]]
        first, last = times[live][[0, -1]]
        is_gated = limits.tmin is not None or limits.tmax is not None
        where = " between tmin= and tmax=" if is_gated else ""
        raise DataError(
            f"the log spans {top:.3f} to {base:.3f} s and the well's trace {first:.3f} to"
            f" {last:.3f} s, which leaves{where} only {inside.sum() * dt:.3f} s to compare; check"
            " welltime=, checkshots= and the gate"
        )
    return inside


def _tapered(inside: Mask, dt: float) -> Real:
    """Weights that are 0 outside these samples, and rise to 1 from the ends of each run of them."""
    length = min(round(_TAPER / dt), int(_LONGEST_TAPER * len(inside)))
    smoother = np.hanning(2 * length + 3)
    smoothed = np.convolve(inside, smoother / smoother.sum(), "same")  # one half at each end
    return np.asarray(np.maximum(2 * smoothed - 1, 0) * inside)


def _balanced_synthetics(logs: Real, wavelets: Real, logged: Mask, dt: float) -> Complex:
    """The analytic synthetics of logs, (..., samples), after the same AGC as the data."""
    synthetics = analytic_synthetic(logs, wavelets)
    synthetics *= 1 / agc_envelope(np.abs(synthetics), logged, dt)
    return synthetics


def tie_trace(trace: Real, times: Real, well: Well, limits: Limits) -> Tie:
    """Tie a trace, (ns,), whose samples lie at these `times` in seconds."""
    dt = float(times[1] - times[0])
    live = _between_mutes(trace)

    # 1. Choose the gate. It may hold gaps in the log, which get no weight.
    inside = _in_gate(well, times, live, limits)
    first, last = np.flatnonzero(inside)[[0, -1]].tolist()
    gated = slice(first, last + 1)
    logged = inside[gated]
    gate = Gate(times[gated], _tapered(logged, dt))

    # 2. Balance the data, and measure their spectrum in the gate.
    balanced = trace / agc_envelope(trace, live, dt)
    data_in_gate = balanced[gated] * gate.weights
    nfft = fast_length(2 * len(trace))
    data_power = smoothed_power(data_in_gate, dt, nfft)
    reflectivity = _reflectivity(well, well.times, times)[gated] * logged
    if not (data_power.any() and reflectivity.any()):
        raise DataError(
            "the log or the well's trace is all zeros in the gate; widen it with tmin= and tmax="
        )
    mean_period = data_power.sum() / (data_power @ np.fft.rfftfreq(nfft, dt))

    # 3. Make the well's synthetic. Its wavelet must also serve the whole trace, for display.
    wavelet = wavelet_spectrum(data_power, reflectivity, dt)
    synthetic = _balanced_synthetics(reflectivity, wavelet, logged, dt)

    # 4. Make those of the wrong wells in the same way, with FFTs that need only hold the gate.
    wrong_logs = wrong_wells(reflectivity, logged)
    gate_power = smoothed_power(data_in_gate, dt, shortest_nfft(len(logged), dt))
    wrong_wavelets = wavelet_spectrum(gate_power, wrong_logs, dt)
    wrong_synthetics = _balanced_synthetics(wrong_logs, wrong_wavelets, logged, dt)

    # 5. Put them all through the same search, and refine the true well's peak.
    search = Search(balanced, times, gate, mean_period, limits.maxshift, limits.maxdrift)
    peaks = search.on_grid(np.vstack([synthetic, wrong_synthetics], dtype=np.complex64))
    found = search.refined(synthetic, peaks.shifts[0], peaks.drifts[0])
    phase_error, shift_error = search.errors(synthetic, found)
    return Tie(
        well=well,
        times=times,
        trace=trace,
        gate=(float(times[first]), float(times[last])),
        found=found,
        phase_error=phase_error,
        shift_error=shift_error,
        wrong_correlations=peaks.correlations[1:],
        beyond_search=0 < limits.maxshift <= abs(found.shift),
        spectrum=wavelet,
        shifts=search.shifts,
        by_shift=search.correlations(synthetic, search.shifts, found.drift),
    )
