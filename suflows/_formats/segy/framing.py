"""Finds where a SEG-Y file's traces begin and end, and how long each is.

The headers of real files often contradict each other. So every start and length that they suggest
is tried, and the one is taken under which a like header follows the first trace, and whole traces
fill the file.
"""

from dataclasses import dataclass, replace

from suflows._errors import DataError
from suflows._formats.header import HEADER_BYTES
from suflows._formats.segy.front import FRONT_BYTES, PROBES, TEXT_BYTES, Front, is_text
from suflows._formats.segy.positions import Binary, Trace
from suflows._formats.segy.samples import CODES, FORMATS
from suflows._formats.segy.storage import Storage

_LONGEST = 1 << 24  # samples in a trace; a larger count is junk
_SWAPPED_IN_PAIRS = (0x02010403, 0x03040102)  # what that makes of the byte-order constant


@dataclass(frozen=True)
class Framing:
    """One way to cut the file into traces."""

    start: int  # the byte at which traces begin
    ns: int
    storage: Storage

    @property
    def size(self) -> int:
        return self.storage.size(self.ns)


def end_of_traces(front: Front, framing: Framing) -> int | None:
    """The byte after the last trace, if the input's size is known.

    Trailers may be miscounted or absent, so they are known by their text where a trace would begin.
    """
    if front.size is None or not front.trailers:
        return front.size
    room = front.size - framing.start
    if front.trailers > 0:
        stated = front.trailers * TEXT_BYTES
    else:
        stated = room - front.traces * framing.size
    lengths = {stated, *range(TEXT_BYTES, min(room, PROBES[-1]), TEXT_BYTES)}
    for length in sorted(lengths, reverse=True):
        if not 0 < length < room or length % TEXT_BYTES or (room - length) % framing.size:
            continue
        head = front.at(front.size - length)
        # A trailer that is no text is believed where it is counted, unless it could be traces.
        if is_text(head) or (length == stated and (room % framing.size or not any(head))):
            return front.size - length
    return front.size


def evidence(front: Front, framing: Framing) -> tuple[bool, bool]:
    """Whether a like header follows the first trace, and whether whole traces fill the file."""
    end = end_of_traces(front, framing)
    second = framing.start + framing.size
    words = front.at(framing.start + Trace.NS - 1, 4)  # ns and dt
    header_follows = second == end or (any(words) and front.at(second + Trace.NS - 1, 4) == words)
    fits = end is not None and end >= second and (end - second) % framing.size == 0
    return header_follows, fits


def best_framing(front: Front, code: int) -> Framing | None:
    """The framing with the best `evidence`. In a tie, the binary header wins."""
    found = []
    for start in front.starts:
        head = front.at(start, 2 * HEADER_BYTES)
        if is_text(head) or not head:
            continue
        # The binary header counts the most further headers, and a trace may say that it has fewer.
        fewer = min(front.word(Trace.FURTHER_HEADERS, "H", head), front.further)
        for further in dict.fromkeys([fewer or front.further, front.further, 0]):
            counts = [
                front.word(Binary.LONG_NS, "I") if front.revision == 2 else 0,
                front.word(Binary.NS),
            ]
            counts += [
                front.word(Trace.LONG_NS, "I", head) if further else 0,
                front.word(Trace.NS, "H", head),
            ]
            storage = Storage(code, further * HEADER_BYTES)
            found += [Framing(start, ns, storage) for ns in counts if 0 < ns <= _LONGEST]

    def rank(framing: Framing) -> tuple[bool, bool, int]:
        # Where like headers follow at two lengths, the longer takes several traces for one.
        header_follows, fits = evidence(front, framing)
        return header_follows, fits, -framing.size if header_follows else 0

    return max(dict.fromkeys(found), key=rank, default=None)


def _why_no_framing(front: Front) -> str:
    if front.size is not None:
        if (
            front.size
            < front.label
            + FRONT_BYTES
            + max(front.word(Binary.EXTENDED_TEXTS, "h"), 0) * TEXT_BYTES
        ):
            return "the input is cut short in SEG-Y's extended text headers"
        if not any(front.at(start) for start in front.starts):
            return "the input has SEG-Y's file headers, but no traces"
    return "ns is 0 in both the SEG-Y binary header and trace 1; set bytes 3221-3222"


def _refuse_wrong_width(front: Front, framing: Framing) -> None:
    """Stop if the traces would fit the file with samples of another size than is stated."""
    for other in (CODES[name] for name in ("ieee", "int16", "int8", "float64", "int24")):
        rival = replace(framing, storage=replace(framing.storage, code=other))
        header_follows, fits = evidence(front, rival)
        if header_follows and (fits or front.size is None) and front.at(rival.start + rival.size):
            said = FORMATS[framing.storage.code][0]
            width = FORMATS[other][2]
            names = " or ".join(name for name, _, size in FORMATS.values() if size == width)
            raise DataError(
                f"its samples are said to be {said}, but take {width} bytes each;"
                f" name their format with samples={names}"
            )


def checked_framing(front: Front, samples: str) -> Framing:
    """The best framing for the format in samples=, or an error that says why there is none."""
    code = front.code if samples == "auto" else CODES[samples]
    if front.revision == 2 and front.word(Binary.BYTE_ORDER, "I") in _SWAPPED_IN_PAIRS:
        raise DataError("its bytes are swapped in pairs; dd conv=swab repairs all but its text")
    if code not in FORMATS:
        what = "4, fixed point with gain, is obsolete" if code == 4 else f"{code} is unknown"
        raise DataError(
            f"its SEG-Y sample format code {what}; convert the file or, if only the code is wrong,"
            " name the format, as in samples=ibm or samples=ieee"
        )
    framing = best_framing(front, code)
    if framing is None:
        raise DataError(_why_no_framing(front))
    if not any(evidence(front, framing)):
        _refuse_wrong_width(front, framing)
    if front.trailers and front.size is None:
        raise DataError("it has data trailers after its traces; give it as infile=, not in a pipe")
    return framing
