"""Calls the compiled loops. `AVAILABLE` is false where they were not built, or are switched off."""

import ctypes
import os
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from typing import Any

import numpy as np
from numpy.typing import NDArray

_LANES = 8
Array = NDArray[Any]


def _load() -> ctypes.CDLL | None:
    for suffix in () if os.environ.get("SUFLOWS_PURE") else EXTENSION_SUFFIXES:
        if os.path.exists(path := os.path.join(os.path.dirname(__file__), "_loops" + suffix)):
            try:
                return ctypes.CDLL(path)
            except OSError:
                return None
    return None


_LIBRARY = _load()
AVAILABLE = _LIBRARY is not None
# Of the loops' names. Only x86 has a second set.
_SUFFIX = "_avx2" if getattr(_LIBRARY, "has_avx2", bool)() else ""


def status() -> str:
    """For --version."""
    if AVAILABLE:
        return "with compiled loops"
    if os.environ.get("SUFLOWS_PURE"):
        return "without compiled loops, which SUFLOWS_PURE switches off"
    return "without compiled loops; for speed, install it again where there is a C compiler"


def _address(array: Array | None) -> int | None:
    return None if array is None else int(array.__array_interface__["data"][0])


def _call(name: str, *arguments: Array | int) -> None:
    assert all(
        x.strides[-1] == x.itemsize or x.shape[-1] == 1
        for x in arguments
        if isinstance(x, np.ndarray)
    )
    getattr(_LIBRARY, name + _SUFFIX)(
        *(
            ctypes.c_void_p(_address(one)) if isinstance(one, np.ndarray) else ctypes.c_ssize_t(one)
            for one in arguments
        )
    )


def _rows(data: Array) -> tuple[Array, int]:
    """float32 rows whose samples are adjacent, and the step from one row to the next."""
    if data.dtype != np.float32 or data.strides[1] != 4 or data.strides[0] % 4:
        data = np.ascontiguousarray(data, np.float32)
    return data, data.strides[0] // 4


@cache
def _roots(nfft: int) -> Array:
    return np.exp(-2j * np.pi * np.arange(nfft) / nfft).astype(np.complex64)


def lay(data: Array, rows: Array, shifts: Array, width: int) -> tuple[Array, Array, Array]:
    """These rows, scaled and laid into zeros; their exponents of two; and their live ends."""
    count, ns = len(rows), data.shape[1]
    assert len(shifts) == count and shifts.min() >= 0 and shifts.max() + ns <= width
    assert rows.min() >= 0 and rows.max() < len(data)
    padded = np.empty((count, width), np.float32)
    exponents, ends = np.empty(count, np.intc), np.empty((count, 2), np.intp)
    places = (np.ascontiguousarray(one, np.intp) for one in (rows, shifts))
    _call("lay", *_rows(data), *places, count, ns, padded, width, exponents, ends)
    return padded, exponents, ends


def forward(padded: Array, count: int, apart: int, window: Array, nfft: int) -> tuple[Array, Array]:
    """The spectra of `count` windows from each row's start, and their magnitudes."""
    assert (count - 1) * apart + len(window) <= padded.shape[1] and len(window) <= nfft
    shape = len(padded), count, nfft // 2 + 1
    spectrum, magnitude = np.empty(shape, np.complex64), np.empty(shape, np.float32)
    work = np.empty(_LANES * (2 * nfft + 8), np.float32)
    tables = window, len(window), nfft // 2, _roots(nfft)
    _call("forward", *_rows(padded), len(padded), count, apart, *tables, spectrum, magnitude, work)
    return spectrum, magnitude


class _Filtering(ctypes.Structure):
    _fields_ = (
        *(
            (name, ctypes.c_ssize_t)
            for name in ["traces", "count", "half", "knots", "length", "hop", "shared"]
        ),
        *(
            (name, ctypes.c_void_p)
            for name in ["spectrum", "gain", "min_phase_gain", "delay", "fixed", "lower"]
        ),
        *(
            (name, ctypes.c_void_p)
            for name in ["along", "phase", "angular", "roots", "window", "cut"]
        ),
        ("burst", ctypes.c_float),
        ("frames", ctypes.c_void_p),
        ("width", ctypes.c_ssize_t),
        ("work", ctypes.c_void_p),
    )


