"""How many cores this process may use, under CPU affinity and the quotas of its control groups."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

# By the type of file system: the files that hold a quota and then its period, in microseconds.
_QUOTA_FILES = {"cgroup": ("cpu.cfs_quota_us", "cpu.cfs_period_us"), "cgroup2": ("cpu.max",)}


def _lines(path: Path) -> list[str]:
    """The lines of a system file, or none if it cannot be read."""
    try:
        return os.fsdecode(path.read_bytes()).splitlines()
    except OSError:
        return []


def _unescaped(path: str) -> str:
    """A path from the table of mounts, which writes a blank or a backslash in octal."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _cpu_groups(root: Path) -> dict[str, PurePosixPath]:
    """The groups that govern this process's CPU time, by the type of their file system."""
    groups = {}
    for line in _lines(root / "proc/self/cgroup"):
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers:
            groups["cgroup2"] = PurePosixPath(path)
        elif "cpu" in controllers.split(","):
            groups["cgroup"] = PurePosixPath(path)
    return groups


def _group_folders(root: Path) -> Iterator[tuple[str, Path]]:
    """The folders of those groups and of all above them, whose quotas bind too."""
    yield "cgroup2", root / "sys/fs/cgroup"  # a container's group, even without /proc
    groups = _cpu_groups(root)
    for line in _lines(root / "proc/self/mountinfo"):
        mount, _, system = (part.split() for part in line.partition(" - "))
        if len(mount) < 5 or not system or system[0] not in groups:
            continue
        # A container may see only its own branch of the tree, mounted as if it were the whole.
        branch = _unescaped(mount[3])
        top = root / _unescaped(mount[4]).lstrip("/")
        group = groups[system[0]]
        if group.is_relative_to(branch):
            below = group.relative_to(branch)
            yield from ((system[0], top / folder) for folder in (below, *below.parents))


def _quotas(root: Path) -> Iterator[int]:
    """The CPU quota of each control group, in cores, rounded up. One without has "max" or -1."""
    for system, folder in _group_folders(root):
        words = " ".join(line for name in _QUOTA_FILES[system] for line in _lines(folder / name))
        with suppress(ValueError):
            quota, period = map(int, words.split())
            if quota > 0 and period > 0:
                yield -(-quota // period)


def available_cores(root: Path = Path("/")) -> int:
    """The number of cores to use by default. `root` is the folder that holds proc and sys."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *_quotas(root)])
