import os
import tempfile

import pytest

from suflows._system.process import ONE_BLAS_THREAD

import forked

os.environ.update(ONE_BLAS_THREAD)  # before numpy loads, as in the commands
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each command would compile itself anew


def pytest_configure(config):
    if not hasattr(config, "workerinput"):  # pytest-xdist's workers share their parent's server
        folder = tempfile.TemporaryDirectory()
        config.add_cleanup(folder.cleanup)
        config.add_cleanup(forked.start(folder.name).communicate)


@pytest.fixture
def quick_commands(monkeypatch):
    """Scripts that this test runs get our commands from the fork server."""
    monkeypatch.setenv("PATH", os.path.join(os.environ[forked.FOLDER], "bin"), os.pathsep)
