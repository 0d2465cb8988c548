"""What a worker does with one range of traces. A task may run twice, with the same result."""

import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from suflows._errors import InputFault, explained
from suflows._formats.block import Tally
from suflows._formats.extents import FileSource
from suflows._formats.header import Records
from suflows._formats.reader import block_length, part_length
from suflows._formats.writer import Encoder
from suflows._running.ensembles import with_starts
from suflows._running.groups import GroupJob, Margins
from suflows._running.pool import Workers
from suflows._running.runner import Job, LocalRunner
from suflows._system.process import keep_freed_memory
from suflows._system.spill import write_all

T = TypeVar("T")


def find_ensembles(source: FileSource, keys: tuple[str, ...], start: int) -> list[int]:
    """The traces from `start` on that begin an ensemble.

    `source` begins one trace earlier, if there is one.
    """
    found: list[int] = []
    try:
        for _, starts in with_starts(source, block_length(source.layout), keys, Workers(1)):
            found += [trace for trace in starts if trace >= start]
    except InputFault:  # the writing pass meets it again, and in the input's order
        return found or [start]
    return found


def write_range(
    job: Job | GroupJob,
    encoder: Encoder,
    source: FileSource,
    margins: Margins,
    path: str,
    offset: int,
    tmpdir: str | None,
) -> tuple[Tally, list[Any], int]:
    """Write the job's result from byte `offset` of the output. Returns its tally, notes and end."""
    keep_freed_memory()
    failure = "write the output", "no output file was made"
    with explained(*failure), open(path, "r+b", buffering=0) as file:
        file.seek(offset)

        def sink(records: Records) -> None:
            write_all(file.fileno(), encoder(records))

        runner = LocalRunner(source, sink, 1, tmpdir)
        notes = list(runner.write(job, margins))
        return runner.tally, notes, os.lseek(file.fileno(), 0, os.SEEK_CUR)


def sweep_range(
    work: Callable[..., tuple[Any, T]],
    merge: Callable[[Iterable[T]], T],
    *inputs: FileSource | Sequence[Any],
) -> tuple[list[Any], T]:
    """`Runner.sweep` on a range of traces, or on its items from some stores."""
    keep_freed_memory()
    kept = []
    columns = [
        one.blocks(part_length(one.layout)) if isinstance(one, FileSource) else one
        for one in inputs
    ]

    def sums() -> Iterable[T]:
        for items in zip(*columns, strict=True):
            item, part = work(*items)
            kept.append(item)
            yield part

    return kept, merge(sums())


def sizes_and_heads(paths: Sequence[str]) -> list[tuple[int, bytes] | str]:
    """Enough of each file to tell it from another of the same name, or why it cannot be read."""
    found: list[tuple[int, bytes] | str] = []
    for path in paths:
        try:
            with open(path, "rb") as file:
                found.append((os.fstat(file.fileno()).st_size, file.read(512)))
        except OSError as error:
            found.append(error.strerror or str(error))
    return found
