"""Work out a SEG-Y file's layout from its first bytes, however they bend the standard."""

import re
import struct
from dataclasses import dataclass, replace
from itertools import product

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
from suflows._formats.segy.samples import CODES, EVIDENCE, FORMATS, IBM, IEEE, distinct, float_code
from suflows._formats.segy.storage import Storage
from suflows._formats.sniff import Peek, frames

TEXT_BYTES, FRONT_BYTES = 3200, 3600
_PROBES = (1 << 18, 1 << 21, 1 << 24)  # bytes searched in turn for samples that show their format
_BLANK_RECORDS = 100  # most extended headers believed without text in them; each may be read ahead
_LONGEST = 1 << 24  # samples in a trace; a larger count is junk


def _is_text(raw: bytes, count: int = 80) -> bool:
    """In ASCII or EBCDIC. Every trace header has control characters within its first words."""
    stanza = raw.startswith((b"((", "((".encode("cp037")))  # binary data may follow its name
    return len(raw) >= count and not re.search(rb"[\x00-\x08]", raw[: 12 if stanza else count])


@dataclass(frozen=True)
class _Framing:
    start: int  # the byte at which traces begin
    ns: int
    storage: Storage

    @property
    def size(self) -> int:
        return self.storage.size(self.ns)


class _Front:
    """The file headers, and the ways in which they may frame the traces."""

    def __init__(self, peek: Peek, size: int | None) -> None:
        self.peek, self.raw = peek, peek(FRONT_BYTES)
        ahead = len(peek(_PROBES[0])) if size is None else size
        self.size = ahead if ahead < _PROBES[0] else size  # a short pipe shows its size too
        self.order: Order = ">"
        if not 1 <= self.word(3225) <= 16:
            self.order = "<"
            if not 1 <= self.word(3225) <= 16:  # no code: swapping makes the other numbers large
                small = [self.word(byte) for byte in range(3213, 3225, 2)]
                self.order = (
                    "<" if sum(small) < sum(np.array(small, "u2").byteswap().tolist()) else ">"
                )
        self.code, word = self.word(3225), self.word(3501)
        two = word in (2, 200, 201, 210) or self.raw[3500:3502] in (b"\2\0", b"\2\1", b"\1\2")
        self.revision = 2 if two else 1 if word in (1, 10, 100, 256) else 0

    def word(self, byte: int, kind: str = "H", raw: bytes | None = None) -> int:
        """By the standard's count, from 1. 0 beyond the end."""
        raw = (self.raw if raw is None else raw)[byte - 1 :][: struct.calcsize(self.order + kind)]
        return int.from_bytes(raw, "big" if self.order == ">" else "little", signed=kind.islower())

    def at(self, start: int, count: int = HEADER_BYTES) -> bytes:
        return self.peek(start + count)[start:]

    def starts(self) -> list[int]:
        """Where traces may begin, the likeliest first. Revision 0 may hold junk for the count."""
        count, first = self.word(3505, "h"), self.at(FRONT_BYTES)
        texts = 0
        while _is_text(head := self.at(FRONT_BYTES + TEXT_BYTES * texts)):
            texts += 1
            if any("endtext))" in head.decode(name).lower() for name in ("latin-1", "cp037")):
                break
        counts = [texts]
        if count > 0 and (texts or count <= _BLANK_RECORDS):
            counts.insert(0 if texts or not any(first) else 1, count)
        starts = [FRONT_BYTES + TEXT_BYTES * count for count in counts]
        given = self.word(3521, "Q") if self.revision == 2 else 0
        return [given, *starts] if FRONT_BYTES <= given < (self.size or _PROBES[-1]) else starts

    @property
    def trailer(self) -> int:
        """Bytes after the last trace; negative if there are some, of unknown number."""
        count = self.word(3529, "i") if self.revision == 2 else 0
        return count * TEXT_BYTES if -1 <= count < 1 << 15 else 0

    def end(self, framing: _Framing) -> int | None:
        if self.size is None:
            return None
        if self.trailer < 0 and (traces := self.word(3513, "Q")):
            return min(framing.start + traces * framing.size, self.size)
        return self.size - max(self.trailer, 0)

    def evidence(self, framing: _Framing) -> tuple[bool, bool]:
        """Whether a like header follows the first trace, and whether whole traces fill the file."""
        end, second = self.end(framing), framing.start + framing.size
        words = self.at(framing.start + 114, 4)
        steps = second == end or (any(words) and self.at(second + 114, 4) == words)
        return steps, end is not None and end >= second and (end - second) % framing.size == 0

    def framing(self, code: int) -> _Framing | None:
        """The one with the best evidence. Among equals, the binary header wins."""
        two, found = self.revision == 2, []
        # The count of further trace headers has 4 bytes in revision 2.0, and 2 in 2.1.
        extras = [n for n in (self.word(3507), self.word(3507, "I")) if two and 0 < n < 256]
        for start, extra in product(self.starts(), [*extras[:1], 0]):
            head = self.at(start, 2 * HEADER_BYTES)
            counts = [two * self.word(3269, "I"), self.word(3221)]
            counts += [self.word(377, "I", head) if extra else 0, self.word(115, "H", head)]
            if not _is_text(head) and len(head) > 0:
                storage = Storage(code, extra * HEADER_BYTES)
                found += [_Framing(start, ns, storage) for ns in counts if 0 < ns <= _LONGEST]
        return max(found, key=self.evidence, default=None)


