"""Reads SEG-2 shot files as SU traces.

ObsPy decodes the samples. SEG-2 has no header words, but strings of a keyword and its values, such
as RECEIVER_LOCATION 12.5; those become SU's header words here.
"""

import io
import math
import re
import struct
import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from suflows._errors import DataError, explained, notify
from suflows._formats.extents import Extent, FileSource
from suflows._formats.header import FOOT, LARGEST_UNSIGNED, Layout, Order, Records, record_dtype
from suflows._formats.memory import as_samples, common_start, set_starts
from suflows._system.spill import Spill

Strings = Mapping[str, Any]  # a trace's keywords and their text, over those of its file

_ORDERS: dict[bytes, Order] = {b"\x55\x3a": "<", b"\x3a\x55": ">"}
_TRACE_MARK = 0x4422  # with which each trace's descriptor begins
_DESCRIPTOR_BYTES = 32  # of the fixed part of the file's descriptor, and of a trace's
_SAMPLE_BYTES = {1: 2, 2: 4, 3: 2.5, 4: 4, 5: 8}  # by format code
# The header words that are copied from a keyword.
_COUNTS = {
    "tracf": "CHANNEL_NUMBER",
    "ep": "SOURCE_STATION_NUMBER",
    "cdp": "CDP_NUMBER",
    "cdpt": "CDP_TRACE",
    "nvs": "STACK",
}
_TRIDS = {"DEAD": 2, "TEST_DATA": 3, "UPHOLE": 5}
_UNITS = {"METERS": 1.0, "METRES": 1.0, "FEET": FOOT, "INCHES": FOOT / 12, "CENTIMETERS": 0.01}
# ObsPy drops a tab, so that a keyword and its one value run together, as in DELAY-0.01.
_RUN_TOGETHER = re.compile(
    f"(DELAY|SHOT_SEQUENCE_NUMBER|{'|'.join(_COUNTS.values())})([-+.,0-9][-+.,0-9E]*)"
    "|(UNITS|TRACE_TYPE)([A-Z][A-Z_]*)"
)


def is_seg2(head: bytes) -> bool:
    """Whether a file that begins so is SEG-2. Its mark alone could be an SU file's trace number."""
    if len(head) < 14 or head[:2] not in _ORDERS:
        return False
    room, traces = struct.unpack_from(_ORDERS[head[:2]] + "HH", head, 4)
    return bool(0 < 4 * traces <= room and head[8] in (1, 2) and head[11] in (1, 2))


def _parsed(block: bytes, order: Order, terminator: bytes) -> Strings:
    """A block of strings. Each has its length, a keyword, spaces or tabs, and then its values."""
    found = {}
    start = 0
    while start + 2 < len(block):
        (size,) = struct.unpack_from(order + "H", block, start)
        if not size:
            break
        text = block[start + 2 : start + size].split(terminator)[0]
        parts = [part.decode() for part in re.findall(rb"[!-~]+", text)]
        if parts:
            found[parts[0].upper()] = " ".join(parts[1:])
        start += size
    return found


def stream_strings(strings: Strings) -> Strings:
    """The strings of a trace that ObsPy has read, as they were in its file."""
    found = {keyword.upper(): value for keyword, value in strings.items()}
    for keyword, value in list(found.items()):
        match = _RUN_TOGETHER.fullmatch(keyword)
        if match and not value:
            found[match[1] or match[3]] = match[2] or match[4]
    return found


def _numbers(strings: Strings, keyword: str) -> list[float]:
    """The values of a keyword. Recorders write decimal commas where their locale has them."""
    text = str(strings.get(keyword, "")).strip()
    parts = re.split(r"[\s,]+" if "." in text else r",?\s+", text) if text else []
    try:
        values = [float(part.replace(",", ".")) for part in parts]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)):
        raise DataError(f"{keyword} is '{text}', which is not a number")
    return values


def _column(traces: Sequence[Strings], keyword: str, default: float) -> NDArray[np.float64]:
    """The first value of a keyword in each trace, or `default` where it is absent."""
    return np.array([(_numbers(one, keyword) or [default])[0] for one in traces], float)


def _count(strings: Strings, keyword: str, most: int = 2**31) -> int:
    """A keyword's whole number; 0 if it is absent, or holds a label that no header word can."""
    found = re.fullmatch(r"\s*([-+]?\d+)([.,]0*)?\s*", str(strings.get(keyword, "")))
    return int(found[1]) if found and abs(int(found[1])) < most else 0


def _scaled(values: NDArray[np.float64]) -> tuple[int, NDArray[np.float64]]:
    """A scalar such as scalco, and the values as whole thousandths, or as fine as will fit."""
    for scale in (1000, 100, 10, 1):
        if np.abs(values).max() * scale < 2**30:  # so that a difference fits too
            return -scale if scale > 1 else 1, np.rint(values * scale)
    raise DataError("a SOURCE_LOCATION or RECEIVER_LOCATION is too large for a header word")


