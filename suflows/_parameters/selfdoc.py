"""The page that --help prints, in the manner of a Seismic Unix self-doc.

The text of each parameter comes from its declaration. A command's `Manual` holds the rest: its
examples, which parameters to show first, and the headings under which the others stand.
"""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass

from suflows._parameters.declaration import (
    Choice,
    Declaration,
    HeaderWord,
    Options,
    as_text,
    declarations,
)

_PAGE_WIDTH = 80  # characters
_TEXT_COLUMN = 22  # where the description of a parameter, or of header words, begins

PAR_FILE = "File of more name=value pairs; # starts a comment. The command line overrides it"


@dataclass(frozen=True)
class Manual:
    """What a command's documentation says, besides the declarations of its parameters."""

    name: str
    purpose: str
    usage: str
    examples: Mapping[str, str]  # from what an example does to its command line
    main_parameters: str  # names, between blanks, of the few that most users need
    headings: Mapping[str, str]  # from a heading to the names under it, between blanks
    notes: str  # paragraphs, between empty lines
    header_words_read: Mapping[str, str]  # from header words to what they are read for
    header_words_set: str

    def grouped(self, options: type[Options]) -> dict[str, list[str]]:
        """The command's parameters under their headings.

        Several commands may use one table of headings, so names that this one lacks are left out.
        """
        declared = {name for name, _, _ in declarations(options)}
        groups = {}
        for heading, names in self.headings.items():
            present = [name for name in names.split() if name in declared]
            if present:
                groups[heading] = present
        return groups


def default_text(value: object, declaration: Declaration) -> str:
    """A default as it would be typed, or in parentheses if it is described in words."""
    if declaration.shown:
        return f"({declaration.shown})"
    return f"{value:g}" if isinstance(value, float) else as_text(value)


def paragraphs(text: str) -> list[str]:
    """The paragraphs of a text, each on one line."""
    return [" ".join(paragraph.split()) for paragraph in text.strip().split("\n\n")]


def _wrapped(text: str, indent: int) -> str:
    margin = " " * indent
    return textwrap.fill(
        text, _PAGE_WIDTH, initial_indent=margin, subsequent_indent=margin, break_on_hyphens=False
    )


def _entry(label: str, text: str) -> str:
    """A label with its text beside it, or under it if the label is too long."""
    label = f"   {label} "
    lines = _wrapped(text, _TEXT_COLUMN)
    if len(label) > _TEXT_COLUMN:
        return f"{label.rstrip()}\n{lines}"
    return label + lines[len(label) :]


def _parameter_entry(name: str, default: object, declaration: Declaration) -> str:
    label = f"{name}={default_text(default, declaration)}"
    if declaration.unit:
        label += f" [{declaration.unit}]"
    text = declaration.meaning
    kind = declaration.kind
    if isinstance(kind, Choice) and not isinstance(kind, HeaderWord):
        text += f" [{', '.join(kind.names)}]"
    return _entry(label, text)


def selfdoc(manual: Manual, options: type[Options]) -> str:
    """The page: examples, the main parameters, notes, the other parameters, and header words."""
    entries = {
        name: _parameter_entry(name, default, declaration)
        for name, default, declaration in declarations(options)
    }
    lines = [_wrapped(f"{manual.name.upper()} - {manual.purpose}", 1), "", f" {manual.usage}"]

    lines += ["", " Examples:"]
    for purpose, command in manual.examples.items():
        lines += [f"   # {purpose}", f"   {command}"]

    lines += ["", " Main parameters, with their defaults:"]
    lines += [entries.pop(name) for name in manual.main_parameters.split()]

    for paragraph in paragraphs(manual.notes):
        lines += ["", _wrapped(paragraph, 1)]

    for heading, names in manual.grouped(options).items():
        remaining = [entries.pop(name) for name in names if name in entries]
        if remaining:
            lines += ["", f" {heading}:", *remaining]
    lines += ["", " Other parameters:", *entries.values(), _entry("par=none", PAR_FILE)]

    if manual.header_words_read:
        lines += ["", " Trace header words read:"]
        lines += [_entry(words, use) for words, use in manual.header_words_read.items()]
    lines += ["", " Trace header words set:", _wrapped(manual.header_words_set, 3), ""]
    return "\n".join(lines)
