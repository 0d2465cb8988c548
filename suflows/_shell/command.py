"""What every command does around its job: arguments, help, messages and exit status."""

import os
import signal
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic

from suflows import __version__
from suflows._errors import DataError, Notice, UsageError, notify
from suflows._parameters.arguments import read_arguments
from suflows._parameters.declaration import (
    OptionsT,
    as_text,
    build,
    declarations,
    idle,
)
from suflows._parameters.selfdoc import Manual, selfdoc
from suflows._system.console import Console
from suflows._system.process import die_by, loaded, shortage


@dataclass(frozen=True)
class Command(Generic[OptionsT]):
    """A program: its documentation, its parameters, and the job that it runs with them."""

    manual: Manual
    options: type[OptionsT]
    job: Callable[[OptionsT, Console], None]
    built: str  # how the package was built, in words that follow its version
    reads_stdin: bool = True

    def __call__(self, arguments: Sequence[str]) -> int:
        """Run with these arguments, and return the exit status."""
        loaded()
        console = Console(self.manual.name)
        warnings.simplefilter("always", Notice)
        warnings.showwarning = lambda message, *_, **__: console.say(f"warning: {message}")
        try:
            self._run(arguments)
        except BrokenPipeError:
            die_by(signal.SIGPIPE)
        except Exception as error:
            message = shortage(error)
            if message:
                console.say(message)
            elif isinstance(error, UsageError | DataError | OSError):
                console.say(str(error))
                return 2 if isinstance(error, UsageError) else 1
            elif os.environ.get("SUFLOWS_TRACEBACK"):
                raise
            else:
                console.say(f"internal error {error!r}; run with SUFLOWS_TRACEBACK=1 and report it")
            return 1
        return 0

    def _run(self, arguments: Sequence[str]) -> None:
        # As in SU, a command that is typed alone at a terminal prints its self-doc.
        typed_alone = not arguments and os.isatty(0 if self.reads_stdin else 1)
        if typed_alone or {"-h", "--help"} & set(arguments):
            print(selfdoc(self.manual, self.options), flush=True)
            return
        if "--version" in arguments:
            print(f"{self.manual.name} (suflows) {__version__} {self.built}", flush=True)
            return
        options = build(self.options, read_arguments(arguments, self.options))
        for message in idle(options):
            notify(message)
        console = Console(self.manual.name, bool(getattr(options, "verbose", 0)))
        names = (name for name, _, _ in declarations(self.options))
        values = " ".join(f"{name}={as_text(getattr(options, name))}" for name in names)
        console.detail(f"before the input is read: {values}")
        self.job(options, console)
