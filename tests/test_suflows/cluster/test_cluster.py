"""infile=, outfile= and scheduler=, on real clusters of processes on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from distributed import Client

from support import difference, output, records, refused, run

TRACE_BYTES = 240 + 4 * 200
shared_cluster = pytest.mark.xdist_group("cluster")  # on one worker, these start it only once


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@contextmanager
def started(folder, *commands):
    """A scheduler and a worker for each command prefix, as a user would start them."""
    dask, file = [sys.executable, "-m", "dask"], folder / "scheduler.json"
    common = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    common += ["--scheduler-file", str(file)]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    quiet["env"] = os.environ | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "3s"}  # to the dead
    children = [subprocess.Popen([*dask, "scheduler", "--port", "0", *common], **quiet)]
    try:
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        for prefix in commands:
            own = ["--nthreads", "1", "--no-nanny", "--local-directory", str(folder)]
            children.append(subprocess.Popen([*prefix, *dask, "worker", *own, *common], **quiet))
        address = json.loads(file.read_text())["address"]
        if commands:
            with Client(address) as client:
                client.wait_for_workers(len(commands), 120)
        yield address, children
    finally:
        for child in children:
            child.kill()
            child.wait()


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with started(tmp_path_factory.mktemp("cluster"), [], []) as (found, _):
        yield found


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """Three files, cut inside shots, and their traces. One shot is longer than a range."""
    folder = tmp_path_factory.mktemp("survey")
    line = output("suqsyn kind=line nshot=100 ntr=47 nt=200 dt=0.004 fdom=25 dx=10")
    traces = records(line, ">").copy()
    traces["fldr"][1000:2500] = 22
    traces["data"][[900, 4000], 7] = np.nan
    for name, part in zip("abc", np.split(traces, [1111, 3000]), strict=True):
        (folder / f"{name}.su").write_bytes(part.tobytes())
    return f"infile={folder}/*.su", traces.tobytes()


def assert_alike(path, expected):
    found, wanted = records(path.read_bytes(), ">").copy(), records(expected, ">").copy()
    assert difference(np.nan_to_num(found["data"]), np.nan_to_num(wanted["data"])) < 1e-3
    found["data"] = wanted["data"] = 0
    assert found.tobytes() == wanted.tobytes()


@pytest.mark.parametrize(
    "command",
    [
        "sugabor",
        "sugabor key=fldr f=3,6,90,120",
        "sugabor key=trid",
        "sugabor key=fldr nmix=7",
        "sugabor nmix=301",
        "sugabor key=fldr out=operator",
        "sugaborsc",
        "sugaborsc method=four-q niter=1 passkey=mark",
    ],
)
@shared_cluster
def test_a_cluster_gives_the_pipe_result(command, address, survey, tmp_path):
    files, raw = survey
    done, piped = (
        run(f"{command} {files} outfile={tmp_path}/o.su scheduler={address}"),
        run(command, raw),
    )
    assert (done.returncode, done.stdout, done.message) == (0, b"", piped.message)
    assert "2 of 4700 traces, first in trace 901" in done.message
    assert_alike(tmp_path / "o.su", piped.stdout)


def test_a_local_cluster_gives_the_pipe_table_and_leaves_nothing(survey, tmp_path):
    files, raw = survey
    command = f"suqfit key=fldr tmpdir={tmp_path} threads=2"
    piped = run(f"{command} table={tmp_path}/pipe.csv", raw)
    done = run(f"{command} table={tmp_path}/q.csv {files} outfile={tmp_path}/o.su scheduler=local")
    assert (done.returncode, done.message) == (0, piped.message)
    assert_alike(tmp_path / "o.su", piped.stdout)
    ours, theirs = (np.genfromtxt(tmp_path / n, delimiter=",") for n in ("q.csv", "pipe.csv"))
    assert ours == pytest.approx(theirs, rel=1e-2, nan_ok=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["o.su", "pipe.csv", "q.csv"]


def test_files_without_a_scheduler_give_the_pipe_bytes(survey, tmp_path):
    files, raw = survey
    assert output(f"sugabor key=fldr {files} outfile={tmp_path}/o.su") == b""
    assert (tmp_path / "o.su").read_bytes() == output("sugabor key=fldr", raw)


def writing(folder):
    with suppress(FileNotFoundError):
        return any(path.stat().st_size for path in folder.glob(".o.su.*"))


@pytest.mark.parametrize("command", ["suqfit", "sugaborsc niter=2 passkey=mark"])
def test_a_killed_worker_changes_nothing(command, survey, tmp_path):
    """sugaborsc then has to rebuild the summaries that the worker held."""
    files, raw = survey
    with started(tmp_path, [], []) as (address, children):
        arguments = [*command.split(), files, f"outfile={tmp_path}/o.su", f"scheduler={address}"]
        with subprocess.Popen(arguments, stderr=subprocess.DEVNULL) as job:
            wait_for(lambda: writing(tmp_path))
            children[1].kill()
            assert job.poll() is None and not (tmp_path / "o.su").exists()
            assert job.wait(200) == 0
    assert_alike(tmp_path / "o.su", output(command, raw))


def test_a_lost_scheduler_is_a_clear_error(survey, tmp_path):
    with started(tmp_path, []) as (address, children):
        arguments = ["suqfit", survey[0], f"outfile={tmp_path}/o.su", f"scheduler={address}"]
        with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as job:
            wait_for(lambda: writing(tmp_path))
            children[0].kill()
            assert "suqfit: lost the scheduler" in job.communicate(timeout=200)[1]
    assert job.returncode == 1 and not list(tmp_path.glob("*o.su*"))


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_no_file_and_no_worker(number, survey, tmp_path):
    arguments = ["suqfit", survey[0], f"outfile={tmp_path}/o.su", "scheduler=local", "threads=1"]
    with subprocess.Popen([*arguments, f"tmpdir={tmp_path}"], stderr=subprocess.PIPE) as job:
        wait_for(lambda: writing(tmp_path))
        job.send_signal(number)
        assert job.communicate(timeout=60)[1] == b""  # which ends when all its children have
    wait_for(lambda: not list(tmp_path.iterdir()))


@pytest.mark.parametrize("command", ["sugabor", "sugabor key=fldr", "sugaborsc"])
@shared_cluster
def test_damage_names_the_first_bad_trace_and_keeps_the_old_output(
    command, address, survey, tmp_path
):
    raw, size = survey[1], TRACE_BYTES
    (tmp_path / "a.su").write_bytes(raw[: 100 * size])
    (tmp_path / "b.su").write_bytes(
        raw[100 * size : 2000 * size] + raw[2000 * size + 6 :] + b"0" * 6
    )
    (tmp_path / "out").write_bytes(b"old")
    for where in ("", f"scheduler={address}"):
        done = run(
            f"{command} infile={tmp_path}/a.su,{tmp_path}/b.su outfile={tmp_path}/out {where}"
        )
        refused(done, 1, "trace 2001 (trace 1901 of", "b.su")
    assert (tmp_path / "out").read_bytes() == b"old" and len(list(tmp_path.iterdir())) == 3


def test_wrong_files_are_refused(survey, tmp_path):
    (tmp_path / "a.su").write_bytes(survey[1])
    (tmp_path / "link").symlink_to(tmp_path / "a.su")
    (tmp_path / "b.su").write_bytes(output("suqsyn ntr=2"))
    for options, status, cause in [
        ("infile=a.su outfile=link", 2, "already an input"),
        ("infile=a.su table=a.su", 2, "already an input"),
        ("infile=a.su outfile=o table=o", 2, "already an input or output"),
        ("infile=z*.su", 1, "no file matches"),
        ("infile=a.su,b.su", 1, "1001 samples"),
        ("infile=a.su scheduler=local", 2, "outfile="),
        ("infile=a.su outfile=o scheduler=no://where:1", 2, "address"),
    ]:
        refused(run(f"suqfit {options}", cwd=tmp_path), status, cause)
    assert (tmp_path / "a.su").read_bytes() == survey[1] and len(list(tmp_path.iterdir())) == 3


def test_an_unreachable_or_empty_cluster_is_a_clear_error(survey, tmp_path):
    command = f"sugabor {survey[0]} outfile={tmp_path}/o.su scheduler="
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        refused(run(f"{command}127.0.0.1:{closed.getsockname()[1]}"), 1, "cannot reach")
    with started(tmp_path) as (address, _):
        refused(run(command + address), 1, "no workers")


def test_a_missing_extra_is_named(survey, tmp_path):
    (tmp_path / "distributed.py").write_text("raise ImportError")
    hidden = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = run(f"sugabor {survey[0]} outfile={tmp_path}/o.su scheduler=local", env=hidden)
    refused(done, 2, "[cluster]")


@pytest.mark.skipif(not os.path.isdir("/proc/self/cwd"), reason="needs /proc")
@shared_cluster
def test_a_file_that_a_worker_cannot_see_is_named(address, survey, tmp_path):
    """This path leads each process to its own folder, as a disk that is not shared would."""
    (tmp_path / "private.su").write_bytes(survey[1])
    command = f"sugabor infile=/proc/self/cwd/private.su outfile=o.su scheduler={address}"
    refused(run(command, cwd=tmp_path), 1, "cannot see", "private.su", "share")


@shared_cluster
def test_segy_ranges_begin_after_the_file_headers(address, survey, tmp_path):
    raw = output("suqfit out=input q=50 format=segy", survey[1][: 1200 * TRACE_BYTES])
    (tmp_path / "in").write_bytes(raw)
    job = f"sugabor key=fldr infile={tmp_path}/in"
    output(f"{job} outfile={tmp_path}/out scheduler={address}")
    written = (tmp_path / "out").read_bytes()
    assert written[:3600] == raw[:3600]
    (tmp_path / "traces").write_bytes(written[3600:])
    assert_alike(tmp_path / "traces", output(f"{job} format=su"))
