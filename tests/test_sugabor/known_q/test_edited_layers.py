"""Layers files whose groups differ in where they begin, or in whether they have a Q."""

import numpy as np
import pytest

import sugabor

from support import DT, panel

HEAD = "group,t_top,t_base,q,q_low,q_high,status\n"


def section(rows, tmp_path, headers=None, key="fldr", **parameters):
    (path := tmp_path / "layers.csv").write_text(HEAD + "\n".join(rows))
    headers = {"fldr": [1, 2, 3], "cdp": 0} | (headers or {})
    return sugabor.fit_q(
        panel(3, 600)[0], DT, headers=headers, key=key, qin=path, out="q", **parameters
    ).traces


def test_a_shot_at_the_shore_leaves_the_others_their_sea_floor(tmp_path):
    with pytest.warns(sugabor.Notice, match="2 of the 3 groups"):
        q = section(["1,0,1.2,50,,,ok", "2,0.6,1.2,50,,,ok", "3,0.6,1.2,50,,,ok"], tmp_path)
    assert q[:, 100].tolist() == [50, 0, 0]


@pytest.mark.parametrize("times", ["0.8,1.2", "0.8,9"])
def test_an_unresolved_group_keeps_its_sea_floor(times, tmp_path):
    with pytest.warns(sugabor.Notice, match="sea floor"):
        q = section(
            ["1,0.2,1.2,50,,,ok", f"2,{times},,,,unresolved", "3,0.2,1.2,50,,,ok"], tmp_path
        )
    assert q[1, [200, 500]] == pytest.approx([0, 50])


def test_an_unset_key_and_a_floor_under_the_traces_are_named(tmp_path):
    rows = ["1,0,1.2,50,,,ok", "3,0,1.2,100,,,ok"]
    with pytest.warns(sugabor.Notice, match="made with that key="):
        section(rows, tmp_path, key="cdp")
    with pytest.warns(sugabor.Notice, match="under the traces' end"):
        section(rows, tmp_path, twater=5)


def test_an_auxiliary_trace_has_no_q(tmp_path):
    q = section(["1,0,1.2,50,,,ok"], tmp_path, {"trid": [1, 5, 1]})
    assert not q[1].any() and np.all(q[[0, 2]] == 50)
