"""A surface-consistent solution: the survey's mean spectra, and how each station departs from them.

Spectra are natural logarithms of amplitude, so the parts of a trace's wavelet add:

    wavelet(f) + attenuation(t, f) + the sum over its stations of (spectrum - pi f t inverse_q)

They are linear between the solution's `times` and `freqs`, and are held constant beyond them.
docs/methods.md defines each array as the model file stores it.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sugabor._kernel.arrays import Real
from sugabor._kernel.design import Agreement
from sugabor._surface.accumulator.stations import Stations
from sugabor._surface.model.water import WaterLayer


@dataclass(frozen=True)
class Term:
    """How each source, receiver, midpoint or offset bin departs from the survey's mean.

    A part that the solver does not fit for this term is None.
    """

    stations: Stations
    spectrum: Real | None = None  # (stations, times or 1, freqs): added to the signal
    inverse_q: Real | None = None  # (stations,): added to the survey's 1 / Q
    noise: Real | None = None  # (stations, 1, freqs): added to the noise
    damping: Real | None = None  # (stations, times, freqs): a zero-phase cut of ground roll


class MeanSpectrum(NamedTuple):
    """What the presets' solver also keeps of the survey's mean spectrum."""

    residual: Real  # (times, freqs): the signal less wavelet and attenuation; it has no phase
    amplitude: Real  # (times, freqs): the mean of the traces' log amplitudes, as measured
    traces: Real  # (times,): how many traces fed that mean
    water: float  # the mean time of the sea floor, in seconds, where attenuation begins


@dataclass(frozen=True)
class Solution:
    """What a solver finds. Only method=lsq fits `noise` and `inverse_q`."""

    method: str  # as method= names it
    times: Real  # (times,), in seconds
    freqs: Real  # (freqs,), in Hz
    unit: float  # the amplitude that a log amplitude of zero stands for
    wavelet: Real  # (times or 1, freqs): the mean source wavelet
    attenuation: Real  # (times, freqs): the mean attenuation, with any gain that depends on time
    terms: dict[str, Term]  # by name: source, receiver, midpoint and offset
    noise: Real | None = None  # (times, freqs); without it, the operator is stabilized division
    inverse_q: float | None = None  # the mean 1 / Q, which `attenuation` already holds
    # The signal fraction by adjacent traces, (times, freqs or 1). Only a version 3 file has it.
    agreement: Agreement | None = None
    mean: MeanSpectrum | None = None
    water: WaterLayer | None = None

    def signal(self) -> Real:
        """The log amplitude of the survey's signal: (times, freqs)."""
        fitted = self.wavelet + self.attenuation
        return fitted if self.mean is None else fitted + self.mean.residual

    def signal_fraction(self) -> Real:
        """The survey's signal power over that of signal and noise, from 0 to 1: (times, freqs)."""
        assert self.noise is not None
        log_noise_to_signal = 2 * (self.noise - self.signal())
        return np.asarray(np.exp(-np.logaddexp(0, log_noise_to_signal)))


@dataclass(frozen=True)
class SurfaceModel:
    """A solution, and what modelin= needs to apply it again."""

    solution: Solution
    ns: int
    dt: float  # in seconds
    factor: float = 1.0  # what scale=rms multiplies by; it restored the solved survey's rms
    # Parameters, as they are typed: those with which `factor` was measured, and those that modelin=
    # takes over (`sugabor/_jobs/model_options.py`).
    settings: dict[str, str] = field(default_factory=dict)
    remembered: dict[str, str] = field(default_factory=dict)
