"""The curves of a LAS 1.2, 2.0 or 3.0 file.

lasio parses the header's lines. The rows are counted here, because lasio fills curves from whatever
columns it finds, and one missing column would put another curve's values under the sonic's name.
"""

import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from lasio.reader import read_header_line

from suflows._errors import DataError
from sugabor._kernel.arrays import Real

# Words that stand for no value.
NO_VALUE = r"|-+|\*+|NA|#?N/A|\(?NULL\)?|NONE|-?1[.,]#(INF|IND|QNAN|IO)\d*"
_QUOTED = re.compile(r""""([^"]*)"|(?<![^\s,;])'([^']*)'(?![^\s,;])""")
# Numbers that writers put for no value, of either sign, whatever NULL declares.
COMMON_NULLS = [
    *(10**digits - 1 + part for digits in range(3, 8) for part in (0, 0.25, 0.9, 0.99, 0.999)),
    *(32767, 32768, 65535),
]
LARGEST_VALUE = 1e9  # anything larger is a null too
_SMOOTH_STEP = 0.01  # a value within this fraction of its neighbor is data, though it looks null

Lines = list[tuple[int, str]]  # with their numbers


@dataclass(frozen=True)
class Curve:
    """A line of a header section: a curve, or an item about the well. Text is in capitals."""

    name: str
    unit: str
    remarks: str  # the rest of its header line, where a misplaced unit ends up
    column: int


def _number(word: str) -> float:
    """It may have a decimal comma, or Fortran's exponent. NaN for a word that means no value."""
    try:
        return float(word.replace(",", ".").replace("D", "E"))
    except ValueError:
        if re.fullmatch(NO_VALUE, word):
            return np.nan
        raise


def _one_word(quoted: re.Match[str]) -> str:
    """Quoted text, without the characters at which a row is split."""
    text = (quoted[1] or quoted[2] or "").strip()
    return re.sub(r"[\s;]", "_", text).replace(",", ".") or "NULL"


def _words(line: str, count: int) -> list[str]:
    """Split a row at whichever delimiter gives `count` values, or else at blanks."""
    if '"' in line or "'" in line:
        # A spreadsheet may have taken the whole row for one cell.
        quoted_row = re.fullmatch(r'"([-+\d.,;\sE]*)"', line)
        line = quoted_row[1] if quoted_row else _QUOTED.sub(_one_word, line)
    plain = line.split()
    delimited = ("," in line or ";" in line) and any(
        word[0] in ",;" or word[-1] in ",;" or word.count(",") > 1 or ";" in word for word in plain
    )
    if len(plain) == count and not delimited:
        return plain
    for delimiter in ";\t,":
        words = [word.strip() for word in line.split(delimiter)]
        if len(words) >= count and not any(words[count:]):
            return words[:count]
    return re.sub(r"(?<=\d)-(?=\d)", " -", line).split()  # a negative value may touch the last


def _items(lines: Lines) -> list[Curve]:
    """The lines of a header section, less those that lasio cannot parse."""
    items: list[Curve] = []
    for _, line in lines:
        line = re.sub(r"\.\s*0?[.,]1 ?(?=IN)", ".0.1", line.strip())  # DEPT..1IN has a second dot
        try:
            item = read_header_line(line, section_name="Curves")
        except (AttributeError, TypeError):
            continue
        remarks = f"{item['value']} {item['descr']}".strip()
        items.append(Curve(item["name"], item["unit"].strip("[]()"), remarks, len(items)))
    return items


