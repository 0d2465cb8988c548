"""The discrete Gabor transform and its exact inverse.

Windows sit on a grid in true time: window k is centered at k * step seconds. A trace is laid into
a frame that starts at a grid point, so traces with different start times share window times, and
one's windows are numbered from its `origin`.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided

from suflows._errors import UsageError
from sugabor._compiled import loops
from sugabor._kernel import windows as shapes
from sugabor._kernel.arrays import Complex, Index, Real, Samples
from sugabor._options.common import WindowOptions

MAX_CELLS = 1 << 24  # windows times FFT length, for one trace
# The same for a batch of traces. A larger one leaves the cache, and with a smaller one threads
# spend their time waiting for the interpreter.
_CACHE_CELLS = 3 << 18


def fast_length(at_least: float) -> int:
    """The first of 8, 10, 12, 16, 20, 24, 32, ... that is long enough."""
    return min(m << max(1, int(np.ceil(np.log2(at_least / m)))) for m in (4, 5, 6))


@dataclass(frozen=True)
class Placement:
    """Traces that share window times."""

    rows: Index
    origin: int  # grid number of their first window
    shifts: Index  # samples from the frame's start to each trace's


class Transform:
    """Windows, hop and FFT size for traces of `ns` samples at `dt` seconds. Built once a job."""

    def __init__(self, ns: int, dt: float, options: WindowOptions) -> None:
        self.ns, self.dt = ns, dt
        wanted = max(2.0, min(options.twin * options.timescale / dt, ns / 4))
        self.sets = min(options.ninc, int(wanted))
        self.hop = round(wanted / self.sets)
        self.step = self.hop * dt
        self.twin = self.sets * self.step
        # The smoothers follow the window, as timescale= or a short trace changes it.
        self.shrink = min(options.timescale, wanted * dt / options.twin)

        gaussian = options.window == "gaussian"
        width = shapes.gaussian_reach(options.power) if gaussian else 1
        self.reach = int(np.ceil(width * self.sets))  # hops from a window's center to its end
        self.length = 2 * self.reach * self.hop
        self.nfft = fast_length(options.extend * self.length)
        self.margin = min(round(2 * options.pad * self.sets), self.sets - 1)
        self.hops = -(-(ns + self.hop - 1) // self.hop)  # length of the frame
        self.count = self.hops + 1 + 2 * self.margin
        if self.count * self.nfft > MAX_CELLS:
            raise UsageError(
                f"these windows need {self.count * self.nfft:,} values for each trace, and the"
                f" limit is {MAX_CELLS:,}; lower ninc= or extend="
            )
        self.batch = max(1, _CACHE_CELLS // (self.count * self.nfft))
        self.freqs: Real = np.fft.rfftfreq(self.nfft, dt)

        x = (np.arange(self.length) - self.length // 2) / (self.sets * self.hop)
        window = shapes.gaussian(x) if gaussian else shapes.lamoureux(x, options.slope)
        self.analysis = (window**options.power).astype(np.float32)
        self._extended = np.pad(self.analysis, (0, self.nfft - self.length))
        self.synthesis = (window ** (1 - options.power)).astype(np.float32)
        # A magnitude times this is in the trace's units: white noise shows its own rms.
        self.calibration = float(np.sqrt(self.nfft / np.sum(window ** (2 * options.power))))
        self.lead = (self.reach + self.margin) * self.hop  # zeros ahead of the frame
        self.width = (self.count - 1) * self.hop + self.nfft  # of a padded trace
        # Dividing by the windows' true sum makes the inverse exact for any shape and padding.
        total = self._overlap_add(np.broadcast_to(1.0, (1, self.count, self.length)), window)[0]
        self._normal = (1 / total).astype(np.float32)

    def times(self, origin: int, count: int | None = None) -> Real:
        """Center times of `count` windows from grid number `origin`; by default, of a frame's."""
        return (origin + np.arange(self.count if count is None else count)) * self.step

    def place(self, starts: Real, size: int) -> Iterator[Placement]:
        """Split traces, given their start times, into batches of `size` that share a frame."""
        frames, shifts = np.divmod(np.rint(starts / self.dt).astype(np.intp), self.hop)
        for frame in sorted(set(frames.tolist())):
            rows = np.flatnonzero(frames == frame)
            for batch in np.array_split(rows, -(-len(rows) // size)):
                yield Placement(batch, frame - self.margin, shifts[batch])

    def _spans(self, shifts: Index) -> Iterator[tuple[slice, slice]]:
        """Rows, and the columns of the frame that hold their samples."""
        if (shifts == shifts[0]).all():
            yield slice(None), slice(shifts[0], shifts[0] + self.ns)
        else:
            for row, shift in enumerate(shifts):
                yield slice(row, row + 1), slice(shift, shift + self.ns)

    def pad(self, data: Samples, shifts: Index) -> Samples:
        """Lay traces into zeros that cover every window."""
        padded = np.zeros((len(data), self.width), np.float32)
        for rows, columns in self._spans(shifts):
            self.frame(padded)[rows, columns] = data[rows]
        return padded

    def frame(self, padded: Samples) -> Samples:
        """A view of the frame, (traces, hops * hop), within padded traces."""
        return padded[:, self.lead : self.lead + self.hops * self.hop]

    def segments(self, padded: Samples, windows: slice = slice(None)) -> Samples:
        """Windowed segments with zeros up to the FFT length: (traces, windows, nfft)."""
        shape = (len(padded), self.count, self.nfft)
        view = as_strided(padded, shape, (padded.strides[0], 4 * self.hop, 4), writeable=False)
        return view[:, windows] * self._extended

    def lateness(self, padded: Samples, windows: slice) -> Real:
        """Seconds from each window's center to the middle of its energy: (traces, windows)."""
        squares = np.square(padded)
        shape = (len(padded), self.count, self.length)
        view = as_strided(squares, shape, (squares.strides[0], 4 * self.hop, 4), writeable=False)
        lags = ((np.arange(self.length) - self.length // 2) * self.dt).astype(np.float32)
        energy = np.vecdot(view[:, windows], self.analysis**2)
        return np.asarray(np.vecdot(view[:, windows], self.analysis**2 * lags) / (energy + 1e-30))

    def forward(self, segments: Samples) -> Complex:
        """The Gabor spectrum, (traces, windows, bins)."""
        # With the default norm, numpy takes a slow path through float64.
        return np.fft.rfft(segments, norm="ortho")

    def spectrum(self, padded: Samples, windows: slice) -> tuple[Complex, Real]:
        """The Gabor spectrum of these windows of padded traces, and its magnitude."""
        if loops.AVAILABLE:
            some = range(self.count)[windows]
            first = padded[:, some.start * self.hop :]
            return loops.forward(first, len(some), some.step * self.hop, self.analysis, self.nfft)
        spectrum = self.forward(self.segments(padded, windows))
        return spectrum, np.abs(spectrum)

    def inverse(self, spectrum: Complex, shifts: Index) -> Samples:
        """Traces, (traces, ns), from a Gabor spectrum."""
        segments = np.fft.irfft(spectrum, self.nfft, norm="ortho")
        return self.traces(self._overlap_add(segments, self.synthesis), shifts)

    def traces(self, frame: Real, shifts: Index) -> Samples:
        """From the sum of the synthesis windows over the frame."""
        data = np.empty((len(frame), self.ns), np.float32)
        for rows, columns in self._spans(shifts):
            np.multiply(frame[rows, columns], self._normal[columns], out=data[rows])
        return data

    def _overlap_add(self, segments: Real, window: Real) -> Real:
        """Every `period`-th window follows on from the last, so each such set is one long add."""
        period, traces = 2 * self.reach, len(segments)
        total = np.zeros((traces, (self.count + period) * self.hop), segments.dtype)
        for first in range(min(period, self.count)):
            run = (segments[:, first::period, : self.length] * window).reshape(traces, -1)
            total[:, first * self.hop :][:, : run.shape[1]] += run
        return self.frame(total)
