"""Calls the inner loops of `loops.c`, through ctypes.

The loops are optional. `AVAILABLE` is false if they were not built, or if SUFLOWS_PURE is set, and
each caller then does the same work in numpy. The C checks nothing, so the functions here assert the
shapes, and lay out the arrays as it expects them.
"""

import ctypes
import os
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_LANES = 8  # floats in a vector, as in `lanes.h`
_FLOAT_BYTES = 4
# A work array has this many vectors to spare, since the C moves its start to a cache line.
_SPARE_VECTORS = 2


def _load() -> ctypes.CDLL | None:
    """The compiled library, or None if it is switched off, is missing, or does not load."""
    if os.environ.get("SUFLOWS_PURE"):
        return None
    for suffix in EXTENSION_SUFFIXES:
        path = os.path.join(os.path.dirname(__file__), "_loops" + suffix)
        if os.path.exists(path):
            try:
                return ctypes.CDLL(path)
            except OSError:
                return None
    return None


_LIBRARY = _load()
AVAILABLE = _LIBRARY is not None
# On x86 the library has a second, faster set of loops, whose names end in this (see `avx2.c`).
_SUFFIX = "_avx2" if _LIBRARY and hasattr(_LIBRARY, "has_avx2") and _LIBRARY.has_avx2() else ""


def status() -> str:
    """What --version says about the loops."""
    if AVAILABLE:
        return "with compiled loops"
    if os.environ.get("SUFLOWS_PURE"):
        return "without compiled loops, which SUFLOWS_PURE switches off"
    return "without compiled loops; for speed, install it again where there is a C compiler"


def lay(data: Array, rows: Array, shifts: Array, width: int) -> tuple[Array, Array, Array]:
    """Lay these `rows` of (traces, ns) into `width` zeros, each from the sample in `shifts` on.

    Each is divided by the power of two that brings its peak near 1. Returns the padded traces,
    (rows, width); the exponents of those powers, (rows,); and each trace's first and last sample
    that is not zero, (rows, 2).
    """
    count = len(rows)
    ns = data.shape[1]
    assert len(shifts) == count and shifts.min() >= 0 and shifts.max() + ns <= width
    assert rows.min() >= 0 and rows.max() < len(data)
    rows = np.ascontiguousarray(rows, np.intp)
    shifts = np.ascontiguousarray(shifts, np.intp)
    padded = np.empty((count, width), np.float32)
    exponents = np.empty(count, np.intc)
    ends = np.empty((count, 2), np.intp)
    _call("lay", *_with_stride(data), rows, shifts, count, ns, padded, width, exponents, ends)
    return padded, exponents, ends


