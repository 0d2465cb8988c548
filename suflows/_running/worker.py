"""The life of a forked worker: take a task, do it, and say where its result lies."""

import ctypes
import os
import pickle
import signal
import socket
import struct
import warnings
from typing import Any, NoReturn

from suflows._errors import DataError, UsageError
from suflows._formats.extents import Extent
from suflows._running.finishing import OUTBOX
from suflows._running.messages import Known, packed, unpacked
from suflows._system.process import shortage
from suflows._system.shared import MAPPED, Region
from suflows._system.spill import Spill

REPLY = struct.Struct("3q")  # the start of the task's region; the start and size of its result
_PR_SET_PDEATHSIG = 1
_MOST_MAPPED = 12  # regions: more are mapped less often, and swell the worker's apparent size
_MOST_FILES = 253  # that Linux passes in one message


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


def _work(tasks: socket.socket, replies: int, arena: int) -> None:
    kept: dict[int, Any] = {}
    said: list[tuple[object, ...]] = []

    def note(message: object, category: type, file: str, line: int, *_: object) -> None:
        said.append((str(message), category, file, line))

    warnings.showwarning = note  # type: ignore[assignment]
    while (received := socket.recv_fds(tasks, 1 << 16, _MOST_FILES))[0]:
        start, size, folders, serials = pickle.loads(received[0])
        OUTBOX.set(region := Region(arena, start))
        if len(MAPPED) > _MOST_MAPPED:
            MAPPED.clear()
        for serial in kept.keys() - serials:
            del kept[serial]
        try:
            spills = [Spill(*pair) for pair in zip(folders, received[1], strict=True)]
            work, item = unpacked(Extent(arena, start, size), kept, spills)
            shared = {id(value): Known(serial, None, value) for serial, value in kept.items()}
            reply = packed((work(item), None, said), shared, spills, region)
        except Exception as error:
            reply = pickle.dumps((None, _portable(error), said))
        os.write(replies, REPLY.pack(start, region.append(reply), len(reply)))
        said.clear()
        spills, shared, work, item = (
            [],
            {},
            None,
            None,
        )  # or an idle worker would keep temporary files


def serve(parent: int, tasks: socket.socket, replies: int, arena: int) -> NoReturn:
    """Only the parent heeds signals and writes, and the kernel ends the worker when it ends."""
    status = 1
    try:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
        if os.getppid() == parent:
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
            _work(tasks, replies, arena)
        status = 0
    finally:
        os._exit(status)
