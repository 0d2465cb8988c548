"""The tie's table: a CSV file of one row."""

import csv
import io
from dataclasses import astuple, dataclass, fields
from typing import Literal


@dataclass(frozen=True)
class TieRow:
    """How the data differ from the well's zero-phase synthetic, from `t_top` to `t_base`.

    Their phase is advanced by `phase` degrees, and they are `shift` seconds later in the middle of
    that gate. The shift grows by `drift` seconds a second. The errors are half-widths of 95%
    intervals. The fields from `phase` to `drift` are None unless `status` is "ok".
    """

    well: str
    t_top: float
    t_base: float
    correlation: float
    phase: float | None
    phase_error: float | None
    shift: float | None
    shift_error: float | None
    drift: float | None
    status: Literal["ok", "unresolved"]


def csv_text(row: TieRow) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(field.name for field in fields(row))
    writer.writerow(f"{cell:.5g}" if isinstance(cell, float) else cell for cell in astuple(row))
    return text.getvalue()
