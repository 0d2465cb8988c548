"""Reads text files in any of the encodings in which editors and spreadsheets save them."""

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
_DEBRIS = re.compile(r"(?m)(?<!\0)\0+$|\x1b\[[\d;]*m")  # padding, and a terminal's colors
_CODE_PAGES = ("cp1251", "cp866", "koi8_r", "gbk")
_SAMPLE = 1 << 16  # bytes that decide the code page
# Text with no byte-order mark is UTF-16 if this fraction of its first high bytes is zero.
_UTF16_ZEROS = 0.8
_UTF16_SAMPLE = 400  # bytes that are looked at for that


def _plain(text: str) -> str:
    return _DEBRIS.sub("", text.translate(_PLAIN))


def _western(error: UnicodeError) -> tuple[str, int]:
    """An error handler that reads bytes which are not UTF-8 in the Western code page."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("suflows.western", _western)


def _codec(raw: bytes) -> tuple[str, str]:
    """The encoding and its error handler. Bytes that are not UTF-8 are Western letters."""
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name, "replace"
    head = raw[:_UTF16_SAMPLE]
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > _UTF16_ZEROS * len(high_bytes):
            return name, "replace"
    return "utf-8", "suflows.western"


def decode(raw: bytes, telltale: str = "") -> str:
    """Decode UTF-8, UTF-16, UTF-32 or a Western code page; lines end in a bare newline.

    Another code page is taken if it shows more of the words that the pattern `telltale` expects.
    """
    encoding, errors = _codec(raw)
    if telltale and encoding == "utf-8" and "\ufffd" in raw[:_SAMPLE].decode(errors="replace"):
        encoding = max(
            (encoding, *_CODE_PAGES),
            key=lambda name: len(re.findall(telltale, raw[:_SAMPLE].decode(name, errors))),
        )
    return _plain(re.sub(r"\r+\n?", "\n", raw.decode(encoding, errors)))


def read_text(path: str) -> str:
    return decode(Path(path).read_bytes())


def text_lines(path: str) -> Iterator[str]:
    """The lines that `read_text` would give, one at a time, for a file of any size."""
    with (
        explained(f"read {path}"),
        open(path, "rb") as file,
        io.TextIOWrapper(file, *_codec(file.peek(4096))) as lines,
    ):
        yield from map(_plain, lines)
