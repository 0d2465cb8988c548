"""The parameters that every filter shares, and the runner that they describe."""

import os
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from suflows._cli import CommandOptions, Console
from suflows._errors import UsageError, explained, notify
from suflows._header import Records
from suflows._output import refuse_overwrite
from suflows._params import Choice, Number, Options, Text, param
from suflows._pool import available_cores
from suflows._runner import LocalRunner, Progress, Runner
from suflows._source import FileSource, Source, open_descriptor, widen_pipe
from suflows._spill import write_all


@dataclass(frozen=True)
class InputOptions(Options):
    dt: float | None = param(
        None, Number(1e-12, 1), "Sample interval; overrides the header's", "s", shown="from header"
    )
    endian: str = param("auto", Choice("auto", "big", "little"), "Byte order of the input")


@dataclass(frozen=True)
class ResourceOptions(Options):
    threads: int | None = param(
        None, Number(1, 256, whole=True), "Threads that compute", shown="cores available"
    )
    tmpdir: str | None = param(
        None, Text("a folder"), "Folder for temporary files", shown="$CWP_TMPDIR, $TMPDIR"
    )


@dataclass(frozen=True)
class StreamOptions(InputOptions, ResourceOptions, CommandOptions):
    def protect(self, inputs: Iterable[str | None], **outputs: str | None) -> None:
        """Refuse an output file that is also the job's input, another output or one of `inputs`."""
        taken: list[str | int] = [0, 1, *(path for path in inputs if path)]
        for name, path in outputs.items():
            if path:
                refuse_overwrite(name, path, taken)
                taken.append(path)


def open_stdin(options: InputOptions) -> Source:
    if os.isatty(0):
        raise UsageError("no input: redirect a file (< in.su) or pipe traces in; see --help")
    return open_descriptor(0, options.endian, options.dt)


def trace_writer(fd: int) -> Callable[[Records], None]:
    if os.isatty(fd):
        raise UsageError("will not write traces to a terminal; redirect (> out.su) or pipe them")
    widen_pipe(fd)

    def write(records: Records) -> None:
        with explained("write the output", "the output is incomplete"):
            write_all(fd, records)

    return write


@contextmanager
def _progress(name: str, total: int | None) -> Iterator[Progress]:
    """A counter that shows on a terminal once the job has run for a second."""
    terminal, due = os.isatty(2), time.monotonic() + 1
    shown = False

    def show(number: int, traces: int) -> None:
        nonlocal due, shown
        if terminal and time.monotonic() > due:
            due, shown = time.monotonic() + 0.25, True
            of = f" of {total:,}" if total else ""
            stage = f"pass {number}, " if number > 1 else ""
            with suppress(OSError):
                os.write(2, f"\r\x1b[K{name}: {stage}{traces:,}{of} traces".encode())

    try:
        yield show
    finally:
        if shown:
            os.write(2, b"\r\x1b[K")


@contextmanager
def open_runner(options: StreamOptions, console: Console) -> Iterator[Runner]:
    """Connect the job's input to its output."""
    source = open_stdin(options)
    threads = options.threads or available_cores()
    console.detail(f"input: {source.layout}; {threads} threads")
    total = source.traces if isinstance(source, FileSource) else None
    with _progress(console.name, total) as progress:
        runner = LocalRunner(source, trace_writer(1), threads, options.tmpdir, progress)
        try:
            yield runner
        finally:
            if runner.tally.broken:
                notify(
                    f"NaN or Inf in {runner.tally.broken} of {runner.tally.traces} traces, first in"
                    f" trace {runner.tally.first_broken}; passed unchanged (sunan mends them)"
                )