def is_segy(peek: Peek, size: int | None) -> bool:
    """Looks no further than an SU reader would, unless the input is not sound SU."""
    head = peek(HEADER_BYTES)
    text = _is_text(head)
    if not _is_text(head, HEADER_BYTES) and any(head[114:116]):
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
    if len(raw) < FRONT_BYTES or not 1 <= (front := _Front(peek, size)).code <= 16:
        return False
    if text or (not any(head[114:116]) and front.word(3221)):
        return True
    framing = front.framing(front.code if front.code in FORMATS else IEEE)
    return bool(framing and any(front.evidence(framing)) and raw[3300:3500].count(0) > 120)


def _framing(front: _Front, samples: str) -> _Framing:
    code = front.code if samples == "auto" else CODES[samples]
    if front.revision == 2 and front.word(3297, "I") in (0x02010403, 0x03040102):
        raise DataError("its bytes are swapped in pairs; dd conv=swab mends all but its text")
    if code not in FORMATS:
        what = "4, fixed point with gain, is obsolete" if code == 4 else f"{code} is unknown"
        raise DataError(
            f"its SEG-Y sample format code {what}; convert the file or, if only the code is wrong,"
            " name the format, as in samples=ibm or samples=ieee"
        )
    framing = front.framing(code)
    if framing is None:
        if (
            front.size is not None
            and front.size < FRONT_BYTES + max(front.word(3505, "h"), 0) * TEXT_BYTES
        ):
            raise DataError("the input is cut short in SEG-Y's extended text headers")
        if front.size is not None and not any(front.at(start) for start in front.starts()):
            raise DataError("the input has SEG-Y's file headers, but no traces")
        raise DataError("ns is 0 in both the SEG-Y binary header and trace 1; set bytes 3221-3222")
    if not any(front.evidence(framing)):
        for other in (IEEE, 3, 8, 6, 7):
            rival = replace(framing, storage=replace(framing.storage, code=other))
            steps, fits = front.evidence(rival)
            width = FORMATS[other][2]
            if steps and (fits or front.size is None) and front.at(rival.start + rival.size):
                names = " or ".join(name for name, _, size in FORMATS.values() if size == width)
                raise DataError(
                    f"its samples are said to be {FORMATS[code][0]}, but take {width} bytes each;"
                    f" name their format with samples={names}"
                )
    if front.trailer and (front.size is None or (front.trailer < 0 and not front.word(3513, "Q"))):
        raise DataError(
            "it has data trailers after its traces; give it as infile=, with their count in bytes"
            " 3529-3532"
        )
    return framing


def _true_code(front: _Front, framing: _Framing, doubts: list[str]) -> int:
    label, size = framing.storage.code, framing.size
    if label not in (IBM, IEEE):
        return label
    for probe in _PROBES:
        wanted = -(-probe // size) * size
        raw = front.at(framing.start, wanted)[: (front.end(framing) or 1 << 62) - framing.start]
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


def _interval(front: _Front, framing: _Framing, doubts: list[str]) -> tuple[float, int | None]:
    """In microseconds, and the word that each trace must hold if the binary header has none."""
    head = front.at(framing.start, 2 * HEADER_BYTES).ljust(2 * HEADER_BYTES, b"\0")
    binary, own = front.word(3217), front.word(117, "H", head)
    if front.revision == 2:
        extension = head[384:392] if framing.storage.extra else bytes(8)
        for raw in (front.raw[3272:3280], extension):
            if 1e-6 <= (exact := struct.unpack(front.order + "d", raw)[0]) <= 1e6:
                return exact, None
    if not binary and not own:
        raise DataError(
            "dt is 0 in both the SEG-Y binary header and trace 1; give the sample interval in"
            " seconds, as in dt=0.004"
        )
    if not binary or (front.revision < 2 and 0 < own < 1 << 15 <= binary):  # negative, if signed
        return own, own
    if own not in (0, binary):
        doubts.append(
            f"the binary header's dt of {binary} us is used, but trace 1 says {own}; if the"
            f" trace is right, give dt={own / 1e6:g}"
        )
    return binary, None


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
    if first["trwf"][0] and FORMATS[storage.code][1] != "f" and storage.code != IBM:
        doubts.append("the weighting factor (trwf) stays in the headers, and is not applied")
    return doubts


def segy_layout(
    peek: Peek, size: int | None, endian: str, dt: float | None, tstart: float | None, samples: str
) -> tuple[Layout, int | None, list[str]]:
    """The layout, the byte at which the traces end if `size` is known, and doubts to warn of."""
    if len(peek(FRONT_BYTES)) < FRONT_BYTES:
        raise DataError("the input is cut short in SEG-Y's file headers, before trace 1")
    front, doubts = _Front(peek, size), list[str]()
    if endian != "auto":
        order: Order = ">" if endian == "big" else "<"
        if order != front.order and front.code in FORMATS:
            raise DataError(f"the headers' byte order is not {endian}-endian; leave out endian=")
        front.order = order
    framing = _framing(front, samples)
    end, fits = front.end(framing), front.evidence(framing)[1]
    first = np.frombuffer(front.at(framing.start).ljust(240, b"\0"), record_dtype(0, front.order))
    storage = replace(
        framing.storage,
        code=_true_code(front, framing, doubts) if samples == "auto" else CODES[samples],
        feet=front.word(3255) == 2,
        revision=front.revision,
        front=peek(framing.start),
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
    if front.revision == 2 and fits and end:
        said, found = front.word(3513, "Q"), (end - framing.start) // framing.size
        if found < said < 1 << 40:
            doubts.append(
                f"the binary header counts {said} traces, but the file ends after {found};"
                " it may be cut short"
            )
    doubts += _first_trace_doubts(first, storage, tstart is None)
    start = float(start_times(first, True)[0]) if tstart is None else tstart
    return Layout(framing.ns, dt, front.order, dt_word, start, tstart, storage), end, doubts
