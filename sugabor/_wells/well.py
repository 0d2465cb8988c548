"""The wells that well= names, as reflectivity in two-way time.

A file is either LAS logs in depth (see `logs`), or SU or SEG-Y traces that hold reflectivity
already. Its content tells which, not its name.
"""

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
_MOST_TRACES = 100  # a file with more is seismic data, named by mistake
_HEAD_BYTES = 1 << 16  # that are read to tell LAS from traces
_LEAST_REFLECTIVITY = 1e-6  # the sum of the coefficients' sizes; less is rounding error
# A LAS log is sampled this much finer than the data, so that what aliases is negligible.
_OVERSAMPLING = 8
_COARSEST_DT = 0.002  # s: coarser data count as sampled at this
_FINEST_LOG_DT = 2e-5  # s
_HEADER_ZEROS = 16  # an SU header has more zero bytes, and padded text fewer


@dataclass(frozen=True)
class Well:
    """One well in two-way time. The arrays are (samples,), and times are in seconds."""

    path: str
    series: Real  # the reflection coefficient at start + k * dt; positive where impedance rises
    valid: Mask  # False above and below the log, and in its gaps
    dt: float
    start: float | None  # time of the first sample; None if unknown
    source: str = "reflectivity trace"  # what was read, for verbose=1
    velocity: Real | None = None  # m/s, at the times of `series`; NaN where it was not logged
    density: Real | None = None  # kg/m3, likewise

    @property
    def times(self) -> Real:
        """The two-way time of each sample of `series`, in seconds."""
        return (self.start or 0.0) + self.dt * np.arange(len(self.series))

    @property
    def logged_time(self) -> float:
        """The length of the log without its gaps, in seconds."""
        return float(self.valid.sum() * self.dt)

    def covers(self, times: Real) -> Mask:
        """Which of these two-way times lie on the log, and not in its gaps."""
        return np.asarray(np.interp(times, self.times, self.valid, left=0, right=0) > 0.5)

    def __str__(self) -> str:
        first, last = self.times[self.valid][[0, -1]]
        extent = f"{last - first:.3f} s" if self.start is None else f"{first:.3f} to {last:.3f} s"
        return f"well={self.path}: {self.source}; spans {extent} of two-way time"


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
            from_first = np.logical_or.accumulate(nonzero)
            to_last = np.logical_or.accumulate(nonzero[::-1])[::-1]
            valid = from_first & to_last
            wells.append(Well(path, series, valid, layout.dt, float(start)))
    if not wells:
        raise DataError("it has no live trace")
    return wells


def _from_las(raw: bytes, options: WellOptions, index: int, dt: float) -> list[Well]:
    """The well in file number `index` of well=. Only LAS files need these slow imports."""
    from sugabor._wells.checkshots.readings import Sonic
    from sugabor._wells.checkshots.sources import time_from_curve, time_from_table
    from sugabor._wells.las import Las, Table
    from sugabor._wells.logs import log_reflectivity
    from sugabor._wells.units import TELLTALE

    path = options.well[index]
    checkshots, checkcols = options.checkshots_of(index)
    las = Las(decode(raw, TELLTALE))

    def warn(note: str) -> None:
        notify(f"well={path}: {note}")

    def timing(table: Table, sonic: Sonic) -> tuple[Real, str] | None:
        if checkshots:
            return time_from_table(checkshots, checkcols, las, sonic, warn)
        if options.needs_well_time and not options.welltime:
            return time_from_curve(table, checkcols, sonic, warn)
        return None

    log_dt = max(min(dt, _COARSEST_DT) / _OVERSAMPLING, _FINEST_LOG_DT)
    log = log_reflectivity(las, options.sonic, options.density, log_dt, warn, timing)
    return [Well(path, dt=log_dt, **log._asdict())]


def _is_segy(head: bytes) -> bool:
    """Whether a binary header follows the text, with a format code of 1 to 16 in either order."""
    code_bytes = sorted(head[3224:3226]) or [0]
    has_format_code = code_bytes[0] == 0 and 0 < code_bytes[-1] <= 16
    return has_format_code and bytes(4) in head[3200:3600]


def _is_las(head: bytes) -> bool:
    """Whether a line begins with ~. That is no proof in SEG-Y's text, or in SU's samples."""
    if _is_segy(head):
        return False
    text = decode(head)
    is_su = text.count("\0", 0, 240) >= _HEADER_ZEROS
    return not is_su and bool(re.search(r"(?m)^\s*~", text))


def _read(options: WellOptions, index: int, dt: float) -> list[Well]:
    """The wells in file number `index` of well=. Only a file of traces can hold several."""
    path = options.well[index]
    copy = None  # of a pipe, which cannot be opened twice
    with explained(f"read well={path}"), open(path, "rb") as file:
        raw = file.read(_HEAD_BYTES)
        is_las = _is_las(raw)
        if is_las:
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
            if well.logged_time < _SHORTEST:
                raise DataError(
                    f"the log is too short: it spans {well.logged_time:.3f} s of two-way time,"
                    f" and a spectrum needs {_SHORTEST} s"
                )
            if is_las and np.abs(well.series[well.valid]).sum() < _LEAST_REFLECTIVITY:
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
