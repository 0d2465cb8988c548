"""The one stage that decides what of a trace is damage. Each test reads that trace alone, except
the one for a trace far louder than its neighbors."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from suflows._formats.block import Block
from sugabor._kernel.arrays import Index, Mask, Real, Samples
from sugabor._kernel.quantile import masked_quantile
from sugabor._kernel.scaling import energy
from sugabor._screening.additive import drift, hum, hum_suspects
from sugabor._screening.bursts import (
    late_noise,
    loud_damage,
    mend_spike,
)
from sugabor._screening.envelopes import envelopes
from sugabor._screening.findings import ENVELOPE, Finding, Findings
from sugabor._screening.loudness import far_louder, partly_louder
from sugabor._screening.runs import stuck_and_clipped, suspects
from sugabor._screening.segments import Segments

BIAS = "bias or drift"
_SHORTEST = 64  # samples; a shorter trace has too few segments to judge by
# Clipping within this share of a trace is left out without a word: most raw shots have some.
_FIRST_BREAKS = 0.25
# If no more of a piece's traces are damaged, the others make the estimate without them.
_FEW = 0.25
# A flipped exponent bit is cut down to this many times the trace's loud samples, so that float32
# holds both.
_WILDEST = 1e7
_HOPELESS = 0.7  # share of spoiled samples, beyond which the rest is not worth a shared estimate


@dataclass(frozen=True)
class Screened:
    """Live traces in two versions, (traces, ns). In sound traces they are the input itself."""

    design_copy: Samples  # feeds estimates and rms factors
    original: (
        Samples  # is filtered: it has lost bias, hum and stuck runs, but not spikes and bursts
    )
    starts: Real
    repaired: Mask  # (traces,): whether the two versions do
    spoiled: Mask | None  # (traces, ns): samples that no window of an estimate should hold
    rejected: Mask  # (traces,): feeds nothing that other traces share
    water: Real | None = None  # (traces,): two-way time of the sea floor
    known: Real | None = None  # (traces, layers): 1 / Q, where a file gives it
    input_energy: Real | None = (
        None  # (traces,): of `design_copy`, before reverberation was taken out
    )

    @property
    def water_and_q(self) -> Real:
        """`water` and then `known`, side by side."""
        water = np.zeros(len(self)) if self.water is None else self.water
        return water[:, None] if self.known is None else np.column_stack([water, self.known])

    @property
    def energies(self) -> Real:
        """What scale=rms restores: (traces,)."""
        return energy(self.design_copy) if self.input_energy is None else self.input_energy

    def __len__(self) -> int:
        return len(self.starts)

    def take(self, rows: slice | Index | Mask) -> "Screened":
        return Screened(*(None if part is None else part[rows] for part in vars(self).values()))  # type: ignore[arg-type]

    @property
    def sound_rows(self) -> slice | Mask:
        """All but the outcasts, unless there is nothing else."""
        return ~self.rejected if self.rejected.any() and not self.rejected.all() else slice(None)


def _blank(trace: Samples, gone: Mask, ramp: int) -> None:
    """Zero some samples, with a taper beside them so that no cut is left."""
    kernel = np.hanning(2 * ramp + 1)
    near = np.convolve(gone, kernel / kernel.sum())[ramp:-ramp]
    trace *= np.where(gone, 0, np.square(np.clip(1 - 2 * near, 0, 1))).astype(np.float32)


class _Inspection:
    """Runs the tests, on traces at a scale where float32 holds their squares."""

    def __init__(self, data: Samples) -> None:
        self.marks: dict[str, dict[int, int | None]] = defaultdict(dict)  # kind, row: sample
        self.spoiled: Mask | None = None
        self.input = self.data = data
        self.unit = np.ones((len(data), 1), np.float32)
        with np.errstate(over="ignore", invalid="ignore"):
            self.segments = Segments(data)
        power = self.segments.power
        peaks, calm = power.max(axis=0), np.minimum(power[len(power) // 3], power[-len(power) // 3])
        for row in np.flatnonzero(~(peaks * _WILDEST**-2 <= calm) & (calm > 0)).tolist():
            limit = _WILDEST * float(np.quantile(np.abs(data[row]), 0.95))
            if 0 < limit < np.abs(data[row]).max():
                data = self._writable()
                data[row] = np.clip(data[row], -limit, limit)
                self.marks[""][row] = None
                with np.errstate(over="ignore", invalid="ignore"):
                    self.segments.update(np.array([row]), data)
        peaks = power.max(axis=0)
        if not ((peaks > 1e-16) & (peaks < 1e26)).all():
            exponent = np.clip(np.frexp(np.abs(data).max(axis=1, keepdims=True))[1], -126, 126)
            self.unit = np.ldexp(self.unit, exponent)
            self.data = data / self.unit
            self.segments = Segments(self.data)

    def _writable(self) -> Samples:
        if self.data is self.input:
            self.data = self.data.copy()
        return self.data

    def _spoil(self, kind: str, row: int, samples: Mask) -> None:
        if self.spoiled is None:
            self.spoiled = np.zeros(self.data.shape, bool)
        self.spoiled[row] |= samples
        self.marks[kind].setdefault(row, int(samples.argmax()))

    def runs(self) -> None:
        rows = np.flatnonzero(self.segments.repeats)
        for row in rows[suspects(self.data[rows])].tolist() if len(rows) else ():
            stuck, clipped = stuck_and_clipped(self.data[row])
            if clipped.any():
                routine = np.flatnonzero(clipped)[-1] < _FIRST_BREAKS * len(clipped)
                self._spoil("" if routine else "clipping", row, clipped)
            if stuck.any():
                self._spoil("a stuck run", row, stuck)
                self._writable()[row, stuck] = 0
                self.segments.update(np.array([row]), self.data)

    def _subtract(self, kind: str, rows: Index, values: Real) -> None:
        if len(rows):
            self._writable()[rows] -= values * (self.data[rows] != 0)
            self.segments.update(rows, self.data)
            self.marks[kind] |= dict.fromkeys(rows.tolist())

    def additive(self) -> None:
        self._subtract(BIAS, *drift(self.data, self.segments))
        if len(rows := hum_suspects(self.data, self.segments)):
            self._subtract("hum", *hum(self.data, self.segments, rows))

    def bursts(self) -> dict[int, Samples]:
        """The mended version of each row that has any."""
        segments, index = self.segments, np.arange(self.data.shape[1])
        design_copy: dict[int, Samples] = {}

        def leave_out(kind: str, row: int, begin: int, end: int) -> None:
            gone = (index >= begin) & (index < end)
            self._spoil(kind, row, gone)
            _blank(design_copy[row], gone, segments.length)

        for row, begin in late_noise(self.data, segments):
            design_copy[row] = self.data[row].copy()
            leave_out("noise that sets in late", row, begin, len(index))
            segments.roughness[begin // segments.length :, row] = 0
            segments.power[begin // segments.length :, row] = 0
        for row, begin, end, roughness in loud_damage(self.data, segments):
            trace = design_copy.setdefault(row, self.data[row].copy())
            if (spike := mend_spike(trace, begin, end, roughness)) is not None:
                self.marks["spikes"].setdefault(row, spike)
            else:  # a burst's weaker ends lie in the segments beside it
                leave_out("bursts", row, begin - segments.length, end + segments.length)
        return design_copy

    def thirds(self) -> Real:
        """The mean power of each third, (3, traces)."""
        means = [part.mean(axis=0) for part in np.array_split(self.segments.power, 3)]
        return np.asarray(means * np.square(self.unit[:, 0], dtype=float))

    def levels(self) -> Real:
        """Each trace's power in its quieter parts, where offset matters least."""
        power = self.segments.power
        return masked_quantile(power, power > 0, 0.3) * np.square(self.unit[:, 0], dtype=float)


