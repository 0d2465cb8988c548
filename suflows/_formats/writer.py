"""Encodes traces as the bytes of an output file, in SU or SEG-Y. The runner writes them."""

import math
import struct
from dataclasses import dataclass, field, replace
from pathlib import PurePath

import numpy as np

from suflows._errors import DataError, notify
from suflows._formats.header import (
    HEADER_BYTES,
    LARGEST_UNSIGNED,
    SHARED_BYTES,
    Layout,
    Records,
    apply_time_scalar,
    record_dtype,
    start_times,
    word_view,
)
from suflows._formats.reader import first_length
from suflows._formats.segy.from_su import Outline, new_front, outline, segy_traces
from suflows._formats.segy.front import TEXT_BYTES
from suflows._formats.segy.positions import Binary
from suflows._formats.segy.traces import encode, rows

_SUFFIXES = {".su": "su", ".sgy": "segy", ".segy": "segy"}


def format_of(name: str | None) -> str | None:
    """The format that a file's suffix asks for."""
    return _SUFFIXES.get(PurePath(name or "").suffix.lower())


@dataclass(frozen=True)
class Encoder:
    """An output file is `front()`, then the result of a call on each block, then `trailer`."""

    layout: Layout
    segy: bool = False
    stamped: tuple[str, ...] = ()  # header words that the job sets, which no conversion may alter
    recounted: bool = False  # the output's count of traces is not that of the first input file
    found: Outline = field(default_factory=Outline)

    @property
    def makes_segy(self) -> bool:
        """Whether the output is a new SEG-Y file, for which `seeing` is needed."""
        return self.segy and not self.layout.segy

    def seeing(self, first: Records, regrouped: bool = False) -> "Encoder":
        """This encoder, with the sorting and fold that the input's `first` traces show.

        A new SEG-Y file states them in its binary header, unless the job has `regrouped` the
        traces.
        """
        found = outline(first, self.layout, whole=len(first) < first_length(self.layout))
        return replace(self, found=Outline(unswapped=found.unswapped) if regrouped else found)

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
    def _microseconds(self) -> int:
        return round(1e6 * self.layout.dt)

    def front(self) -> bytes:
        """The file headers, which are empty for SU.

        It refuses what a change of format cannot hold, and warns of what it rounds.
        """
        layout = self.layout
        storage = layout.segy
        if self.segy and storage:
            front = bytearray(storage.front)
            base = storage.label - 1  # since the standard counts bytes from 1
            struct.pack_into(layout.order + "H", front, base + Binary.FORMAT, storage.written)
            if self.recounted and storage.revision == 2:
                # The count of traces is unknown, so the trailers need theirs.
                trailers = len(self.trailer) // TEXT_BYTES
                struct.pack_into("Q", front, base + Binary.TRACES, 0)
                struct.pack_into(layout.order + "i", front, base + Binary.TRAILERS, trailers)
            return bytes(front)
        if not self.segy and not storage:
            return b""
        other = "format=su" if self.segy else "format=segy"
        if layout.ns > LARGEST_UNSIGNED or not 1 <= self._microseconds <= LARGEST_UNSIGNED:
            raise DataError(
                f"the output's headers cannot hold {layout.ns:,} samples at {1e6 * layout.dt:g} us:"
                f" each must be from 1 to {LARGEST_UNSIGNED:,}; keep the input's format with"
                f" {other}"
            )
        if not math.isclose(1e6 * layout.dt, self._microseconds, rel_tol=1e-6):
            notify(
                f"the output's headers round dt to {self._microseconds} us;"
                f" give later commands dt={layout.dt:g}"
            )
        ms = 1000 * layout.start
        if storage and layout.tstart is None and abs(ms - round(ms)) > 1e-6:
            notify(
                f"SU's delrt rounds the start of {ms:g} ms;"
                f" give later commands tstart={layout.start:g}"
            )
        return new_front(layout, self._microseconds, self.found) if self.segy else b""

    def __call__(self, records: Records) -> Records:
        """An array whose bytes are the traces. The records stay as they are."""
        if self.layout.segy and self.segy:
            return encode(records, self.layout, self.layout.segy)
        if not self.layout.segy and not self.segy:
            return records
        made = (
            segy_traces(records, self.layout, self.found.unswapped)
            if self.segy
            else self._segy_as_su(records)
        )
        made["ns"] = self.layout.ns
        made["dt"] = self._microseconds
        for word in self.stamped:
            word_view(made, word)[:] = word_view(records, word)
        return made

    def _segy_as_su(self, records: Records) -> Records:
        made = np.empty(len(records), record_dtype(self.layout.ns, self.layout.order))
        rows(made)[:, :HEADER_BYTES] = rows(records)[:, :HEADER_BYTES]
        apply_time_scalar(made)
        starts = start_times(records, segy=True)
        clipped = abs(1000 * starts - made["delrt"]) > 1
        if self.layout.tstart is None and clipped.any():
            raise DataError(
                f"a trace starts at {starts[clipped][0]:g} s, and SU's delrt holds 32.767 s at"
                " most; use format=segy, or give tstart= here and later"
            )
        rows(made)[:, SHARED_BYTES:HEADER_BYTES] = 0
        made["data"] = records["data"]
        return made
