"""Checkshots: which columns are depth and time, and where their levels lie on the log.

A header seldom states everything. Each reading that it leaves open (which columns, m or ft, one-way
or two-way, s or ms) is compared with the sonic, and exactly one must agree. The sonic cannot show
the datum of the depths, so that must be stated, or is announced as an assumption.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from suflows._errors import DataError
from sugabor._kernel.arrays import Mask, Real
from sugabor._options.wells import COLUMN
from sugabor._wells import headings, units
from sugabor._wells.calibration import calibrated, sonic_time, time_ratio
from sugabor._wells.columns import Column, Columns, one_level_to_a_row
from sugabor._wells.depth import Hole, extended
from sugabor._wells.headings import DEPTH_UNITS, TIME_UNITS, WAYS, stated
from sugabor._wells.units import Warn

_FACTORS = {"m": 1.0, "ft": 0.3048, "s": 1.0, "ms": 0.001, "owt": 2.0, "twt": 1.0}
# The largest ratio of checkshot to sonic interval time, or its inverse, that is taken for drift.
# The nearest wrong reading, one-way in m for two-way in ft, is off by 1.64: this is about halfway.
_MOST_DRIFT = 1.25
_MOST_ROUGH_DRIFT = 1.5  # between two levels, or where they are too sparse for a close comparison
_SAME = 0.002  # s: two readings that differ by less are one
_BAD_PICK = 0.008  # s, two-way: more than picking errs by
_DEEPEST_DATUM = 300.0  # m below the log's zero, or below sea level if that is lower


@dataclass(frozen=True)
class Sonic:
    """The rows from a sonic's first value to its last."""

    hole: Hole
    velocity: Real  # m/s, bridged across gaps
    logged: Mask


@dataclass(frozen=True)
class _Role:
    """What a column is taken for. An empty field is not known."""

    place: int
    quantity: str  # depth or time
    kind: str = ""  # one of headings.depth_kind, or owt or twt
    unit: str = ""
    offset: float | None = None  # added to a depth, in its unit, to give the log's
    rank: int = 0  # headings.time_rank


@dataclass(frozen=True)
class _Reading:
    depth: _Role
    time: _Role
    depths: Real  # of the levels, rising, in metres as the table counts them
    shots: Real  # their two-way times, s
    levels: Real  # their sonic times, s
    rows: Real  # the sonic times of the log's rows, s
    ratio: float  # these two are from time_ratio
    is_close: bool
    datum_doubt: str  # what was assumed of the datum
    datum_fault: str  # why the depths cannot be placed on the log

    def __str__(self) -> str:
        return self.typed()

    def typed(self, kind: str = "", offset: str = "") -> str:
        """As checkcols= would state it."""
        kind = kind or {"": "md", "vertical": "tvd", "other": "tvd"}.get(
            self.depth.kind, self.depth.kind
        )
        offset = offset or ("" if self.depth.offset is None else f"{self.depth.offset:+g}")
        names = ["skip"] * (max(self.depth.place, self.time.place) + 1)
        names[self.depth.place] = f"{kind}{offset}:{self.depth.unit}"
        names[self.time.place] = f"{self.time.kind}:{self.time.unit}"
        return "/".join(names)

    @property
    def is_rock(self) -> bool:
        """Whether the levels reach the log, and have the velocity of a rock."""
        velocity = 2 * np.ptp(self.depths) / max(float(np.ptp(self.shots)), 1e-9)
        return bool(np.isfinite(self.ratio) and units.SONIC.low <= velocity <= units.SONIC.high)

    @property
    def agrees(self) -> bool:
        most = _MOST_DRIFT if self.is_close else _MOST_ROUGH_DRIFT
        return 1 / most <= self.ratio <= most and (self.is_close or self.is_rock)


def _typed_roles(typed: str, count: int) -> list[_Role]:
    names = typed.split("/")
    if len(names) > count:
        raise DataError(f"checkcols={typed} names {len(names)} columns, but a level has {count}")
    roles = []
    for place, name in enumerate(names):
        if (parts := COLUMN.fullmatch(name)) and name != "skip":
            quantity = "time" if parts["kind"] in WAYS else "depth"
            offset = float(parts["offset"]) if parts["offset"] else None
            roles.append(_Role(place, quantity, parts["kind"], parts["unit"] or "", offset))
    return roles


