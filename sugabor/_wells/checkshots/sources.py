"""Where checkshots come from: a text table, a table saved as LAS, or a time curve in the log.

Each is turned into the same `Columns`, so that one reader checks them all against the sonic.
"""

import re
from dataclasses import replace

import numpy as np

from suflows._errors import DataError, explained
from suflows._system.text import decode
from sugabor._kernel.arrays import Real
from sugabor._wells import headings
from sugabor._wells.checkshots.columns import Column, Columns, read_columns
from sugabor._wells.checkshots.readings import Sonic
from sugabor._wells.checkshots.seismic_time import checkshot_time
from sugabor._wells.depth import Hole
from sugabor._wells.headings import DEPTH_UNITS, TIME_UNITS, WAYS, stated
from sugabor._wells.las import Curve, Las, Table
from sugabor._wells.units import Warn

_LARGEST = 1 << 26  # bytes: a larger file is no checkshot table
_WORKBOOK_MARKS = (b"PK\3\4", b"\xd0\xcf\x11\xe0")  # the first bytes of .xlsx and of .xls


def _curve_quantity(curve: Curve) -> str:
    """Depth, time or neither: by the mnemonic, or by the description if the unit suits it."""
    by_name = headings.quantity(f"{curve.name} {curve.unit}")
    if by_name:
        return by_name
    described = headings.quantity(curve.remarks)
    if described == "time":
        return described if stated(WAYS, curve.remarks) and _has_time_unit(curve) else ""
    return described if stated(DEPTH_UNITS, curve.unit) and "/" not in curve.unit else ""


def _has_time_unit(curve: Curve) -> bool:
    return any(re.fullmatch(words, curve.unit) for words in TIME_UNITS.values())


def _curve_column(table: Table, curve: Curve) -> Column:
    """A curve as a column, with a heading such as a text table would give it."""
    quantity = _curve_quantity(curve)
    if not quantity:
        return Column("SKIP", np.full(len(table.values(table.curves[0])), np.nan))
    heading = f"{curve.name} {curve.unit} {quantity.upper()}"
    kind = headings.depth_kind(f"{heading} {curve.remarks}")
    if quantity == "depth" and not kind and curve.name.startswith("DEPT"):
        heading += " MD"  # as the LAS standard has it
    return Column(heading, table.values(curve), curve.remarks)


def _las_columns(table: Table) -> Columns:
    """A checkshot table that was saved as LAS."""
    return Columns([_curve_column(table, curve) for curve in table.curves])


def _time_curves(table: Table, hole: Hole) -> Columns | None:
    """The log's depth, and its curves of seismic time, if it has any."""
    columns = []
    for curve in table.curves[1:]:
        is_seismic = stated(WAYS, curve.name, curve.remarks) or curve.name == "TIME"
        if is_seismic and _curve_quantity(curve) == "time":
            column = _curve_column(table, curve)
            values = column.values[hole.rows]
            values[values == 0] = np.nan  # some writers fill an empty curve with zeros
            if np.isfinite(values).sum() >= 2:
                columns.append(replace(column, values=values))
    if not columns:
        return None
    if hole.measured is not None:
        return Columns([Column("MD M", hole.measured), *columns])
    return Columns([Column("TVDKB M" if hole.kind == "tvd" else "TVDSS M", hole.depth), *columns])


def time_from_table(
    path: str, checkcols: str, las: Las, sonic: Sonic, warn: Warn
) -> tuple[Real, str]:
    """The two-way time of the sonic's rows, and its source. `checkcols` may be empty."""
    name = f"checkshots={path}"

    def warn_of_table(note: str) -> None:
        warn(f"{name}: {note}")

    with explained(f"read {name}"), open(path, "rb") as file:
        raw = file.read(_LARGEST + 1)
    try:
        if raw.startswith(_WORKBOOK_MARKS):
            raise DataError("it is a workbook or an archive; save the table as CSV")
        text = decode(raw)
        if len(raw) > _LARGEST or "\0" in text:
            cause = "holds NUL bytes" if "\0" in text else f"has over {_LARGEST >> 20} MB"
            raise DataError(f"it {cause}, so it is not a text table of depth and time")
        if re.search(r"(?im)^\s*~(C|LOG_DEF)", text):
            table = _las_columns(Las(text).logs[0])
        else:
            table = read_columns(text, las.well, warn_of_table)
        time, account = checkshot_time(table, checkcols, sonic, warn_of_table)
    except DataError as error:
        raise DataError(f"{name}: {error}") from None
    return time, f"{path} ({account})"


def time_from_curve(
    table: Table, checkcols: str, sonic: Sonic, warn: Warn
) -> tuple[Real, str] | None:
    """As `time_from_table`, but from a time curve in the log; None if it has none."""
    curves = _time_curves(table, sonic.hole)
    if not curves:
        return None
    name = "its curve " + " or ".join(column.heading.split()[0] for column in curves.columns[1:])
    try:
        time, account = checkshot_time(
            curves, checkcols, sonic, lambda note: warn(f"{name}: {note}")
        )
    except DataError as error:
        raise DataError(f"{name}: {error}; checkshots= or welltime= replaces the curve") from None
    return time, f"{name} ({account})"
