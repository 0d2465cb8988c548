"""The name sugabor: ours, unless the parameters are those of CWP/SU's time-frequency display."""

import os
import re
import signal
from collections.abc import Sequence
from contextlib import suppress

from suflows._errors import UsageError
from suflows._parameters.arguments import names_in
from suflows._system.console import Console

_CWP_ONLY = ("fmin", "fmax", "band", "beta", "alpha", "holder")
_TRIED = "SUFLOWS_HANDED_OVER"  # programs already tried, in case one is a wrapper around ours


def _find_cwp(tried: list[str]) -> str | None:
    root = os.environ.get("CWPROOT")
    for folder in [*([os.path.join(root, "bin")] if root else []), *os.get_exec_path()]:
        path = os.path.realpath(os.path.join(folder, "sugabor"))
        if path not in tried and os.path.isfile(path) and os.access(path, os.X_OK):
            try:
                with open(path, "rb") as file:
                    if re.search(rb"sugabor\._?commands", file.read(4096)):
                        continue  # an installation of this package
            except PermissionError:
                pass
            return path
    return None


def _hand_over(arguments: Sequence[str], name: str) -> int:
    console, tried = Console("sugabor"), os.environ.get(_TRIED, "").split(os.pathsep)
    clash = f"{name}= belongs to CWP/SU's time-frequency display, which is also named sugabor"
    if (program := _find_cwp(tried)) is None:
        console.say(
            f"{clash}, and none is in $CWPROOT/bin or on PATH; this one is Gabor deconvolution"
            " (see --help; its band-pass is f=)"
        )
        return 2
    console.say(f"{clash}; handing over to {program}")
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # Python ignores it, and exec would keep that
    try:
        os.execve(
            program, [program, *arguments], os.environ | {_TRIED: ":".join([*tried, program])}
        )
    except OSError as error:
        console.say(f"cannot run {program}: {error.strerror}")
        return 1


def main(arguments: Sequence[str]) -> int:
    names = [word.partition("=")[0] for word in arguments]
    for word in arguments:
        if word.startswith("par=") and os.path.isfile(word[4:]):
            with suppress(UsageError):  # the command reports it
                names += names_in(word[4:])
    for name in _CWP_ONLY:
        if name in names:
            return _hand_over(arguments, name)
    from sugabor._commands import sugabor

    return sugabor.main(arguments)
