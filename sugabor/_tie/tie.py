"""Ties one trace to one well, and judges the tie. `tie_trace` shows the steps."""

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
    log_times,
    logged,
    sampled,
    smoothed_power,
    wavelet_spectrum,
)
from sugabor._tie.table import TieRow
from sugabor._tie.wrong_wells import wrong_wells
from sugabor._wells.well import Well

BEATEN = 0.99  # the fraction of wrong wells that a tie must beat
_SHORTEST_GATE = 0.1  # seconds
_FEWEST_SAMPLES = 16
_TAPER = 0.02  # seconds, at the ends of the gate and of the log's gaps


@dataclass(frozen=True)
class Limits:
    """The parameters of the same names."""

    tmin: float | None
    tmax: float | None
    maxshift: float
    maxdrift: float


@dataclass(frozen=True)
class Tie:
    well: Well
    times: Real  # (ns,): of the trace's samples, in seconds
    trace: Real  # (ns,): the data at the well
    gate: tuple[float, float]  # in the log's time, seconds
    found: Alignment
    phase_error: float  # degrees
    shift_error: float  # seconds
    wrong: Real  # (wrong wells,): the correlation that each reached in the same search
    beyond_search: bool  # whether the best shift is the largest that was tried
    spectrum: Real  # (bins,): the wavelet's amplitude, from 0 Hz to Nyquist
    shifts: Real  # (shifts,): those that were tried, in seconds
    by_shift: Complex  # (shifts,): the correlation at the best drift; its angle is the best phase

    @property
    def dt(self) -> float:
        return float(self.times[1] - self.times[0])

    @property
    def chance(self) -> float:
        """The correlation that a tie must exceed."""
        return float(np.quantile(self.wrong, BEATEN))

    @property
    def resolved(self) -> bool:
        return self.found.correlation > self.chance and not self.beyond_search

    @property
    def believed(self) -> Alignment:
        """What was found if the tie is resolved, and else no change."""
        return self.found if self.resolved else Alignment(self.found.correlation, 0.0, 0.0, 0.0)

    @property
    def row(self) -> TieRow:
        correlation, phase, shift, drift = self.found
        head = self.well.path, *self.gate, float(correlation)
        if not self.resolved:
            return TieRow(*head, None, None, None, None, None, "unresolved")
        return TieRow(*head, phase, self.phase_error, shift, self.shift_error, drift, "ok")

    def stretched(self, times: Real, drift: float) -> Real:
        """The log's `times`, stretched about the middle of the gate."""
        return np.asarray(times + drift * (times - np.mean(self.gate)))

    def reflectivity(self, drift: float = 0.0) -> Real:
        """The whole log at the trace's samples, (ns,). It is zero off the log and in its gaps."""
        return _reflectivity(self.well, self.stretched(log_times(self.well), drift), self.times)

    def synthetic(self, phase: float, shift: float, drift: float) -> Real:
        """The whole log's synthetic, (ns,), at the level that the data have at each time."""
        reflectivity = self.reflectivity(drift)
        zero_phase = analytic_synthetic(reflectivity, self.spectrum).real
        on_log = reflectivity != 0
        zero_phase *= on_log / agc_envelope(zero_phase, on_log, self.dt)
        level = agc_envelope(self.trace, _live(self.trace), self.dt)
        return np.asarray(rotated(zero_phase, self.dt, phase, shift) * level)

    def wavelet(self, phase: float) -> Real:
        """(ns,), with its time zero at sample ns // 2, and a peak of 1."""
        ns = len(self.times)
        zero_phase = np.roll(np.fft.irfft(self.spectrum), ns // 2)[:ns]
        wavelet = rotated(zero_phase, self.dt, phase, 0.0)
        return np.asarray(wavelet / np.abs(wavelet).max())


def _live(trace: Real) -> Mask:
    """The samples between a trace's mutes."""
    first, last = live_ends(trace[None].astype(np.float32))[0]
    index = np.arange(len(trace))
    return np.asarray((index >= first) & (index <= last))


def _reflectivity(well: Well, placed_at: Real, times: Real) -> Real:
    """The well's coefficients, `placed_at` these times, as a trace with these sample `times`."""
    trace = sampled(placed_at, well.series * well.valid, times[0], times[1] - times[0], len(times))
    return np.asarray(trace * (np.interp(times, placed_at, well.valid, left=0, right=0) > 0.5))


def _in_gate(well: Well, times: Real, live: Mask, limits: Limits) -> Mask:
    """The samples that are logged, live and between tmin= and tmax=."""
    dt = times[1] - times[0]
    inside = logged(well, times) & live
    if limits.tmin is not None:
        inside &= times > limits.tmin - dt / 2
    if limits.tmax is not None:
        inside &= times < limits.tmax + dt / 2
    if inside.sum() < max(_SHORTEST_GATE / dt, _FEWEST_SAMPLES):
        top, base = log_times(well)[well.valid][[0, -1]]
        first, last = times[live][[0, -1]]
        gated = " between tmin= and tmax=" * (limits.tmin is not None or limits.tmax is not None)
        raise DataError(
            f"the log spans {top:.3f} to {base:.3f} s and the well's trace {first:.3f} to"
            f" {last:.3f} s, which leaves{gated} only {inside.sum() * dt:.3f} s to compare; check"
            " welltime=, checkshots= and the gate"
        )
    return inside


def _tapered(inside: Mask, dt: float) -> Real:
    """Weights that rise from 0 to 1 within each run of these samples."""
    taper = np.hanning(2 * min(round(_TAPER / dt), len(inside) // 8) + 3)
    return np.asarray(np.maximum(2 * np.convolve(inside, taper / taper.sum(), "same") - 1, 0))


def tie_trace(trace: Real, times: Real, well: Well, limits: Limits) -> Tie:
    """Tie a trace, (ns,), whose samples lie at these `times` in seconds."""
    dt = float(times[1] - times[0])
    live = _live(trace)

    # 1. Choose the gate.
    inside = _in_gate(well, times, live, limits)
    first, last = np.flatnonzero(inside)[[0, -1]].tolist()
    span = slice(first, last + 1)
    gate = Gate(times[span], _tapered(inside[span], dt) * inside[span])

    # 2. Balance the data, and measure their spectrum in the gate.
    balanced = trace / agc_envelope(trace, live, dt)
    length = fast_length(2 * len(trace))
    power = smoothed_power(balanced[span] * gate.weights, dt, length)
    reflectivity = (_reflectivity(well, log_times(well), times) * inside)[span]
    if not (power.any() and reflectivity.any()):
        raise DataError("the log or the well's trace is all zeros in the gate; widen it")
    period = power.sum() / (power @ np.fft.rfftfreq(length, dt))

    # 3. Make the well's synthetic, and those of wrong wells, in one way.
    logs = np.vstack([reflectivity, wrong_wells(reflectivity, inside[span])])
    spectra = wavelet_spectrum(power, logs, dt)
    synthetics = analytic_synthetic(logs, spectra)
    synthetics /= agc_envelope(np.abs(synthetics), inside[span], dt)

    # 4. Put them all through the same search.
    search = Search(balanced, float(times[0]), dt, gate, period)
    shifts, drifts = search.trials(limits.maxshift, limits.maxdrift)
    found = search.best(synthetics[0], limits.maxshift, limits.maxdrift)
    wrong = np.abs(search.correlations(synthetics[1:], shifts, drifts)).max(axis=(0, 1))
    phase_error, shift_error = search.errors(synthetics[0], found, limits.maxshift > 0)
    return Tie(
        well=well,
        times=times,
        trace=trace,
        gate=(float(times[first]), float(times[last])),
        found=found,
        phase_error=phase_error,
        shift_error=shift_error,
        wrong=wrong,
        beyond_search=0 < limits.maxshift <= abs(found.shift),
        spectrum=spectra[0],
        shifts=shifts,
        by_shift=search.correlations(synthetics[:1], shifts, np.array([found.drift]))[0, :, 0],
    )
