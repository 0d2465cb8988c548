"""Finds the phase, shift and drift at which a synthetic best matches a trace.

A reflection at the log's time t lies in the data at

    t + shift + drift * (t - middle)

where `middle` is the middle of the gate. For each shift and drift, the data d are read at those
times and correlated with the analytic synthetic a:

    c = sum(d * conj(a)) / (norm(d) * norm(real(a)))

The angle of c is the best phase, and its modulus is the correlation at that phase. So only the
shift and the drift need a search. It runs on a grid, which is then refined around its peak.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sugabor._kernel.arrays import Complex, Real
from sugabor._tie.student import student_t_95

_OVERSAMPLING = 16  # of the data, before a straight line interpolates between samples
_STEPS_PER_PERIOD = 16  # of the grid: a coarser one misses the peak by over 1%
_REFINEMENTS = 3  # times that the search is repeated around its peak
_FINER = 5  # each refinement divides the grid's step by this
_PERIODS_CORRELATED = 2  # the length, in periods, over which the misfit counts as correlated
_UNKNOWNS = 4  # amplitude, phase, shift and drift
_RANK_CUTOFF = 1e-9  # of the largest singular value; it drops the shift when that is held at zero


class Alignment(NamedTuple):
    """How the data differ from a zero-phase synthetic, and how well the two then match."""

    correlation: float
    phase: float  # degrees
    shift: float  # seconds
    drift: float  # seconds a second


@dataclass(frozen=True)
class Gate:
    """The samples at which synthetic and data are compared. Both arrays are (samples,)."""

    times: Real  # in the log's time, seconds
    weights: Real  # from 0 in a gap of the log to 1

    @property
    def from_middle(self) -> Real:
        """Each sample's time after the middle of the gate, in seconds."""
        return np.asarray(self.times - (self.times[0] + self.times[-1]) / 2)


class GridPeaks(NamedTuple):
    """For each well, the point of the grid at which it matches best. All are (wells,)."""

    correlations: Real
    shifts: Real  # seconds
    drifts: Real  # seconds a second