def _geometry(traces: Sequence[Strings]) -> dict[str, Any]:
    """The header words for the positions of sources and receivers, and for the offset."""
    given = [[_numbers(one, f"{end}_LOCATION") for end in ("SOURCE", "RECEIVER")] for one in traces]
    # A location has up to three coordinates. `sizes` counts them, and `places` fills them with
    # zeros to (traces, source and receiver, x y z).
    sizes = np.array([[len(place) for place in pair] for pair in given])
    places = np.array([[[*place, 0, 0, 0][:3] for place in pair] for pair in given], float)
    scalco, horizontal = _scaled(places[..., :2])
    scalel, elevation = _scaled(places[..., 2])
    words: dict[str, Any] = {}
    for end, letter in enumerate("sg"):
        if sizes[:, end].any():
            words |= {f"{letter}x": horizontal[:, end, 0], f"{letter}y": horizontal[:, end, 1]}
            words |= {"scalco": scalco, "counit": 1}
        if (sizes[:, end] > 2).any():
            words |= {f"{letter}elev": elevation[:, end], "scalel": scalel}
    has_both = sizes.all(axis=1)
    if has_both.any():
        dx, dy = (places[:, 1, :2] - places[:, 0, :2]).T
        sign = np.sign(np.where(abs(dx) >= abs(dy), dx, dy))
        words["offset"] = has_both * sign * np.floor(np.hypot(dx, dy) + 0.5)
    return words


class Shots:
    """Gives each record of a line a different fldr: its shot number, unless that is taken."""

    def __init__(self) -> None:
        self._fldr: dict[Hashable, int] = {}
        self._taken: set[int] = set()
        self._moved = 0

    def _number(self, record: Hashable, strings: Strings) -> int:
        shot = _count(strings, "SHOT_SEQUENCE_NUMBER")
        if (record, shot) not in self._fldr:
            fldr = shot if shot and shot not in self._taken else max(self._taken | {0}) + 1
            self._moved += shot not in (0, fldr)
            self._fldr[record, shot] = fldr
            self._taken.add(fldr)
        return self._fldr[record, shot]

    def words(self, traces: Sequence[Strings], records: Sequence[Hashable]) -> dict[str, Any]:
        """The header words that these traces supply. `records` tells their files apart."""
        words = _geometry(traces)
        for word, keyword in _COUNTS.items():
            most = 2**15 if word == "nvs" else 2**31
            if any(keyword in one for one in traces):
                words[word] = [_count(one, keyword, most) for one in traces]
        words["fldr"] = list(map(self._number, records, traces))
        words["trid"] = [_TRIDS.get(str(one.get("TRACE_TYPE")).upper(), 1) for one in traces]
        return words

    def warn(self) -> None:
        if self._moved:
            notify(
                f"the SHOT_SEQUENCE_NUMBER of {self._moved} SEG-2 records was already taken; each"
                " got the next free number as its fldr"
            )


def length_unit(traces: Sequence[Strings]) -> float | None:
    """The unit of length in m, if the UNITS keyword gives one."""
    names = [str(one.get("UNITS", "NONE")).upper() for one in traces]
    units = {_UNITS[name] for name in names if name in _UNITS}
    if len(units) > 1:
        raise DataError(
            f"the records differ in UNITS ({', '.join(sorted(set(names)))}); run them separately"
        )
    return units.pop() if units else None


def delays(traces: Sequence[Strings]) -> NDArray[np.float64]:
    """Seconds from the shot to each first sample."""
    return _column(traces, "DELAY", 0)


def doubt_delay(latest: float) -> None:
    """Warn of a positive DELAY, in seconds, since recorders differ on its sign."""
    if latest > 0:
        notify(
            f"SEG-2's DELAY of {latest:g} s is taken as a start after the shot, but some recorders"
            f" (DMT Summit) write a pre-trigger so; if this is one, give tstart={-latest:g}, and"
            f" if not, tstart={latest:g} says so"
        )


def _require_whole(raw: bytes, order: Order) -> None:
    """Stop if the file is cut short or damaged. ObsPy would just return a shorter trace."""
    (count,) = struct.unpack_from(order + "H", raw, 6)
    if len(raw) < _DESCRIPTOR_BYTES + 4 * count:
        raise DataError("it is cut short before trace 1; copy the file again")
    for number, start in enumerate(
        struct.unpack_from(f"{order}{count}I", raw, _DESCRIPTOR_BYTES), 1
    ):
        end: float = start + _DESCRIPTOR_BYTES
        if end <= len(raw):
            mark, size, _, ns, code = struct.unpack_from(order + "HHIIB", raw, start)
            if mark != _TRACE_MARK or size < _DESCRIPTOR_BYTES:
                raise DataError(
                    f"trace {number} is not where its pointer says; the file is damaged"
                )
            if code not in _SAMPLE_BYTES:
                raise DataError(f"trace {number} has sample format {code}; SEG-2 has 1 to 5")
            end = start + size + ns * _SAMPLE_BYTES[code]
        if end > len(raw):
            raise DataError(f"trace {number} of {count} is cut short; copy the file again")


