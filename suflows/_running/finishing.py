"""A job's result, made ready to write by the worker that computed it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from suflows._formats.block import Done, Tally
from suflows._formats.header import Records
from suflows._running.parcel import Bulk

Encode = Callable[[Records], Records]


class Finished(NamedTuple):
    traces: Bulk
    tally: Tally
    notes: list[Any]


def finished(done: Done, encode: Encode | None) -> Finished:
    return Finished(Bulk(encode(done.records) if encode else done.records), done.tally, done.notes)
