"""The layers file: one CSV row for each fit and layer."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal, NamedTuple

from suflows._errors import DataError, notify
from suflows._formats.components import PASSIVE, listed
from suflows._system.sheet import Row, read_sheet

COLUMNS = ("group", "t_top", "t_base", "q", "q_low", "q_high", "status")
_SLACK = 1e-6  # s: an overlap that a spreadsheet's arithmetic may leave
_HIGHEST_Q = 1e9  # as for q=. A higher Q also stands for no attenuation, and counts as this one
_LATEST = 5e5  # s, after the end of any trace. A layer that reaches further counts as ending here

Place = tuple[float, ...]  # a group's key values


@dataclass(frozen=True)
class QLayer:
    """One layer of the fit of one trace or ensemble.

    `group`, `status` and `trid` are as in `QRow`, and the times are in seconds. `q` is the interval
    Q, and `q_low` and `q_high` bound its 95% interval; they are None unless `status` is "ok".
    """

    group: str
    t_top: float
    t_base: float
    q: float | None
    q_low: float | None
    q_high: float | None
    status: Literal["ok", "unresolved", "dead"]
    trid: int | None = None


def csv_line(layer: QLayer) -> str:
    times = (f"{time:.7g}" for time in (layer.t_top, layer.t_base))
    numbers = ("" if x is None else f"{x:.5g}" for x in (layer.q, layer.q_low, layer.q_high))
    component = [str(layer.trid)] if layer.trid else []
    return ",".join((layer.group, *times, *numbers, layer.status, *component)) + "\n"


class _Entry(NamedTuple):
    layer: QLayer
    line: int


def _place(row: Row) -> Place:
    parts = row.fields["group"].split("_")
    decimal = row.decimal if len(parts) == 1 else "."  # a spreadsheet leaves 1.5_2 as text
    place = [replace(row, fields={"group": x}, decimal=decimal).number("group") for x in parts]
    if None in place:
        raise row.fault("group has no value; give the key= values, as in 12 or 105_2040")
    return tuple(value or 0.0 for value in place)


def _clipped(row: Row, name: str, limit: float) -> float | None:
    """People type a huge number for "without end"."""
    value = row.number(name, math.inf)
    return None if value is None else min(max(value, -limit), limit)


def _layer(row: Row, place: Place) -> QLayer:
    top, base = (_clipped(row, name, _LATEST) for name in ("t_top", "t_base"))
    q, low, high = (_clipped(row, name, _HIGHEST_Q) for name in ("q", "q_low", "q_high"))
    status = row.fields["status"].lower()
    if status not in ("", "ok", "unresolved", "dead"):
        raise row.fault(f"status is {status[:40]!r}; it must be ok, unresolved, dead or empty")
    if top is None or base is None:
        raise row.fault("t_top or t_base has no value")
    if top == _LATEST or base == -_LATEST:
        raise row.fault("this layer lies beyond the times of any trace; times must be in seconds")
    if base < top:
        raise row.fault(f"t_base, {base:g}, is less than t_top, {top:g}")
    if q is not None and q < 1:
        raise row.fault(f"q is {q:g}; it must be 1 or more, or empty to take its neighbors' value")
    group = "_".join(f"{value:.15g}" for value in place)
    # With its interval, a Q is a fit's that the user struck out; without, one that they typed in.
    if q is None or (status not in ("", "ok") and low is not None):
        return QLayer(
            group, top, base, None, None, None, "dead" if status == "dead" else "unresolved"
        )
    if low is None or high is None or not 0 < low <= q <= high:  # an edited Q has no interval
        low = high = q
    return QLayer(group, top, base, q, low, high, "ok")


def _rows(path: str, trid: int | None) -> Iterator[Row]:
    """Those of this component, and those that name none. None asks for the file's only one.

    Any Q will do for dead traces, so PASSIVE gets the file's first component.
    """
    wanted = None if trid == PASSIVE else trid
    others: set[int] = set()
    found = False
    optional = (*COLUMNS[4:], "trid")
    for row in read_sheet(path, COLUMNS[:4], "suqfit layers= writes such a file", optional):
        own = int(row.number("trid") or 0)
        if wanted is None and own not in (0, PASSIVE):
            wanted = own
        if own in (0, wanted):
            found = True
            yield row
        elif trid is None and own != PASSIVE:
            raise row.fault(f"a second component (trid {own}) begins here; keep the rows of one")
        else:
            others.add(own)
    if not found:
        raise DataError(
            f"{path} has rows only for {listed(others)}, and none for these traces; add some, or"
            " empty the trid of the rows that should serve every component"
        )


def read_layers(path: str, trid: int | None = None) -> dict[Place, list[QLayer]]:
    """For one component, each group's layers in time order, without those of no thickness."""
    groups: dict[Place, list[_Entry]] = defaultdict(list)
    typed, lines, words = list[int](), list[int](), 0
    for row in _rows(path, trid):
        place = _place(row)
        if len(place) != (words := words or len(place)):
            raise row.fault(f"group has {len(place)} values, but {words} on line {lines[0]}")
        layer = _layer(row, place)
        lines.append(row.line)
        if layer.q and row.fields["status"].lower() not in ("", "ok"):
            typed.append(row.line)
        if layer.t_base > layer.t_top:
            groups[place].append(_Entry(layer, row.line))
    for entries in groups.values():
        entries.sort(key=lambda entry: entry.layer.t_top)
        for upper, lower in pairwise(entries):
            if lower.layer.t_top < upper.layer.t_base - _SLACK:
                raise DataError(
                    f"{path}, line {lower.line}: this layer of group {lower.layer.group} begins at"
                    f" {lower.layer.t_top:g} s and overlaps that on line {upper.line}, which ends"
                    f" at {upper.layer.t_base:g} s"
                )
    if not groups:
        raise DataError(f"{path}, line {lines[0]}: no layer has a t_base greater than its t_top")
    if typed:
        notify(
            f"{path}, line {typed[0]}: a Q stands in a row whose status is not ok ({len(typed)} in"
            " all), and is used; empty the cell to take its neighbors' value"
        )
    return {place: [entry.layer for entry in entries] for place, entries in groups.items()}


def read_usable_layers(path: str, trid: int | None = None) -> dict[Place, list[QLayer]]:
    """The groups that are not dead, of which at least one has a Q."""
    groups = read_layers(path, trid)
    if any(one.q for own in groups.values() for one in own):
        return {
            place: own
            for place, own in groups.items()
            if any(one.q or one.status != "dead" for one in own)
        }
    lines = [row.line for row in _rows(path, trid)]
    raise DataError(
        f"{path}, line {lines[0]} to line {lines[-1]}: no row has a usable Q; type one in, or fit"
        " thicker layers or larger ensembles"
    )
