"""Makes a new SEG-Y file of revision 1 from SU traces.

Beyond byte 180 the two formats' header words differ. Those bytes may hold SU's floats, which are
cleared, or SEG-Y's integers that segyread left there, which are kept.
"""

import struct
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from suflows._formats.header import (
    AMPLITUDE_TRID,
    FOOT,
    HEADER_BYTES,
    PASSIVE_TRIDS,
    SHARED_BYTES,
    TIMES,
    Layout,
    Records,
    record_dtype,
    time_scalar,
    trace_codes,
    word_values,
    word_view,
)
from suflows._formats.segy.positions import Binary
from suflows._formats.segy.samples import IEEE
from suflows._formats.segy.traces import rows

# SEG-Y's sorting code for gathers that share these words, in the order that they are tried.
_SORTINGS = {("fldr",): 1, ("ep",): 5, ("sx", "sy"): 5, ("cdp",): 2, ("gx", "gy"): 6}
_STACKED = 4
_DEAD_TRIDS = (2, 3)  # they hold the place of a data trace, unlike the other passive codes
_UNIT_CODES = {1.0: 1, FOOT: 2}
_SU_FLOATS = ("d1", "f1", "d2", "f2", "ungpow", "unscale")
# The sizes of those words where SU set them. The bits of such a float, as an integer, exceed 8e8.
_ORDINARY = (1e-7, 1e9)
# The most that such a float varies over the first traces. A swapped line number, read as a float,
# grows fourfold with each line.
_SPREAD = 1e3


class Outline(NamedTuple):
    """What the first traces show of the sorting, for the binary header. 0 stands for unknown."""

    data: int = 0  # traces in an ensemble
    auxiliary: int = 0
    sorting: int = 0
    unswapped: bool = False  # bytes 181-240 are big-endian, though the rest is little-endian


def _ordinary(values: Records) -> NDArray[np.bool_]:
    with np.errstate(invalid="ignore"):
        return np.asarray((abs(values) >= _ORDINARY[0]) & (abs(values) <= _ORDINARY[1]))


def _unswapped(first: Records) -> bool:
    """Whether bytes 181-240 of these little-endian headers are still big-endian.

    segyread swaps only 180 bytes of a header for a little-endian machine, and copies the rest. The
    true order is the one in which the time scalar is a power of ten, or else the one in which
    coordinates and line numbers are smaller, and change less from trace to trace.
    """
    swapped = first.view(first.dtype.newbyteorder())
    if (time_scalar(swapped) != time_scalar(first)).any():
        return bool((time_scalar(swapped) != 1).any())
    bits = np.zeros(2)
    for byte in range(181, 201, 4):
        sizes = abs(word_view(first, f"{byte}:f4")[word_view(first, f"{byte}:i4") != 0])
        if len(sizes) and not (_ordinary(sizes).all() and sizes.max() < _SPREAD * sizes.min()):
            values = np.array([word_view(one, f"{byte}:i4") for one in (first, swapped)], float)
            bits += np.log2(1 + abs(np.diff(values, prepend=0))).sum(axis=1)
    return bool(bits[1] < bits[0])


def outline(first: Records, layout: Layout, whole: bool) -> Outline:
    """The outline of a stream that begins with `first`. If `whole`, those are all its traces."""
    return Outline(*_ensembles(first, whole), layout.order == "<" and _unswapped(first))


