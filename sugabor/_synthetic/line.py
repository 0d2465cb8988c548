"""A synthetic land line: a split spread rolled over layers that change slowly along it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sugabor._kernel.arrays import Index, Real
from sugabor._kernel.grid import hats
from sugabor._synthetic import traces as synthetic

_Q_STEPS = 9
_LAYER_SPAN = 40  # midpoints over which the reflectivity becomes another
ROLL_SPEED = 0.2  # of the reflections' velocity


@dataclass(frozen=True)
class Line:
    shots: int = 30
    channels: int = 48
    dx: float = 25.0
    ns: int = 1001
    dt: float = 0.002
    q: float = 50.0
    qvary: float = 0.25
    fdom: float = 35.0
    wavelet: synthetic.Wavelet = "impulsive"
    v: float = 2500.0
    response: float = 4.0
    snr: float = 20.0
    noisy: float = 0.2
    roll: float = 2.0
    layering: float | Real = 1.0  # interval Q over `q`, at each sample of vertical time


class Earth:
    """Everything about a line that its traces share. Responses are log amplitude at `freqs`."""

    def __init__(self, line: Line, rng: np.random.Generator) -> None:
        self._line, self._rng = line, rng
        self.freqs = synthetic.spectrum_axis(line.ns, line.dt)
        stations = 2 * line.shots + line.channels
        self._shapes = [self._draw_shapes(count) for count in (line.shots, stations)]
        self.noise = np.where(rng.random(stations) < line.noisy, 8.0, 1.0)
        self._last = 4 * (line.shots - 1) + line.channels
        self._layers = synthetic.reflectivity(rng, self._last // _LAYER_SPAN + 2, line.ns)

    def _draw_shapes(self, count: int) -> Real:
        sizes = self._rng.standard_normal((3, count)) * self._line.response * np.log(10) / 20
        return np.vstack([sizes, self._rng.uniform(0.6, 2, count)])[..., None]

    def responses(self, side: int, stations: Index) -> Real:
        """A gain, a tilt and a resonance for each shot (side 0) or receiver (side 1)."""
        gain, tilt, peak, center = self._shapes[side][:, stations]
        x = self.freqs / self._line.fdom
        bump = 1 / (1 + ((x - center) / (0.3 * center)) ** 2)
        return np.asarray(0.6 * gain + tilt * (x / (1 + x) * 2 - 1) + peak * bump)

    def q(self, cdp: Index) -> Real:
        steps = np.rint(cdp / self._last * (_Q_STEPS - 1)) / (_Q_STEPS - 1)
        return np.asarray(self._line.q * (1 + self._line.qvary * (2 * steps - 1)))

    def vertical(self, cdp: Index) -> Real:
        """The reflectivity under each midpoint, in vertical two-way time."""
        blend = hats(cdp / _LAYER_SPAN, np.arange(len(self._layers), dtype=float)).T
        return np.asarray(blend / np.linalg.norm(blend, axis=1, keepdims=True) @ self._layers)

    def _reflectivity(self, cdp: Index, offsets: Real) -> Real:
        line = self._line
        zero_offset = line.dt * np.arange(line.ns)
        times = np.hypot(zero_offset, offsets[:, None] / line.v)
        # Moveout crowds reflections together; scaling them keeps their power level in time.
        strength = self.vertical(cdp) * np.sqrt((zero_offset + line.dt) / (times + line.dt))
        return synthetic.placed(times, strength, line.ns, line.dt)

    def traces(self) -> Iterator[synthetic.TraceGroup]:
        """Traces, their reflectivity and their header words, a few shots at a time."""
        line, rng, level = self._line, self._rng, 0.0
        source = synthetic.source_spectrum(self.freqs, line.fdom, line.wavelet)
        total, size = line.shots * line.channels, max(1, (1 << 21) // line.ns)
        for first in range(0, total, size):
            shot, channel = np.divmod(np.arange(first, min(first + size, total)), line.channels)
            # Shots stand midway between receivers, so that no offset is zero.
            at_source, at_receiver = 2 * shot + line.channels // 2 - 0.5, 2 * shot + channel
            cdp, offsets = 4 * shot + channel, line.dx * (at_receiver - at_source)
            series, q = self._reflectivity(cdp, offsets), self.q(cdp)
            data: Real = np.empty(series.shape)
            for value in np.unique(q):
                data[q == value] = synthetic.propagate(
                    series[q == value], line.dt, value * line.layering, source
                )
            level = level or synthetic.noise_for(data, 1)
            arrivals = np.abs(offsets) / (ROLL_SPEED * line.v)
            roll = synthetic.ground_roll(rng, arrivals, line.ns, line.dt, line.fdom)
            data += line.roll * 3 * level * roll
            response = self.responses(0, shot) + self.responses(1, at_receiver)
            data = synthetic.filtered(data, synthetic.minimum_phase_spectrum(response))
            noise = level / line.snr * self.noise[at_receiver, None]
            words = {"fldr": shot + 1, "ep": shot + 1, "tracf": channel + 1, "cdp": cdp + 1}
            places = {"sx": at_source, "gx": at_receiver}
            words |= {
                name: np.rint(10 * line.dx * (at + 1)).astype(np.intp)
                for name, at in places.items()
            }
            words |= {"offset": np.rint(offsets).astype(np.intp), "scalco": np.full(len(cdp), -10)}
            yield data + noise * rng.standard_normal(data.shape), series, words
