import pytest

from suflows._errors import DataError
from suflows._system.sheet import read_sheet


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "s.csv").write_bytes(text.encode(encoding))
        rows = read_sheet(str(tmp_path / "s.csv"), ("name", "t_top"), "see the manual", ("q",))
        return [
            (row.line, row.fields["name"], row.number("t_top"), row.number("q")) for row in rows
        ]

    return read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_rows_keep_their_line_numbers(read, encoding):
    text = 'Côte; 2024\r\n\r\nT top (s);note;Name\r\ns;;\r\n0,5;"two\r\nlines";é\r\n;;\r\n'
    text += "# by eye\r\nT top (s);note;Name\r\n1.234,5;;b\0\0\r\n"
    assert read(text, encoding) == [(5, "é", 0.5, None), (10, "b", 1234.5, None)]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ('name,t_top,q\na,"1,234",0.5', 1234),
        ('name,t_top,q\na,"1,234","0,5"', 1.234),
        ("name;t_top;q\na;1,234;5", 1.234),
        ("name;t_top;q\na;1.234;0,5", 1234),
        ("name;t_top;q\na;1.234;0.5", 1.234),
        ("name,t_top,q\na,1.234,5", 1.234),
        ("name;t_top;q\na;1\u202f234,5;5", 1234.5),
        ("name;t_top;q\na;\u22121,5E-02;5", -0.015),
    ],
)
def test_the_other_cells_settle_what_a_mark_means(read, text, value):
    assert read(text)[0][2] == value


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('name,t_top\na,"1,234"', "line 2: t_top is 1,234, which could be 1.234 or 1234"),
        ("name;t_top\na;1.234", "could be 1.234 or 1234"),
        ("name,t_top\na,1e999", "not a finite number"),
        ("name,t_top\na,#DIV/0!", "not a finite number"),
        ("name,t_top\na,0,5", "3 fields"),
        ('t_top,name\n1,"a\n2,b\n', "line 2: a quote is not closed"),
        ("name,t_top,T top\na,1,2", "more than one column"),
        ("title\nname,time\na,1", "no t_top column; see the manual"),
        ("name,t_top\n,(ms)\na,500", "line 2: t_top is in ms"),
        ("name,t_top [ms]\na,500", "line 1: t_top is in ms"),
        ("PK\3\4", "save its sheet as CSV"),
    ],
)
def test_a_doubtful_sheet_gets_its_cause(read, text, cause):
    with pytest.raises(DataError, match=cause):
        read(text)
