"""Arrays as SU traces in memory."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from suflows._errors import DataError, UsageError, notify, suggestion
from suflows._formats.extents import Extent, FileSource
from suflows._formats.header import (
    HEADER_BYTES,
    SEGY_WORDS,
    WORDS,
    Layout,
    Order,
    Records,
    record_dtype,
    word_place,
    word_view,
)

_UNSET = ("ns", "dt")  # they come from the samples


def as_samples(data: ArrayLike) -> NDArray[Any]:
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
    if array.shape[-1] > 65535:
        raise DataError(f"a trace holds at most 65535 samples; found {array.shape[-1]}")
    array, limits = np.atleast_2d(array), np.finfo(np.float32)
    if array.dtype.kind == "f" and array.itemsize > 4:
        peak = np.abs(array).max(axis=1)
        if (np.isfinite(peak) & (peak > 0) & ((peak > limits.max) | (peak < limits.tiny))).any():
            raise DataError("the amplitudes are beyond float32's range; scale them first")
    return array


def set_starts(records: Records, starts: NDArray[np.float64]) -> bool:
    """Put start times in delrt, as nearly as it holds them. True if it holds them exactly."""
    records["delrt"] = np.clip(np.rint(1000 * starts), -32768, 32767)
    return bool(np.allclose(records["delrt"], 1000 * starts, 0, 1e-4))


def common_start(starts: Collection[float]) -> float | None:
    """For times that delrt cannot hold: the one that all traces share, to use as tstart=."""
    low, high = float(min(starts)), float(max(starts))
    if high - low < 1e-7:
        return low
    if max(-low, high) > 32.767:
        raise DataError(
            f"the traces start from {low:g} to {high:g} s, and delrt holds 32.767 s at most; run"
            " those of each start time separately"
        )
    notify("the traces' start times differ, and are rounded to the whole ms that delrt holds")
    return None


def _bytes(name: str) -> slice:
    start, kind = word_place(name) or (0, "u0")
    return slice(start, start + int(kind[1]))


class Traces:
    """A copy of the data, under headers that are filled in; it knows which words were."""

    def __init__(self, data: ArrayLike, order: Order = "<") -> None:
        array = as_samples(data)
        self.order = order
        self.records = np.zeros(len(array), record_dtype(array.shape[1], order))
        self.records["data"], self.records["trid"] = array, 1
        self.starts: NDArray[np.float64] | None = None  # in seconds, where delrt does not say
        self.unit: float | None = None  # of length, in m, where the data's file stated one
        self._supplied = np.zeros(HEADER_BYTES, bool)

    @property
    def bare(self) -> bool:
        return not self._supplied.any()

    def has(self, name: str) -> bool:
        """Whether a word was supplied, or is one that every trace has."""
        return name in (*_UNSET, "trid", "delrt") or bool(self._supplied[_bytes(name)].all())

    def set_headers(self, headers: NDArray[np.uint8], supplied: NDArray[np.bool_]) -> None:
        self.records.view("u1").reshape(len(headers), -1)[:, :HEADER_BYTES] = headers
        self._supplied = supplied

    def set(self, name: str, values: ArrayLike) -> None:
        span, own = _bytes(name), slice(_bytes("ns").start, _bytes("dt").stop)
        if not span.stop or (span.start < own.stop and own.start < span.stop):
            known = {*WORDS, *SEGY_WORDS} - {*_UNSET}
            raise UsageError(f"headers cannot set {name}{suggestion(name, known)}")
        array, word = np.asarray(values), word_view(self.records, name)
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
        self._supplied[span] = True

    def source(self, dt: float, tstart: float | None) -> FileSource:
        records = self.records
        records["ns"], records["dt"] = (ns := records["data"].shape[1]), 0
        if self.starts is not None and not set_starts(records, self.starts):
            tstart = common_start(self.starts)
        start = float(records["delrt"][0]) / 1000 if tstart is None else tstart
        layout = Layout(ns, dt, self.order, None, start, tstart, stated_unit=self.unit)
        return FileSource(layout, (Extent(records.view("u1").data, 0, records.nbytes),))
