"""The presets on public field data, beside no deconvolution and SU's supef. Prints Markdown.

Usage: field.py FOLDER [line] [stack] [shots] [changes]

docs/methods.md names the files and their origins. A file that is missing is skipped.
"""

import shutil
import subprocess
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
from field_scores import DIP, Line, balanced, continuity, nrms, spread, well_tie

from suflows._errors import Notice
from suflows._formats.header import record_dtype
from suflows._formats.source import open_files
from suflows._formats.writer import Encoder
from sugabor._wells.las import Las
from sugabor._wells.logs import log_reflectivity

NATIVE = "<" if np.little_endian else ">"  # SU must be a native build
SUPEF = "sugain tpow=2 | supef maxlag=0.16"
FILTER = "sufilter f=5,10,60,80"  # passes all of the band that spread is measured in
# Each record's preset, and a gate in seconds that lies under most of its first breaks.
SHOTS = {
    "ozdata.1": ("vibroseis", (1.0, 3.4)),
    "ozdata.15": ("land", (1.0, 3.4)),
    "ozdata.16": ("land", (1.0, 3.4)),
    "ozdata.25": ("land", (1.0, 3.4)),
    "ozdata.27": ("marine", (2.4, 4.8)),
    "ozdata.30": ("marine", (2.4, 4.8)),
    "viking.sgy": ("marine", (1.8, 2.4)),
    "cdp700.su": ("land", (0.9, 2.1)),
    "refraction.seg2": ("land", (0.3, 0.9)),
}
WELL_INLINE = 1190
# From L-30's header: 451 ft of water at 1480 m/s, then 601 ft of unlogged rock, taken at 1600 m/s.
WELL_TOP = 2 * 0.3048 * (451 / 1480 + 601 / 1600)


def load(path: Path) -> np.ndarray:
    """SU trace records in this machine's byte order."""
    with warnings.catch_warnings(action="ignore", category=Notice):
        # The one SEG-2 record is timed from its first sample.
        source = open_files([str(path)], tstart=0.0 if path.suffix == ".seg2" else None)
    as_su, native = Encoder(source.layout), record_dtype(source.layout.ns, NATIVE)
    return np.concatenate([as_su(block.records).astype(native) for block in source.blocks(512)])


def filtered(command: str, records: np.ndarray) -> np.ndarray:
    """The samples after a command, and after the band-pass that ends every flow."""
    if command == "none":
        command = "cat"
    if has_su():
        command += f" | {FILTER}"
    done = subprocess.run(
        ["bash", "-o", "pipefail", "-c", command],
        input=records.tobytes(),
        capture_output=True,
    )
    if done.returncode:
        sys.exit(f"{command}: {done.stderr.decode()}")
    return np.frombuffer(done.stdout, records.dtype)["data"].astype(float)


def flows(rivals: Sequence[str], ours: Sequence[str]) -> list[str]:
    """The commands of one table, after "none". The rivals need SU."""
    return ["none", *(rivals if has_su() else ()), *ours]


def has_su() -> bool:
    return all(map(shutil.which, ("sugain", "supef", "sufilter")))


def present(folder: Path, *names: str) -> bool:
    missing = [name for name in names if not (folder / name).is_file()]
    if missing:
        print(f"Skipped: {folder} has no {' or '.join(missing)}.", file=sys.stderr)
    return not missing


def code(command: str) -> str:
    return command if command == "none" else "`" + command.replace("|", "\\|") + "`"


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print("| " + " | ".join(head) + " |\n" + "| --- " * len(head) + "|")
    for row in rows:
        print("| " + " | ".join(row) + " |", flush=True)
    print()


def east_texas(folder: Path) -> tuple[np.ndarray, Line]:
    """The line's trace records, and what stacks and scores them."""
    records = load(folder / "east-texas.su")
    velocities = np.geomspace(6000, 16000, 40)  # ft/s, among which NMO's are picked
    return records, Line(records, records["dt"][0] / 1e6, (0.5, 2.9), velocities)


