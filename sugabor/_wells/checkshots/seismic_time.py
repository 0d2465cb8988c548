"""From the columns of a checkshot table to the seismic time of a log. Start at `checkshot_time`.

A header seldom states everything. Each reading that it leaves open (which columns, m or ft, one-way
or two-way, s or ms) is compared with the sonic, and exactly one must agree. The sonic cannot show
the datum of the depths, so that must be stated, or is announced as an assumption.
"""

from dataclasses import replace

import numpy as np

from suflows._errors import DataError
from sugabor._kernel.arrays import Real
from sugabor._wells import units
from sugabor._wells.calibration import calibrated
from sugabor._wells.checkshots.choice import chosen_reading
from sugabor._wells.checkshots.columns import Column, Columns, one_level_to_a_row
from sugabor._wells.checkshots.readings import (
    LARGEST_ROUGH_RATIO,
    METERS,
    Reading,
    Sonic,
    datum_shift,
)
from sugabor._wells.checkshots.roles import Role, roles_by_checkcols, roles_by_header
from sugabor._wells.depth import Hole
from sugabor._wells.units import Warn

_BAD_PICK = 0.008  # s, two-way: more than picking errs by
_DEEPEST_DATUM = 300.0  # m below the log's zero, or below sea level if that is lower


def checkshot_time(table: Columns, checkcols: str, sonic: Sonic, warn: Warn) -> tuple[Real, str]:
    """The two-way time of the sonic's rows in seconds, and an account of the levels.

    `checkcols` is this table's item of that parameter, or empty.
    """
    columns, roles = _columns_and_roles(table, checkcols)
    reading = chosen_reading(columns, roles, bool(checkcols), sonic, warn)
    bad_cell = columns[reading.depth.column].fault or columns[reading.time.column].fault
    if bad_cell:
        raise DataError(bad_cell)
    _check_levels(reading, sonic.hole, bool(checkcols))
    _warn_of_assumptions(reading, sonic.hole, warn)

    time = calibrated(reading.row_times, sonic.logged, reading.level_times, reading.picks)
    _warn_of_distortion(time, reading.row_times, sonic, warn)

    account = f"{len(reading.picks)} levels as {reading}"
    shift, _ = datum_shift(reading.depth, sonic.hole)
    if shift:
        account += f", moved by {shift:+.1f} m"
    drift = time - reading.row_times
    return time, f"{account}, drift {1000 * (drift[-1] - drift[0]):+.1f} ms"


def _columns_and_roles(table: Columns, checkcols: str) -> tuple[list[Column], list[Role]]:
    """The table with one level to a row, and what each of its columns may be."""
    names = checkcols.upper().split("/")
    if len(names) == len(table.columns):
        # checkcols= names every column, so it also shows whether a line holds several levels.
        pairs = zip(table.columns, names, strict=True)
        columns = one_level_to_a_row([replace(column, heading=name) for column, name in pairs])
        checkcols = "/".join(column.heading for column in columns).lower()
    else:
        columns = one_level_to_a_row(table.columns)
    if checkcols:
        return columns, roles_by_checkcols(checkcols, len(columns))
    return columns, roles_by_header(columns, table.title)


def _check_levels(reading: Reading, hole: Hole, by_checkcols: bool) -> None:
    """Refuse what agrees with the sonic in its intervals, and would still misplace the log."""
    if reading.datum_fault:
        raise DataError(
            f"{reading.datum_fault}; give checkcols={reading.checkcols('tvd', '+H')}, where H is"
            " what must be added to its depths to give the log's"
        )
    falls = np.maximum.accumulate(reading.picks) - reading.picks > _BAD_PICK
    if falls.any():
        level = int(falls.argmax())
        upper, lower = reading.depths[[level - 1, level]] / METERS[reading.depth.unit]
        raise DataError(
            f"its time falls between the depths {upper:g} and {lower:g}; correct or remove the"
            " wrong level"
        )
    # Even in the fastest rock, time zero could lie no higher than this.
    highest_zero = reading.depths[0] - units.SONIC.high * reading.picks[0] / 2
    if highest_zero > _DEEPEST_DATUM + max(hole.elevation or 0, 0) and not by_checkcols:
        raise DataError(
            f"its time is only {reading.picks[0]:.3f} s two-way at {reading.depths[0]:.0f} m, so it"
            f" seems not to count from the seismic datum; if it does, give checkcols={reading}"
        )


def _warn_of_assumptions(reading: Reading, hole: Hole, warn: Warn) -> None:
    """Warn of each assumption that the sonic cannot confirm."""
    if reading.datum_assumption:
        warn(
            f"it does not say what its depths are counted from; taking them as"
            f" {reading.datum_assumption}, in checkcols={reading}; give that, or another of md, tvd"
            " and tvdss"
        )
    if reading.time.rank < 0:
        warn(
            "its heading suggests times that are not corrected to the vertical and to the seismic"
            f" datum; they are used as they stand, as checkcols={reading} would"
        )
    if hole.deviation and reading.depth.kind not in ("", "md"):
        warn(f"{hole.deviation}, which misplaces vertical depths; add a TVD curve to the log")


def _warn_of_distortion(time: Real, uncalibrated: Real, sonic: Sonic, warn: Warn) -> None:
    """One wrong level leaves the whole table in agreement, and distorts the log around it."""
    ratio = (np.diff(time) + 1e-9) / (np.diff(uncalibrated) + 1e-9)  # neither is ever zero
    is_logged = sonic.logged[1:] & sonic.logged[:-1]
    distortion = np.maximum(ratio, 1 / ratio) * is_logged
    if distortion.max() > LARGEST_ROUGH_RATIO:
        row = distortion.argmax()
        warn(
            f"its levels depart from the sonic near {sonic.hole.along[row]:.0f} m, where their"
            f" interval time is {ratio[row]:.2g} times the sonic's; check the picks there"
        )
