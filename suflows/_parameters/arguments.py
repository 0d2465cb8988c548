"""The name=value pairs of a command line and of its par files."""

import os
import re
from collections.abc import Sequence

from suflows._errors import UsageError
from suflows._system.outputs import refuse_overwrite
from suflows._system.text import read_text

_TOKEN = re.compile(r"""(?:"[^"]*"|'[^']*'|[^\s"'#])(?:"[^"]*"|'[^']*'|[^\s"'])*|#.*|["']""")
_QUOTED = re.compile(r""""([^"]*)"|'([^']*)'""")


def _pair(word: str, where: str) -> tuple[str, str]:
    name, equals, value = word.partition("=")
    if not (name and equals):
        hint = "" if where else "; traces come on stdin (< file)"
        raise UsageError(f"{where}{word[:60]!r} is not name=value{hint}")
    return name.lower(), value


def _line_words(line: str, where: str) -> list[str]:
    """Split at blanks, but not at those inside quotes or beside an = or a comma."""
    words: list[str] = []
    for token in _TOKEN.findall(line):
        if token.startswith("#"):
            break
        if token in "\"'":
            raise UsageError(f"{where}a quote is not closed")
        if token == "\\":  # a line continuation, pasted from a shell script
            continue
        continues = words and words[-1][-1] in "=," and "=" not in token
        if words and (continues or token[0] in "=,"):
            words[-1] += token
        else:
            words.append(token)
    # A comment may touch a number (twin=0.2#s), while a file name may hold a # (L#30.las).
    for count, word in enumerate(words):
        if touching := re.match(r"(\w+=[-+.,\deE]*\d)#(?!\S*\.\w+$)", word):
            words[count:] = [touching[1]]
    return [_QUOTED.sub(lambda match: match[1] or match[2] or "", word) for word in words]


def _par_file(path: str, parents: tuple[str, ...], read: list[str]) -> dict[str, str]:
    read.append(path)
    if os.path.realpath(path) in parents:
        raise UsageError(f"par={path} includes itself")
    try:
        text = read_text(path)
    except OSError as error:
        raise UsageError(f"cannot read par={path}: {error.strerror}") from None
    if "\0" in text:
        raise UsageError(f"par={path} is not a text file")
    pairs = []
    for number, line in enumerate(text.split("\n"), 1):
        where = f"par={path}, line {number}: "
        pairs += [_pair(word, where) for word in _line_words(line, where)]
    return _merge(pairs, (*parents, os.path.realpath(path)), read)


def _merge(
    pairs: list[tuple[str, str]], parents: tuple[str, ...], read: list[str]
) -> dict[str, str]:
    included: dict[str, str] = {}
    for name, value in pairs:
        if name == "par":
            included |= _par_file(value, parents, read)
    return included | {name: value for name, value in pairs if name != "par"}


def read_arguments(words: Sequence[str]) -> dict[str, str]:
    """The last value of a name wins, and the command line overrides its par files."""
    read: list[str] = []
    given = _merge([_pair(word, "") for word in words], (), read)
    for name, value in given.items():
        # Any value that names a par file is a mistake, and as an output it would destroy it.
        if os.path.isfile(value):
            refuse_overwrite(name, value, read)
    return given
