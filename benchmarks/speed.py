"""Whole-process time and peak memory of the filters. Prints Markdown tables.

Usage: speed.py [pace|scaling|sizes|options|survey|cluster ...]. The first two need Linux and 800 MB
in $TMPDIR, and the others 8 GB there.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from suflows._formats.header import record_dtype
from sugabor._synthetic import traces as synthetic

DT, CHANNELS = 0.002, 200
USUAL = {500: 16_000, 2001: 4_000, 30_000: 400}  # traces, by their samples
PACED = {2001: 40_000, 501: 160_000}
RECOMMENDED = ("sugabor", "sugabor preset=stack", "sugabor preset=land", "sugaborsc preset=land")
PEER, CORES = "supef maxlag=0.16", 32
COMMANDS = ("sugabor", "suqfit key=fldr", "suqfit", "sugaborsc")
OPTIONS = (
    "key=fldr", "ninc=2", "window=gaussian", "spectrum=burg", "smooth=boxcar",
    "smooth=boxcar passes=3 qpre=80", "average=median", "smooth=boxcar average=median",
    "f=4,8,90,130", "f=4,8,90,130 fphase=minimum", "phase=zero",
)  # fmt: skip
# With this FFT length a Gaussian spans the whole trace, as in the papers.
FULL_LENGTH = tuple(f"window=gaussian extend=1.7 ninc={sets}" for sets in (1, 4, 20))

# A child's peak memory starts from its parent's, so a small process starts each command.
LAUNCHER = """
import os, subprocess, sys, time
path, piped, out, *command = sys.argv[1:]
source, sink = open(path, "rb"), open(out, "wb")
start = time.perf_counter()
if piped == "True":
    source = subprocess.Popen(["cat"], stdin=source, stdout=subprocess.PIPE).stdout
    sink = subprocess.Popen(["cat"], stdin=subprocess.PIPE, stdout=sink).stdin
child, parent = subprocess.Popen(command, stdin=source, stdout=sink), float("nan")
if sys.platform == "linux":  # until it is reaped, its own CPU time can be told from its workers'
    os.waitid(os.P_PID, child.pid, os.WEXITED | os.WNOWAIT)
    parent = time.clock_gettime(~child.pid << 3 | 2)  # as clock_getcpuclockid makes it
