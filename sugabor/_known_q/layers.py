"""The layers file of interval Q, which suqfit writes with layers= and reads with qin=.

It is a CSV file with a row for each group and layer. A group is the trace or ensemble that one fit
was made for, and is named by the values of its key= words, joined by "_":

    group,t_top,t_base,q,q_low,q_high,status
    105_2040,0,0.4,40,35.5,45.8,ok
    105_2040,0.4,2,,,,unresolved

Multicomponent data add a column `trid`. People edit the file in a spreadsheet, so the reader takes
rows in any order, needs only the first four columns, and names the line of every fault.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal, NamedTuple

from suflows._errors import DataError, notify
from suflows._formats.components import PASSIVE, listed
from suflows._system.sheet import Row, read_sheet

_REQUIRED_COLUMNS = ("group", "t_top", "t_base", "q")
_FIT_COLUMNS = ("q_low", "q_high", "status")
COLUMNS = (*_REQUIRED_COLUMNS, *_FIT_COLUMNS)

TIME_TOLERANCE = 1e-6  # s: the gap or overlap of layers that a spreadsheet's arithmetic may leave
_HIGHEST_Q = 1e9  # as for q=. A higher Q also stands for no attenuation, and counts as this one
_LATEST_TIME = 5e5  # s, after any trace ends. A layer that reaches further counts as ending here
_OK_STATUSES = ("", "ok")
_QUOTED_CHARACTERS = 40  # of a wrong cell, in a message

Place = tuple[float, ...]  # the values of a group's key= words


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
    """The layer's row of the file, with its line end."""
    times = (f"{time:.7g}" for time in (layer.t_top, layer.t_base))
    q_values = ("" if q is None else f"{q:.5g}" for q in (layer.q, layer.q_low, layer.q_high))
    component = [str(layer.trid)] if layer.trid else []
    return ",".join((layer.group, *times, *q_values, layer.status, *component)) + "\n"


class _Entry(NamedTuple):
    layer: QLayer
    line: int  # of the file


def _place(row: Row) -> Place:
    """The numbers in a row's `group`."""
    texts = row.fields["group"].split("_")
    # A spreadsheet gives a lone number its local decimal mark, but leaves 1.5_2 as it is.
    decimal = row.decimal if len(texts) == 1 else "."
    values = [replace(row, fields={"group": x}, decimal=decimal).number("group") for x in texts]
    if None in values:
        raise row.fault("group has no value; give the key= values, as in 12 or 105_2040")
    return tuple(value or 0.0 for value in values)


def _clipped_number(row: Row, column: str, limit: float) -> float | None:
    """A cell's number, or None if it is empty. People type a huge number for "without end"."""
    value = row.number(column, math.inf)
    return None if value is None else min(max(value, -limit), limit)


def _layer(row: Row, place: Place) -> QLayer:
    """Reads and checks one row."""
    top = _clipped_number(row, "t_top", _LATEST_TIME)
    base = _clipped_number(row, "t_base", _LATEST_TIME)
    q = _clipped_number(row, "q", _HIGHEST_Q)
    low = _clipped_number(row, "q_low", _HIGHEST_Q)
    high = _clipped_number(row, "q_high", _HIGHEST_Q)
    status = row.fields["status"].lower()
    if status not in (*_OK_STATUSES, "unresolved", "dead"):
        quoted = status[:_QUOTED_CHARACTERS]
        raise row.fault(f"status is {quoted!r}; it must be ok, unresolved, dead or empty")
    if top is None or base is None:
        raise row.fault("t_top or t_base has no value")
    if top == _LATEST_TIME or base == -_LATEST_TIME:
        raise row.fault("this layer lies beyond the times of any trace; times must be in seconds")
    if base < top:
        raise row.fault(f"t_base, {base:g}, is less than t_top, {top:g}")
    if q is not None and q < 1:
        raise row.fault(f"q is {q:g}; it must be 1 or more, or empty to take its neighbors' value")

    group = "_".join(f"{value:.15g}" for value in place)
    # A Q may stand in a row whose status is not ok. If it has its interval, a fit wrote it and the
    # user rejected it by changing the status. If it has none, the user typed it in, and it counts.
    rejected = status not in _OK_STATUSES and low is not None
    if q is None or rejected:
        return QLayer(
            group, top, base, None, None, None, "dead" if status == "dead" else "unresolved"
        )
    if low is None or high is None or not 0 < low <= q <= high:  # an edited Q has no interval
        return QLayer(group, top, base, q, q, q, "ok")
    return QLayer(group, top, base, q, low, high, "ok")


