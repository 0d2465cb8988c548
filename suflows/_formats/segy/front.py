"""The front of a SEG-Y file, which is all that comes before the first trace.

That is a tape label at times, the text header, the binary header and any extended text headers.
"""

import re
import struct
from collections.abc import Callable
from functools import cached_property

import numpy as np

from suflows._formats.header import HEADER_BYTES, Order
from suflows._formats.segy.positions import Binary
from suflows._formats.sniff import Peek

ReadAt = Callable[[int, int], bytes]  # so many bytes from an offset, or fewer at the input's end

TEXT_BYTES = 3200  # of a text header, an extended one or a trailer
FRONT_BYTES = 3600  # of the text header and the binary header
PROBES = (1 << 18, 1 << 21, 1 << 24)  # bytes searched in turn, where the headers do not tell
POSSIBLE_CODES = range(1, 17)  # of the samples' format
_LABEL_BYTES = 128  # of a tape label
_BLANK_RECORDS = 100  # most extended headers believed without text in them; each may be read ahead
_MOST_FURTHER = 255  # further headers in a trace; a larger count is junk
_MOST_TRAILERS = 32767  # records; a larger count is junk
_ENCODINGS = ("latin-1", "cp037")  # ASCII and EBCDIC
_BYTE_ORDER_MARK = 0x01020304


def is_text(raw: bytes, count: int = 80) -> bool:
    """Whether the first `count` bytes are text, in ASCII or EBCDIC.

    A trace header is not, since it has control characters within its first words.
    """
    stanza = raw.startswith((b"((", "((".encode("cp037")))  # binary data may follow its name
    return len(raw) >= count and not re.search(rb"[\x00-\x08]", raw[: 12 if stanza else count])


def label_bytes(head: bytes) -> int:
    """The length of a tape label that was copied to disk. It begins as `   1SY1.0`."""
    found = any(re.match(r"[ 0-9]{4}SY[0-9]\.[0-9]", head[:9].decode(name)) for name in _ENCODINGS)
    return _LABEL_BYTES if found else 0


def _ends_text(head: bytes) -> bool:
    """Whether a record that begins so is the last of the extended text headers."""
    return any("endtext))" in head.decode(name).lower().replace(" ", "") for name in _ENCODINGS)


class Front:
    """All that comes before the first trace. `size` is the input's, if that is known."""

    def __init__(self, peek: Peek, size: int | None, read_at: ReadAt | None) -> None:
        self._peek = peek
        self._read_at = read_at
        self.label = label_bytes(peek(HEADER_BYTES))
        self.raw = self.at(self.label, FRONT_BYTES)
        if size is None:
            available = len(peek(PROBES[0]))
            if available < PROBES[0]:  # a short pipe shows its size too
                size = available
        self.size = size
        self.order: Order = ">"
        if self.word(Binary.FORMAT) not in POSSIBLE_CODES:
            self.order = "<"
            if self.word(Binary.FORMAT) not in POSSIBLE_CODES:
                # With no format code, go by the words before it, which swapping makes large.
                small = [self.word(byte) for byte in range(Binary.DATA_TRACES, Binary.FORMAT, 2)]
                swapped = np.array(small, "u2").byteswap().tolist()
                self.order = "<" if sum(small) < sum(swapped) else ">"
        self.code = self.word(Binary.FORMAT)
        self.revision, self._minor = self._revision()

    def word(self, byte: int, kind: str = "H", raw: bytes | None = None) -> int:
        """The integer at a position, counted from 1, in the file headers or else in `raw`.

        `kind` is its type in the notation of `struct`. It is 0 beyond the end.
        """
        raw = (self.raw if raw is None else raw)[byte - 1 :][: struct.calcsize(self.order + kind)]
        return int.from_bytes(raw, "big" if self.order == ">" else "little", signed=kind.islower())

    def at(self, start: int, count: int = HEADER_BYTES) -> bytes:
        """`count` bytes from an offset in the input, or fewer at its end."""
        return self._read_at(start, count) if self._read_at else self._peek(start + count)[start:]

    def _revision(self) -> tuple[int, int]:
        """Major and minor. They have a byte each, but some writers store one number, as 201."""
        word = self.word(Binary.REVISION)
        pair = self.raw[Binary.REVISION - 1 :][:2]
        if word in (2, 200) or pair == b"\2\0" or word == 0x0200:
            return 2, 0
        if word in (201, 210) or pair in (b"\2\1", b"\1\2"):
            return 2, 1
        if pair[:1] == b"\2" and self.word(Binary.BYTE_ORDER, "I") == _BYTE_ORDER_MARK:
            return 2, pair[1]
        return int(word in (1, 10, 100, 256)), 0

    @property
    def fixed(self) -> bool:
        """Whether the binary header's length and interval are said to hold for every trace."""
        return self.word(Binary.FIXED_LENGTH) == 1

    @property
    def further(self) -> int:
        """The most headers that follow a trace's first.

        Revision 2.0 counts them in bytes 3507-3510. Revision 2.1 has a survey type in the last two.
        """
        kinds = "H" if self._minor else "IH"
        counts = [self.word(Binary.FURTHER_HEADERS, kind) for kind in kinds]
        return next((n for n in counts if self.revision == 2 and 0 < n <= _MOST_FURTHER), 0)

    @property
    def traces(self) -> int:
        """How many the file is said to have; 0 if it does not say."""
        return self.word(Binary.TRACES, "Q") if self.revision == 2 else 0

    @property
    def trailers(self) -> int:
        """Records that are said to follow the last trace; -1 for an unknown number."""
        count = self.word(Binary.TRAILERS, "i") if self.revision == 2 else 0
        return count if -1 <= count <= _MOST_TRAILERS else 0

    def _record(self, number: int) -> int:
        """The byte at which an extended text header begins, counted from 0."""
        return self.label + FRONT_BYTES + TEXT_BYTES * number

    def _records_to_end_text(self) -> list[int]:
        """How many records run to the EndText stanza, past any binary data; empty if none do."""
        for probe in PROBES:
            raw = self.at(self._record(0), probe)
            for number, start in enumerate(range(0, len(raw), TEXT_BYTES), 1):
                head = raw[start : start + HEADER_BYTES]
                if is_text(head) and _ends_text(head):
                    return [number]
        return []

    @cached_property
    def starts(self) -> list[int]:
        """Where traces may begin, the likeliest first. Revision 0 may hold junk for the count."""
        count = self.word(Binary.EXTENDED_TEXTS, "h")  # the extended text headers that are stated
        texts = 0  # and those that are found
        head = self.at(self._record(0))
        while is_text(head):
            texts += 1
            if _ends_text(head):
                break
            head = self.at(self._record(texts))
        counts = [texts]
        if count == -1 and texts and not is_text(head):
            counts = self._records_to_end_text() + counts
        if count > 0 and (texts or count <= _BLANK_RECORDS):
            credible = texts or not any(self.at(self._record(0)))  # text or blank, and not a trace
            counts.insert(0 if credible else 1, count)
        starts = [self._record(count) for count in counts]
        given = self.word(Binary.FIRST_TRACE, "Q") if self.revision == 2 else 0
        return [given, *starts] if self._record(0) <= given < (self.size or PROBES[-1]) else starts