def _headed_roles(columns: list[Column], title: str) -> list[_Role]:
    """By the headings, and then by the title. A quantity that no heading names may be anywhere."""
    named = [headings.quantity(column.heading) for column in columns]
    depth_headings = [one.heading for one in columns if headings.quantity(one.heading) == "depth"]
    roles = []
    for quantity in ("depth", "time"):
        general = headings.clauses_on(quantity, title)
        wanted = quantity if quantity in named else ""
        for place in (place for place, name in enumerate(named) if name == wanted):
            texts = (columns[place].heading, columns[place].remarks, general)
            if quantity == "time":
                rank = headings.time_rank(texts[0])
                way, unit = stated(WAYS, *texts), stated(TIME_UNITS, *texts)
                roles.append(_Role(place, quantity, way, unit, rank=rank))
                continue
            kind = headings.depth_kind(texts[0])
            if kind in ("", "vertical"):
                # If a heading has the title's datum, the title speaks of that column.
                is_taken = headings.depth_kind(general) in map(headings.depth_kind, depth_headings)
                kind = headings.depth_kind(" ".join(texts[:2] if is_taken else texts))
            roles.append(_Role(place, quantity, kind, stated(DEPTH_UNITS, *texts)))
    return roles


def _datum(role: _Role, hole: Hole) -> tuple[float, str]:
    """Metres to add to the table's depths to give the log's, or why that is not known."""
    kind = {"": "md", "vertical": "tvd"}.get(role.kind, role.kind)
    if kind == "md" and hole.measured is None and role.kind:
        return 0.0, "its depths are measured along the hole, and the log has only vertical depth"
    if role.offset is not None:
        return role.offset * _FACTORS[role.unit or "m"], ""
    own = "tvd" if hole.kind == "md" else hole.kind
    if kind == "md" or kind == own != "other":
        return 0.0, ""
    if "other" in (kind, own):
        return 0.0, "its depths and the log's are counted from different datums"
    if hole.elevation is None:
        subsea, other = ("its", "the log's") if kind == "tvdss" else ("the log's", "its")
        return 0.0, (
            f"{subsea} depths are below sea level and {other} are below the rig, whose elevation"
            " the LAS file does not settle (as EKB)"
        )
    return (hole.elevation if kind == "tvdss" else -hole.elevation), ""


def _best_depths(roles: list[_Role], hole: Hole) -> list[_Role]:
    """The depth columns that need the least assumed to place them on the log."""
    depths = [role for role in roles if role.quantity == "depth"]
    kinds = {role.kind for role in depths}
    if kinds & {"vertical", "tvd", "tvdss", "other"} and "md" not in kinds:
        # Beside a vertical depth, a plain depth is the measured one.
        depths = [replace(role, kind=role.kind or "md") for role in depths]
    order = ["md", hole.kind, "tvd", "tvdss", "vertical", "", "other"]

    def rank(role: _Role) -> tuple[bool, int]:
        return bool(_datum(role, hole)[1]), order.index(role.kind)

    return [role for role in depths if rank(role) == min(map(rank, depths))]


def _sonic_times(sonic: Sonic, along: Real, depth: Real, path: Real | None) -> tuple[Real, Real]:
    """Sonic times of the log's rows and of the levels.

    `along` and `depth` are those of the rows and of the levels, on one scale. `path` is the levels'
    vertical depth, if the table has one and the log has none.
    """
    vertical, at_levels = sonic.hole.depth, extended(depth, along, sonic.hole.depth)
    if path is not None:
        at_levels = np.maximum.accumulate(path)
        vertical = extended(along, depth, at_levels)
    rows = sonic_time(vertical, sonic.velocity)
    return rows, extended(at_levels, vertical, rows)


def _read_as(
    columns: list[Column], depth: _Role, time: _Role, vertical: _Role | None, sonic: Sonic
) -> _Reading | None:
    """The levels under one choice of columns and units; None if there are too few."""
    hole = sonic.hole
    depths = columns[depth.place].values * _FACTORS[depth.unit]
    shots = columns[time.place].values * _FACTORS[time.unit] * _FACTORS[time.kind]
    kept = np.flatnonzero(np.isfinite(depths + shots))
    if len(np.unique(depths[kept])) < 2:
        return None
    shots = shots[kept] * (-1 if np.median(shots[kept]) < 0 else 1)
    depths = depths[kept]
    doubt = "" if depth.kind not in ("", "vertical") else "the log's own"
    if depths[shots.argmax()] < min(0, depths[shots.argmin()]):  # elevations
        depths = -depths
        if doubt:
            doubt = "" if columns[depth.place].heading.startswith("Z") else "below sea level"
            depth = replace(depth, kind="tvdss")
    order = np.argsort(depths, kind="stable")
    depths, shots, kept = depths[order], shots[order], kept[order]

    path = None
    if vertical and depth.kind == hole.kind == "md":
        down = columns[vertical.place].values[kept] * _FACTORS[vertical.unit or depth.unit]
        if (known := np.isfinite(down)).sum() >= 2 and np.ptp(depths[known]) > 0:
            down = extended(depths, depths[known], down[known])
            # A vertical depth that gains more than the measured one is in another unit.
            if 0 < abs(down[-1] - down[0]) <= np.ptp(depths):
                path = down * np.sign(down[-1] - down[0])
    offset, fault = _datum(depth, hole)
    along = hole.along if depth.kind in ("", "md") else hole.depth
    rows, levels = _sonic_times(sonic, along, depths + offset, path)
    ratio, is_close = time_ratio(rows, sonic.logged, levels, shots)
    return _Reading(depth, time, depths, shots, levels, rows, ratio, is_close, doubt, fault)


