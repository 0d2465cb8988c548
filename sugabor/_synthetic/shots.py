"""Shot records as they come from the field: dynamite, vibroseis and streamer.

Rays are straight, and the only multiples are those of a ringing water layer. The truth is the
reflectivity with its moveout, but without spreading, first breaks or multiples.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sugabor._kernel.arrays import Complex, Index, Real
from sugabor._synthetic import traces as synthetic
from sugabor._synthetic.line import ROLL_SPEED, Earth, Line

WATER = 1500.0  # m/s
_GRADIENT = 0.3  # the rock's velocity rises by this share in each second of vertical time
_REFRACTOR = 1.2  # speed of the first breaks, over that of the top of the rock
_FLOOR = 0.25  # the sea floor's reflection coefficient, where the water does not ring
_FAINTEST = 0.003  # multiple that is made, relative to its primary
_SWELL = 10.0  # its rms over that of mid-trace reflections


class Land:
    """An impulsive source in the middle of a split spread."""

    def __init__(self, line: Line, rng: np.random.Generator) -> None:
        self._line, self._rng, self._earth = line, rng, Earth(line, rng)
        self._freqs, self._times = self._earth.freqs, line.dt * np.arange(line.ns)

    def source(self) -> Complex | Real:
        line = self._line
        return synthetic.minimum_phase_spectrum(
            synthetic.source_spectrum(self._freqs, line.fdom, line.wavelet)
        )

    def _noise_spectrum(self) -> Real:
        return np.asarray(0.1 + 1 / np.hypot(1, self._freqs / self._line.fdom))

    def _stations(self, shot: Index, channel: Index) -> tuple[Real, Index]:
        return 2 * shot + self._line.channels // 2 - 0.5, 2 * shot + channel

    def _top(self, at_source: Real, at_receiver: Index) -> tuple[Real, float]:
        """Vertical time of the rock's top, and the velocity above it."""
        return np.zeros(len(at_source)), self._line.v

    def _first_arrival(self, offsets: Real, top: Real) -> tuple[Real, float, bool]:
        """Its times, its strength, and whether it is a reflection."""
        return np.abs(offsets) / (_REFRACTOR * self._line.v), 0.5, False

    def _words(self, at_source: Real, at_receiver: Index) -> dict[str, Any]:
        return {}

    def _recorded(
        self, data: Real, level: float, shot: Index, station: Index, offsets: Real
    ) -> Real:
        """Add what the surface does. `level` is the rms of reflections at mid-trace."""
        line, earth = self._line, self._earth
        arrivals = np.abs(offsets) / (ROLL_SPEED * line.v) + 2.5 / line.fdom
        roll = synthetic.ground_roll(self._rng, arrivals, line.ns, line.dt, line.fdom)
        roll *= np.sqrt(self._times[-1] / 2 / arrivals[:, None])  # it spreads over a circle
        source = np.abs(self.source())
        data = data + line.roll * 3 * level * synthetic.filtered(roll, source / source.max())
        response = earth.responses(0, shot) + earth.responses(1, station)
        noise = synthetic.colored_noise(self._rng, data.shape, self._noise_spectrum())
        noise *= level / line.snr * earth.noise[station, None]
        return synthetic.filtered(data, synthetic.minimum_phase_spectrum(response)) + noise

    def _spreading(self, times: Real) -> Real:
        end = self._times[-1]
        return np.asarray(end / 2 / np.maximum(times, end / 20))

    def _spikes(self, times: Real, strength: float) -> Real:
        """One on each trace."""
        strengths = np.full((len(times), 1), strength)
        return synthetic.placed(times[:, None], strengths, self._line.ns, self._line.dt)

    def _multiples(self, cdp: Index, offsets: Real, top: Real) -> Iterator[Complex]:
        """The spectra of the multiples, (traces, bins), one order at a time."""
        return iter(())

    def _reflections(
        self, cdp: Index, offsets: Real, top: Real, above: float, bounces: int = 0
    ) -> tuple[Real, Real]:
        """The reflectivity with its moveout, and the t* of each of its samples.

        The rays make so many more round trips through the layer above the rock.
        """
        line, vertical = self._line, self._times
        detour = bounces * top[:, None]
        rock = vertical > top[:, None]
        spent = vertical + detour + line.dt
        speed = np.where(rock, line.v * (1 + _GRADIENT * (vertical - top[:, None])), above)
        rms_speed = np.sqrt((np.cumsum(speed**2, 1) * line.dt + above**2 * detour) / spent)
        times = np.hypot(vertical + detour, offsets[:, None] / rms_speed)
        slant = (times + line.dt) / spent
        loss = np.cumsum(rock * line.dt / (self._earth.q(cdp)[:, None] * line.layering), axis=1)
        # A reflection that a deeper one overtakes is past its critical angle, and is left out.
        kept = rock & (times <= np.minimum.accumulate(times[:, ::-1], axis=1)[:, ::-1])
        # Moveout crowds reflections together; scaling them keeps their power level in time.
        crowding = np.sqrt(np.clip(np.gradient(times, line.dt, axis=1), 0, 1))
        series = synthetic.placed(
            times, self._earth.vertical(cdp) * crowding * kept, line.ns, line.dt
        )
        rows = zip(times, loss * slant, kept, strict=True)
        return series, np.array([np.interp(vertical, t[use], tstar[use]) for t, tstar, use in rows])

    def traces(self) -> Iterator[synthetic.TraceGroup]:
        line, source = self._line, self.source()
        end = self._times[-1]
        level, total, size = 0.0, line.shots * line.channels, max(1, (1 << 17) // line.ns)

        for first in range(0, total, size):
            shot, channel = np.divmod(np.arange(first, min(first + size, total)), line.channels)
            at_source, at_receiver = self._stations(shot, channel)
            cdp, offsets = 4 * shot + channel, line.dx * (at_receiver - at_source)
            top, above = self._top(at_source, at_receiver)
            series, tstar = self._reflections(cdp, offsets, top, above)
            spectrum = synthetic.absorbed(series * self._spreading(self._times), line.dt, tstar)
            level = level or self._level(source, float(top[0]))

            arrival, strength, reflected = self._first_arrival(offsets, top)
            spike = self._spikes(arrival, strength)
            spread = spike * self._spreading(arrival)[:, None]
            if reflected:
                series += spike
                spectrum += np.fft.rfft(spread, 2 * len(source) - 2)
            else:
                path = np.minimum(arrival, end)[:, None] / self._earth.q(cdp)[:, None]
                spectrum += np.fft.rfft(spread, 2 * len(source) - 2) * np.exp(
                    -path * synthetic.loss_rate(self._freqs, line.dt)
                )
            for multiple in self._multiples(cdp, offsets, top):
                spectrum += multiple
            data = np.fft.irfft(spectrum * source)[:, : line.ns]
            words = {"fldr": shot + 1, "ep": shot + 1, "tracf": channel + 1, "cdp": cdp + 1}
            words |= {"sx": np.rint(10 * line.dx * (at_source + 1)), "scalco": -10}
            words |= {"gx": np.rint(10 * line.dx * (at_receiver + 1)), "offset": np.rint(offsets)}
            words |= self._words(at_source, at_receiver)
            yield self._recorded(data, level, shot, at_receiver, offsets), series, words

    def _level(self, source: Complex | Real, top: float) -> float:
        """The rms to be expected of reflections at no offset, halfway down the rock."""
        line, middle = self._line, (top + self._times[-1]) / 2
        inside = (self._times > top) & (self._times <= middle)
        tstar = np.sum(inside * line.dt / (line.q * line.layering))
        power = np.mean(np.abs(source) ** 2 * np.exp(-2 * np.pi * self._freqs * tstar))
        return float(synthetic.REFLECTION_RMS * np.sqrt(power) * self._times[-1] / 2 / middle)


class Vibroseis(Land):
    """A linear sweep with tapered ends. Correlation leaves its power spectrum, and no phase."""

    def __init__(self, line: Line, rng: np.random.Generator, low: int, high: int) -> None:
        super().__init__(line, rng)
        self._band = low, high
        inside = np.minimum(self._freqs - low, high - self._freqs) / (0.06 * (high - low))
        self._sweep = np.sin(np.pi / 2 * np.clip(inside, 0, 1)) + 0.003  # its ends leak

    def source(self) -> Real:
        return np.asarray(self._sweep**2)

    def _noise_spectrum(self) -> Real:
        return np.asarray(super()._noise_spectrum() * self._sweep)  # it is correlated too

    def _words(self, at_source: Real, at_receiver: Index) -> dict[str, Any]:
        return {"sfs": self._band[0], "sfe": self._band[1], "styp": 1, "corr": 2}


class Marine(Land):
    """An air gun ahead of a streamer, over a sea floor that rises and falls by `relief`.

    A lower `fdom` is a larger gun towed deeper: at 35 Hz the gun is at 6 m, and the cable at 8 m.
    The water rings if `rfloor`, the sea floor's reflection coefficient, is given.
    """

    def __init__(
        self,
        line: Line,
        rng: np.random.Generator,
        twater: float,
        relief: float,
        rfloor: float | None,
    ) -> None:
        super().__init__(line, rng)
        self._relief = relief
        self._rfloor = rfloor
        self._twater, self._gun, self._cable = twater, 210 / line.fdom, 280 / line.fdom
        self._swell = self._earth.noise[: line.channels] > 1

    def source(self) -> Complex:
        fdom, turn = self._line.fdom, -2j * np.pi * self._freqs
        pulse = synthetic.minimum_phase_spectrum(synthetic.source_spectrum(self._freqs, 1.5 * fdom))
        # Each collapse of the bubble is a weaker and duller copy of the last.
        bubble = 1 - 0.55 * np.exp(turn * 4 / fdom) / (1 - turn / (2 * np.pi * fdom))
        gun, cable = (1 - 0.9 * np.exp(turn * 2 * z / WATER) for z in (self._gun, self._cable))
        return np.asarray(pulse / bubble * gun * cable)

    def _stations(self, shot: Index, channel: Index) -> tuple[Real, Index]:
        return 2.0 * shot, 2 * shot + channel + 4

    def _depth(self, station: Real | Index) -> Real:
        return np.asarray(WATER * self._twater / 2 * (1 + self._relief * np.sin(station / 40)))

    def _top(self, at_source: Real, at_receiver: Index) -> tuple[Real, float]:
        return (self._depth(at_source) + self._depth(at_receiver)) / WATER, WATER

    def _first_arrival(self, offsets: Real, top: Real) -> tuple[Real, float, bool]:
        strength = _FLOOR if self._rfloor is None else self._rfloor
        return np.hypot(top, offsets / WATER), strength, True

    def _multiples(self, cdp: Index, offsets: Real, top: Real) -> Iterator[Complex]:
        """Each round trip in the water multiplies an event by -R, and has a moveout of its own.

        A reflection from the rock can divide n trips between the source's end of its path and the
        receiver's in n + 1 ways. The sea floor's own reflection has only one.
        """
        if not self._rfloor:
            return
        for bounces in range(1, int(self._times[-1] / top.min())):
            echo = (-self._rfloor) ** bounces
            if (bounces + 1) * abs(echo) < _FAINTEST:
                return
            series, tstar = self._reflections(cdp, offsets, top, WATER, bounces)
            series *= (bounces + 1) * echo * self._spreading(self._times)
            yield synthetic.absorbed(series, self._line.dt, tstar)
            arrival = np.hypot((bounces + 1) * top, offsets / WATER)
            floor = self._spikes(arrival, self._rfloor * echo) * self._spreading(arrival)[:, None]
            yield np.fft.rfft(floor, 2 * len(self._freqs) - 2)

    def _words(self, at_source: Real, at_receiver: Index) -> dict[str, Any]:
        depths = {"swdep": self._depth(at_source), "gwdep": self._depth(at_receiver)}
        meters: dict[str, Any] = depths | {"sdepth": self._gun, "gelev": -self._cable}
        return {name: np.rint(10 * value) for name, value in meters.items()} | {"scalel": -10}

    def _recorded(
        self, data: Real, level: float, shot: Index, station: Index, offsets: Real
    ) -> Real:
        line, rng = self._line, self._rng
        data = data + level / line.snr * synthetic.colored_noise(
            rng, data.shape, self._noise_spectrum()
        )
        rows = self._swell[station - 2 * shot - 4]
        slow = self._freqs / (line.fdom / 12)
        swell = synthetic.colored_noise(rng, data[rows].shape, slow / (1 + slow**5))
        data[rows] += _SWELL * level * swell
        return data
