"""What each column of a checkshot table is taken for, by checkcols= or by its heading."""

from dataclasses import dataclass

from suflows._errors import DataError
from sugabor._options.wells import COLUMN
from sugabor._wells import headings
from sugabor._wells.checkshots.columns import Column
from sugabor._wells.headings import DEPTH_UNITS, TIME_UNITS, WAYS, stated


@dataclass(frozen=True)
class Role:
    """A column as a depth or as a time. An empty field is not known."""

    column: int  # from 0
    quantity: str  # depth or time
    kind: str = ""  # of a depth, as from headings.depth_kind; of a time, owt or twt
    unit: str = ""
    offset: float | None = None  # added to a depth, in its unit, to give the log's
    rank: int = 0  # of a time, as from headings.time_rank


def roles_by_checkcols(checkcols: str, count: int) -> list[Role]:
    """The roles that the user gave, as in md:ft/skip/owt:ms, for a table of `count` columns."""
    names = checkcols.split("/")
    if len(names) > count:
        raise DataError(
            f"checkcols={checkcols} names {len(names)} columns, but a level has {count}"
        )
    roles = []
    for column, name in enumerate(names):
        parts = COLUMN.fullmatch(name)
        if parts and name != "skip":
            quantity = "time" if parts["kind"] in WAYS else "depth"
            offset = float(parts["offset"]) if parts["offset"] else None
            roles.append(Role(column, quantity, parts["kind"], parts["unit"] or "", offset))
    return roles


def _candidates(columns: list[Column], quantity: str) -> list[int]:
    """The columns that are headed as this quantity; or if none is, those headed as neither."""
    headed_as = [headings.quantity(column.heading) for column in columns]
    wanted = quantity if quantity in headed_as else ""
    return [index for index, found in enumerate(headed_as) if found == wanted]


def _depth_roles(columns: list[Column], title: str) -> list[Role]:
    in_title = headings.clauses_on("depth", title)
    headed_kinds = [
        headings.depth_kind(column.heading)
        for column in columns
        if headings.quantity(column.heading) == "depth"
    ]
    # If a heading has the title's datum, the title speaks of that column and not of the others.
    title_is_taken = headings.depth_kind(in_title) in headed_kinds
    roles = []
    for index in _candidates(columns, "depth"):
        column = columns[index]
        texts = (column.heading, column.remarks, in_title)
        kind = headings.depth_kind(column.heading)
        if kind in headings.NO_DATUM:
            kind = headings.depth_kind(" ".join(texts[:2] if title_is_taken else texts))
        roles.append(Role(index, "depth", kind, stated(DEPTH_UNITS, *texts)))
    return roles


def _time_roles(columns: list[Column], title: str) -> list[Role]:
    in_title = headings.clauses_on("time", title)
    roles = []
    for index in _candidates(columns, "time"):
        column = columns[index]
        texts = (column.heading, column.remarks, in_title)
        way = stated(WAYS, *texts)
        unit = stated(TIME_UNITS, *texts)
        roles.append(Role(index, "time", way, unit, rank=headings.time_rank(column.heading)))
    return roles


def roles_by_header(columns: list[Column], title: str) -> list[Role]:
    """Every role that the headings, and then the title above them, leave possible."""
    return _depth_roles(columns, title) + _time_roles(columns, title)
