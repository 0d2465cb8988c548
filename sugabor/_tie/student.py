"""The 95% interval of Student's t distribution.

scipy has it, but importing scipy.special would be a large part of suwelltie's running time.
With t = sqrt(freedom) tan(angle), the density of the angle between 0 and pi / 2 is proportional to

    cos(angle) ** (freedom - 1)

which is smooth and bounded, so that a plain sum integrates it.
"""

import numpy as np

_CONFIDENCE = 0.95
_STEPS = 20_000  # of the angle: they give t to five digits, for up to 10,000 degrees of freedom


def student_t_95(freedom: float) -> float:
    """The half-width of the 95% interval, in standard errors. `freedom` is at least 1."""
    edges = np.linspace(0, np.pi / 2, _STEPS + 1)
    middles = (edges[:-1] + edges[1:]) / 2
    density = np.cos(middles) ** (freedom - 1)
    cumulative = np.append(0, np.cumsum(density))
    angle = np.interp(_CONFIDENCE * cumulative[-1], cumulative, edges)
    return float(np.sqrt(freedom) * np.tan(angle))
