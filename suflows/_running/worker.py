"""The life of a worker process: take a task, do it, and say where its result lies."""

import multiprocessing
import os
import pickle
import signal
import threading
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager
from multiprocessing.reduction import ForkingPickler
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

from suflows._errors import DataError, UsageError, explained
from suflows._formats.extents import Extent
from suflows._running.finishing import OUTBOX
from suflows._running.parcel import Bulk, Parcel, put
from suflows._system.process import shortage
from suflows._system.shared import MAPPED, Region
from suflows._system.spill import Spill

_MOST_MAPPED = 12  # regions: more are mapped less often, and swell the worker's apparent size

_functions: dict[int, Callable[[Any], Any]] = {}  # of the maps that are under way, by number
_warnings: list[tuple[object, ...]] = []  # of the current task
_append_lock: AbstractContextManager[Any]  # one for all workers
_sent_spills = WeakValueDictionary[int, Spill]()  # in the parent, by descriptor


class Task(NamedTuple):
    """The pickles lie in shared memory, so that the pool's own pipes carry only short messages."""

    number: int  # of its map
    under_way: list[int]  # the numbers of all maps whose functions are worth keeping
    function: Extent
    item: Extent
    region: Region  # holds the item, and gets the result


class _ParentsSpill(Spill):
    """A temporary file that the parent may have made after the fork, opened again in a worker."""

    def __init__(self, folder: str, parents_fd: int) -> None:
        with explained(f"open a temporary file in {folder}", "threads=1 runs without workers"):
            fd = os.open(f"/proc/{os.getppid()}/fd/{parents_fd}", os.O_RDWR)
        super().__init__(folder, fd)
        self.parents_fd = parents_fd

    def _reserve(self, size: int) -> int:
        with _append_lock:
            start = os.fstat(self.fd).st_size
            os.ftruncate(self.fd, start + size)
        return start


def _sent_spill(fd: int) -> Spill:
    return _sent_spills[fd]


def _reduce_spill(spill: Spill) -> tuple[Any, ...]:
    """A temporary file that comes back from a worker is the one that went."""
    if isinstance(spill, _ParentsSpill):
        return _sent_spill, (spill.parents_fd,)
    _sent_spills[spill.fd] = spill
    return _ParentsSpill, (spill.folder, spill.fd)


def _reduce_parcel(parcel: Parcel) -> tuple[Any, ...]:
    """A worker leaves the value in its task's region."""
    region = OUTBOX.get()
    stowed = parcel.stowed or (parcel.stow(region) if region else None)
    return type(parcel), (None, stowed) if stowed else (parcel.open(),)


ForkingPickler.register(Spill, _reduce_spill)
ForkingPickler.register(_ParentsSpill, _reduce_spill)
ForkingPickler.register(Parcel, _reduce_parcel)
ForkingPickler.register(Bulk, _reduce_parcel)


def pickled(value: object) -> bytes:
    return bytes(ForkingPickler.dumps(value, pickle.HIGHEST_PROTOCOL))


def _portable(error: Exception) -> Exception:
    """A pickle loses an error's causes and its traceback."""
    if message := shortage(error):
        return OSError(message)
    if not isinstance(error, DataError | UsageError):
        import traceback

        error.add_note("In a worker:\n" + "".join(traceback.format_exception(error)))
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(repr(error))
    return error


def perform(task: Task) -> Extent:
    """Where the pickle of the result, the error and the warnings lies."""
    OUTBOX.set(task.region)
    _warnings.clear()
    if len(MAPPED) > _MOST_MAPPED:
        MAPPED.clear()
    for number in _functions.keys() - task.under_way:
        del _functions[number]
    try:
        if task.number not in _functions:
            _functions[task.number] = pickle.loads(task.function.read())
        result = _functions[task.number](pickle.loads(task.item.read()))
        reply = pickled((result, None, _warnings))
    except Exception as error:
        reply = pickled((None, _portable(error), _warnings))
    return put(reply, task.region)


def _keep_warning(message: object, category: type, file: str, line: int, *_: object) -> None:
    _warnings.append((str(message), category, file, line))


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def start(append_lock: AbstractContextManager[Any]) -> None:
    """Only the parent heeds an interrupt and writes, and a worker ends when its parent does."""
    global _append_lock
    _append_lock = append_lock
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # a broken pool ends its other workers by it
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    warnings.showwarning = _keep_warning  # type: ignore[assignment]
    try:
        threading.Thread(target=_end_with_parent, daemon=True).start()
    except (RuntimeError, MemoryError):
        os._exit(1)  # the parent reports it, where the pool would print a traceback
