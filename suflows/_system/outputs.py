"""Output files that appear only when they are complete."""

import os
import stat
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

from suflows._errors import UsageError, explained
from suflows._system.process import UNFINISHED


@contextmanager
def swept(path: str) -> Iterator[None]:
    """Remove `path` on leaving, however this process ends.

    A shell waits for the end of a pipe that only this process holds, so SIGKILL is covered too.
    """
    import subprocess

    with subprocess.Popen(
        ["/bin/sh", "-c", 'trap "" INT TERM HUP; read _; command -p rm -rf -- "$0"', path],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        start_new_session=True,
    ):
        UNFINISHED.add(path)  # a container's shell does not outlive its first process
        try:
            yield
        finally:
            UNFINISHED.discard(path)


def _is_stream(path: str) -> bool:
    if os.path.isdir(path):
        raise UsageError(f"{path} is a folder; name a file")
    return os.path.exists(path) and (not os.path.isfile(path) or path.startswith("/dev/std"))


def check_writable(path: str) -> None:
    """Fail now, not after a long job, if `atomic` would."""
    if not _is_stream(path):
        with explained(f"write {path}"):
            tempfile.TemporaryFile(dir=os.path.dirname(os.path.realpath(path))).close()


@contextmanager
def atomic(path: str) -> Iterator[str]:
    """Yield the name of an empty file to write, which replaces `path` if all goes well.

    A device or a named pipe is written directly.
    """
    if _is_stream(path):
        yield path
        return
    target = os.path.realpath(path)
    folder, name = os.path.split(target)
    partial = os.path.join(folder, f".{name[:100]}.{os.urandom(4).hex()}.partial")
    with swept(partial):
        with explained(f"write {path}"):
            os.close(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666))
        yield partial
        with explained(f"write {path}"):
            with suppress(FileNotFoundError):
                os.chmod(partial, stat.S_IMODE(os.stat(target).st_mode))
            os.replace(partial, target)


def refuse_overwrite(name: str, path: str, others: Iterable[str | int]) -> None:
    """Stop if the output `path` is also one of the job's other files, by path or descriptor."""
    for other in others:
        same = isinstance(other, str) and os.path.realpath(other) == os.path.realpath(path)
        with suppress(OSError):
            same = same or os.path.samestat(os.stat(other), os.stat(path))
        if same and not (os.path.exists(path) and stat.S_ISCHR(os.stat(path).st_mode)):
            raise UsageError(f"{name}={path} is already an input or output; choose another name")
