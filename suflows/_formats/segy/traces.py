"""SEG-Y traces to records and back. These are pure functions of a block's bytes."""

import numpy as np

from suflows._formats.header import HEADER_BYTES, Layout, Records, trace_codes
from suflows._formats.segy.samples import IBM, IEEE, Bytes, pack, unpack
from suflows._formats.segy.storage import Storage

Fault = tuple[int, str] | None  # a row, and what is wrong with it

_DEPTH_TRID = 25  # in revision 2
EXACT_INTERVALS = (1e-6, 1e6)  # us: beyond these, one of revision 2's 8-byte intervals is junk
_WEIGHTS = (-64, 126)  # the values of trwf under which float32 holds every integer sample
_FEWEST_ZEROS = 30  # bytes in a header's standard words; samples that are taken for one have fewer


def rows(records: Records) -> Bytes:
    return np.ascontiguousarray(records).view("u1").reshape(len(records), records.itemsize)


def apply_weights(records: Records) -> None:
    """An integer sample stands for its value times 2 ** -trwf. The word is then cleared."""
    if records["trwf"].any():
        records["data"] *= np.exp2(-records["trwf"].astype(np.float64))[:, None]
        records["trwf"] = 0


def weight_fault(weights: Records) -> Fault:
    """The first row whose `trwf` cannot be applied, and why."""
    if not len(wild := np.flatnonzero((weights < _WEIGHTS[0]) | (weights > _WEIGHTS[1]))):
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
    if kept := storage.kept(layout.ns):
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
    raw[:, :HEADER_BYTES], begin = rows(records)[:, :HEADER_BYTES], HEADER_BYTES + storage.extra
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
    offsets = [28, HEADER_BYTES + storage.extra]
    kind = {
        "names": ["trid", "data"],
        "formats": formats,
        "offsets": offsets,
        "itemsize": raw.shape[1],
    }
    return raw.reshape(-1).view(np.dtype(kind))  # type: ignore[call-overload]


def _word(raw: Bytes, layout: Layout, byte: int, kind: str = "u2") -> Records:
    return raw[:, byte - 1 : byte - 1 + int(kind[1])].view(layout.order + kind)[:, 0]


def _length_fault(raw: Bytes, layout: Layout, storage: Storage) -> Fault:
    ns = _word(raw, layout, 115)
    wrong = (ns[:, None] != (0, layout.ns % (1 << 16), *storage.ns_words)).all(axis=1)
    if storage.fits and wrong.any():
        # Traces of varying length state it, and may fill the file by chance.
        wrong &= ((raw[:, :180] == 0).sum(axis=1) < _FEWEST_ZEROS) & any(storage.ns_words)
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
    own = _word(raw, layout, 117).astype(float)
    expected = np.full(len(raw), float(layout.dt_word))
    if storage.extra:  # the first further header may override the word
        exact = _word(raw, layout, 385, "f8")
        given = (exact >= EXACT_INTERVALS[0]) & (exact <= EXACT_INTERVALS[1])
        own[given], expected[given] = exact[given], 1e6 * layout.dt
    wrong = (own != 0) & (abs(own - expected) > 1e-6 * expected)
    if not wrong.any():
        return None
    row = int(wrong.argmax())
    return row, (
        f"has dt={own[row]:g} where those before it have {expected[row]:g}; bring them to one"
        " interval, or pass dt= if only the headers are wrong"
    )


def _further_fault(raw: Bytes, layout: Layout, storage: Storage) -> Fault:
    own, expected = _word(raw, layout, 397), storage.extra // HEADER_BYTES
    wrong = (own != 0) & (own != expected)
    if not wrong.any():
        return None
    row = int(wrong.argmax())
    return row, (
        f"has {own[row]} further trace headers where {expected} are expected; write the file with"
        " the same number for every trace"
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
        faults.append(depth_fault(_word(raw, layout, 29, "i2")))
    if storage.extra:
        faults.append(_further_fault(raw, layout, storage))
    if storage.integers:
        faults.append(weight_fault(_word(raw, layout, 169, "i2")))
    return min(filter(None, faults), key=lambda fault: fault[0], default=None)
