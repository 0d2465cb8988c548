"""Shot records as they come from the field: dynamite, vibroseis and streamer.

`Land.traces` shows the steps, and the other two classes replace some of them. A record is

    source * (reflections + first arrival + multiples)

with spreading and attenuation along each path, to which the surface adds its responses and noise.
Rays are straight, and the only multiples are those of a ringing water layer. The truth is the
reflectivity with its moveout, but without spreading, first breaks or multiples.

Arguments that recur: `shot`, `channel` and `cdp` count from 0; `at_source` and `at_receiver` are
stations; `offsets` are in meters; `rock_top` is the vertical two-way time of the top of the rock,
in seconds. All are (traces,).
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sugabor._kernel.arrays import Complex, Index, Real
from sugabor._synthetic import traces as synthetic
from sugabor._synthetic.line import (
    CDPS_PER_SHOT,
    PEAK_OVER_RMS,
    RECEIVER,
    ROLL_SPEED,
    SHOT,
    STATIONS_PER_SHOT,
    Earth,
    Line,
)

WATER_VELOCITY = 1500.0  # m/s
_GRADIENT = 0.3  # the rock's velocity rises by this fraction in each second of vertical time
_REFRACTOR = 1.2  # speed of the first breaks, over that of the top of the rock
_FIRST_BREAK = 0.5  # their strength, on the scale of reflection coefficients
_ROLL_DELAY = 2.5  # dominant periods by which the center of the ground roll follows the shot
_WHITE_NOISE = 0.1  # amplitude of the noise's white part; its red part is 1 at 0 Hz
_NEAR_FIELD = 20  # spreading is held constant in the first twentieth of the trace
# Samples that are made at once. The order of the random numbers, and so the data, depend on it.
_GROUP_SAMPLES = 1 << 17

_SWEEP_TAPER = 0.06  # of the sweep's band, at each end
_SWEEP_LEAKAGE = 0.003  # the sweep's amplitude outside its band

_GUN_DEPTH = 210  # m times the dominant frequency in Hz
_CABLE_DEPTH = 280  # likewise
_NEAR_OFFSET = 4  # stations from the gun to the first channel
_PULSE_FREQUENCY = 1.5  # of the gun's first pulse, over the dominant frequency
_BUBBLE_PERIOD = 4  # in dominant periods
_BUBBLE_STRENGTH = 0.55  # of each collapse of the bubble, relative to the one before
_SEA_SURFACE = 0.9  # the size of its reflection coefficient, which is negative
_SEA_FLOOR = 0.25  # its reflection coefficient, where the water does not ring
_RELIEF_STATIONS = 40  # the wavelength of the sea floor's relief, over 2 pi
_FAINTEST_MULTIPLE = 0.003  # that is made, relative to its primary
_SWELL = 10.0  # its rms over that of mid-trace reflections
_SWELL_BELOW = 12  # the dominant frequency over that of the swell


class _Arrival(NamedTuple):
    """The first event on each trace."""

    times: Real  # (traces,), in seconds
    strength: float
    is_reflection: bool  # then it belongs to the truth; a refraction does not


class Land:
    """An impulsive source in the middle of a split spread."""

    def __init__(self, line: Line, rng: np.random.Generator) -> None:
        self._line = line
        self._rng = rng
        self._earth = Earth(line, rng)
        self._freqs = self._earth.freqs
        self._times = line.dt * np.arange(line.ns)

    def traces(self) -> Iterator[synthetic.TraceGroup]:
        """Traces, their reflectivity and their header words, a few shots at a time."""
        line = self._line
        source = self.source()
        signal_rms = 0.0  # around mid-trace; the first group sets it for the whole line
        for shot, channel in line.trace_groups(line.shots, _GROUP_SAMPLES):
            at_source, at_receiver = self._stations(shot, channel)
            cdp = CDPS_PER_SHOT * shot + channel
            offsets = line.dx * (at_receiver - at_source)
            rock_top, velocity_above = self._overburden(at_source, at_receiver)
            signal_rms = signal_rms or self._expected_rms(source, float(rock_top[0]))

            series, tstar = self._reflections(cdp, offsets, rock_top, velocity_above)
            spectrum = synthetic.absorbed(series * self._spreading(self._times), line.dt, tstar)

            arrival = self._first_arrival(offsets, rock_top)
            spikes = self._spikes(arrival.times, arrival.strength)
            first = self._spectra(spikes * self._spreading(arrival.times)[:, None])
            if arrival.is_reflection:
                series += spikes
                spectrum += first
            else:
                spectrum += first * self._refraction_loss(arrival.times, cdp)
            for multiple in self._multiples(cdp, offsets, rock_top):
                spectrum += multiple

            data = np.fft.irfft(spectrum * source)[:, : line.ns]
            recorded = self._recorded(data, signal_rms, shot, at_receiver, offsets)
            words = line.shot_headers(shot, channel, at_source, at_receiver)
            yield recorded, series, words | self._more_headers(at_source, at_receiver)

    def source(self) -> Complex | Real:
        """The source's spectrum, (bins,)."""
        log_amplitude = synthetic.source_spectrum(self._freqs, self._line.fdom, self._line.wavelet)
        return synthetic.minimum_phase_spectrum(log_amplitude)

    def _noise_spectrum(self) -> Real:
        return np.asarray(_WHITE_NOISE + 1 / np.hypot(1, self._freqs / self._line.fdom))

    def _stations(self, shot: Index, channel: Index) -> tuple[Real, Index]:
        """Those of the source and of the receiver."""
        return self._line.split_spread(shot, channel)

    def _overburden(self, at_source: Real, at_receiver: Index) -> tuple[Real, float]:
        """`rock_top`, and the velocity above it in m/s. On land the rock reaches the surface."""
        return np.zeros(len(at_source)), self._line.v

    def _first_arrival(self, offsets: Real, rock_top: Real) -> _Arrival:
        times = np.abs(offsets) / (_REFRACTOR * self._line.v)
        return _Arrival(times, _FIRST_BREAK, is_reflection=False)

    def _refraction_loss(self, times: Real, cdp: Index) -> Complex:
        """The transfer functions, (traces, bins), of paths that take these `times` in the rock."""
        tstar = np.minimum(times, self._times[-1])[:, None] / self._earth.q(cdp)[:, None]
        return np.asarray(np.exp(-tstar * synthetic.loss_rate(self._freqs, self._line.dt)))

    def _multiples(self, cdp: Index, offsets: Real, rock_top: Real) -> Iterator[Complex]:
        """The spectra of the multiples, (traces, bins), one order at a time."""
        return iter(())

    def _more_headers(self, at_source: Real, at_receiver: Index) -> dict[str, Any]:
        """The header words that only this kind of record has."""
        return {}

    def _recorded(
        self, data: Real, signal_rms: float, shot: Index, at_receiver: Index, offsets: Real
    ) -> Real:
        """The traces with what the surface adds: ground roll, station responses and noise."""
        line = self._line
        earth = self._earth
        arrivals = np.abs(offsets) / (ROLL_SPEED * line.v) + _ROLL_DELAY / line.fdom
        roll = synthetic.ground_roll(self._rng, arrivals, line.ns, line.dt, line.fdom)
        roll *= np.sqrt(self._times[-1] / 2 / arrivals[:, None])  # it spreads over a circle
        source_amplitude = np.abs(self.source())
        roll = synthetic.filtered(roll, source_amplitude / source_amplitude.max())
        data = data + line.roll * PEAK_OVER_RMS * signal_rms * roll

        response = earth.responses(SHOT, shot) + earth.responses(RECEIVER, at_receiver)
        noise = synthetic.colored_noise(self._rng, data.shape, self._noise_spectrum())
        noise *= signal_rms / line.snr * earth.noise[at_receiver, None]
        return synthetic.filtered(data, synthetic.minimum_phase_spectrum(response)) + noise

    def _spreading(self, times: Real) -> Real:
        """Spherical spreading, 1 / t, scaled to 1 at mid-trace."""
        end = self._times[-1]
        return np.asarray(end / 2 / np.maximum(times, end / _NEAR_FIELD))

    def _spikes(self, times: Real, strength: float) -> Real:
        """Traces, (traces, ns), each with one spike at its time."""
        strengths = np.full((len(times), 1), strength)
        return synthetic.spike_traces(times[:, None], strengths, self._line.ns, self._line.dt)

    def _spectra(self, traces: Real) -> Complex:
        return np.fft.rfft(traces, 2 * len(self._freqs) - 2)

    def _reflections(
        self, cdp: Index, offsets: Real, rock_top: Real, velocity_above: float, bounces: int = 0
    ) -> tuple[Real, Real]:
        """The reflectivity with its moveout, and the t* of each of its samples: (traces, ns).

        The rays make `bounces` extra round trips through the layer above the rock. Moveout is
        hyperbolic, at the rms velocity of the path.
        """
        line = self._line
        vertical = self._times
        below_top = vertical - rock_top[:, None]
        in_rock = below_top > 0
        extra_time = bounces * rock_top[:, None]
        path_time = vertical + extra_time + line.dt  # at zero offset, and never zero
        velocity = np.where(in_rock, line.v * (1 + _GRADIENT * below_top), velocity_above)
        squares = np.cumsum(velocity**2, 1) * line.dt + velocity_above**2 * extra_time
        rms_velocity = np.sqrt(squares / path_time)
        times = np.hypot(vertical + extra_time, offsets[:, None] / rms_velocity)

        # A reflection that a deeper one overtakes is past its critical angle, and is left out.
        earliest_below = np.minimum.accumulate(times[:, ::-1], axis=1)[:, ::-1]
        kept = in_rock & (times <= earliest_below)
        # Moveout crowds reflections together; scaling them keeps their power level in time.
        crowding = np.sqrt(np.clip(np.gradient(times, line.dt, axis=1), 0, 1))
        strengths = self._earth.vertical(cdp) * crowding * kept
        series = synthetic.spike_traces(times, strengths, line.ns, line.dt)

        interval_q = self._earth.q(cdp)[:, None] * line.layering
        vertical_tstar = np.cumsum(in_rock * line.dt / interval_q, axis=1)
        slant_tstar = vertical_tstar * ((times + line.dt) / path_time)
        tstar = np.empty(series.shape)
        for row, used in enumerate(kept):
            tstar[row] = np.interp(self._times, times[row, used], slant_tstar[row, used])
        return series, tstar

    def _expected_rms(self, source: Complex | Real, rock_top: float) -> float:
        """The rms to be expected of reflections at zero offset, halfway down the rock."""
        line = self._line
        end = self._times[-1]
        middle = (rock_top + end) / 2
        traversed = (self._times > rock_top) & (self._times <= middle)
        tstar = np.sum(traversed * line.dt / (line.q * line.layering))
        power = np.mean(np.abs(source) ** 2 * np.exp(-2 * np.pi * self._freqs * tstar))
        return float(synthetic.REFLECTION_RMS * np.sqrt(power) * end / 2 / middle)


