"""Chooses the one reading of a checkshot table that agrees with the sonic.

If none does, or several do, the error names the cause and the checkcols= that would settle it.
"""

from itertools import product

import numpy as np

from suflows._errors import DataError
from sugabor._kernel.arrays import Real
from sugabor._wells.checkshots.columns import Column
from sugabor._wells.checkshots.readings import Reading, Sonic, all_readings
from sugabor._wells.checkshots.roles import Role
from sugabor._wells.headings import WAYS, stated
from sugabor._wells.units import Warn

_SAME_TIME = 0.002  # s: two readings that differ by less are one
_MOST_SUGGESTIONS = 4  # in a message


def _distinct(readings: list[Reading]) -> list[Reading]:
    """Without those that repeat the first, as a one-way column repeats a two-way one."""

    def at_rows(reading: Reading) -> Real:
        return np.interp(reading.row_times, reading.level_times, reading.picks)

    return readings[:1] + [
        other
        for other in readings[1:]
        if np.abs(at_rows(other) - at_rows(readings[0])).max() > _SAME_TIME
    ]


def _suggestions(readings: list[Reading]) -> str:
    return " or ".join(f"checkcols={reading}" for reading in readings[:_MOST_SUGGESTIONS])


def _why_none_agrees(columns: list[Column], readings: list[Reading], sonic: Sonic) -> str:
    reaching = [reading for reading in readings if reading.ratio > 0]
    if reaching:
        best = min(reaching, key=lambda reading: abs(np.log(reading.ratio)))
        return f"read as {best}, its interval times are {best.ratio:.3g} times the sonic's"
    if any(np.isfinite(reading.ratio) for reading in readings):
        return "its times do not rise with depth"
    if readings:
        top, base = readings[0].depths[[0, -1]]
        sonic_top, sonic_base = sonic.hole.along[[0, -1]]
        return (
            f"read as {readings[0]}, its levels ({top:.0f} to {base:.0f} m) do not reach the sonic"
            f" ({sonic_top:.0f} to {sonic_base:.0f} m)"
        )
    filled = [one.heading or "no heading" for one in columns if np.isfinite(one.values).any()]
    return f"it lacks a depth or a time: its columns of numbers are {', '.join(filled)}"


def _disagreement(columns: list[Column], readings: list[Reading], sonic: Sonic) -> DataError:
    """Why no reading serves, and which would if the header were wrong."""
    cause = _why_none_agrees(columns, readings, sonic)
    depth_kinds = {reading.depth.column: reading.depth.kind for reading in readings}
    any_role = [
        Role(column, quantity, depth_kinds.get(column, "") if quantity == "depth" else "")
        for quantity, column in product(("depth", "time"), range(len(columns)))
    ]
    ignoring_header = all_readings(columns, any_role, sonic)
    agreeing = [reading for reading in ignoring_header if reading.agrees and reading.is_precise]
    if agreeing:
        return DataError(f"{cause}; it would agree with the sonic as {_suggestions(agreeing)}")
    return DataError(
        f"{cause}; check that it is this well's, or name its columns, as in checkcols=md:m/twt:ms"
    )


def chosen_reading(
    columns: list[Column], roles: list[Role], by_checkcols: bool, sonic: Sonic, warn: Warn
) -> Reading:
    """The reading to use. Roles that were given `by_checkcols` may overrule the sonic."""
    readings = all_readings(columns, roles, sonic)
    possible = _distinct([reading for reading in readings if reading.agrees])
    if len(possible) == 1 and possible[0].is_precise:
        return possible[0]
    if not any(reading.is_precise for reading in possible):
        # The sonic confirms nothing, so the reading must be the only one that gives a rock.
        possible = _distinct(
            [one for one in readings if one.is_rock and (by_checkcols or not one.is_precise)]
        )
    if len(possible) > 1:
        raise DataError(
            f"neither its header nor the sonic settles its columns; give {_suggestions(possible)}"
        )
    if not possible:
        raise _disagreement(columns, readings, sonic)
    (reading,) = possible
    if reading.is_precise:
        warn(f"read as asked, its interval times are {reading.ratio:.3g} times the sonic's")
    elif by_checkcols or stated(WAYS, columns[reading.time.column].heading):
        warn("too few of its levels lie within the sonic to check them against it")
    else:
        raise _disagreement(columns, readings, sonic)
    return reading
