"""The shell flows: on real commands, and with each stage made to fail in turn."""

import os
import re

import numpy as np
import obspy
import pytest

from sugabor._synthetic.score import match

from support import DT, ROOT, blue_las, difference, needs_su, output, records, run, samples

FLOWS = ROOT / "flows"
ARGUMENTS = {
    "demo": "demo",
    "inverse_q": "in.su out land 1",
    "poststack": "in.su out.su",
    "q": "in.su out",
    "reuse": "results in.su more.su",
    "scan": "in.su scan tsmo 0.5 3",
    "segy": "in.sgy out.sgy",
    "surface": "in.su out.su 2500",
    "tie": "in.su out.su well.las shots.txt 25",
    "well": "in.su out.su well.las 0.2",
}
PROGRAM = re.compile(r"^ *(?:stage cat \S+ \| )?(?:stage )?(su[a-z]+)\b", re.MULTILINE)
LINE = "suqsyn kind=line nshot=8 ntr=24"


def flow(name, folder, **kwargs):
    return run(f"sh {FLOWS}/{name}.sh {ARGUMENTS[name]}", cwd=folder, **kwargs)


def succeeded(name, folder):
    done = flow(name, folder)
    assert done.returncode == 0, done.message
    return done


def is_picture(path):
    return path.read_bytes().startswith(b"\x89PNG")


def stubbed(folder, scripts):
    for name, body in scripts.items():
        (folder / name).write_text(f"#!/bin/sh\n{body}\n")
        (folder / name).chmod(0o755)
    return os.environ | {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}


@pytest.fixture
def folder(tmp_path, quick_commands):
    (tmp_path / "in.su").write_bytes(output(f"{LINE} truth={tmp_path}/truth.su"))
    return tmp_path


@pytest.fixture
def stack(tmp_path, quick_commands):
    (tmp_path / "in.su").write_bytes(output(f"suqsyn kind=stack ntr=48 truth={tmp_path}/truth.su"))
    return tmp_path


def test_every_flow_is_tried():
    assert {path.stem for path in FLOWS.iterdir()} == {*ARGUMENTS, "docker"}


@pytest.mark.parametrize("name", ARGUMENTS)
def test_a_flow_fails_when_any_stage_fails(name, tmp_path):
    programs = set(PROGRAM.findall((FLOWS / f"{name}.sh").read_text()))
    assert programs
    for file in ("in.su", "more.su", "in.sgy"):
        (tmp_path / file).touch()
    (tmp_path / "demo").mkdir()
    works = 'for a; do case $a in outfile=*|modelout=*|png=*) touch "${a#*=}";; esac; done'
    for failing in (*programs, None):
        env = stubbed(tmp_path, {p: "exit 3" if p == failing else works for p in programs})
        assert (flow(name, tmp_path, env=env).returncode == 0) == (failing is None), failing
        assert not list(tmp_path.glob("out.*.*"))


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("surface.sh in.su ./in.su 2500", "is the input"),
        ("surface.sh in.png in.su 2500", "is the input"),
        ("surface.sh in.su locked 2500", "write-protected"),
        ("segy.sh in.su link", "is the input"),
        ("segy.sh in.su locked", "write-protected"),
        ("inverse_q.sh in.png in land 1", "is the input"),
        ("q.sh in.png in", "is the input"),
        ("well.sh in.png in.su well.las 0.2", "is the input"),
        ("reuse.sh results in.su b/in.su", "two results"),
        ("reuse.sh results b/model.npz", "two results"),
        ("reuse.sh . b/in.su link", "is the input"),
    ],
)
def test_a_flow_overwrites_no_input_and_no_result_of_its_own(command, cause, tmp_path):
    (tmp_path / "b").mkdir()
    files = [tmp_path / name for name in ("in.su", "in.png", "locked", "b/in.su", "b/model.npz")]
    for file in files:
        file.write_text("kept")
    (tmp_path / "locked").chmod(0o444)
    (tmp_path / "link").symlink_to("in.su")
    done = run(f"sh {FLOWS}/{command}", cwd=tmp_path)
    assert done.returncode == 2 and cause in done.message
    assert all(file.read_text() == "kept" for file in files) and len(os.listdir(tmp_path)) == 5


def test_inverse_q_measures_once_and_then_applies_the_edited_file(folder):
    (folder / "in.su").write_bytes(output("suqsyn kind=land nshot=11 ntr=16"))
    succeeded("inverse_q", folder)
    rows = (folder / "out.csv").read_text().splitlines()
    assert [row.split(",")[0] for row in rows[1:]] == ["1", "1", "11", "11"]
    assert is_picture(folder / "out.png")
    (folder / "out.csv").write_text("group,t_top,t_base,q\n1,0,2,70\n")
    succeeded("inverse_q", folder)
    expected = output("suqfit q=70 out=qcomp maxgain=30 scale=none infile=in.su", cwd=folder)
    assert difference(samples((folder / "out.su").read_bytes(), ">"), samples(expected, ">")) < 1e-4


def test_demo(tmp_path):
    done = succeeded("demo", tmp_path)
    before, after = map(float, re.findall(r"tie (\S+),", done.message))
    assert before < 0.3 and after > 0.85
    assert is_picture(tmp_path / "demo/demo.png")