def forward(
    padded: Array, count: int, filled: int, apart: int, window: Array, nfft: int
) -> tuple[Array, Array]:
    """The Gabor transform of (traces, width), and its magnitude: (traces, count, bins) each.

    The `count` windows begin at each trace's first sample, and are `apart` samples apart. Those
    after the first `filled` are taken to be all zero. The FFT is orthonormal, and `nfft` is twice
    a product of 2, 3 and 5.
    """
    length = len(window)
    assert (count - 1) * apart + length <= padded.shape[1] and length <= nfft
    assert 0 <= filled <= count
    traces = len(padded)
    bins = nfft // 2 + 1
    spectrum = np.empty((traces, count, bins), np.complex64)
    magnitude = np.empty((traces, count, bins), np.float32)
    spectrum[:, filled:] = 0
    magnitude[:, filled:] = 0
    work = _work(4 * bins)  # two complex spectra
    segments = (*_with_stride(padded), traces, count, filled, apart, window, length)
    _call("forward", *segments, nfft // 2, _roots_of_unity(nfft), spectrum, magnitude, work)
    return spectrum, magnitude


class _Filtering(ctypes.Structure):
    """The struct `Filtering` of `loops.c`, which says what each field is."""

    _fields_ = (
        ("traces", ctypes.c_ssize_t),
        ("windows", ctypes.c_ssize_t),
        ("filled", ctypes.c_ssize_t),
        ("half", ctypes.c_ssize_t),
        ("knots", ctypes.c_ssize_t),
        ("length", ctypes.c_ssize_t),
        ("hop", ctypes.c_ssize_t),
        ("one_design", ctypes.c_ssize_t),
        ("spectrum", ctypes.c_void_p),
        ("gain", ctypes.c_void_p),
        ("min_phase_gain", ctypes.c_void_p),
        ("delay", ctypes.c_void_p),
        ("fixed", ctypes.c_void_p),
        ("lower_knot", ctypes.c_void_p),
        ("upper_weight", ctypes.c_void_p),
        ("phase_matrix", ctypes.c_void_p),
        ("angular_frequency", ctypes.c_void_p),
        ("roots", ctypes.c_void_p),
        ("window", ctypes.c_void_p),
        ("cut", ctypes.c_void_p),
        ("burst", ctypes.c_float),
        ("frames", ctypes.c_void_p),
        ("width", ctypes.c_ssize_t),
        ("work", ctypes.c_void_p),
    )


class Filter:
    """Makes operators from a design at the knots, applies them, and sums the filtered windows."""

    def __init__(self, knots: Array, freqs: Array, phase: Array, window: Array, hop: int) -> None:
        """`knots` and the FFT's `freqs` are in Hz. The synthesis `window` moves by `hop` samples.

        `phase`, (knots, bins), is the matrix that turns a log amplitude into its minimum phase.
        """
        self._knots = len(knots)
        self._bins = len(freqs)
        self._length = len(window)
        self._hop = hop
        nfft = 2 * (self._bins - 1)
        assert self._length <= nfft and self._length % 2 == 0
        position = np.interp(freqs, knots, np.arange(len(knots)))  # of each bin, counted in knots
        lower_knot = np.minimum(position.astype(np.intc), len(knots) - 2)
        self._tables = {
            "lower_knot": lower_knot,
            "upper_weight": (position - lower_knot).astype(np.float32),
            "phase_matrix": _with_columns_padded(phase, _LANES),
            "angular_frequency": (2 * np.pi * freqs).astype(np.float32),
            "roots": _roots_of_unity(nfft),
            "window": np.ascontiguousarray(window, np.float32),
        }

    def __call__(
        self,
        spectrum: Array,
        filled: int,
        gain: Array,
        min_phase_gain: Array | None,
        delay: Array | None,
        fixed: Array | None,
        cut: Array | None,
        burst: float,
    ) -> Array:
        """The overlap-added output, (traces, width), from a spectrum, (traces, windows, bins).

        The windows after the first `filled` are taken to be all zero.

        `gain` and `min_phase_gain` are log amplitudes, (traces or 1, windows, knots), and `delay`
        is in s, (traces or 1, windows, 1). Without `min_phase_gain`, the phase is zero. `fixed`,
        (windows, bins), also multiplies every trace. In the windows that are `cut`,
        (traces, windows), a frequency is halved where it comes out at `burst` times their level.
        """
        traces, windows, bins = spectrum.shape
        assert bins == self._bins and 0 < filled <= windows
        one_design = all(len(x) == 1 for x in (gain, min_phase_gain, delay) if x is not None)
        designs = 1 if one_design else traces
        width = (windows - 1) * self._hop + self._length
        frames = np.empty((traces, width), np.float32)
        # Two complex spectra, the power, the phase (padded), one design, and the output segments.
        work = _work(4 * bins + bins + (bins + _LANES) + self._knots + self._length)
        # This dictionary keeps the arrays alive while the C has their addresses.
        arrays = self._tables | {
            "spectrum": _contiguous(spectrum, np.complex64, (traces, windows, bins)),
            "gain": _contiguous(gain, np.float32, (designs, windows, self._knots)),
            "min_phase_gain": _contiguous(
                min_phase_gain, np.float32, (designs, windows, self._knots)
            ),
            "delay": _contiguous(delay, np.float32, (designs, windows, 1)),
            "fixed": _contiguous(fixed, np.complex64, (windows, bins)),
            "cut": _contiguous(cut, bool, (traces, windows)),
            "frames": frames,
            "work": work,
        }
        job = _Filtering(
            traces=traces,
            windows=windows,
            filled=filled,
            half=bins - 1,
            knots=self._knots,
            length=self._length,
            hop=self._hop,
            one_design=one_design,
            burst=burst,
            width=width,
            **{name: _address(array) for name, array in arrays.items()},
        )
        getattr(_LIBRARY, "filter" + _SUFFIX)(ctypes.byref(job))
        return frames


def segment_sums(data: Array, length: int) -> Array:
    """(4, segments, traces): four sums over each `length` samples of (traces, ns).

    They are of the samples, of their squares, and of the squares of their differences; and a count
    that is above zero if any two adjacent samples are equal. The last segment ends with the trace.
    """
    traces, ns = data.shape
    assert _LANES <= length <= ns
    sums = np.empty((4, -(-ns // length), traces), np.float32)
    _call("segment_sums", *_with_stride(data), traces, ns, length, sums)
    return sums


def hop_sums(frames: Array, hop: int) -> Array:
    """(2, traces, hops): the energy of each `hop` samples, and how many of them are not zero."""
    traces = len(frames)
    hops = frames.shape[1] // hop
    sums = np.empty((2, traces, hops), np.float32)
    _call("hop_sums", *_with_stride(frames), traces, hops, hop, sums)
    return sums


def varying_taps(padded: Array, positions: Array, table: Array, first: int, result: Array) -> None:
    """Apply a time-varying filter, whose taps are interpolated between the rows of a `table`.

        result[trace, k] = sum over j of taps[j] * padded[trace, k + j]

    `positions`, (traces, ns), says at which row each sample's taps lie, and never falls along a
    trace. The table, (rows, taps), begins at row number `first`. Samples whose positions lie
    outside it are left as they are in `result`.
    """
    table = _with_columns_padded(table, 2 * _LANES)
    rows, length = table.shape
    traces, ns = result.shape
    assert len(padded) == traces and padded.shape[1] >= ns + length
    assert positions.shape == result.shape
    assert all(x.dtype == np.float32 and x.flags.c_contiguous for x in (positions, result))
    samples = (*_with_stride(padded), positions, traces, ns)
    _call("varying_taps", *samples, table, first, rows - 1, length, result)


def suits(values: Array) -> bool:
    """Whether `softplus` and `row_peaks` can take this array."""
    return AVAILABLE and values.dtype == np.float32 and values.shape[-1] >= _LANES


def softplus(values: Array) -> Array:
    """ln(1 + e ** x) of each value."""
    assert suits(values)
    result = np.empty(values.shape, np.float32)
    _call("softplus", np.ascontiguousarray(values), values.size, result)
    return result


def row_peaks(values: Array) -> Array:
    """The largest value along the last axis: from (..., length) to (..., 1)."""
    assert suits(values)
    result = np.empty((*values.shape[:-1], 1), np.float32)
    _call("row_peaks", np.ascontiguousarray(values), result.size, values.shape[-1], result)
    return result


def _call(name: str, *arguments: Array | int) -> None:
    """Call a loop, with a pointer for each array and a `Py_ssize_t` for each number."""
    converted: list[ctypes.c_void_p | ctypes.c_ssize_t] = []
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            assert argument.strides[-1] == argument.itemsize or argument.shape[-1] == 1
            converted.append(ctypes.c_void_p(_address(argument)))
        else:
            converted.append(ctypes.c_ssize_t(argument))
    getattr(_LIBRARY, name + _SUFFIX)(*converted)


def _address(array: Array | None) -> int | None:
    return None if array is None else array.ctypes.data


def _with_stride(data: Array) -> tuple[Array, int]:
    """The rows as adjacent float32, copied only if need be, and the floats from row to row."""
    row_bytes, sample_bytes = data.strides
    if data.dtype != np.float32 or sample_bytes != _FLOAT_BYTES or row_bytes % _FLOAT_BYTES:
        data = np.ascontiguousarray(data, np.float32)
    return data, data.strides[0] // _FLOAT_BYTES


def _contiguous(array: Array | None, dtype: type, shape: tuple[int, ...]) -> Array | None:
    """The array in this type and shape, with no gaps in memory. It is copied only if need be."""
    if array is None:
        return None
    if array.shape != shape:
        array = np.broadcast_to(array, shape)
    return np.ascontiguousarray(array, dtype)


def _with_columns_padded(matrix: Array, multiple: int) -> Array:
    """A float32 copy, with columns of zeros added up to a multiple of `multiple`."""
    padded = np.pad(matrix, ((0, 0), (0, -matrix.shape[1] % multiple)))
    return np.ascontiguousarray(padded, np.float32)


def _work(vectors: int) -> Array:
    """Room for a loop to keep this many vectors in."""
    return np.empty(_LANES * (vectors + _SPARE_VECTORS), np.float32)


@cache
def _roots_of_unity(nfft: int) -> Array:
    """exp(-2 pi i k / nfft): the FFT's twiddle factors."""
    return np.exp(-2j * np.pi * np.arange(nfft) / nfft).astype(np.complex64)
