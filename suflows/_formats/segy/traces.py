"""SEG-Y traces to records and back. These are pure functions of a block's bytes."""

import numpy as np

from suflows._formats.header import HEADER_BYTES, Layout, Records
from suflows._formats.segy.samples import IBM, IEEE, Bytes, pack, unpack
from suflows._formats.segy.storage import Storage

_DEPTH_TRID = 25  # in revision 2
_FEWEST_ZEROS = 30  # bytes in a header's standard words; samples that are taken for one have fewer


def rows(records: Records) -> Bytes:
    return np.ascontiguousarray(records).view("u1").reshape(len(records), records.itemsize)


def decode(raw: Bytes, layout: Layout, storage: Storage) -> Records:
    """Whole traces as records, with every header byte as it was. They may be a view of `raw`."""
    if storage.code == IEEE and not storage.extra:
        return raw.reshape(-1).view(layout.dtype)
    records = np.empty(len(raw), layout.dtype)
    rows(records)[:, :HEADER_BYTES] = raw[:, :HEADER_BYTES]
    if kept := storage.kept(layout.ns):
        records["kept"] = raw[:, HEADER_BYTES : HEADER_BYTES + kept]
    unpack(raw[:, HEADER_BYTES + storage.extra :], storage.code, layout.order, records["data"])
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


def header_fault(raw: Bytes, layout: Layout, storage: Storage) -> tuple[int, str] | None:
    """The first row whose header shows that it cannot be read as the others are, and why."""

    def word(byte: int) -> Records:
        return raw[:, byte - 1 : byte + 1].view(layout.order + "u2")[:, 0]

    ns, dt = word(115), word(117)
    wrong_ns = (ns[:, None] != (0, layout.ns % (1 << 16), *storage.ns_words)).all(axis=1)
    if storage.fits and wrong_ns.any():
        # Traces of varying length state it, and may fill the file by chance.
        wrong_ns &= ((raw[:, :180] == 0).sum(axis=1) < _FEWEST_ZEROS) & any(storage.ns_words)
    wrong_dt = (dt != layout.dt_word) & (dt != 0) & (layout.dt_word is not None)
    depth = (word(29) == _DEPTH_TRID) & (storage.revision == 2)
    extra = word(397) if storage.extra else np.zeros(len(raw), int)
    wrong_extra = (extra != 0) & (extra != storage.extra // HEADER_BYTES)
    if not len(faults := np.flatnonzero(wrong_ns | wrong_dt | depth | wrong_extra)):
        return None
    row = int(faults[0])
    if wrong_ns[row]:
        return row, (
            f"has ns={ns[row]} where those before it have {layout.ns}; the input is damaged there,"
            " or its traces vary in length and need padding to one"
            + ("" if storage.fits else " (with infile=, a size that agrees overrules the header)")
        )
    if wrong_dt[row]:
        return row, (
            f"has dt={dt[row]} where those before it have {layout.dt_word}; bring them to one"
            " interval, or pass dt= if only the headers are wrong"
        )
    if depth[row]:
        return row, f"has trid={_DEPTH_TRID}: depth-domain data; convert to time first"
    return row, (
        f"has {extra[row]} further trace headers where the binary header says"
        f" {storage.extra // HEADER_BYTES}; write the file with the same number for every trace"
    )
