"""The columns of a text table of numbers, with the headings above them.

Nothing is assumed of the delimiter, the decimal mark or the length of the header. The rows of
numbers are found first, and the headings are then the lines above that divide as they do.
"""

import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

import numpy as np

from suflows._errors import DataError
from sugabor._kernel.arrays import Real
from sugabor._wells import headings
from sugabor._wells.las import NO_VALUE, USUAL_NULLS
from sugabor._wells.units import Warn

_BLANKS = " "
_DELIMITERS = (";", "\t", "|", ",", _BLANKS)
_COMMENT = re.compile(r'\s*("?)(#(?!N/A)|//|%|!|\*(?=\s))+')
_GROUPED = r"[-+]?[1-9]\d{{0,2}}({}\d{{3}})+"  # digits in thousands, with this mark between
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+|\d{1,3}([.,' ]\d{3})+([.,]\d*)?)([ED][-+]?\d+)?")
_HEADER_LINES = 6  # how far above the numbers a heading may stand
_WELL_NAME = ("WELL", "WELLNAME", "WELLID", "WELLBORE", "UWI")

Rows = dict[int, list[str]]  # cells, by the number of their line


@dataclass(frozen=True)
class Column:
    heading: str  # in capitals; empty if it has none
    values: Real  # NaN where there is no number
    remarks: str = ""  # a LAS curve's description
    fault: str = ""  # names the first cell that is neither a number nor a null


@dataclass(frozen=True)
class Columns:
    columns: list[Column]
    title: str = ""  # the text above the headings


@dataclass(frozen=True)
class _Line:
    number: int
    text: str  # without its comment mark
    is_comment: bool


def _lines(text: str) -> list[_Line]:
    lines = []
    for number, line in enumerate(unicodedata.normalize("NFKC", text).upper().split("\n"), 1):
        mark = _COMMENT.match(line)
        bare = mark[1] + line[mark.end() :] if mark else re.sub(r"\s(#\s|//).*", "", line)
        if re.search(r"\w", bare.replace("_", "")):
            lines.append(_Line(number, bare, bool(mark)))
    return lines


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def _split(text: str, delimiter: str) -> list[str]:
    if delimiter == _BLANKS:
        return [word.strip('"') for word in re.findall(r'"[^"]*"|\S+', text)]
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [text]
    return [cell.strip().strip("'") for cell in cells]


def _cells(text: str, delimiter: str) -> list[str]:
    """A row's cells. Where blanks divide them, words in succession are one name or remark."""
    cells = _split(text, delimiter)
    if delimiter != _BLANKS:
        return cells
    is_word = [not _is_number(cell) and not re.fullmatch(NO_VALUE, cell) for cell in cells]
    joined: list[str] = []
    for index, cell in enumerate(cells):
        if index and is_word[index] and is_word[index - 1]:
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def _numeric_rows(lines: list[_Line], delimiter: str) -> list[list[str]]:
    """The rows that hold two numbers or more, and have the commonest count of cells."""
    rows = [_cells(line.text, delimiter) for line in lines]
    rows = [row for row in rows if sum(map(_is_number, row)) >= 2]
    widths = Counter(map(len, rows))
    width = max(widths, key=lambda width: (widths[width], width), default=0)
    return [row for row in rows if len(row) == width]


def _delimiter(lines: list[_Line]) -> str:
    """The one that gives the most rows of one width, and leaves the fewest digits in text."""

    def score(delimiter: str) -> float:
        return sum(
            sum(map(_is_number, row)) / sum(bool(re.search(r"\d", cell)) for cell in row)
            for row in _numeric_rows(lines, delimiter)
        )

    return max(_DELIMITERS, key=score)


def _thousands_mark(cells: list[str]) -> str:
    """A point or a comma groups thousands if other numbers show the other to be the decimal."""
    decimals = {
        mark
        for cell in cells
        for mark in re.findall(r"[.,]", cell)[-1:]
        if not re.fullmatch(_GROUPED.format(re.escape(mark)), cell)
    }
    return {".": ",", ",": "."}[decimals.pop()] if len(decimals) == 1 else ""


def _value(cell: str, thousands: str) -> float:
    if not _is_number(cell):
        return np.nan
    cell = re.sub(r"[' ]", "", cell).replace("D", "E")
    marks = re.findall(r"[.,]", cell)
    if len(marks) > 1 or (marks == [thousands] and re.fullmatch(_GROUPED.format("[.,]"), cell)):
        cell = cell.replace(marks[0], "")
    value = float(cell.replace(",", "."))
    is_null = abs(value) > 1e9 or (abs(value) in USUAL_NULLS and value != 999)
    return np.nan if is_null else value


def _heading_cells(text: str, delimiter: str, filled: list[bool]) -> list[str] | None:
    """One cell for each column, if the line divides so. `filled` marks the columns in use."""
    width = len(filled)
    if delimiter != _BLANKS and delimiter in text:
        cells = _split(text, delimiter)
        if len(cells) == width:
            return cells
    divisions = [_split(text, mark) for mark in _DELIMITERS[:-1]]
    divisions += [re.split(r"\s{2,}", text), headings.phrases(text), _split(text, _BLANKS)]
    for division in divisions:
        cells = [cell.strip() for cell in division if cell.strip()]
        # A last column of remarks may be empty in most rows.
        if len(cells) == sum(filled) + 1 and headings.is_remark(cells[-1]):
            cells.pop()
        if len(cells) == sum(filled):
            return [cells.pop(0) if used else "" for used in filled]
    return None


def _header(above: list[_Line], delimiter: str, filled: list[bool]) -> tuple[list[str], str]:
    """The heading of each column, which may take several lines, and the title above."""
    texts = [line.text for line in above]
    bare = [text.strip(' \t,;"') for text in texts]
    if "BEGIN HEADER" in bare and "END HEADER" in bare:  # Petrel lists one heading to a line
        begin, end = bare.index("BEGIN HEADER"), bare.index("END HEADER")
        listed = bare[begin + 1 : end] + [""] * len(filled)
        return listed[: len(filled)], "\n".join(texts[:begin])
    names = [""] * len(filled)
    title = texts[:-_HEADER_LINES]
    is_complete = False
    for text in reversed(texts[-_HEADER_LINES:]):
        cells = None if is_complete else _heading_cells(text, delimiter, filled)
        if cells and all(map(headings.can_join, cells, names)):
            names = [f"{cell} {name}".strip() for cell, name in zip(cells, names, strict=True)]
        else:
            title.append(text)
            is_complete = any(map(headings.quantity, names))
    return names, "\n".join(title)


def _of_one_well(rows: Rows, names: list[str], well: str, warn: Warn) -> Rows:
    """Of an export of several wells, the rows of the one that the LAS file names."""

    def plain(name: str) -> str:
        return re.sub(r"[\W_]", "", name)

    place = next((at for at, name in enumerate(names) if plain(name) in _WELL_NAME), None)
    if place is None:
        return rows
    wells = sorted({row[place] for row in rows.values()} - {""})
    own = {key: row for key, row in rows.items() if well and plain(row[place]) == plain(well)}
    if len(wells) > 1 and not own:
        raise DataError(
            f"it holds several wells ({', '.join(wells[:5])}), and none is the LAS file's WELL,"
            f" {well or 'which is blank'}; keep the rows of one"
        )
    if wells and well and not own:
        warn(f"it is of the well {wells[0]}, and the log is of {well}")
    return own if len(wells) > 1 else rows


def read_columns(text: str, well: str, warn: Warn) -> Columns:
    """Rows that are comments count only if no others hold a table. `well` is the log's name."""
    lines = _lines(text)
    body = [line for line in lines if not line.is_comment]
    if len(_numeric_rows(body, delimiter := _delimiter(body))) < 2:
        body = lines
        delimiter = _delimiter(body)
    usual = _numeric_rows(body, delimiter)
    if len(usual) < 2:
        last = f"; line {lines[-1].number} is {lines[-1].text[:60]!r}" if lines else ""
        raise DataError(f"it needs two rows or more of depth and time, as plain numbers{last}")
    width = len(usual[0])
    numeric = np.flatnonzero(np.mean([list(map(_is_number, row)) for row in usual], axis=0) > 0.5)

    rows: Rows = {}
    for line in body:
        cells = _cells(line.text, delimiter)
        row = (cells + [""] * width)[:width]
        numbers = [_is_number(row[place]) for place in numeric]
        is_whole = all(_is_number(row[at]) or re.fullmatch(NO_VALUE, row[at]) for at in numeric)
        if any(map(_is_number, cells[width:])) and rows:
            raise DataError(f"line {line.number} has {len(cells)} values, and most have {width}")
        if (is_whole and sum(numbers) >= 2) or (rows and any(numbers[:1])):
            rows[line.number] = row
        elif rows and any(numbers):
            warn(f"line {line.number} is left out, since it is not a row of numbers")
    if not rows:
        raise DataError("no two of its columns hold numbers throughout")

    filled = [any(row[place] for row in rows.values()) for place in range(width)]
    above = [line for line in lines if line.number < min(rows)]
    above = [line for line in above if sum(map(_is_number, _cells(line.text, delimiter))) < 2]
    names, title = _header(above, delimiter, filled)
    rows = _of_one_well(rows, names, well, warn)
    thousands = _thousands_mark([cell for row in usual for cell in row if _is_number(cell)])
    columns = []
    for place, name in enumerate(names):
        faults = (
            f"line {number} has {row[place]!r}, which is not a number"
            for number, row in rows.items()
            if not _is_number(row[place]) and not re.fullmatch(NO_VALUE, row[place])
        )
        values = np.array([_value(row[place], thousands) for row in rows.values()])
        if filled[place] or name:
            columns.append(Column(name, values, fault=next(faults, "")))
    return Columns(columns, title)


def _runs_one_way(values: Real) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    return bool(steps.size and ((steps >= 0).all() or (steps <= 0).all()))


def one_level_to_a_row(columns: list[Column]) -> list[Column]:
    """Stack the groups of columns of a table that has several levels to a line.

    Such groups repeat their headings. With no headings, their values continue each other, either
    along each line or from the foot of one group to the head of the next.
    """
    count = len(columns)
    names = [re.sub(r"[\W_]+\d$|\W", "", column.heading) for column in columns]
    is_headed = any(map(headings.quantity, (column.heading for column in columns)))
    for size in range(2, count // 2 + 1):
        if count % size or (is_headed and names[size:] != names[:-size]):
            continue
        groups = [columns[place::size] for place in range(size)]
        blocks = [np.array([column.values for column in group]) for group in groups]
        if is_headed or any(
            all(_runs_one_way(block.ravel(order)) for block in blocks) for order in ("C", "F")
        ):
            return [
                Column(group[0].heading, block.ravel(), fault=max(one.fault for one in group))
                for group, block in zip(groups, blocks, strict=True)
            ]
    return columns
