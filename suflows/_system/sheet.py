"""Reads CSV files with named columns, such as Q tables, also after a spreadsheet has saved them.

A spreadsheet may change the delimiter, the decimal mark and the encoding, and its user may add
titles, units and columns. A number that could be read in two ways is an error, and never a guess.
"""

import csv
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, product

from suflows._errors import DataError
from suflows._system.text import text_lines

_DELIMITERS = ",;\t|"
_PREAMBLE = 100  # lines that may stand above the header
_FIRST_ROWS = 200  # that decide the decimal mark
_WORKBOOK_MARKS = ("PK\3\4", "ÐÏ\x11")  # how .xlsx and .xls files begin
LARGEST = 1e39  # no header word or sample holds more, and the square of this does not overflow
_NO_VALUE = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none"}
_BRACKETED = r"\(.*?\)|\[.*?\]"
_UNIT = _BRACKETED + r"|[-%#]*|m?s|sec|hz|db|k?m|ft|count|units?|none|unitless|dimensionless"
_NUMBER = r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?"
_GROUPED = r"[-+]?[1-9]\d{{0,2}}([{} ']\d{{3}})+({}\d*)?"  # of a thousands mark and a decimal mark


@dataclass(frozen=True)
class Row:
    """One row of a file, with its cells as text by column name."""

    path: str
    line: int  # on which it begins, from 1
    fields: dict[str, str]  # trimmed; empty for an optional column that the file lacks
    decimal: str  # "." or ",", if the first rows show which the file uses

    def fault(self, cause: str) -> DataError:
        return DataError(f"{self.path}, line {self.line}: {cause}")

    def number(self, name: str, largest: float = LARGEST) -> float | None:
        """A number no further from zero than `largest`, or None for an empty cell."""
        text = self.fields[name].lower()
        if text in _NO_VALUE:
            return None
        readings = set(_readings(text, self.decimal).values())
        if len(readings) > 1:
            raise self.fault(
                f"{name} is {text}, which could be {min(readings):g} or {max(readings):g};"
                " save it with decimal points and no thousands separators"
            )
        value = readings.pop() if readings else math.nan
        if not math.isfinite(value):
            raise self.fault(f"{name} is {self.fields[name][:40]!r}, which is not a finite number")
        if abs(value) > largest:
            raise self.fault(f"{name} is {value:g}, which is too large to be right")
        return value


def _readings(text: str, decimal: str = "") -> dict[str, float]:
    """The value under each decimal mark that makes a number of `text`; `decimal` settles a tie."""
    values = {}
    for mark, other in (".,", ",."):
        plain = other not in text and re.fullmatch(_NUMBER, text)
        if plain or re.fullmatch(_GROUPED.format(other, re.escape(mark)), text):
            values[mark] = float(re.sub(f"[{other} ']", "", text).replace(mark, "."))
    if decimal in values:
        return {decimal: values[decimal]}
    return values


def _decimal_mark(cells: list[str], delimiter: str) -> str:
    """The mark of the cells that can be read in one way only, such as 52,5 but not 1,234."""
    marks = {
        mark
        for text in cells
        for mark, other in (".,", ",.")
        if list(_readings(text.lower(), other)) == [mark] and mark in text
    }
    if not marks and delimiter != ";" and not any("," in text for text in cells):
        return "."
    if not marks and delimiter == ";":  # which spreadsheets use where the comma is taken
        return "" if any("." in text for text in cells) else ","
    return marks.pop() if len(marks) == 1 else ""


def _clean(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).strip()


def _key(heading: str) -> str:
    """A heading without case, punctuation or units: q_low, Q Low and qLow (95%) give one key."""
    return re.sub(_BRACKETED + r"|[\W_]", "", _clean(heading).lower())


def _header(
    path: str, lines: Iterator[str], columns: Sequence[str], advice: str
) -> tuple[int, str, list[str]]:
    """Consume the lines through the first that names all columns: its number, delimiter, cells."""
    fewest = list(columns)
    for number, line in enumerate(islice(lines, _PREAMBLE), 1):
        if number == 1 and line.startswith(_WORKBOOK_MARKS):
            raise DataError(f"{path} is a workbook; save its sheet as CSV")
        for delimiter in _DELIMITERS:
            cells = next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True))
            keys = set(map(_key, cells))
            missing = [name for name in columns if _key(name) not in keys]
            if not missing:
                return number, delimiter, cells
            fewest = min(fewest, missing, key=len)
    raise DataError(f"{path} has no {fewest[0]} column; {advice}")


def _records(
    path: str, lines: Iterator[str], above: int, delimiter: str, width: int
) -> Iterator[tuple[int, list[str]]]:
    """Line number and cells of all but empty rows, # comments and code fences."""
    notes = re.compile(r"\s*(#(\s|#|$)|```)")
    reader = csv.reader(
        ("" if notes.match(line) else line for line in lines),
        delimiter=delimiter,
        skipinitialspace=True,
    )
    number = above + 1
    try:
        for cells in reader:
            # An open quote would swallow the rows below it.
            swallowed = (part for cell in cells for part in cell.split("\n")[1:])
            if any(part.count(delimiter) >= width - 1 for part in swallowed):
                raise csv.Error("a quote is not closed")
            cleaned = [_clean(cell) for cell in cells]
            if any(cleaned):
                yield number, cleaned
            number = above + reader.line_num + 1
    except csv.Error as error:
        raise DataError(f"{path}, line {number}: {error}") from None


def read_sheet(
    path: str, columns: Sequence[str], advice: str, optional: Sequence[str] = ()
) -> Iterator[Row]:
    """Stream the rows, of which there is at least one. `advice` says how to get such a file.

    Encoding, delimiter and decimal mark are detected. Titles above the header, a row of units
    below it, repeats of it and other columns are skipped.
    """
    lines = (line.replace("\0", "") for line in text_lines(path))
    above, delimiter, headings = _header(path, lines, columns, advice)
    keys = [_key(heading) for heading in headings]
    for name in (*columns, *optional):
        if keys.count(_key(name)) > 1:
            raise DataError(f"{path}, line {above}: more than one column is named {name}")
    places = {name: keys.index(_key(name)) for name in (*columns, *optional) if _key(name) in keys}
    records = _records(path, lines, above, delimiter, len(columns))
    first = list(islice(records, _FIRST_ROWS))
    labels = [(above, headings)]
    if first and all(re.fullmatch(_UNIT, cell.lower()) for cell in first[0][1]):
        labels.append(first.pop(0))
    for (number, cells), (name, at) in product(labels, places.items()):
        if re.search(r"(?i)(^|[(\[])\s*(ms|msec|milliseconds)\b", "".join(cells[at : at + 1])):
            raise DataError(f"{path}, line {number}: {name} is in ms; times must be in seconds")
    if not first:
        raise DataError(f"{path} has no rows")
    decimal = _decimal_mark(
        [cells[at] for _, cells in first for at in places.values() if at < len(cells)], delimiter
    )
    needed = max(places.values()) + 1
    for number, cells in chain(first, records):
        fields = {name: cells[at] for name, at in places.items() if at < len(cells)}
        row = Row(path, number, dict.fromkeys(optional, "") | fields, decimal)
        if len(cells) < needed or any(cells[len(keys) :]):
            raise row.fault(f"it has {len(cells)} fields, not {len(keys)}")
        # One cell is compared first, since that is quicker and rules out nearly every row.
        repeats_header = _key(cells[needed - 1]) == keys[needed - 1] and (
            list(map(_key, cells)) == keys
        )
        if not repeats_header:
            yield row
