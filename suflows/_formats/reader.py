"""Bytes to checked blocks of traces."""

from collections.abc import Callable, Iterator

import numpy as np

from suflows._errors import InputFault, explained
from suflows._formats.block import Block
from suflows._formats.header import FOREIGN_TRIDS, HEADER_BYTES, Layout, Records, record_dtype
from suflows._formats.segy.samples import Bytes
from suflows._formats.segy.traces import as_stored, decode, header_fault
from suflows._formats.swapped import first_swapped

ReadInto = Callable[[memoryview], int | None]  # fills part of a buffer; 0 at the end
Allocate = Callable[[int], Bytes]  # gives a buffer of this size

BLOCK_BYTES = 1 << 20

_FOREIGN = np.zeros(1 << 16, bool)
_FOREIGN[list(FOREIGN_TRIDS)] = True


def fill(read_into: ReadInto, buffer: memoryview) -> int:
    """Read until the buffer is full or the input ends, however the reads are chopped."""
    filled = 0
    with explained("read the input"):
        while filled < len(buffer) and (count := read_into(buffer[filled:])):
            filled += count
    return filled


def _header_fault(records: Records, layout: Layout) -> tuple[int, str] | None:
    wrong_ns = records["ns"] != layout.ns
    wrong_dt = (records["dt"] != layout.dt_word) & (layout.dt_word is not None)
    faults = np.flatnonzero(wrong_ns | wrong_dt | _FOREIGN[records["trid"]])
    if not len(faults):
        return None
    row = int(faults[0])
    record = records[row]
    swapped = records[row : row + 1].view(layout.dtype.newbyteorder())[0]
    turned = swapped["ns"] == layout.ns and layout.dt_word in (None, swapped["dt"])
    if turned and (wrong_ns[row] or wrong_dt[row]):
        return row, (
            "is in the other byte order than those before it; run the parts separately, or bring"
            " them to one order (suswapbytes)"
        )
    if wrong_ns[row]:
        return row, (
            f"has ns={record['ns']} where those before it have {layout.ns}; the input is damaged"
            " there, or mixes trace lengths (suvlength evens them)"
        )
    if wrong_dt[row]:
        return row, (
            f"has dt={record['dt']} where those before it have {layout.dt_word}; bring them to one"
            " interval (suresamp), or pass dt= if only the headers are wrong"
        )
    return row, f"has trid={record['trid']}: {FOREIGN_TRIDS[int(record['trid'])]}"


def _checked(raw: Bytes, layout: Layout) -> tuple[int, str] | None:
    if layout.segy:
        return header_fault(raw, layout, layout.segy)
    return _header_fault(raw.reshape(-1).view(layout.dtype), layout)


def sound_count(buffer: Bytes, filled: int, layout: Layout) -> tuple[int, str | None]:
    """How many sound traces begin a buffer of the input, and what is wrong with the next one.

    The buffer has room for whole traces, and `filled` bytes of it were read.
    """
    size = layout.stored_size
    raw, (count, rest) = buffer.reshape(-1, size), divmod(filled, size)
    headed = rest >= HEADER_BYTES + (layout.segy.extra if layout.segy else 0)
    cut = f"is cut short ({rest} of {size} bytes); check the file or the last stage"
    good, fault = _checked(raw[: count + headed], layout) or (count, cut if rest else None)
    stored = as_stored(raw, layout, layout.segy) if layout.segy else buffer.view(layout.dtype)
    if (row := first_swapped(stored[:good])) is None:
        return good, fault
    return row, (
        "has its header and its samples in different byte orders; write it again with one order"
        " for both (check endian= and conv= of segyread)"
    )


def block_length(layout: Layout, growth: int = 1) -> int:
    """Traces per block, for a job that writes `growth` traces for each that it reads."""
    return max(1, min(512, BLOCK_BYTES // (layout.size * growth)))


def piece_length(layout: Layout) -> int:
    """Traces of an ensemble that are weighed against one another, whether it is held or not."""
    return max(4, min(256, (4 << 20) // layout.size))


def first_length(layout: Layout) -> int:
    """Traces that are looked at before a job starts, to tell how they are sorted."""
    return 2 * piece_length(layout)


def part_length(layout: Layout) -> int:
    """Traces per part in a multi-pass job, whose later passes do too little for smaller ones."""
    return max(1, min(2048, 8 * BLOCK_BYTES // layout.size))


def read_blocks(
    read_into: ReadInto,
    layout: Layout,
    length: int,
    first: int = 0,
    where: Callable[[int], str] = lambda trace: "",
    packed: bool = True,
    sound: bool = False,
    headers: bool = False,
    allocate: Allocate | None = None,
) -> Iterator[Block]:
    """Yield blocks of `length` traces. Every whole trace before a fault comes before its error.

    `where` gives words to add to a faulty trace's number, from its place in what is read. The bytes
    are as in the input if `packed`, and otherwise records that were set aside. If `sound`, they
    have been checked before. With `headers`, the records need not have their samples.
    """
    start, storage = first, layout.segy if packed else None
    size = layout.stored_size if packed else layout.dtype.itemsize
    while True:
        buffer = allocate(length * size) if allocate else np.empty(length * size, "u1")
        if not (filled := fill(read_into, buffer.data)):
            return
        checked = sound or (layout.segy and not packed)
        count, fault = (filled // size, None) if checked else sound_count(buffer, filled, layout)
        raw = buffer[: count * size].reshape(count, size)
        if not storage:
            records = raw.reshape(-1).view(layout.dtype)
        elif headers:
            records = raw[:, :HEADER_BYTES].flatten().view(record_dtype(0, layout.order))
        else:
            records = decode(raw, layout, storage)
        if len(records):
            yield Block(records, layout, first)
        first += len(records)
        if fault:
            raise InputFault(f"trace {first + 1}{where(first - start)} {fault}")
        if len(records) < length:
            return
