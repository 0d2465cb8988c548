"""The layers file: as it was first written, as a spreadsheet saves it, and with faults."""

import pytest

from suflows._errors import DataError, Notice
from sugabor._known_q.layers import COLUMNS, QLayer, csv_line, read_layers, read_usable_layers

from support import ROOT

STORED = ROOT / "tests/test_sugabor/fixtures/layers_v1.csv"
HEAD = ",".join(COLUMNS) + "\n"


def test_the_stored_file_opens_whole():
    groups = read_layers(str(STORED))
    assert groups[10,][0] == QLayer("10", 0, 0.4, 40, 35.5, 45.812, "ok")
    written = "".join(csv_line(layer) for layers in groups.values() for layer in layers)
    assert HEAD + written == STORED.read_text()


def test_a_spreadsheet_changes_nothing(tmp_path):
    head, *rows = STORED.read_text().replace(",", ";").replace(".", ",").splitlines()
    rows = [row.replace(";", ",00;", 1) for row in reversed(rows)]
    (path := tmp_path / "l.csv").write_text("\r\n".join(["Line 7", head.upper(), *rows]), "utf-16")
    assert read_layers(str(path)) == read_layers(str(STORED))


def test_edits_count(tmp_path):
    rows = "1,0,1,300,40,60,ok\n1,1,2,80,,,unresolved\n1,2,3,554,300,900,unresolved\n"
    (path := tmp_path / "l.csv").write_text(HEAD + rows)
    with pytest.warns(Notice, match="line 3"):
        assert [layer.q for layer in read_layers(str(path))[1,]] == [300, 80, None]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("1,0,1.2,50,,,ok\n1,1,2,50,,,ok", "line 3: .* overlaps that on line 2"),
        ("1,0,1,50,,,ok\n1,1,2,0,,,ok", "line 3: q is 0"),
        ("1,0,1,-5,,,ok", "line 2: q is -5"),
        ("1,2,1,50,,,ok", "line 2: t_base"),
        ("1,0,1,50,,,ok\n,1,2,50,,,ok", "line 3: group has no value"),
        ("1,0,1,50,,,ok\n1_2,1,2,50,,,ok", "line 3: group has 2 values"),
        ("1,0,1,,,,unresolved\n2,0,1,,,,dead", "line 2 to line 3: no row has a usable Q"),
    ],
)
def test_a_fault_names_its_line(rows, cause, tmp_path):
    (path := tmp_path / "l.csv").write_text(HEAD + rows)
    with pytest.raises(DataError, match=cause):
        read_usable_layers(str(path))
