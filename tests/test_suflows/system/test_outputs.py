import os
import subprocess
import sys
from pathlib import Path

import pytest

from suflows._errors import UsageError
from suflows._system.outputs import atomic, refuse_overwrite


def test_a_failed_write_keeps_the_old_file(tmp_path):
    target = tmp_path / "a"
    target.write_text("old")
    with pytest.raises(KeyError), atomic(str(target)) as partial:
        Path(partial).write_text("new")
        raise KeyError
    assert os.listdir(tmp_path) == ["a"] and target.read_text() == "old"


def test_sigkill_leaves_no_partial_file(tmp_path):
    code = "from suflows._system.outputs import *\n"
    code += f"with atomic('{tmp_path}/a'): os.kill(os.getpid(), 9)"
    # The sweeper holds stderr, so the end of that pipe means that it has finished.
    assert subprocess.run([sys.executable, "-c", code], stderr=subprocess.PIPE).returncode == -9
    assert not os.listdir(tmp_path)


def test_an_input_is_recognized_under_another_name(tmp_path):
    (tmp_path / "a").touch()
    os.link(tmp_path / "a", tmp_path / "b")
    with pytest.raises(UsageError, match="already an input"):
        refuse_overwrite("outfile", str(tmp_path / "b"), [str(tmp_path / "a")])
