"""Works out a SEG-Y file's layout from its first bytes, even where they break the standard.

Where the headers contradict each other or the samples, the likelier reading is taken. A warning,
here called a doubt, then names the parameter that overrides it.
"""

import re
import struct
from dataclasses import replace

import numpy as np

from suflows._errors import DataError
from suflows._formats.header import (
    FOREIGN_TRIDS,
    HEADER_BYTES,
    Layout,
    Order,
    Records,
    record_dtype,
    start_times,
    time_scalar,
    word_view,
)
from suflows._formats.segy.framing import (
    Framing,
    best_framing,
    checked_framing,
    end_of_traces,
    evidence,
)
from suflows._formats.segy.front import (
    FRONT_BYTES,
    POSSIBLE_CODES,
    PROBES,
    TEXT_BYTES,
    Front,
    ReadAt,
    is_text,
    label_bytes,
)
from suflows._formats.segy.positions import Binary, Trace
from suflows._formats.segy.samples import CODES, EVIDENCE, FORMATS, IBM, IEEE, distinct, float_code
from suflows._formats.segy.storage import Storage
from suflows._formats.segy.traces import EXACT_INTERVALS
from suflows._formats.sniff import Peek, frames

_EBCDIC_BLANK = 0x40
_EBCDIC_CARD = b"\xc3\x40"  # "C ", with which a text header begins
# A file with no text header is taken for SEG-Y only if over so many of the binary header's 200
# unassigned bytes are zero.
_UNASSIGNED = slice(3300, 3500)
_FEWEST_BLANK = 120
_MOST_TRACES = 1 << 40  # a larger count in the binary header is junk


