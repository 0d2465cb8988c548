"""Decodes SEG-Y traces into records, encodes them again, and checks their headers."""

import numpy as np

from suflows._formats.header import HEADER_BYTES, SHARED_BYTES, Layout, Records, trace_codes
from suflows._formats.segy.positions import Trace
from suflows._formats.segy.samples import IBM, IEEE, Bytes, pack, unpack
from suflows._formats.segy.storage import Storage

Fault = tuple[int, str] | None  # a row, and what is wrong with it

_DEPTH_TRID = 25  # in revision 2
EXACT_INTERVALS = (1e-6, 1e6)  # us: beyond these, one of revision 2's 8-byte intervals is junk
_WEIGHTS = (-64, 126)  # the values of trwf under which float32 holds every integer sample
_FEWEST_ZEROS = 30  # zero bytes among a real header's standard words; samples have fewer


def rows(records: Records) -> Bytes:
    """The records' bytes, as (traces, bytes)."""
    return np.ascontiguousarray(records).view("u1").reshape(len(records), records.itemsize)


def apply_weights(records: Records) -> None:
    """An integer sample stands for its value times 2 ** -trwf. The word is then cleared."""
    if records["trwf"].any():
        records["data"] *= np.exp2(-records["trwf"].astype(np.float64))[:, None]
        records["trwf"] = 0


def weight_fault(weights: Records) -> Fault:
    """The first row whose `trwf` cannot be applied, and why."""
    wild = np.flatnonzero((weights < _WEIGHTS[0]) | (weights > _WEIGHTS[1]))
    if not len(wild):
        return None
    return int(wild[0]), (
        f"has a weighting factor (trwf) of {weights[wild[0]]}, which takes its integer samples"
        " beyond float32's range; if bytes 169-170 hold something else, clear them"
    )


def decode(raw: Bytes, layout: Layout, storage: Storage) -> Records:
    """Whole traces as records, which may be a view of `raw`. In a header, only `trwf` changes."""
    if storage.code == IEEE and not storage.extra:
        return raw.reshape(-1).view(layout.dtype)
    records = np.empty(len(raw), layout.dtype)
    rows(records)[:, :HEADER_BYTES] = raw[:, :HEADER_BYTES]
    kept = storage.kept(layout.ns)
    if kept:
        records["kept"] = raw[:, HEADER_BYTES : HEADER_BYTES + kept]
    unpack(raw[:, HEADER_BYTES + storage.extra :], storage.code, layout.order, records["data"])
    if storage.integers:
        apply_weights(records)
    return records


