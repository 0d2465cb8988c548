"""The wells that well= names, as reflectivity in two-way time."""

import os
import re
from dataclasses import dataclass, replace

import numpy as np

from suflows._errors import DataError, UsageError, explained, notify
from suflows._formats.reader import block_length
from suflows._formats.source import FileSource, open_descriptor, open_files
from suflows._system.spill import Spill
from suflows._system.text import decode
from sugabor._kernel.arrays import Mask, Real
from sugabor._options.wells import WellOptions

_SHORTEST = 0.1  # seconds of log
_MOST_TRACES = 100
_HEADER_ZEROS = 16  # an SU header has more zero bytes, and padded text fewer


@dataclass(frozen=True)
class Well:
    path: str
    series: Real  # the reflection coefficient at start + k * dt; positive where impedance rises
    valid: Mask  # False above and below the log, and in its gaps
    dt: float
    start: float | None  # time of the first sample; None if unknown
    source: str = "reflectivity trace"
    velocity: Real | None = None  # m/s, at the times of `series`; NaN where it was not logged
    density: Real | None = None  # kg/m3, likewise

    @property
    def times(self) -> Real:
        """The two-way time of each sample of `series`, in seconds."""
        return (self.start or 0.0) + self.dt * np.arange(len(self.series))

    def covers(self, times: Real) -> Mask:
        """Which of these two-way times lie on the log, and not in its gaps."""
        return np.asarray(np.interp(times, self.times, self.valid, left=0, right=0) > 0.5)

    def __str__(self) -> str:
        first, last = self.dt * np.flatnonzero(self.valid)[[0, -1]] + (self.start or 0)
        span = f"{last - first:.3f} s" if self.start is None else f"{first:.3f} to {last:.3f} s"
        return f"well={self.path}: {self.source}; spans {span} of two-way time"


def _open(path: str, copy: Spill | None) -> FileSource:
    try:
        source = open_descriptor(copy.fd) if copy else open_files([path])
    except DataError as error:
        cause = str(error).removeprefix(f"{path}: ").split(";")[0]
        cause = cause.replace("the input's", "its").replace("the input", "it")
        raise DataError(
            f"{cause}; it must be LAS (with ~ sections), or SU or SEG-Y with dt set"
        ) from None
    assert isinstance(source, FileSource)
    return source


def _from_traces(path: str, source: FileSource) -> list[Well]:
    layout = source.layout
    if source.traces > _MOST_TRACES:
        raise DataError(f"it has over {_MOST_TRACES} traces; each must be a well's reflectivity")
    wells = []
    for block in source.blocks(block_length(layout)):
        if block.tally.broken:
            raise DataError(f"trace {block.tally.first_broken} holds NaN or Inf")
        for series, start in zip(block.samples.astype(float), block.starts, strict=True):
            nonzero = series != 0
            valid = (
                np.logical_or.accumulate(nonzero) & np.logical_or.accumulate(nonzero[::-1])[::-1]
            )
            wells.append(Well(path, series, valid, layout.dt, float(start)))
    if not wells:
        raise DataError("it has no live trace")
    return wells


def _from_las(raw: bytes, options: WellOptions, index: int, dt: float) -> list[Well]:
    from sugabor._wells.checkshots import Sonic
    from sugabor._wells.las import Las, Table
    from sugabor._wells.logs import log_reflectivity
    from sugabor._wells.timing import time_from_curve, time_from_table
    from sugabor._wells.units import TELLTALE

    path = options.well[index]
    checkshots, typed = options.checkshots_of(index)
    las = Las(decode(raw, TELLTALE))

    def warn(note: str) -> None:
        notify(f"well={path}: {note}")

    def timing(table: Table, sonic: Sonic) -> tuple[Real, str] | None:
        if checkshots:
            return time_from_table(checkshots, typed, las, sonic, warn)
        if options.needs_well_time and not options.welltime:
            return time_from_curve(table, typed, sonic, warn)
        return None

    fine = max(min(dt, 0.002) / 8, 2e-5)  # what aliases from this far up is negligible
    log = log_reflectivity(las, options.sonic, options.density, fine, warn, timing)
    return [Well(path, dt=fine, **log._asdict())]


def _is_las(head: bytes) -> bool:
    """SEG-Y begins with text too, and any samples may spell a section's mark."""
    code = sorted(head[3224:3226]) or [0]
    if code[0] == 0 < code[-1] <= 16 and bytes(4) in head[3200:3600]:
        return False
    text = decode(head)
    return text.count("\0", 0, 240) < _HEADER_ZEROS and bool(re.search(r"(?m)^\s*~", text))


def _read(options: WellOptions, index: int, dt: float) -> list[Well]:
    path = options.well[index]
    copy = None  # of a pipe, which cannot be opened twice
    with explained(f"read well={path}"), open(path, "rb") as file:
        raw = file.read(1 << 16)
        if is_las := _is_las(raw):
            raw += file.read()
        elif not os.path.isfile(path):
            copy = Spill(None)
            copy.append(raw + file.read())
            os.lseek(copy.fd, 0, os.SEEK_SET)
    try:
        wells = (
            _from_las(raw, options, index, dt) if is_las else _from_traces(path, _open(path, copy))
        )
        for well in wells:
            if (span := well.valid.sum() * well.dt) < _SHORTEST:
                raise DataError(
                    f"the log is too short: it spans {span:.3f} s of two-way time, and a spectrum"
                    f" needs {_SHORTEST} s"
                )
            if np.abs(well.series[well.valid]).sum() < 1e-6 and is_las:
                raise DataError("its impedance is constant, so it has no reflectivity")
    except DataError as error:
        raise DataError(f"well={path}: {error}") from None
    if not is_las and options.checkshots_of(index)[0]:
        raise UsageError(f"well={path} is already in time; put none in its place in checkshots=")
    return wells


def read_wells(options: WellOptions, dt: float) -> list[Well]:
    """Read every well, for seismic traces sampled at `dt`."""
    options.check_well_lists()
    wells = []
    for index, path in enumerate(options.well):
        for well in _read(options, index, dt):
            start = options.welltime[index] if options.welltime else well.start
            if start is None and options.needs_well_time:
                other = "; color=stationary needs neither" if hasattr(options, "color") else ""
                raise UsageError(
                    f"well={path} is in depth, and has no time curve: give checkshots=, a table of"
                    f" depth and time, or welltime=, the two-way time at its sonic's top{other}"
                )
            wells.append(replace(well, start=start))
    return wells