def _readings(columns: list[Column], roles: list[_Role], sonic: Sonic) -> list[_Reading]:
    """Every reading that the roles leave open."""
    roles = [role for role in roles if np.isfinite(columns[role.place].values).sum() >= 2]
    times = [role for role in roles if role.quantity == "time"]
    times = [role for role in times if role.rank == max(one.rank for one in times)]
    vertical = next((role for role in roles if role.kind in ("vertical", "tvd", "tvdss")), None)
    readings = []
    for depth, time in product(_best_depths(roles, sonic.hole), times):
        open_choices = product(
            [depth.unit] if depth.unit else DEPTH_UNITS,
            [time.kind] if time.kind else WAYS,
            [time.unit] if time.unit else TIME_UNITS,
        )
        for depth_unit, way, time_unit in open_choices if depth.place != time.place else ():
            chosen = replace(depth, unit=depth_unit), replace(time, kind=way, unit=time_unit)
            readings.append(_read_as(columns, *chosen, vertical, sonic))
    return [reading for reading in readings if reading]


def _distinct(readings: list[_Reading]) -> list[_Reading]:
    """Without those that repeat the first, as a one-way column repeats a two-way one."""

    def at_rows(reading: _Reading) -> Real:
        return np.interp(reading.rows, reading.levels, reading.shots)

    return readings[:1] + [
        other
        for other in readings[1:]
        if np.abs(at_rows(other) - at_rows(readings[0])).max() > _SAME
    ]


def _choices(readings: list[_Reading]) -> str:
    return " or ".join(f"checkcols={reading}" for reading in readings[:4])


def _disagreement(columns: list[Column], readings: list[_Reading], sonic: Sonic) -> DataError:
    """Why no reading serves, and which would if the header were wrong."""
    reaching = [reading for reading in readings if reading.ratio > 0]
    if reaching:
        best = min(reaching, key=lambda reading: abs(np.log(reading.ratio)))
        cause = f"read as {best}, its interval times are {best.ratio:.3g} times the sonic's"
    elif any(np.isfinite(reading.ratio) for reading in readings):
        cause = "its times do not rise with depth"
    elif readings:
        along = sonic.hole.along
        top, base = readings[0].depths[[0, -1]]
        cause = (
            f"read as {readings[0]}, its levels ({top:.0f} to {base:.0f} m) do not reach the sonic"
            f" ({along[0]:.0f} to {along[-1]:.0f} m)"
        )
    else:
        filled = [one.heading or "no heading" for one in columns if np.isfinite(one.values).any()]
        cause = f"it lacks a depth or a time: its columns of numbers are {', '.join(filled)}"
    kinds = {reading.depth.place: reading.depth.kind for reading in readings}
    blind = [
        _Role(place, quantity, kinds.get(place, "") if quantity == "depth" else "")
        for quantity, place in product(("depth", "time"), range(len(columns)))
    ]
    fitting = [one for one in _readings(columns, blind, sonic) if one.agrees and one.is_close]
    if fitting:
        return DataError(f"{cause}; it would agree with the sonic as {_choices(fitting)}")
    return DataError(
        f"{cause}; check that it is this well's, or name its columns, as in checkcols=md:m/twt:ms"
    )


def _chosen(
    columns: list[Column], roles: list[_Role], is_typed: bool, sonic: Sonic, warn: Warn
) -> _Reading:
    readings = _readings(columns, roles, sonic)
    possible = _distinct([reading for reading in readings if reading.agrees])
    if len(possible) == 1 and possible[0].is_close:
        return possible[0]
    if not any(reading.is_close for reading in possible):
        # The sonic confirms nothing, so the reading must be the only one that gives a rock.
        possible = _distinct(
            [one for one in readings if one.is_rock and (is_typed or not one.is_close)]
        )
    if len(possible) > 1:
        raise DataError(
            f"neither its header nor the sonic settles its columns; give {_choices(possible)}"
        )
    if not possible:
        raise _disagreement(columns, readings, sonic)
    (reading,) = possible
    if reading.is_close:
        warn(f"read as asked, its interval times are {reading.ratio:.3g} times the sonic's")
    elif is_typed or stated(WAYS, columns[reading.time.place].heading):
        warn("too few of its levels lie within the sonic to check them against it")
    else:
        raise _disagreement(columns, readings, sonic)
    return reading


