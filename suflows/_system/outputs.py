"""Output files that appear together, and only when the job has succeeded.

Each is written with no name or under a hidden one, and is renamed at the end. So a job that fails
or is killed leaves no partial file, and any older file of that name stays as it was.
"""

import os
import stat
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property

from suflows._errors import DataError, InputFault, UsageError, explained, notify
from suflows._system.process import UNFINISHED, uninterrupted
from suflows._system.spill import write_all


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


def _hidden(target: str) -> str:
    """A hidden, unused name beside the file `target`."""
    folder, name = os.path.split(target)
    return os.path.join(folder, f".{name[:50]}.{os.urandom(4).hex()}.partial")


def _remove(path: str) -> None:
    with suppress(OSError):
        os.unlink(path)


class Output:
    """An output file that is being written, through `write`, `fd` or `path`.

    Until it is complete it has no name, unless other processes must open it (`shared`) or its file
    system needs one. A device or a named pipe is written directly.
    """

    def __init__(self, name: str, shared: bool, stack: ExitStack) -> None:
        self.name = self.path = name
        self.useful_in_part = False  # its writer sets this once it holds rows worth keeping
        self._stack = stack
        self._target = os.path.realpath(name)
        if os.path.isdir(name):
            raise UsageError(f"{name} is a folder; name a file")
        exists = os.path.exists(name)
        self.direct = exists and (not os.path.isfile(name) or name.startswith("/dev/std"))
        if self.direct:
            return
        # A rename ignores the file's mode, and so does access() for root.
        if exists and not (os.stat(name).st_mode & 0o222 and os.access(name, os.W_OK)):
            raise DataError(f"{name} is write-protected; choose another name, or chmod u+w it")
        self._partial = _hidden(self._target)
        with explained(f"write {name}"):
            if shared or not self._open_nameless():
                self.path = self._partial
                stack.enter_context(swept(self.path))
                self.fd = self._open(self.path, os.O_CREAT | os.O_EXCL)

    def _open(self, path: str, flags: int) -> int:
        fd = os.open(path, os.O_WRONLY | flags, 0o666)
        self._stack.callback(os.close, fd)
        return fd

    def _open_nameless(self) -> bool:
        if hasattr(os, "O_TMPFILE") and os.path.isdir("/proc/self/fd"):
            with suppress(OSError):
                self.fd = self._open(os.path.dirname(self._target), os.O_TMPFILE)
                self.path = f"/proc/self/fd/{self.fd}"
                return True
        return False

    @cached_property
    def fd(self) -> int:
        """A named pipe is opened late, since that waits for its reader."""
        with explained(f"write {self.name}"):
            return self._open(self.name, os.O_APPEND)

    def write(self, data: bytes) -> None:
        with explained(f"write {self.name}"):
            write_all(self.fd, data)

    def prepare(self, cleanup: ExitStack) -> None:
        """Give the file its hidden name and its mode: the steps that may fail on a full disk."""
        with explained(f"write {self.name}"):
            os.close(os.dup(self.fd))  # NFS reports a failed write only now
            with suppress(FileNotFoundError):
                os.fchmod(self.fd, stat.S_IMODE(os.stat(self._target).st_mode))
            if self.path != self._partial:
                cleanup.callback(_remove, self._partial)
                # Only with a dir_fd does Python call linkat, which can follow the link in /proc.
                os.link(self.path, self._partial, src_dir_fd=self.fd)

    def replace(self, cleanup: ExitStack, undo: ExitStack) -> None:
        """Give the file its final name. `undo` gets the step that brings back any older file."""
        older = _hidden(self._target)
        existed = os.path.exists(self._target)
        cleanup.callback(_remove, older)
        with suppress(OSError):  # no older file, or no hard links here
            os.link(self._target, older)
        with explained(f"write {self.name}"):
            os.replace(self._partial, self._target)
        if not existed:
            undo.callback(_remove, self._target)
        elif os.path.exists(older):
            undo.callback(os.replace, older, self._target)


def _publish(files: Collection[Output]) -> None:
    """Give all the files their final names, or none of them if one fails."""
    with uninterrupted(), ExitStack() as cleanup, ExitStack() as undo:
        for file in files:
            file.prepare(cleanup)
        for file in files:
            file.replace(cleanup, undo)
        undo.pop_all()


def _salvage(files: Collection[Output]) -> None:
    """After a fault in the input, keep the tables' rows for the traces that went to stdout."""
    if not files or not all(file.useful_in_part for file in files):
        return
    older = [file.name for file in files if os.path.exists(file.name)]
    if older:
        notify(f"the older {older[0]} is unchanged; a new name gets the rows before the fault")
    else:
        _publish(files)
        notify(f"only the rows before the fault are in {', '.join(file.name for file in files)}")


@contextmanager
def together(
    names: Mapping[str, str | None], inputs: Iterable[str | int], shared: Collection[str] = ()
) -> Iterator[dict[str, Output]]:
    """Open all the output files of one job. They get their names only if no error is raised.

    `names` and the result are by parameter. No output may be another, or one of `inputs`, which are
    paths or descriptors. Other processes can open the outputs whose parameters are in `shared`.
    """
    given = {key: name for key, name in names.items() if name}
    taken = list(inputs)
    for key, name in given.items():
        refuse_overwrite(key, name, taken)
        taken.append(name)
    with ExitStack() as stack:
        outputs = {key: Output(name, key in shared, stack) for key, name in given.items()}
        files = [output for output in outputs.values() if not output.direct]
        try:
            yield outputs
        except InputFault:
            _salvage(files)
            raise
        _publish(files)


def refuse_overwrite(name: str, path: str, others: Iterable[str | int]) -> None:
    """Stop if the output `path` is also one of the job's other files, by path or descriptor."""
    for other in others:
        same = isinstance(other, str) and os.path.realpath(other) == os.path.realpath(path)
        with suppress(OSError):
            same = same or os.path.samestat(os.stat(other), os.stat(path))
        if same and not (os.path.exists(path) and stat.S_ISCHR(os.stat(path).st_mode)):
            raise UsageError(f"{name}={path} is already an input or output; choose another name")
