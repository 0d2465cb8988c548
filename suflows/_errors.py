"""Errors that a user can correct, and warnings. Their text says what to do."""

import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_SUBJECT = ContextVar("subject", default="")


class UsageError(ValueError):
    """A wrong parameter. A command exits with status 2."""


class DataError(ValueError):
    """Bad input, or a failed read or write. A command exits with status 1."""


class InputFault(DataError):
    """The input is faulty at some trace. All traces before it were valid."""


class Notice(UserWarning):
    """Something that the user should know. A command prints it and goes on."""


def notify(message: str) -> None:
    """Warn the user. A command prints the message, and a Python caller gets a `Notice`."""
    warnings.warn(_SUBJECT.get() + message, Notice, stacklevel=2)


@contextmanager
def concerning(subject: str) -> Iterator[None]:
    """Begin this thread's warnings with "<subject>: "."""
    before = _SUBJECT.get()
    _SUBJECT.set(f"{subject}: ")
    try:
        yield
    finally:
        _SUBJECT.set(before)


@contextmanager
def explained(action: str, cure: str = "") -> Iterator[None]:
    """Turn an operating-system error into "cannot <action>: <reason>; <cure>"."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        advice = f"; {cure}" if cure else ""
        raise DataError(f"cannot {action}: {error.strerror or error}{advice}") from error


def suggestion(word: str, known: Collection[str]) -> str:
    """The end of a message that proposes the known word nearest to a wrong one, if any is near."""
    import difflib

    close = difflib.get_close_matches(word.lower(), known, n=1, cutoff=0.5)
    return f"; did you mean {close[0]}?" if close else ""
