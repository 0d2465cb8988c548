"""The vertical depth of a log's rows, and the datum that it counts from."""

import re
from dataclasses import dataclass, replace

import numpy as np

from suflows._errors import DataError
from sugabor._kernel.arrays import Index, Real
from sugabor._wells import units
from sugabor._wells.headings import depth_kind
from sugabor._wells.las import USUAL_NULLS, Curve, Las, Table
from sugabor._wells.units import Unit, Warn

_STATIONS = 30.0  # m between the stations of a survey: a stretch long enough to give a slope
_STEEP = 15.0  # degrees from the vertical, which stretch the time axis by 3.5%
_SAME_ELEVATION = 1.0  # m: a kelly bushing stands less than this above the drill floor


@dataclass(frozen=True)
class Hole:
    """The rows of a log that go ever deeper. Lengths are in metres."""

    depth: Real  # vertical; or measured, where the hole is taken as vertical
    rows: Index  # of the LAS file's table
    source: str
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


def _is_vertical(curve: Curve) -> bool:
    named = re.fullmatch(r"(\w*_|SS|M)?TVD\w*", curve.name)
    described = re.search(r"VERTICAL DEPTH|TRUE VERT|^[\d\s]*TVD|ВЕРТИКАЛЬН|垂深", curve.remarks)
    other = re.search(r"THICK|ERR|UNCERT|DIFF|DELTA|PLAN|TARGET", f"{curve.name} {curve.remarks}")
    length = units.named(curve.unit, units.DEPTHS) or not curve.unit
    return bool((named or described) and length and not other)


def _downward(depth: Real, may_turn: bool) -> tuple[Real, Index]:
    """Increasing depths, and the rows that hold them."""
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


def _path(
    table: Table, measured: Real, own: Unit, warn: Warn
) -> tuple[Real, Real, str, str] | None:
    """Measured and vertical depths from the best-filled TVD curve, its name and its kind."""
    found = [(curve, table.values(curve)) for curve in table.curves[1:] if _is_vertical(curve)]
    known = [np.isfinite(measured + values) & (values != 0) for _, values in found]
    if not found:
        return None
    best = int(np.argmax([mask.sum() for mask in known]))
    curve, values = found[best]
    if len(np.unique(values[known[best]])) < 2:
        warn(f"{curve.name} is empty or constant; taking the hole as vertical")
        return None
    unit = units.named(curve.unit, units.DEPTHS) or units.in_remarks(curve, units.DEPTHS[:2])
    if unit is None:
        warn(f"{curve.name} has no unit; taking {own.name}, as for {table.curves[0].name}")
    along, first = np.unique(measured[known[best]], return_index=True)
    down = (unit or own).convert(values[known[best]][first])
    # A value that repeats and then leaps was held between stations, or rounded: the hole went on.
    changes = np.flatnonzero(np.diff(down)) + 1
    leaps = np.abs(down[changes] - down[changes - 1]) > 1.5 * (along[changes] - along[changes - 1])
    if leaps.mean() > 0.5:
        along, down = along[np.append(0, changes)], down[np.append(0, changes)]
    drop = down - down[0]
    down = down * np.sign(drop[np.argmax(np.abs(drop) >= np.abs(drop).max() / 2)])  # elevations
    excess = np.abs(np.diff(down)) - 1.05 * np.diff(along)
    if excess.max() > 2 or np.ptp(down) > 1.05 * np.ptp(along) + 2:
        raise DataError(
            f"{curve.name} changes faster than {table.curves[0].name} near"
            f" {along[excess.argmax()]:g} m; correct its unit or its values, or remove it"
        )
    return along, down, f"{curve.name} ({(unit or own).name})", _vertical_kind(curve)


def extended(depth: Real, along: Real, down: Real) -> Real:
    """`down` at `depth`. Beyond the points `along` it keeps its slope, as a hole its direction."""
    reach = max(min(_STATIONS, along[-1] - along[0]), 1e-9)
    top = (np.interp(along[0] + reach, along, down) - down[0]) / reach
    base = (down[-1] - np.interp(along[-1] - reach, along, down)) / reach
    beyond = top * np.minimum(depth - along[0], 0) + base * np.maximum(depth - along[-1], 0)
    return np.asarray(np.interp(depth, along, down) + beyond)