def _check_levels(reading: _Reading, hole: Hole, is_typed: bool) -> None:
    """Refuse what agrees with the sonic in its intervals, and would still misplace the log."""
    if reading.datum_fault:
        raise DataError(
            f"{reading.datum_fault}; give checkcols={reading.typed('tvd', '+H')}, where H is what"
            " must be added to its depths to give the log's"
        )
    falls = np.maximum.accumulate(reading.shots) - reading.shots
    if falls.max() > _BAD_PICK:
        at = int(np.argmax(falls > _BAD_PICK))
        upper, lower = reading.depths[[at - 1, at]] / _FACTORS[reading.depth.unit]
        raise DataError(
            f"its time falls between the depths {upper:g} and {lower:g}; correct or remove the"
            " wrong level"
        )
    highest_zero = reading.depths[0] - units.SONIC.high * reading.shots[0] / 2
    if highest_zero > _DEEPEST_DATUM + max(hole.elevation or 0, 0) and not is_typed:
        raise DataError(
            f"its time is only {reading.shots[0]:.3f} s two-way at {reading.depths[0]:.0f} m, so it"
            f" seems not to count from the seismic datum; if it does, give checkcols={reading}"
        )


def _announce(reading: _Reading, hole: Hole, warn: Warn) -> None:
    """Warn of each assumption that the sonic cannot confirm."""
    if reading.datum_doubt:
        warn(
            f"it does not say what its depths are counted from; taking them as"
            f" {reading.datum_doubt}, in checkcols={reading}; give that, or another of md, tvd and"
            " tvdss"
        )
    if reading.time.rank < 0:
        warn(
            "its heading suggests times that are not corrected to the vertical and to the seismic"
            f" datum; they are used as they stand, as checkcols={reading} would"
        )
    if hole.deviation and reading.depth.kind not in ("", "md"):
        warn(f"{hole.deviation}, which misplaces vertical depths; add a TVD curve to the log")


def _check_stretch(time: Real, uncalibrated: Real, sonic: Sonic, warn: Warn) -> None:
    """One wrong level leaves the whole table in agreement, and distorts the log around it."""
    stretch = (np.diff(time) + 1e-9) / (np.diff(uncalibrated) + 1e-9)
    distortion = np.maximum(stretch, 1 / stretch) * (sonic.logged[1:] & sonic.logged[:-1])
    if distortion.max() > _MOST_ROUGH_DRIFT:
        at = distortion.argmax()
        warn(
            f"its levels depart from the sonic near {sonic.hole.along[at]:.0f} m, where their"
            f" interval time is {stretch[at]:.2g} times the sonic's; check the picks there"
        )


def checkshot_time(table: Columns, typed: str, sonic: Sonic, warn: Warn) -> tuple[Real, str]:
    """The two-way time of the sonic's rows in seconds, and an account of the levels.

    `typed` is this table's item of checkcols=, or empty.
    """
    columns = table.columns
    if typed.count("/") + 1 == len(columns):
        named = zip(columns, typed.upper().split("/"), strict=True)
        columns = [replace(column, heading=name) for column, name in named]
        columns = one_level_to_a_row(columns)
        typed = "/".join(column.heading for column in columns).lower()
    else:
        columns = one_level_to_a_row(columns)
    roles = _typed_roles(typed, len(columns)) if typed else _headed_roles(columns, table.title)
    reading = _chosen(columns, roles, bool(typed), sonic, warn)
    if fault := columns[reading.depth.place].fault or columns[reading.time.place].fault:
        raise DataError(fault)
    _check_levels(reading, sonic.hole, bool(typed))
    _announce(reading, sonic.hole, warn)

    time = calibrated(reading.rows, sonic.logged, reading.levels, reading.shots)
    _check_stretch(time, reading.rows, sonic, warn)
    drift = time - reading.rows
    account = f"{len(reading.levels)} levels as {reading}"
    if offset := _datum(reading.depth, sonic.hole)[0]:
        account += f", moved by {offset:+.1f} m"
    return time, f"{account}, drift {1000 * (drift[-1] - drift[0]):+.1f} ms"
