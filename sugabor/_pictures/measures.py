"""The traces that sugaborqc draws, and their spectra in short windows.

`signal_fraction`, `time_shifts` and `autocorrelation` build on these. None of them uses the
filters' estimates, so that the picture can check those.
"""

from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from sugabor._kernel.arrays import Complex, Index, Mask, Real

GATES = ("Early", "Middle", "Late")  # each is a third of the trace
MOST_PAIRS = 160  # of neighboring traces that are measured: more see weaker signal, and take longer
_WINDOW = 0.256  # s: longer resolves frequency better, but dips change within it
# A long record is one of low frequencies, and a short one of high. So the window is lengthened or
# shortened until a trace holds from _FEWEST_HOPS to _MOST_HOPS half windows.
_FEWEST_HOPS = 12
_MOST_HOPS = 128
_LONGEST_HOP = 512  # samples


@dataclass(frozen=True)
class Section:
    """A sample of the input: every `stride`-th trace, and the neighbor after each."""

    title: str
    data: Real  # (traces, samples) on one time axis; zero where there is nothing to show
    dt: float  # s
    start: float  # s
    numbers: Index  # (traces,): their places in the input, from 0
    stride: int
    pairs: Index  # rows whose next row is their neighbor in a gather

    @property
    def times(self) -> Real:
        return self.start + self.dt * np.arange(self.data.shape[1])

    @property
    def even(self) -> Mask:
        """The rows that sample the input evenly."""
        return np.asarray(self.numbers % self.stride == 0)


def balanced(data: NDArray[Any], axis: int = 1) -> NDArray[Any]:
    """The data scaled to an rms of 1 along this axis. What is all zeros stays so."""
    rms = np.sqrt(np.mean(np.abs(data) ** 2, axis=axis, keepdims=True))
    return np.asarray(data / np.where(rms > 0, rms, 1))


def _tapered(data: Real, length: int) -> Real:
    """Round off the ends of each trace's live part, whose steps would show as high frequencies."""
    ramp = np.sin(np.pi / 2 * (np.arange(length) + 0.5) / length) ** 2
    live = data != 0
    data = data.copy()
    for direction in (1, -1):
        firsts = live[:, ::direction].argmax(axis=1)
        for trace, first in zip(data[:, ::direction], firsts, strict=True):
            trace[first : first + length] *= ramp[: len(trace) - first]
    return np.asarray(data)


def correlations(cross: Complex, lags: Real) -> Real:
    """Cross-spectra, (..., bins), as correlations, (..., lags). Lags are in samples."""
    angles = np.outer(np.linspace(0, np.pi, cross.shape[-1]), lags).astype(np.float32)
    rows = cross.reshape(-1, len(angles)).astype(np.complex64)
    found = rows.real.copy() @ np.cos(angles) - rows.imag.copy() @ np.sin(angles)
    return np.asarray(found).reshape(*cross.shape[:-1], len(lags))


class Spectra:
    """Balanced traces in half-overlapping Hann windows. Each window belongs to one of GATES."""

    def __init__(self, data: Real, dt: float, start: float) -> None:
        """`data` is (traces, ns), and begins at `start` seconds."""
        ns = data.shape[1]
        hop = max(round(_WINDOW / 2 / dt), ns // _MOST_HOPS)
        hop = max(2, min(hop, ns // _FEWEST_HOPS, _LONGEST_HOP))
        self.hop = hop  # samples from one window to the next, which is half a window
        self.dt = dt
        self.freqs = np.fft.rfftfreq(2 * hop, dt)
        self.times = start + dt * hop * np.arange(ceil(ns / hop) + 1)  # of the windows' centers
        self.edges = start + dt * np.linspace(0, ns - 1, len(GATES) + 1)  # of the gates

        data = balanced(_tapered(data, hop // 4 + 1)).astype(np.float32)
        self._data = np.pad(data, ((0, 0), (hop, hop + -ns % hop)))
        gate_of_window = np.searchsorted(self.edges[1:-1], self.times, "right")
        self._in_gate = np.equal.outer(np.arange(len(GATES)), gate_of_window).astype(np.float32)

    def windows(self, rows: Index | slice) -> Complex:
        """The spectra of these traces, (traces, windows, bins)."""
        length = 2 * self.hop
        windows = sliding_window_view(self._data[rows], length, axis=1)[:, :: self.hop]
        taper = np.sin(np.pi * (np.arange(length, dtype=np.float32) + 0.5) / length) ** 2
        return np.fft.rfft(windows * taper)

    def by_gate(self, values: Real) -> Real:
        """Sum (..., windows, bins) to (..., gates, bins)."""
        return np.asarray(self._in_gate @ values)

    def by_window(self, values: Real) -> Real:
        """Give each window its gate's row: (gates, bins) to (windows, bins)."""
        return np.asarray(self._in_gate.T @ values)

    @cached_property
    def power(self) -> Real:
        """The typical trace's power, (windows, bins).

        Fourth roots of power are averaged, so that one trace's hum is lost in the mean.
        """
        traces = len(self._data)
        rows = np.arange(0, traces, ceil(traces / (2 * MOST_PAIRS)))
        fourth_roots = np.sqrt(np.abs(self.windows(rows)))
        return np.asarray(fourth_roots.mean(axis=0, dtype=float) ** 4)
