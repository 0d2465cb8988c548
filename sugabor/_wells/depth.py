"""The vertical depth of a log's rows, and the datum that it counts from.

A sonic must be integrated over vertical depth. That comes from a TVD curve or a deviation survey
in the LAS file; without either, the hole is taken as vertical. Start at `read_hole`.
"""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from suflows._errors import DataError
from sugabor._kernel.arrays import Index, Real
from sugabor._wells import units
from sugabor._wells.headings import NO_DATUM, depth_kind
from sugabor._wells.las import COMMON_NULLS, Curve, Las, Table
from sugabor._wells.units import Unit, Warn

_STATIONS = 30.0  # m between the stations of a survey, which is long enough to give a slope
_STEEP = 15.0  # degrees from the vertical, which stretch the time axis by 3.5%
_STEEP_FRACTION = 0.1  # of a hole that must be so steep, for it to count as deviated
# Vertical depth cannot gain more than measured depth. It may seem to by this factor plus so many
# meters before it counts as wrong.
_SLOPE_TOLERANCE = 1.05
_DEPTH_TOLERANCE = 2
_JUMP = 1.5  # times the step in measured depth: a larger one in vertical depth ends a held value
_SAME_ELEVATION = 1.0  # m: a kelly bushing stands less than this above the drill floor


@dataclass(frozen=True)
class Hole:
    """The rows of a log that go ever deeper. Lengths are in meters."""

    depth: Real  # vertical; or measured, where the hole is taken as vertical
    rows: Index  # of the LAS file's table
    source: str  # the curve and its unit, for verbose=1
    kind: str  # of `depth`: md or tvd, both below the rig; tvdss; or "other" for another datum
    measured: Real | None  # None if the log has only vertical depth
    elevation: float | None  # of the rig above sea level; None if unknown
    deviation: str = ""  # the sign, if any, that a hole which is taken as vertical is not

    @property
    def along(self) -> Real:
        """Measured depth, if the log has it."""
        return self.depth if self.measured is None else self.measured

    def part(self, rows: slice) -> "Hole":
        measured = None if self.measured is None else self.measured[rows]
        return replace(self, depth=self.depth[rows], rows=self.rows[rows], measured=measured)


class _Path(NamedTuple):
    """A hole's path, from a TVD curve. Depths are in meters."""

    measured: Real
    vertical: Real
    source: str
    kind: str  # as in `Hole`


def _is_vertical(curve: Curve) -> bool:
    """Whether a curve is a true vertical depth."""
    named = re.fullmatch(r"(\w*_|SS|M)?TVD\w*", curve.name)
    described = re.search(r"VERTICAL DEPTH|TRUE VERT|^[\d\s]*TVD|ВЕРТИКАЛЬН|垂深", curve.remarks)
    other = re.search(r"THICK|ERR|UNCERT|DIFF|DELTA|PLAN|TARGET", f"{curve.name} {curve.remarks}")
    is_length = units.named(curve.unit, units.DEPTHS) or not curve.unit
    return bool((named or described) and is_length and not other)


def _downward(depth: Real, may_turn: bool) -> tuple[Real, Index]:
    """Increasing depths, and the rows that hold them. Only a vertical depth `may_turn` back."""
    rows = np.flatnonzero(np.isfinite(depth))
    if len(rows) < 2:
        raise DataError("its depth curve holds only nulls")
    if depth[rows].mean() < 0:  # elevations
        depth = -depth
    if depth[rows[0]] > depth[rows[-1]]:
        rows = rows[::-1]
    steps = np.diff(depth[rows])
    if (steps < 0).any() and not may_turn:
        turn = depth[rows[np.argmax(steps < 0)]]
        raise DataError(f"its depth turns back at {turn:g} m; splice the runs into one")
    return _first_passage(depth[rows], rows)


def _first_passage(depth: Real, rows: Index) -> tuple[Real, Index]:
    """Leave out where the hole runs level, or climbs and comes down through the same beds."""
    deeper = np.append(True, depth[1:] > np.maximum.accumulate(depth)[:-1])
    return depth[deeper], rows[deeper]


