"""A job's result, made ready to write by the worker that computed it."""

from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, NamedTuple

from suflows._formats.block import Block, Done, Tally
from suflows._formats.extents import FileSource
from suflows._formats.header import Records
from suflows._running.parcel import Bulk
from suflows._system.shared import Region

Encode = Callable[[Records], Records]

OUTBOX: ContextVar[Region | None] = ContextVar("outbox", default=None)  # of a worker process's task


class Finished(NamedTuple):
    traces: Bulk
    tally: Tally
    notes: list[Any]


def blocks_to_finish(source: FileSource, length: int) -> Iterator[Block]:
    """A worker process reads them to where its parent will write them from, which saves a copy."""
    outbox = OUTBOX.get()
    storage = source.layout.segy
    in_place = outbox and not (storage and storage.kept(source.layout.ns))
    return source.blocks(length, allocate=outbox.lend if outbox and in_place else None)


def finished(done: Done, encode: Encode | None) -> Finished:
    return Finished(Bulk(encode(done.records) if encode else done.records), done.tally, done.notes)
