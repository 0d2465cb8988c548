"""Decides which program the name sugabor stands for.

CWP/SU has a time-frequency display of the same name. If a parameter is given that only it takes,
this process becomes that program. Otherwise it runs the deconvolution.
"""

import os
import re
import signal
from collections.abc import Sequence
from contextlib import suppress

from suflows._errors import UsageError
from suflows._parameters.arguments import names_in
from suflows._system.console import Console

_CWP_ONLY = ("fmin", "fmax", "band", "beta", "alpha", "holder")
# This variable lists the programs already tried, in case one is a wrapper that calls ours again.
_TRIED = "SUFLOWS_HANDED_OVER"
_SCRIPT_BYTES = 4096  # read from a program, to see whether it is this package's launcher


def _find_cwp(tried: list[str]) -> str | None:
    """The path of another sugabor in $CWPROOT/bin or on PATH, which is not among those `tried`."""
    root = os.environ.get("CWPROOT")
    for folder in [*([os.path.join(root, "bin")] if root else []), *os.get_exec_path()]:
        path = os.path.realpath(os.path.join(folder, "sugabor"))
        if path not in tried and os.path.isfile(path) and os.access(path, os.X_OK):
            try:
                with open(path, "rb") as file:
                    if re.search(rb"sugabor\._?commands", file.read(_SCRIPT_BYTES)):
                        continue  # an installation of this package
            except PermissionError:
                pass
            return path
    return None


def _hand_over(arguments: Sequence[str], name: str) -> int:
    """Become CWP's program, because of the parameter `name`. If that fails, return a status."""
    console = Console("sugabor")
    tried = os.environ.get(_TRIED, "").split(os.pathsep)
    clash = f"{name}= belongs to CWP/SU's time-frequency display, which is also named sugabor"
    program = _find_cwp(tried)
    if program is None:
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
        name, _, path = word.partition("=")
        if name == "par" and os.path.isfile(path):
            with suppress(UsageError):  # the command reports it
                names += names_in(path)
    for name in _CWP_ONLY:
        if name in names:
            return _hand_over(arguments, name)
    from sugabor._commands import sugabor

    return sugabor.main(arguments)
