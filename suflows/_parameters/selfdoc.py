"""Self-documentation, generated from a command's parameter declarations."""

import textwrap
from dataclasses import dataclass

from suflows._parameters.declaration import Choice, Declaration, Options, as_text, declarations


@dataclass(frozen=True)
class Manual:
    name: str
    purpose: str
    usage: str
    notes: str
    header_words: str
    examples: tuple[str, ...]


def default_text(value: object, declaration: Declaration) -> str:
    if declaration.shown:
        return f"({declaration.shown})"
    return f"{value:g}" if isinstance(value, float) else as_text(value)


def paragraphs(text: str) -> list[str]:
    return [" ".join(paragraph.split()) for paragraph in text.strip().split("\n\n")]


def selfdoc(manual: Manual, options: type[Options]) -> str:
    """The page that --help prints."""

    def wrap(text: str, first: str = " ", rest: int = 1) -> str:
        indent = " " * rest
        return textwrap.fill(text, 80, initial_indent=first, subsequent_indent=indent)

    lines = [wrap(f"{manual.name.upper()} - {manual.purpose}"), "", f" {manual.usage}", ""]
    lines.append(" Optional parameters:")
    for name, default, declaration in declarations(options):
        text = declaration.meaning + (f" [{declaration.unit}]" if declaration.unit else "")
        if type(declaration.kind) is Choice:
            text += f" [{'|'.join(declaration.kind.names)}]"
        lines.append(wrap(text, f" {name}={default_text(default, declaration)} ".ljust(26), 26))
    lines.append(wrap("Read more parameters from this file", " par=none".ljust(26), 26))
    for paragraph in paragraphs(manual.notes):
        lines += ["", wrap(paragraph)]
    lines += ["", wrap(f"Trace header words: {manual.header_words}"), "", " Examples:"]
    return "\n".join([*lines, *(f"   {example}" for example in manual.examples), ""])
