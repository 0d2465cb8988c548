"""suwelltie and tie_well: what they write, how they find the well, and what they refuse."""

import subprocess
import sys

import matplotlib.image
import numpy as np
import obspy
import pytest
import stacks
from stacks import DT, LOGGED, NS, degrees_apart, likeness, tied

import sugabor

from support import output, records, run, samples, su

CLEAN = stacks.stack(1)
SPOILED = stacks.spoiled(CLEAN, 70, 0.012)
RAW = su(SPOILED, DT, cdp=101 + np.arange(9))


@pytest.fixture
def folder(tmp_path):
    stacks.well_file(tmp_path, stacks.log(1))
    return tmp_path


def cube(lines=12, along=150):
    """Only the traces around inline 1006 and crossline 240 are like the well."""
    iline, xline = np.divmod(np.arange(lines * along), along)
    data = np.tile(stacks.stack(2, 1), (len(iline), 1))
    data[(abs(iline - 6) <= 1) & (abs(xline - 20) <= 1)] = SPOILED
    made = records(su(data, DT, ">", sx=250 * xline, sy=250 * iline, scalco=-10), ">").copy()
    made["d2"] = (1000 + iline).astype(">i4").view(">f4")
    made["f2"] = (200 + 2 * xline).astype(">i4").view(">f4")
    return made.tobytes()


def test_the_stack_is_corrected_and_its_headers_are_kept(folder):
    done, row = tied(folder, RAW, "at=5")
    assert row["status"] == "ok" and degrees_apart(float(row["phase"]), 70) < 15
    assert likeness(samples(done.stdout), CLEAN) > 0.98 > likeness(SPOILED, CLEAN)
    headers = [np.frombuffer(raw, "u1").reshape(9, -1)[:, :240] for raw in (done.stdout, RAW)]
    np.testing.assert_array_equal(*headers)
    assert len(done.message.splitlines()) == 1 and "SEG normal polarity" in done.message


@pytest.mark.parametrize("apply, phase, shift", [("phase", 0, 0.012), ("shift", 70, 0)])
def test_apply_corrects_one_and_leaves_the_other(folder, apply, phase, shift):
    done, _ = tied(folder, RAW, f"at=5 apply={apply}")
    assert likeness(samples(done.stdout), stacks.spoiled(CLEAN, phase, shift)) > 0.95


def test_apply_none_only_measures(folder):
    done, row = tied(folder, RAW, "at=5 apply=none")
    assert done.stdout == RAW and row["status"] == "ok"


def test_a_wrong_well_changes_nothing(folder):
    stacks.well_file(folder, stacks.log(99))
    done, row = tied(folder, RAW, "at=5 png=tie.png")
    assert done.stdout == RAW and "warning: the tie is unresolved" in done.message
    assert row["status"] == "unresolved" and row["phase"] == row["shift"] == row["drift"] == ""


def test_odd_traces_pass_as_through_the_filters(folder):
    data = SPOILED.copy()
    data[3, 300] = np.nan
    data[4] = 0
    data[5, 200] = 1e6
    data[6, :100] = 0
    data[0] *= 1e37
    done, row = tied(folder, su(data, DT, trid=[1, 2, 1, 1, 1, 1, 1, 1, 1]), "at=5")
    found = samples(done.stdout)
    assert degrees_apart(float(row["phase"]), 70) < 20 and "NaN" in done.message
    np.testing.assert_array_equal(found[[1, 3, 4]], data[[1, 3, 4]].astype("f4"))
    assert not found[6, :100].any() and likeness(found[0], CLEAN[0]) > 0.95


def test_traces_with_their_own_delays_are_compared_in_true_time(folder):
    delays = np.array([0, 40, 22, 100, 60, 10, 80, 0, 0])
    data = np.array([stacks.spoiled(SPOILED[k], 0, -delays[k] / 1000) for k in range(9)])
    _, delayed = tied(folder, su(data, DT, delrt=delays), "at=5")
    _, plain = tied(folder, RAW, "at=5")
    assert float(delayed["shift"]) == pytest.approx(float(plain["shift"]), abs=3e-4)
    assert float(delayed["correlation"]) == pytest.approx(float(plain["correlation"]), abs=0.02)


@pytest.mark.parametrize("place", ["key=iline,xline at=1006,240", "key=sx,sy at=507,141"])
def test_the_well_s_neighbors_in_a_cube_lie_on_several_lines(folder, place):
    done, row = tied(folder, cube(), f"{place} verbose=1 png=tie.png")
    assert row["status"] == "ok" and float(row["correlation"]) > 0.8
    assert "traces at the well: 921, " in done.message and "771" in done.message
    assert matplotlib.image.imread(folder / "tie.png").shape[:2] == (900, 1600)


def test_pipes_files_and_workers_give_the_same_bytes(folder):
    raw, place = cube(), "key=iline,xline at=1006,240"
    (folder / "in.su").write_bytes(raw)
    piped, _ = tied(folder, raw, f"{place} threads=1")
    filed, _ = tied(folder, b"", f"{place} threads=3 infile=in.su")
    assert piped.stdout == filed.stdout != raw


