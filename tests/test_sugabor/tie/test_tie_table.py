"""The tie's table keeps the format that users have stored."""

from pathlib import Path

from sugabor._tie.table import TieRow, csv_text

STORED = Path(__file__).parent.parent / "fixtures" / "tie-table-1.csv"


def test_a_row_is_written_as_it_was_stored():
    row = TieRow(
        "north, 1.las", 1.0, 2.6, 0.771823, 6.3666, 28.0111, 0.0099, 0.0022246, 0.0134, "ok"
    )
    assert csv_text(row) == STORED.read_text()
