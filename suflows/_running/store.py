"""Per-trace results that are kept between passes, on disk so that memory does not follow them."""

import pickle
from typing import Any

from suflows._source import Extent
from suflows._spill import Spill


class Shelf:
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
