"""Work out a SEG-Y file's layout from its first bytes, however they bend the standard."""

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
    PROBES,
    TEXT_BYTES,
    Front,
    ReadAt,
    is_text,
    label_bytes,
)
from suflows._formats.segy.samples import CODES, EVIDENCE, FORMATS, IBM, IEEE, distinct, float_code
from suflows._formats.segy.storage import Storage
from suflows._formats.segy.traces import EXACT_INTERVALS
from suflows._formats.sniff import Peek, frames


def is_segy(peek: Peek, size: int | None, read_at: ReadAt | None = None) -> bool:
    """Looks no further than an SU reader would, unless the input is not sound SU."""
    head = peek(HEADER_BYTES)
    if label_bytes(head):
        return True
    text = is_text(head)
    if not is_text(head, HEADER_BYTES) and any(head[114:116]):
        shorter_first = sorted(
            "<>", key=lambda order: struct.unpack_from(order + "H", head.ljust(116), 114)
        )
        if any(frames(peek, "<" if order == "<" else ">") for order in shorter_first):
            return False
    if text and (head.count(0x40) > len(head) // 8 or head.startswith(b"\xc3\x40")):
        return True  # EBCDIC
    raw = peek(FRONT_BYTES)
    if text and re.match(rb"C ?0?1\b", head) and b"\0" in raw[TEXT_BYTES:]:
        return True
    if len(raw) < FRONT_BYTES or not 1 <= (front := Front(peek, size, read_at)).code <= 16:
        return False
    if text or (not any(head[114:116]) and front.word(3221)):
        return True
    framing = best_framing(front, front.code if front.code in FORMATS else IEEE)
    return bool(framing and any(evidence(front, framing)) and raw[3300:3500].count(0) > 120)


def _true_code(front: Front, framing: Framing, doubts: list[str]) -> int:
    label, size = framing.storage.code, framing.size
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
        said, found = FORMATS[label][0], FORMATS[code][0]
        doubts.append(
            f"the samples are labelled {said.upper()}, but their bits are those of {found.upper()}"
            f" floats, and are read so; samples={said} overrides this, and"
            f" samples={found} confirms it"
        )
    return code or label


def _interval(front: Front, framing: Framing, doubts: list[str]) -> tuple[float, int | None]:
    """In microseconds, and the word that each trace must hold unless the binary header rules."""
    head = front.at(framing.start, 2 * HEADER_BYTES).ljust(2 * HEADER_BYTES, b"\0")
    binary, own = front.word(3217), front.word(117, "H", head)
    if front.revision == 2:
        doubles = [front.raw[3272:3280], head[384:392] if framing.storage.extra else bytes(8)]
        for raw in doubles if front.fixed else reversed(doubles):
            (exact,) = struct.unpack(front.order + "d", raw)
            if EXACT_INTERVALS[0] <= exact <= EXACT_INTERVALS[1]:
                return exact, None if front.fixed else own or round(exact)
    if not binary and not own:
        raise DataError(
            "dt is 0 in both the SEG-Y binary header and trace 1; give the sample interval in"
            " seconds, as in dt=0.004"
        )
    if not binary or (front.revision < 2 and 0 < own < 1 << 15 <= binary):  # negative, if signed
        return own, own
    if own not in (0, binary):
        if front.revision and not front.fixed:
            doubts.append(
                f"trace 1's dt of {own} us is used, since the fixed-length flag is not set, but the"
                f" binary header says {binary}; if that is right, give dt={binary / 1e6:g}"
            )
            return own, own
        doubts.append(
            f"the binary header's dt of {binary} us is used, but trace 1 says {own}; if the"
            f" trace is right, give dt={own / 1e6:g}"
        )
    return binary, None if front.fixed else own or binary


def _first_trace_doubts(first: Records, storage: Storage, timed: bool) -> list[str]:
    doubts, scalar = [], int(word_view(first, "215:i2")[0])
    if timed and first["delrt"][0] and abs(scalar) > 1:
        applied = time_scalar(first)[0] != 1
        if not applied or not storage.revision:
            doubts.append(
                f"bytes 215-216 hold {scalar}, which is {'' if applied else 'not '}taken as a"
                f" scalar of delrt: trace 1 starts at {start_times(first, True)[0]:g} s;"
                " tstart= overrides it"
            )
    if (trid := int(first["trid"][0])) in FOREIGN_TRIDS:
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
            struct.pack_into(front.order + "i", raw, front.label + 3528, found)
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
    front, doubts = Front(peek, size, read_at), list[str]()
    if len(front.raw) < FRONT_BYTES:
        raise DataError("the input is cut short in SEG-Y's file headers, before trace 1")
    if endian != "auto":
        order: Order = ">" if endian == "big" else "<"
        if order != front.order and front.code in FORMATS:
            raise DataError(f"the headers' byte order is not {endian}-endian; leave out endian=")
        front.order = order
    framing = checked_framing(front, samples)
    end, fits = end_of_traces(front, framing), evidence(front, framing)[1]
    first = np.frombuffer(front.at(framing.start).ljust(240, b"\0"), record_dtype(0, front.order))
    storage = replace(
        framing.storage,
        code=_true_code(front, framing, doubts) if samples == "auto" else CODES[samples],
        feet=front.word(3255) == 2,
        revision=front.revision,
        front=_true_front(front, framing, end, doubts),
        label=front.label,
        ns_words=(int(first["ns"][0]),),
        fits=fits,
    )
    dt_word = None
    if dt is None:
        micro, dt_word = _interval(front, framing, doubts)
        dt = micro / 1e6
    if (binary := front.word(3221)) not in (0, framing.ns) and framing.ns < 1 << 16:
        doubts.append(
            f"the binary header says ns={binary}, but the traces hold {framing.ns} samples"
        )
    if fits and end:
        said, found = front.traces, (end - framing.start) // framing.size
        if found < said < 1 << 40:
            doubts.append(
                f"the binary header counts {said} traces, but the file ends after {found};"
                " it may be cut short"
            )
    doubts += _first_trace_doubts(first, storage, tstart is None)
    start = float(start_times(first, True)[0]) if tstart is None else tstart
    return Layout(framing.ns, dt, front.order, dt_word, start, tstart, storage), end, doubts
