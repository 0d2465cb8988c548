"""Builds SU bytes and runs the installed commands through real pipes."""

import os
import shlex
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from suflows._formats.header import record_dtype
from sugabor._synthetic import traces as synthetic

import forked

ROOT = Path(__file__).resolve().parent.parent
DT = 0.002
FILTERS = ["sugabor", "suqfit", "sugaborsc"]

# The commands under test are those beside this Python, whatever else is on PATH.
os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
os.environ.pop("SUFLOWS_TRACEBACK", None)

needs_su = pytest.mark.skipif(not shutil.which("suplane"), reason="Seismic Unix is not on PATH")


def su(data, dt=DT, order="<", **words):
    records = np.zeros(len(data), record_dtype(data.shape[1], order))
    defaults = {"tracl": np.arange(len(data)) + 1, "trid": 1, "ns": data.shape[1]}
    for name, value in (defaults | {"dt": round(dt * 1e6), "data": data} | words).items():
        records[name] = value
    return records.tobytes()


def geometry(count, channels=6):
    """Header words of a small rolling spread."""
    shot, channel = np.divmod(np.arange(count), channels)
    source, receiver = shot, shot + channel + 1
    words = {"sx": 100 + 25 * source, "gx": 100 + 25 * receiver, "offset": 25 * (receiver - source)}
    return words | {"fldr": shot + 1, "cdp": source + receiver}


def survey(data, dt=DT, order="<", **words):
    return su(data, dt, order, **(geometry(len(data)) | words))


def records(raw, order="<"):
    return np.frombuffer(raw, record_dtype(int(np.frombuffer(raw, order + "u2", 1, 114)[0]), order))


def samples(raw, order="<"):
    return records(raw, order)["data"].astype(float)


def run(command, raw=b"", **kwargs):
    words = shlex.split(command)
    served = forked.FOLDER in os.environ and words[0] in forked.COMMANDS  # only under pytest
    if served and set(kwargs) <= {"cwd"} and "scheduler=local" not in words:
        done = forked.run(words, raw, **kwargs)
    else:
        done = subprocess.run(words, input=raw, capture_output=True, timeout=300, **kwargs)
    done.message = done.stderr.decode()
    assert "Traceback" not in done.message and "internal error" not in done.message, done.message
    return done


def output(command, raw=b"", **kwargs):
    done = run(command, raw, **kwargs)
    assert done.returncode == 0, done.message
    return done.stdout


def process(command, data, dt=DT, **words):
    return samples(output(command, survey(data, dt, **words)))


def refused(done, status, *words):
    assert done.returncode == status, done.message
    assert done.message.startswith(done.args[0] + ": ")
    for word in words:
        assert word in done.message


@cache
def _panel(traces, ns, dt, q, fdom, snr, seed):
    rng = np.random.default_rng(seed)
    truth = synthetic.reflectivity(rng, traces, ns)
    return synthetic.panel(rng, truth, dt, q, fdom, snr), truth


def panel(traces=24, ns=1001, dt=DT, q=60, fdom=35, snr=1000, seed=0):
    """Attenuated traces and their reflectivity."""
    return tuple(array.copy() for array in _panel(traces, ns, dt, q, fdom, snr, seed))


def blue_las():
    """A log of white impedance, whose reflectivity therefore rises with frequency."""
    depth = np.arange(500, 2500, 0.5)
    sonic = 400 + 20 * np.random.default_rng(0).standard_normal(len(depth))
    head = "~V\nVERS. 2.0 :\nWRAP. NO :\n~W\nNULL. -999.25 :\n"
    head += "~C\nDEPT.M :\nDT.US/M :\nRHOB.KG/M3 :\n~A\n"
    return head + "\n".join(f"{z} {s:.2f} 2300" for z, s in zip(depth, sonic, strict=True))


def difference(a, b):
    return np.abs(a - b).max() / np.abs(b).max()


def level(data, begin, end, dt=DT):
    return np.sqrt(np.mean(data[:, round(begin / dt) : round(end / dt)] ** 2))


def scatter(data):
    """How far traces that should be alike lie from their mean, each at unit rms."""
    unit = data / data.std(axis=1, keepdims=True)
    return (unit - unit.mean(axis=0)).std()