def _ensembles(first: Records, whole: bool) -> tuple[int, int, int]:
    """The data and auxiliary traces of the largest gather, and the sorting code; 0 if unknown."""
    values = {key: word_values(first, key) for key in _SORTINGS}
    changes = {
        key: 1 + np.flatnonzero(np.diff(words, axis=0).any(axis=1))
        for key, words in values.items()
        if words.any()
    }
    one_trace_per_cdp = ("cdp",) in changes and len(changes["cdp",]) == len(first) - 1
    # Field records may have a cdp for each trace too, and no offsets yet.
    summed = (first["nhs"] > 1).any() or not first["fldr"].any()
    if one_trace_per_cdp and summed and not np.ptp(first["offset"]):
        return 1, 0, _STACKED
    keys = [key for key, found in changes.items() if len(found) < len(first) // 2]
    if not keys:
        return 0, 0, 0
    key = next((key for key in keys if len(changes[key])), keys[0])
    gathers = np.split(trace_codes(first["trid"]), changes[key])
    largest = max(gathers if whole else gathers[:-1], key=len, default=np.zeros(0))
    auxiliary = int((np.isin(largest, PASSIVE_TRIDS) & ~np.isin(largest, _DEAD_TRIDS)).sum())
    return len(largest) - auxiliary, auxiliary, _SORTINGS[key]


def new_front(layout: Layout, microseconds: int, found: Outline) -> bytes:
    """The file headers, for an interval of `microseconds` us."""
    cards = {
        1: "WRITTEN BY SUFLOWS",
        2: f"{layout.ns} SAMPLES AT {microseconds} MICROSECONDS, IN 4-BYTE IEEE FLOATS",
        3: f"THE UNIT OF LENGTH IS {layout.unit:g} M"
        + ("" if layout.stated_unit else ", BY ASSUMPTION: THE INPUT STATED NONE"),
        39: "SEG Y REV1",
        40: "END TEXTUAL HEADER",
    }
    text = "".join(f"C{n:2} {cards.get(n, '')}".ljust(80) for n in range(1, 41))
    words = {
        Binary.DATA_TRACES: found.data,
        Binary.AUXILIARY_TRACES: found.auxiliary,
        Binary.DT: microseconds,
        Binary.NS: layout.ns,
        Binary.FORMAT: IEEE,
        Binary.FOLD: found.data,  # the fold of an ensemble
        Binary.SORTING: found.sorting,
        Binary.UNIT: _UNIT_CODES.get(layout.unit, 0),
        Binary.REVISION: 0x0100,  # the revision
        Binary.FIXED_LENGTH: 1,  # traces have one length
    }
    front = bytearray(text.encode("cp037") + bytes(400))
    for byte, value in words.items():
        struct.pack_into(">H", front, byte - 1, value)
    return bytes(front)


def _su_floats(records: Records, dt: float, unswapped: bool) -> dict[str, NDArray[np.bool_]]:
    """For each of SU's float words, the rows where SU set it, and segyread left no integer."""
    with np.errstate(invalid="ignore"):
        interval = np.isclose(records["d1"], dt, 1e-6, 0)
    if unswapped:  # integers in the other order may pass for floats of any size
        return dict.fromkeys(_SU_FLOATS, np.zeros(len(records), bool)) | {"d1": interval}
    found = {word: _ordinary(records[word]) for word in _SU_FLOATS}
    # Only a CDP's coordinates, in hundredths or finer, are integers that large.
    position = (records["scalco"] <= -100) & (records["d1"] != 0) & (records["f1"] != 0) & ~interval
    return found | {word: found[word] & ~position for word in ("d1", "f1")}


def segy_traces(records: Records, layout: Layout, unswapped: bool) -> Records:
    """SEG-Y traces: big-endian, with the words that segyread left, and without SU's floats."""
    made = records.astype(record_dtype(layout.ns, ">"))
    if unswapped:
        rows(made)[:, SHARED_BYTES:HEADER_BYTES] = rows(records)[:, SHARED_BYTES:HEADER_BYTES]
    elif layout.order == "<":  # SU's unassigned words are 2 bytes each
        made["unass"].view("u2").byteswap(inplace=True)
    for word, chosen in _su_floats(records, layout.dt, unswapped).items():
        made[word][chosen] = 0
    panel = records["trid"] == AMPLITUDE_TRID
    for axis in ("d1", "f1", "d2", "f2"):
        made[axis][panel] = records[axis][panel]
    # Other readers would scale the times by whatever these bytes hold.
    timed = np.any([made[word] for word in TIMES], axis=0)
    word_view(made, "215:i2")[timed & (time_scalar(made) == 1)] = 0
    return made