def _unchanged(records: Records, layout: Layout, storage: Storage) -> Records:
    """Rows whose samples are still those that were read. Three samples rule out most."""
    stored = records["kept"][:, storage.extra :].reshape(len(records), layout.ns, -1)
    found = np.arange(len(records))
    for columns in (slice(layout.ns // 4, None, layout.ns // 4 + 1), slice(None)):
        now = records["data"][found, columns]
        if len(found):
            before = np.empty_like(now)
            raw = np.ascontiguousarray(stored[found, columns]).reshape(len(found), -1)
            unpack(raw, storage.code, layout.order, before)
            found = found[(now.view("u4") == before.view("u4")).all(axis=1)]
    return found


def encode(records: Records, layout: Layout, storage: Storage) -> Bytes:
    """Records as traces of the file that they came from. One that no job changed keeps its bits."""
    if not storage.kept(layout.ns) or not len(records):
        return rows(records)
    raw = np.empty((len(records), storage.size(layout.ns, storage.written)), np.uint8)
    begin = HEADER_BYTES + storage.extra  # of the samples
    raw[:, :HEADER_BYTES] = rows(records)[:, :HEADER_BYTES]
    raw[:, HEADER_BYTES:begin] = records["kept"][:, : storage.extra]
    pack(records["data"], storage.written, layout.order, raw[:, begin:])
    if storage.written != IEEE:
        same = _unchanged(records, layout, storage)
        raw[same, HEADER_BYTES:] = records["kept"][same]
    return raw


def as_stored(raw: Bytes, layout: Layout, storage: Storage) -> Records:
    """A view with `trid` and, for 4-byte floats, the bits of the samples as "data"."""
    ns = layout.ns if storage.code in (IBM, IEEE) else 0
    formats = [layout.order + "i2", (layout.order + "f4", (ns,))]
    offsets = [Trace.TRID - 1, HEADER_BYTES + storage.extra]
    kind = {
        "names": ["trid", "data"],
        "formats": formats,
        "offsets": offsets,
        "itemsize": raw.shape[1],
    }
    return raw.reshape(-1).view(np.dtype(kind))  # type: ignore[call-overload]


def _word(raw: Bytes, layout: Layout, byte: int, kind: str = "u2") -> Records:
    """One header word of each trace, at a position counted from 1 and of a numpy type."""
    return raw[:, byte - 1 : byte - 1 + int(kind[1])].view(layout.order + kind)[:, 0]


def _length_fault(raw: Bytes, layout: Layout, storage: Storage) -> Fault:
    ns = _word(raw, layout, Trace.NS)
    wrong = (ns[:, None] != (0, layout.ns % (1 << 16), *storage.ns_words)).all(axis=1)
    if storage.fits and wrong.any():
        # Whole traces fill the file, so a wrong ns is forgiven. But traces of varying length may
        # fill it by accident, and then samples stand where a header is expected.
        is_samples = (raw[:, :SHARED_BYTES] == 0).sum(axis=1) < _FEWEST_ZEROS
        wrong &= is_samples & any(storage.ns_words)
    if not wrong.any():
        return None
    row = int(wrong.argmax())
    return row, (
        f"has ns={ns[row]} where those before it have {layout.ns}; the input is damaged there,"
        " or its traces vary in length and need padding to one"
        + ("" if storage.fits else " (with infile=, a size that agrees overrules the header)")
    )


def _interval_fault(raw: Bytes, layout: Layout, storage: Storage) -> Fault:
    if layout.dt_word is None:
        return None
    stated = _word(raw, layout, Trace.DT).astype(float)
    expected = np.full(len(raw), float(layout.dt_word))
    if storage.extra:  # the first further header may override the word
        exact = _word(raw, layout, Trace.EXACT_DT, "f8")
        given = (exact >= EXACT_INTERVALS[0]) & (exact <= EXACT_INTERVALS[1])
        stated[given] = exact[given]
        expected[given] = 1e6 * layout.dt
    wrong = (stated != 0) & (abs(stated - expected) > 1e-6 * expected)
    if not wrong.any():
        return None
    row = int(wrong.argmax())
    return row, (
        f"has dt={stated[row]:g} where those before it have {expected[row]:g}; bring them to one"
        " interval, or pass dt= if only the headers are wrong"
    )


def _further_fault(raw: Bytes, layout: Layout, storage: Storage) -> Fault:
    stated = _word(raw, layout, Trace.FURTHER_HEADERS)
    expected = storage.extra // HEADER_BYTES
    wrong = (stated != 0) & (stated != expected)
    if not wrong.any():
        return None
    row = int(wrong.argmax())
    return row, (
        f"has {stated[row]} further trace headers where {expected} are expected; write the file"
        " with the same number for every trace"
    )


def depth_fault(trid: Records) -> Fault:
    """The first row that revision 2 marks as depth-domain data."""
    wrong = trace_codes(trid) == _DEPTH_TRID
    if not wrong.any():
        return None
    row = int(wrong.argmax())
    return row, f"has trid={trid[row]}: depth-domain data; convert to time first"


def header_fault(raw: Bytes, layout: Layout, storage: Storage) -> Fault:
    """The first row whose header shows that it cannot be read as the others are, and why."""
    faults = [_length_fault(raw, layout, storage), _interval_fault(raw, layout, storage)]
    if storage.revision == 2:
        faults.append(depth_fault(_word(raw, layout, Trace.TRID, "i2")))
    if storage.extra:
        faults.append(_further_fault(raw, layout, storage))
    if storage.integers:
        faults.append(weight_fault(_word(raw, layout, Trace.TRWF, "i2")))
    return min(filter(None, faults), key=lambda fault: fault[0], default=None)
