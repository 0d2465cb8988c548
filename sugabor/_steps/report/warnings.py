"""Warns when a job without a preset is about to make the data worse. There are two cases.

- The input is a stack. It is zero phase already, so a minimum-phase operator moves its events.
- Each trace or gather has a design of its own, and the designs differ enough in phase to shift
  events against their neighbors'. Such shifts act like statics, and blur the stack.

The time shift of a design is its phase delay, averaged over the wavelet's band:

    shift = -sum(weight * phase) / (2 pi sum(weight * f)),    weight = f |wavelet(f)|
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from suflows._errors import notify
from suflows._formats.block import Block
from sugabor._kernel.arrays import Real
from sugabor._kernel.design import Design
from sugabor._kernel.operator import Kernel
from sugabor._options.presets import PRESTACK_PRESETS
from sugabor._screening.envelopes import envelopes

# The median difference between neighbors' time shifts that draws a warning, in units of twin. It
# is 3 ms with the default window.
_LARGEST_JITTER = 0.015
# Time shifts are computed for this many designs of each batch: a fair sample, at little cost.
_DESIGNS_SAMPLED = 24
# The fewest traces, or differences between designs, to judge by.
_FEWEST_NEIGHBORS = 8
# Differences between time shifts are counted in a histogram with this many bins to a doubling, so
# that their median needs no memory that grows with the survey.
_BINS_PER_DOUBLING = 4
_LEAST_DIFFERENCE = 1e-12  # in seconds; it keeps the logarithm of no difference finite
# In a stack, adjacent traces have a median correlation above this.
_STACK_CORRELATION = 0.4
# A stack has been gained, so its last third keeps this fraction of the strongest third's rms.
_STACK_LATE_RMS = 0.2
_MAJORITY = 0.5


class Shifts(NamedTuple):
    """A job's note: the `time_shifts` of consecutive designs."""

    seconds: Real


def time_shifts(kernel: Kernel, design: Design) -> Real:
    """How far each of the first operators moves an event two thirds down the trace, in seconds."""
    count = min(len(design.gain), _DESIGNS_SAMPLED)
    if kernel.options.phase == "zero":
        return np.zeros(count)
    design = design.of(np.arange(count))
    window = 2 * design.gain.shape[1] // 3
    log_gain = design.min_phase_gain[:, window]
    freqs = kernel.grid.freqs

    log_wavelet = kernel.grid.amplitude(-log_gain)
    wavelet = np.exp(log_wavelet - log_wavelet.max(axis=1, keepdims=True))
    weight = wavelet * freqs.astype(np.float32)
    radians_per_hz = np.vecdot(weight, kernel.grid.phase(log_gain)) / (weight @ freqs)
    delay = 0 if design.delay is None else design.delay[:, window, 0]
    return np.asarray(-radians_per_hz / (2 * np.pi) + delay)


def looks_stacked(block: Block) -> bool:
    """Whether these traces seem to be a stacked section.

    They must all have one offset. Then either the header word nhs says that most are sums of
    several traces, or they look the part: mostly unmuted, alike from trace to trace, and still
    strong at late times.
    """
    data = block.samples
    headers = block.records[block.live]
    if len(data) < _FEWEST_NEIGHBORS or np.ptp(headers["offset"]) or len(envelopes(data)):
        return False
    if (headers["nhs"] > 1).mean() > _MAJORITY:
        return True
    data = data / np.abs(data).max(axis=1, keepdims=True)
    energies = np.array([np.square(third).sum() for third in np.array_split(data, 3, axis=1)])
    strong_late = energies[-1] > _STACK_LATE_RMS**2 * energies.max()
    data /= np.linalg.norm(data, axis=1, keepdims=True)
    alike = np.median(np.vecdot(data[1:], data[:-1])) > _STACK_CORRELATION
    unmuted = (data != 0).mean() > _MAJORITY
    return bool(unmuted and alike and strong_late)


def watched(notes: Iterable[Any], twin: float, stacked: bool) -> Iterator[Any]:
    """Pass on a job's notes without its `Shifts`, and give at most one of the two warnings.

    `twin` is the window's half-width in seconds. An infinite one turns off the warning of shifts.
    """
    if stacked:
        notify(
            "the input looks stacked, so it is zero phase already, and minimum phase will move"
            " its events; use preset=stack"
        )
    histogram = Counter[int]()
    previous: list[float] = []  # the last shift of the notes so far, if there was one
    for note in notes:
        if isinstance(note, Shifts):
            differences = np.abs(np.diff(np.append(previous, note.seconds)))
            bins = np.rint(_BINS_PER_DOUBLING * np.log2(differences + _LEAST_DIFFERENCE))
            histogram.update(bins.astype(int).tolist())
            previous = note.seconds[-1:].tolist() or previous
        else:
            yield note
    if stacked or histogram.total() < _FEWEST_NEIGHBORS:
        return
    jitter = _median_difference(histogram)
    if jitter > _LARGEST_JITTER * twin:
        *others, last = PRESTACK_PRESETS
        notify(
            f"neighboring designs shift events by about {1000 * jitter:.2g} ms against each"
            f" other, which will blur a stack; use preset={', '.join(others)} or {last}"
        )


def _median_difference(histogram: Counter[int]) -> float:
    """The median, in seconds, of the differences that were counted in these logarithmic bins."""
    bins = sorted(histogram)
    cumulative = np.cumsum([histogram[number] for number in bins])
    middle = np.searchsorted(cumulative, histogram.total() / 2)
    return float(2 ** (bins[middle] / _BINS_PER_DOUBLING))
