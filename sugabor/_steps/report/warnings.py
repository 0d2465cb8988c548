"""Notices when a job without a preset is about to make the data worse."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from suflows._errors import notify
from suflows._formats.block import Block
from sugabor._kernel.arrays import Real
from sugabor._kernel.design import Design
from sugabor._kernel.operator import Kernel
from sugabor._screening.envelopes import envelopes

# In units of twin: the usual difference between neighbors' time shifts that draws a warning.
_JITTER = 0.015
_WATCHED = 24  # designs of a batch whose time shifts are compared: a fair sample, at little cost
_FEWEST = 8  # neighbors, to judge by
# Adjacent traces of a stack correlate this well, and its late part has this share of the rms.
_ALIKE, _SUSTAINED = 0.4, 0.2


def time_shifts(kernel: Kernel, design: Design) -> Real:
    """How far each of the first operators moves an event two thirds down the trace, in seconds.

    It is the phase delay, averaged over the band that the input has there.
    """
    design = design.of(np.arange(min(len(design.gain), _WATCHED)))
    if kernel.options.phase == "zero":
        return np.zeros(len(design.gain))
    window, freqs = 2 * design.gain.shape[1] // 3, kernel.grid.freqs
    size = kernel.grid.amplitude(-design.min_phase_gain[:, window])
    weight = np.exp(size - size.max(axis=1, keepdims=True)) * freqs.astype(np.float32)
    shift = np.vecdot(weight, kernel.grid.phase(design.min_phase_gain[:, window])) / (
        weight @ freqs
    )
    return np.asarray(
        -shift / (2 * np.pi) + (0 if design.delay is None else design.delay[:, window, 0])
    )


class Shifts(NamedTuple):
    """A job's note: the `time_shifts` of consecutive designs."""

    seconds: Real


def looks_stacked(block: Block) -> bool:
    data, records = block.samples, block.records[block.live]
    if len(data) < _FEWEST or np.ptp(records["offset"]) or len(envelopes(data)):
        return False
    if (records["nhs"] > 1).mean() > 0.5:
        return True
    data = data / np.abs(data).max(axis=1, keepdims=True)
    thirds = np.array([np.square(part).sum() for part in np.array_split(data, 3, axis=1)])
    data /= np.linalg.norm(data, axis=1, keepdims=True)
    alike = np.median(np.vecdot(data[1:], data[:-1]))
    dense = (data != 0).mean() > 0.5
    return bool(dense and alike > _ALIKE and thirds[2] > _SUSTAINED**2 * thirds.max())


def watched(notes: Iterable[Any], twin: float, stacked: bool) -> Iterator[Any]:
    """A job's notes without its `Shifts`, and at most one warning."""
    if stacked:
        notify(
            "the input looks stacked, so it is zero phase already, and minimum phase will move"
            " its events; use preset=stack"
        )
    counts: Counter[int] = Counter()  # of the steps between shifts, by the quarter octave
    last: list[float] = []
    for note in notes:
        if isinstance(note, Shifts):
            steps = np.abs(np.diff(np.append(last, note.seconds)))
            counts.update(np.rint(4 * np.log2(steps + 1e-12)).astype(int).tolist())
            last = note.seconds[-1:].tolist() or last
        else:
            yield note
    sizes = sorted(counts)
    if counts.total() >= _FEWEST and not stacked:
        middle = np.searchsorted(np.cumsum([counts[size] for size in sizes]), counts.total() / 2)
        if (usual := 2 ** (sizes[middle] / 4)) > _JITTER * twin:
            notify(
                f"neighboring designs shift events by about {1000 * usual:.2g} ms against each"
                " other, which will blur a stack; use preset=land, vibroseis or marine"
            )
