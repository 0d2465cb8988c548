"""Connects a command to its input and output.

Here are the parameters for files, formats and cores, which every filter has, and `open_runner`,
which turns them into a `Runner` on this machine or on a Dask cluster.
"""

import fcntl
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass

from suflows._errors import DataError, UsageError, explained
from suflows._formats.extents import FileSource
from suflows._formats.header import Records
from suflows._formats.segy.samples import CODES
from suflows._formats.source import (
    Source,
    expand,
    first_traces,
    open_descriptor,
    open_files,
    widen_pipe,
)
from suflows._formats.writer import Encoder, format_of
from suflows._parameters.declaration import Choice, ListOf, Options, Text, param
from suflows._running.options import INTERVAL, ResourceOptions, StartOptions, VerboseOptions
from suflows._running.runner import LocalRunner, Progress, Runner
from suflows._system.console import Console
from suflows._system.cores import available_cores
from suflows._system.outputs import Output, together
from suflows._system.spill import write_all

_PROGRESS_DELAY = 1.0  # seconds before the counter shows, so that a short job has none
_PROGRESS_INTERVAL = 0.25  # seconds between its updates


@dataclass(frozen=True)
class InputOptions(StartOptions):
    dt: float | None = param(
        None,
        INTERVAL,
        "Sample interval, if the header's is missing or wrong",
        "s",
        shown="from header",
    )
    endian: str = param(
        "auto",
        Choice("auto", "big", "little"),
        "Byte order of the input. Give it only if a message asks for it",
    )
    samples: str = param(
        "auto",
        Choice("auto", *CODES),
        "Number format of a SEG-Y input's samples, if its binary header is wrong",
    )


@dataclass(frozen=True)
class OutputOptions(Options):
    outfile: str | None = param(
        None, Text(), "File to write, which appears only when it is complete", shown="stdout"
    )
    format: str | None = param(
        None,
        Choice("su", "segy"),
        "Format of the output. Give it to write SEG-Y or SEG-2 input to stdout",
        shown="by outfile's suffix (.su, .sgy, .segy), else the input's",
    )


