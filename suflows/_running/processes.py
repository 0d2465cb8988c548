"""Workers that are forked processes, and so do not wait for one another's interpreter lock.

The standard library's pool runs them. A task and then its result lie in a region of shared memory.
"""

import gc
import multiprocessing
import os
import pickle
import resource
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import count
from typing import Any, TypeVar

from suflows._errors import explained
from suflows._formats.extents import Extent
from suflows._running import worker
from suflows._running.parcel import put
from suflows._running.pool import Feeder, Workers
from suflows._system.process import memory_limit
from suflows._system.shared import Arena

A = TypeVar("A")
B = TypeVar("B")


def _loss(code: int) -> ChildProcessError:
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
    """Make and start it in the main thread, before any other runs."""

    def __init__(self, workers: int, arena: Arena) -> None:
        super().__init__(workers)
        self._arena = arena
        self._numbers = count()
        self._under_way: set[int] = set()  # the numbers of maps
        self._pending: dict[Future[Extent], object] = {}  # with what each task refers to
        self._said: set[tuple[Any, ...]] = set()
        self._closing = threading.Lock()
        context = multiprocessing.get_context("fork")
        self._pool = ProcessPoolExecutor(workers, context, worker.start, (context.Lock(),))

    def start(self) -> None:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # if ignored, no status could be had
        gc.freeze()  # a collection would copy every page that holds an object
        others = multiprocessing.active_children()
        hook = threading.excepthook
        threading.excepthook = lambda _: None
        try:
            with explained("start a worker", "lower threads=, or raise ulimit -u or -n"):
                try:
                    first = self._pool.submit(int)  # the pool forks for its first task
                finally:
                    self._children = {*multiprocessing.active_children()} - {*others}
                # The pool's thread dies, and tells nobody, if it cannot start its second one.
                while not wait([first], 0.1).done:
                    if threading.active_count() == 1 and not first.done():
                        raise RuntimeError("can't start new thread")
        except BaseException:
            self._kill()
            raise
        finally:
            threading.excepthook = hook

    def _failure(self) -> ChildProcessError:
        """Why the pool broke. The pool itself ends the remaining workers by SIGTERM."""
        with self._closing:
            self._pool.shutdown()
        codes = {child.exitcode or 0 for child in self._children} - {0, -signal.SIGTERM}
        return _loss(min(codes, default=-signal.SIGTERM))

    def _submit(self, number: int, function: Extent, use: str, item: object) -> Callable[[], Any]:
        region = self._arena.take(use)
        stored = put(worker.pickled(item), region)
        task = worker.Task(number, list(self._under_way), function, stored, region)
        future = self._pool.submit(worker.perform, task)
        # Its regions and files must outlast the task, even if nobody waits for it any more.
        self._pending[future] = held = task, item
        future.add_done_callback(self._pending.pop)
        return partial(self._result, future, held)

    def _result(self, future: Future[Extent], _held: object) -> Any:
        result, error, said = pickle.loads(future.result().read())
        for warning in said:
            if warning not in self._said:  # each worker may meet the same cause
                self._said.add(warning)
                warnings.warn_explicit(*warning)
        if error:
            raise error
        return result

    def map(self, work: Callable[[A], B], items: Iterable[A], use: str = "") -> Iterator[B]:
        """The work is pickled once, and each worker keeps its copy while the map lasts."""
        function = put(worker.pickled(work), self._arena.take("function"))
        self._under_way.add(number := next(self._numbers))
        try:
            submit = partial(self._submit, number, function, use)
            yield from Feeder(submit, items, 3 * self.count // 2 + 1).results()
        except BrokenProcessPool:
            raise self._failure() from None
        finally:
            self._under_way.remove(number)

    def able(self, work: object) -> Workers:
        try:
            worker.pickled(work)
        except (pickle.PicklingError, AttributeError):  # a closure
            return Workers(self.count)
        return self

    def room(self, size: int) -> tuple[memoryview, Extent]:
        region = self._arena.take("input")
        return region.view(region.start, size).data, Extent(region, region.start, size)

    def _kill(self) -> None:
        for child in self._children:
            child.kill()

    def close(self) -> None:
        self._kill()
        with self._closing:
            self._pool.shutdown()


def forked(workers: int) -> Workers:
    """Processes, or else threads: off 64-bit Linux, beside other threads, or under ulimit -f.

    That limit would apply to the shared memory. Processes also need /proc and semaphores.
    """
    unlimited = resource.getrlimit(resource.RLIMIT_FSIZE)[0] == resource.RLIM_INFINITY
    processes = None
    if (
        sys.platform == "linux"
        and sys.maxsize >> 32
        and unlimited
        and threading.active_count() == 1
        and os.path.isdir(f"/proc/{os.getpid()}/fd")
    ):
        with suppress(OSError, AttributeError, NotImplementedError):
            processes = Processes(workers, Arena())
    if not processes:
        return Workers(workers)
    processes.start()
    return processes
