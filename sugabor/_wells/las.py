"""The curves of a LAS 1.2 or 2.0 file.

lasio parses the header. The rows are counted here, because lasio fills curves from whatever
columns it finds, and one missing column would put another curve's values under the sonic's name.
"""

import io
import logging
import re
from dataclasses import dataclass

import lasio
import numpy as np

from suflows._errors import DataError
from sugabor._kernel.arrays import Real

_NO_VALUE = {"", "-", "--", "NA", "N/A", "#N/A", "NULL", "(NULL)", "NONE"}


@dataclass(frozen=True)
class Curve:
    name: str
    unit: str
    remarks: str  # the rest of its header line, where a misplaced unit ends up
    column: int


def _number(word: str) -> float:
    return np.nan if word in _NO_VALUE else float(word.replace(",", ".").replace("D", "E"))


def _words(line: str, count: int) -> list[str]:
    """Split a row at whichever delimiter gives `count` values, or else at blanks."""
    line = line.replace('"', "")
    plain = line.split()
    if len(plain) == count and not any(word[-1] in ",;" for word in plain):
        return plain
    for delimiter in ";\t,":
        words = [word.strip() for word in line.split(delimiter)]
        if len(words) >= count and not any(words[count:]):
            return words[:count]
    return re.sub(r"(?<=\d)-(?=\d)", " -", line).split()  # a negative value may touch the last


class Las:
    def __init__(self, text: str) -> None:
        lines = [line.strip(" ") for line in text.upper().split("\n")]
        starts = [number for number, line in enumerate(lines) if line.lstrip().startswith("~")]
        data = [number for number in starts if lines[number].lstrip().startswith("~A")]
        head = [line.strip() for line in lines[starts[0] : data[0] if data else None]]
        header = self._parse_header("\n".join(head))
        if not data:
            raise DataError("it has no ~A section of data")
        self.curves = [
            Curve(curve.original_mnemonic, curve.unit, f"{curve.value} {curve.descr}", column)
            for column, curve in enumerate(header.curves)
        ]
        if len(self.curves) < 2:
            raise DataError("its ~C section must list a depth and a sonic curve")
        stated = re.search(r"^NULL\s*\.[^:]*?(-?\d[\d.,E+-]*)", "\n".join(head), re.MULTILINE)
        self._null = _number(stated[1]) if stated else np.nan
        # lasio makes up a ~W section, in metres, for a file that has none.
        has_start = any(line.startswith("STRT") for line in head) and "STRT" in header.well
        self.start_unit: str = header.well["STRT"].unit if has_start else ""
        wrapped = any(re.match(r"WRAP\s*\.\s*Y", line) for line in head)
        end = next((number for number in starts if number > data[0]), len(lines))
        self._rows = self._read_rows(lines, range(data[0] + 1, end), wrapped)

    @staticmethod
    def _parse_header(text: str) -> lasio.LASFile:
        if re.search(r"^VERS\s*\.\s*3", text, re.MULTILINE):
            raise DataError("it is LAS 3.0; export it as LAS 2.0")
        text = re.sub(r"^(VERS\s*\.\s*\d),", r"\1.", text, flags=re.MULTILINE)
        logger = logging.getLogger("lasio")
        level = logger.level
        logger.setLevel(logging.ERROR)
        try:
            return lasio.read(io.StringIO(text), ignore_data=True, ignore_header_errors=True)
        except Exception as error:  # lasio raises many kinds on a damaged header
            raise DataError(f"its LAS header cannot be read ({error})") from None
        finally:
            logger.setLevel(level)

    def _read_rows(
        self, lines: list[str], span: range, wrapped: bool
    ) -> list[tuple[int, list[str]]]:
        count = len(self.curves)
        rows: list[tuple[int, list[str]]] = []
        row: list[str] = []
        for number in span:
            line = lines[number]
            if not line.strip(",;\t ") or line.lstrip().startswith("#"):
                continue
            row += _words(line, count)
            if not rows and row[0] == self.curves[0].name:
                row = []  # the curves' names, repeated above the columns
            elif len(row) == count:
                rows.append((number + 1, row))
                row = []
            elif len(row) > count or not wrapped:
                raise DataError(
                    f"the row that ends on line {number + 1} has {len(row)} values, but the ~C"
                    f" section lists {count} curves"
                )
        if row:
            raise DataError(f"its last row is cut short, at {len(row)} of {count} values")
        if len(rows) < 2:
            raise DataError("its ~A section holds too few rows")
        return rows

    def values(self, curve: Curve) -> Real:
        """A curve's values, with NaN for nulls."""
        values = np.empty(len(self._rows))
        for index, (line, row) in enumerate(self._rows):
            try:
                values[index] = _number(row[curve.column])
            except ValueError:
                raise DataError(
                    f"line {line}: {curve.name} is {row[curve.column]!r}, which is not a number"
                ) from None
        values[np.isin(values, (self._null, -999.25, -9999.25)) | np.isinf(values)] = np.nan
        return values
