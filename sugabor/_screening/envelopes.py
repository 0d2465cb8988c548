"""Tells envelopes, as some sub-bottom profilers record them, from traces that have a phase.

An envelope is never negative. Nor are spikes on zeros, which are mostly zero, or a trace on a large
bias, which stays close to that bias and strays from it equally on both sides. The envelope of many
reflections has about Rayleigh's distribution: it scatters by 0.52 of its mean, with a skewness of
0.63.
"""

import numpy as np

from sugabor._kernel.arrays import Index, Samples

_PROBES = 32  # samples that rule out an ordinary trace at little cost
_VOTERS = 25  # traces, at most, evenly spread
_PIECES = 8  # of a trace, each taken against its own mean, so that decay and drift count for little
_FEWEST = 64  # samples that are not zero, to judge by
_DENSE = 0.75  # of the samples between the mutes are not zero. Less takes blurred spikes too.
# Half of Rayleigh's scatter and of its skewness. Less takes bias; more misses smoothed envelopes.
_SCATTER = 0.26
_SKEWNESS = 0.3


def _is_envelope(trace: Samples) -> bool:
    live = np.trim_zeros(trace).astype(float)
    if np.count_nonzero(live) < max(_FEWEST, _DENSE * len(live)):
        return False
    pieces = [piece / piece.mean() - 1 for piece in np.array_split(live, _PIECES) if piece.any()]
    scatter = np.median([piece.std() for piece in pieces])
    departures = np.concatenate(pieces)
    return bool(scatter > _SCATTER and np.mean(departures**3) > _SKEWNESS * departures.std() ** 3)


def envelopes(data: Samples) -> Index:
    """The rows of these live traces, (traces, samples), that are envelopes.

    One trace may pass or fail by chance, so those that are never negative decide it by a vote.
    """
    probes = data[:, :: max(1, data.shape[1] // _PROBES)]
    rows = np.flatnonzero(probes.min(axis=1) >= 0)
    rows = rows[data[rows].min(axis=1) >= 0]
    votes = [_is_envelope(data[row]) for row in rows[:: 1 + len(rows) // _VOTERS]]
    return np.asarray(rows if 2 * sum(votes) > len(votes) else rows[:0])