def _decode(raw: bytes) -> tuple[list[NDArray[Any]], list[Strings]]:
    """The samples of each trace of a file, and its strings over those of the file."""
    found: list[Strings] = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from obspy.io.seg2.seg2 import SEG2, SEG2BaseError

        class Reader(SEG2):  # type: ignore[misc]
            """Keeps the strings from ObsPy, which fails on tabs, and on local forms of dates."""

            def parse_free_form(self, text: bytes, target: Any) -> None:
                found.append(_parsed(text, _ORDERS[raw[:2]], self.string_terminator))
                target["SAMPLE_INTERVAL"] = "1"

        try:
            stream = Reader().read_file(io.BytesIO(raw))
        except (SEG2BaseError, ValueError, struct.error) as error:
            raise DataError(f"it is damaged SEG-2: {error}") from None
    return [trace.data for trace in stream], [{**found[0], **strings} for strings in found[1:]]


def _interval(traces: Sequence[Strings]) -> float:
    """The sample interval of these traces, in seconds."""
    intervals = _column(traces, "SAMPLE_INTERVAL", 0)
    odd = np.flatnonzero(~np.isclose(intervals, intervals[0], rtol=1e-6, atol=0))
    if len(odd):
        raise DataError(
            f"trace {odd[0] + 1} has SAMPLE_INTERVAL {intervals[odd[0]]:g} where those before it"
            f" have {intervals[0]:g}; resample them to one, or pass dt="
            " if only the strings are wrong"
        )
    if not 1e-6 <= intervals[0] <= 0.065535:
        raise DataError(
            f"its SAMPLE_INTERVAL is {intervals[0] or 'missing'}, and a header holds 1e-06 to"
            " 0.065535 s; give the interval in seconds with dt="
        )
    return float(intervals[0])


def _records(raw: bytes, order: Order) -> tuple[Records, list[Strings]]:
    """One file's descaled samples, under empty headers."""
    if not is_seg2(raw):
        raise DataError("it is not SEG-2, as the first file is; run them separately")
    _require_whole(raw, _ORDERS[raw[:2]])
    data, traces = _decode(raw)
    for number, one in enumerate(data, 1):
        if len(one) != len(data[0]):
            raise DataError(
                f"trace {number} has {len(one)} samples where those before it have {len(data[0])};"
                " bring them to one length (ObsPy's Stream.trim)"
            )
    factors = _column(traces, "DESCALING_FACTOR", 1)
    factors[factors == 0] = 1  # a recorder's way to give none
    records = np.zeros(len(data), record_dtype(len(data[0]), order))
    records["data"] = as_samples(np.array(data) * factors[:, None])
    return records, traces


def open_seg2(
    paths: Sequence[str],
    dt: float | None = None,
    tstart: float | None = None,
    tmpdir: str | None = None,
) -> FileSource:
    """Shot files as one line, in the first one's byte order. dt= and tstart= reach the headers."""
    spill = Spill(tmpdir)
    shots = Shots()
    layout = None
    starts: set[float] = set()
    exact = True  # whether delrt holds every start time
    leaders: list[Strings] = []  # of each file's first trace
    for index, path in enumerate(paths):
        with explained(f"read {path}"):
            raw = Path(path).read_bytes()
        try:
            order = layout.order if layout else _ORDERS.get(raw[:2], "<")
            records, traces = _records(raw, order)
            times = delays(traces) if tstart is None else np.full(len(traces), tstart)
            leaders.append(traces[0])
            words = {"tracf": 1 + np.arange(len(traces))}
            words |= shots.words(traces, [index] * len(traces))
            sampling = Layout(
                records["data"].shape[1], dt or _interval(traces), order, None, times[0]
            )
        except DataError as error:
            raise DataError(f"{path}: {error}") from None
        layout = layout or sampling
        if sampling.ns != layout.ns or not math.isclose(sampling.dt, layout.dt, rel_tol=1e-6):
            raise DataError(
                f"{path} has {sampling}, but {paths[0]} has {layout}; run them separately"
            )
        for word, values in words.items():
            records[word] = values
        traces_before = spill.size // sampling.size
        records["tracl"] = records["tracr"] = traces_before + 1 + np.arange(len(records))
        records["ns"] = sampling.ns
        records["dt"] = min(round(1e6 * layout.dt), LARGEST_UNSIGNED)
        exact &= set_starts(records, times)
        starts.update(times.tolist())
        spill.append(records)
    assert layout is not None
    unit = length_unit(leaders)
    shots.warn()
    if tstart is None:
        doubt_delay(max(starts))
    dt_word = int(records["dt"][0])
    if not math.isclose(1e6 * layout.dt, dt_word, rel_tol=1e-6):
        notify(
            f"the sample interval of {1e6 * layout.dt:g} us is used, but the output's headers can"
            f" only say {dt_word}; give later commands dt={layout.dt:g}"
        )
    if not exact:
        tstart = common_start(starts)
    if not exact and tstart is not None:
        notify(
            f"the start time of {tstart:g} s is used, but the output's delrt can only say"
            f" {records['delrt'][0]} ms; give later commands tstart={tstart:g}"
        )
    layout = replace(layout, start=float(layout.start), tstart=tstart, stated_unit=unit)
    return FileSource(layout, (Extent(spill, 0, spill.size),))
