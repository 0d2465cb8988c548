"""Scores for field data, whose reflectivity is unknown. Traces are rows; gates are in seconds."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, map_coordinates, uniform_filter1d
from scipy.signal import resample, welch

from sugabor._synthetic.score import band_limited

Gate = tuple[float, float]

BAND = (10.0, 60.0)  # Hz, over which a spectrum should be flat
NARROW = [(f - 8.0, f - 3.0, f + 3.0, f + 8.0) for f in (15, 25, 35, 45, 55)]
STRETCH = 1.3  # NMO mutes beyond it
STATIC = 0.012  # s, the largest in one round
DIP = 0.024  # s a trace, the steepest


def cut(data: np.ndarray, dt: float, gate: Gate) -> np.ndarray:
    return data[..., round(gate[0] / dt) : round(gate[1] / dt)]


def split(gate: Gate, length: float) -> list[Gate]:
    edges = np.linspace(*gate, max(1, round((gate[1] - gate[0]) / length)) + 1)
    return list(zip(edges[:-1], edges[1:], strict=True))


def unit(data: np.ndarray) -> np.ndarray:
    return data / (np.linalg.norm(data, axis=-1, keepdims=True) + 1e-300)


def balanced(data: np.ndarray, dt: float) -> np.ndarray:
    """AGC over 0.5 s, so that no score depends on gain."""
    power = uniform_filter1d(np.square(unit(data)), round(0.5 / dt))
    return unit(data) / np.sqrt(np.abs(power) + 1e-14)


def correlations(first: np.ndarray, second: np.ndarray, most: int) -> np.ndarray:
    """With `second` later by -most to most samples, on the last axis."""
    size = first.shape[-1] + most
    cross = np.fft.rfft(first, size).conj() * np.fft.rfft(second, size)
    return np.fft.irfft(cross, size)[..., np.arange(-most, most + 1)]


def spread(data: np.ndarray, dt: float, gate: Gate) -> float:
    """Standard deviation in dB of the mean spectrum over `BAND`, as a mean over 0.6 s gates."""
    found = []
    for part in split(gate, 0.6):
        freqs, power = welch(unit(cut(balanced(data, dt), dt, part)), 1 / dt, "hann", 0.25 // dt)
        inside = (freqs >= BAND[0]) & (freqs <= BAND[1])
        found.append(np.std(10 * np.log10(power.mean(axis=0)[inside])))
    return float(np.mean(found))


def continuity(data: np.ndarray, dt: float, gate: Gate, dip: float = 0.0) -> float:
    """Mean correlation of adjacent traces in 0.3 s gates, each at its best lag up to `dip`."""
    fine = resample(balanced(data, dt), 4 * data.shape[1], axis=1)
    parts = (unit(cut(fine, dt / 4, part)) for part in split(gate, 0.3))
    most = round(4 * dip / dt)
    return float(np.mean([correlations(x[:-1], x[1:], most).max(axis=1) for x in parts]))


def nrms(first: np.ndarray, second: np.ndarray, dt: float, gate: Gate) -> float:
    """The rms difference after AGC, in percent of the mean rms: 0 is the same, 141 unrelated."""
    first, second = (unit(cut(balanced(data, dt), dt, gate).ravel()) for data in (first, second))
    return float(100 * np.linalg.norm(first - second))


def moved_out(data: np.ndarray, dt: float, offsets: np.ndarray, speed: np.ndarray) -> np.ndarray:
    """NMO, with one speed or one for each sample."""
    vertical = np.arange(data.shape[1])
    slant = np.hypot(vertical, offsets[:, None] / (speed * dt))
    found = [np.interp(at, vertical, row, right=0) for at, row in zip(slant, data, strict=True)]
    return np.array(found) * (slant <= STRETCH * vertical)


class Line:
    """A prestack 2D line."""

    def __init__(self, records: np.ndarray, dt: float, gate: Gate, speeds: np.ndarray) -> None:
        self._dt, self._gate, self._speeds = dt, gate, speeds
        self._offsets = records["offset"].astype(float)
        self._midpoints, *self._stations = (
            (np.unique(records[word])[:, None] == records[word]).astype(float)
            for word in ("cdp", "sx", "gx")
        )

    def _pairs(self, data: np.ndarray) -> np.ndarray:
        """At each time, the sum of products of two traces at one midpoint."""
        return np.square(self._midpoints @ data).sum(axis=0) - np.square(data).sum(axis=0)

    def _velocities(self, data: np.ndarray) -> np.ndarray:
        """The smoothed path through the line's semblance that gathers most and never slows."""
        step = round(0.1 / self._dt)
        scan = [self._pairs(moved_out(data, self._dt, self._offsets, v)) for v in self._speeds]
        total = uniform_filter1d(np.array(scan), 2 * step)[:, ::step].T
        for row in range(1, len(total)):
            total[row] += np.maximum.accumulate(total[row - 1])
        path = [len(self._speeds) - 1]
        for row in total[::-1]:
            path.append(int(row[: path[-1] + 1].argmax()))
        picks = gaussian_filter1d(self._speeds[path[:0:-1]], 1, mode="nearest")
        return np.interp(np.arange(data.shape[1]), step * np.arange(len(picks)), picks)

    def _statics(self, flat: np.ndarray) -> np.ndarray:
        """In samples: each source's and receiver's lag against the rest of its traces' stacks."""
        statics, most = np.zeros(len(flat)), round(STATIC / self._dt)
        for stations in self._stations * 3:
            data = cut(self._shifted(flat, statics), self._dt, self._gate)
            others = self._midpoints.T @ (self._midpoints @ data) - data
            scores = stations @ correlations(others, data, most)
            lags = resample(scores, 4 * scores.shape[1], axis=1)[:, : 8 * most + 1].argmax(axis=1)
            statics += 0.7 * (lags / 4 - most) @ stations  # all move at once, so they would swing
        return statics

    @staticmethod
    def _shifted(data: np.ndarray, statics: np.ndarray) -> np.ndarray:
        at = np.arange(data.shape[1]) + statics[:, None]
        return np.array([map_coordinates(x, t[None]) for x, t in zip(data, at, strict=True)])

    def _agreement(self, flat: np.ndarray) -> float:
        """Correlation of two traces at one midpoint, over the samples that both have."""
        data = cut(flat, self._dt, self._gate)
        live = np.abs(data) > 1e-6
        partners = self._midpoints.T @ (self._midpoints @ live) - live
        return float(self._pairs(data).sum() / (np.square(data) * partners).sum())

    def _corrected(self, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The traces after AGC and residual statics, and the NMO velocity of each sample.

        Velocities and statics come from `data`, since deconvolution moves events.
        """
        dt, offsets = self._dt, self._offsets
        guide = balanced(band_limited(balanced(data, dt), dt, (10, 18, 45, 60)), dt)
        speed = self._velocities(guide)
        statics = self._statics(moved_out(guide, dt, offsets, speed))
        speed = self._velocities(self._shifted(guide, statics))
        statics = self._statics(moved_out(guide, dt, offsets, speed))
        return self._shifted(balanced(data, dt), statics), speed

    def stack(self, data: np.ndarray) -> np.ndarray:
        """(midpoints, samples), after AGC, residual statics and NMO."""
        corrected, speed = self._corrected(data)
        return self._midpoints @ moved_out(corrected, self._dt, self._offsets, speed)

    def scores(self, data: np.ndarray) -> tuple[float, float, float]:
        """Agreement in narrow bands and in the whole band, and the stack's spread."""
        dt, offsets = self._dt, self._offsets
        whole, speed = self._corrected(data)
        bands = [whole, *(balanced(band_limited(whole, dt, band), dt) for band in NARROW)]
        flat = [moved_out(band, dt, offsets, speed) for band in bands]
        found = list(map(self._agreement, flat))
        return (
            float(np.mean(found[1:])),
            found[0],
            spread(self._midpoints @ flat[0], dt, self._gate),
        )


def well_tie(
    before: np.ndarray, after: np.ndarray, reflectivity: np.ndarray, dt: float, gate: Gate
) -> float:
    """Mean correlation of `after` with the well in 0.4 s gates, at 5-10-50-70 Hz.

    A log's time drifts from seismic time, so each gate takes the shift, up to 24 ms, that ties
    `before` best. A filter that moves events is not forgiven.
    """
    traces = band_limited(np.array([before, after, reflectivity]), dt, (5, 10, 50, 70))
    fine, found = resample(traces, 4 * traces.shape[1], axis=1), []
    for part in split(gate, 0.4):
        gated = unit(cut(fine, dt / 4, part))
        ties = correlations(gated[2], gated[:2], round(4 * 0.024 / dt))
        found.append(ties[1, ties[0].argmax()])
    return float(np.mean(found))
