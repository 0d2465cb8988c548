"""Records as the bytes of an output file, in SU or SEG-Y. Nothing here writes."""

import math
import struct
from dataclasses import dataclass
from pathlib import PurePath

import numpy as np

from suflows._errors import DataError, notify
from suflows._formats.header import (
    HEADER_BYTES,
    TIMES,
    Layout,
    Records,
    record_dtype,
    scaled,
    time_scalar,
    word_view,
)
from suflows._formats.segy.samples import IEEE
from suflows._formats.segy.traces import encode, rows

_SUFFIXES = {".su": "su", ".sgy": "segy", ".segy": "segy"}
_SHARED_BYTES = 180  # of a trace header: beyond them, SU and SEG-Y disagree
_MOST = (1 << 16) - 1


def format_of(name: str | None) -> str | None:
    """The format that a file's suffix asks for."""
    return _SUFFIXES.get(PurePath(name or "").suffix.lower())


def _new_front(ns: int, micro: int) -> bytes:
    """The file headers of revision 1."""
    cards = {
        1: "WRITTEN BY SUFLOWS",
        2: f"{ns} SAMPLES AT {micro} MICROSECONDS, IN 4-BYTE IEEE FLOATS",
        39: "SEG Y REV1",
        40: "END TEXTUAL HEADER",
    }
    text = "".join(f"C{n:2} {cards.get(n, '')}".ljust(80) for n in range(1, 41))
    front = bytearray(text.encode("cp037") + bytes(400))
    struct.pack_into(">5H", front, 3216, micro, 0, ns, 0, IEEE)
    struct.pack_into(">2H", front, 3500, 0x0100, 1)  # the revision; traces have one length
    return bytes(front)


@dataclass(frozen=True)
class Encoder:
    """A file is `front()`, then each block through this, then `trailer`."""

    layout: Layout
    segy: bool = False
    stamped: tuple[str, ...] = ()  # header words that the job sets, which no conversion may alter
    recounted: bool = False  # the output's count of traces is not that of the first input file

    @property
    def size(self) -> int:
        """Bytes per trace."""
        storage = self.layout.segy
        return (
            storage.size(self.layout.ns, storage.written)
            if storage and self.segy
            else self.layout.size
        )

    @property
    def trailer(self) -> bytes:
        return self.layout.segy.trailer if self.segy and self.layout.segy else b""

    @property
    def _micro(self) -> int:
        return round(1e6 * self.layout.dt)

    def front(self) -> bytes:
        """Refuses what a change of format cannot hold, and warns of what it rounds."""
        layout, storage = self.layout, self.layout.segy
        if self.segy and storage:
            front = bytearray(storage.front)
            struct.pack_into(layout.order + "H", front, 3224, storage.written)
            if self.recounted and storage.revision == 2:
                struct.pack_into("Q", front, 3512, 0)  # unknown, so the trailers need their count
                struct.pack_into(layout.order + "i", front, 3528, len(self.trailer) // 3200)
            return bytes(front)
        if not self.segy and not storage:
            return b""
        other = "format=su" if self.segy else "format=segy"
        if layout.ns > _MOST or not 1 <= self._micro <= _MOST:
            raise DataError(
                f"the output's headers cannot hold {layout.ns:,} samples at {1e6 * layout.dt:g} us:"
                f" each must be from 1 to {_MOST:,}; keep the input's format with {other}"
            )
        if not math.isclose(1e6 * layout.dt, self._micro, rel_tol=1e-6):
            notify(
                f"the output's headers round dt to {self._micro} us;"
                f" give later commands dt={layout.dt:g}"
            )
        if (
            storage
            and layout.tstart is None
            and abs((ms := 1000 * layout.start) - round(ms)) > 1e-6
        ):
            notify(
                f"SU's delrt rounds the start of {ms:g} ms;"
                f" give later commands tstart={layout.start:g}"
            )
        return _new_front(layout.ns, self._micro) if self.segy else b""

    def __call__(self, records: Records) -> Records:
        """An array whose bytes are the traces. The records stay as they are."""
        if self.layout.segy and self.segy:
            return encode(records, self.layout, self.layout.segy)
        if not self.layout.segy and not self.segy:
            return records
        made = self._su_as_segy(records) if self.segy else self._segy_as_su(records)
        made["ns"], made["dt"] = self.layout.ns, self._micro
        for word in self.stamped:
            word_view(made, word)[:] = word_view(records, word)
        return made

    def _su_as_segy(self, records: Records) -> Records:
        made = records.astype(record_dtype(self.layout.ns, ">"))
        if self.layout.order == "<":  # SU's unassigned words are 2 bytes each
            made["unass"].view("u2").byteswap(inplace=True)
        timed = np.any([made[word] for word in TIMES], axis=0)
        word_view(made, "215:i2")[timed] = 0  # SU's times are in ms, whatever this word holds
        return made

    def _segy_as_su(self, records: Records) -> Records:
        made = np.empty(len(records), record_dtype(self.layout.ns, self.layout.order))
        rows(made)[:, :_SHARED_BYTES] = rows(records)[:, :_SHARED_BYTES]
        rows(made)[:, _SHARED_BYTES:HEADER_BYTES] = 0
        made["data"] = records["data"]
        scalar = time_scalar(records)
        for word in TIMES if (scalar != 1).any() else ():
            times = np.rint(scaled(records[word], scalar))
            made[word] = np.clip(times, -32768, 32767)
            if word == "delrt" and self.layout.tstart is None and (made[word] != times).any():
                raise DataError(
                    f"a trace starts at {times[made[word] != times][0] / 1000:g} s, and SU's delrt"
                    " holds 32.767 s at most; use format=segy, or give tstart= here and later"
                )
        return made
