"""A result that the parent process hands on without looking inside."""

import pickle
from array import array
from typing import Any

from suflows._formats.extents import Extent
from suflows._system.shared import Region
from suflows._system.spill import Spill

_ALIGN = 16  # bytes, as numpy's widest types need


def put(data: bytes, file: Region | Spill) -> Extent:
    return Extent(file, file.append(data), len(data))


def _stored(value: Any) -> bytes:
    """The number of parts and their sizes; then a pickle, and the arrays that it refers to."""
    arrays: list[pickle.PickleBuffer] = []
    pickled = pickle.dumps(value, pickle.HIGHEST_PROTOCOL, buffer_callback=arrays.append)
    parts = [memoryview(pickled), *(one.raw() for one in arrays)]
    sizes = array("q", [len(parts), *map(len, parts)])
    return b"".join(
        data
        for part in (memoryview(sizes).cast("B"), *parts)
        for data in (part, bytes(-len(part) % _ALIGN))
    )


def loaded(extent: Extent) -> Any:
    """What `Parcel.stow` left. Its arrays stay in the one buffer that they are read into."""
    data = extent.read()
    parts = []
    words = data.cast("q")
    end = words.itemsize * (words[0] + 1)
    for size in words[1 : words[0] + 1]:
        begin = end + -end % _ALIGN
        end = begin + size
        parts.append(data[begin:end])
    return pickle.loads(parts[0], buffers=parts[1:])


class Parcel:
    """Between threads it is the value. A worker process leaves the value in shared memory."""

    def __init__(self, value: Any, stowed: Extent | None = None) -> None:
        self._value = value
        self.stowed = stowed

    def stow(self, file: Region | Spill) -> Extent:
        return put(_stored(self._value), file)

    def open(self) -> Any:
        return loaded(self.stowed) if self.stowed else self._value


class Bulk(Parcel):
    """An array to write. From a process it opens as its bytes, which last as long as the parcel."""

    def stow(self, file: Region | Spill) -> Extent:
        return Extent(file, file.append(self._value), self._value.nbytes)

    def open(self) -> Any:
        if self.stowed and isinstance(self.stowed.file, Region):
            return self.stowed.file.view(self.stowed.start, self.stowed.size)
        return self._value
