"""The ways to read a checkshot table, each with its levels placed on the log.

A reading is one choice of all that the header leaves open: which columns are depth and time, m or
ft, one-way or two-way, s or ms. Each gets the ratio of its interval times to the sonic's, which is
near 1 only if the choice is right.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from sugabor._kernel.arrays import Mask, Real
from sugabor._wells import units
from sugabor._wells.calibration import sonic_time, time_ratio
from sugabor._wells.checkshots.columns import Column
from sugabor._wells.checkshots.roles import Role
from sugabor._wells.depth import Hole, extrapolated
from sugabor._wells.headings import DEPTH_UNITS, NO_DATUM, TIME_UNITS, WAYS

METERS = {"m": 1.0, "ft": units.FOOT}
_SECONDS = {"s": 1.0, "ms": 0.001}
_TO_TWO_WAY = {"owt": 2.0, "twt": 1.0}
_ASSUMED_KIND = {"": "md", "vertical": "tvd"}  # for a depth whose heading names no datum
# The largest ratio of checkshot to sonic interval time, or its inverse, that is taken for drift.
# The nearest wrong reading, one-way in m for two-way in ft, is off by 1.64: this is about halfway.
_LARGEST_RATIO = 1.25
LARGEST_ROUGH_RATIO = 1.5  # between two levels, or where they are too sparse for a precise ratio


@dataclass(frozen=True)
class Sonic:
    """The rows of a log from its sonic's first value to its last."""

    hole: Hole
    velocity: Real  # (rows,), in m/s, bridged across gaps
    logged: Mask  # (rows,): false in the gaps


@dataclass(frozen=True)
class Reading:
    """A table's levels under one choice of columns and units. Times are two-way, in seconds."""

    depth: Role
    time: Role
    depths: Real  # (levels,): increasing, in meters from the table's datum
    picks: Real  # (levels,): the times that were measured
    level_times: Real  # (levels,): the sonic's times at those depths
    row_times: Real  # (rows,): the sonic's times at the log's rows
    ratio: float  # of the picks' interval times to the sonic's
    is_precise: bool  # whether that ratio is; see calibration.time_ratio
    datum_assumption: str  # what was assumed of the datum, if anything
    datum_fault: str  # why the depths cannot be placed on the log, if they cannot

    def __str__(self) -> str:
        return self.checkcols()

    def checkcols(self, kind: str = "", offset: str = "") -> str:
        """The value of checkcols= that gives this reading, or with another `kind` and `offset`."""
        if not kind:
            kind = (_ASSUMED_KIND | {"other": "tvd"}).get(self.depth.kind, self.depth.kind)
        if not offset and self.depth.offset is not None:
            offset = f"{self.depth.offset:+g}"
        names = ["skip"] * (max(self.depth.column, self.time.column) + 1)
        names[self.depth.column] = f"{kind}{offset}:{self.depth.unit}"
        names[self.time.column] = f"{self.time.kind}:{self.time.unit}"
        return "/".join(names)

    @property
    def is_rock(self) -> bool:
        """Whether the levels reach the log, and have the velocity of a rock."""
        velocity = 2 * np.ptp(self.depths) / max(float(np.ptp(self.picks)), 1e-9)
        return bool(np.isfinite(self.ratio) and units.SONIC.low <= velocity <= units.SONIC.high)

    @property
    def agrees(self) -> bool:
        """Whether the levels differ from the sonic by no more than drift explains."""
        largest = _LARGEST_RATIO if self.is_precise else LARGEST_ROUGH_RATIO
        return 1 / largest <= self.ratio <= largest and (self.is_precise or self.is_rock)


def datum_shift(depth: Role, hole: Hole) -> tuple[float, str]:
    """Meters to add to the table's depths to give the log's; or 0, and why that is not known."""
    if depth.kind == "md" and hole.measured is None:
        return 0.0, "its depths are measured along the hole, and the log has only vertical depth"
    if depth.offset is not None:
        return depth.offset * METERS[depth.unit or "m"], ""
    table_kind = _ASSUMED_KIND.get(depth.kind, depth.kind)
    log_kind = "tvd" if hole.kind == "md" else hole.kind
    if table_kind == "md":
        return 0.0, ""
    if "other" in (table_kind, log_kind):
        return 0.0, "its depths and the log's are counted from different datums"
    if table_kind == log_kind:
        return 0.0, ""
    if hole.elevation is None:
        subsea, below_rig = ("its", "the log's") if table_kind == "tvdss" else ("the log's", "its")
        return 0.0, (
            f"{subsea} depths are below sea level and {below_rig} are below the rig, whose"
            " elevation the LAS file does not settle (as EKB)"
        )
    return (hole.elevation if table_kind == "tvdss" else -hole.elevation), ""