def line(folder: Path) -> None:
    if not present(folder, "east-texas.su"):
        return
    records, scorer = east_texas(folder)

    def rows() -> Iterator[list[str]]:
        ours = ("sugabor preset=land", "sugaborsc preset=land", "sugabor")
        for command in flows([SUPEF], ours):
            narrow, whole, flatness = scorer.scores(filtered(command, records))
            yield [code(command), f"{narrow:.3f}", f"{whole:.3f}", f"{flatness:.1f}"]

    table(["East Texas", "Agreement, narrow bands", "Agreement, whole band", "Spread, dB"], rows())


def stack(folder: Path) -> None:
    if not present(folder, "penobscot-xl1155.sgy", "L-30.las"):
        return
    records = load(folder / "penobscot-xl1155.sgy")
    dt, before = records["dt"][0] / 1e6, records["data"].astype(float)
    las = Las((folder / "L-30.las").read_text("latin-1"))
    log = log_reflectivity(las, None, None, dt, lambda text: print(text, file=sys.stderr))[0]
    reflectivity = np.pad(log, (round(WELL_TOP / dt), before.shape[1]))[: before.shape[1]]
    near = np.abs(records["fldr"] - WELL_INLINE) <= 2

    def rows() -> Iterator[list[str]]:
        # A stack has had its gain. Spiking turns its phase, and a gap turns it less.
        rivals = ("supef maxlag=0.16", "supef minlag=0.024 maxlag=0.16")
        for command in flows(rivals, ["sugabor preset=stack"]):
            after = filtered(command, records)
            tie = well_tie(before[near].mean(0), after[near].mean(0), reflectivity, dt, (0.9, 2.5))
            spreads = (spread(after, dt, (time - 0.3, time + 0.3)) for time in (1, 1.6, 2.2))
            yield [
                code(command),
                f"{tie:.2f}",
                f"{continuity(after, dt, (0.6, 2.7)):.3f}",
                ", ".join(f"{one:.1f}" for one in spreads),
            ]

    table(["Penobscot", "Tie to L-30", "Continuity", "Spread at 1, 1.6 and 2.2 s, dB"], rows())


def shots(folder: Path) -> None:
    def rows() -> Iterator[list[str]]:
        for name, (preset, gate) in SHOTS.items():
            if not present(folder, name):
                continue
            records = load(folder / name)
            dt, cells = records["dt"][0] / 1e6, []
            for command in flows([SUPEF], [f"sugabor preset={preset}"]):
                after = filtered(command, records)
                each = np.split(after, np.flatnonzero(np.diff(records["ep"])) + 1)
                found = [(continuity(x, dt, gate, DIP), spread(x, dt, gate)) for x in each]
                cells.append("{:.2f} / {:.1f}".format(*np.mean(found, axis=0)))
            yield [f"`{name}`", f"`{preset}`", *cells]

    table(["Record", "`preset=`", "None", *(["`supef`"] if has_su() else []), "Preset"], rows())


def changes(folder: Path) -> None:
    """How far a change in each of Yilmaz and Cumro's records changes its preset's output."""
    found: dict[str, list[float]] = {}
    for name, (preset, gate) in SHOTS.items():
        if not name.startswith("ozdata") or not present(folder, name):
            continue
        records = load(folder / name)
        data, dt = records["data"].astype(float), records["dt"][0] / 1e6
        times = dt * np.arange(1, data.shape[1] + 1)
        original = filtered(f"sugabor preset={preset}", records)
        for change, samples in {
            "A gain of t²": data * times**2,
            "The last tenth muted": data * (times < 0.9 * times[-1]),
            "AGC of 0.5 s": balanced(data, dt),
        }.items():
            records["data"] = samples
            changed = filtered(f"sugabor preset={preset}", records)
            found.setdefault(change, []).append(nrms(original, changed, dt, gate))
    rows = ([change, f"{np.median(x):.0f}", f"{max(x):.0f}"] for change, x in found.items())
    table(["Change", "Median NRMS", "Worst"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (line, stack, shots, changes)}
    if len(sys.argv) < 2 or not Path(sys.argv[1]).is_dir() or set(sys.argv[2:]) - set(parts):
        sys.exit(__doc__)
    if not has_su():
        print("Skipped supef and the band-pass: SU is not on PATH.", file=sys.stderr)
    for name in sys.argv[2:] or parts:
        parts[name](Path(sys.argv[1]))
