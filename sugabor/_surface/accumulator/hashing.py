"""Random-looking numbers that depend only on the data, for drawing samples.

A random generator would give a trace a number that depends on how many came before it. A hash gives
it the same number in any worker, so that a result does not depend on threads=.
"""

import numpy as np
from numpy.typing import NDArray

from sugabor._kernel.arrays import Index, Real, Samples

# One hash is made from each. More find more surely that two places have a partner in common
# (`places.py`).
_SEEDS = np.arange(1, 5, dtype=np.uint64)
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2 ** 64 over the golden ratio
_HALF_WORD = np.uint64(32)  # bits
_MIXING_ROUNDS = 3
_SIGN_SAMPLES = 48  # the samples whose signs tell traces apart; a float64 holds that many bits


def hashed(values: Real) -> NDArray[np.uint64]:
    """Independent hashes, (rows, seeds), of each row of (rows, columns)."""
    hashes = np.tile(_SEEDS, (len(values), 1))
    for column in np.ascontiguousarray(values, float).view(np.uint64).T:
        hashes ^= column[:, None]
        for _ in range(_MIXING_ROUNDS):
            hashes = (hashes ^ (hashes >> _HALF_WORD)) * _MULTIPLIER
    return hashes


def uniform_hash(values: Real) -> Real:
    """A number that is uniform from 0 to 1, for each row of (rows, columns)."""
    return np.asarray(hashed(values)[:, 0] / 2.0**64)


def uniform_by_trace(data: Samples, *identifiers: Index) -> Real:
    """A number from 0 to 1 for each of (traces, ns), whatever its amplitude or place in the input.

    It comes from the signs of some samples. So copies of a trace get different numbers only if
    their `identifiers`, such as their stations, differ. Each of those is (traces,).
    """
    samples = np.linspace(0, data.shape[1] - 1, _SIGN_SAMPLES).astype(np.intp)
    sign_bits = (data[:, samples] > 0) @ 2.0 ** np.arange(_SIGN_SAMPLES)
    return uniform_hash(np.column_stack([sign_bits, *identifiers]))
