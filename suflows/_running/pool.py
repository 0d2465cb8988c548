"""An ordered thread pool with back-pressure."""

import os
import queue
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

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


def ordered_map(work: Callable[[A], B], items: Iterable[A], threads: int) -> Iterator[B]:
    """Like `map`, with a bounded number of items in flight.

    A thread of its own draws the items, so reading overlaps work and a stalled input holds back
    no finished result. An error from `items` arrives after all results before it.
    """
    if threads == 1:
        yield from map(work, items)
        return
    pending: queue.SimpleQueue[Future[B] | Exception | None] = queue.SimpleQueue()
    room, stopped = threading.Semaphore(threads + 2), threading.Event()
    pool = ThreadPoolExecutor(threads)

    def feed() -> None:
        try:
            for item in items:
                pending.put(pool.submit(work, item))
                room.acquire()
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
            yield head.result()
            room.release()
    finally:
        stopped.set()
        room.release()
        pool.shutdown(wait=False, cancel_futures=True)
