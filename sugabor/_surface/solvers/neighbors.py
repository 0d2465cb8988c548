"""noise=coherence: what adjacent traces of a gather share, summed over the survey."""

from itertools import pairwise
from typing import Any

import numpy as np

from sugabor._kernel.analysis import Batch
from sugabor._kernel.arrays import Index, Mask, Real
from sugabor._kernel.design import Agreement, wiener
from sugabor._kernel.grid import hats
from sugabor._kernel.operator import Kernel
from sugabor._steps.average.coherence import Coherence, bridged
from sugabor._surface.accumulator.places import hashed
from sugabor._surface.model.solution import Solution

# The share of traces that must follow a neighbor. Less lets the chance pairs of unsorted traces
# speak for the survey.
_SORTED = 0.25
# Traces of a survey that are compared with their neighbors, and batches of them at least. More
# measure a fainter share of signal, at more places, and take longer.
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


class Neighbors:
    """Its sums are those of `Coherence`, at the survey's nodes in time."""

    def __init__(self, kernel: Kernel, nodes: Real, traces: int) -> None:
        self._share = max(_TRACES, _BATCHES * kernel.transform.batch) / traces
        self._coherence, self._nodes, self._sets = Coherence(kernel), nodes, kernel.transform.sets
        self.shape = len(nodes), self._coherence.columns

    def wants(self, number: int) -> bool:
        """Whether to measure the batch that begins at this trace of the input."""
        return bool(hashed(np.array([[number]]))[0, 0] / 2.0**64 <= self._share)

    def measure(self, batch: Batch, windows: slice, used: Real, follows: Mask) -> Real:
        """(windows, columns). `follows` is for all the traces that were analyzed."""
        rows = batch.place.rows
        parts: tuple[Any, ...] = batch.spectrum, batch.magnitude, used
        breaks = np.flatnonzero(~follows[rows[1:]] | (np.diff(rows) != 1)) + 1
        total = np.zeros((used[:, windows].shape[1], self.shape[1]))
        for begin, end in pairwise([0, *breaks.tolist(), len(rows)]):
            if end - begin > 1:
                total += self._coherence.measure(*(part[begin:end, windows] for part in parts))
        return total

    def agreement(self, sums: Real, share: float, solution: Solution) -> Agreement | None:
        """At the solution's times, given the `share` of traces that follow a neighbor."""
        if share < _SORTED or not sums.any():
            return None
        windows = np.zeros((1, self._sets * len(sums), sums.shape[1]))
        windows[0, :: self._sets] = sums
        to_times = hats(solution.times, self._nodes).T
        found = self._coherence.agreement(windows)
        found = Agreement(*(to_times @ part[0, :: self._sets] for part in found))
        assert solution.noise is not None
        signal = 2 * (solution.wavelet + solution.attenuation)[None]
        found = bridged(found, wiener(signal, signal, 2 * solution.noise, 0), solution.freqs)
        return Agreement(*(part.reshape(len(to_times), -1).astype(np.float32) for part in found))
