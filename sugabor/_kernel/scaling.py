"""Restores the input's rms, at any amplitude that float32 holds."""

from collections.abc import Iterable

import numpy as np

from sugabor._kernel.arrays import Real, Samples


def energy(data: Real) -> Real:
    """Sum of squares of each trace, safe from overflow."""
    with np.errstate(over="ignore"):
        squares = np.vecdot(data, data).astype(float)
    if (extreme := ~((squares > 1e-20) & (squares < 1e30))).any():
        squares[extreme] = np.einsum("ij,ij->i", data[extreme], data[extreme], dtype=float)
    return np.asarray(squares)


def total_energies(parts: Iterable[Real]) -> Real:
    return sum(parts, np.zeros(2))


def rms_factor(before: Real | float, after: Real | float) -> Real:
    """What scales traces of energy `after` to energy `before`."""
    return np.sqrt(np.divide(before, np.where(np.greater(after, 0), after, 1)))


def scaled(data: Samples, factors: Real | float) -> Samples:
    """Traces times float64 factors, one or one each, kept within float32's range."""
    most = np.finfo(np.float32).max
    column = np.reshape(factors, (-1, 1))
    if ((column > 1e-20) & (column < 1e20)).all():
        return data * column.astype(np.float32)
    return np.asarray(np.clip(data * column, -most, most).astype(np.float32))
