"""What a multi-pass job keeps of each part of its input, on disk so that memory stays flat."""

import pickle
from typing import Any

from suflows._formats.source import Extent
from suflows._system.spill import Spill


class PartStore:
    """A list in an anonymous temporary file, which is made when the first item comes."""

    def __init__(self, tmpdir: str | None) -> None:
        self._tmpdir = tmpdir
        self._spill: Spill | None = None
        self._extents: list[Extent] = []

    def append(self, item: object) -> None:
        self._spill = self._spill or Spill(self._tmpdir)
        data = pickle.dumps(item, pickle.HIGHEST_PROTOCOL)
        self._extents.append(Extent(self._spill, self._spill.append(data), len(data)))

    def __len__(self) -> int:
        return len(self._extents)

    def __getitem__(self, index: int) -> Any:
        extent = self._extents[index]
        return pickle.loads(extent.peek(extent.size))
