"""The name=value pairs of a command line and of its par files."""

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


def _pair(word: str, where: str) -> tuple[str, str]:
    name, equals, value = word.partition("=")
    if not (name and equals):
        hint = "" if where else "; traces come on stdin (< file)"
        raise UsageError(f"{where}{word[:60]!r} is not name=value{hint}")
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
        opened = token[0] in "\"'" and token[0] not in token[1:]
        if "=" in words[-1] and (opened or line.startswith(("'", '"'), match.end())):
            raise UsageError(f"{where}a quote is not closed")
    # A comment may touch a number (twin=0.2#s), while a file name may hold a # (L#30.las).
    for count, word in enumerate(words):
        if touching := re.match(r"(\w+=[-+.,\deE]*\d)#(?!\S*\.\w+$)", word):
            words[count:] = [touching[1]]
    return [_QUOTED.sub(lambda match: match[1] or match[2] or "", word) for word in words]


def _refuse_slips(words: list[str], kinds: dict[str, Kind], where: str) -> None:
    """Stop at plain words that were surely meant to set a parameter, or to switch one off."""
    for index, word in enumerate(words):
        rest = words[index + 1 :]
        if re.fullmatch(r"//|[;%!]+|(?i:rem)", word) and not index and "=" in "".join(rest):
            raise UsageError(f"{where}{word} does not start a comment; write #")
        name, _, value = word.lower().lstrip("-").partition(":")
        if name in kinds and all("=" in before for before in words[:index]):
            value = value or "".join(rest[:1] if len(rest) < 2 or "=" in rest[1] else "")
            if value and "=" not in value and _takes(kinds[name], value):
                raise UsageError(f"{where}{name} lacks its =; write {name}={value}, or # before it")


def _takes(kind: Kind, text: str) -> bool:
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
    kinds: dict[str, Kind]
    paths: list[str] = field(default_factory=list)  # of the par files
    notes: list[str] = field(default_factory=list)

    def merge(self, pairs: Collection[tuple[str, str]], parents: tuple[str, ...]) -> dict[str, str]:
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
        pairs, skipped = [], []
        for number, line in enumerate(text.split("\n"), 1):
            where = f"par={path}, line {number}: "
            words = _line_words(line, where)
            _refuse_slips(words, self.kinds, where)
            pairs += [_pair(word, where) for word in words if "=" in word]
            plain = " ".join(word for word in words if "=" not in word)
            if re.search(r"\w", plain):
                skipped.append(f"{plain[:60]!r} (line {number})")
        if skipped:
            more = f" and {len(skipped) - 20} more lines" if len(skipped) > 20 else ""
            self.notes.append(
                f"par={path}: skipped words that are not name=value:"
                f" {', '.join(skipped[:20])}{more}; # marks a comment"
            )
        return self.merge(pairs, (*parents, os.path.realpath(path)))


def names_in(path: str) -> list[str]:
    """The names that a par file sets, whichever program it is meant for."""
    return list(_Reader({}).merge([("par", path)], ()))


def read_arguments(words: Sequence[str], options: type[Options] = Options) -> dict[str, str]:
    """The last value of a name wins, and the command line overrides its par files."""
    reader = _Reader({name: declared.kind for name, _, declared in declarations(options)})
    given = reader.merge([_pair(word, "") for word in words], ())
    for note in reader.notes:
        notify(note)
    for name, value in given.items():
        # A par file is no other input, and as an output it would be destroyed.
        if _is_file(reader.kinds.get(name, Text())) and os.path.isfile(value):
            refuse_overwrite(name, value, reader.paths)
    return given