def _path(table: Table, measured: Real, index_unit: Unit, warn: Warn) -> _Path | None:
    """The path from the table's best-filled TVD curve; None if it has none that is usable.

    `measured` is the depth of each row in meters, and `index_unit` the unit that it was written in.
    """
    found = [(curve, table.values(curve)) for curve in table.curves[1:] if _is_vertical(curve)]
    known = [np.isfinite(measured + values) & (values != 0) for _, values in found]
    if not found:
        return None
    best = int(np.argmax([mask.sum() for mask in known]))
    curve, values = found[best]
    if len(np.unique(values[known[best]])) < 2:
        warn(f"{curve.name} is empty or constant; taking the hole as vertical")
        return None
    unit = units.named(curve.unit, units.DEPTHS) or units.in_remarks(curve, units.M_OR_FT)
    if unit is None:
        warn(f"{curve.name} has no unit; taking {index_unit.name}, as for {table.curves[0].name}")
        unit = index_unit
    along, first = np.unique(measured[known[best]], return_index=True)
    down = unit.convert(values[known[best]][first])
    # A value that repeats and then jumps was held between stations, or rounded: the hole went on.
    changes = np.flatnonzero(np.diff(down)) + 1
    jumps = np.abs(np.diff(down))[changes - 1] > _JUMP * np.diff(along)[changes - 1]
    if jumps.mean() > 0.5:
        stations = np.append(0, changes)
        along = along[stations]
        down = down[stations]
    # Elevations fall as the hole goes down. The sign is taken halfway, before the hole can climb.
    descent = down - down[0]
    halfway = np.argmax(np.abs(descent) >= np.abs(descent).max() / 2)
    down = down * np.sign(descent[halfway])
    excess = np.abs(np.diff(down)) - _SLOPE_TOLERANCE * np.diff(along)
    total_excess = np.ptp(down) - _SLOPE_TOLERANCE * np.ptp(along)
    if max(excess.max(), total_excess) > _DEPTH_TOLERANCE:
        raise DataError(
            f"{curve.name} changes faster than {table.curves[0].name} near"
            f" {along[excess.argmax()]:g} m; correct its unit or its values, or remove it"
        )
    return _Path(along, down, f"{curve.name} ({unit.name})", _vertical_kind(curve))


def extrapolated(depth: Real, known: Real, values: Real) -> Real:
    """The `values` at the `known` depths, interpolated to `depth`. Depths are in meters.

    Beyond the known depths they keep their slope, as a hole keeps its direction.
    """
    reach = max(min(_STATIONS, known[-1] - known[0]), 1e-9)  # over which a slope is measured
    top_slope = (np.interp(known[0] + reach, known, values) - values[0]) / reach
    base_slope = (values[-1] - np.interp(known[-1] - reach, known, values)) / reach
    above = top_slope * np.minimum(depth - known[0], 0)
    below = base_slope * np.maximum(depth - known[-1], 0)
    return np.asarray(np.interp(depth, known, values) + (above + below))


def _deviation(table: Table) -> str:
    """For a warning: the inclination curve that shows a deviated hole, if there is one."""
    for curve in table.curves[1:]:
        if re.fullmatch(r"DEVI?|HDEV|SDEV|INCL?", curve.name) and curve.unit.startswith("DEG"):
            angles = table.values(curve)
            if (angles > _STEEP).sum() > _STEEP_FRACTION * np.isfinite(angles).sum():
                return f"{curve.name} shows a deviated hole"
    return ""


