"""Reads the input's bytes into blocks of traces, and checks each trace's header.

The numbers of traces that are handled together are set here too. They depend on the length of a
trace alone, so that neither the format nor the number of workers changes a result.
"""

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

# A block, a part of an ensemble and a part of a multi-pass job are each limited in bytes, for long
# traces, and in traces, for short ones.
BLOCK_BYTES = 1 << 20
_BLOCK_TRACES = 512
_ENSEMBLE_PART_BYTES = 4 << 20
_ENSEMBLE_PART_TRACES = 256
_FEWEST_IN_ENSEMBLE_PART = 4
_PASS_PART_BLOCKS = 8
_PASS_PART_TRACES = 2048

# By trid: whether a trace is no time series.
_FOREIGN = np.zeros(1 << 16, bool)
_FOREIGN[list(FOREIGN_TRIDS)] = True


def fill(read_into: ReadInto, buffer: memoryview) -> int:
    """Read until the buffer is full or the input ends, however the reads are chopped."""
    filled = 0
    with explained("read the input"):
        while filled < len(buffer):
            count = read_into(buffer[filled:])
            if not count:
                break
            filled += count
    return filled


def _header_fault(records: Records, layout: Layout) -> tuple[int, str] | None:
    """The first row of SU traces that cannot be read as the others are, and why; or None."""
    wrong_ns = records["ns"] != layout.ns
    wrong_dt = (records["dt"] != layout.dt_word) & (layout.dt_word is not None)
    faults = np.flatnonzero(wrong_ns | wrong_dt | _FOREIGN[records["trid"]])
    if not len(faults):
        return None
    row = int(faults[0])
    record = records[row]
    swapped = records[row : row + 1].view(layout.dtype.newbyteorder())[0]
    fits_other_order = swapped["ns"] == layout.ns and layout.dt_word in (None, swapped["dt"])
    if fits_other_order and (wrong_ns[row] or wrong_dt[row]):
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
    """How many valid traces begin a buffer of the input, and what is wrong with the next one.

    The buffer has room for whole traces, and `filled` bytes of it were read.
    """
    size = layout.stored_size
    raw = buffer.reshape(-1, size)
    count, rest = divmod(filled, size)
    has_header = rest >= HEADER_BYTES + (layout.segy.extra if layout.segy else 0)
    cut = f"is cut short ({rest} of {size} bytes); check the file or the last stage"
    valid, fault = _checked(raw[: count + has_header], layout) or (count, cut if rest else None)
    stored = as_stored(raw, layout, layout.segy) if layout.segy else buffer.view(layout.dtype)
    row = first_swapped(stored[:valid])
    if row is None:
        return valid, fault
    return row, (
        "has its header and its samples in different byte orders; write it again with one order"
        " for both (check endian= and conv= of segyread)"
    )


def block_length(layout: Layout, growth: int = 1) -> int:
    """Traces per block, for a job that writes `growth` traces for each that it reads."""
    return max(1, min(_BLOCK_TRACES, BLOCK_BYTES // (layout.size * growth)))


def gather_part_length(layout: Layout) -> int:
    """The most traces of one ensemble that are screened and averaged together.

    A larger ensemble is taken in parts of this length, whether or not it fits in memory.
    """
    fitting = _ENSEMBLE_PART_BYTES // layout.size
    return max(_FEWEST_IN_ENSEMBLE_PART, min(_ENSEMBLE_PART_TRACES, fitting))


def first_length(layout: Layout) -> int:
    """Traces that are looked at before a job starts, to tell how they are sorted."""
    return 2 * gather_part_length(layout)


def part_length(layout: Layout) -> int:
    """Traces per part in a multi-pass job. Its later passes do too little for small parts."""
    return max(1, min(_PASS_PART_TRACES, _PASS_PART_BLOCKS * BLOCK_BYTES // layout.size))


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

    `first` traces of the input precede these. For a message, `where` names the file that holds a
    trace, given its index among those read here. With `packed`, the bytes are in the input's
    format; otherwise they are decoded records from a temporary file. With `sound`, they have been
    checked before. With `headers`, the records need not have their samples.
    """
    start = first
    storage = layout.segy if packed else None
    size = layout.stored_size if packed else layout.dtype.itemsize
    while True:
        buffer = allocate(length * size) if allocate else np.empty(length * size, "u1")
        filled = fill(read_into, buffer.data)
        if not filled:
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
