"""Ordered maps with back-pressure, and the workers that are threads."""

import os
import queue
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np

from suflows._formats.extents import Extent

A = TypeVar("A")
B = TypeVar("B")


def available_cores() -> int:
    """The cores that this process may use, under CPU affinity and a container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        with open("/sys/fs/cgroup/cpu.max") as file:
            quota, period = file.read().split()
        return max(1, min(cores or 1, -(-int(quota) // int(period))))
    except (OSError, ValueError):
        return cores or 1


def in_order(submit: Callable[[A], Callable[[], B]], items: Iterable[A], depth: int) -> Iterator[B]:
    """The results of items that are submitted `depth` ahead. `submit` returns what waits for one.

    A thread of its own draws the items, so reading overlaps work and a stalled input holds back
    no finished result. An error from `items` arrives after all results before it.
    """
    pending: queue.SimpleQueue[Callable[[], B] | Exception | None] = queue.SimpleQueue()
    room: queue.SimpleQueue[None] = queue.SimpleQueue()
    stopped = threading.Event()

    def feed() -> None:
        try:
            for count, item in enumerate(items):
                pending.put(submit(item))
                if count >= depth:
                    room.get()
                if stopped.is_set():
                    break
            pending.put(None)
        except Exception as error:
            pending.put(error)

    threading.Thread(target=feed, daemon=True).start()
    try:
        while (head := pending.get()) is not None:
            if isinstance(head, Exception):
                raise head
            yield head()
            room.put(None)
    finally:
        stopped.set()
        room.put(None)


class Workers:
    """Threads. Work that is meant for `Processes` too must pickle, as must items and results."""

    def __init__(self, count: int) -> None:
        self.count = count

    def map(self, work: Callable[[A], B], items: Iterable[A], use: str = "") -> Iterator[B]:
        """Like `map`, with a bounded number of items in flight. `use` names maps that are alike."""
        if self.count == 1:
            yield from map(work, items)
            return
        from concurrent.futures import ThreadPoolExecutor

        pool = ThreadPoolExecutor(self.count)
        try:
            yield from in_order(lambda item: pool.submit(work, item).result, items, self.count + 2)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def able(self, work: object) -> "Workers":
        """These workers, or threads if they cannot be sent the work."""
        return self

    def room(self, size: int) -> tuple[memoryview, Extent]:
        """A buffer to fill, and the extent through which workers read it."""
        buffer = np.empty(size, "u1").data
        return buffer, Extent(buffer, 0, size)

    def close(self) -> None:
        pass
