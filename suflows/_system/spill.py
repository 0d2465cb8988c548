"""The spill file: scratch space that has no name, so that nothing can leave it behind."""

import os
import tempfile
import weakref
from typing import Any

from numpy.typing import NDArray

from suflows._errors import explained


def scratch_folder(tmpdir: str | None) -> str:
    return tmpdir or os.environ.get("CWP_TMPDIR") or os.environ.get("TMPDIR") or "/tmp"


class Spill:
    """An append-only anonymous file. Any number of threads may read it at once."""

    def __init__(self, tmpdir: str | None) -> None:
        folder = scratch_folder(tmpdir)
        self._failure = (
            f"write a temporary file in {folder}",
            "set tmpdir= to a writable folder with enough room",
        )
        with explained(*self._failure), tempfile.TemporaryFile(dir=folder) as file:
            self.fd = os.dup(file.fileno())
        weakref.finalize(self, os.close, self.fd)
        self.size = 0

    def append(self, data: bytes | memoryview | NDArray[Any]) -> int:
        """Returns the offset at which the data begin."""
        start = self.size
        with explained(*self._failure):
            self.size += write_all(self.fd, data)
        return start


def write_all(fd: int, data: bytes | memoryview | NDArray[Any]) -> int:
    """Write every byte, however the writes are chopped, and return their number."""
    view = (
        memoryview(data) if isinstance(data, bytes | memoryview) else data.view("u1").ravel().data
    )
    done = 0
    while done < len(view):
        done += os.write(fd, view[done:])
    return done
