"""What the picture of traces measures: spectra, the share of signal, and time shifts.

None of it uses the filters' estimates, so that it can check them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sugabor._kernel.arrays import Complex, Index, Real

GATES = ("Early", "Middle", "Late")
_WINDOW = 0.256  # s: longer resolves frequency better, but dips change within it
_MOST_PAIRS = 160  # more see weaker signal, and take longer
_SURE = 3.0  # standard errors by which a share of signal must exceed zero
_ALIKE = 1.3  # times chance that outputs must correlate with inputs; dispersion lowers it


@dataclass(frozen=True)
class Section:
    title: str
    data: Real  # (traces, samples) on one time axis; zero where there is nothing to show
    dt: float
    start: float
    numbers: Index  # places in the input, from 0: every stride-th, and the neighbor after each
    stride: int
    pairs: Index  # rows whose next row is their neighbor in a gather

    @property
    def times(self) -> Real:
        return self.start + self.dt * np.arange(self.data.shape[1])

    @property
    def even(self) -> NDArray[np.bool_]:
        """The rows that sample the input evenly."""
        return np.asarray(self.numbers % self.stride == 0)


def balanced(data: NDArray[Any], axis: int = 1) -> NDArray[Any]:
    """Each trace at an rms of one."""
    rms = np.sqrt(np.mean(np.abs(data) ** 2, axis=axis, keepdims=True))
    return np.asarray(data / np.where(rms > 0, rms, 1))


def _tapered(data: Real, length: int) -> Real:
    """Round off the ends of each trace's live part, whose steps would show as high frequencies."""
    ramp, live = np.sin(np.pi / 2 * (np.arange(length) + 0.5) / length) ** 2, data != 0
    data = data.copy()
    for flipped, marks in ((data, live), (data[:, ::-1], live[:, ::-1])):
        for trace, first in zip(flipped, marks.argmax(axis=1), strict=True):
            trace[first : first + length] *= ramp[: len(trace) - first]
    return np.asarray(data)


def _smoothed(values: Real) -> Real:
    """Over three bins of the last axis."""
    padded = np.concatenate([values[..., :1], values, values[..., -1:]], axis=-1)
    return np.asarray((padded[..., :-2] + values + padded[..., 2:]) / 3)


def _correlations(cross: Complex, lags: Real) -> Real:
    """Cross-spectra as correlations at these lags, in samples."""
    angles = np.outer(np.linspace(0, np.pi, cross.shape[-1]), lags).astype(np.float32)
    flat = cross.reshape(-1, len(angles)).astype(np.complex64)
    found = flat.real.copy() @ np.cos(angles) - flat.imag.copy() @ np.sin(angles)
    return np.asarray(found).reshape(*cross.shape[:-1], len(lags))


