"""What passes between the steps: mean Gabor spectra in, and the operator's design out.

A design is the operator in the form in which it is estimated, shaped and blended. It has two log
amplitudes at the knots, because the gain is held back where there is noise and the phase is not:

    operator(t, f) = exp(gain + i * minimum phase of min_phase_gain - 2 pi i f delay)
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from sugabor._compiled import loops
from sugabor._kernel.analysis import Batch
from sugabor._kernel.arrays import Index, Mask, Real

TINY = 1e-12  # a magnitude below float32's rounding noise, for traces scaled to a peak of 1
TINY_POWER = 1e-24  # its square
LEAST_STAB = 1e-7  # float32's resolution; where a floor is needed, a lower stab= is taken as this
LARGEST_GAIN = 40  # in log amplitude, up or down, so that float32 holds its square
PAIR_ERROR = 0.4  # the standard error of the smoothed coherency of one pair of traces
_KNEE = 4.0  # of maxgain=: higher keeps closer to the full gain under the limit, and rings longer
_BEYOND_KNEE = 10  # in log amplitude: a gain this far above its limit has reached it
_SOFTPLUS_RANGE = 20  # beyond it, softplus is 0 or x to float32's precision


class Agreement(NamedTuple):
    """The signal fraction by the coherence of adjacent traces: (groups, windows, knots or 1)."""

    signal_fraction: Real
    error: Real  # its standard error
    trust: Real  # from 0, where neighbors have nothing in common, to 1


class LogSpectra(NamedTuple):
    """Means that no gain can change, but for each window's level."""

    power: Real  # (groups, windows, knots): the mean of log power
    lateness: Real  # (groups, windows): seconds from a window's center to the middle of its energy
    coherency: Real  # (groups, windows, knots): summed over pairs of adjacent traces
    pairs: Real  # (groups, windows): how many pairs


@dataclass(frozen=True)
class Spectra:
    """Mean Gabor magnitude, or power, of several traces or ensembles on the same windows."""

    origin: int  # the grid number of the first window
    values: Real  # (groups, windows, bins), scaled to about 1
    weights: Real  # (groups, windows): how many traces feed each window
    water: Real | float = 0.0  # (groups,): the two-way time of the sea floor, in seconds
    known: Real | None = None  # (groups, layers): the 1 / Q of qin=; without that, no columns
    agreement: Agreement | None = None
    rolled: Mask | None = None  # (groups, windows): where ground roll fills the low band
    logs: LogSpectra | None = None  # for an estimator that is `level_free`


@dataclass(frozen=True)
class Design:
    """Operators at the knots, (groups, windows, knots), in natural-log amplitude."""

    gain: Real
    min_phase_gain: Real  # the amplitude whose minimum phase the operator takes
    fits: list[Any] | None = None  # what the estimator has to report on each group
    loss: Real | None = None  # the part of `min_phase_gain` that undoes attenuation, if it is known
    log_signal_fraction: Real | None = None  # of the power, as `gain` allows for it
    delay: Real | None = None  # (groups, windows, 1), in seconds
    tilt: Real | None = None  # (groups, 1, knots): the part of a sweep that has minimum phase

    def of(self, traces: Index) -> "Design":
        """The operators alone, for some of its traces. A part that all share stays as it is."""

        def rows(part: Real) -> Real:
            return part if len(part) == 1 else part[traces]

        delay = None if self.delay is None else rows(self.delay)
        return Design(rows(self.gain), rows(self.min_phase_gain), delay=delay)

    def take(self, groups: slice) -> "Design":
        """The whole design, for some of its groups."""
        parts = {name: part[groups] for name, part in vars(self).items() if part is not None}
        return Design(**parts)


class Estimator(Protocol):
    """Step 3, in which the filters differ. Its attributes tell the average step what it needs."""

    degree: int  # 1 if `measure` gives magnitude, and 2 if power
    full: float  # the fraction of a window's energy that must lie on usable samples
    one_set: bool  # whether it reads only one of the overlapping sets of windows
    roll_bins: int  # the low bins in which it wants to know of ground roll; 0 for none
    batch: int  # how many groups it wants at once; 0 for as many as fit in the cache
    level_free: bool  # whether it reads `LogSpectra`, from windows chosen whatever their level

    def measure(self, batch: Batch) -> Real:
        """What is to be averaged over traces: (traces, windows, bins)."""

    def design(self, spectra: Spectra) -> Design:
        """Estimate the wavelet, and invert it."""


def stabilized(log_magnitude: Real, stab: float) -> Design:
    """The published inverse: 1 / (magnitude + `stab` * the largest magnitude)."""
    magnitude = np.exp(log_magnitude)
    magnitude += stab * magnitude.max(axis=(1, 2), keepdims=True) + TINY
    gain = -np.log(magnitude)
    return Design(gain, gain)


def wiener(wavelet: Real, signal: Real, noise: Real, stab: float, suppress: bool = True) -> Design:
    """Undo `wavelet` as far as `signal` stands above `noise`. All three are log power.

    The gain is F / sqrt(wavelet), with the signal fraction F = signal / (signal + noise + floor).
    The floor lies `stab` under the largest signal, in amplitude. Without `suppress`, sqrt(F) takes
    the place of F, which leaves the noise as white as the signal.
    """
    floor = signal.max(axis=(1, 2), keepdims=True) + 2 * float(np.log(max(stab, LEAST_STAB)))
    # In logarithms, which hold however far the signal has decayed.
    noise_and_floor = softplus(noise - floor) + floor
    log_fraction = -softplus(noise_and_floor - signal)
    inverse = -0.5 * wavelet
    gain = inverse + (1 if suppress else 0.5) * log_fraction
    gain = np.clip(gain, -LARGEST_GAIN, LARGEST_GAIN)
    return Design(gain, inverse, log_signal_fraction=log_fraction)


def limited(gain: Real, decibels: float) -> Real:
    """A log gain of 0 or more, which levels off smoothly at this many dB."""
    limit = decibels * float(np.log(10)) / 20
    gain = np.minimum(gain, limit + _BEYOND_KNEE)
    excess = np.log1p(np.expm1(_KNEE * gain) * np.exp(-_KNEE * limit)) / _KNEE
    return np.asarray(gain - excess)


def softplus(x: Real) -> Real:
    """ln(1 + e ** x), to float32's absolute precision. np.logaddexp and np.log1p are far slower."""
    if loops.suits(x):
        return loops.softplus(x)
    result = np.exp(np.clip(x, -_SOFTPLUS_RANGE, _SOFTPLUS_RANGE))
    result += 1
    np.log(result, out=result)
    return np.asarray(np.maximum(result, x, out=result))


def peaks(values: Real) -> Real:
    """Each window's largest value, (groups, windows, 1)."""
    return loops.row_peaks(values) if loops.suits(values) else values.max(axis=-1, keepdims=True)
