"""Reads the name=value pairs of a command line and of its par files.

As in Seismic Unix, words of a par file that hold no = are skipped, so that it may have titles and
notes. Unlike SU, a warning lists them, and a line that was surely meant to set a parameter is an
error.
"""

import os
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from suflows._errors import UsageError, notify
from suflows._parameters.declaration import Kind, ListOf, Options, Text, declarations
from suflows._system.outputs import refuse_overwrite
from suflows._system.text import read_text

# Quotes count at the start of a word and in a value; in other words they are apostrophes.
_IN_QUOTES = r"(?:\"[^\"]*\"|'[^']*')"
_VALUE = rf"(?:{_IN_QUOTES}|[^\s\"'])*"
_TOKEN = re.compile(rf"#.*|{_IN_QUOTES}{_VALUE}|[^\s=,]*[=,]{_VALUE}|\S+")
_QUOTED = re.compile(r"\"([^\"]*)\"|'([^']*)'")
_RULE = re.compile(r"\W*==\W*")  # a line drawn with equals signs
# A comment may touch a number (twin=0.2#s), while a file name may hold a # (L#30.las).
_NUMBER_THEN_COMMENT = re.compile(r"(\w+=[-+.,\deE]*\d)#(?!\S*\.\w+$)")
_FOREIGN_COMMENT = re.compile(r"//|[;%!]+|(?i:rem)")  # how other languages start a comment
_QUOTED_CHARACTERS = 60  # the most of a wrong word or line that a message repeats
_QUOTED_LINES = 20  # the most skipped lines that a warning lists


def _pair(word: str, where: str) -> tuple[str, str]:
    """Name and value of one word. `where` begins a message, and is empty for the command line."""
    name, equals, value = word.partition("=")
    if not (name and equals):
        hint = "" if where else "; traces come on stdin (< file)"
        raise UsageError(f"{where}{word[:_QUOTED_CHARACTERS]!r} is not name=value{hint}")
    return name.lower(), value


def _line_words(line: str, where: str) -> list[str]:
    """Split at blanks, but not at those inside quotes or beside an = or a comma."""
    words: list[str] = []
    for match in _TOKEN.finditer(line):
        token = match[0]
        if token.startswith("#"):
            break
        if token == "\\" or _RULE.fullmatch(token):  # a backslash is pasted from a shell script
            continue
        last = words[-1] if words else ""
        continues = "=" in last and last[-1] in "=," and "=" not in token
        if last and (continues or token[0] in "=,"):
            words[-1] += token
        else:
            words.append(token)
        quote_left_open = token[0] in "\"'" and token[0] not in token[1:]
        if "=" in words[-1] and (quote_left_open or line.startswith(("'", '"'), match.end())):
            raise UsageError(f"{where}a quote is not closed")
    for count, word in enumerate(words):
        before_comment = _NUMBER_THEN_COMMENT.match(word)
        if before_comment:
            words[count:] = [before_comment[1]]
    return [_QUOTED.sub(lambda match: match[1] or match[2] or "", word) for word in words]


def _refuse_slips(words: list[str], kinds: dict[str, Kind], where: str) -> None:
    """Stop at plain words that were surely meant to set a parameter, or to switch one off."""
    for index, word in enumerate(words):
        rest = words[index + 1 :]
        if index == 0 and _FOREIGN_COMMENT.fullmatch(word) and "=" in "".join(rest):
            raise UsageError(f"{where}{word} does not start a comment; write #")
        name, _, value = word.lower().lstrip("-").partition(":")
        if name in kinds and all("=" in before for before in words[:index]):
            # The next word is the value only if no more plain words follow, as they would in prose.
            if not value and rest and (len(rest) == 1 or "=" in rest[1]):
                value = rest[0]
            if value and "=" not in value and _takes(kinds[name], value):
                raise UsageError(f"{where}{name} lacks its =; write {name}={value}, or # before it")


def _takes(kind: Kind, text: str) -> bool:
    """Whether `text` is a plausible value for a parameter of this kind."""
    try:
        kind.parse(text)
    except ValueError:
        return False
    return not _is_file(kind) or "." in text  # any word could be a file's name


def _is_file(kind: Kind) -> bool:
    item = kind.item if isinstance(kind, ListOf) else kind
    return isinstance(item, Text) and "file" in item.what


@dataclass
class _Reader:
    """Follows par= from file to file. `kinds` are those of the command's parameters, by name."""

    kinds: dict[str, Kind]
    paths: list[str] = field(default_factory=list)  # of the par files
    notes: list[str] = field(default_factory=list)

    def merge(self, pairs: Collection[tuple[str, str]], parents: tuple[str, ...]) -> dict[str, str]:
        """The value of each name among `pairs` and in the par files that they name.

        `parents` are the par files that are being read, so that one which includes itself is
        noticed.
        """
        included: dict[str, str] = {}
        for name, value in pairs:
            if name == "par":
                included |= self._par_file(value, parents)
        return included | {name: value for name, value in pairs if name != "par"}

    def _par_file(self, path: str, parents: tuple[str, ...]) -> dict[str, str]:
        self.paths.append(path)
        if os.path.realpath(path) in parents:
            raise UsageError(f"par={path} includes itself")
        try:
            text = read_text(path)
        except OSError as error:
            raise UsageError(f"cannot read par={path}: {error.strerror}") from None
        if "\0" in text:
            raise UsageError(f"par={path} is not a text file")
        pairs = []
        skipped = []
        for number, line in enumerate(text.split("\n"), 1):
            where = f"par={path}, line {number}: "
            words = _line_words(line, where)
            _refuse_slips(words, self.kinds, where)
            pairs += [_pair(word, where) for word in words if "=" in word]
            plain = " ".join(word for word in words if "=" not in word)
            if re.search(r"\w", plain):
                skipped.append(f"{plain[:_QUOTED_CHARACTERS]!r} (line {number})")
        if skipped:
            unlisted = len(skipped) - _QUOTED_LINES
            more = f" and {unlisted} more lines" if unlisted > 0 else ""
            self.notes.append(
                f"par={path}: skipped words that are not name=value:"
                f" {', '.join(skipped[:_QUOTED_LINES])}{more}; # marks a comment"
            )
        return self.merge(pairs, (*parents, os.path.realpath(path)))


def names_in(path: str) -> list[str]:
    """The names that a par file sets, whichever program it is meant for."""
    return list(_Reader({}).merge([("par", path)], ()))


def read_arguments(words: Sequence[str], options: type[Options] = Options) -> dict[str, str]:
    """From name to typed value, for the words of a command line.

    The last value of a name wins, and the command line overrides its par files.
    """
    reader = _Reader({name: declared.kind for name, _, declared in declarations(options)})
    given = reader.merge([_pair(word, "") for word in words], ())
    for note in reader.notes:
        notify(note)
    for name, value in given.items():
        # No other parameter may name a par file: as an output, it would be overwritten.
        if _is_file(reader.kinds.get(name, Text())) and os.path.isfile(value):
            refuse_overwrite(name, value, reader.paths)
    return given
