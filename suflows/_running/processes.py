"""Workers that are forked processes, and so do not wait for one another's interpreter lock.

They all take tasks from one socket. A task and then its result lie in a region of shared memory.
"""

import gc
import os
import pickle
import queue
import resource
import select
import signal
import socket
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import count
from typing import Any, TypeVar

from suflows._errors import explained
from suflows._formats.extents import Extent
from suflows._running.messages import Known, packed, unpacked
from suflows._running.parcel import put
from suflows._running.pool import Workers, in_order
from suflows._running.worker import REPLY, serve
from suflows._system.process import memory_limit
from suflows._system.shared import Arena
from suflows._system.spill import Spill

A = TypeVar("A")
B = TypeVar("B")
Reply = queue.SimpleQueue[Extent | Exception]


def _loss(status: int) -> ChildProcessError:
    code = os.waitstatus_to_exitcode(status)
    if code == -signal.SIGKILL:
        return ChildProcessError(
            "a worker was killed, most likely for want of memory; lower threads=, or give the job"
            " more memory"
        )
    how = signal.strsignal(-code) if code < 0 else f"status {code}"
    if limit := memory_limit():
        return ChildProcessError(
            f"a worker ended ({how}), most likely out of memory under {limit}; raise that limit"
        )
    return ChildProcessError(f"a worker ended ({how}); threads=1 runs without workers")


class Processes(Workers):
    """Make it in the main thread, before any other runs."""

    def __init__(self, workers: int, arena: Arena) -> None:
        super().__init__(workers)
        self._arena, self._serials, self._lock = arena, count(), threading.Lock()
        self._shared: dict[int, Known] = {}
        self._pending: dict[int, tuple[Reply, object]] = {}  # by region, with what a task refers to
        self._failure: Exception | None = None
        self._said: set[tuple[Any, ...]] = set()
        self._pids: dict[int, int] = {}  # by the pipe that has the worker's replies
        self._collector = threading.Thread(target=self._collect, daemon=True)
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # if ignored, no status could be had
        gc.freeze()  # a collection would copy every page that holds an object
        self._tasks, self._theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        try:
            with explained("start a worker", "lower threads=, or raise ulimit -u or -n"):
                for _ in range(workers):
                    self._fork()
            self._collector.start()
        except Exception:
            self._kill()
            raise

    def _fork(self) -> None:
        parent, (ours, theirs) = os.getpid(), os.pipe()
        if not (pid := os.fork()):
            self._tasks.close()
            serve(parent, self._theirs, theirs, self._arena.fd)
        os.close(theirs)
        self._pids[ours] = pid

    def _collect(self) -> None:
        """Hand each reply to whoever waits for it. A pipe ends when its worker does."""
        poll, alive = select.poll(), len(self._pids)
        for fd in self._pids:
            poll.register(fd, select.POLLIN)
        while alive:
            for fd, _ in poll.poll():
                if reply := os.read(fd, REPLY.size):
                    region, start, size = REPLY.unpack(reply)
                    self._pending.pop(region)[0].put(Extent(self._arena.fd, start, size))
                    continue
                poll.unregister(fd)
                alive -= 1
                with self._lock:
                    pid = self._pids.pop(fd)
                    os.close(fd)
                    loss = _loss(os.waitpid(pid, 0)[1])
                    self._failure = self._failure or loss
                    for waiting, _ in self._pending.values():
                        waiting.put(self._failure)

    def _submit(self, work: Callable[[A], B], use: str, item: A) -> Callable[[], B]:
        region, reply, spills = self._arena.take(use), Reply(), list[Spill]()
        shared = self._shared.copy()
        values = {known.serial: known.value for known in shared.values()}
        task = put(packed((work, item), shared, spills), region)
        with self._lock:
            if self._failure:
                raise self._failure
            self._pending[region.start] = reply, (held := (region, item, shared))
        note = task.start, task.size, [spill.folder for spill in spills], list(values)
        socket.send_fds(self._tasks, [pickle.dumps(note)], [spill.fd for spill in spills])
        return partial(self._result, reply, values, spills, held)

    def _result(
        self, reply: Reply, values: dict[int, Any], spills: list[Spill], _held: object
    ) -> Any:
        if isinstance(found := reply.get(), Exception):
            raise found
        result, error, said = unpacked(found, values, spills)
        for warning in said:
            if warning not in self._said:  # each worker may meet the same cause
                self._said.add(warning)
                warnings.warn_explicit(*warning)
        if error:
            raise error
        return result

    def map(self, work: Callable[[A], B], items: Iterable[A], use: str = "") -> Iterator[B]:
        with self.sharing(work):
            yield from in_order(partial(self._submit, work, use), items, 3 * self.count // 2 + 1)

    def able(self, work: object) -> Workers:
        try:
            packed(work, self._shared.copy(), [])
        except (pickle.PicklingError, AttributeError):  # a closure
            return Workers(self.count)
        return self

    @contextmanager
    def sharing(self, *values: object) -> Iterator[None]:
        fresh = [value for value in values if id(value) not in self._shared]
        for value in fresh:
            extent = put(packed(value, self._shared.copy(), []), self._arena.take("shared"))
            self._shared[id(value)] = Known(next(self._serials), extent, value)
        try:
            yield
        finally:
            for value in fresh:
                del self._shared[id(value)]

    def room(self, size: int) -> tuple[memoryview, Extent]:
        region = self._arena.take("input")
        return region.view(region.start, size).data, Extent(region, region.start, size)

    def _kill(self) -> None:
        with self._lock:
            for pid in self._pids.values():
                os.kill(pid, signal.SIGKILL)

    def close(self) -> None:
        self._kill()
        self._collector.join()
        self._tasks.close()
        self._theirs.close()


def forked(workers: int) -> Workers:
    """Processes, or else threads: off 64-bit Linux, beside other threads, or under ulimit -f.

    That limit would apply to the shared memory.
    """
    unlimited = resource.getrlimit(resource.RLIMIT_FSIZE)[0] == resource.RLIM_INFINITY
    arena = None
    if (
        sys.platform == "linux"
        and sys.maxsize >> 32
        and unlimited
        and threading.active_count() == 1
    ):
        with suppress(OSError, AttributeError):
            arena = Arena()
    return Processes(workers, arena) if arena else Workers(workers)
