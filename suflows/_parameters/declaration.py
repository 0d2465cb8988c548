"""How a parameter is declared: once, as a dataclass field made by `param`.

The declaration holds the default, the kind of value, the text for --help and the unit. The parser,
the error messages, --help, the reference and the Python functions all read it. The classes here,
from `Number` to `Named`, are the kinds of value.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from suflows._errors import UsageError, suggestion
from suflows._formats.header import SEGY_WORDS, WORDS, word_place

T = TypeVar("T")


class Kind(Protocol):
    """The values that a parameter takes. `str()` describes them."""

    def parse(self, text: str) -> Any:
        """Return the value that `text` stands for, or raise ValueError.

        The text of a UsageError is appended to the message, so it begins with a semicolon.
        """


@dataclass(frozen=True)
class Number:
    """A number from `low` to `high`, both included."""

    low: float
    high: float
    whole: bool = False

    def parse(self, text: str) -> float:
        if "," in text:
            raise UsageError("; it takes one value, written with a decimal point")
        value = float(text)
        if not (math.isfinite(value) and self.low <= value <= self.high) or "_" in text:
            raise ValueError
        if self.whole and value != int(value):
            raise ValueError
        return int(value) if self.whole else value

    def __str__(self) -> str:
        return f"a {'whole ' if self.whole else ''}number from {self.low:g} to {self.high:g}"


class Choice:
    """One of a few words, in upper or lower case."""

    def __init__(self, *names: str) -> None:
        self.names = names

    def parse(self, text: str) -> str:
        if text.lower() not in self.names:
            raise UsageError(suggestion(text, self.names))
        return text.lower()

    def __str__(self) -> str:
        return "one of " + ", ".join(self.names)


class HeaderWord(Choice):
    """A trace header word, by name or by byte position.

    With `writable`, a job will store a value in it, so the words that define the trace are barred.
    """

    OTHERS = f"{', '.join(SEGY_WORDS)}, or a position such as 189:i4"  # besides SU's words

    def __init__(self, writable: bool = False) -> None:
        self.barred = ("ns", "dt", "trid", "delrt", "215:i2") if writable else ()
        super().__init__(*(name for name in (*WORDS, *SEGY_WORDS) if name not in self.barred))

    @staticmethod
    def _bytes(name: str) -> set[int]:
        """The offsets of a word's bytes in the header; empty if `name` is no word."""
        place = word_place(name)
        if not place:
            return set()
        offset, number_type = place
        return set(range(offset, offset + int(number_type[1])))

    def parse(self, text: str) -> str:
        occupied = self._bytes(text.lower())
        if any(occupied & self._bytes(name) for name in self.barred):
            raise ValueError
        if occupied:
            return text.lower()
        if text[:1].isdigit():
            raise UsageError(
                "; a position is a byte from 1 to 240, a colon, and i1,"
                " i2, i4, u1, u2, u4, f4 or f8"
            )
        return super().parse(text)  # which suggests the nearest name

    def __str__(self) -> str:
        but = f" other than {', '.join(self.barred)}" if self.barred else ""
        return f"a header word (SU's, {self.OTHERS}){but}"


@dataclass(frozen=True)
class Text:
    """Any text, such as a file name. `what` describes it in messages."""

    what: str = "a file name"

    def parse(self, text: str) -> str:
        if not text or "\0" in text:
            raise ValueError
        return text

    def __str__(self) -> str:
        return self.what


@dataclass(frozen=True)
class ListOf:
    """Values between commas: `count` of them, or any number if that is None."""

    item: Kind
    count: int | None = None

    def parse(self, text: str) -> tuple[Any, ...]:
        items = text.split(",")
        if self.count not in (None, len(items)):
            raise UsageError(f"; found {len(items)} (decimals take a point, not a comma)")
        return tuple(self.item.parse(item.strip()) for item in items)

    def __str__(self) -> str:
        return f"{self.count or 'one or more'} comma-separated values, each {self.item}"


