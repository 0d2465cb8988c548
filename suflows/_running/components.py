"""Runs a job once for each component of a multicomponent input, as if that came alone.

Only an input whose first traces name a sensor is looked into. A pipe is then copied to a temporary
file, and one pass finds the components. If several have live traces, the traces of each in turn are
set aside and filtered into a temporary file, and those files are merged in the input's order. No
job knows of any of this, and memory holds a block at a time.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from suflows._errors import DataError, InputFault, concerning
from suflows._formats.components import PASSIVE, components_of, names_a_sensor, refuse_several
from suflows._formats.extents import Extent, FileSource
from suflows._formats.header import Records
from suflows._formats.reader import block_length
from suflows._running.runner import LocalRunner, Runner
from suflows._system.spill import Spill

T = TypeVar("T")


@dataclass(frozen=True)
class _Census:
    sound: FileSource  # the traces before any fault
    counts: Counter[int]  # of those traces, by component, in the order in which they first come
    live: frozenset[int]  # the components that have a live trace
    fault: InputFault | None


def _census(source: FileSource) -> _Census:
    counts = Counter[int]()
    live = frozenset[int]()
    fault = None
    try:
        for block in source.blocks(block_length(source.layout)):
            counts.update(components_of(block.records).tolist())
            live |= block.tally.components
    except InputFault as error:
        fault = error
    return _Census(source.part(0, counts.total()), counts, live, fault)


def _rows(records: Records) -> Records:
    """The records as rows of bytes, which no copy can reorder or convert."""
    return records.view("u1").reshape(len(records), -1)


def _set_aside(source: FileSource, component: int, tmpdir: str | None) -> FileSource:
    spill = Spill(tmpdir)
    for block in source.blocks(block_length(source.layout)):
        spill.append(_rows(block.records)[components_of(block.records) == component])
    return FileSource(source.layout, (Extent(spill, 0, spill.size),), sound=True)


def _merged(census: _Census, outputs: dict[int, Spill]) -> Iterator[Records]:
    """The outputs in the input's order. Each input trace gave one trace, or one panel."""
    layout = census.sound.layout
    size = sum(spill.size for spill in outputs.values()) // census.counts.total()  # for each input
    taken = dict.fromkeys(outputs, 0)
    length = block_length(layout, size // layout.dtype.itemsize)
    for block in census.sound.blocks(length, headers=True):
        components = components_of(block.records)
        rows = np.empty((len(block), size), np.uint8)
        for component, count in Counter(components.tolist()).items():
            output = Extent(outputs[component], taken[component], count * size).read()
            rows[components == component] = np.frombuffer(output, np.uint8).reshape(count, size)
            taken[component] += count * size
        yield rows.reshape(-1).view(layout.dtype)


def _name(component: int) -> str:
    """What leads a message, since the trace numbers in it count these traces alone."""
    if component == PASSIVE:
        return "among the dead and auxiliary traces"
    return f"among the traces of trid {component}"


def by_component(
    runner: Runner,
    job: Callable[[Runner, int | None], Iterable[T]],
    tell: Callable[[str], None],
    single: str = "",
    one_pass: bool = True,
) -> Iterator[T]:
    """Run the job, and yield its notes.

    The job gets a runner and its component, which is None unless there are several. `single` names
    a parameter in force that cannot serve several. A job of `one_pass` writes the traces before a
    fault in the input.
    """
    first = runner.peek()
    if not names_a_sensor(first.records):  # if one turns up later, the runner's tally warns of it
        yield from job(runner, None)
        return
    refuse_several(first.tally.components, single)
    if not isinstance(runner, LocalRunner):
        refuse_several(first.tally.components, "scheduler=")
        yield from job(runner, None)
        return
    census = _census(runner.rereadable())
    if len(census.live) < 2:
        yield from job(runner, None)
        return
    refuse_several(census.live, single)
    if census.fault and not one_pass:
        raise census.fault

    outputs: dict[int, Spill] = {}
    for component, count in census.counts.items():
        tell(f"trid {component}: {count} traces")
        source = _set_aside(census.sound, component, runner.tmpdir)
        outputs[component] = Spill(runner.tmpdir)
        try:
            with (
                concerning(_name(component)),
                closing(runner.branch(source, outputs[component].append)) as branch,
            ):
                yield from job(branch, component)
                branch.tally.warn()
        except DataError as error:
            raise DataError(f"{_name(component)}: {error}") from error
    for records in _merged(census, outputs):
        runner.emit(records)
    if census.fault:
        raise census.fault
