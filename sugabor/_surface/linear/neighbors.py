"""noise=coherence: the coherence of adjacent traces, summed over the survey.

Reflections are alike on adjacent traces of a gather, and random noise is not. So their coherence
measures the signal fraction (`sugabor/_steps/average/coherence.py`). A survey may come in any
order, so this module finds which traces really are adjacent. Of a large survey it takes a sample.
"""

from itertools import pairwise

import numpy as np

from sugabor._kernel.analysis import Batch
from sugabor._kernel.arrays import Index, Mask, Real
from sugabor._kernel.operator import Kernel
from sugabor._steps.average.coherence import Coherence
from sugabor._surface.accumulator.hashing import uniform_hash

# About this many traces of a survey are compared with their neighbors, in at least this many
# batches. More can measure a lower signal fraction, at more places, and take longer.
_SAMPLED_TRACES = 10_000
_FEWEST_BATCHES = 32


def follows_neighbor(stations: dict[str, Index], channels: Index) -> Mask:
    """Whether each trace is adjacent to the one before it, in a shot or a receiver gather.

    `stations` has each trace's station by term, and `channels` its tracf. All are (traces,).
    """
    one_station = np.zeros_like(channels)
    source_step = np.abs(np.diff(stations.get("source", one_station)))
    receiver_step = np.abs(np.diff(stations.get("receiver", one_station)))
    channel_step = np.abs(np.diff(channels))
    adjacent = (source_step == 0) & ((receiver_step == 1) | (channel_step == 1))
    if "receiver" in stations:
        adjacent |= (receiver_step == 0) & (source_step == 1)
    return np.append(False, adjacent)[: len(channels)]


def gather_order(stations: dict[str, Index], channels: Index) -> Index | None:
    """The order by source, receiver and channel, or None if it makes no more adjacent pairs."""
    keys = [stations[term] for term in ("receiver", "source") if term in stations]
    order = np.lexsort([channels, *keys])
    sorted_stations = {term: rows[order] for term, rows in stations.items()}
    pairs_if_sorted = follows_neighbor(sorted_stations, channels[order]).sum()
    pairs_as_given = follows_neighbor(stations, channels).sum()
    return order if pairs_if_sorted > pairs_as_given else None


class Neighbors:
    """Measures coherence in a sample of the batches of a survey."""

    def __init__(self, kernel: Kernel, survey_traces: int) -> None:
        batch_size = kernel.transform.sets * kernel.transform.batch
        self._sampled_fraction = max(_SAMPLED_TRACES, _FEWEST_BATCHES * batch_size) / survey_traces
        self._coherence = Coherence(kernel)

    def is_sampled(self, first_trace: int) -> bool:
        """Whether to measure the batch that begins at this trace of the input."""
        return bool(uniform_hash(np.array([[first_trace]]))[0] <= self._sampled_fraction)

    def measure(self, batch: Batch, used: Real, follows: Mask) -> Real:
        """The sums of `Coherence` over each run of adjacent traces: (windows, knots + 1).

        `used` is the gate's weight, (traces of the batch, windows). `follows` is from
        `follows_neighbor`, for all the traces of which the batch is a part.
        """
        rows = batch.place.rows
        continues_run = follows[rows[1:]] & (np.diff(rows) == 1)
        run_starts = np.flatnonzero(~continues_run) + 1
        runs = pairwise([0, *run_starts.tolist(), len(rows)])
        pairs = [np.arange(begin, end - 1) for begin, end in runs]
        sums = self._coherence.sums(batch.spectrum, batch.magnitude, used, pairs)
        return np.asarray(sums.sum(axis=0))
