"""Text files as editors and spreadsheets save them."""

import codecs
import io
import re
from collections.abc import Iterator
from pathlib import Path

from suflows._errors import explained

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# No-break space, minus sign and curly quotes become plain; marks and DOS's end-of-file go.
_PLAIN = str.maketrans("\xa0\u2212\u201c\u201d\u2018\u2019", " -\"\"''", "\ufeff\u200b\x1a")


def _encoding(raw: bytes) -> str:
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    for name, high_bytes in (("utf-16-le", raw[1:400:2]), ("utf-16-be", raw[:400:2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return name
    try:
        codecs.getincrementaldecoder("utf-8")().decode(raw)  # `raw` may end inside a character
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def decode(raw: bytes) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or a Western code page; lines end in a bare newline."""
    text = raw.decode(_encoding(raw), errors="replace")
    return re.sub(r"\r+\n?", "\n", text).translate(_PLAIN)


def read_text(path: str) -> str:
    return decode(Path(path).read_bytes())


def text_lines(path: str) -> Iterator[str]:
    """The same line by line, for a file of any size."""
    with explained(f"read {path}"), open(path, "rb") as file:
        for line in io.TextIOWrapper(file, _encoding(file.peek(4096)), "replace"):
            yield line.translate(_PLAIN)