_, status, usage = os.wait4(child.pid, 0)
peak = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
print(time.perf_counter() - start, peak, usage.ru_utime + usage.ru_stime, parent)
sys.exit(status != 0)
"""


class Cost(NamedTuple):
    seconds: float
    peak: float  # MiB of the largest process
    cpu: float  # seconds of all processes
    parent: float  # of those, the ones that no worker spent


def cost(
    command: str, path: Path, piped: bool = False, runs: int = 3, out: Path | str = os.devnull
) -> Cost:
    """The fastest run. One run is enough once it takes ten seconds."""
    found: list[Cost] = []
    while len(found) < runs and sum(one.seconds for one in found) < 10:
        arguments = [sys.executable, "-c", LAUNCHER, *map(str, (path, piped, out))]
        done = subprocess.run([*arguments, *command.split()], capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"{command} failed: {done.stderr}")
        found.append(Cost(*map(float, done.stdout.split())))
    return min(found)


def line(trace: np.ndarray) -> dict[str, np.ndarray]:
    shot, channel = np.divmod(trace, CHANNELS)
    source, receiver = 2 * shot + CHANNELS // 2, 2 * shot + channel
    words = {"sx": 25 * source, "gx": 25 * receiver + 25, "offset": 25 * (receiver - source + 1)}
    return words | {"fldr": shot + 1, "cdp": source + receiver}


def patch(trace: np.ndarray) -> dict[str, np.ndarray]:
    """A 3D survey: 40 by 40 shots, each into 16 by 16 receivers, on 108,000 midpoints."""
    shot, channel = np.divmod(trace, 256)
    (row, column), (dy, dx) = np.divmod(shot, 40), np.divmod(channel, 16)
    sx, sy = 4 * column + 10, 4 * row + 10
    gx, gy = sx + dx - 8, sy + dy - 8
    words = {name: 25 * at for name, at in {"sx": sx, "sy": sy, "gx": gx, "gy": gy}.items()}
    offset = np.rint(25 * np.hypot(gx - sx, gy - sy)) + 1
    return words | {"fldr": shot + 1, "cdp": 1000 * (sy + gy) + sx + gx, "offset": offset}


def write(path: Path, traces: int, ns: int, geometry=line) -> Path:
    """Native byte order. Traces are random mixtures of 200, with noise of their own."""
    rng, q = np.random.default_rng(1), 40 * max(2, ns * DT / 2)
    series = synthetic.reflectivity(rng, 200, ns)
    clean = synthetic.panel(rng, series, DT, q, 35, 1e9).astype("f4")
    noise = synthetic.noise_for(clean, 10)
    with path.open("wb") as file:
        for first in range(0, traces, 1000):
            trace = np.arange(first, min(first + 1000, traces))
            records = np.zeros(len(trace), record_dtype(ns, "<" if np.little_endian else ">"))
            mixture = rng.standard_normal((len(trace), 200), "f4") / np.sqrt(200, dtype="f4")
            data = mixture @ clean + noise * rng.standard_normal((len(trace), ns), "f4")
            fixed = {"tracl": trace + 1, "trid": 1, "ns": ns, "dt": round(DT * 1e6), "data": data}
            for name, value in (geometry(trace) | fixed).items():
                records[name] = value
            file.write(records.tobytes())
    return path


def fft_floor(traces: int, ns: int) -> float:
    """Seconds for one core to cut 0.4 s windows every 0.1 s, and take each there and back."""
    count = max(1, 32_000 // ns)
    block, window = np.ones((count, ns + 400), "f4"), np.hanning(200).astype("f4")
    best = np.inf
    for _ in range(5):
        start = time.perf_counter()
        for _ in range(100):
            fft.irfft(fft.rfft(sliding_window_view(block, 200, axis=1)[:, ::50] * window, 256))
        best = min(best, time.perf_counter() - start)
    return best * traces / (100 * count)


def table(*columns: str) -> None:
    print("\n| " + " | ".join(columns) + " |\n" + "| --- " * len(columns) + "|")


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def together(command: str, path: Path) -> float:
    """The most MiB that a command and its workers were seen to hold, shared pages counted once."""

    def held(pid: str) -> int:
        return int(Path(f"/proc/{pid}/smaps_rollup").read_text().partition("Pss:")[2].split()[0])

    most = 0
    with path.open("rb") as file:
        child = subprocess.Popen(
            command.split(), stdin=file, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
    while child.poll() is None:
        with suppress(OSError, IndexError):  # a process has just ended
            workers = Path(f"/proc/{child.pid}/task/{child.pid}/children").read_text().split()
            most = max(most, sum(map(held, [str(child.pid), *workers])))
        time.sleep(0.05)
    return most / 2**10


def pace(folder: Path) -> None:
    """The table in docs/running.md: the recommended commands against the peer."""
    columns = ("Traces a second", "Time over supef's", "Speed-up on 2 cores", "Memory")
    table("Samples", "Command", *columns)
    for ns, traces in PACED.items():
        path = write(folder / "in.su", traces, ns)
        peer = cost(PEER, path).seconds if shutil.which(PEER.split()[0]) else None
        for command in RECOMMENDED:
            one = cost(f"{command} threads=1", path, runs=2).seconds
            two = cost(f"{command} threads=2", path, runs=2).seconds
            memory = together(f"{command} threads=2", path)
            rate = f"{round(traces / one, -2):,.0f}"
            over = f"{one / peer:.1f}" if peer else "no peer"
            row(ns, f"`{command}`", rate, over, f"{one / two:.1f}", f"{memory:.0f} MiB")


def scaling(folder: Path) -> None:
    """How far more cores can take the recommended commands."""
    print("\nThe serial fraction is the parent's part of the CPU time, from file to file or from")
    print(f"pipe to pipe. The speed-ups on {CORES} cores follow from it by Amdahl's law: for this")
    print("input, and for one so long that start-up does not count.")
    table("Samples", "Command", "File: serial", f"{CORES} cores", "Pipe: serial", f"{CORES} cores")
    for ns, traces in PACED.items():
        path = write(folder / "in.su", traces, ns)
        one_trace = write(folder / "one.su", 1, ns)
        for command in RECOMMENDED:
            alone = cost(f"{command} threads=1", path).cpu
            start_up = cost(command, one_trace).parent
            cells = []
            for piped in (False, True):
                found = cost(f"{command} threads=2", path, piped, 1, folder / "out.su")
                parallel = (found.cpu - found.parent) / CORES
                gain = alone / (found.parent + parallel)
                long_gain = (alone - start_up) / (max(found.parent - start_up, 0) + parallel)
                cells += [f"{found.parent / found.cpu:.0%}", f"{gain:.0f}, {long_gain:.0f}"]
            row(ns, f"`{command}`", *cells)


def sizes(folder: Path) -> None:
    runs = [(threads, piped) for threads in (1, 2) for piped in (False, True)]
    names = [f"{'pipe' if piped else 'file'}, {n} thread{'s' * (n > 1)}" for n, piped in runs]
    table("Traces x samples", "Command", *names, "over FFT floor", "over supef")
    for ns, usual in USUAL.items():
        for traces in (usual, 10 * usual):
            path = write(folder / "in.su", traces, ns)
            floor = fft_floor(traces, ns)
            supef = cost("supef", path)[0] if shutil.which("supef") else None
            for command in COMMANDS:
                found = [cost(f"{command} threads={n}", path, piped) for n, piped in runs]
                ratios = [
                    f"{found[0][0] / base:.2f}, {found[2][0] / base:.2f}" if base else "not on PATH"
                    for base in (floor, supef)
                ]
                cells = (f"{seconds:.2f} s, {peak:.0f} MiB" for seconds, peak, *_ in found)
                row(f"{traces:,} x {ns:,}", f"`{command}`", *cells, *ratios)
    path = write(folder / "in.su", 1, 2001)
    started, imported = (
        cost(command, path, runs=7)[0]
        for command in ("sugabor", f"{sys.executable} -c __import__('scipy.fft')")
    )
    print(f"\nsugabor on one trace: {started:.2f} s; importing scipy.fft: {imported:.2f} s")


def options(folder: Path) -> None:
    path = write(folder / "in.su", 10_000, 2001)
    well = write(folder / "well.su", 1, 2001)
    table("Option", "Time over the default's")
    for option in (*OPTIONS, f"well={well}", *FULL_LENGTH):
        base = cost("sugabor threads=1", path, runs=2)[0]
        seconds = cost(f"sugabor threads=1 {option}", path, runs=2)[0]
        row(f"`{option.replace(str(folder) + os.sep, '')}`", f"{seconds / base:.1f}")


def survey(folder: Path) -> None:
    traces = 40 * 40 * 256
    path, midpoints = write(folder / "in.su", traces, 2001, patch), patch(np.arange(traces))["cdp"]
    print(f"\n{traces:,} traces of 2001 samples on {len(np.unique(midpoints)):,} midpoints")
    table("Command", "Time", "Peak memory", "Model file")
    for way in ("preset=land", "method=lsq", "method=three", "method=four-q niter=1"):
        model = folder / "model.npz"
        seconds, peak, *_ = cost(f"sugaborsc {way} modelout={model}", path, runs=1)
        size = model.stat().st_size / 2**20
        row(f"`sugaborsc {way}`", f"{seconds:.0f} s", f"{peak:.0f} MiB", f"{size:.0f} MiB")


def cluster(folder: Path) -> None:
    path = write(folder / "in.su", 200_000, 2001)
    table("Command", "2 threads", "`scheduler=local`, 2 workers")
    for command in ("sugabor", "suqfit key=fldr", "sugaborsc"):
        files = f"{command} threads=2 infile={path} outfile={folder / 'out.su'}"
        found = (cost(f"{files} {where}", path, runs=1)[0] for where in ("", "scheduler=local"))
        row(f"`{command}`", *(f"{seconds:.1f} s" for seconds in found))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (pace, scaling, sizes, options, survey, cluster)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"{__doc__}\nUnknown: {', '.join(unknown)}")
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))