def _deviation(table: Table) -> str:
    for curve in table.curves[1:]:
        if re.fullmatch(r"DEVI?|HDEV|SDEV|INCL?", curve.name) and curve.unit.startswith("DEG"):
            angles = table.values(curve)
            if (angles > _STEEP).sum() > 0.1 * np.isfinite(angles).sum():
                return f"{curve.name} shows a deviated hole"
    return ""


def _elevation(las: Las, own: Unit) -> float | None:
    """Metres from sea level up to the log's zero, if the header's items agree on it."""

    def height(names: str) -> list[float]:
        found = []
        for item in (item for name, item in las.items.items() if re.fullmatch(names, name)):
            number = r"[-+]?\d+([.,]\d*)?"
            if hit := re.search(rf"^{number}(?=\s|$|M\b|FT?\b)|(?<=\s){number}$", item.remarks):
                value = float(hit[0].replace(",", "."))
                after = item.remarks[hit.end() :].split()[:1]
                unit = units.named(item.unit or "".join(after), units.DEPTHS[:2]) or own
                # Writers put zero for an elevation that they do not know.
                if value not in (0, las.null) and -value not in USUAL_NULLS:
                    found.append(unit.factor * value)
        return found

    heights = height(r"EREF|ELZ") or height(r"E?R?KB|KBE|KBEL\w*|E?DF|E?RT")
    if not heights and (above := height(r"APD(AT)?")):
        datum = las.items.get("PDAT")
        is_sea = datum and re.match(r"MSL|LAT\b|(MEAN )?SEA", datum.remarks)
        heights = [above[0] + base for base in height(r"EPD(AT)?") or ([0.0] if is_sea else [])]
    return heights[0] if heights and np.ptp(heights) <= _SAME_ELEVATION else None


def _vertical_kind(curve: Curve) -> str:
    """A LAS file's TVD counts from the rig unless it says otherwise."""
    kind = depth_kind(curve.name)
    kind = depth_kind(f"TVD {curve.remarks}") if kind in ("", "vertical") else kind
    return kind if kind in ("tvdss", "other") else "tvd"


def _measured_curve(table: Table, rows: Index) -> Real | None:
    """Of a log that is indexed by vertical depth."""
    for curve in table.curves[1:]:
        unit = units.named(curve.unit, units.DEPTHS)
        if unit and curve.name in ("MD", "DEPT", "DEPTH") and not _is_vertical(curve):
            measured = unit.convert(table.values(curve)[rows])
            if (np.diff(measured) > 0).all():
                return measured
    return None


def read_hole(las: Las, table: Table, logged: Real, warn: Warn) -> Hole:
    """`logged` is the sonic."""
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
    for survey in (*las.surveys, *las.logs):  # the hole's path may have a section of its own
        if path is None and survey is not table and len(survey.lines) > 1:
            first, *others = survey.curves or [index]
            own = units.named(first.unit, units.DEPTHS)
            if own and not _is_vertical(first) and any(map(_is_vertical, others)):
                path = _path(survey, own.convert(survey.values(first)), own, warn)
    if path is None:
        if np.nanmean(values) < 0:  # elevations
            hole = replace(hole, kind="tvdss", measured=None)
        return replace(hole, deviation=_deviation(table))
    along, down, source, kind = path
    outside = (depth < along[0] - _STATIONS) | (depth > along[-1] + _STATIONS)
    if np.isfinite(logged[rows[outside]]).any():
        warn(
            f"{source} covers only {along[0]:g} to {along[-1]:g} m of the hole, which is taken to"
            " keep its direction beyond"
        )
    vertical, kept = _first_passage(extended(depth, along, down), rows)
    if len(kept) < len(rows):
        source += f", less {len(rows) - len(kept)} rows that go no deeper"
    return Hole(vertical, kept, source, kind, measured[kept], hole.elevation)
