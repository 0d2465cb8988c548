"""Several components in one input: each comes out as if it came alone."""

import csv
import io

import numpy as np
import pytest

import sugabor
from sugabor._qfit.table import read_table

from support import DT, geometry, output, panel, records, refused, run, su

COUNT, NS = 36, 501
EARTHS = {12: (100, 40), 13: (30, 20), 14: (50, 25)}  # Q and dominant frequency, by trid
SHOT = np.tile(np.arange(COUNT) // 12, 3)
ORDERS = {
    "interleaved": np.arange(3 * COUNT).reshape(3, -1).T.ravel(),
    "by shot": np.argsort(SHOT, kind="stable"),
    "in turn": np.arange(3 * COUNT),
}


def alone(trid, code=None, count=COUNT):
    q, fdom = EARTHS[trid]
    data = panel(count, NS, q=q, fdom=fdom, seed=trid)[0]
    return su(data, trid=code or trid, **geometry(count, 12))


def mixed(order="interleaved"):
    return records(b"".join(map(alone, EARTHS)))[ORDERS[order]]


def only(raw, trid):
    found = records(raw)
    return found[found["trid"] == trid].tobytes()


def rows(path):
    return list(csv.DictReader(io.StringIO(path.read_text())))


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(
    "command", ["sugabor preset=land", "suqfit key=fldr qkey=mark", "sugaborsc preset=land"]
)
def test_each_component_is_as_if_alone_and_keeps_its_place(command, order):
    expected = records(b"".join(output(command, alone(trid)) for trid in EARTHS))
    done = run(command, mixed(order).tobytes())
    assert done.stdout == expected[ORDERS[order]].tobytes()
    assert "as one" not in done.message


def test_a_second_component_far_down_a_pipe_with_worker_processes():
    parts = [alone(12, count=1200), alone(13, count=600)]
    expected = b"".join(output("sugabor key=ns threads=1", part) for part in parts)
    assert output("sugabor key=ns threads=2", b"".join(parts)) == expected


@pytest.mark.parametrize("codes", [(1, 12), (39, 40), (11, 16384 + 12)])
def test_ordinary_rotational_and_interpolated_traces_are_components_too(codes):
    parts = [alone(trid, code) for trid, code in zip((12, 13), codes, strict=True)]
    expected = b"".join(output("sugabor key=ns", part) for part in parts)
    assert output("sugabor key=ns", b"".join(parts)) == expected


@pytest.mark.parametrize("command", ["sugabor key=fldr", "suqfit key=fldr", "sugaborsc"])
def test_dead_and_auxiliary_traces_pass_and_change_no_component(command):
    traces = mixed()
    traces["trid"][[0, 40]] = 6, 2
    done = run(command, traces.tobytes())
    assert records(done.stdout)[[0, 40]].tobytes() == traces[[0, 40]].tobytes()
    assert only(done.stdout, 12) == output(command, only(traces.tobytes(), 12))
    assert "dead" not in done.message


def test_one_component_gives_what_ordinary_traces_do(tmp_path):
    found = {}
    for code in (1, 11):
        traces = records(alone(12, code)).copy()
        traces["trid"][5] = 2
        raw = output(f"suqfit preset=land table={tmp_path}/q.csv", traces.tobytes())
        found[code] = records(raw)["data"].tobytes(), (tmp_path / "q.csv").read_text()
    assert found[1] == found[11]


def test_segy_files_keep_their_format(tmp_path):
    output(f"suqfit q=50 maxgain=0 out=qcomp outfile={tmp_path}/a.sgy", mixed().tobytes())
    output(f"sugabor key=fldr infile={tmp_path}/a.sgy outfile={tmp_path}/b.sgy")
    before, after = (
        output(f"suqfit out=input key=ns format=su infile={tmp_path}/{name}.sgy") for name in "ab"
    )
    assert after == output("sugabor key=fldr", before)


def test_the_table_and_the_summary_give_each_component_its_q(tmp_path):
    done = run(f"suqfit key=ns out=input table={tmp_path}/q.csv verbose=1", mixed().tobytes())
    table = {row.trid: row.q for row in read_table(f"{tmp_path}/q.csv")}
    assert table == pytest.approx({trid: q for trid, (q, _) in EARTHS.items()}, rel=0.2)
    assert all(f"suqfit: trid {trid}: Q = " in done.message for trid in EARTHS)


def test_qin_gives_each_component_its_own_layers(tmp_path):
    path, traces = tmp_path / "layers.csv", mixed()
    traces["trid"][0] = 2
    output(f"suqfit key=ns out=input layers={path}", traces.tobytes())
    fitted = {int(row["trid"]): float(row["q"]) for row in rows(path) if row["q"]}
    assert fitted.keys() == EARTHS.keys()
    together = output(f"suqfit qin={path} out=q", traces.tobytes())
    for trid, q in fitted.items():
        assert records(only(together, trid))["data"] == pytest.approx(q)
    assert records(output(f"suqfit qin={path} out=q", alone(13)))["data"] == pytest.approx(
        fitted[13]
    )
    refused(run(f"suqfit qin={path} out=q", alone(13, 15)), 1, "only for trid", "12, 13, 14")
    refused(run(f"sugaborqc layers={path} png={tmp_path}/q.png"), 1, "second component")


def test_layers_that_name_no_component_serve_all(tmp_path):
    (tmp_path / "layers.csv").write_text("group,t_top,t_base,q\n1,0,2,70\n")
    raw = output(f"suqfit qin={tmp_path}/layers.csv out=q", mixed().tobytes())
    assert records(raw)["data"] == pytest.approx(70)


def test_a_panel_for_each_trace_keeps_its_place():
    traces = mixed()[:4]
    expected = [output("sugabor out=operator", traces[k : k + 1].tobytes()) for k in range(4)]
    found = records(output("sugabor out=operator", traces.tobytes()))
    np.testing.assert_allclose(found["data"], records(b"".join(expected))["data"], 1e-3)


@pytest.mark.parametrize(
    "command",
    ["sugabor out=spectrum key=fldr", "sugaborsc modelout=m.npz", "sugaborsc passkey=mark"],
)
def test_what_cannot_serve_several_names_the_cure(command, tmp_path):
    raw = alone(12, count=600) + alone(13)
    done = run(command, raw, cwd=tmp_path)
    refused(done, 2, command.split()[1].split("=")[0], "trid 12, 13", "suwind key=trid")
    assert not done.stdout and not list(tmp_path.iterdir())


def test_a_cluster_names_the_cure(tmp_path):
    pytest.importorskip("distributed")
    (tmp_path / "in.su").write_bytes(mixed().tobytes())
    done = run("sugabor infile=in.su outfile=out.su scheduler=local threads=1", cwd=tmp_path)
    refused(done, 2, "scheduler=", "suwind key=trid")


def test_components_that_are_filtered_as_one_draw_a_warning(tmp_path):
    late = run("sugabor key=fldr", alone(12, 1, count=600) + alone(13))
    assert "(trid 1, 13) were filtered as one" in late.message
    output(f"sugaborsc modelout={tmp_path}/m.npz", alone(12))
    reused = run(f"sugaborsc modelin={tmp_path}/m.npz", mixed().tobytes())
    assert reused.returncode == 0 and "(trid 12, 13, 14) were filtered as one" in reused.message


def test_a_warning_says_among_which_traces_it_counts():
    traces = mixed()
    traces["data"][4, 9] = np.nan
    message = run("sugabor key=fldr", traces.tobytes()).message
    assert "among the traces of trid 13: NaN or Inf in 1 of 36 traces, first in trace 2" in message


@pytest.mark.parametrize("raw", [alone(12), mixed().tobytes()], ids=["one", "three"])
def test_the_traces_before_a_cut_are_written(raw):
    size = 240 + 4 * NS
    done = run("sugabor key=fldr", raw[: 30 * size + 500])
    refused(done, 1, "trace 31 is cut short")
    assert done.stdout == output("sugabor key=fldr", raw[: 30 * size])


@pytest.mark.filterwarnings("ignore::suflows._errors.Notice")
def test_the_api_does_the_same():
    traces = mixed()
    headers = {word: traces[word] for word in ("trid", *geometry(1))}
    for call, command in (
        (sugabor.deconvolve, "sugabor"),
        (sugabor.deconvolve_surface, "sugaborsc"),
    ):
        expected = records(output(f"{command} preset=land", traces.tobytes()))["data"]
        found = call(traces["data"], DT, headers=headers, preset="land")
        np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())
    result = sugabor.fit_q(traces["data"], DT, headers=headers, key="ns")
    assert [row.trid for row in result.table] == [row.trid for row in result.layers] == [12, 13, 14]