def is_segy(peek: Peek, size: int | None, read_at: ReadAt | None = None) -> bool:
    """Whether the input is SEG-Y. For valid SU, it reads no further than an SU reader would."""
    head = peek(HEADER_BYTES)
    if label_bytes(head):
        return True
    text = is_text(head)
    has_ns = any(head[Trace.NS - 1 : Trace.DT - 1])
    if not is_text(head, HEADER_BYTES) and has_ns:
        shorter_first = sorted(
            "<>",
            key=lambda order: struct.unpack_from(
                order + "H", head.ljust(HEADER_BYTES), Trace.NS - 1
            ),
        )
        if any(frames(peek, "<" if order == "<" else ">") for order in shorter_first):
            return False
    if text and (head.count(_EBCDIC_BLANK) > len(head) // 8 or head.startswith(_EBCDIC_CARD)):
        return True  # EBCDIC
    raw = peek(FRONT_BYTES)
    if text and re.match(rb"C ?0?1\b", head) and b"\0" in raw[TEXT_BYTES:]:
        return True
    if len(raw) < FRONT_BYTES:
        return False
    front = Front(peek, size, read_at)
    if front.code not in POSSIBLE_CODES:
        return False
    if text or (not has_ns and front.word(Binary.NS)):
        return True
    framing = best_framing(front, front.code if front.code in FORMATS else IEEE)
    mostly_blank = raw[_UNASSIGNED].count(0) > _FEWEST_BLANK
    return bool(framing and any(evidence(front, framing)) and mostly_blank)


def _true_code(front: Front, framing: Framing, doubts: list[str]) -> int:
    """The format code of the samples. IBM and IEEE floats are often mislabelled as each other."""
    label = framing.storage.code
    size = framing.size
    if label not in (IBM, IEEE):
        return label
    room = (end_of_traces(front, framing) or 1 << 62) - framing.start
    for probe in PROBES:
        wanted = -(-probe // size) * size
        raw = front.at(framing.start, wanted)[:room]
        traces = np.frombuffer(raw, np.uint8, len(raw) // size * size).reshape(-1, size)
        bits = distinct(traces[:, HEADER_BYTES + framing.storage.extra :], front.order)
        if len(bits) >= EVIDENCE or len(raw) < wanted:
            break
    code = float_code(bits, label)
    if code is None:
        doubts.append(
            "the samples are labelled IBM, and are read so, but some are not normalized; if they"
            " are IEEE, give samples=ieee, and if not, samples=ibm says so"
        )
    elif code != label:
        said = FORMATS[label][0]
        found = FORMATS[code][0]
        doubts.append(
            f"the samples are labelled {said.upper()}, but their bits are those of {found.upper()}"
            f" floats, and are read so; samples={said} overrides this, and"
            f" samples={found} confirms it"
        )
    return code or label


def _interval(front: Front, framing: Framing, doubts: list[str]) -> tuple[float, int | None]:
    """The sample interval in microseconds, and the dt that each trace header must hold.

    The latter is None if the binary header rules.
    """
    head = front.at(framing.start, 2 * HEADER_BYTES).ljust(2 * HEADER_BYTES, b"\0")
    binary = front.word(Binary.DT)
    in_trace = front.word(Trace.DT, "H", head)
    if front.revision == 2:
        doubles = [
            front.raw[Binary.EXACT_DT - 1 :][:8],
            head[Trace.EXACT_DT - 1 :][:8] if framing.storage.extra else bytes(8),
        ]
        for raw in doubles if front.fixed else reversed(doubles):
            (exact,) = struct.unpack(front.order + "d", raw)
            if EXACT_INTERVALS[0] <= exact <= EXACT_INTERVALS[1]:
                return exact, None if front.fixed else in_trace or round(exact)
    if not binary and not in_trace:
        raise DataError(
            "dt is 0 in both the SEG-Y binary header and trace 1; give the sample interval in"
            " seconds, as in dt=0.004"
        )
    # Before revision 2 the word is signed, so a value with its top bit set is negative.
    binary_is_negative = front.revision < 2 and 0 < in_trace < 1 << 15 <= binary
    if not binary or binary_is_negative:
        return in_trace, in_trace
    if in_trace not in (0, binary):
        if front.revision and not front.fixed:
            doubts.append(
                f"trace 1's dt of {in_trace} us is used, since the fixed-length flag is not set,"
                f" but the binary header says {binary}; if that is right, give dt={binary / 1e6:g}"
            )
            return in_trace, in_trace
        doubts.append(
            f"the binary header's dt of {binary} us is used, but trace 1 says {in_trace}; if the"
            f" trace is right, give dt={in_trace / 1e6:g}"
        )
    return binary, None if front.fixed else in_trace or binary


def _first_trace_doubts(first: Records, storage: Storage, timed: bool) -> list[str]:
    """Warnings of an odd time scalar, if the start time is `timed` by delrt, and of an odd trid."""
    doubts = []
    scalar = int(word_view(first, "215:i2")[0])
    if timed and first["delrt"][0] and abs(scalar) > 1:
        applied = time_scalar(first)[0] != 1
        if not applied or not storage.revision:
            doubts.append(
                f"bytes 215-216 hold {scalar}, which is {'' if applied else 'not '}taken as a"
                f" scalar of delrt: trace 1 starts at {start_times(first, True)[0]:g} s;"
                " tstart= overrides it"
            )
    trid = int(first["trid"][0])
    if trid in FOREIGN_TRIDS:
        doubts.append(f"SEG-Y leaves trid={trid} open, but from SU it means {FOREIGN_TRIDS[trid]}")
    return doubts


def _true_front(front: Front, framing: Framing, end: int | None, doubts: list[str]) -> bytes:
    """All before the first trace, with the count of trailers that the file has."""
    raw = bytearray(front.at(0, framing.start))
    if front.trailers > 0 and front.size and end:
        found = (front.size - end) // TEXT_BYTES
        if found != front.trailers:
            doubts.append(
                f"the binary header counts {front.trailers} trailers, but {found} follow the traces"
                + ("; the file may be cut short" if found < front.trailers else "")
            )
            struct.pack_into(front.order + "i", raw, front.label + Binary.TRAILERS - 1, found)
    return bytes(raw)


def segy_layout(
    peek: Peek,
    size: int | None,
    endian: str,
    dt: float | None,
    tstart: float | None,
    samples: str,
    read_at: ReadAt | None = None,
) -> tuple[Layout, int | None, list[str]]:
    """The layout, the byte at which the traces end if `size` is known, and doubts to warn of."""
    front = Front(peek, size, read_at)
    doubts: list[str] = []
    if len(front.raw) < FRONT_BYTES:
        raise DataError("the input is cut short in SEG-Y's file headers, before trace 1")
    if endian != "auto":
        order: Order = ">" if endian == "big" else "<"
        if order != front.order and front.code in FORMATS:
            raise DataError(f"the headers' byte order is not {endian}-endian; leave out endian=")
        front.order = order
    framing = checked_framing(front, samples)
    end = end_of_traces(front, framing)
    _, fits = evidence(front, framing)
    first_header = front.at(framing.start).ljust(HEADER_BYTES, b"\0")
    first = np.frombuffer(first_header, record_dtype(0, front.order))
    storage = replace(
        framing.storage,
        code=_true_code(front, framing, doubts) if samples == "auto" else CODES[samples],
        feet=front.word(Binary.UNIT) == 2,
        revision=front.revision,
        front=_true_front(front, framing, end, doubts),
        label=front.label,
        ns_words=(int(first["ns"][0]),),
        fits=fits,
    )
    dt_word = None
    if dt is None:
        microseconds, dt_word = _interval(front, framing, doubts)
        dt = microseconds / 1e6
    binary = front.word(Binary.NS)
    if binary not in (0, framing.ns) and framing.ns < 1 << 16:
        doubts.append(
            f"the binary header says ns={binary}, but the traces hold {framing.ns} samples"
        )
    if fits and end:
        said = front.traces
        found = (end - framing.start) // framing.size
        if found < said < _MOST_TRACES:
            doubts.append(
                f"the binary header counts {said} traces, but the file ends after {found};"
                " it may be cut short"
            )
    doubts += _first_trace_doubts(first, storage, tstart is None)
    start = float(start_times(first, True)[0]) if tstart is None else tstart
    return Layout(framing.ns, dt, front.order, dt_word, start, tstart, storage), end, doubts
