"""CPU quotas, in made-up /proc and /sys folders of a machine with 64 cores."""

import os

import pytest

from suflows._system.cores import available_cores

V2 = "30 23 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw"
V1 = "33 32 0:30 {} /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct"
HYBRID = V1.format("/") + "\n42 32 0:39 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw"


def v1(group, quota):
    folder = f"cpu,cpuacct/{group}"
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": 100000}


MACHINES = {
    "no control groups": ("", "", {}, 64),
    "no quota": ("0::/a", V2, {"a/cpu.max": "max 100000"}, 64),
    "a container": ("0::/", V2, {"cpu.max": "150000 100000"}, 2),
    "a container without proc": ("", "", {"cpu.max": "1000 100000"}, 1),
    "a quota above the cores": ("0::/", V2, {"cpu.max": "9900000 100000"}, 64),
    "a step of a job": (
        "0::/slurm/job:7/step",
        V2,
        {
            "slurm/cpu.max": "800000 100000",
            "slurm/job:7/cpu.max": "100000 50000",
            "slurm/job:7/step/cpu.max": "max 100000",
            "slurm/other/cpu.max": "100000 100000",
        },
        2,
    ),
    "version 1, nested": (
        "5:cpuset:/other\n4:cpu,cpuacct:/job/step\n0::/",
        HYBRID,
        v1("job", 300000) | v1("job/step", -1) | v1("other", 100000),
        3,
    ),
    "version 1, no quota": ("4:cpu,cpuacct:/", HYBRID, v1(".", -1), 64),
    "version 1, a container": (
        "4:cpu,cpuacct:/my docker/1f",
        V1.format(r"/my\040docker/1f"),
        v1(".", 200000),
        2,
    ),
    "another's branch": ("4:cpu,cpuacct:/mine", V1.format("/theirs"), v1(".", 200000), 64),
    "nonsense": ("0::/\nx", f"- -\n\n{V2}", {"cpu.max": "5 0"}, 64),
}


@pytest.mark.parametrize("name", MACHINES)
def test_the_tightest_quota_holds(name, tmp_path, monkeypatch):
    groups, mounts, quotas, expected = MACHINES[name]
    files = {f"sys/fs/cgroup/{path}": text for path, text in quotas.items()}
    if groups:
        files |= {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}
    for path, text in files.items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(f"{text}\n")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert available_cores(tmp_path) == expected