def tie(folder, name):
    """With the truth at zero lag, so an event that moves lowers it."""
    found, truth = (samples((folder / f"{n}.su").read_bytes(), ">") for n in (name, "truth"))
    return match(found, truth, DT)


def test_poststack_sharpens_a_stack_in_place(stack):
    assert "warning" not in succeeded("poststack", stack).message
    assert tie(stack, "out") > tie(stack, "in") + 0.05
    assert is_picture(stack / "out.png")


def test_tie_brings_a_rotated_stack_to_the_well(tmp_path, quick_commands):
    made = (
        "suqsyn kind=stack phase=60 shift=-0.01 well=well.las checkshots=shots.txt truth=truth.su"
    )
    (tmp_path / "in.su").write_bytes(output(made, cwd=tmp_path))
    assert "corrected phase and shift" in succeeded("tie", tmp_path).message
    assert tie(tmp_path, "in") < 0.3 and tie(tmp_path, "out") > 0.85
    assert is_picture(tmp_path / "out.png") and ",ok" in (tmp_path / "out.csv").read_text()


def test_scan(folder):
    succeeded("scan", folder)
    pictures = [folder / name for name in ("scan/tsmo-0.5.png", "scan/tsmo-3.png")]
    assert all(map(is_picture, pictures)) and len({p.read_bytes() for p in pictures}) == 2


def test_q_analysis(folder):
    succeeded("q", folder)
    assert len((folder / "out.csv").read_text().splitlines()) == 9 and is_picture(
        folder / "out.png"
    )


def test_well_color(stack):
    (stack / "well.las").write_text(blue_las())
    succeeded("well", stack)
    white, blue = (samples((stack / n).read_bytes(), ">") for n in ("out-white.su", "out.su"))
    assert np.diff(blue).std() > 1.1 * np.diff(white).std()
    assert tie(stack, "out-white") > tie(stack, "in") and tie(stack, "out") > 0.7


def test_solve_once_and_apply_many_times(folder):
    raw = (folder / "in.su").read_bytes()
    (folder / "in.su").write_bytes(raw[: len(raw) // 2])
    (folder / "more.su").write_bytes(raw[len(raw) // 2 :])
    succeeded("reuse", folder)
    joined = b"".join((folder / "results" / name).read_bytes() for name in ("in.su", "more.su"))
    assert difference(samples(joined, ">"), samples(output("sugaborsc", raw), ">")) < 1e-4


def test_docker_wraps_our_commands_and_passes_on_their_failure(folder):
    """The stand-in for Docker runs what follows the image's name."""
    docker = 'echo "$@" >>calls; until [ "$1" = suflows ]; do shift; done; shift\n'
    docker += f'PATH="{os.environ["PATH"]}" exec "$@"'
    (folder / "bin").mkdir()
    env, command = stubbed(folder / "bin", {"docker": docker}), f"sh {FLOWS}/docker.sh {FLOWS}/q.sh"
    output(f"{command} in.su out", cwd=folder, env=env)
    assert is_picture(folder / "out.png")
    assert re.findall(r"suflows (\w+)", (folder / "calls").read_text()) == ["suqfit", "sugaborqc"]
    assert run(f"{command} absent.su out", cwd=folder, env=env).returncode == 1


def su_order():
    return ">" if output("suplane")[114:116] == b"\0\x40" else "<"


@needs_su
def test_surface_consistent_stack(tmp_path):
    order = su_order()
    line = f"{LINE} endian={'big' if order == '>' else 'little'} truth={tmp_path}/truth.su"
    (tmp_path / "in.su").write_bytes(output(line))
    succeeded("surface", tmp_path)
    truth = output("sh -c 'susort cdp offset <truth.su | sunmo vnmo=2500 | sustack'", cwd=tmp_path)
    assert (
        match(samples((tmp_path / "out.su").read_bytes(), order), samples(truth, order), DT) > 0.8
    )


@pytest.mark.filterwarnings("ignore:CREATING")
def test_segy_in_and_out_keeps_every_header_byte(folder):
    source = (folder / "in.su").read_bytes()
    stream = obspy.read(folder / "in.su", "SU", byteorder=">")
    for trace in stream:
        trace.stats.segy = trace.stats.pop("su")
    stream.write(folder / "in.sgy", "SEGY", data_encoding=1)
    before = np.fromfile(folder / "in.sgy", "u1")
    traces = before[3600:].reshape(len(stream), -1)
    traces[:, 180:240] = np.random.default_rng(0).integers(1, 256, (len(stream), 60))
    traces[:, 214:216] = 0  # the time scalar
    before.tofile(folder / "in.sgy")
    succeeded("segy", folder)
    after = np.fromfile(folder / "out.sgy", "u1")
    assert np.array_equal(after[:3600], before[:3600])
    assert np.array_equal(after[3600:].reshape(traces.shape)[:, :240], traces[:, :240])
    found = np.array([trace.data for trace in obspy.read(folder / "out.sgy", "SEGY")])
    expected = output("sugabor key=fldr f=3,8,90,120", source)
    assert difference(found, records(expected, ">")["data"]) < 1e-3