class Search:
    """Matches any number of synthetics to one trace, on one grid of shifts and drifts."""

    def __init__(
        self, trace: Real, times: Real, gate: Gate, period: float, maxshift: float, maxdrift: float
    ) -> None:
        """`trace`, (ns,), is the data at the well, at these `times`, with a mean `period`.

        Times are in seconds. `maxshift` and `maxdrift` are the parameters of those names.
        """
        self._gate = gate
        self._dt = float(times[1] - times[0])
        self._period = period
        self._maxshift = maxshift
        self._maxdrift = maxdrift

        nfft = 2 * len(trace)
        oversampled = np.fft.irfft(np.fft.rfft(trace, nfft), _OVERSAMPLING * nfft)
        self._oversampled = oversampled[: _OVERSAMPLING * len(trace)]
        fine_dt = self._dt / _OVERSAMPLING
        self._oversampled_times = times[0] + fine_dt * np.arange(len(self._oversampled))

        # One step of drift moves the ends of the gate as far as one step of shift does.
        self._shift_step = period / _STEPS_PER_PERIOD
        self._drift_step = self._shift_step / gate.from_middle[-1]
        self.shifts = _symmetric_grid(maxshift, self._shift_step)
        self._drifts = _symmetric_grid(maxdrift, self._drift_step)

    def _data(self, shifts: Real, drift: float) -> Real:
        """The data in the log's time, weighted, and at a norm of 1: (shifts, samples)."""
        # np.interp is fastest when successive times lie close together, so shifts vary fastest.
        times = (self._gate.times + drift * self._gate.from_middle)[:, None] + shifts
        data = np.interp(times, self._oversampled_times, self._oversampled, left=0, right=0).T
        data *= self._gate.weights
        norms = np.sqrt(np.einsum("ij,ij->i", data, data))
        data /= norms[:, None] + np.finfo(float).tiny
        return np.asarray(data)

    def _normalized(self, synthetics: Complex) -> Complex:
        """Analytic synthetics, (..., samples), weighted, with real parts at a norm of 1."""
        precision = synthetics.real.dtype
        weighted = synthetics * self._gate.weights.astype(precision)
        # Half of an analytic trace's energy is in its real part.
        norms = np.sqrt(np.vecdot(weighted, weighted).real / 2)
        return np.asarray(weighted / (norms[..., None] + np.finfo(precision).tiny))

    def correlations(self, synthetic: Complex, shifts: Real, drift: float) -> Complex:
        """c, (shifts,), for one analytic synthetic, (samples,)."""
        data = self._data(shifts, drift)
        normalized = self._normalized(synthetic)
        return np.asarray(data @ normalized.real - 1j * (data @ normalized.imag))

    def on_grid(self, synthetics: Complex) -> GridPeaks:
        """Search the whole grid for each of the analytic synthetics, (wells, samples)."""
        normalized = self._normalized(synthetics.astype(np.complex64, copy=False))
        # As pairs of real numbers, the conjugates need only a real matrix product.
        conjugates = np.ascontiguousarray(normalized.conj().T).view(np.float32)
        best = GridPeaks(*np.zeros((3, len(synthetics))))
        for drift in self._drifts:
            data = self._data(self.shifts, drift).astype(np.float32)
            by_shift = np.abs((data @ conjugates).view(np.complex64))  # (shifts, wells)
            peaks = by_shift.max(axis=0)
            better = peaks > best.correlations
            best.correlations[better] = peaks[better]
            best.shifts[better] = self.shifts[by_shift[:, better].argmax(axis=0)]
            best.drifts[better] = drift
        return best

    def refined(self, synthetic: Complex, shift: float, drift: float) -> Alignment:
        """The best alignment of one analytic synthetic, (samples,), near a point of the grid."""
        for refinement in range(_REFINEMENTS):
            steps = np.linspace(-1, 1, 2 * _FINER + 1) / _FINER**refinement
            shifts = np.clip(shift + self._shift_step * steps, -self._maxshift, self._maxshift)
            drifts = np.clip(drift + self._drift_step * steps, -self._maxdrift, self._maxdrift)
            surface = np.array([self.correlations(synthetic, shifts, one) for one in drifts])
            row, column = np.unravel_index(np.abs(surface).argmax(), surface.shape)
            peak = surface[row, column]
            shift = float(shifts[column])
            drift = float(drifts[row])
        correlation = min(float(abs(peak)), 1.0)
        return Alignment(correlation, float(np.angle(peak, deg=True)), shift, drift)

    def errors(self, synthetic: Complex, found: Alignment) -> tuple[float, float]:
        """Half-widths of the 95% intervals of the phase, in degrees, and of the shift, in seconds.

        A rotation looks much like a shift, so both come from one covariance of all the unknowns.
        It is Newey and West's estimate, which allows for a misfit that is correlated from sample
        to sample, and stronger at some times than at others.
        """
        data = self._data(np.array([found.shift]), found.drift)[0]
        model = self._normalized(synthetic) * np.exp(1j * np.radians(found.phase))
        model *= found.correlation
        misfit = data - model.real

        # The derivative in time is taken by FFT, since a difference fails at the high frequencies.
        freqs = np.fft.rfftfreq(len(data), self._dt)
        slope = np.fft.irfft(np.fft.rfft(model.real) * 2j * np.pi * freqs, len(data))
        by_amplitude = model.real
        by_phase = -model.imag
        by_shift = -slope if self._maxshift > 0 else np.zeros(len(data))
        by_drift = -slope * self._gate.from_middle
        jacobian = np.column_stack([by_amplitude, by_phase, by_shift, by_drift])
        # How far the misfit of each sample moves each unknown: (unknowns, samples).
        influences = np.linalg.pinv(jacobian, rcond=_RANK_CUTOFF) * misfit
        _, on_phase, on_shift, _ = influences

        # Influences are summed over windows within which the misfit is correlated.
        window = max(round(_PERIODS_CORRELATED * self._period / self._dt), 1)  # samples
        independent_windows = float(np.sum(self._gate.weights**2)) / window
        freedom = max(independent_windows - _UNKNOWNS / 2, 1)
        # The fit has absorbed part of the misfit, the more so the fewer windows the gate holds.
        inflation = 1 + _UNKNOWNS / 2 / freedom
        standard_errors = student_t_95(freedom)

        def half_width(influence: Real) -> float:
            variance = np.sum(np.convolve(influence, np.ones(window)) ** 2) / window
            return float(standard_errors * np.sqrt(variance * inflation))

        phase_error = min(float(np.degrees(half_width(on_phase))), 180.0)
        return phase_error, half_width(on_shift)


def _symmetric_grid(limit: float, step: float) -> Real:
    """From -`limit` to `limit`, through zero, at `step` or closer."""
    return np.linspace(-limit, limit, 2 * int(np.ceil(limit / step)) + 1)
