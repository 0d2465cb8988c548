"""Starts our commands as forks of a server that has imported their libraries already.

Each is still a process of its own, on real pipes and through its entry point. Most of a short
command's time is Python's start, which this saves. Tests that pass `env=`, `stdin=` or
`preexec_fn=`, and all flows, start the installed executables instead.
"""

import multiprocessing
import os
import subprocess
import sys
import threading
from contextlib import suppress

COMMANDS = ("sugabor", "sugabordecon", "suqfit", "sugaborsc", "suqsyn", "sugaborqc")
_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [
        *(f"sugabor._commands.{name}" for name in COMMANDS),
        "sugabor._commands.entry",
        "sugabor._pictures.sections",
        "sugabor._wells.las",
        "matplotlib.backends.backend_agg",
        "pytest",
    ]
)


def _child(words, cwd, *ends):
    from sugabor._commands import entry

    for fd, end in enumerate(ends):
        os.dup2(end.fileno(), fd)
        end.close()
    os.chdir(cwd)
    sys.argv = words
    getattr(entry, words[0])()


def run(words, raw, cwd=None):
    (into, feed), (out, to_out), (err, to_err) = (_CONTEXT.Pipe(False) for _ in range(3))
    child = _CONTEXT.Process(target=_child, args=(words, cwd or os.getcwd(), into, to_out, to_err))
    child.start()
    for end in (into, to_out, to_err):
        end.close()
    found = {}

    def write():
        with feed, suppress(BrokenPipeError), open(feed.fileno(), "wb", closefd=False) as file:
            file.write(raw)

    def read(end):
        with end, open(end.fileno(), "rb", closefd=False) as file:
            found[end] = file.read()

    threads = [threading.Thread(target=write)]
    threads += [threading.Thread(target=read, args=[end]) for end in (out, err)]
    for thread in threads:
        thread.start()
    child.join(300)
    child.kill()
    for thread in threads:
        thread.join()
    return subprocess.CompletedProcess(words, child.exitcode, found[out], found[err])
