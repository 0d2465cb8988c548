"""A surface-consistent solution. docs/models.md defines each array."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sugabor._kernel.arrays import Real
from sugabor._kernel.design import Agreement
from sugabor._surface.accumulator.stations import Stations
from sugabor._surface.model.water import WaterLayer


@dataclass(frozen=True)
class Term:
    """How each station departs from the survey's mean. Spectra are natural-log amplitude."""

    stations: Stations
    spectrum: Real | None = None  # (stations, times or 1, freqs)
    inverse_q: Real | None = None  # (stations,)
    noise: Real | None = None  # (stations, 1, freqs)
    damping: Real | None = None  # (stations, times, freqs): a zero-phase cut of ground roll


class MeanSpectrum(NamedTuple):
    """What a solution from the presets' estimate adds. Spectra are natural-log amplitude."""

    residual: Real  # (times, freqs): the signal less wavelet and attenuation; it has no phase
    amplitude: Real  # (times, freqs): the traces' mean, as measured
    traces: Real  # (times,): how many fed that mean
    water: float  # the mean time of the sea floor, in seconds, where attenuation begins


@dataclass(frozen=True)
class Solution:
    method: str
    times: Real
    freqs: Real
    unit: float  # the amplitude that a log amplitude of zero stands for
    wavelet: Real  # (times or 1, freqs)
    attenuation: Real  # (times, freqs), with any time-only gain
    terms: dict[str, Term]
    noise: Real | None = None  # (times, freqs); without it, the operator is stabilized division
    inverse_q: float | None = None  # the mean that `attenuation` holds, where the method fits one
    agreement: Agreement | None = None  # of adjacent traces: (times, freqs or 1); version 3 only
    mean: MeanSpectrum | None = None
    water: WaterLayer | None = None

    def signal(self) -> Real:
        """The log amplitude of the survey's signal: (times, freqs)."""
        fitted = self.wavelet + self.attenuation
        return fitted if self.mean is None else fitted + self.mean.residual

    def signal_fraction(self) -> Real:
        """How much of the survey's power is signal, from 0 to 1: (times, freqs)."""
        assert self.noise is not None
        return np.asarray(np.exp(-np.logaddexp(0, 2 * (self.noise - self.signal()))))


@dataclass(frozen=True)
class SurfaceModel:
    """A solution, and what is needed to apply it again."""

    solution: Solution
    ns: int
    dt: float
    factor: float = 1.0  # restored the survey's rms
    settings: dict[str, str] = field(default_factory=dict)  # parameters, as they are typed
    remembered: dict[str, str] = field(default_factory=dict)  # those that modelin= takes over
