"""Arrays and ObsPy Streams as SU traces in memory."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from suflows._errors import DataError, UsageError, notify, suggestion
from suflows._formats.header import WORDS, Layout, Records, record_dtype
from suflows._formats.source import Extent, FileSource

_SEGY_BYTES = 180  # of the header: beyond them, SU and SEG-Y disagree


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


def _set_word(records: Records, name: str, values: ArrayLike) -> None:
    if name not in WORDS or name in ("ns", "dt"):
        raise UsageError(f"headers cannot set {name}{suggestion(name, set(WORDS) - {'ns', 'dt'})}")
    array = np.asarray(values)
    if array.dtype.kind not in "fiub" or array.shape not in ((), records.shape):
        raise DataError(
            f"header word {name} needs a number, or one for each of {len(records)} traces"
        )
    with np.errstate(invalid="ignore", over="ignore"):
        records[name] = array
    if records[name].dtype.kind != "f" and (records[name] != array).any():
        raise DataError(
            f"header word {name} holds {8 * records[name].itemsize}-bit whole numbers; round the"
            " values (scalco scales coordinates, and delrt is in ms)"
        )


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


def from_array(
    data: ArrayLike, dt: float, headers: Mapping[str, ArrayLike], tstart: float | None = None
) -> FileSource:
    """A copy of the data, under headers that hold these words."""
    array = as_samples(data)
    ns = array.shape[1]
    records = np.zeros(len(array), record_dtype(ns, "<"))
    records["data"], records["ns"], records["trid"] = array, ns, 1
    for name, values in headers.items():
        _set_word(records, name, values)
    start = float(records["delrt"][0]) / 1000 if tstart is None else tstart
    layout = Layout(ns, dt, "<", None, start, tstart)
    return FileSource(layout, (Extent(records.view("u1").data, 0, records.nbytes),))


def stream_words(stream: Any) -> dict[str, list[Any]]:
    """The SU or SEG-Y header words of an ObsPy Stream, by their SU names.

    ObsPy stores a word on the header when it is first read, so pass a copy.
    """
    from obspy.io.segy.header import TRACE_HEADER_FORMAT

    by_byte = {start: name for _, name, _, start in TRACE_HEADER_FORMAT if start < _SEGY_BYTES}
    fields: Any = record_dtype(0, "<").fields
    names = {word: by_byte.get(fields[word][1]) for word in WORDS if word not in ("ns", "dt")}
    found = [(trace.stats.get("su") or trace.stats.get("segy") or {}) for trace in stream]
    headers = [own.get("trace_header") for own in found]
    return {
        word: [getattr(header, name, 0) for header in headers]
        for word, name in names.items()
        if name
    }


def stream_interval(stream: Any) -> float:
    intervals = [float(trace.stats.delta) for trace in stream]
    if not np.allclose(intervals, intervals[0], 1e-6, 0):
        raise DataError("the traces differ in sample interval; resample them to one")
    return intervals[0]
