"""Pickles between a parent and its forked workers, which leave anything large where it is."""

import io
import pickle
from collections.abc import Mapping
from typing import Any, NamedTuple

from suflows._formats.extents import Extent
from suflows._running.parcel import Parcel
from suflows._system.shared import Region
from suflows._system.spill import Spill


class Known(NamedTuple):
    """A value of which each worker keeps a copy."""

    serial: int
    pickled: Extent | None  # a worker need not tell its parent
    value: Any


Shared = Mapping[int, Known]  # by the value's id


def _shared(serial: int, extent: Extent) -> Any:
    """Stands in a pickle for a look-up among the shared values."""
    raise NotImplementedError


def _spill(index: int) -> Any:
    """Stands in a pickle for a look-up among its temporary files."""
    raise NotImplementedError


class _Packer(pickle.Pickler):
    shared: Shared
    spills: list[Spill]
    region: Region | None

    def reducer_override(self, value: Any) -> Any:
        if (known := self.shared.get(id(value))) is not None:
            return _shared, known[:2]
        if isinstance(value, Spill):
            if value not in self.spills:
                self.spills.append(value)
            return _spill, (self.spills.index(value),)
        if self.region and isinstance(value, Parcel) and not value.stowed:
            return type(value), (None, value.stow(self.region))
        return NotImplemented


def packed(
    value: object, shared: Shared, spills: list[Spill], region: Region | None = None
) -> bytes:
    """Shared values go by number, and temporary files by their place in `spills`, which grows.

    With a region, parcels are left in it.
    """
    packer = _Packer(file := io.BytesIO(), pickle.HIGHEST_PROTOCOL)
    packer.shared, packer.spills, packer.region = shared, spills, region
    packer.dump(value)
    return file.getvalue()


class _Unpacker(pickle.Unpickler):
    kept: dict[int, Any]
    spills: list[Spill]

    def find_class(self, module: str, name: str) -> Any:
        if module != __name__:
            return super().find_class(module, name)
        kept = self.kept

        def shared(serial: int, extent: Extent) -> Any:
            if serial not in kept:
                kept[serial] = unpacked(extent, kept, [])
            return kept[serial]

        return shared if name == _shared.__name__ else self.spills.__getitem__


def unpacked(extent: Extent, kept: dict[int, Any], spills: list[Spill]) -> Any:
    """`kept` has the shared values by number, and gets those that it lacks."""
    unpacker = _Unpacker(io.BytesIO(extent.read()))
    unpacker.kept, unpacker.spills = kept, spills
    return unpacker.load()