def _elevation(las: Las, index_unit: Unit) -> float | None:
    """Meters from sea level up to the log's zero, if the header's items agree on it."""

    def height(names: str) -> list[float]:
        """The values, in meters, of the items whose mnemonics match this pattern."""
        number = r"[-+]?\d+([.,]\d*)?"
        found = []
        for name, item in las.items.items():
            # The value leads the line, or in LAS 1.2 ends it.
            hit = re.search(rf"^{number}(?=\s|$|M\b|FT?\b)|(?<=\s){number}$", item.remarks)
            if hit and re.fullmatch(names, name):
                value = float(hit[0].replace(",", "."))
                after = item.remarks[hit.end() :].split()[:1]
                unit = units.named(item.unit or "".join(after), units.M_OR_FT) or index_unit
                # Writers put zero for an elevation that they do not know.
                if value not in (0, las.null) and -value not in COMMON_NULLS:
                    found.append(unit.factor * value)
        return found

    # The reference elevation; else that of the kelly bushing, drill floor or rotary table.
    heights = height(r"EREF|ELZ") or height(r"E?R?KB|KBE|KBEL\w*|E?DF|E?RT")
    above_datum = height(r"APD(AT)?")
    if above_datum and not heights:
        # The log's zero is given above a permanent datum, whose elevation is another item.
        datum = las.items.get("PDAT")
        is_sea = datum and re.match(r"MSL|LAT\b|(MEAN )?SEA", datum.remarks)
        datum_heights = height(r"EPD(AT)?") or ([0.0] if is_sea else [])
        heights = [above_datum[0] + datum_height for datum_height in datum_heights]
    return heights[0] if heights and np.ptp(heights) <= _SAME_ELEVATION else None


def _vertical_kind(curve: Curve) -> str:
    """A LAS file's TVD counts from the rig unless it says otherwise."""
    kind = depth_kind(curve.name)
    kind = depth_kind(f"TVD {curve.remarks}") if kind in NO_DATUM else kind
    return kind if kind in ("tvdss", "other") else "tvd"


def _measured_curve(table: Table, rows: Index) -> Real | None:
    """The measured depth of these rows, if a log that is indexed by vertical depth has it."""
    for curve in table.curves[1:]:
        unit = units.named(curve.unit, units.DEPTHS)
        if unit and curve.name in ("MD", "DEPT", "DEPTH") and not _is_vertical(curve):
            measured = unit.convert(table.values(curve)[rows])
            if (np.diff(measured) > 0).all():
                return measured
    return None


def read_hole(las: Las, table: Table, sonic: Real, warn: Warn) -> Hole:
    """The hole in which a table was logged. `sonic` has a value or NaN for each of its rows."""
    index = table.curves[0]
    values = table.values(index)
    unit = units.depth_unit(index, values, las.start_unit, warn)
    depth, rows = _downward(unit.convert(values), _is_vertical(index))
    hole = Hole(depth, rows, f"{index.name} ({unit.name})", "md", depth, _elevation(las, unit))
    if _is_vertical(index):
        return replace(hole, kind=_vertical_kind(index), measured=_measured_curve(table, rows))
    measured = np.full(len(values), np.nan)
    measured[rows] = depth
    path = _path(table, measured, unit, warn)
    for survey in (*las.surveys, *las.logs):  # the hole's path may be in another section
        if path is None and survey is not table and len(survey.lines) > 1:
            first, *others = survey.curves or [index]
            survey_unit = units.named(first.unit, units.DEPTHS)
            if survey_unit and not _is_vertical(first) and any(map(_is_vertical, others)):
                path = _path(survey, survey_unit.convert(survey.values(first)), survey_unit, warn)
    if path is None:
        if np.nanmean(values) < 0:  # elevations
            hole = replace(hole, kind="tvdss", measured=None)
        return replace(hole, deviation=_deviation(table))
    along, down, source, kind = path
    outside = (depth < along[0] - _STATIONS) | (depth > along[-1] + _STATIONS)
    if np.isfinite(sonic[rows[outside]]).any():
        warn(
            f"{source} covers only {along[0]:g} to {along[-1]:g} m of the hole, which is taken to"
            " keep its direction beyond"
        )
    vertical, kept = _first_passage(extrapolated(depth, along, down), rows)
    if len(kept) < len(rows):
        source += f", less {len(rows) - len(kept)} rows that go no deeper"
    return Hole(vertical, kept, source, kind, measured[kept], hole.elevation)