@dataclass(frozen=True)
class Table:
    """One section of data."""

    curves: list[Curve]
    lines: Lines
    wrapped: bool
    null: float

    @cached_property
    def _rows(self) -> list[tuple[int, list[str]]]:
        """The words of each row, with the number of the line on which it ends."""
        count = len(self.curves)
        rows: list[tuple[int, list[str]]] = []
        row: list[str] = []
        for number, line in self.lines:
            row += _words(line, count)
            if not rows and row[0] in (self.curves[0].name, self.curves[0].unit):
                row = []  # the curves' names or units, repeated above the columns
            elif len(row) == count:
                rows.append((number, row))
                row = []
            elif len(row) > count or not self.wrapped:
                raise DataError(
                    f"the row that ends on line {number} has {len(row)} values, but the ~C"
                    f" section lists {count} curves"
                )
        if row:
            raise DataError(f"its last row is cut short, at {len(row)} of {count} values")
        if len(rows) < 2:
            raise DataError("its ~A section holds too few rows")
        return rows

    def _numbers(self, curve: Curve) -> Real:
        """A curve's column as it is written. A column of plain numbers is read at once."""
        with suppress(ValueError):
            return np.array([float(row[curve.column]) for _, row in self._rows])
        values = np.empty(len(self._rows))
        for index, (line, row) in enumerate(self._rows):
            try:
                values[index] = _number(row[curve.column])
            except ValueError:
                raise DataError(
                    f"line {line}: {curve.name} is {row[curve.column]!r}, which is not a number"
                ) from None
        return values

    def values(self, curve: Curve) -> Real:
        """A curve's values, with NaN for nulls, declared or not."""
        values = self._numbers(curve)
        values[(values == self.null) | (np.abs(values) > LARGEST_VALUE)] = np.nan
        looks_null = np.isin(np.abs(values).round(3), np.round(COMMON_NULLS, 3))
        # A depth or a velocity may pass through such a number, and then a neighbor is close to it.
        others = np.pad(np.where(looks_null, np.nan, values), 1, constant_values=np.nan)
        step = np.fmin(np.abs(values - others[:-2]), np.abs(values - others[2:]))
        is_smooth = step < _SMOOTH_STEP * np.abs(values)
        values[looks_null & ~is_smooth] = np.nan
        return values


def _sections(text: str) -> list[tuple[str, Lines]]:
    """Each title, and the lines below it that are neither empty nor comments."""
    sections: list[tuple[str, Lines]] = []
    plain = unicodedata.normalize("NFKC", text).upper().replace("\0", " ")
    for number, line in enumerate(plain.split("\n"), 1):
        bare = line.strip()
        if bare.startswith("~"):
            sections.append((bare[1:].strip(), []))
        elif sections and bare.strip(",;\t ") and not bare.startswith(("#", "```")):
            sections[-1][1].append((number, line.strip(" ")))
    return sections


class Las:
    """A LAS file: the items that describe the well, and its sections of data."""

    def __init__(self, text: str) -> None:
        sections = _sections(text)

        # The ~Version and ~Well sections say how to read the rest.
        head = "\n".join(
            line.strip() for title, lines in sections if title[:1] in "VW" for _, line in lines
        )
        stated = re.search(r"^NULL\s*\.[^:\n]*?(-?\d[\d.,]*(E[+-]?\d+)?)", head, re.MULTILINE)
        null = _number(stated[1]) if stated else np.nan
        wrapped = bool(re.search(r"^WRAP\s*\.\s*Y", head, re.MULTILINE))
        start = _items([(0, line) for line in head.split("\n") if re.match(r"STRT\s*\.", line)])
        self.start_unit = start[0].unit if start else ""
        about = [line for title, lines in sections if title[:1] in "WP" for line in lines]
        self.items = {item.name: item for item in _items(about)}  # of the well, and parameters
        name = re.search(r"^WELL\s*\.(.*):(.*)", head, re.MULTILINE)
        # LAS 1.2 puts the value after the colon.
        self.well = name[2 if name[1].strip() == "WELL" else 1].strip() if name else ""
        self.null = null

        # Each section of data takes its curves from a section of definitions above it.
        self.logs: list[Table] = []  # LAS 3.0 may have several
        self.surveys: list[Table] = []  # of the hole's path
        defined: dict[str, Lines] = {}
        for title, lines in sections:
            if re.match(r"C(?!ORE|OMMENT)|LOG_DEF", title):
                defined["log"] = lines
            elif title.startswith("INCLINOMETRY_DEF"):
                defined["survey"] = lines
            elif re.match(r"A|LOG_DATA|INCLINOMETRY(_DATA|\b)", title):
                kind = "survey" if title.startswith("INCLINOMETRY") else "log"
                tables = self.surveys if kind == "survey" else self.logs
                named = title.partition("|")[2].strip()  # as in ~LOG_DATA | LOG_DEFINITION
                curves = _items(defined.get(named or kind, defined.get(kind, [])))
                tables.append(Table(curves, lines, wrapped, null))
            defined[title.partition(" ")[0] or "~"] = lines
        if not self.logs:
            raise DataError("it has no ~A section of data")
        if len(self.logs[0].curves) < 2:
            raise DataError("its ~C section must list a depth and a sonic curve")