def _best_depths(roles: list[Role], hole: Hole) -> list[Role]:
    """The depth columns that need the least assumed to place them on the log."""
    depths = [role for role in roles if role.quantity == "depth"]
    kinds = {role.kind for role in depths}
    if kinds & {"vertical", "tvd", "tvdss", "other"} and "md" not in kinds:
        # Beside a vertical depth, a plain depth is the measured one.
        depths = [replace(role, kind=role.kind or "md") for role in depths]
    preferred = ["md", hole.kind, "tvd", "tvdss", "vertical", "", "other"]

    def rank(role: Role) -> tuple[bool, int]:
        _, fault = datum_shift(role, hole)
        return bool(fault), preferred.index(role.kind)

    return [role for role in depths if rank(role) == min(map(rank, depths))]


def _hole_path(measured: Real, vertical: Real) -> Real | None:
    """The levels' vertical depths, increasing and with no NaN; None if they cannot be right."""
    known = np.isfinite(vertical)
    if known.sum() < 2 or not np.ptp(measured[known]) > 0:
        return None
    vertical = extrapolated(measured, measured[known], vertical[known])
    descent = vertical[-1] - vertical[0]
    # A vertical depth that gains more than the measured one is in another unit.
    if not 0 < abs(descent) <= np.ptp(measured):
        return None
    return np.asarray(vertical * np.sign(descent))


def _sonic_times(
    sonic: Sonic, row_depths: Real, level_depths: Real, path: Real | None
) -> tuple[Real, Real]:
    """The sonic times of the log's rows and of the levels, whose depths are on one scale.

    `path` is the levels' vertical depth, if the table has one and the log has none.
    """
    if path is None:
        vertical_rows = sonic.hole.depth
        vertical_levels = extrapolated(level_depths, row_depths, vertical_rows)
    else:
        vertical_levels = np.maximum.accumulate(path)
        vertical_rows = extrapolated(row_depths, level_depths, vertical_levels)
    row_times = sonic_time(vertical_rows, sonic.velocity)
    return row_times, extrapolated(vertical_levels, vertical_rows, row_times)


def _read_as(
    columns: list[Column], depth: Role, time: Role, vertical: Role | None, sonic: Sonic
) -> Reading | None:
    """The levels under one choice of columns and units; None if there are too few.

    `vertical` is the table's column of vertical depth, if it has one.
    """
    hole = sonic.hole
    depths = columns[depth.column].values * METERS[depth.unit]
    picks = columns[time.column].values * _SECONDS[time.unit] * _TO_TWO_WAY[time.kind]
    kept = np.flatnonzero(np.isfinite(depths + picks))
    depths = depths[kept]
    picks = picks[kept]
    if len(np.unique(depths)) < 2:
        return None

    # Some programs write times and depths that are negative downward.
    if np.median(picks) < 0:
        picks = -picks
    assumption = "the log's own" if depth.kind in NO_DATUM else ""
    are_elevations = depths[picks.argmax()] < min(0, depths[picks.argmin()])
    if are_elevations:
        depths = -depths
        if depth.kind in NO_DATUM:
            # Z is an elevation above sea level by convention, so nothing is assumed of it.
            assumption = "" if columns[depth.column].heading.startswith("Z") else "below sea level"
            depth = replace(depth, kind="tvdss")
    order = np.argsort(depths, kind="stable")
    depths = depths[order]
    picks = picks[order]

    path = None
    if vertical and depth.kind == hole.kind == "md":
        values = columns[vertical.column].values[kept[order]]
        path = _hole_path(depths, values * METERS[vertical.unit or depth.unit])
    shift, fault = datum_shift(depth, hole)
    row_depths = hole.along if depth.kind in ("", "md") else hole.depth
    row_times, level_times = _sonic_times(sonic, row_depths, depths + shift, path)
    ratio, is_precise = time_ratio(row_times, sonic.logged, level_times, picks)
    return Reading(
        depth, time, depths, picks, level_times, row_times, ratio, is_precise, assumption, fault
    )


def all_readings(columns: list[Column], roles: list[Role], sonic: Sonic) -> list[Reading]:
    """Every reading that the roles leave open."""
    roles = [role for role in roles if np.isfinite(columns[role.column].values).sum() >= 2]
    times = [role for role in roles if role.quantity == "time"]
    best_times = [role for role in times if role.rank == max(one.rank for one in times)]
    vertical = next((role for role in roles if role.kind in ("vertical", "tvd", "tvdss")), None)
    readings = []
    for depth, time in product(_best_depths(roles, sonic.hole), best_times):
        if depth.column == time.column:
            continue
        open_choices = product(
            [depth.unit] if depth.unit else DEPTH_UNITS,
            [time.kind] if time.kind else WAYS,
            [time.unit] if time.unit else TIME_UNITS,
        )
        for depth_unit, way, time_unit in open_choices:
            as_depth = replace(depth, unit=depth_unit)
            as_time = replace(time, kind=way, unit=time_unit)
            readings.append(_read_as(columns, as_depth, as_time, vertical, sonic))
    return [reading for reading in readings if reading]