def _restored(base: Samples, rows: Iterable[int], source: Any, unit: Samples) -> Samples:
    result = base.copy()
    for row in rows:
        result[row] = source[row] * unit[row]
    return result


def envelopes_found(block: Block, rows: Index) -> Findings:
    """For these of the block's live traces."""
    if not len(rows):
        return Findings()
    first = block.first + int(block.live[rows[0]]) + 1
    return Findings({ENVELOPE: Finding(len(rows), first, None)})


def screen(
    block: Block, enabled: bool = True, pieces: Sequence[slice] = ()
) -> tuple[Screened, Findings]:
    """`pieces` are the runs of live traces that share an estimate, and count as neighbors."""
    shun, pieces = bool(pieces), [one for one in pieces if one.start < one.stop] or [slice(None)]
    data, starts, nothing = block.samples, block.starts, np.zeros(len(block.live), bool)
    unsigned = envelopes(data)
    kinds = envelopes_found(block, unsigned).kinds
    if enabled and len(block.stuck):
        kinds["one constant value"] = Finding(
            len(block.stuck), block.first + int(block.stuck[0]) + 1, None
        )
    if not (enabled and len(data) and data.shape[1] >= _SHORTEST):
        return Screened(data, data, starts, nothing, None, nothing), Findings(kinds)
    found = _Inspection(data)
    found.runs()
    found.additive()
    changed = {row for rows in found.marks.values() for row in rows}
    original = _restored(data, changed, found.data, found.unit) if changed else data
    repairs = {row: trace for row, trace in found.bursts().items() if trace.any()}
    design_copy = _restored(original, repairs, repairs, found.unit) if repairs else original
    repaired, rejected, spoiled, levels = (
        nothing.copy(),
        nothing.copy(),
        found.spoiled,
        found.levels(),
    )
    damaged = nothing.copy()
    damaged[[row for kind, rows in found.marks.items() if kind for row in rows]] = True
    thirds = found.thirds()
    for piece in pieces:
        rejected[piece] = far_louder(levels[piece]) | (
            partly_louder(thirds[:, piece]) & ~damaged[piece]
        )
    loud = np.flatnonzero(rejected).tolist()
    found.marks["a level far above the neighbors'"] = dict.fromkeys(loud)
    for piece in pieces if shun else ():
        if damaged[piece].mean() <= _FEW:
            rejected[piece] |= damaged[piece]
    repaired[list(repairs)] = True
    if spoiled is not None:
        rejected |= (spoiled & (data != 0)).sum(axis=1) > _HOPELESS * (data != 0).sum(axis=1)
    for kind, samples in found.marks.items():
        rows = samples.keys() - unsigned.tolist()  # the tests mistake an envelope for damage
        if kind and rows:
            row = min(rows)
            sample = samples[row]
            time = None if sample is None else float(starts[row] + sample * block.layout.dt)
            kinds[kind] = Finding(len(rows), block.first + int(block.live[row]) + 1, time)
    return Screened(design_copy, original, starts, repaired, spoiled, rejected), Findings(kinds)
