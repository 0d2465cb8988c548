"""A surface-consistent solution. docs/models.md defines each array."""

from dataclasses import dataclass, field

from sugabor._kernel.arrays import Real
from sugabor._kernel.design import Agreement
from sugabor._surface.accumulator.stations import Stations


@dataclass(frozen=True)
class Term:
    """How each station departs from the survey's mean. Spectra are natural-log amplitude."""

    stations: Stations
    spectrum: Real | None = None  # (stations, times or 1, freqs)
    inverse_q: Real | None = None  # (stations,)
    noise: Real | None = None  # (stations, 1, freqs)
    damping: Real | None = None  # (stations, times, freqs): a zero-phase cut of ground roll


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
    agreement: Agreement | None = None  # of adjacent traces: (times, freqs or 1)


@dataclass(frozen=True)
class SurfaceModel:
    """A solution, and what is needed to apply it again."""

    solution: Solution
    ns: int
    dt: float
    factor: float = 1.0  # restored the survey's rms
    settings: dict[str, str] = field(default_factory=dict)  # parameters, as they are typed
    remembered: dict[str, str] = field(default_factory=dict)  # those that modelin= takes over
