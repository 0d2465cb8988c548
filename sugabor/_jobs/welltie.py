"""suwelltie's job: find the well's trace, tie it to the log, and correct the stack.

It takes two passes over the input. `tie_stack` finds the traces at the well and measures the tie,
and `write_tied` takes the measured phase and shift out of every trace.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from suflows._errors import DataError, UsageError, notify
from suflows._formats.block import Block, Done
from suflows._formats.header import Layout
from suflows._parameters.declaration import (
    Choice,
    Either,
    HeaderWord,
    ListOf,
    Named,
    Number,
    Text,
    param,
)
from suflows._running.runner import Runner
from sugabor._kernel.analysis import live_ends
from sugabor._kernel.arrays import Real
from sugabor._kernel.scaling import scaled
from sugabor._options.common import TIME
from sugabor._options.wells import WellOptions
from sugabor._tie.nearest import Nearest, at_well, on_one_axis
from sugabor._tie.rotation import rotated
from sugabor._tie.summary import Tied, why_unresolved
from sugabor._tie.tie import Limits, tie_trace
from sugabor._wells.well import read_wells


@dataclass(frozen=True)
class TieOptions(WellOptions):
    well: tuple[str, ...] = param(
        (),
        ListOf(Text()),
        "The well to tie to: a LAS file with a sonic log, or one trace of reflectivity in SU or"
        " SEG-Y",
        shown="required",
    )
    at: tuple[float, ...] = param(
        (),
        ListOf(Number(-1e15, 1e15)),
        "Where the well is: a trace number, counted from 1, or the values of the header words in"
        " key=. For coordinates, the nearest trace is taken",
        shown="required, unless there is one trace",
    )
    key: tuple[str, ...] = param(
        (), ListOf(HeaderWord()), "Header words whose values at= gives, such as cdp or iline,xline"
    )
    nmix: int = param(
        5,
        Number(1, 1000, whole=True),
        "Number of traces around the well that are averaged and compared with the synthetic."
        " Raise it on noisy data, and lower it where beds dip",
    )
    tmin: float | None = param(
        None,
        TIME,
        "Start of the gate in which the synthetic is compared with the data",
        "s",
        shown="the log's top",
    )
    tmax: float | None = param(
        None,
        TIME,
        "End of that gate. A gate under 1 s seldom resolves a tie",
        "s",
        shown="the log's base",
    )
    maxshift: float = param(
        0.04,
        Number(0, 0.5),
        "Largest time shift that is tried. Raise it if the log's time is less certain, as without"
        " checkshots",
        "s",
    )
    maxdrift: float = param(
        0.03,
        Number(0, 0.1),
        "Largest drift that is tried: the growth of the shift with time, as from a sonic that is"
        " too fast or too slow",
        "s/s",
    )
    apply: tuple[str, ...] = param(
        ("phase", "shift"),
        Either(Named(none=()), ListOf(Choice("phase", "shift"))),
        "Which of the measured phase and shift are taken out of the traces; none only measures"
        " them",
        needs=("to out=traces", lambda options: options.out == "traces"),
    )
    out: str = param(
        "traces",
        Choice("traces", "reflectivity", "synthetic", "wavelet"),
        "traces writes the corrected stack. The others write one trace. reflectivity: the well's,"
        " in the log's time. synthetic: as it matches the input. wavelet: the input's, centered on"
        " the middle sample",
    )
    png: str | None = param(
        None,
        Text(),
        "PNG file in which to draw the tie: the logs, the synthetic in the section, and the"
        " wavelet",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.well) != 1:
            raise UsageError("name one well, as in well=w.las checkshots=w.txt")
        if self.tmin is not None and self.tmax is not None and self.tmin >= self.tmax:
            raise UsageError(f"tmin={self.tmin:g} must be less than tmax={self.tmax:g}")
        if self.key and len(self.at) != len(self.key):
            raise UsageError(f"at= needs {len(self.key)} values, one for each word in key=")
        if not self.key and self.at and (len(self.at) > 1 or self.at[0] < 1 or self.at[0] % 1):
            raise UsageError(
                "at= is one trace number, from 1; for header values, add their words, as in"
                " key=iline,xline"
            )


@dataclass(frozen=True)
class _Correction:
    """Rotates and shifts every live trace alike. Mutes stay zero."""

    phase: float  # degrees
    shift: float  # seconds
    panel = 0

    def process(self, block: Block) -> Done:
        if not (len(block.live) and (self.phase or self.shift)):
            return block.finish(None)
        data = block.samples
        # At a peak of 1, no amplitude that float32 holds can overflow in the transform.
        peaks = np.maximum(data.max(axis=1), -data.min(axis=1)).astype(float)
        result = rotated(scaled(data, 1 / peaks), block.layout.dt, self.phase, self.shift)
        ends = live_ends(data)
        is_muted = ends[:, 1] - ends[:, 0] < data.shape[1] - 1
        for row in np.flatnonzero(is_muted):
            first, last = ends[row]
            result[row, :first] = 0
            result[row, last + 1 :] = 0
        return block.finish(scaled(result, peaks))


@dataclass(frozen=True)
class _OneTrace:
    """Writes these samples under the header of the trace with this number, and nothing else."""

    number: int
    samples: Real
    panel = 0

    def process(self, block: Block) -> Done:
        records = block.records[block.first + np.arange(len(block)) == self.number]
        records["data"] = self.samples
        records["trid"] = 1
        if not block.layout.segy:
            records["ntr"] = np.sign(records["ntr"])  # SU's count of traces, where it is kept
        return Done(records, block.tally)


def _mean_trace(traces: Nearest, layout: Layout) -> tuple[Real, Real]:
    """The mean of the live traces, each at one rms, and its times. Both are (ns,)."""
    block = Block(traces.records, layout)
    start = float(block.all_starts[0])
    data = on_one_axis(traces, layout, start)
    live = data[data.any(axis=1)]
    if not len(live):
        raise DataError(
            f"trace {traces.numbers[0] + 1} and those around it are dead; raise nmix=, or move at="
        )
    mean = np.mean(live / np.linalg.norm(live, axis=1, keepdims=True), axis=0)
    return mean, start + layout.dt * np.arange(layout.ns)


def tie_stack(runner: Runner, options: TieOptions, tell: Callable[[str], None]) -> Tied:
    """The first pass: read the well, find its traces, and measure the tie. Nothing is written."""
    wells = read_wells(options, runner.layout.dt)
    if len(wells) > 1:
        raise DataError(f"well={options.well[0]} has {len(wells)} traces; keep one, with suwind")
    tell(str(wells[0]))
    traces = at_well(runner, options.key, options.at, options.nmix)
    tell(f"traces at the well: {', '.join(str(number + 1) for number in traces.numbers)}")
    limits = Limits(options.tmin, options.tmax, options.maxshift, options.maxdrift)
    trace, times = _mean_trace(traces, runner.layout)
    tie = tie_trace(trace, times, wells[0], limits)
    writes_stack = options.out == "traces"
    if not tie.resolved:
        unchanged = ", and the traces pass unchanged" if writes_stack else ""
        notify(f"the tie is unresolved{unchanged}: {why_unresolved(tie)}")
    corrected = options.apply if tie.resolved and writes_stack else ()
    return Tied(tie, traces, options.key, corrected)


def write_tied(runner: Runner, tied: Tied, out: str) -> None:
    """The second pass writes what out= asks for."""
    tie = tied.tie
    _, phase, shift, drift = tie.accepted
    number = int(tied.traces.numbers[0])
    job: _OneTrace | _Correction
    if out == "reflectivity":
        job = _OneTrace(number, tie.reflectivity())
    elif out == "synthetic":
        job = _OneTrace(number, tie.synthetic(phase, shift, drift))
    elif out == "wavelet":
        job = _OneTrace(number, tie.wavelet(phase))
    else:
        job = _Correction(*tied.correction)
    for _ in runner.write(job):
        pass