@dataclass(frozen=True)
class Either:
    """One of two kinds. The first is tried first."""

    first: Kind
    second: Kind

    def parse(self, text: str) -> Any:
        try:
            return self.first.parse(text)
        except ValueError:
            return self.second.parse(text)

    def __str__(self) -> str:
        return f"{self.first}, or {self.second}"


class Named:
    """Words that stand for values."""

    def __init__(self, **values: Any) -> None:
        self.values = values

    def parse(self, text: str) -> Any:
        if text.lower() not in self.values:
            raise ValueError
        return self.values[text.lower()]

    def __str__(self) -> str:
        return ", ".join(self.values)


@dataclass(frozen=True)
class Declaration:
    """All that is known of a parameter besides its name and default. See `param`."""

    kind: Kind
    meaning: str
    unit: str = ""
    shown: str = ""  # the default in words, where it is not a plain value
    needs: tuple[str, Callable[[Any], object]] | None = None  # when it has an effect: words, test


def param(
    default: T,
    kind: Kind,
    meaning: str,
    unit: str = "",
    *,
    shown: str = "",
    needs: tuple[str, Callable[[Any], object]] | None = None,
) -> T:
    """Declare a parameter, as a field of an `Options` dataclass.

    `meaning` is its text in --help, with no final period. `shown` describes a default that is not a
    plain value. `needs` is for a parameter that acts only with certain others: it holds the words
    that end "it applies only ...", and a test of the options. A new parameter also needs a place
    under a heading of its command's `Manual`.
    """
    declaration = Declaration(kind, meaning, unit, shown, needs)
    return dataclasses.field(default=default, metadata={"declaration": declaration})


@dataclass(frozen=True)
class Options:
    """A group of parameters. Commands combine groups by inheritance."""

    # The names of the parameters that the user gave, as against those left at their defaults.
    given: frozenset[str] = dataclasses.field(default=frozenset(), compare=False)

    def __post_init__(self) -> None:
        """Check values against each other. An override calls this first."""


OptionsT = TypeVar("OptionsT", bound=Options)


def declarations(options: type[Options]) -> Iterator[tuple[str, Any, Declaration]]:
    """Name, default and declaration of each parameter.

    `preset` comes first, since it sets the others. Those that the class declares follow, and then
    those that it inherits.
    """
    fields = {field.name: field for field in dataclasses.fields(options) if field.metadata}
    names = [name for group in options.__mro__ for name in getattr(group, "__annotations__", {})]
    for name in ("preset", *names):
        field = fields.pop(name, None)
        if field:
            yield name, field.default, field.metadata["declaration"]


def as_text(value: object) -> str:
    """A value as it is typed on a command line."""
    if isinstance(value, tuple | list):
        return ",".join(map(as_text, value)) or "none"
    return "none" if value is None else str(value)


def build(options: type[OptionsT], given: Mapping[str, str]) -> OptionsT:
    """The options for these parameters, from name to typed value. A wrong one is a UsageError."""
    declared = {
        name: (default, declaration) for name, default, declaration in declarations(options)
    }
    values = {}
    for name, text in given.items():
        if name not in declared:
            hint = suggestion(name, declared) or "; --help lists the parameters"
            raise UsageError(f"unknown parameter {name}={hint}")
        default, declaration = declared[name]
        kind = declaration.kind
        try:
            values[name] = kind.parse(text)
        except ValueError as error:
            shown_default = declaration.shown or as_text(default)
            if text == "none" and shown_default == "none":  # what --help shows may be typed
                values[name] = default
                continue
            detail = str(error) if isinstance(error, UsageError) else ""
            unit = f" ({declaration.unit})" if declaration.unit else ""
            raise UsageError(f"{name}={text}: {name} must be {kind}{unit}{detail}") from None
    return options(frozenset(values), **values)


def idle(options: Options) -> list[str]:
    """A warning for each given parameter that the others leave without effect."""
    return [
        f"{name}= has no effect; it applies only {declaration.needs[0]}"
        for name, _, declaration in declarations(type(options))
        if name in options.given and declaration.needs and not declaration.needs[1](options)
    ]
