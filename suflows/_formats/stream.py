"""ObsPy Streams as SU traces in memory, under the headers that their files had."""

import re
from collections import Counter
from collections.abc import Hashable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from suflows._errors import DataError, notify
from suflows._formats import seg2
from suflows._formats.header import (
    FOOT,
    HEADER_BYTES,
    LARGEST_UNSIGNED,
    Order,
    apply_time_scalar,
    record_dtype,
    start_times,
)
from suflows._formats.memory import Traces
from suflows._formats.segy.positions import Trace
from suflows._formats.segy.samples import DOUBLE, IBM, IEEE
from suflows._formats.segy.traces import apply_weights, depth_fault, weight_fault

_DAY = 86400  # seconds
_MOVING = re.compile(r": (trim|slice|interpolate)\(")  # as ObsPy logs them in stats.processing


@cache
def _segy_dtype(order: Order) -> np.dtype[np.void]:
    """A trace header, by ObsPy's names. It reads SU's by these too."""
    from obspy.io.segy.header import TRACE_HEADER_FORMAT

    return np.dtype(
        [
            (name, "V8" if size == 8 else order + (special or f"i{size}"))
            for size, name, special, _ in TRACE_HEADER_FORMAT
        ]
    )


def _header(trace: Any) -> Any:
    """ObsPy's SU or SEG-Y header of a trace, or None."""
    return (trace.stats.get("su") or trace.stats.get("segy") or {}).get("trace_header")


def _binary(stream: Any) -> Any:
    """ObsPy's SEG-Y binary header of a Stream, or None."""
    return getattr(stream, "stats", {}).get("binary_file_header")


def _order(header: Any) -> Order:
    return "<" if getattr(header, "endian", ">") == "<" else ">"


def _packed(trace: Any, order: Order) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """The header as on disk, with the words changed since; and which of its bytes are supplied."""
    header = _header(trace)
    values = {} if header is None else header if isinstance(header, dict) else vars(header)
    raw = values.get("unpacked_header")
    stored_order = _order(header)
    words = np.frombuffer(bytearray(raw or HEADER_BYTES), _segy_dtype(stored_order))
    supplied = np.full(HEADER_BYTES, bool(raw))
    fields: Any = words.dtype.fields
    for name in values.keys() & fields.keys():
        kind, start = fields[name]
        value = values[name]
        supplied[start : start + kind.itemsize] = True
        if kind.kind == "V":
            words[name] = value or bytes(8)
        elif np.iinfo(kind).min <= value <= np.iinfo(kind).max and value == int(value):
            words[name] = value
        elif start not in (Trace.NS - 1, Trace.DT - 1):  # ns and dt come from the samples
            raise DataError(
                f"header word {name} is {value}, but holds {8 * kind.itemsize}-bit whole numbers"
            )
    if "su" in trace.stats:
        as_su = words.view(record_dtype(0, stored_order))
        return as_su.astype(record_dtype(0, order)).view("u1"), supplied
    return words.astype(_segy_dtype(order)).view("u1"), supplied


def interval(stream: Any) -> float:
    """The Stream's sample interval, in seconds.

    ObsPy leaves a delta of 1 s where a trace header has none, and ignores the binary header.
    """
    filed = getattr(_binary(stream), "sample_interval_in_microseconds", 0) % 65536 / 1e6
    intervals = []
    for trace in stream:
        delta = float(trace.stats.delta)
        word = getattr(_header(trace), "sample_interval_in_ms_for_this_trace", None)
        if word == 0 and delta == 1:
            if not filed:
                raise DataError("the Stream's headers hold no sample interval; give dt, in seconds")
            delta = filed
        intervals.append(delta)
    if not np.allclose(intervals, intervals[0], 1e-6, 0):
        raise DataError("the traces differ in sample interval; resample them to one")
    if filed and word and abs(word / 1e6 - delta) < 1e-9 < abs(filed - delta):
        notify(
            f"the Stream's sample interval of {delta:g} s is used, but its binary header says"
            f" {filed:g} s; give dt to choose"
        )
    return intervals[0]


def _clock(trace: Any) -> tuple[float, int]:
    """The time of day at which ObsPy started the trace, and its length on disk, or else 0."""
    header = _header(trace)
    if header is not None:
        names = ("hour_of_day", "minute_of_hour", "second_of_minute")
        parts = [getattr(header, name, 0) for name in names]
        dated = getattr(header, "year_data_recorded", 0) > 0
        ns = getattr(header, "number_of_samples_in_this_trace", 0)
    else:
        parts = re.findall(r"\d+", trace.stats.get("seg2", {}).get("ACQUISITION_TIME", ""))
        dated = len(parts) <= 3 and abs(trace.stats.starttime.timestamp) > _DAY
        ns = 0
    return dated * sum(int(n) * unit for n, unit in zip(parts, (3600, 60, 1), strict=False)), ns


def _trimmed(trace: Any) -> float:
    """Samples cut from the trace's start since it was read; NaN if its clock was also reset.

    ObsPy moves `starttime` and leaves the header, so the two differ by what was cut. A trace that
    was never cut may have any `starttime`.
    """
    stats = trace.stats
    clock, ns = _clock(trace)
    if ns in (0, stats.npts) and not any(map(_MOVING.search, stats.get("processing", ()))):
        return 0.0
    start = stats.starttime.ns % (_DAY * 10**9) / 1e9
    shift = round((start - clock + _DAY / 2) % _DAY - _DAY / 2, 9)
    if _header(trace) is None and "seg2" not in stats:  # its clock may be that of a station
        shift = shift if abs(stats.starttime.timestamp) < LARGEST_UNSIGNED * stats.delta else 0.0
    filed = getattr(_header(trace), "sample_interval_in_ms_for_this_trace", 0) / 1e6
    latest = (ns or LARGEST_UNSIGNED) * (filed or stats.delta)
    return float(shift / stats.delta if -stats.npts * stats.delta <= shift <= latest else np.nan)


