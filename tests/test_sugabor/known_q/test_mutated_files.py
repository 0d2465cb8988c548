"""Whatever stands in a layers file or a Q table, the result is finite or the error names it."""

import io

import numpy as np
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

import sugabor
from sugabor._known_q.layers import read_layers
from sugabor._pictures.qlayers import layers_figure
from sugabor._pictures.qtable import table_figure
from sugabor._qfit.table import read_table

from support import DT, output, panel, samples, su

pytestmark = pytest.mark.filterwarnings("ignore::sugabor.Notice", "error::RuntimeWarning")
seeded = settings(derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))

LAYERS = """group,t_top,t_base,q,q_low,q_high,status,trid
1_1,0.1,0.3,40,35,45,ok,
1_1,0.3,0.8,90,70,120,ok,
4_1,0.1,0.3,,,,unresolved,
4_1,0.3,0.8,80,,,ok,
2_5,0.1,0.8,60,50,70,ok,
5_6,0,0.8,70,50,90,ok,"""
TABLE = """group,traces,q,q_low,q_high,misfit,status,trid
1,24,40,35,45,1.1,ok,
2,24,,,,1.9,unresolved,
3,0,,,,,dead,
4,24,90,70,120,0.9,ok,"""
NUMBERS = [1e308, -1e308, 1e38, 1e17, -1e17, 4e5, -4e5, 1e3, 12, 1, 0.3, 1e-30, 1e-320, 0, -1]
CELLS = st.sampled_from(
    [*map(str, NUMBERS), *(f"{x}_1" for x in NUMBERS), "", "inf", "x", "ok", "dead"]
)
# The first and last row, the first and last column, and what those cells get.
EDITS = st.lists(
    st.builds(
        lambda row, rows, column, columns, text: (row, row + rows, column, column + columns, text),
        st.integers(1, 6),
        st.sampled_from([0, 0, 1, 6]),
        st.integers(0, 7),
        st.sampled_from([0, 0, 0, 2]),
        CELLS,
    ),
    min_size=1,
    max_size=2,
)


def edited(text, edits, folder):
    cells = np.array([line.split(",") for line in text.splitlines()], object)
    for first, last, left, right, value in edits:
        cells[first : last + 1, left : right + 1] = value
    (folder / "q.csv").write_text("\n".join(map(",".join, cells)))
    return str(folder / "q.csv")


@settings(seeded, max_examples=100)
@given(EDITS, st.sampled_from(["q", "qcomp", "traces"]))
@example([(1, 6, 3, 3, "1e308")], "q")
@example([(1, 6, 1, 1, "4e5"), (1, 6, 2, 2, "1e308")], "q")
@example([(1, 1, 0, 0, "1e308_1")], "qcomp")
def test_a_mutated_layers_file_is_applied_or_refused(tmp_path, edits, out):
    path = edited(LAYERS, edits, tmp_path)
    headers = {"fldr": [1, 3, 9], "ep": [1, 2, 0]}
    try:
        result = sugabor.fit_q(
            panel(3, 300)[0], DT, headers=headers, qin=path, key="fldr,ep", out=out
        )
    except (sugabor.DataError, sugabor.UsageError) as error:
        assert path in str(error) or "t / Q" in str(error)
    else:
        assert np.isfinite(result.traces).all()
        assert all(np.isfinite(row.q or 0) for row in result.table)


@pytest.mark.parametrize("kind", ["layers", "table"])
@settings(seeded, max_examples=5)
@given(EDITS)
@example([(1, 6, 3, 5, "1e308")])
@example([(1, 1, 2, 4, "1e-320")])
@example([(1, 1, 0, 0, "1e308"), (2, 2, 0, 0, "-1e308")])
def test_a_mutated_file_is_drawn_or_refused(tmp_path, kind, edits):
    path = edited(LAYERS if kind == "layers" else TABLE, edits, tmp_path)
    try:
        if kind == "layers":
            figure = layers_figure(read_layers(path))
        else:
            figure = table_figure(read_table(path))
    except sugabor.DataError as error:
        assert path in str(error)
    else:
        figure.savefig(io.BytesIO(), format="raw", dpi=30)
        assert all(np.isfinite(axes.axis()).all() for axes in figure.axes)


def test_a_huge_q_or_base_counts_as_the_limit(tmp_path):
    (tmp_path / "q.csv").write_text("group,t_top,t_base,q\n1,0,0.2,50\n1,0.2,1e308,1e308\n")
    raw = su(panel(1, 300)[0])
    found = samples(output(f"suqfit qin={tmp_path}/q.csv out=q", raw))
    assert found[0, [50, 250]].tolist() == [50, 1e9]


def test_a_high_q_under_a_long_decay_is_reported():
    result = sugabor.fit_q(panel(1, 300)[0], 1e-9, tstart=1000, q=[1, 1e9], tq=[999], out="q")
    assert result.table[0].q == pytest.approx(1e9)
