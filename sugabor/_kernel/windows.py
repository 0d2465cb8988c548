"""Window shapes. `x` is the distance from the center in half-widths."""

import numpy as np

from sugabor._kernel.arrays import Real

_FLOAT32_NEPERS = 16  # exp(-16) is float32's resolution
_LEAST_POWER = 0.25  # a lower exponent p is sized as this one, or its window would have no end


def lamoureux(x: Real, slope: float) -> Real:
    """A spline bump on |x| < 1 whose copies at unit spacing sum to one."""
    rise = np.clip(1 - np.abs(x), 0, 1)
    flank = 0.5 * (2 * np.minimum(rise, 1 - rise)) ** slope
    return np.asarray(np.where(rise < 0.5, flank, 1 - flank))


def gaussian(x: Real) -> Real:
    """Falls to 1/e at |x| = 1."""
    return np.exp(-(x**2))


def gaussian_reach(power: float) -> float:
    """Half-widths beyond which the analysis window is below float32's resolution."""
    return float(np.sqrt(_FLOAT32_NEPERS / max(power, _LEAST_POWER)))
