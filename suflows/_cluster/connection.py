"""A connection to a Dask cluster, with its failures put in a user's words."""

import logging
import os
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from suflows import __version__
from suflows._cluster.ranges import sizes_and_heads
from suflows._errors import DataError, InputFault, UsageError, explained, notify
from suflows._system.outputs import swept
from suflows._system.spill import scratch_folder

_CONNECT_SECONDS = 5
_START_SECONDS = 60  # for a local cluster, on a busy machine
_FIRST_WORKER_SECONDS = 15
_NO_WORKER_SECONDS = 120  # in mid-job, when a batch system may be replacing them
_INSTALL = "install the same suflows, with its cluster extra, on the scheduler and every worker"
_DIED = "a local Dask worker or its scheduler died at start-up"
_LOCAL_CURE = "check memory, ulimit and Dask's settings, lower threads=, or leave out scheduler="
_SAME = "install the same Python, dask and distributed here, on the scheduler and on every worker"


def _version_difference(versions: Mapping[str, Any]) -> str:
    """The first difference that matters in what `Client.get_versions` returns."""
    others = {"the scheduler": versions["scheduler"]}
    others |= {f"worker {name}": found for name, found in versions["workers"].items()}
    for package, digits in (("python", 2), ("distributed", 3), ("dask", 3)):
        ours = versions["client"]["packages"].get(package)
        for name, found in others.items():
            theirs = found.get("packages", {}).get(package)
            if theirs and str(theirs).split(".")[:digits] != str(ours).split(".")[:digits]:
                return f"{name} has {package} {theirs}, but this machine has {ours}"
    return ""


def _version() -> str:
    return __version__


class Cluster:
    """A Dask client whose failures become errors that say what to do. `name` is its address."""

    def __init__(self, client: Any, name: str) -> None:
        self._client = client
        self._name = name
        self.threads = max(1, sum(client.nthreads().values()))

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self._client.submit(function, *arguments, pure=False)

    def map(self, function: Callable[..., Any], *columns: Sequence[Any], **fixed: Any) -> list[Any]:
        return list(self._client.map(function, *columns, pure=False, **fixed))

    def wait(self, future: Any) -> None:
        """Return when the task is done, or raise its error."""
        from distributed import KilledWorker

        last_had_workers = time.monotonic()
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
                last_had_workers = time.monotonic()
            elif time.monotonic() > last_had_workers + _NO_WORKER_SECONDS:
                raise DataError(f"the cluster at {self._name} has lost all of its workers")
        if isinstance(error, KilledWorker):
            raise DataError(
                "several workers died on one task; see their logs, and if memory ran out, give"
                " each worker more"
            )
        if future.cancelled():
            raise DataError(f"lost the scheduler at {self._name}; no output file was made")
        if isinstance(error, ImportError):
            raise DataError(f"the cluster cannot run the job ({error}); {_INSTALL}")
        if error:
            raise error

    def result(self, future: Any) -> Any:
        self.wait(future)
        return future.result()

    def _ask_workers(self, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        """A worker that has just died gives no answer; the others do its work."""
        answers = self._client.run(function, *arguments, on_error="return")
        for worker, answer in answers.items():
            if isinstance(answer, Exception) and not isinstance(answer, OSError):
                raise DataError(f"worker {worker} cannot run the job ({answer}); {_INSTALL}")
        return {name: answer for name, answer in answers.items() if not isinstance(answer, OSError)}

    def check_workers(self, paths: Sequence[str]) -> None:
        """Every worker must run this release, and see these files as the client does."""
        for worker, version in self._ask_workers(_version).items():
            if version != __version__:
                raise DataError(
                    f"worker {worker} has suflows {version}, not {__version__}; {_INSTALL}"
                )
        ours = sizes_and_heads(paths)
        for worker, theirs in self._ask_workers(sizes_and_heads, paths).items():
            for path, mine, its in zip(paths, ours, theirs, strict=True):
                if its != mine:
                    reason = its if isinstance(its, str) else "it has another file of that name"
                    raise DataError(
                        f"worker {worker} cannot see {path}: {reason}; put infile= and outfile= on"
                        " a filesystem that all workers share, under the same paths"
                    )


def _local(stack: ExitStack, workers: int, tmpdir: str | None) -> Any:
    """Start a cluster of `workers` processes on this machine, which `stack` will close."""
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
    try:
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
            local_directory=folder,
            death_timeout=_START_SECONDS,
        )
    except Exception as error:
        raise DataError(f"{_DIED} ({error.__cause__ or error}); {_LOCAL_CURE}") from error
    return stack.enter_context(cluster)


def _join(target: Any, scheduler: str) -> Any:
    """A client of `target`, which is a local cluster or the address in scheduler=."""
    from distributed import Client

    try:
        return Client(target, timeout=_START_SECONDS if scheduler == "local" else _CONNECT_SECONDS)
    except Exception as error:
        if scheduler == "local":
            raise DataError(f"{_DIED} ({error}); {_LOCAL_CURE}") from error
        if isinstance(error, ValueError):
            raise UsageError(
                f"scheduler={scheduler} is not local, or an address like tcp://HOST:8786 ({error})"
            ) from None
        if "trying to connect" in str(error):
            raise DataError(
                f"cannot reach a scheduler at {scheduler}; start one with dask scheduler, or pass"
                " scheduler=local"
            ) from None
        raise DataError(
            f"cannot join a scheduler at {scheduler} ({error!r}); check the address, and as"
            f" versions may differ, {_SAME}"
        ) from error


@contextmanager
def _blaming_versions(client: Any) -> Iterator[None]:
    """Warn if the cluster's versions differ from ours, and name that difference in any error.

    Versions that differ may work together. When they do not, Dask's errors say nothing of it.
    """
    try:
        difference = _version_difference(client.get_versions())
    except OSError:  # a worker has just died
        difference = ""
    except Exception as error:
        raise DataError(f"cannot read the cluster's versions ({error!r}); {_SAME}") from error
    if difference:
        notify(f"{difference}; if the job fails or stalls, {_SAME}")
    try:
        yield
    except (InputFault, UsageError):
        raise
    except Exception as error:
        if not difference:
            raise
        raise DataError(
            f"the job failed, and {difference}; {_SAME} (the error: {error})"
        ) from error


@contextmanager
def connect(scheduler: str, workers: int, tmpdir: str | None) -> Iterator[Cluster]:
    """Join the scheduler at this address or, for "local", start `workers` on loopback."""
    try:
        from distributed.versions import VersionMismatchWarning
    except ImportError as error:
        raise UsageError(
            f"scheduler= needs Dask, with dask and distributed of one version ({error}); in a clone"
            " of suflows, run pip install '.[cluster]'"
        ) from error
    for name in ("distributed", "tornado", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    warnings.filterwarnings("ignore", "Sending large graph")
    warnings.filterwarnings("ignore", category=VersionMismatchWarning)
    with ExitStack() as stack:
        target = _local(stack, workers, tmpdir) if scheduler == "local" else scheduler
        client = stack.enter_context(_join(target, scheduler))
        try:
            client.wait_for_workers(1, _FIRST_WORKER_SECONDS)
        except TimeoutError:
            raise DataError(
                f"{_DIED}; {_LOCAL_CURE}"
                if scheduler == "local"
                else f"the scheduler at {scheduler} has no workers; start some with dask worker,"
                " or see in their logs why they died"
            ) from None
        with _blaming_versions(client):
            yield Cluster(client, scheduler)
