"""noise=coherence: what adjacent traces of a gather share, summed over the survey."""

from itertools import pairwise

import numpy as np

from sugabor._kernel.analysis import Batch
from sugabor._kernel.arrays import Index, Mask, Real
from sugabor._kernel.operator import Kernel
from sugabor._steps.average.coherence import Coherence
from sugabor._surface.accumulator.places import hashed

# Traces of a survey that are compared with their neighbors, and batches of them at least. More
# measure a lower signal fraction, at more places, and take longer.
_TRACES, _BATCHES = 10_000, 32


def follows_neighbor(stations: dict[str, Index], channels: Index) -> Mask:
    """Whether each trace is next to the one before it, in a gather of one source or receiver."""
    source, receiver = (
        np.abs(np.diff(stations.get(term, 0 * channels))) for term in ("source", "receiver")
    )
    beside = (source == 0) & ((receiver == 1) | (np.abs(np.diff(channels)) == 1))
    if "receiver" in stations:
        beside |= (receiver == 0) & (source == 1)
    return np.append(False, beside)[: len(channels)]


def gather_order(stations: dict[str, Index], channels: Index) -> Index | None:
    """The order by source and receiver, or None if it would bring no more neighbors together."""
    keys = [stations[term] for term in ("receiver", "source") if term in stations]
    order = np.lexsort([channels, *keys])
    in_order = {term: rows[order] for term, rows in stations.items()}
    pairs = follows_neighbor(in_order, channels[order]).sum()
    return order if pairs > follows_neighbor(stations, channels).sum() else None


class Neighbors:
    def __init__(self, kernel: Kernel, traces: int) -> None:
        batch = kernel.transform.sets * kernel.transform.batch
        self._sampled = max(_TRACES, _BATCHES * batch) / traces
        self._coherence = Coherence(kernel)

    def wants(self, number: int) -> bool:
        """Whether to measure the batch that begins at this trace of the input."""
        return bool(hashed(np.array([[number]]))[0, 0] / 2.0**64 <= self._sampled)

    def measure(self, batch: Batch, used: Real, follows: Mask) -> Real:
        """The sums of `Coherence`. `follows` is for all the traces that were analyzed."""
        rows = batch.place.rows
        breaks = np.flatnonzero(~follows[rows[1:]] | (np.diff(rows) != 1)) + 1
        total = np.zeros((used.shape[1], self._coherence.columns))
        for begin, end in pairwise([0, *breaks.tolist(), len(rows)]):
            if end - begin > 1:
                run = slice(begin, end)
                total += self._coherence.measure(
                    batch.spectrum[run], batch.magnitude[run], used[run]
                )
        return total
