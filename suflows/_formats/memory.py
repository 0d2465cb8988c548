"""Turns the arrays of a Python call into SU traces in memory, which any job can read."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from suflows._errors import DataError, UsageError, notify, suggestion
from suflows._formats.extents import Extent, FileSource
from suflows._formats.header import (
    HEADER_BYTES,
    LARGEST_UNSIGNED,
    SEGY_WORDS,
    SHORT_RANGE,
    WORDS,
    Layout,
    Order,
    Records,
    record_dtype,
    word_place,
    word_view,
)

_UNSET = ("ns", "dt")  # they come from the samples
_SAME_TIME = 1e-7  # seconds: start times that differ by less are taken for equal


def as_samples(data: ArrayLike) -> NDArray[Any]:
    """The data as (traces, samples), once they are known to fit in SU traces of float32."""
    if np.ma.is_masked(data):
        raise DataError("the data have masked samples; fill them with zeros")
    try:
        array = np.asarray(data)
    except ValueError:
        raise DataError("the traces differ in length; pad or trim them to one") from None
    if array.dtype.kind not in "fiu" or array.ndim not in (1, 2) or not array.size:
        raise DataError(
            f"the data must be real, as (traces, samples); found {array.dtype}, {array.shape}"
        )
    if array.shape[-1] > LARGEST_UNSIGNED:
        raise DataError(f"a trace holds at most 65535 samples; found {array.shape[-1]}")
    array = np.atleast_2d(array)
    limits = np.finfo(np.float32)
    if array.dtype.kind == "f" and array.itemsize > 4:
        peak = np.abs(array).max(axis=1)
        if (np.isfinite(peak) & (peak > 0) & ((peak > limits.max) | (peak < limits.tiny))).any():
            raise DataError("the amplitudes are beyond float32's range; scale them first")
    return array


def set_starts(records: Records, starts: NDArray[np.float64]) -> bool:
    """Put start times in delrt, as nearly as it holds them. True if it holds them exactly."""
    records["delrt"] = np.clip(np.rint(1000 * starts), *SHORT_RANGE)
    return bool(np.allclose(records["delrt"], 1000 * starts, rtol=0, atol=1000 * _SAME_TIME))


def common_start(starts: Collection[float]) -> float | None:
    """For start times, in seconds, that delrt cannot hold: the common one, to use as tstart=.

    If the times differ, it returns None and warns that they are rounded.
    """
    low = float(min(starts))
    high = float(max(starts))
    if high - low < _SAME_TIME:
        return low
    if max(-low, high) > SHORT_RANGE[1] / 1000:
        raise DataError(
            f"the traces start from {low:g} to {high:g} s, and delrt holds 32.767 s at most; run"
            " those of each start time separately"
        )
    notify("the traces' start times differ, and are rounded to the whole ms that delrt holds")
    return None


def _bytes(name: str) -> slice:
    """The bytes that a word takes in the header; an empty slice if `name` is no word."""
    start, kind = word_place(name) or (0, "u0")
    return slice(start, start + int(kind[1]))


class Traces:
    """A copy of the data as SU traces. It records which header words the caller supplied."""

    def __init__(self, data: ArrayLike, order: Order = "<") -> None:
        array = as_samples(data)
        self.order = order
        self.records = np.zeros(len(array), record_dtype(array.shape[1], order))
        self.records["data"] = array
        self.records["trid"] = 1
        self.starts: NDArray[np.float64] | None = None  # in seconds, where delrt does not say
        self.unit: float | None = None  # of length, in m, where the data's file stated one
        self._supplied = np.zeros(HEADER_BYTES, bool)

    @property
    def bare(self) -> bool:
        """Whether no header word was supplied."""
        return not self._supplied.any()

    def has(self, name: str) -> bool:
        """Whether a word was supplied, or is one that every trace has."""
        return name in (*_UNSET, "trid", "delrt") or bool(self._supplied[_bytes(name)].all())

    def set_headers(self, headers: NDArray[np.uint8], supplied: NDArray[np.bool_]) -> None:
        """Set whole headers, (traces, 240). `supplied` marks the bytes that hold real values."""
        self.records.view("u1").reshape(len(headers), -1)[:, :HEADER_BYTES] = headers
        self._supplied = supplied

    def set(self, name: str, values: ArrayLike) -> None:
        """Set a header word to one number, or to one for each trace."""
        place = _bytes(name)
        overlaps_sampling = place.start < _bytes("dt").stop and _bytes("ns").start < place.stop
        if not place.stop or overlaps_sampling:
            known = {*WORDS, *SEGY_WORDS} - {*_UNSET}
            raise UsageError(f"headers cannot set {name}{suggestion(name, known)}")
        array = np.asarray(values)
        word = word_view(self.records, name)
        if array.dtype.kind not in "fiub" or array.shape not in ((), word.shape):
            raise DataError(
                f"header word {name} needs a number, or one for each of {len(word)} traces"
            )
        with np.errstate(invalid="ignore", over="ignore"):
            word[:] = array
        if word.dtype.kind != "f" and (word != array).any():
            raise DataError(
                f"header word {name} holds {8 * word.itemsize}-bit whole numbers; round the"
                " values (scalco scales coordinates, and delrt is in ms)"
            )
        self._supplied[place] = True

    def source(self, dt: float, tstart: float | None) -> FileSource:
        """The traces as a job's input, sampled at `dt` seconds."""
        records = self.records
        ns = records["data"].shape[1]
        records["ns"] = ns
        records["dt"] = 0  # the layout holds it, since it need not be whole microseconds
        if self.starts is not None and not set_starts(records, self.starts):
            tstart = common_start(self.starts)
        start = float(records["delrt"][0]) / 1000 if tstart is None else tstart
        layout = Layout(ns, dt, self.order, None, start, tstart, stated_unit=self.unit)
        return FileSource(layout, (Extent(records.view("u1").data, 0, records.nbytes),))