class Filter:
    """From a spectrum and a design at the knots, to the sum of the filtered windows."""

    def __init__(self, knots: Array, freqs: Array, phase: Array, window: Array, hop: int) -> None:
        """`phase` is the matrix, (knots, bins), of the minimum phase."""
        position = np.interp(freqs, knots, np.arange(len(knots)))
        lower = np.minimum(position.astype(np.intc), len(knots) - 2)
        self._knots, self._bins, self._hop = len(knots), len(freqs), hop
        floats = position - lower, np.pad(phase, ((0, 0), (0, -len(freqs) % _LANES)))
        self._tables = (
            lower,
            *(np.ascontiguousarray(one, np.float32) for one in (*floats, 2 * np.pi * freqs)),
            _roots(2 * len(freqs) - 2),
            np.ascontiguousarray(window, np.float32),
        )

    def __call__(
        self,
        spectrum: Array,
        gain: Array,
        min_phase_gain: Array | None,
        delay: Array | None,
        fixed: Array | None,
        cut: Array | None,
        burst: float,
    ) -> Array:
        """With no `min_phase_gain` the phase is zero. `fixed` is (windows, bins); `cut` a mask."""
        (traces, count, bins), length = spectrum.shape, len(self._tables[-1])
        assert bins == self._bins and length <= 2 * bins - 2 and not length % 2
        groups = (
            traces if any(len(x) > 1 for x in (gain, min_phase_gain, delay) if x is not None) else 1
        )

        def laid(array: Array | None, kind: type, *shape: int) -> Array | None:
            if array is None:
                return None
            return np.ascontiguousarray(np.broadcast_to(array, shape), kind)

        arrays = (
            laid(spectrum, np.complex64, traces, count, bins),
            *(
                laid(part, np.float32, groups, count, self._knots)
                for part in (gain, min_phase_gain)
            ),
            laid(delay, np.float32, groups, count, 1),
            laid(fixed, np.complex64, count, bins),
            *self._tables,
            laid(cut, bool, traces, count),
        )
        frames = np.empty((traces, (count - 1) * self._hop + length), np.float32)
        work = np.empty(_LANES * (6 * bins + self._knots + length + 2 * _LANES), np.float32)
        sizes = traces, count, bins - 1, self._knots, length, self._hop, groups == 1
        job = _Filtering(
            *sizes, *map(_address, arrays), burst, _address(frames), frames.shape[1], _address(work)
        )
        getattr(_LIBRARY, "filter" + _SUFFIX)(ctypes.byref(job))
        return frames


def segment_sums(data: Array, length: int) -> Array:
    """(4, segments, traces): sums of samples, squares and squared steps; and repeats, or more."""
    assert _LANES <= length <= data.shape[1]
    sums = np.empty((4, -(-data.shape[1] // length), len(data)), np.float32)
    _call("segment_sums", *_rows(data), *data.shape, length, sums)
    return sums


def hop_sums(frames: Array, hop: int) -> Array:
    """(2, traces, hops): each hop's energy, and how many of its samples are not zero."""
    sums = np.empty((2, len(frames), frames.shape[1] // hop), np.float32)
    _call("hop_sums", *_rows(frames), *sums.shape[1:], hop, sums)
    return sums


def varying_taps(padded: Array, positions: Array, table: Array, first: int, result: Array) -> None:
    """Fill in the samples whose positions lie in the table, whose first row is number `first`."""
    table = np.pad(table, ((0, 0), (0, -table.shape[1] % (2 * _LANES))))
    table = np.ascontiguousarray(table, np.float32)
    assert padded.shape[1] >= result.shape[1] + table.shape[1] and len(padded) == len(result)
    assert all(x.dtype == np.float32 and x.flags.c_contiguous for x in (positions, result))
    assert positions.shape == result.shape
    rows = first, len(table) - 1, table.shape[1]
    _call("varying_taps", *_rows(padded), positions, *result.shape, table, *rows, result)


def suits(values: Array) -> bool:
    """Whether `softplus` and `row_peaks` take this array."""
    return AVAILABLE and values.dtype == np.float32 and values.shape[-1] >= _LANES


def softplus(values: Array) -> Array:
    assert suits(values)
    result = np.empty(values.shape, np.float32)
    _call("softplus", np.ascontiguousarray(values), values.size, result)
    return result


def row_peaks(values: Array) -> Array:
    """The largest along the last axis, which is kept."""
    assert suits(values)
    result = np.empty((*values.shape[:-1], 1), np.float32)
    _call("row_peaks", np.ascontiguousarray(values), result.size, values.shape[-1], result)
    return result
