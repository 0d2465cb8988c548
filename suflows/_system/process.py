"""Process set-up that must come before numpy is imported."""

import importlib
import os
import signal
import sys
from contextlib import suppress
from typing import NoReturn

ONE_BLAS_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)

UNFINISHED: set[str] = set()  # files that must not outlive the process


def die_by(number: int, _frame: object = None) -> NoReturn:
    """End at once, as the signal would end a C program. Process 1 of a container just exits."""
    for path in list(UNFINISHED):
        with suppress(OSError):
            os.unlink(path)
    signal.signal(number, signal.SIG_DFL)
    os.kill(os.getpid(), number)
    os._exit(128 + number)


def keep_freed_memory() -> None:
    """Stop glibc from returning each block's arrays to the kernel, only to fault them in again."""
    import ctypes

    with suppress(OSError, AttributeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(-1, 64 << 20)  # M_TRIM_THRESHOLD
        mallopt(-3, 16 << 20)  # M_MMAP_THRESHOLD


def launch(module: str) -> NoReturn:
    """Run the command that `module` defines as `main(arguments)`."""
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, die_by)
    os.environ.update(ONE_BLAS_THREAD)  # the pool's threads are the only ones
    keep_freed_memory()
    sys.exit(importlib.import_module(module).main(sys.argv[1:]))
