import os
import signal
import subprocess
import sys

import pytest

from suflows._errors import DataError, InputFault, Notice, UsageError
from suflows._system.outputs import refuse_overwrite, together

from support import output, panel, refused, run, survey


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.is_file()}


@pytest.fixture(params=["nameless", "named"])
def names(request, tmp_path, monkeypatch):
    """Three outputs, of which the first has an older file."""
    if request.param == "named":
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    (tmp_path / "a").write_text("old")
    return {name: str(tmp_path / name) for name in "abc"}


def fill(outputs):
    for file in outputs.values():
        file.write(b"new")


def test_files_appear_at_the_end_and_keep_their_mode(names, tmp_path):
    (tmp_path / "a").chmod(0o640)
    with together(names, []) as outputs:
        fill(outputs)
        assert contents(tmp_path)["a"] == "old" and not (tmp_path / "b").exists()
    assert contents(tmp_path) == dict.fromkeys("abc", "new")
    assert (tmp_path / "a").stat().st_mode & 0o777 == 0o640


def test_a_failed_job_changes_nothing(names, tmp_path):
    with pytest.raises(KeyError), together(names, []) as outputs:
        fill(outputs)
        raise KeyError
    assert contents(tmp_path) == {"a": "old"}


def test_a_last_file_that_cannot_take_its_name_takes_back_the_others(names, tmp_path):
    with pytest.raises(DataError, match="cannot write"), together(names, []) as outputs:
        fill(outputs)
        (tmp_path / "c").mkdir()
    assert contents(tmp_path) == {"a": "old"}


def test_rows_before_a_fault_replace_no_older_file_and_come_with_no_outfile(names, tmp_path):
    def fail(keys, tables):
        with pytest.raises(InputFault), together({k: names[k] for k in keys}, []) as outputs:
            fill(outputs)
            for key in tables:
                outputs[key].useful_in_part = True
            raise InputFault

    with pytest.warns(Notice, match="older .*a is unchanged"):
        fail("ab", "ab")
    fail("bc", "b")
    assert contents(tmp_path) == {"a": "old"}
    with pytest.warns(Notice, match="before the fault"):
        fail("bc", "bc")
    assert contents(tmp_path) == {"a": "old", "b": "new", "c": "new"}


@pytest.mark.parametrize(
    "command",
    ["sugabor outfile", "suqfit table", "sugaborsc modelout", "suqsyn truth", "sugaborqc png"],
)
def test_a_write_protected_file_is_refused_before_any_work(command, tmp_path):
    (tmp_path / "a").write_text("old")
    (tmp_path / "a").chmod(0o444)
    done = run(f"{command}=a", survey(panel(12, 200)[0]), cwd=tmp_path)
    refused(done, 1, "a is write-protected")
    assert not done.stdout and contents(tmp_path) == {"a": "old"}


def test_sigkill_leaves_no_partial_file(tmp_path):
    code = "from suflows._system.outputs import *\n"
    code += f"with together({{'a': '{tmp_path}/a'}}, [], 'a'): os.killpg(0, 9)"
    # The sweeper holds stderr, so the end of that pipe means that it has finished.
    done = subprocess.run([sys.executable, "-c", code], stderr=-1, start_new_session=True)
    assert done.returncode == -9 and not os.listdir(tmp_path)


@pytest.mark.skipif(not hasattr(os, "O_TMPFILE"), reason="needs Linux")
def test_an_unfinished_file_has_no_name_to_leave_behind(tmp_path):
    with together({"a": str(tmp_path / "a")}, []) as outputs:
        fill(outputs)
        assert not os.listdir(tmp_path)


def test_a_signal_waits_until_all_files_have_their_names(tmp_path):
    (tmp_path / "job.py").write_text(
        "import os\nfrom suflows._system.outputs import together\n"
        "def main(_, replace=os.replace):\n"
        "    os.replace = lambda *names: (replace(*names), os.kill(os.getpid(), 15))\n"
        "    with together({'a': 'a', 'b': 'b'}, []): pass\n"
    )
    code = "from suflows._system.process import launch; launch('job')"
    done = subprocess.run([sys.executable, "-Bc", code], cwd=tmp_path)
    assert done.returncode == -signal.SIGTERM and set(os.listdir(tmp_path)) == {"a", "b", "job.py"}


def test_closed_standard_streams_put_nothing_in_a_file(tmp_path):
    raw = survey(panel(2, 200)[0])
    done = run("sh -c 'suqfit table=q.csv >&-'", raw, cwd=tmp_path)
    assert done.returncode == 1 and "stdout is closed" in done.message and not contents(tmp_path)
    (tmp_path / "in.su").write_bytes(raw)
    output("sh -c 'sugabor infile=in.su outfile=o.su verbose=1 <&- >&- 2>&-'", cwd=tmp_path)
    assert (tmp_path / "o.su").read_bytes() == output("sugabor", raw)


def test_an_input_is_recognized_under_another_name(tmp_path):
    (tmp_path / "a").touch()
    os.link(tmp_path / "a", tmp_path / "b")
    with pytest.raises(UsageError, match="already an input"):
        refuse_overwrite("outfile", str(tmp_path / "b"), [str(tmp_path / "a")])
