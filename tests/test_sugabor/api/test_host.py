"""A call leaves the program that made it as it was."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import sugabor
from suflows._formats.block import Tally
from sugabor._jobs import gabor

from support import DT, geometry

pytestmark = pytest.mark.filterwarnings("ignore::sugabor.Notice")
NOISE = np.random.default_rng(0).standard_normal((12000, 100))


def blas_threads():
    return {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}


def set_blas_threads(count):
    """As at start-up: no living thread has made the setting."""
    with ThreadPoolExecutor(1) as pool:
        pool.submit(threadpool_limits, count, "blas").result()


@pytest.fixture
def three_blas_threads():
    if {one.get("threading_layer") for one in threadpool_info()} != {"pthreads"}:
        pytest.skip("this BLAS has no count of threads for the whole process")
    set_blas_threads(3)
    yield
    set_blas_threads(1)


def test_overlapping_calls_restore_the_blas(monkeypatch, three_blas_threads):
    """The first call to begin is the first to end."""
    begun, may_end = threading.Semaphore(0), {0.1: threading.Event(), 0.2: threading.Event()}
    deconvolve = gabor.deconvolve

    def held(runner, options, report):
        begun.release()
        may_end[options.twin].wait(60)
        deconvolve(runner, options, report)

    monkeypatch.setattr(gabor, "deconvolve", held)
    with ThreadPoolExecutor(2) as pool:
        calls, seen = {}, []
        for twin in may_end:
            calls[twin] = pool.submit(sugabor.deconvolve, NOISE[:2], DT, twin=twin)
            assert begun.acquire(timeout=60)
        for twin, call in calls.items():
            may_end[twin].set()
            call.result()
            seen.append(blas_threads())
        with threadpool_limits(2, "blas"):  # the host still has its say
            seen.append(blas_threads())
    assert seen == [{1}, {3}, {2}]


@pytest.mark.parametrize(
    ("job", "parameters"),
    [
        (sugabor.deconvolve, {}),
        (sugabor.deconvolve, {"key": "fldr"}),
        (sugabor.deconvolve, {"key": "ns"}),
        (sugabor.deconvolve_surface, {"method": "three"}),
    ],
)
def test_an_interrupted_call_leaves_no_thread(job, parameters, monkeypatch):
    before, during, add = set(threading.enumerate()), set(), Tally.__add__

    def interrupt(*tallies):
        if threading.current_thread() is not threading.main_thread():
            return add(*tallies)
        during.update(threading.enumerate())
        raise KeyboardInterrupt

    monkeypatch.setattr(Tally, "__add__", interrupt)
    headers = geometry(len(NOISE)) | {"fldr": np.arange(len(NOISE)) // 100}
    with pytest.raises(KeyboardInterrupt) as kept:  # as a notebook keeps the traceback
        job(NOISE, DT, headers=headers, threads=3, **parameters)
    assert kept.traceback and during - before
    assert set(threading.enumerate()) <= before
