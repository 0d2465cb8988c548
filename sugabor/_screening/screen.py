"""Screens a block of traces for damage, so that the damage does not shape the operator.

An operator is the inverse of the spectrum that it is designed from. One spike or one line of hum
would therefore be whitened as if it were the wavelet, and would spoil every trace that has the same
design. So each trace is kept in two versions: a design copy, which is as clean as it can be made,
and the original, which is what gets filtered.

    damage                         in the design copy               in the original
    bias, drift, hum               subtracted                       subtracted
    a stuck run                    zeroed, and marked as spoiled    zeroed
    clipping                       marked as spoiled                kept
    a spike                        interpolated                     kept
    a burst, late noise            zeroed, and marked as spoiled    kept
    far louder than its neighbors  rejected from shared designs     kept

The last test compares traces (`loudness.py`). All the others read one trace alone (`damage.py`).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from suflows._formats.block import Block
from sugabor._kernel.arrays import Index, Mask, Real, Samples
from sugabor._kernel.scaling import energy
from sugabor._screening.damage import DamageSearch
from sugabor._screening.envelopes import envelopes
from sugabor._screening.findings import ENVELOPE, Finding, Findings
from sugabor._screening.loudness import far_louder, partly_louder

_FEWEST_SAMPLES = 64  # a shorter trace has too few segments to judge by, and is not screened
# If at most this fraction of a gather's traces is damaged, the others make its design alone.
_FEW_DAMAGED = 0.25
# A trace with more than this fraction of its samples spoiled is not worth a shared design.
_MOSTLY_SPOILED = 0.7


@dataclass(frozen=True)
class Screened:
    """A block's live traces, ready for an estimate. If none is damaged, nothing is copied."""

    design_copy: Samples  # (traces, ns): feeds the estimates and the rms factors
    original: Samples  # (traces, ns): is filtered; it keeps its spikes and bursts
    starts: Real  # (traces,): the time of the first sample, in s
    repaired: Mask  # (traces,): whether the design copy differs from the original
    spoiled: Mask | None  # (traces, ns): samples that no window of an estimate should hold
    rejected: Mask  # (traces,): whether it is left out of designs that other traces use
    water: Real | None = None  # (traces,): the two-way time of the sea floor, in s
    known: Real | None = None  # (traces, layers): 1 / Q, where a file gives it
    # (traces,): the energy of the design copy before reverberation was taken out of it.
    input_energy: Real | None = None

    @property
    def water_and_q(self) -> Real:
        """(traces, 1 + layers): `water`, or 0 on land, and then the columns of `known`."""
        water = np.zeros(len(self)) if self.water is None else self.water
        return water[:, None] if self.known is None else np.column_stack([water, self.known])

    @property
    def energies(self) -> Real:
        """(traces,): the sums of squares that scale=rms restores."""
        return energy(self.design_copy) if self.input_energy is None else self.input_energy

    @property
    def sound_rows(self) -> slice | Mask:
        """The traces that are not rejected; or all of them, if every one is."""
        if self.rejected.any() and not self.rejected.all():
            return ~self.rejected
        return slice(None)

    def __len__(self) -> int:
        return len(self.starts)

    def take(self, rows: slice | Index | Mask) -> "Screened":
        """Some of the traces."""
        fields = (None if field is None else field[rows] for field in vars(self).values())
        return Screened(*fields)  # type: ignore[arg-type]


def screen(
    block: Block, enabled: bool = True, gathers: Sequence[slice] = ()
) -> tuple[Screened, Findings]:
    """The block's live traces, and what was found in them.

    `enabled` is screen=. `gathers` are the groups of live traces that have a design in common, and
    a trace's neighbors are those of its gather. Without any, they are those of the whole block.
    """
    data = block.samples
    starts = block.starts
    envelope_rows = envelopes(data)
    kinds = envelopes_found(block, envelope_rows).kinds
    if enabled and len(block.stuck):
        first = block.first + int(block.stuck[0]) + 1
        kinds["one constant value"] = Finding(len(block.stuck), first, None)
    if not enabled or not len(data) or data.shape[1] < _FEWEST_SAMPLES:
        no_trace = np.zeros(len(data), bool)
        return Screened(data, data, starts, no_trace, None, no_trace), Findings(kinds)

    search = DamageSearch(data)
    search.find_stuck_runs_and_clipping()
    search.subtract_drift_and_hum()
    original = search.corrected_input()
    repairs = search.repair_spikes_and_bursts()
    design_copy = original.copy() if repairs else original
    repaired = np.zeros(len(data), bool)
    for row, trace in repairs.items():
        design_copy[row] = trace
        repaired[row] = True

    damaged = search.damaged()
    loud = _louder_than_neighbors(search, damaged, gathers or [slice(0, len(data))])
    rejected = loud | _damaged_among_sound(damaged, gathers) | _mostly_spoiled(data, search.spoiled)

    loud_rows = np.flatnonzero(loud).tolist()
    found = search.found | {"a level far above the neighbors'": dict.fromkeys(loud_rows)}
    for kind, first_samples in found.items():
        rows = first_samples.keys() - envelope_rows.tolist()  # these only look damaged
        if rows:
            row = min(rows)
            sample = first_samples[row]
            time = None if sample is None else float(starts[row] + sample * block.layout.dt)
            kinds[kind] = Finding(len(rows), _trace_number(block, row), time)
    traces = Screened(design_copy, original, starts, repaired, search.spoiled, rejected)
    return traces, Findings(kinds)


def envelopes_found(block: Block, rows: Index) -> Findings:
    """The finding that these of the block's live traces are envelopes."""
    if not len(rows):
        return Findings()
    return Findings({ENVELOPE: Finding(len(rows), _trace_number(block, rows[0]), None)})


def _trace_number(block: Block, row: int) -> int:
    """The number in the whole input, counted from 1, of one of the block's live traces."""
    return block.first + int(block.live[row]) + 1


def _louder_than_neighbors(search: DamageSearch, damaged: Mask, gathers: Sequence[slice]) -> Mask:
    """The traces that are far louder than their neighbors, throughout or for a third of the time.

    A loud third is not counted in a trace that is already known to be `damaged`.
    """
    levels = search.background_power()
    thirds = search.power_by_thirds()
    loud = np.zeros(len(damaged), bool)
    for gather in gathers:
        if gather.start < gather.stop:
            loud_in_part = partly_louder(thirds[:, gather]) & ~damaged[gather]
            loud[gather] = far_louder(levels[gather]) | loud_in_part
    return loud


def _damaged_among_sound(damaged: Mask, gathers: Sequence[slice]) -> Mask:
    """The damaged traces whose gathers have enough sound traces to do without them."""
    left_out = np.zeros(len(damaged), bool)
    for gather in gathers if damaged.any() else ():
        if damaged[gather].any() and damaged[gather].mean() <= _FEW_DAMAGED:
            left_out[gather] = damaged[gather]
    return left_out


def _mostly_spoiled(data: Samples, spoiled: Mask | None) -> Mask:
    """The traces in which most of the samples outside the mutes are spoiled."""
    if spoiled is None:
        return np.zeros(len(data), bool)
    recorded = data != 0
    return np.asarray((spoiled & recorded).sum(axis=1) > _MOSTLY_SPOILED * recorded.sum(axis=1))
