"""Tells envelopes, as some sub-bottom profilers record them, from traces that have a phase.

An envelope is never negative. Two other kinds of trace are never negative either: spikes on zeros,
which are mostly zero; and a trace on a large bias, which stays close to that bias and strays from
it equally on both sides. The envelope of many reflections differs from both in that it has about
Rayleigh's distribution: a standard deviation of 0.52 of its mean, and a skewness of 0.63.
"""

import numpy as np

from sugabor._kernel.arrays import Index, Samples

_PROBES = 32  # evenly spread samples, among which an ordinary trace soon shows a negative one
_MOST_VOTERS = 25  # traces, evenly spread, that are examined in full
# A trace is cut into this many intervals, and each is divided by its mean, so that decay and drift
# count for little.
_INTERVALS = 8
_FEWEST_SAMPLES = 64  # that are not zero, to judge a trace by
# The fraction of the samples between the mutes that is not zero. Less takes blurred spikes too.
_LEAST_NONZERO_FRACTION = 0.75
# About half of Rayleigh's figures. Less takes a bias too; more misses smoothed envelopes.
_LEAST_SCATTER = 0.26
_LEAST_SKEWNESS = 0.3


def envelopes(data: Samples) -> Index:
    """The rows of these live traces, (traces, ns), that are envelopes.

    The statistics of one trace may mislead, so the traces that are never negative decide by a vote
    whether all of them are envelopes or none is.
    """
    probes = data[:, :: max(1, data.shape[1] // _PROBES)]
    rows = np.flatnonzero(~(probes < 0).any(axis=1))
    if not len(rows):
        return rows
    rows = rows[data[rows].min(axis=1) >= 0]
    voters = rows[:: 1 + len(rows) // _MOST_VOTERS]
    votes = sum(_is_envelope(data[row]) for row in voters)
    return np.asarray(rows if 2 * votes > len(voters) else rows[:0])


def _is_envelope(trace: Samples) -> bool:
    """Whether a trace that is never negative has an envelope's distribution."""
    live = np.trim_zeros(trace).astype(float)
    if np.count_nonzero(live) < max(_FEWEST_SAMPLES, _LEAST_NONZERO_FRACTION * len(live)):
        return False
    intervals = [interval for interval in np.array_split(live, _INTERVALS) if interval.any()]
    deviations = [interval / interval.mean() - 1 for interval in intervals]
    scatter = np.median([deviation.std() for deviation in deviations])
    pooled = np.concatenate(deviations)
    skewed = np.mean(pooled**3) > _LEAST_SKEWNESS * pooled.std() ** 3
    return bool(scatter > _LEAST_SCATTER and skewed)
