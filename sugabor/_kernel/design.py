"""What passes between the stages: Gabor magnitudes in, the operator's design out."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from sugabor._compiled import loops
from sugabor._kernel.analysis import Batch
from sugabor._kernel.arrays import Index, Mask, Real

TINY = 1e-12  # a magnitude below float32's rounding noise, for traces scaled to a peak of 1
TINY_POWER = 1e-24  # its square
_KNEE = 4.0  # of maxgain=: higher keeps closer to the full gain under the limit, and rings longer


class Agreement(NamedTuple):
    """The signal's share of the power, by adjacent traces: (groups, windows, knots or 1)."""

    signal_fraction: Real
    error: Real  # its standard error
    trust: Real  # from 0, where neighbors share nothing, to 1


class LogSpectra(NamedTuple):
    """Means that no gain can change, but for each window's level: (groups, windows[, knots])."""

    power: Real  # the mean of log power
    lateness: Real  # seconds from a window's center to the middle of its energy
    coherency: Real  # summed over pairs of adjacent traces
    pairs: Real


@dataclass(frozen=True)
class Spectra:
    """Mean Gabor magnitude, or power, of several traces or ensembles on the same windows."""

    origin: int  # grid number of the first window
    values: Real  # (groups, windows, bins), scaled to about 1
    weights: Real  # (groups, windows): how many traces feed each window
    water: Real | float = 0.0  # (groups,): two-way time of the sea floor
    known: Real | None = None  # (groups, layers): 1 / Q, unless it has no columns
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
    log_signal_fraction: Real | None = (
        None  # log of the signal's share of the power, which `gain` allows for
    )
    delay: Real | None = None  # (groups, windows, 1), in seconds
    tilt: Real | None = None  # (groups, 1, knots): the part of a sweep that has minimum phase

    def of(self, traces: Index) -> "Design":
        """The operators alone, for some of its traces. A part that all share stays as it is."""
        gain, min_phase_gain, delay = (
            part if part is None or len(part) == 1 else part[traces]
            for part in (self.gain, self.min_phase_gain, self.delay)
        )
        assert gain is not None and min_phase_gain is not None
        return Design(gain, min_phase_gain, delay=delay)

    def take(self, rows: slice) -> "Design":
        return Design(*(None if part is None else part[rows] for part in vars(self).values()))  # type: ignore[arg-type]


class Estimator(Protocol):
    """The one stage in which the filters differ."""

    degree: int  # 1 if `measure` gives magnitude, 2 if power
    full: float  # how much of a window must lie on usable samples
    one_set: bool  # whether one set of windows is all that it reads
    roll_bins: int  # the low bins in which it wants to know of ground roll; 0 for none
    batch: int  # traces that it wants at once; 0 for what fits in cache
    level_free: bool  # whether it reads `LogSpectra`, from windows chosen whatever their level

    def measure(self, batch: Batch) -> Real:
        """(traces, windows, bins), to be averaged over an ensemble."""

    def design(self, spectra: Spectra) -> Design: ...


def stabilized(log_magnitude: Real, stab: float) -> Design:
    """Divide by the magnitude plus `stab` times its largest value."""
    magnitude = np.exp(log_magnitude)
    magnitude += stab * magnitude.max(axis=(1, 2), keepdims=True) + TINY
    gain = -np.log(magnitude)
    return Design(gain, gain)


def softplus(x: Real) -> Real:
    """ln(1 + e ** x), to float32's absolute precision. np.logaddexp and np.log1p are far slower."""
    if loops.suits(x):
        return loops.softplus(x)
    result = np.exp(np.clip(x, -20, 20))
    result += 1
    return np.asarray(np.maximum(np.log(result, out=result), x, out=result))


def peaks(values: Real) -> Real:
    """Each window's largest value, (groups, windows, 1)."""
    return loops.row_peaks(values) if loops.suits(values) else values.max(axis=-1, keepdims=True)


def wiener(wavelet: Real, signal: Real, noise: Real, stab: float, suppress: bool = True) -> Design:
    """Undo `wavelet` as far as `signal` stands above `noise`. All three are log power.

    Without `suppress`, the noise is left as white as the signal.
    """
    floor = signal.max(axis=(1, 2), keepdims=True) + 2 * float(np.log(max(stab, 1e-7)))
    # ln(1 + (noise + floor) / signal), in a form that holds however far the signal has decayed.
    excess = softplus(noise - floor)
    excess += floor
    excess = softplus(excess - signal)
    min_phase_gain = -0.5 * wavelet
    gain = np.clip(min_phase_gain - (1 if suppress else 0.5) * excess, -40, 40)
    return Design(gain, min_phase_gain, log_signal_fraction=-excess)


def limited(gain: Real, decibels: float) -> Real:
    """A log gain of 0 or more, which levels off smoothly at this many dB."""
    most = decibels * float(np.log(10)) / 20
    gain = np.minimum(gain, most + 10)
    return np.asarray(gain - np.log1p(np.expm1(_KNEE * gain) * np.exp(-_KNEE * most)) / _KNEE)
