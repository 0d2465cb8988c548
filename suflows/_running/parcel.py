"""A result that the parent process hands on without looking inside."""

import pickle
from typing import Any

from suflows._formats.source import Extent
from suflows._system.shared import Region
from suflows._system.spill import Spill


def put(data: bytes, file: Region | Spill) -> Extent:
    return Extent(file, file.append(data), len(data))


def loaded(extent: Extent) -> Any:
    return pickle.loads(extent.read())


class Parcel:
    """Between threads it is the value. A worker process leaves the value in shared memory."""

    def __init__(self, value: Any, stowed: Extent | None = None) -> None:
        self._value, self.stowed = value, stowed

    def stow(self, file: Region | Spill) -> Extent:
        return put(pickle.dumps(self._value, pickle.HIGHEST_PROTOCOL), file)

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