class Spectra:
    """Traces in half-overlapping windows, which fall into three gates."""

    def __init__(self, data: Real, dt: float, start: float) -> None:
        ns = data.shape[1]
        # A long record is one of low frequencies, and a short one of high.
        self.half = half = max(2, min(max(round(_WINDOW / 2 / dt), ns // 128), ns // 12, 512))
        data = balanced(_tapered(data, half // 4 + 1)).astype(np.float32)
        self._data = np.pad(data, ((0, 0), (half, half + -ns % half)))
        self.dt, self.freqs = dt, np.fft.rfftfreq(2 * half, dt)
        self.times = start + dt * half * np.arange(-(-ns // half) + 1)
        self.edges = start + dt * np.linspace(0, ns - 1, len(GATES) + 1)
        gate = np.searchsorted(self.edges[1:-1], self.times, "right")
        self._gates = np.equal.outer(np.arange(len(GATES)), gate).astype(np.float32)

    def windows(self, rows: Index | slice) -> Complex:
        """(traces, windows, bins)."""
        length = 2 * self.half
        cut = np.lib.stride_tricks.sliding_window_view(self._data[rows], length, axis=1)
        taper = np.sin(np.pi * (np.arange(length, dtype=np.float32) + 0.5) / length) ** 2
        return np.fft.rfft(cut[:, :: self.half] * taper)

    def by_gate(self, values: Real) -> Real:
        """Sum (..., windows, bins) to (..., gates, bins)."""
        return np.asarray(self._gates @ values)

    @cached_property
    def power(self) -> Real:
        """The typical trace's, (windows, bins). A mean of low roots, so one trace's hum is lost."""
        rows = np.arange(0, len(self._data), -(-len(self._data) // (2 * _MOST_PAIRS)))
        return np.asarray(np.sqrt(np.abs(self.windows(rows))).mean(axis=0, dtype=float) ** 4)

    def shared(self, pairs: Index) -> tuple[Real, NDArray[np.bool_]]:
        """The share of power that neighbors have in common, (gates, bins), and where it is sure.

        Each window of a pair is aligned by the dip of the windows above and below it. They hold
        none of its noise, so that chance likeness does not count as signal.
        """
        pairs = pairs[np.linspace(0, len(pairs) - 1, min(len(pairs), _MOST_PAIRS)).astype(int)]
        # By gate, since a window's own spectrum would whiten away the reflections' peaks.
        power = self._gates.T @ _smoothed(self.by_gate(balanced(self.power)))
        floor = 1e-9 * power.max(axis=1, keepdims=True) + 1e-30
        whiten = ((power + floor) ** -0.5).astype(np.float32)
        first, second = (balanced(self.windows(rows) * whiten, 2) for rows in (pairs, pairs + 1))
        cross = first * second.conj()
        total = (np.abs(first) ** 2 + np.abs(second) ** 2) / 2 * cross.any(axis=2, keepdims=True)
        total = _smoothed(self.by_gate(total.sum(axis=0))) + 1e-30
        lags = np.linspace(-self.half / 4, self.half / 4, min(2 * self.half, 256) + 1)
        turns = np.exp(1j * np.outer(lags, np.linspace(0, np.pi, len(self.freqs))))
        # First the strong frequencies steer, and then those that were found to be shared.
        weight = power / (power + 1e7 * floor)
        for _ in range(2):
            alike = np.pad(_correlations(cross * weight, lags), ((0, 0), (2, 2), (0, 0)))
            flat = np.float32(1e-20) * (lags == 0)  # wins where those windows are empty
            dips = (alike[:, :-4] + alike[:, 4:] + flat).argmax(axis=2)
            aligned = _smoothed(self.by_gate((cross * turns.astype(np.complex64)[dips]).real))
            share = np.clip(aligned.sum(axis=0) / total, 0, 1)
            weight = self._gates.T @ share**2 + 1e-3 * weight
        error = np.sqrt(np.sum((aligned - share * total / max(len(pairs), 1)) ** 2, axis=0)) / total
        # A few pairs cannot show their own scatter; unrelated ones would have this much.
        chance = np.sqrt(0.3 / total)
        return share, share > _SURE * np.maximum(error, chance)


def time_shifts(before: Section, after: Section) -> Real | None:
    """How much later each event comes out, (gates, even rows), or None if the two do not pair up.

    It is the lag of the peak correlation, with the operator's phase but the input's spectrum, so
    a zero-phase operator gives none. NaN where either trace is empty.
    """
    if before.dt != after.dt or not np.array_equal(before.numbers, after.numbers):
        return None
    dt, start = before.dt, max(before.start, after.start)
    cut = [each.data[each.even, round((start - each.start) / dt) :] for each in (before, after)]
    ns = min(data.shape[1] for data in cut)
    if ns < 2:
        return None
    old, new = (Spectra(data[:, :ns], dt, start) for data in cut)
    first, second = (balanced(each.windows(slice(None)), 2) for each in (old, new))
    sizes = np.sqrt(old.by_gate(np.abs(first) ** 2) * old.by_gate(np.abs(second) ** 2))
    amplitude = np.sqrt(old.by_gate(balanced(old.power))) * (old.freqs > 0)
    weight = np.maximum(amplitude - 0.1 * amplitude.max(axis=1, keepdims=True), 0)
    weight /= weight.sum(axis=1, keepdims=True) + 1e-30
    cross = old.by_gate(second * first.conj()) / (sizes + 1e-30) * weight
    lags = np.linspace(-old.half / 2, old.half / 2, min(4 * old.half, 512) + 1)
    alike = _correlations(cross, lags)
    # With each window of the input reversed in time, only chance makes the two alike.
    chance = _correlations(old.by_gate(second * first) / (sizes + 1e-30) * weight, lags)
    live = cross.any(axis=2)
    if not live.any() or np.median(alike.max(axis=2)[live]) < _ALIKE * np.median(
        chance.max(axis=2)[live]
    ):
        return None
    # Of two peaks a cycle apart, favor the one that the line agrees on.
    cycles = (
        (lags - lags[alike.sum(axis=0).argmax(axis=1), None]) * dt * (weight @ old.freqs)[:, None]
    )
    inner = alike[..., 1:-1]
    crests = inner * ((inner >= alike[..., :-2]) & (inner >= alike[..., 2:]))
    favored = crests * (0.25 + 0.75 * np.exp(-((cycles[:, 1:-1] / 0.6) ** 4)))
    peak = 1 + favored.argmax(axis=2)[..., None]
    low, top, high = (np.take_along_axis(alike, peak + k, 2)[..., 0] for k in (-1, 0, 1))
    between = np.clip((high - low) / (2 * np.maximum(2 * top - low - high, 1e-12)), -1, 1)
    shifts = dt * (lags[peak[..., 0]] + between * (lags[1] - lags[0]))
    return np.where(favored.max(axis=2) > 0, shifts, np.nan).T