class Vibroseis(Land):
    """A linear sweep with tapered ends. Correlation leaves its power spectrum, and no phase."""

    def __init__(self, line: Line, rng: np.random.Generator, low: int, high: int) -> None:
        """The sweep runs from `low` to `high` Hz."""
        super().__init__(line, rng)
        self._low = low
        self._high = high
        from_edge = np.minimum(self._freqs - low, high - self._freqs)
        ramp = np.clip(from_edge / (_SWEEP_TAPER * (high - low)), 0, 1)
        self._sweep = np.sin(np.pi / 2 * ramp) + _SWEEP_LEAKAGE  # its amplitude spectrum

    def source(self) -> Real:
        return np.asarray(self._sweep**2)

    def _noise_spectrum(self) -> Real:
        """Noise is correlated with the sweep too."""
        return np.asarray(super()._noise_spectrum() * self._sweep)

    def _more_headers(self, at_source: Real, at_receiver: Index) -> dict[str, Any]:
        """In SEG-Y's codes, styp=1 is a linear sweep and corr=2 means correlated."""
        return {"sfs": self._low, "sfe": self._high, "styp": 1, "corr": 2}


class Marine(Land):
    """An air gun ahead of a streamer, over a sea floor that rises and falls.

    A lower `fdom` is a larger gun towed deeper: at 35 Hz the gun is at 6 m, and the cable at 8 m.
    """

    def __init__(
        self,
        line: Line,
        rng: np.random.Generator,
        twater: float,
        relief: float,
        rfloor: float | None,
    ) -> None:
        """The sea floor lies at `twater` seconds, give or take the fraction `relief`.

        The water rings if `rfloor`, the sea floor's reflection coefficient, is given.
        """
        super().__init__(line, rng)
        self._twater = twater
        self._relief = relief
        self._rfloor = rfloor
        self._gun_depth = _GUN_DEPTH / line.fdom
        self._cable_depth = _CABLE_DEPTH / line.fdom
        self._has_swell = self._earth.noise[: line.channels] > 1  # by channel

    def source(self) -> Complex:
        """The gun's pulse and its bubble, with the ghosts of gun and cable."""
        fdom = self._line.fdom
        delay = -2j * np.pi * self._freqs  # a delay of t seconds multiplies by exp(delay * t)
        log_amplitude = synthetic.source_spectrum(self._freqs, _PULSE_FREQUENCY * fdom)
        pulse = synthetic.minimum_phase_spectrum(log_amplitude)
        # Each collapse of the bubble is a weaker and duller copy of the one before.
        high_cut = 1 - delay / (2 * np.pi * fdom)
        collapse = _BUBBLE_STRENGTH * np.exp(delay * _BUBBLE_PERIOD / fdom) / high_cut

        def ghost(depth: float) -> Complex:
            return np.asarray(1 - _SEA_SURFACE * np.exp(delay * 2 * depth / WATER_VELOCITY))

        with_bubble = pulse / (1 - collapse)
        return np.asarray(with_bubble * ghost(self._gun_depth) * ghost(self._cable_depth))

    def _stations(self, shot: Index, channel: Index) -> tuple[Real, Index]:
        at_gun = STATIONS_PER_SHOT * shot
        return at_gun.astype(float), at_gun + _NEAR_OFFSET + channel

    def _water_depth(self, station: Real | Index) -> Real:
        """In meters."""
        mean = WATER_VELOCITY * self._twater / 2
        return np.asarray(mean * (1 + self._relief * np.sin(station / _RELIEF_STATIONS)))

    def _overburden(self, at_source: Real, at_receiver: Index) -> tuple[Real, float]:
        down_and_up = self._water_depth(at_source) + self._water_depth(at_receiver)
        return down_and_up / WATER_VELOCITY, WATER_VELOCITY

    def _first_arrival(self, offsets: Real, rock_top: Real) -> _Arrival:
        strength = _SEA_FLOOR if self._rfloor is None else self._rfloor
        return _Arrival(np.hypot(rock_top, offsets / WATER_VELOCITY), strength, is_reflection=True)

    def _multiples(self, cdp: Index, offsets: Real, rock_top: Real) -> Iterator[Complex]:
        """Each round trip in the water multiplies an event by -rfloor, and changes its moveout.

        A reflection from the rock can divide n trips between the source's end of its path and the
        receiver's in n + 1 ways. The reflection from the sea floor has only one.
        """
        if not self._rfloor:
            return
        for bounces in range(1, int(self._times[-1] / rock_top.min())):
            strength = (-self._rfloor) ** bounces
            if (bounces + 1) * abs(strength) < _FAINTEST_MULTIPLE:
                return
            series, tstar = self._reflections(cdp, offsets, rock_top, WATER_VELOCITY, bounces)
            series *= (bounces + 1) * strength * self._spreading(self._times)
            yield synthetic.absorbed(series, self._line.dt, tstar)
            times = np.hypot((bounces + 1) * rock_top, offsets / WATER_VELOCITY)
            sea_floor = self._spikes(times, self._rfloor * strength)
            yield self._spectra(sea_floor * self._spreading(times)[:, None])

    def _more_headers(self, at_source: Real, at_receiver: Index) -> dict[str, Any]:
        return {
            "swdep": synthetic.header_length(self._water_depth(at_source)),
            "gwdep": synthetic.header_length(self._water_depth(at_receiver)),
            "sdepth": synthetic.header_length(self._gun_depth),
            "gelev": synthetic.header_length(-self._cable_depth),
            "scalel": synthetic.COORDINATE_SCALAR,
        }

    def _recorded(
        self, data: Real, signal_rms: float, shot: Index, at_receiver: Index, offsets: Real
    ) -> Real:
        """The traces with noise, and with swell on some channels."""
        line = self._line
        noise = synthetic.colored_noise(self._rng, data.shape, self._noise_spectrum())
        data = data + signal_rms / line.snr * noise
        channel = at_receiver - STATIONS_PER_SHOT * shot - _NEAR_OFFSET
        rows = self._has_swell[channel]
        freqs = self._freqs / (line.fdom / _SWELL_BELOW)
        swell = synthetic.colored_noise(self._rng, data[rows].shape, freqs / (1 + freqs**5))
        data[rows] += _SWELL * signal_rms * swell
        return data