def _rows_of_component(path: str, trid: int | None) -> Iterator[Row]:
    """The rows of the component `trid`, and those that name no component.

    With a `trid` of None, the file must hold only one component. Any Q will do for dead and
    auxiliary traces, so PASSIVE gets the file's first component.
    """
    wanted = None if trid == PASSIVE else trid
    other_components: set[int] = set()
    found = False
    advice = "suqfit layers= writes such a file"
    for row in read_sheet(path, _REQUIRED_COLUMNS, advice, (*_FIT_COLUMNS, "trid")):
        component = int(row.number("trid") or 0)
        if wanted is None and component not in (0, PASSIVE):
            wanted = component
        if component in (0, wanted):
            found = True
            yield row
        elif trid is None and component != PASSIVE:
            raise row.fault(
                f"a second component (trid {component}) begins here; keep the rows of one"
            )
        else:
            other_components.add(component)
    if not found:
        raise DataError(
            f"{path} has rows only for {listed(other_components)}, and none for these traces; add"
            " some, or empty the trid of the rows that should serve every component"
        )


def _in_time_order(path: str, entries: list[_Entry]) -> list[QLayer]:
    """One group's layers from the top down. They must not overlap."""
    entries = sorted(entries, key=lambda entry: entry.layer.t_top)
    for upper, lower in pairwise(entries):
        if lower.layer.t_top < upper.layer.t_base - TIME_TOLERANCE:
            raise DataError(
                f"{path}, line {lower.line}: this layer of group {lower.layer.group} begins at"
                f" {lower.layer.t_top:g} s and overlaps that on line {upper.line}, which ends"
                f" at {upper.layer.t_base:g} s"
            )
    return [entry.layer for entry in entries]


def read_layers(path: str, trid: int | None = None) -> dict[Place, list[QLayer]]:
    """For one component, each group's layers in time order, without those of no thickness."""
    entries: dict[Place, list[_Entry]] = defaultdict(list)
    typed_in: list[int] = []  # the lines whose Q counts although their status is not ok
    first_line = 0
    key_words = 0  # in a group's name, as the first row has it
    for row in _rows_of_component(path, trid):
        place = _place(row)
        if not key_words:
            first_line = row.line
            key_words = len(place)
        if len(place) != key_words:
            raise row.fault(f"group has {len(place)} values, but {key_words} on line {first_line}")
        layer = _layer(row, place)
        if layer.q and row.fields["status"].lower() not in _OK_STATUSES:
            typed_in.append(row.line)
        if layer.t_base > layer.t_top:
            entries[place].append(_Entry(layer, row.line))
    groups = {place: _in_time_order(path, layers) for place, layers in entries.items()}
    if not groups:
        raise DataError(f"{path}, line {first_line}: no layer has a t_base greater than its t_top")
    if typed_in:
        notify(
            f"{path}, line {typed_in[0]}: a Q stands in a row whose status is not ok"
            f" ({len(typed_in)} in all), and is used; empty the cell to take its neighbors' value"
        )
    return groups


def read_usable_layers(path: str, trid: int | None = None) -> dict[Place, list[QLayer]]:
    """As `read_layers`, without the groups that are dead throughout. Some group must have a Q."""
    groups = read_layers(path, trid)
    if not any(layer.q for layers in groups.values() for layer in layers):
        lines = [row.line for row in _rows_of_component(path, trid)]
        raise DataError(
            f"{path}, line {lines[0]} to line {lines[-1]}: no row has a usable Q; type one in, or"
            " fit thicker layers (tq=) or larger ensembles (key=)"
        )
    return {
        place: layers
        for place, layers in groups.items()
        if any(layer.status != "dead" for layer in layers)
    }
