"""Temporary files, or spills. They have no name, so that no failure can leave one behind."""

import os
import threading
import weakref
from typing import Any

from numpy.typing import NDArray

from suflows._errors import explained

Buffer = bytes | memoryview | NDArray[Any]


def scratch_folder(tmpdir: str | None) -> str:
    return tmpdir or os.environ.get("CWP_TMPDIR") or os.environ.get("TMPDIR") or "/tmp"


class Spill:
    """An append-only anonymous file. Threads may append at once, or else worker processes."""

    def __init__(self, tmpdir: str | None, fd: int | None = None) -> None:
        """With `fd`, it takes over a descriptor of another process's spill."""
        self.folder = scratch_folder(tmpdir)
        self._lock = threading.Lock()
        self._failure = (
            f"write a temporary file in {self.folder}",
            "set tmpdir= to a writable folder with enough room",
        )
        if fd is None:
            import tempfile

            with explained(*self._failure), tempfile.TemporaryFile(dir=self.folder) as file:
                fd = os.dup(file.fileno())
        self.fd = fd
        weakref.finalize(self, os.close, fd)

    @property
    def size(self) -> int:
        return os.lseek(self.fd, 0, os.SEEK_CUR)

    def append(self, data: Buffer) -> int:
        """Returns the offset at which the data begin."""
        size = len(_bytes_of(data))
        with explained(*self._failure):
            start = self._reserve(size)
            write_all(self.fd, data, start)
        return start

    def _reserve(self, size: int) -> int:
        with self._lock:
            return os.lseek(self.fd, size, os.SEEK_CUR) - size


def _bytes_of(data: Buffer) -> memoryview:
    return (
        memoryview(data) if isinstance(data, bytes | memoryview) else data.view("u1").ravel().data
    )


def write_all(fd: int, data: Buffer, start: int | None = None) -> int:
    """Write every byte, however the writes are chopped, and return their number."""
    view = _bytes_of(data)
    done = 0
    while done < len(view):
        rest = view[done:]
        done += os.write(fd, rest) if start is None else os.pwrite(fd, rest, start + done)
    return done
