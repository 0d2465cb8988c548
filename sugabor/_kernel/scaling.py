"""Energies and scale factors, for traces of any amplitude that float32 holds."""

from collections.abc import Iterable

import numpy as np

from sugabor._kernel.arrays import Real, Samples

LARGEST_EXPONENT = 126  # of a power of two that float32 holds, and whose inverse it holds
# Within these ranges float32 serves. Outside them, the slower float64 is used.
_SAFE_ENERGY = (1e-20, 1e30)
_SAFE_FACTOR = (1e-20, 1e20)


def energy(data: Real) -> Real:
    """The sum of squares of each trace: (traces,), from (traces, ns)."""
    with np.errstate(over="ignore"):
        squares = np.vecdot(data, data).astype(float)
    extreme = ~((squares > _SAFE_ENERGY[0]) & (squares < _SAFE_ENERGY[1]))
    if extreme.any():
        squares[extreme] = np.einsum("ij,ij->i", data[extreme], data[extreme], dtype=float)
    return np.asarray(squares)


def total_energies(parts: Iterable[Real]) -> Real:
    """The sum of pairs of energies, before and after filtering: (2,)."""
    return sum(parts, np.zeros(2))


def rms_factor(before: Real | float, after: Real | float) -> Real:
    """What scales traces of energy `after` to energy `before`."""
    return np.sqrt(np.divide(before, np.where(np.greater(after, 0), after, 1)))


def scaled(data: Samples, factors: Real | float) -> Samples:
    """Traces times float64 `factors`, one for all or one for each, kept within float32's range."""
    column = np.reshape(factors, (-1, 1))
    if ((column > _SAFE_FACTOR[0]) & (column < _SAFE_FACTOR[1])).all():
        return data * column.astype(np.float32)
    most = np.finfo(np.float32).max
    return np.asarray(np.clip(data * column, -most, most).astype(np.float32))
