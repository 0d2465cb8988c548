import resource
import sys

import pytest

from suflows._system.process import shortage

from support import run


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit that is enforced")
def test_a_limit_too_low_to_load_numpy_is_named():
    done = run("sh -c 'ulimit -v 70000; suqfit'")
    assert done.returncode == 1
    assert done.message.startswith("suqfit: out of memory under ulimit -v 70000;")


def test_only_a_shortage_is_blamed_on_a_limit(monkeypatch):
    unmapped, thread = ImportError("numpy failed"), RuntimeError("can't start new thread")
    unmapped.__cause__ = ImportError("x.so: failed to map segment from shared object")
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (resource.RLIM_INFINITY,) * 2)
    assert shortage(unmapped) is None and "ulimit -u" in shortage(thread)
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (1 << 20,) * 2)
    assert all("ulimit -v 1024" in shortage(error) for error in (unmapped, thread, MemoryError()))
    assert shortage(ImportError("cannot import name")) is shortage(KeyError()) is None
