"""A connection to a Dask cluster, with its failures put in a user's words."""

import logging
import os
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from suflows import __version__
from suflows._cluster.ranges import sizes_and_heads
from suflows._errors import DataError, UsageError, explained
from suflows._system.outputs import swept
from suflows._system.spill import scratch_folder

_CONNECT_SECONDS = 5
_FIRST_WORKER_SECONDS = 15
_NO_WORKER_SECONDS = 120  # in mid-job, when a batch system may be replacing them
_INSTALL = "install the same suflows, with its cluster extra, on the scheduler and every worker"


def _version() -> str:
    return __version__


class Cluster:
    def __init__(self, client: Any, name: str) -> None:
        self._client, self._name = client, name
        self.threads = max(1, sum(client.nthreads().values()))

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self._client.submit(function, *arguments, pure=False)

    def map(self, function: Callable[..., Any], *columns: Sequence[Any], **fixed: Any) -> list[Any]:
        return list(self._client.map(function, *columns, pure=False, **fixed))

    def wait(self, future: Any) -> None:
        """Return when the task is done, or raise its error."""
        from distributed import KilledWorker

        staffed = time.monotonic()
        while True:
            try:
                error = future.exception(timeout=2)
                if future.status != "lost" and future.done():
                    break
            except TimeoutError:
                pass
            if self._client.status != "running":
                raise DataError(f"lost the scheduler at {self._name}; no output file was made")
            if self._client.nthreads():
                staffed = time.monotonic()
            elif time.monotonic() > staffed + _NO_WORKER_SECONDS:
                raise DataError(f"the cluster at {self._name} has lost all of its workers")
        if isinstance(error, KilledWorker):
            raise DataError("one task killed several workers; give each worker more memory")
        if future.cancelled():
            raise DataError(f"lost the scheduler at {self._name}; no output file was made")
        if isinstance(error, ImportError):
            raise DataError(f"the cluster cannot run the job ({error}); {_INSTALL}")
        if error:
            raise error

    def result(self, future: Any) -> Any:
        self.wait(future)
        return future.result()

    def check_workers(self, paths: Sequence[str]) -> None:
        """Every worker must run this release, and see these files as the client does."""
        try:
            versions = self._client.run(_version)
        except ImportError as error:
            raise DataError(f"a worker cannot run the job ({error}); {_INSTALL}") from None
        for worker, version in versions.items():
            if version != __version__:
                raise DataError(
                    f"worker {worker} has suflows {version}, not {__version__}; {_INSTALL}"
                )
        ours = sizes_and_heads(paths)
        for worker, theirs in self._client.run(sizes_and_heads, paths).items():
            for path, mine, its in zip(paths, ours, theirs, strict=True):
                if its != mine:
                    reason = its if isinstance(its, str) else "it has another file of that name"
                    raise DataError(
                        f"worker {worker} cannot see {path}: {reason}; put infile= and outfile= on"
                        " a filesystem that all workers share, under the same paths"
                    )


def _local(stack: ExitStack, workers: int, tmpdir: str | None) -> Any:
    import dask.config
    from distributed import LocalCluster

    parent = scratch_folder(tmpdir)
    folder = os.path.join(os.path.abspath(parent), f"suflows-{os.urandom(6).hex()}")
    stack.enter_context(swept(folder))
    with explained(f"write in {parent}", "set tmpdir= to a writable folder"):
        os.mkdir(folder, 0o700)
    stack.enter_context(dask.config.set({"temporary-directory": folder}))
    # After a signal, Python's resource tracker frees our semaphores, and would warn that it had to.
    os.environ.setdefault("PYTHONWARNINGS", "ignore:resource_tracker")
    return stack.enter_context(
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
            local_directory=folder,
        )
    )


@contextmanager
def connect(scheduler: str, workers: int, tmpdir: str | None) -> Iterator[Cluster]:
    """Join the scheduler at this address or, for "local", start `workers` on loopback."""
    try:
        from distributed import Client
    except ImportError:
        raise UsageError(
            "scheduler= needs Dask; in a clone of suflows, run pip install '.[cluster]'"
        ) from None
    for name in ("distributed", "tornado", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    warnings.filterwarnings("ignore", "Sending large graph")
    with ExitStack() as stack:
        target = _local(stack, workers, tmpdir) if scheduler == "local" else scheduler
        try:
            client: Any = Client(target, timeout=60 if scheduler == "local" else _CONNECT_SECONDS)
        except ValueError as error:
            raise UsageError(
                f"scheduler={scheduler} is not local, or an address like tcp://HOST:8786 ({error})"
            ) from None
        except (OSError, RuntimeError, TypeError):
            raise DataError(
                f"cannot reach a scheduler at {scheduler}; start one with dask scheduler, or pass"
                " scheduler=local"
            ) from None
        stack.enter_context(client)
        try:
            client.wait_for_workers(1, _FIRST_WORKER_SECONDS)
        except TimeoutError:
            raise DataError(
                f"the scheduler at {scheduler} has no workers; start some with dask worker"
            ) from None
        yield Cluster(client, scheduler)
