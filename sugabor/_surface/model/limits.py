"""The values that a model's arrays can have. No solution comes near these limits.

A file with a value beyond them was damaged or wrongly edited, and would overflow the operators.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_LOG = 200.0  # float32 samples span a factor of e ** 192
_DECAY = 1e9  # a fitted attenuation, -pi f t / Q, goes on falling far below any sample
_SECONDS = 1e6  # the latest time that a header can state
_WORD = 1e39  # the largest value of a header word
_SPACING = 1e-30, _WORD  # of stations or bins; coordinates are divided by it
_AMPLITUDE = 1e-60, 1e60  # float32's range, and room for sums

# By the last word of an array's name.
_LIMITS = {
    **dict.fromkeys(("wavelet", "attenuation", "spectrum", "noise"), (-_DECAY, _LOG)),
    **dict.fromkeys(("amplitude", "damping"), (-_DECAY, _LOG)),
    "residual": (-_DECAY, _DECAY),  # it takes back a decay that the traces do not show
    **dict.fromkeys(("times", "floor", "water", "periods"), (-_SECONDS, _SECONDS)),
    **dict.fromkeys(("width", "step", "scale", "reach"), _SPACING),
    "factor": _AMPLITUDE,
    "unit": (_AMPLITUDE[0], 1e300),  # that of time zero, which may lie long before the traces
    "q": (-10.0, 10.0),  # 1 / Q, or a station's departure from it
    "traces": (0.0, 1e15),
}


def check_values(name: str, array: NDArray[Any]) -> None:
    """Raises ValueError for a float array that no solution could hold."""
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or Inf")
    if name.endswith("_width") and not array.any():  # stations that are not binned
        return
    low, high = _LIMITS.get(name.rpartition("_")[2], (-_WORD, _WORD))
    for value in (float(array.min()), float(array.max())):
        if not low <= value <= high:
            raise ValueError(f"{name} holds {value:g}, which is not from {low:g} to {high:g}")
