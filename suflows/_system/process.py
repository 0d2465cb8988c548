"""Starts and ends a command's process: signals, memory limits and standard streams.

Much of this must be done before numpy is imported, so this module imports nothing heavy.
"""

import atexit
import errno
import gc
import importlib
import mmap
import os
import re
import resource
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

from suflows._system.console import Console

ONE_BLAS_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)

# MiB that a library needs to start: less risks a hang, and more refuses jobs that would fit.
_ROOM: dict[object, int] = {"numpy": 112, "scipy": 112, "distributed": 320}

UNFINISHED: set[str] = set()  # files that must not outlive the process
_held: list[list[int]] = []  # for each uninterrupted step, the signals that wait for its end


def die_by(number: int) -> NoReturn:
    """End at once, as the signal would end a C program. Process 1 of a container just exits."""
    for path in list(UNFINISHED):
        with suppress(OSError):
            os.unlink(path)
    signal.signal(number, signal.SIG_DFL)
    os.kill(os.getpid(), number)
    os._exit(128 + number)


def _on_signal(number: int, _frame: object) -> None:
    if not _held:
        die_by(number)
    _held[0].append(number)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Make a command's SIGINT or SIGTERM wait for a brief step that must not be left half done."""
    _held.append([])
    try:
        yield
    finally:
        for number in _held.pop():
            die_by(number)


def hold_standard_streams() -> None:
    """Fill a closed stdin, stdout or stderr, or the next file to be opened would become it.

    Reading that stdin or writing that stdout still fails. Messages are dropped.
    """
    for fd, mode in enumerate((os.O_WRONLY, os.O_RDONLY, os.O_WRONLY)):
        try:
            os.fstat(fd)
        except OSError:
            os.set_inheritable(os.open(os.devnull, mode), True)


def memory_limit() -> str:
    """The limit on this process's memory, as the command that sets it; empty if there is none."""
    for flag, kind in (("-v", resource.RLIMIT_AS), ("-d", resource.RLIMIT_DATA)):
        size = resource.getrlimit(kind)[0]
        if size != resource.RLIM_INFINITY:
            return f"ulimit {flag} {size >> 10}"
    return ""


def shortage(error: BaseException | None) -> str | None:
    """The message for an error that came from lack of memory or of threads; None for any other."""
    limit = memory_limit()
    while error:
        no_thread = isinstance(error, RuntimeError) and "start new thread" in str(error)
        no_memory = isinstance(error, MemoryError) or getattr(error, "errno", 0) == errno.ENOMEM
        # Under a limit, a library cannot be mapped, or fails without saying why.
        unmapped = isinstance(error, ImportError) and re.search(
            "map segm|zero-fill|alloc", str(error)
        )
        no_library = unmapped or isinstance(error, SystemError)
        if limit and (no_thread or no_memory or no_library):
            return f"out of memory under {limit}; raise that limit, or lower threads="
        if no_memory:
            return "out of memory; lower threads=, ninc= or extend="
        if no_thread:
            return "cannot start a thread; lower threads=, or raise ulimit -u"
        error = error.__cause__ or error.__context__
    return None


def _require_room(event: str, arguments: tuple[object, ...]) -> None:
    """An audit hook that raises an error if a large library would not fit under the memory limit.

    With no room for their buffers, OpenBLAS and Dask may otherwise retry forever.
    """
    if event == "import" and arguments[0] in _ROOM:
        mmap.mmap(-1, _ROOM[arguments[0]] << 20, mmap.MAP_PRIVATE).close()


def keep_freed_memory() -> None:
    """Stop glibc from returning each block's arrays to the kernel, only to fault them in again."""
    import ctypes

    with suppress(OSError, AttributeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(-1, 64 << 20)  # M_TRIM_THRESHOLD
        mallopt(-3, 16 << 20)  # M_MMAP_THRESHOLD
        if memory_limit():
            mallopt(-8, 1)  # M_ARENA_MAX: an arena for each thread would reserve 64 MiB


def loaded() -> None:
    """Turn the garbage collector on, now that the command's modules are imported.

    It was off to speed the imports, and it will not look at the objects that they made.
    """
    if not gc.isenabled():
        gc.freeze()
        gc.enable()


def _leave(status: list[int]) -> None:
    """Exit without Python's teardown of every module, which is a fifth of a short job's time."""
    with suppress(OSError, ValueError, AttributeError):
        sys.stdout.flush()
    if status:
        os._exit(status[0])


def launch(module: str) -> NoReturn:
    """Run the command that `module` defines as `main(arguments)`."""
    hold_standard_streams()
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, _on_signal)
    os.environ.update(ONE_BLAS_THREAD)  # the runner's workers are the only ones
    if memory_limit():
        sys.addaudithook(_require_room)
    gc.disable()  # until `loaded`
    status: list[int] = []
    atexit.register(_leave, status)
    try:
        keep_freed_memory()
        status.append(importlib.import_module(module).main(sys.argv[1:]))
        sys.exit(status[0])
    except Exception as error:
        message = shortage(error)
        if os.environ.get("SUFLOWS_TRACEBACK") or not message:
            raise
        Console(os.path.basename(sys.argv[0])).say(message)
        sys.exit(1)