@dataclass(frozen=True)
class StreamOptions(InputOptions, OutputOptions, ResourceOptions, VerboseOptions):
    infile: tuple[str, ...] = param(
        (),
        ListOf(Text("a file name or a glob")),
        "SU, SEG-Y or SEG-2 files, which are read one after another. The matches of a pattern"
        " such as 'shot*.sgy' come in order of name",
        shown="stdin",
    )
    scheduler: str | None = param(
        None,
        Text("local, or a Dask scheduler's address"),
        "Run on Dask, with infile= and outfile=. local starts threads= worker processes on this"
        " machine, and a scheduler's address joins a cluster",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.scheduler and not (self.infile and self.outfile):
            raise UsageError("scheduler= needs infile= and outfile=: workers cannot share a pipe")

    def outputs(
        self, inputs: Iterable[str | None], **names: str | None
    ) -> AbstractContextManager[dict[str, Output]]:
        """Open outfile= and the job's other output files, which `names` gives by parameter.

        It is an error if one of them is a file of input traces, or one of the other `inputs`.
        """
        taken: list[str | int] = [*expand(self.infile), *(path for path in inputs if path)]
        if not self.infile:
            taken.append(0)  # stdin
        if not self.outfile:
            taken.append(1)  # stdout
        shared = ["outfile"] if self.scheduler else []
        return together({"outfile": self.outfile} | names, taken, shared)


def _closed(fd: int, useless_mode: int) -> bool:
    """Whether a standard stream was closed at the start, and `hold_standard_streams` filled it."""
    return fcntl.fcntl(fd, fcntl.F_GETFL) & os.O_ACCMODE == useless_mode


def open_stdin(options: InputOptions) -> Source:
    if os.isatty(0):
        raise UsageError("no input: redirect a file (< in.su) or pipe traces in; see --help")
    if _closed(0, os.O_WRONLY):
        raise DataError("stdin is closed; redirect a file (< in.su) or pipe traces in")
    return open_descriptor(0, options.endian, options.dt, options.tstart, options.samples)


def _is_segy_output(options: OutputOptions, source: Source) -> bool:
    """Whether to write SEG-Y: by format=, else by the suffix of outfile=, else as the input is."""
    chosen = options.format or format_of(options.outfile)
    if chosen:
        return chosen == "segy"
    seg2 = isinstance(source, FileSource) and source.seg2
    if not options.outfile and (seg2 or source.layout.segy):
        raise DataError(
            f"the input is {'SEG-2' if seg2 else 'SEG-Y'}, so say what to write: format=su for"
            " an SU pipe (no segyread is needed), format=segy, or outfile=out.sgy"
        )
    return bool(source.layout.segy)


def trace_writer(fd: int) -> Callable[[Records | bytes], None]:
    """A function that writes traces to this descriptor, which may not be a terminal."""
    if os.isatty(fd):
        raise UsageError("will not write traces to a terminal; redirect (> out.su) or pipe them")
    if _closed(fd, os.O_RDONLY):
        raise DataError("stdout is closed; redirect it (> out.su, or > /dev/null to drop traces)")
    widen_pipe(fd)

    def write(records: Records | bytes) -> None:
        with explained("write the output", "the output is incomplete"):
            write_all(fd, records)

    return write


@contextmanager
def _progress(name: str, total: int | None) -> Iterator[Progress]:
    """A counter that shows on a terminal once the job has run for a second."""
    terminal = os.isatty(2)
    due = time.monotonic() + _PROGRESS_DELAY
    shown = False

    def show(number: int, traces: int) -> None:
        nonlocal due, shown
        if terminal and time.monotonic() > due:
            due = time.monotonic() + _PROGRESS_INTERVAL
            shown = True
            of = f" of {total:,}" if total else ""
            stage = f"pass {number}, " if number > 1 else ""
            with suppress(OSError):
                os.write(2, f"\r\x1b[K{name}: {stage}{traces:,}{of} traces".encode())

    try:
        yield show
    finally:
        if shown:
            os.write(2, b"\r\x1b[K")


def _on_cluster(
    stack: ExitStack,
    options: StreamOptions,
    source: Source,
    path: str,
    progress: Progress,
    encoder: Encoder,
    offset: int,
) -> Runner:
    """The Dask runner, whose workers write traces into the file `path` from byte `offset` on."""
    from suflows._cluster.connection import connect
    from suflows._cluster.runner import DaskRunner

    if not isinstance(source, FileSource) or not os.path.isfile(path):
        raise UsageError("scheduler= needs regular files for infile= and outfile=")
    if source.seg2:
        raise UsageError(
            "scheduler= takes SU or SEG-Y; leave it out, or first convert the SEG-2 files with"
            " suqfit out=input outfile=line.su"
        )
    workers = options.threads or available_cores()
    cluster = stack.enter_context(connect(str(options.scheduler), workers, options.tmpdir))
    cluster.check_workers([*(str(extent.file) for extent in source.extents), path])
    return DaskRunner(cluster, source, path, options.tmpdir, progress, encoder, offset)


@contextmanager
def open_runner(
    options: StreamOptions,
    console: Console,
    outputs: Mapping[str, Output],
    stamped: Iterable[str | None] = (),
    recounted: bool = False,
) -> Iterator[Runner]:
    """Open the input, write any file headers of the output, and give the runner that joins them.

    `stamped` names the header words that the job sets, which a change of format must keep.
    `recounted` says that the job writes another number of traces than it reads.
    """
    paths = expand(options.infile)
    source = (
        open_files(
            paths, options.endian, options.dt, options.tstart, options.samples, options.tmpdir
        )
        if paths
        else open_stdin(options)
    )
    words = tuple(filter(None, stamped))
    encoder = Encoder(
        source.layout, _is_segy_output(options, source), words, recounted or len(paths) > 1
    )
    if encoder.makes_segy:
        encoder = encoder.seeing(first_traces(source).records, recounted)
    threads = options.threads or available_cores()
    where = f"scheduler {options.scheduler}" if options.scheduler else f"{threads} threads"
    console.detail(f"input: {source.layout}; output: {'SEG-Y' if encoder.segy else 'SU'}; {where}")
    total = source.traces if isinstance(source, FileSource) else None
    with ExitStack() as stack:
        progress = stack.enter_context(_progress(console.name, total))
        outfile = outputs.get("outfile")
        front = encoder.front()
        if options.scheduler and outfile:
            runner = _on_cluster(
                stack, options, source, outfile.path, progress, encoder, len(front)
            )
            write = trace_writer(outfile.fd)
        else:
            write = trace_writer(outfile.fd if outfile else 1)
            local = LocalRunner(source, write, threads, options.tmpdir, progress, encoder, True)
            runner = stack.enter_context(closing(local))
        write(front)
        try:
            yield runner
        finally:
            runner.tally.warn()
        if encoder.trailer:
            if options.scheduler and outfile:
                os.lseek(outfile.fd, 0, os.SEEK_END)
            write(encoder.trailer)
