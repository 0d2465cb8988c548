"""Tie and shape of each tool on suqsyn's data, as the mean of three seeds. Prints Markdown.

Usage: accuracy.py [COMMAND...]
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from suflows._formats.header import record_dtype
from sugabor._synthetic.score import match

SYNTHETIC = f"suqsyn endian={sys.byteorder}"  # supef must be a native build
PANELS = {
    "Q 50, no noise": "q=50 snr=1e4",
    "Q 50, S/N 5": "q=50 snr=5",
    "Q 25, S/N 10": "q=25 snr=10",
}
LINES = {"Land line": "kind=line", "The line at S/N 4": "kind=line snr=4"}
ONE_PASS = ["sugabor preset=land", "sugabor", "suqfit"]
SURFACE = ["sugaborsc preset=land", "sugaborsc method=lsq", "sugaborsc method=four-wavelet"]


def shell(command: str, raw: bytes = b"") -> bytes:
    return subprocess.run(command, shell=True, input=raw, capture_output=True, check=True).stdout


def samples(raw: bytes) -> np.ndarray:
    return np.frombuffer(raw, record_dtype(1001, "<" if np.little_endian else ">"))["data"]


def table(cases: dict[str, str], commands: list[str], truth: Path) -> None:
    scores = np.zeros((len(commands), len(cases), 2))  # 0 where a command does not apply
    for column, case in enumerate(cases.values()):
        for seed in (1, 2, 3):
            raw = shell(f"{SYNTHETIC} {case} seed={seed} truth={truth}")
            for row, command in enumerate(commands):
                if command.startswith("sugaborsc") and case in PANELS.values():
                    continue  # a panel has no geometry
                out, true = samples(shell(command, raw)), samples(truth.read_bytes())
                scores[row, column] += [match(out, true, 0.002, shift) / 3 for shift in (0, 0.04)]
    print("| Command | " + " | ".join(cases) + " |\n" + "| --- " * (len(cases) + 1) + "|")
    for command, row in zip(commands, scores, strict=True):
        cells = " | ".join(f"{tie:.2f} / {shape:.2f}" if shape else "" for tie, shape in row)
        print("| `" + command.replace("|", "\\|") + f"` | {cells} |")
    print()


if __name__ == "__main__":
    stationary = ["sugain tpow=2 | supef maxlag=0.08"] if shutil.which("supef") else []
    with tempfile.TemporaryDirectory() as folder:
        commands = sys.argv[1:] or stationary + ONE_PASS + SURFACE
        table(PANELS | LINES, commands, Path(folder, "truth.su"))
