"""Works out an SU stream's layout from its first bytes, or says why it is not SU.

SU has no mark of byte order. The right order is the one in which ns leads to a second header like
the first. Where both orders do, it is the one that gives plausible samples and small header words.
"""

import re
from collections.abc import Callable

import numpy as np

from suflows._errors import DataError
from suflows._formats.header import (
    HEADER_BYTES,
    WORDS,
    Layout,
    Order,
    record_dtype,
    scaled,
    time_scalar,
)
from suflows._formats.swapped import sense

Peek = Callable[[int], bytes]  # the first n bytes of the stream, or all of a shorter one

_NS = slice(114, 116)  # the bytes of that word in a header
_DT = slice(116, 118)
_GZIP_MARK = b"\x1f\x8b\x08"
# The samples decide the byte order if their plausible fraction is this much larger in one order.
_CLEAR_SAMPLES = 0.25
# The header decides if its words take this many bits fewer in one order. By the larger margin it
# overrules the samples, which may have been written in the other order.
_CLEAR_HEADER = 4
_PLAIN_HEADER = 24
_LONGEST = 1 << 22  # samples searched for the end of a trace whose ns overflowed; each costs memory
_ORDERS: tuple[Order, Order] = (">", "<")


def _word(raw: bytes, order: Order) -> int:
    return int.from_bytes(raw, "big" if order == ">" else "little")


def _refuse_foreign(peek: Peek) -> None:
    """Stop if the input is empty, is text, or has no SU header at its start."""
    head = peek(HEADER_BYTES)
    if not head:
        raise DataError("the input is empty; check the file, or the stage before this one")
    # No SU header is free of control characters, and no text has any.
    ascii_like = not re.search(rb"[\x00-\x08\x0e-\x19]", head)
    wide_text = bool(re.fullmatch(rb"(\xff\xfe|\xfe\xff\0|\0)?([\t-~]\0)+[\t-~]?", head))
    blank = not any(head[_NS])
    if ascii_like or wide_text:
        raise DataError("the input is text, not SU traces; for a list of numbers, a2b | suaddhead")
    if len(head) < HEADER_BYTES:
        raise DataError(f"trace 1 is cut short: {len(head)} bytes, less than an SU header")
    if blank:
        _refuse_overlong(peek)
        raise DataError("trace 1 has ns=0; bare samples need suaddhead")


def frames(peek: Peek, order: Order) -> bool:
    """Whether, in this byte order, the first trace ends at a like header or at the input's end."""
    head = peek(HEADER_BYTES)
    size = HEADER_BYTES + 4 * _word(head[_NS], order)
    start = peek(size + _DT.stop)
    return len(start) == size or start[size + _NS.start :] == head[_NS.start : _DT.stop]


def _refuse_overlong(peek: Peek) -> None:
    """Stop if the first trace ends a multiple of 65,536 samples later than its ns says."""
    head = peek(HEADER_BYTES)
    words = head[_NS.start : _DT.stop]
    counts = [_word(head[_NS], order) for order in _ORDERS]
    ends = (HEADER_BYTES + 4 * ns for ns in counts if ns)
    if not any(words) or any(peek(end + _NS.stop)[end + _NS.start :] == head[_NS] for end in ends):
        return
    start = peek(2 * HEADER_BYTES + 4 * _LONGEST)
    for ns in sorted(n for count in counts for n in range(count + (1 << 16), _LONGEST, 1 << 16)):
        end = HEADER_BYTES + 4 * ns
        if len(start) == end or start[end + _NS.start : end + _DT.stop] == words:
            raise DataError(
                f"trace 1 has {ns:,} samples, which overflow the 16 bits of ns; a trace holds at"
                " most 65,535, so cut or resample the traces before they are written as SU"
            )


def _header_bits(head: bytes, order: Order) -> int:
    """Bits needed for the words up to dt. Swapping makes small numbers large."""
    record = np.frombuffer(head, record_dtype(0, order))[0]
    names = list(WORDS)
    return sum(int(record[name]).bit_length() for name in names[: names.index("dt") + 1])


def _detect_order(peek: Peek) -> Order:
    head = peek(HEADER_BYTES)
    ns = {order: _word(head[_NS], order) for order in _ORDERS}
    if ns["<"] != ns[">"]:
        # The shorter trace first: 31 traces of 8 samples also frame as one of 2048.
        for order in sorted(ns, key=ns.__getitem__):
            if frames(peek, order):
                return order
        if head.startswith(_GZIP_MARK):
            raise DataError("the input is compressed; pipe it through gzip -dc")
    if not frames(peek, ">"):
        _refuse_overlong(peek)
    samples = peek(HEADER_BYTES + 4 * min(ns.values()))[HEADER_BYTES:]
    bits = np.frombuffer(samples, ">u4", len(samples) // 4)
    by_samples = sense(bits) - sense(bits.byteswap())
    by_header = _header_bits(head, "<") - _header_bits(head, ">")
    if abs(by_samples) > _CLEAR_SAMPLES and abs(by_header) < _PLAIN_HEADER:
        return ">" if by_samples > 0 else "<"
    if abs(by_header) >= _CLEAR_HEADER:
        return ">" if by_header > 0 else "<"
    raise DataError("cannot tell the input's byte order; pass endian=big or endian=little")


def sniff(
    peek: Peek, endian: str = "auto", dt: float | None = None, tstart: float | None = None
) -> Layout:
    """The layout of the SU stream whose start `peek` shows. Two headers settle a valid one."""
    _refuse_foreign(peek)
    head = peek(HEADER_BYTES)
    order: Order = ">" if endian == "big" else "<"
    if endian == "auto":
        order = _detect_order(peek)
    if endian != "auto" and not frames(peek, order):
        if frames(peek, "<" if order == ">" else ">"):
            raise DataError(f"the headers' byte order is not {endian}-endian; leave out endian=")
        _refuse_overlong(peek)
    ns = _word(head[_NS], order)
    dt_word = _word(head[_DT], order)
    start = float(np.frombuffer(head, record_dtype(0, order))["delrt"][0]) / 1000
    start = start if tstart is None else tstart
    if dt is not None:
        return Layout(ns, dt, order, None, start, tstart)
    if dt_word == 0:
        raise DataError("the header's dt is 0; give the sample interval in seconds, as in dt=0.004")
    return Layout(ns, dt_word / 1e6, order, dt_word, start, tstart)


def time_scalar_doubts(head: bytes, layout: Layout) -> list[str]:
    """A warning if SEG-Y's time scalar is in the header: segyread leaves it, and SU ignores it."""
    first = np.frombuffer(head, record_dtype(0, layout.order))
    # It leaves it big-endian, too. No power of ten is one in both byte orders.
    scalar = time_scalar(first) * time_scalar(first.view(first.dtype.newbyteorder()))
    start = scaled(first["delrt"], scalar)[0] / 1000
    if layout.tstart is not None or start == layout.start:
        return []
    return [
        f"trace 1 is taken to start at {layout.start:g} s, since SU has no time scalar, but bytes"
        f" 215-216 hold one; if segyread left it there, give tstart={start:g}"
    ]
