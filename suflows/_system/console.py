"""Messages for the user."""

import os
from contextlib import suppress
from dataclasses import dataclass


@dataclass(frozen=True)
class Console:
    """Messages on stderr, under the command's name."""

    name: str
    verbose: bool = False

    def say(self, message: str) -> None:
        with suppress(OSError):
            clear = "\r\x1b[K" if os.isatty(2) else ""  # a progress line may be showing
            os.write(2, f"{clear}{self.name}: {message}\n".encode(errors="replace"))

    def detail(self, message: str) -> None:
        if self.verbose:
            self.say(message)
