"""A synthetic land line: a split spread rolled over layers that change slowly along it.

It follows the surface-consistent model. The spectrum of each trace is

    shot response * receiver response * (attenuated reflections + ground roll) + noise

Stations are counted in receiver spacings. There is a shot at every second station, so each shot
moves the midpoints on by four cdps.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sugabor._kernel.arrays import Index, Real
from sugabor._kernel.grid import hats
from sugabor._synthetic import traces as synthetic

STATIONS_PER_SHOT = 2
CDPS_PER_SHOT = 2 * STATIONS_PER_SHOT
SHOT = 0  # the two kinds of station, as `Earth.responses` takes them
RECEIVER = 1
ROLL_SPEED = 0.2  # of the reflections' velocity
PEAK_OVER_RMS = 3  # of reflections: roll= is a ratio of peaks
_Q_STEPS = 9  # values that Q takes along the line; traces with one Q are computed together
_CDPS_PER_COLUMN = 40  # over which the reflectivity turns into an unrelated one
_NOISY_FACTOR = 8.0  # times the noise that a noisy receiver has
_RESONANCE_RANGE = (0.6, 2)  # of a station's resonant frequency, over the dominant frequency
_RESONANCE_WIDTH = 0.3  # its half-width, over its frequency
_GAIN_WEIGHT = 0.6  # the size of a station's gain, relative to its tilt and its resonance
# Samples that are made at once. The order of the random numbers, and so the data, depend on it.
_GROUP_SAMPLES = 1 << 21


@dataclass(frozen=True)
class Line:
    """The geometry and the earth of a line, from suqsyn's parameters."""

    shots: int = 30
    channels: int = 48
    dx: float = 25.0  # m between receivers
    ns: int = 1001
    dt: float = 0.002  # s
    q: float = 50.0
    qvary: float = 0.25  # Q runs from q * (1 - qvary) to q * (1 + qvary) along the line
    fdom: float = 35.0  # Hz
    wavelet: synthetic.Wavelet = "impulsive"
    v: float = 2500.0  # m/s, the moveout velocity
    response: float = 4.0  # dB, the size of the stations' responses
    snr: float = 20.0  # signal rms over noise rms around mid-trace
    noisy: float = 0.2  # the fraction of receivers that are noisy
    roll: float = 2.0  # peak of the ground roll over that of mid-trace reflections
    layering: float | Real = 1.0  # interval Q over `q`, at each sample of vertical time

    def trace_groups(self, gathers: int, samples: int) -> Iterator[tuple[Index, Index]]:
        """The gather and channel of each trace, from 0, in groups of about so many `samples`."""
        total = gathers * self.channels
        size = max(1, samples // self.ns)
        for first in range(0, total, size):
            yield np.divmod(np.arange(first, min(first + size, total)), self.channels)

    def split_spread(self, shot: Index, channel: Index) -> tuple[Real, Index]:
        """The stations of source and receiver. Shots stand between receivers, so no offset is 0."""
        first_station = STATIONS_PER_SHOT * shot
        return first_station + self.channels // 2 - 0.5, first_station + channel

    def shot_headers(
        self, shot: Index, channel: Index, at_source: Real, at_receiver: Index
    ) -> dict[str, Any]:
        """The header words that every kind of shot record has."""
        return {
            "fldr": shot + 1,
            "ep": shot + 1,
            "tracf": channel + 1,
            "cdp": CDPS_PER_SHOT * shot + channel + 1,
            "sx": synthetic.station_coordinate(at_source, self.dx).astype(np.intp),
            "gx": synthetic.station_coordinate(at_receiver, self.dx).astype(np.intp),
            "offset": np.rint(self.dx * (at_receiver - at_source)).astype(np.intp),
            "scalco": np.full(len(shot), synthetic.COORDINATE_SCALAR),
        }


class Earth:
    """What a line's traces have in common: layers, Q, and each station's response and noise."""

    def __init__(self, line: Line, rng: np.random.Generator) -> None:
        self._line = line
        self._rng = rng
        self.freqs = synthetic.spectrum_axis(line.ns, line.dt)
        receivers = STATIONS_PER_SHOT * line.shots + line.channels
        self._shapes = [self._random_shapes(line.shots), self._random_shapes(receivers)]
        # Each receiver's noise, relative to a quiet one's.
        self.noise = np.where(rng.random(receivers) < line.noisy, _NOISY_FACTOR, 1.0)
        self._cdps = CDPS_PER_SHOT * (line.shots - 1) + line.channels
        self._columns = synthetic.reflectivity(rng, self._cdps // _CDPS_PER_COLUMN + 2, line.ns)

    def _random_shapes(self, stations: int) -> Real:
        """(4, stations, 1): gain, tilt and resonance in log amplitude, and resonant frequency."""
        sizes = self._rng.standard_normal((3, stations)) * self._line.response * np.log(10) / 20
        resonant_freqs = self._rng.uniform(*_RESONANCE_RANGE, stations)
        return np.vstack([sizes, resonant_freqs])[..., None]

    def responses(self, kind: int, stations: Index) -> Real:
        """The log amplitude, (stations, freqs), of these stations. `kind` is SHOT or RECEIVER."""
        gain, tilt, resonance, resonant_freq = self._shapes[kind][:, stations]
        freqs = self.freqs / self._line.fdom
        ramp = freqs / (1 + freqs) * 2 - 1  # from -1 at 0 Hz toward 1
        bump = 1 / (1 + ((freqs - resonant_freq) / (_RESONANCE_WIDTH * resonant_freq)) ** 2)
        return np.asarray(_GAIN_WEIGHT * gain + tilt * ramp + resonance * bump)

    def q(self, cdp: Index) -> Real:
        """Q under these midpoints, which count from 0. It rises in steps along the line."""
        along = np.rint(cdp / self._cdps * (_Q_STEPS - 1)) / (_Q_STEPS - 1)
        return np.asarray(self._line.q * (1 + self._line.qvary * (2 * along - 1)))

    def vertical(self, cdp: Index) -> Real:
        """The reflectivity under these midpoints, (traces, ns), in vertical two-way time.

        Each is a blend of the two nearest random columns, at the rms of one.
        """
        weights = hats(cdp / _CDPS_PER_COLUMN, np.arange(len(self._columns), dtype=float)).T
        return np.asarray(weights / np.linalg.norm(weights, axis=1, keepdims=True) @ self._columns)

    def _with_moveout(self, cdp: Index, offsets: Real) -> Real:
        """The reflectivity, (traces, ns), at these offsets in meters."""
        line = self._line
        zero_offset = line.dt * np.arange(line.ns)
        times = np.hypot(zero_offset, offsets[:, None] / line.v)
        # Moveout crowds reflections together; scaling them keeps their power level in time.
        strengths = self.vertical(cdp) * np.sqrt((zero_offset + line.dt) / (times + line.dt))
        return synthetic.spike_traces(times, strengths, line.ns, line.dt)

    def _attenuated(self, series: Real, cdp: Index, source: Real) -> Real:
        """Traces from reflectivity, (traces, ns), each with the Q of its midpoint."""
        line = self._line
        q = self.q(cdp)
        data = np.empty(series.shape)
        for value in np.unique(q):
            rows = q == value
            data[rows] = synthetic.propagate(series[rows], line.dt, value * line.layering, source)
        return data

    def traces(self) -> Iterator[synthetic.TraceGroup]:
        """Traces, their reflectivity and their header words, a few shots at a time."""
        line = self._line
        source = synthetic.source_spectrum(self.freqs, line.fdom, line.wavelet)
        signal_rms = 0.0  # around mid-trace; the first group sets it for the whole line
        for shot, channel in line.trace_groups(line.shots, _GROUP_SAMPLES):
            at_source, at_receiver = line.split_spread(shot, channel)
            cdp = CDPS_PER_SHOT * shot + channel
            offsets = line.dx * (at_receiver - at_source)
            series = self._with_moveout(cdp, offsets)
            data = self._attenuated(series, cdp, source)
            signal_rms = signal_rms or synthetic.noise_for(data, snr=1)

            arrivals = np.abs(offsets) / (ROLL_SPEED * line.v)
            roll = synthetic.ground_roll(self._rng, arrivals, line.ns, line.dt, line.fdom)
            data += line.roll * PEAK_OVER_RMS * signal_rms * roll
            response = self.responses(SHOT, shot) + self.responses(RECEIVER, at_receiver)
            data = synthetic.filtered(data, synthetic.minimum_phase_spectrum(response))
            noise_rms = signal_rms / line.snr * self.noise[at_receiver, None]
            data = data + noise_rms * self._rng.standard_normal(data.shape)
            yield data, series, line.shot_headers(shot, channel, at_source, at_receiver)
