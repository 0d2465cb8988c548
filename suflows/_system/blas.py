"""Holds the BLAS of a host program to one thread, while the runner's workers use the cores.

Most libraries have one setting for the whole process. If each call saved and restored it, the later
of two overlapping calls would save the other's 1, and restore that for good. So the host's setting
is saved once, and the last call to end restores it.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_calls: set[object] = set()  # that are under way, in any thread
_saved: dict[str, tuple[Any, int]] = {}  # by file: a library, and the host's count of threads


def _set_for_process(settings: list[tuple[Any, int]]) -> None:
    """Set each library's count of threads, from a thread that then ends.

    That leaves alone a library with a setting for each thread. Also, threadpoolctl may let no other
    thread change a setting while the one that made it lives.
    """

    def set_all() -> None:
        for library, count in settings:
            library.set_num_threads(count)

    thread = threading.Thread(target=set_all)
    with suppress(RuntimeError):  # where no thread can start, a call's own limit must do
        thread.start()
        thread.join()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    call = object()
    blas = ThreadpoolController().select(user_api="blas")
    try:
        with _lock:
            _calls.add(call)
            for library in blas.lib_controllers:
                _saved.setdefault(library.filepath, (library, library.num_threads))
            _set_for_process([(library, 1) for library in blas.lib_controllers])
        with blas.limit(limits=1):  # for a library with a setting for each thread
            yield
    finally:
        with _lock:
            _calls.discard(call)
            if not _calls:
                _set_for_process(list(_saved.values()))
                _saved.clear()
