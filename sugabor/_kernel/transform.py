"""The discrete Gabor transform and its exact inverse.

A trace is cut into overlapping windows, and each is Fourier transformed. With the window shape w,
centered at time t_k, and the exponent p of power=:

    forward    S(t_k, f) = FFT of w(t - t_k)^p s(t)
    inverse    s(t) = sum over k of w(t - t_k)^(1 - p) IFFT of S(t_k, f) / sum over k of w(t - t_k)

Windows sit on a grid in true time: the one with grid number k is centered at k * step seconds. A
trace is laid into a frame that starts at a grid point, so traces with different start times still
have the same window times. The grid number of a frame's first window is its `origin`.

The windows form `sets` interleaved sets (ninc=). Those of one set are twin seconds apart, and each
reaches to the centers of the next.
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
_CACHE_CELLS = 1 << 20
_LONGEST_WINDOW = 0.25  # its half-width, as a fraction of the trace
_SHORTEST_WINDOW = 2.0  # its half-width, in samples
_NO_ENERGY = 1e-30  # stands for 0 as a divisor


def fast_length(at_least: float) -> int:
    """The shortest FFT length that is long enough, of 4, 5 or 6 times a power of two."""
    return min(m << max(1, int(np.ceil(np.log2(at_least / m)))) for m in (4, 5, 6))


@dataclass(frozen=True)
class Placement:
    """Traces that lie in one frame, and so have the same window times."""

    rows: Index  # (traces,): which of the input's they are
    origin: int  # the grid number of their first window
    shifts: Index  # (traces,): samples from the frame's start to each trace's


class Transform:
    """Windows, hop and FFT size for traces of `ns` samples at `dt` seconds. Built once a job."""

    def __init__(self, ns: int, dt: float, options: WindowOptions) -> None:
        self.ns = ns
        self.dt = dt
        wanted = min(options.twin * options.timescale / dt, _LONGEST_WINDOW * ns)
        wanted = max(wanted, _SHORTEST_WINDOW)  # the half-width, in samples
        self.sets = min(options.ninc, int(wanted))
        self.hop = round(wanted / self.sets)  # samples from one window to the next
        self.step = self.hop * dt  # the same in seconds
        self.twin = self.sets * self.step  # the half-width in force, in seconds
        # The timescale= in force, which is less if the trace is too short for the window. It is the
        # factor on tsmo= and other lengths in time.
        self.timescale = min(options.timescale, wanted * dt / options.twin)

        gaussian = options.window == "gaussian"
        half_widths = shapes.gaussian_reach(options.power) if gaussian else 1
        self.reach = int(np.ceil(half_widths * self.sets))  # hops from a window's center to its end
        self.length = 2 * self.reach * self.hop  # of a window, in samples
        self.nfft = fast_length(options.extend * self.length)
        self.freqs: Real = np.fft.rfftfreq(self.nfft, dt)  # of the bins, in Hz

        self.hops = -(-(ns + self.hop - 1) // self.hop)  # in a frame, which holds any shifted trace
        # The windows beyond each end of the frame.
        self.margin = min(round(2 * options.pad * self.sets), self.sets - 1)
        self.count = self.hops + 1 + 2 * self.margin  # of all the windows
        self.lead = (self.reach + self.margin) * self.hop  # zeros ahead of the frame
        self.width = (self.count - 1) * self.hop + self.nfft  # of a padded trace, in samples
        if self.count * self.nfft > MAX_CELLS:
            raise UsageError(
                f"these windows need {self.count * self.nfft:,} values for each trace, and the"
                f" limit is {MAX_CELLS:,}; lower ninc= or extend="
            )
        self.batch = max(1, _CACHE_CELLS // (self.count * self.nfft))  # traces transformed at once

        x = (np.arange(self.length) - self.length // 2) / (self.sets * self.hop)
        window = shapes.gaussian(x) if gaussian else shapes.lamoureux(x, options.slope)
        self.analysis = (window**options.power).astype(np.float32)
        self.synthesis = (window ** (1 - options.power)).astype(np.float32)
        self._first_weighted = int((self.analysis > 0).argmax())  # of a window's samples
        self._extended = np.pad(self.analysis, (0, self.nfft - self.length))
        # A magnitude times this is in the trace's units: white noise shows its rms.
        self.calibration = float(np.sqrt(self.nfft / np.sum(window ** (2 * options.power))))
        # Dividing by the windows' true sum makes the inverse exact for any shape and padding.
        total = self._overlap_add(np.broadcast_to(1.0, (1, self.count, self.length)), window)[0]
        self._over_window_sum = (1 / total).astype(np.float32)

    def times(self, origin: int, count: int | None = None) -> Real:
        """Center times in seconds of `count` windows from `origin`, or of a frame's windows."""
        return (origin + np.arange(self.count if count is None else count)) * self.step

    def one_set(self, origin: int) -> slice:
        """The set that holds grid number 0, among windows that begin at `origin`.

        The other sets overlap it, so an estimate would gain work from them, but no information.
        """
        return slice(-origin % self.sets, None, self.sets)

    def place(self, starts: Real, size: int) -> Iterator[Placement]:
        """Split traces, given their start times, into batches of `size` that share a frame."""
        frames, shifts = np.divmod(np.rint(starts / self.dt).astype(np.intp), self.hop)
        for frame in sorted(set(frames.tolist())):
            rows = np.flatnonzero(frames == frame)
            for batch in np.array_split(rows, -(-len(rows) // size)):
                yield Placement(batch, frame - self.margin, shifts[batch])

    def _positions(self, shifts: Index) -> Iterator[tuple[slice, slice]]:
        """Rows, and the columns of the frame that hold their samples."""
        if (shifts == shifts[0]).all():
            yield slice(None), slice(shifts[0], shifts[0] + self.ns)
        else:
            for row, shift in enumerate(shifts):
                yield slice(row, row + 1), slice(shift, shift + self.ns)

    def pad(self, data: Samples, shifts: Index) -> Samples:
        """Lay (traces, ns) into zeros that cover every window: (traces, width)."""
        padded = np.zeros((len(data), self.width), np.float32)
        for rows, columns in self._positions(shifts):
            self.frame(padded)[rows, columns] = data[rows]
        return padded

    def frame(self, padded: Samples) -> Samples:
        """A view of the frame, (traces, hops * hop), within padded traces."""
        return padded[:, self.lead : self.lead + self.hops * self.hop]

    def _sliding(self, padded: Samples, length: int) -> Samples:
        """A view of `length` samples from the start of each window: (traces, windows, length)."""
        shape = (len(padded), self.count, length)
        strides = (padded.strides[0], self.hop * padded.itemsize, padded.itemsize)
        return as_strided(padded, shape, strides, writeable=False)

    def segments(self, padded: Samples, windows: slice = slice(None)) -> Samples:
        """Windowed segments with zeros up to the FFT length: (traces, windows, nfft)."""
        return self._sliding(padded, self.nfft)[:, windows] * self._extended

    def lateness(self, padded: Samples, windows: slice) -> Real:
        """Seconds from each window's center to the middle of its energy: (traces, windows).

        In a decaying trace, a window's spectrum belongs to a time ahead of its center, and a gain
        moves that time. A fit of Q must use the true one.
        """
        squares = self._sliding(np.square(padded), self.length)[:, windows]
        lags = ((np.arange(self.length) - self.length // 2) * self.dt).astype(np.float32)
        energy = np.vecdot(squares, self.analysis**2)
        return np.asarray(np.vecdot(squares, self.analysis**2 * lags) / (energy + _NO_ENERGY))

    def forward(self, segments: Samples) -> Complex:
        """The Gabor spectrum, (traces, windows, bins)."""
        # With the default norm, numpy takes a slow path through float64.
        return np.fft.rfft(segments, norm="ortho")

    def filled(self, shifts: Index) -> int:
        """How many windows, from the first, reach a sample of traces with these `shifts`.

        A frame has room for any shift, so its last window is often empty.
        """
        last_sample = self.lead + int(shifts.max()) + self.ns - 1
        return min((last_sample - self._first_weighted) // self.hop + 1, self.count)

    def spectrum(self, padded: Samples, shifts: Index, windows: slice) -> tuple[Complex, Real]:
        """The Gabor spectrum of these windows of padded traces, and its magnitude."""
        if loops.AVAILABLE:
            some = range(self.count)[windows]
            first = padded[:, some.start * self.hop :]
            filled = len(range(self.filled(shifts))[windows])
            apart = some.step * self.hop
            return loops.forward(first, len(some), filled, apart, self.analysis, self.nfft)
        spectrum = self.forward(self.segments(padded, windows))
        return spectrum, np.abs(spectrum)

    def inverse(self, spectrum: Complex, shifts: Index) -> Samples:
        """Traces, (traces, ns), from a Gabor spectrum."""
        segments = np.fft.irfft(spectrum, self.nfft, norm="ortho")
        return self.traces(self._overlap_add(segments, self.synthesis), shifts)

    def traces(self, frame: Real, shifts: Index) -> Samples:
        """Traces, (traces, ns), from the frames that `_overlap_add` gives."""
        data = np.empty((len(frame), self.ns), np.float32)
        for rows, columns in self._positions(shifts):
            np.multiply(frame[rows, columns], self._over_window_sum[columns], out=data[rows])
        return data

    def _overlap_add(self, segments: Real, window: Real) -> Real:
        """The frames, (traces, hops * hop), that are the sums of these windowed segments."""
        traces = len(segments)
        # Every `period`-th window begins where the last one ends, so those are added in one go.
        period = 2 * self.reach
        total = np.zeros((traces, (self.count + period) * self.hop), segments.dtype)
        for first in range(min(period, self.count)):
            run = (segments[:, first::period, : self.length] * window).reshape(traces, -1)
            total[:, first * self.hop :][:, : run.shape[1]] += run
        return self.frame(total)
