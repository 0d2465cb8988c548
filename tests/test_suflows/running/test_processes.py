"""Workers that are processes, through real commands: pytest's own process has threads."""

import os
import select
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from support import output, panel, refused, run, survey

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="others use threads")
SIZE, BLOCK = 240 + 4 * 64, 512


def line(traces):
    data = np.resize(panel(24, snr=20)[0][:, 100:164], (traces, 64))
    data += 0.1 * data.std() * np.random.default_rng(0).standard_normal(data.shape)
    return survey(data, fldr=np.arange(traces) // 100 + 1)


@pytest.mark.parametrize(
    "command", ["sugabor", "sugabor nmix=201", "sugabor key=fldr nmix=5 format=segy"]
)
def test_workers_give_the_same_bytes_up_to_the_same_fault(command, tmp_path):
    raw = line(9 * BLOCK)[: 4500 * SIZE + 300]
    (tmp_path / "in.su").write_bytes(raw)
    alone = run(f"{command} threads=1", raw)
    assert len(alone.stdout) == 4500 * SIZE + 3600 * ("segy" in command)
    for done in (
        run(f"{command} threads=3", raw),
        run(f"{command} threads=3 infile=in.su", cwd=tmp_path),
    ):
        refused(done, 1, "trace 4501 ", "cut short")
        assert done.stdout == alone.stdout


def test_workers_keep_the_stores_of_a_sweep():
    raw, command = line(9 * BLOCK), "sugaborsc method=four-q niter=1"
    assert output(f"{command} threads=3", raw) == output(f"{command} threads=1", raw)


@contextmanager
def stalled():
    """A command that has written both blocks of an input that is still open, and its workers."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(["sugabor", "threads=2"], **pipes) as child:
        child.stdin.write(line(2 * BLOCK))
        child.stdin.flush()
        assert len(child.stdout.read(2 * BLOCK * SIZE)) == 2 * BLOCK * SIZE
        workers = Path(f"/proc/{child.pid}/task/{child.pid}/children").read_text().split()
        assert len(workers) == 2
        yield child, [os.pidfd_open(int(pid)) for pid in workers]


def test_no_worker_outlives_a_killed_command():
    with stalled() as (child, workers):
        child.kill()
        for fd in workers:
            assert select.select([fd], [], [], 60)[0]
            os.close(fd)


def test_a_killed_worker_is_a_clear_error():
    with stalled() as (child, workers):
        signal.pidfd_send_signal(workers[0], signal.SIGKILL)
        select.select(workers[:1], [], [], 60)
        message = child.communicate(line(8 * BLOCK), 60)[1].decode()
    assert child.returncode == 1
    assert message.startswith("sugabor: a worker was killed") and message.count("\n") == 1
    for fd in workers:
        os.close(fd)


JOB = """
import os, sys, warnings

from suflows._errors import notify
from suflows._formats.source import open_descriptor
from suflows._running import ensembles, groups
from suflows._running.runner import LocalRunner

class Copy:
    keys, run, panel, reach = ("fldr",), 1, 0, (1, 1)
    def measure(self, block):
        notify("a doubt")
        return [0] * len(ensembles.ensemble_starts(block.records, self.keys))
    def measure_oversize(self, passes):
        assert {*passes(lambda block: os.getpid())} == {os.getpid()}
    def model(self, measures):
        return [0] * len(measures.current)
    def apply(self, block, models=None):
        return block.finish(None, [os.getpid()])
    def apply_oversize(self, passes, models):
        return passes(self.apply)

warnings.simplefilter("always")
ensembles.HELD_BYTES, groups.WAITING_BYTES = 100_000, 1
runner = LocalRunner(open_descriptor(0), sys.stdout.buffer.write, 3, forks=True)
assert os.getpid() not in set(runner.write(Copy()))
runner.close()
"""


def test_workers_reach_traces_that_wait_on_disk_and_their_warning_comes_once():
    fldr = np.arange(7000) // 100
    fldr[3000:4200] = -1
    raw = survey(np.random.default_rng(0).standard_normal((7000, 64)), fldr=fldr)
    done = subprocess.run([sys.executable, "-c", JOB], input=raw, capture_output=True, timeout=60)
    assert done.returncode == 0, done.stderr
    assert done.stdout == raw
    assert done.stderr.count(b"Notice: a doubt") == 1
