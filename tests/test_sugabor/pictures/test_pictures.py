"""sugaborqc: what its figures hold, and the files that it reads."""

from pathlib import Path

import numpy as np
import pytest

from suflows._errors import DataError
from sugabor._pictures.qtable import table_figure
from sugabor._pictures.stations import model_figure
from sugabor._qfit.table import QRow, read_table
from sugabor._surface.model.file import read_model

from support import output, panel, refused, run, su

FIXTURES = Path(__file__).parent.parent / "fixtures"
TABLE = (FIXTURES / "q-v1.csv").read_text()
ROWS = [
    QRow("1", 12, 52.5, 47.25, 59.0, 1.04, "ok"),
    QRow("2", 12, None, None, None, 2.5, "unresolved"),
    QRow("4", 0, None, None, None, None, "dead"),
]


def titled(figure, title):
    return next(axes for axes in figure.axes if axes.get_title().startswith(title))


@pytest.mark.parametrize(
    "saved",
    [
        TABLE.encode(),
        TABLE.replace("\n", "\r\n").encode("utf-8-sig"),
        TABLE.replace(",", "\t").encode("utf-16"),
        ("sep=;\n" + TABLE.replace(",", ";").replace(".", ",") + ";;;;;;\n").encode(),
        TABLE.upper().replace(",", ", ").replace("\n", ",note\n").encode(),
        ("Линия 30\n\n" + TABLE.replace("q_low", "Q Low (95%)")).encode("cp1251"),
        TABLE.replace("\n1,12,", "\n1.0,12.0,").replace(",,,,2.5", ",#N/A,,,2.5").encode(),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(saved, tmp_path):
    (tmp_path / "q.csv").write_bytes(saved)
    assert list(read_table(str(tmp_path / "q.csv"))) == ROWS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no group column"),
        (TABLE.split("\n")[0], "no rows"),
        (TABLE.replace("52.5", "5x"), "line 2"),
        (TABLE.replace("52.5", "52,5"), "8 fields"),
        (TABLE.replace("52.5", "525"), "between"),
        (TABLE.replace("52.5", "5_2.5"), "not a finite number"),
        (TABLE.replace("52.5", ""), "has no value"),
        (TABLE.replace("1,12,", "1,1.2,"), "not a count"),
        (TABLE[:-8], "line 4"),
    ],
)
def test_a_wrong_table_is_named(text, cause, tmp_path):
    (tmp_path / "q.csv").write_text(text)
    with pytest.raises(DataError, match=cause):
        list(read_table(str(tmp_path / "q.csv")))


def test_a_table_shows_intervals_and_marks_the_rest():
    axes = table_figure(ROWS).axes[0]
    assert axes.collections[0].get_segments()[0].tolist() == [[1, 47.25], [1, 59]]
    assert {line.get_label(): list(line.get_xdata()) for line in axes.lines} == {
        "Q": [1],
        "unresolved": [2],
        "dead": [4],
    }


def test_a_group_of_two_keys_is_not_one_number():
    axes = table_figure(QRow(group, 1, 50, 40, 60, 1, "ok") for group in ("1_12", "2_1")).axes[0]
    assert list(axes.lines[0].get_xdata()) == [1, 2]


def test_a_long_table_is_sampled_from_end_to_end():
    axes = table_figure(QRow(str(k), 1, 50, 40, 60, 1, "ok") for k in range(20_000)).axes[0]
    drawn = axes.lines[0].get_xdata()
    assert len(drawn) <= 2000 and drawn[-1] > 19_900 and "20000 fits" in axes.get_title()


@pytest.mark.parametrize("method", ["lsq", "three"])
def test_a_model_shows_q_along_a_line_or_as_a_map(method, tmp_path):
    path = tmp_path / "m.npz"
    shot, channel = np.divmod(np.arange(144), 16)
    words = {
        "sx": 10 + 20 * shot,
        "gx": 10 * channel,
        "cdp": 1 + 2 * shot + channel,
        "offset": 1 + channel,
    }
    output(f"sugaborsc method={method} modelout={path}", su(panel(144)[0], **words))
    figure = model_figure(read_model(str(path)).solution)
    q = titled(figure, "Q" if method == "lsq" else "Apparent Q").lines[0].get_ydata()
    assert np.median(q) == pytest.approx(60, rel=0.1 if method == "lsq" else 0.25)
    assert titled(figure, "Midpoint fold").lines[0].get_ydata().sum() == 144

    words |= {"gy": 100 * (channel % 2), "cdp": words["cdp"] + 100 * (channel % 2)}
    output(f"sugaborsc method={method} modelout={path}", su(panel(144)[0], **words))
    dots = titled(model_figure(read_model(str(path)).solution), "Midpoint fold").collections[0]
    assert set(dots.get_offsets()[:, 1]) == {0, 50}


@pytest.mark.parametrize(
    "source", ["", "model={}/lsq-v1.npz", "model={}/four-q-v1.npz", "table={}/q-v1.csv"]
)
def test_each_kind_of_picture_is_drawn_without_a_word(source, tmp_path):
    done = run(f"sugaborqc png={tmp_path}/p.png {source.format(FIXTURES)}", su(panel()[0]))
    assert (done.returncode, done.message, done.stdout) == (0, "", b"")
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_wrong_requests_are_refused(tmp_path):
    refused(run("sugaborqc table=q.csv"), 2, "png=")
    refused(run("sugaborqc table=q.csv model=m.npz png=p.png", cwd=tmp_path), 2, "choose one")
    refused(run("sugaborqc table=q.csv png=q.csv", cwd=tmp_path), 2, "already an input")
    refused(run(f"sugaborqc model={FIXTURES}/q-v1.csv png=p.png", cwd=tmp_path), 1, "not a model")
    assert not list(tmp_path.iterdir())
