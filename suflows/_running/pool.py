"""Ordered maps with back-pressure, and the workers that are threads."""

import queue
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from suflows._formats.extents import Extent

if TYPE_CHECKING:
    from concurrent.futures import Executor

A = TypeVar("A")
B = TypeVar("B")


class _StoppedError(Exception):
    """Ends a map whose results are no longer wanted."""


class Feeder(threading.Thread, Generic[A, B]):
    """Submits items `depth` ahead of their results. `submit` returns what waits for one.

    A thread of its own draws the items, so reading overlaps work and a stalled input holds back
    no finished result. An error from `items` arrives after all results before it.
    """

    def __init__(
        self, submit: Callable[[A], Callable[[], B]], items: Iterable[A], depth: int
    ) -> None:
        super().__init__(daemon=True)
        self._submit = submit
        self._items = items
        self._depth = depth
        self._pending: queue.SimpleQueue[Callable[[], B] | Exception | None] = queue.SimpleQueue()
        self._room: queue.SimpleQueue[None] = queue.SimpleQueue()
        self._unwanted = False

    def run(self) -> None:
        try:
            for count, item in enumerate(self._items):
                self._pending.put(self._submit(item))
                if count >= self._depth:
                    self._room.get()
                if self._unwanted:
                    raise _StoppedError  # what reads the results must not take them for all
            self._pending.put(None)
        except Exception as error:
            self._pending.put(error)

    def results(self) -> Iterator[B]:
        """In the order of the items."""
        try:
            self.start()
            while (head := self._pending.get()) is not None:
                if isinstance(head, Exception):
                    raise head
                yield head()
                self._room.put(None)
        finally:
            self.stop()

    def stop(self) -> None:
        """Draw no more items."""
        self._unwanted = True
        self._room.put(None)


class Workers:
    """Threads. Work that is meant for `Processes` too must pickle, as must items and results."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._unfinished: dict[Feeder[Any, Any], Executor] = {}  # the threads of each map
        self._closed = False

    def map(self, work: Callable[[A], B], items: Iterable[A], use: str = "") -> Iterator[B]:
        """Like `map`, with a bounded number of items in flight. `use` names maps that are alike."""
        if self.count == 1:
            yield from map(work, items)
            return
        from concurrent.futures import ThreadPoolExecutor

        pool = ThreadPoolExecutor(self.count)
        feeder: Feeder[A, B] = Feeder(
            lambda item: pool.submit(work, item).result, items, self.count + 2
        )
        self._unfinished[feeder] = pool
        try:
            if self._closed:  # another map's feeder may come here while it is being stopped
                raise _StoppedError
            yield from feeder.results()
            self._join(feeder, pool)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def _join(self, feeder: Feeder[Any, Any], pool: "Executor") -> None:
        if feeder.is_alive():
            feeder.join()
        pool.shutdown()
        self._unfinished.pop(feeder, None)

    def able(self, work: object) -> "Workers":
        """These workers, or threads if they cannot be sent the work."""
        return self

    def room(self, size: int) -> tuple[memoryview, Extent]:
        """A buffer to fill, and the extent through which workers read it."""
        buffer = np.empty(size, "u1").data
        return buffer, Extent(buffer, 0, size)

    def close(self) -> None:
        """Stop every map, even one that a traceback keeps suspended."""
        self._closed = True
        for feeder, pool in self._unfinished.copy().items():
            feeder.stop()
            pool.shutdown(wait=False, cancel_futures=True)

    def join(self) -> None:
        """After `close`, wait for the tasks under way and for the items that are being drawn."""
        for feeder, pool in self._unfinished.copy().items():
            self._join(feeder, pool)
