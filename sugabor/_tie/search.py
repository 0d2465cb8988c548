"""Finds the phase, shift and drift at which a synthetic best matches a trace.

A reflection at the log's time t lies in the data at

    t + shift + drift * (t - middle)

where `middle` is the middle of the gate. For each shift and drift, the data d are read at those
times and correlated with the analytic synthetic a:

    c = sum(d * conj(a)) / (norm(d) * norm(real(a)))

The angle of c is the best phase, and its size is the correlation at that phase. So only the shift
and the drift need a search.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from sugabor._kernel.arrays import Complex, Real

_OVERSAMPLING = 16  # of the data, before a straight line interpolates between samples
_STEPS_PER_PERIOD = 16  # of the search: a coarser one misses the peak by over 1%
_ZOOMS, _ZOOM = 3, 5  # the search is repeated around its peak, each time this much finer
_PERIODS_CORRELATED = 2  # the length, in periods, over which the misfit counts as correlated
_UNKNOWNS = 4  # amplitude, phase, shift and drift


class Alignment(NamedTuple):
    correlation: float
    phase: float  # degrees
    shift: float  # seconds
    drift: float  # seconds a second


@dataclass(frozen=True)
class Gate:
    """The samples at which synthetic and data are compared. Both arrays are (samples,)."""

    times: Real  # in the log's own time, seconds
    weights: Real  # from 0 in a gap of the log to 1

    @property
    def from_middle(self) -> Real:
        return np.asarray(self.times - (self.times[0] + self.times[-1]) / 2)


class Search:
    def __init__(self, trace: Real, start: float, dt: float, gate: Gate, period: float) -> None:
        """`trace` is the data at the well, from `start`, with a mean `period`. All in seconds."""
        self._gate = gate
        self._dt = dt
        self._period = period
        length = 2 * len(trace)
        fine = np.fft.irfft(np.fft.rfft(trace, length), _OVERSAMPLING * length)
        self._fine = fine[: _OVERSAMPLING * len(trace)]
        self._fine_times = start + dt / _OVERSAMPLING * np.arange(len(self._fine))
        self.shift_step = period / _STEPS_PER_PERIOD
        self.drift_step = self.shift_step / gate.from_middle[-1]

    def _data(self, shifts: Real, drift: float) -> Real:
        """The data in the log's time, weighted, and at a norm of 1: (shifts, samples)."""
        times = self._gate.times + drift * self._gate.from_middle + shifts[:, None]
        data = np.interp(times, self._fine_times, self._fine, left=0, right=0) * self._gate.weights
        return np.asarray(data / (np.linalg.norm(data, axis=1, keepdims=True) + 1e-300))

    def _normalized(self, synthetics: Complex) -> Complex:
        weighted = synthetics * self._gate.weights
        norms = np.linalg.norm(weighted, axis=-1, keepdims=True) / np.sqrt(2)
        return np.asarray(weighted / (norms + 1e-300))

    def correlations(self, synthetics: Complex, shifts: Real, drifts: Real) -> Complex:
        """c for analytic synthetics, (wells, samples): (drifts, shifts, wells)."""
        # As pairs of real numbers, the conjugates need only a real matrix product.
        conjugates = np.ascontiguousarray(self._normalized(synthetics).conj().T).view(float)
        return np.array(
            [(self._data(shifts, drift) @ conjugates).view(complex) for drift in drifts]
        )

    def trials(self, maxshift: float, maxdrift: float) -> tuple[Real, Real]:
        """The shifts and the drifts that are tried."""
        return _spanning(maxshift, self.shift_step), _spanning(maxdrift, self.drift_step)

    def best(self, synthetic: Complex, maxshift: float, maxdrift: float) -> Alignment:
        """The best alignment of one analytic synthetic, (samples,)."""
        shifts, drifts = self.trials(maxshift, maxdrift)
        around = np.linspace(-1, 1, 2 * _ZOOM + 1)
        for zoom in range(_ZOOMS + 1):
            surface = self.correlations(synthetic[None], shifts, drifts)[..., 0]
            row, column = np.unravel_index(np.abs(surface).argmax(), surface.shape)
            peak = surface[row, column]
            shift = float(shifts[column])
            drift = float(drifts[row])
            offsets = around / _ZOOM**zoom
            shifts = np.clip(shift + self.shift_step * offsets, -maxshift, maxshift)
            drifts = np.clip(drift + self.drift_step * offsets, -maxdrift, maxdrift)
        return Alignment(min(abs(peak), 1.0), float(np.angle(peak, deg=True)), shift, drift)

    def errors(self, synthetic: Complex, found: Alignment, fits_shift: bool) -> tuple[float, float]:
        """Half-widths of the 95% intervals of the phase, in degrees, and of the shift, in seconds.

        A rotation looks much like a shift, so both come from one covariance of all the unknowns.
        It is Newey and West's sandwich, which needs the misfit neither white nor evenly spread.
        """
        data = self._data(np.array([found.shift]), found.drift)[0]
        model = self._normalized(synthetic) * np.exp(1j * np.radians(found.phase))
        model *= found.correlation
        # The derivative in time is taken by FFT, since a difference fails at the high frequencies.
        freqs = np.fft.rfftfreq(len(data), self._dt)
        slope = np.fft.irfft(np.fft.rfft(model.real) * 2j * np.pi * freqs, len(data))
        by_unknown = [model.real, -model.imag, -slope * fits_shift, -slope * self._gate.from_middle]
        jacobian = np.array(by_unknown)
        pulls = np.linalg.pinv(jacobian.T, rcond=1e-9) * (data - model.real)

        run = max(round(_PERIODS_CORRELATED * self._period / self._dt), 1)
        runs = float(np.sum(self._gate.weights**2)) / run
        variances = [np.sum(np.convolve(pull, np.ones(run)) ** 2) / run for pull in pulls[1:3]]
        # The fit has absorbed part of the misfit, the more so the fewer runs the gate holds.
        freedom = max(runs - _UNKNOWNS / 2, 1)
        phase, shift = stdtrit(freedom, 0.975) * np.sqrt(np.multiply(variances, 1 + 2 / freedom))
        return min(float(np.degrees(phase)), 180.0), float(shift)


def _spanning(most: float, step: float) -> Real:
    """From -`most` to `most`, through zero, at `step` or closer."""
    return np.linspace(-most, most, 2 * int(np.ceil(most / step)) + 1)