def _seg2_words(traces: Traces, strings: list[seg2.Strings]) -> None:
    """Set the header words from SEG-2's strings.

    A Stream does not say where files were joined, so a new record begins when a channel repeats.
    """
    seen = Counter[Hashable]()
    shots = seg2.Shots()
    records: list[Hashable] = []
    for one in strings:
        names = ("SHOT_SEQUENCE_NUMBER", "ACQUISITION_DATE", "ACQUISITION_TIME", "RAW_RECORD")
        record = tuple(map(one.get, names))
        channel = one.get("CHANNEL_NUMBER")
        seen[record, channel] += channel is not None
        records.append((record, seen[record, channel]))
    for name, values in shots.words(strings, records).items():
        traces.set(name, values)
    shots.warn()


def _integers(stream: Any) -> NDArray[np.bool_]:
    """Which traces SEG-Y stored as integers. A filter may have made floats of them since."""
    filed = getattr(_binary(stream), "data_sample_format_code", IEEE) not in (IBM, IEEE, DOUBLE)
    return np.array(
        ["segy" in one.stats and (filed or one.data.dtype.kind in "iu") for one in stream]
    )


def _apply_segy(traces: Traces, stream: Any) -> None:
    """Take in what ObsPy leaves in SEG-Y's headers: feet, the time scalar, and `trwf`."""
    binary = _binary(stream)
    records = traces.records
    integers = _integers(stream)
    if getattr(binary, "measurement_system", 0) == 2:
        traces.unit = FOOT
    # ObsPy reads the major and the minor revision as one number, in the file's byte order.
    revision = getattr(binary, "seg_y_format_revision_number", 0)
    is_revision_2 = revision in (0x0200, 0x0201, 0x0002, 0x0102)
    fault = weight_fault(records["trwf"] * integers) or depth_fault(records["trid"] * is_revision_2)
    if fault:
        raise DataError(f"trace {fault[0] + 1} {fault[1]}")
    segy = np.array(["su" not in trace.stats for trace in stream])
    for rows, apply in ((segy, apply_time_scalar), (integers, apply_weights)):
        chosen = records[rows]
        apply(chosen)
        records[rows] = chosen


def from_stream(stream: Any, dt: float, timed: bool) -> Traces:
    """A Stream as SU traces, sampled at `dt` seconds.

    With `timed`, the start times are worked out; without it, the caller sets them. ObsPy changes a
    header when a word is first read from it, so pass a copy.
    """
    if any(np.ma.is_masked(trace.data) for trace in stream):
        raise DataError("the Stream has gaps; merge it with fill_value=0")
    order = _order(_header(stream[0]))
    traces = Traces([trace.data for trace in stream], order)
    if all("seg2" in trace.stats and _header(trace) is None for trace in stream):
        strings = [seg2.stream_strings(trace.stats.seg2) for trace in stream]
        traces.unit = seg2.length_unit(strings)
        _seg2_words(traces, strings)
        starts = seg2.delays(strings)
        if timed:
            seg2.doubt_delay(starts.max())
    else:
        headers, supplied = zip(*(_packed(trace, order) for trace in stream), strict=True)
        traces.set_headers(np.array(headers), np.all(supplied, axis=0))
        is_su = ["su" in trace.stats for trace in stream]  # which has no time scalar
        starts = np.where(is_su, *(start_times(traces.records, segy) for segy in (False, True)))
        revised = getattr(_binary(stream), "seg_y_format_revision_number", 1)
        if timed and not revised and starts[0] != traces.records["delrt"][0] / 1000:
            notify(
                "revision 0 leaves bytes 215-216 unassigned, but they are taken as a scalar of"
                f" delrt: on disk, trace 1 starts at {starts[0]:g} s; tstart= overrides it"
            )
        _apply_segy(traces, stream)
    if timed:
        cut = np.array([_trimmed(trace) for trace in stream])
        if np.isnan(cut).any():
            notify(
                f"trace {np.isnan(cut).argmax() + 1} was cut and its starttime was set anew, so"
                " its first sample is taken to be at the header's delay; if not, give tstart="
            )
        traces.starts = starts + dt * np.nan_to_num(cut)
    return traces


def refill(stream: Any, samples: NDArray[np.float32], dt: float) -> None:
    """Put float samples in the Stream, and correct what would keep ObsPy from writing it."""
    for trace, row, weighted in zip(stream, samples, _integers(stream), strict=True):
        trace.data = row
        if weighted and getattr(_header(trace), "trace_weighting_factor", 0):
            _header(trace).trace_weighting_factor = 0
        if trace.stats.delta == 1 and _header(trace) is not None:
            trace.stats.delta = dt
    binary = _binary(stream)
    if binary is not None:
        binary.number_of_samples_per_data_trace = samples.shape[1]
        if getattr(binary, "data_sample_format_code", IEEE) not in (IBM, IEEE):
            stream.stats.data_encoding = binary.data_sample_format_code = IEEE