def test_segy_keeps_every_header_byte(folder):
    segy = output("suqfit out=input format=segy", RAW)
    done, _ = tied(folder, segy, "key=cdp at=105 format=segy")
    assert done.stdout[:3600] == segy[:3600] and done.stdout != segy
    traces = [np.frombuffer(raw[3600:], "u1").reshape(9, -1) for raw in (done.stdout, segy)]
    np.testing.assert_array_equal(traces[0][:, :240], traces[1][:, :240])


def test_the_three_single_traces(folder):
    reflectivity, synthetic, wavelet = (
        records(tied(folder, RAW, f"at=5 out={out}")[0].stdout)
        for out in ("reflectivity", "synthetic", "wavelet")
    )
    assert reflectivity["cdp"].tolist() == synthetic["cdp"].tolist() == [105]
    np.testing.assert_allclose(reflectivity["data"][0], stacks.log(1), atol=1e-6)
    assert likeness(synthetic["data"][0], SPOILED.mean(axis=0)) > 0.8
    assert np.abs(synthetic["data"][0][~LOGGED]).max() < np.abs(SPOILED).max()
    expected = stacks.spoiled(stacks.with_wavelet(np.eye(NS)[NS // 2]), 70, 0)
    assert likeness(wavelet["data"][0], expected) > 0.93


def test_one_trace_needs_no_at(folder):
    assert tied(folder, su(SPOILED[:1], DT), "png=tie.png")[1]["status"] == "ok"


@pytest.mark.parametrize(
    "parameters, status, cause",
    [
        ("", 2, "say which trace is at the well"),
        ("at=10", 1, "at=10 is off the survey; the nearest is trace 9"),
        ("at=2.5", 2, "one trace number"),
        ("key=cdp at=110", 1, "off the survey; the nearest is trace 9, with key=cdp at=109"),
        ("key=cdp at=1,2", 2, "one for each word"),
        ("key=iline,xline at=1,1", 1, "several traces have key=iline,xline at=0,0"),
        ("at=5 tmin=2.05", 1, "between tmin= and tmax= only 0.0"),
        ("at=5 well=a,b", 2, "name one well"),
        ("at=5 png=well.su", 2, "already an input"),
    ],
)
def test_what_cannot_be_tied_is_refused_and_leaves_no_file(folder, parameters, status, cause):
    done = run(f"suwelltie well=well.su outfile=out.su table=t.csv {parameters}", RAW, cwd=folder)
    assert done.returncode == status and cause in done.message
    assert [path.name for path in folder.iterdir()] == ["well.su"]


def test_coordinates_far_from_any_trace_are_off_the_survey(folder):
    done = run("suwelltie well=well.su key=sx,sy at=500,-400", cube(), cwd=folder)
    assert done.returncode == 1 and "off the survey" in done.message


@pytest.mark.parametrize("place", ["at=5", "key=cdp at=102"])
def test_components_side_by_side_are_refused(folder, place):
    raw = su(SPOILED, DT, trid=[12, 13, 14] * 3, cdp=101 + np.arange(9) // 3)
    done = run(f"suwelltie well=well.su {place}", raw, cwd=folder)
    assert done.returncode == 2 and not done.stdout
    assert "several (trid 12, 13, 14)" in done.message and "suwind key=trid" in done.message


def test_a_second_component_far_from_the_well_is_refused(folder):
    far = su(np.tile(SPOILED, (300, 1)), DT, trid=[1] * 2699 + [13])
    done = run("suwelltie well=well.su at=5", far, cwd=folder)
    assert done.returncode == 2 and "several (trid 1, 13)" in done.message


def test_one_component_ties_beside_dead_traces_of_another(folder):
    data = SPOILED.copy()
    data[0] = 0
    _, row = tied(folder, su(data, DT, trid=[1, 2] + [12] * 7), "at=5")
    assert row["status"] == "ok"


def test_the_command_starts_without_scipy():
    code = "import sys, sugabor._commands.suwelltie; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert b"sugabor._tie.search" in loaded and b"scipy" not in loaded


def test_dead_traces_at_the_well_are_named(folder):
    done = run("suwelltie well=well.su at=5 nmix=1", su(SPOILED, DT, trid=2), cwd=folder)
    assert done.returncode == 1 and "dead" in done.message


def test_the_api_gives_what_the_command_gives(folder):
    done, row = tied(folder, RAW, "at=5")
    found = sugabor.tie_well(SPOILED, DT, well=folder / "well.su", at=5, png=folder / "api.png")
    np.testing.assert_array_equal(found.traces, samples(done.stdout))
    assert found.table[0].phase == pytest.approx(float(row["phase"]), abs=0.01)
    assert (folder / "api.png").exists()


def test_a_stream_gives_a_stream_of_the_well_s_trace(folder):
    stream = obspy.Stream(
        [obspy.Trace(row, {"delta": DT, "station": str(k)}) for k, row in enumerate(SPOILED, 1)]
    )
    found = sugabor.tie_well(stream, well=folder / "well.su", at=5, out="synthetic").traces
    assert [trace.stats.station for trace in found] == ["5"] and len(stream) == 9
