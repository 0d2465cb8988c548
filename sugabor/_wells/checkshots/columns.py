"""The columns of a text table of numbers, with the headings above them.

Nothing is assumed of the delimiter, the decimal mark or the length of the header. The rows of
numbers are found first, and the headings are then the lines above that divide as they do.
"""

import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from itertools import compress

import numpy as np

from suflows._errors import DataError
from sugabor._kernel.arrays import Real
from sugabor._wells import headings
from sugabor._wells.las import COMMON_NULLS, LARGEST_VALUE, NO_VALUE
from sugabor._wells.units import Warn

_BLANKS = " "
_DELIMITERS = (";", "\t", "|", ",", _BLANKS)
_SPREADSHEET_ERRORS = r"N/A|DIV/0!|REF!|VALUE!|NUM!|NAME\?"  # they begin with #, as comments do
_COMMENT = re.compile(rf'\s*("?)(#(?!{_SPREADSHEET_ERRORS})|//|%|!|\*(?=\s))+')
_GROUPED = r"[-+]?[1-9]\d{{0,2}}({}\d{{3}})+"  # digits in thousands, with this mark between
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+|\d{1,3}([.,' ]\d{3})+([.,]\d*)?)([ED][-+]?\d+)?")
_HEADER_LINES = 6  # how far above the numbers a heading may stand
_WELL_NAME = ("WELL", "WELLNAME", "WELLID", "WELLBORE", "UWI")  # headings, without punctuation
_QUOTED_LENGTH = 60  # characters of a line that a message quotes

Rows = dict[int, list[str]]  # cells, by the number of their line


@dataclass(frozen=True)
class Column:
    """One column of a table, with a value for each row."""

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
    """The lines that hold a letter or a digit, in capitals and without a trailing comment."""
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


def _is_headed(lines: list[_Line], delimiter: str, rows: list[list[str]]) -> bool:
    """Whether a line has headings of a depth and a time, each over a column of numbers."""
    is_numeric = [all(map(_is_number, column)) for column in zip(*rows, strict=True)]
    for line in lines:
        cells = _split(line.text, delimiter)
        if cells == rows[0]:
            break
        if len(cells) == len(is_numeric):
            over_numbers = compress(cells, is_numeric)
            if {"depth", "time"} <= set(map(headings.quantity, over_numbers)):
                return True
    return False


def _delimiter(lines: list[_Line]) -> str:
    """The one that gives the most rows of one width, and leaves the fewest digits in text.

    Numbers in a column of remarks would favor blanks, so headings that fit the rows overrule that.
    """
    rows_by = {delimiter: _numeric_rows(lines, delimiter) for delimiter in _DELIMITERS}

    def score(delimiter: str) -> float:
        return sum(
            sum(map(_is_number, row)) / sum(bool(re.search(r"\d", cell)) for cell in row)
            for row in rows_by[delimiter]
        )

    best = max(_DELIMITERS, key=score)
    if best == _BLANKS:
        for delimiter, rows in rows_by.items():
            if len(rows) >= len(rows_by[best]) and _is_headed(lines, delimiter, rows):
                return delimiter
    return best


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
    """NaN for text or a null. `thousands` is the mark that groups digits, if that is known."""
    if not _is_number(cell):
        return np.nan
    cell = re.sub(r"[' ]", "", cell).replace("D", "E")
    marks = re.findall(r"[.,]", cell)
    if len(marks) > 1 or (marks == [thousands] and re.fullmatch(_GROUPED.format("[.,]"), cell)):
        cell = cell.replace(marks[0], "")
    value = float(cell.replace(",", "."))
    # A checkshot may well be at 999 m or 999 ms.
    is_null = abs(value) > LARGEST_VALUE or (abs(value) in COMMON_NULLS and value != 999)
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
        begin = bare.index("BEGIN HEADER")
        end = bare.index("END HEADER")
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
    matching = {key: row for key, row in rows.items() if well and plain(row[place]) == plain(well)}
    if len(wells) > 1 and not matching:
        raise DataError(
            f"it holds several wells ({', '.join(wells[:5])}), and none is the LAS file's WELL,"
            f" {well or 'which is blank'}; keep the rows of one"
        )
    if wells and well and not matching:
        warn(f"it is of the well {wells[0]}, and the log is of {well}")
    return matching if len(wells) > 1 else rows


def _rows(body: list[_Line], delimiter: str, typical: list[list[str]], warn: Warn) -> Rows:
    """The lines that are rows of the table, padded or cut to the width of the `typical` rows."""
    width = len(typical[0])
    fraction_numeric = np.mean([list(map(_is_number, row)) for row in typical], axis=0)
    numeric_columns = np.flatnonzero(fraction_numeric > 0.5)
    rows: Rows = {}
    damaged_first = None  # a line just above the first row, which has some of a row's numbers
    for line in body:
        cells = _cells(line.text, delimiter)
        if rows and any(map(_is_number, cells[width:])):
            raise DataError(f"line {line.number} has {len(cells)} values, and most have {width}")
        row = (cells + [""] * width)[:width]
        values = [row[place] for place in numeric_columns]
        numbers = [_is_number(value) for value in values]
        has_text = not all(_is_number(value) or re.fullmatch(NO_VALUE, value) for value in values)
        # Once the table has begun, a first number makes a row; text in it is a column's fault.
        if (sum(numbers) >= 2 and not has_text) or (rows and any(numbers[:1])):
            rows[line.number] = row
        elif rows and any(numbers):
            warn(f"line {line.number} is left out, since it is not a row of numbers")
        elif not rows:
            is_heading = any(map(headings.quantity, cells))
            is_damaged = len(cells) == width and has_text and any(numbers) and not is_heading
            damaged_first = line.number if is_damaged else None
    if not rows:
        raise DataError("no two of its columns hold numbers throughout")
    if damaged_first:
        warn(f"line {damaged_first} is left out, since it is not a row of numbers")
    return rows


def read_columns(text: str, well: str, warn: Warn) -> Columns:
    """The table in a file's text. `well` is the name of the log's well.

    Rows that are comments count only if no others hold a table.
    """
    lines = _lines(text)
    body = [line for line in lines if not line.is_comment]
    delimiter = _delimiter(body)
    if len(_numeric_rows(body, delimiter)) < 2:
        body = lines
        delimiter = _delimiter(body)
    typical = _numeric_rows(body, delimiter)
    if len(typical) < 2:
        last = f"; line {lines[-1].number} is {lines[-1].text[:_QUOTED_LENGTH]!r}" if lines else ""
        raise DataError(f"it needs two rows or more of depth and time, as plain numbers{last}")
    width = len(typical[0])
    rows = _rows(body, delimiter, typical, warn)

    filled = [any(row[place] for row in rows.values()) for place in range(width)]
    above = [line for line in lines if line.number < min(rows)]
    above = [line for line in above if sum(map(_is_number, _cells(line.text, delimiter))) < 2]
    names, title = _header(above, delimiter, filled)
    rows = _of_one_well(rows, names, well, warn)
    thousands = _thousands_mark([cell for row in typical for cell in row if _is_number(cell)])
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
