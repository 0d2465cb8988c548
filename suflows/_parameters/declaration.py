"""Parameter declarations. One dataclass field parses, validates and documents a parameter."""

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
        """Return the value, or raise ValueError."""


@dataclass(frozen=True)
class Number:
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
        place = word_place(name)
        return set(range(place[0], place[0] + int(place[1][1]))) if place else set()

    def parse(self, text: str) -> str:
        own = self._bytes(text.lower())
        if any(own & self._bytes(name) for name in self.barred):
            raise ValueError
        if not own and text[:1].isdigit():
            raise UsageError(
                "; a position is a byte from 1 to 240, a colon, and i1,"
                " i2, i4, u1, u2, u4, f4 or f8"
            )
        return text.lower() if own else super().parse(text)

    def __str__(self) -> str:
        but = f" other than {', '.join(self.barred)}" if self.barred else ""
        return f"a header word (SU's, {self.OTHERS}){but}"


@dataclass(frozen=True)
class Text:
    what: str = "a file name"

    def parse(self, text: str) -> str:
        if not text or "\0" in text:
            raise ValueError
        return text

    def __str__(self) -> str:
        return self.what


@dataclass(frozen=True)
class ListOf:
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
    """Declare a field of an `Options` dataclass."""
    declaration = Declaration(kind, meaning, unit, shown, needs)
    return dataclasses.field(default=default, metadata={"declaration": declaration})


@dataclass(frozen=True)
class Options:
    """A group of parameters. Commands combine groups by inheritance."""

    given: frozenset[str] = dataclasses.field(default=frozenset(), compare=False)  # by the user

    def __post_init__(self) -> None:
        """Check values against each other. An override calls this first."""


OptionsT = TypeVar("OptionsT", bound=Options)


def declarations(options: type[Options]) -> Iterator[tuple[str, Any, Declaration]]:
    """Name, default and declaration of each parameter.

    `preset` comes first, since it sets the others; then a command's own, and then its bases'.
    """
    fields = {field.name: field for field in dataclasses.fields(options) if field.metadata}
    names = [name for group in options.__mro__ for name in getattr(group, "__annotations__", {})]
    for name in ("preset", *names):
        if field := fields.pop(name, None):
            yield name, field.default, field.metadata["declaration"]


def as_text(value: object) -> str:
    """A value as it is typed on a command line."""
    if isinstance(value, tuple | list):
        return ",".join(map(as_text, value)) or "none"
    return "none" if value is None else str(value)


def build(options: type[OptionsT], given: Mapping[str, str]) -> OptionsT:
    """Parse and validate name=value pairs."""
    declared = {name: (default, one) for name, default, one in declarations(options)}
    values = {}
    for name, text in given.items():
        if name not in declared:
            hint = suggestion(name, declared) or "; --help lists the parameters"
            raise UsageError(f"unknown parameter {name}={hint}")
        default, declaration = declared[name]
        kind, unit = declaration.kind, declaration.unit
        try:
            values[name] = kind.parse(text)
        except ValueError as error:
            if text == "none" == (declaration.shown or as_text(default)):
                values[name] = default  # as --help shows it
                continue
            detail = str(error) if isinstance(error, UsageError) else ""
            unit = f" ({unit})" if unit else ""
            raise UsageError(f"{name}={text}: {name} must be {kind}{unit}{detail}") from None
    return options(frozenset(values), **values)


def idle(options: Options) -> list[str]:
    """A warning for each given parameter that the others leave without effect."""
    return [
        f"{name}= has no effect; it applies only {declaration.needs[0]}"
        for name, _, declaration in declarations(type(options))
        if name in options.given and declaration.needs and not declaration.needs[1](options)
    ]
