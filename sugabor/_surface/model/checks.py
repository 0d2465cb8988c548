"""Checks of the type, the shape and the values of the arrays in a model file.

No solution comes near the limits here. A file with a value beyond them was damaged or wrongly
edited, and would overflow the operators.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Length = int | tuple[int, ...] | None  # of an axis: one length, a choice, or None for any but zero

_MOST_LOG = 200.0  # in log amplitude; float32 samples range over a factor of e ** 192
_MOST_DECAY = 1e9  # a fitted attenuation, -pi f t / Q, goes on falling far below any sample
_MOST_SECONDS = 1e6  # the latest time that a header can state
_MOST_WORD = 1e39  # the largest value of a header word

# Each is a pair: the lowest value, and the highest.
_LOG_SPECTRUM = (-_MOST_DECAY, _MOST_LOG)
_TIME = (-_MOST_SECONDS, _MOST_SECONDS)
_SPACING = (1e-30, _MOST_WORD)  # of stations or bins; coordinates are divided by it
_AMPLITUDE = (1e-60, 1e60)  # float32's range, and room for sums
_ANY_OTHER = (-_MOST_WORD, _MOST_WORD)

# By the last word of an array's name.
_LIMITS = {
    **dict.fromkeys(("wavelet", "attenuation", "spectrum", "noise"), _LOG_SPECTRUM),
    **dict.fromkeys(("amplitude", "damping"), _LOG_SPECTRUM),
    "residual": (-_MOST_DECAY, _MOST_DECAY),  # it takes back a decay that the traces do not show
    **dict.fromkeys(("times", "floor", "water", "periods"), _TIME),
    **dict.fromkeys(("width", "step", "scale", "reach"), _SPACING),
    "factor": _AMPLITUDE,
    "unit": (_AMPLITUDE[0], 1e300),  # that of time zero, which may lie long before the traces
    "q": (-10.0, 10.0),  # 1 / Q, or a station's departure from it
    "traces": (0.0, 1e15),
}


def _check_values(name: str, array: NDArray[Any]) -> None:
    """Raise ValueError for a float array that no solution could hold."""
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or Inf")
    if name.endswith("_width") and not array.any():  # stations that are not binned
        return
    last_word = name.rpartition("_")[2]
    low, high = _LIMITS.get(last_word, _ANY_OTHER)
    for value in (float(array.min()), float(array.max())):
        if not low <= value <= high:
            raise ValueError(f"{name} holds {value:g}, which is not from {low:g} to {high:g}")


def _has_shape(array: NDArray[Any], shape: tuple[Length, ...]) -> bool:
    return array.ndim == len(shape) and all(
        length > 0 if wanted is None else length in np.atleast_1d(wanted)
        for length, wanted in zip(array.shape, shape, strict=True)
    )


class CheckedArrays:
    """The arrays of an open .npz. A method raises ValueError if its array is not as expected.

    An array without a `shape` is a scalar, and comes as a Python value.
    """

    def __init__(self, archive: Mapping[str, NDArray[Any]]) -> None:
        self._archive = archive

    def __contains__(self, name: str) -> bool:
        return name in self._archive

    def _get(self, name: str, dtype_kind: str, shape: tuple[Length, ...]) -> Any:
        if name not in self._archive:
            raise ValueError(f"{name} is missing")
        array = self._archive[name]
        if array.dtype.kind != dtype_kind or not _has_shape(array, shape):
            raise ValueError(f"{name} has the wrong type or shape")
        if dtype_kind == "f":
            _check_values(name, array)
        return array if shape else array.item()

    def floats(self, name: str, *shape: Length) -> Any:
        return self._get(name, "f", shape)

    def integers(self, name: str, *shape: Length) -> Any:
        return self._get(name, "i", shape)

    def texts(self, name: str, *shape: Length) -> Any:
        return self._get(name, "U", shape)

    def rising(self, name: str) -> Any:
        """An axis, such as the times."""
        axis = self.floats(name, None)
        if (np.diff(axis) <= 0).any():
            raise ValueError(f"{name} do not rise")
        return axis

    def positive(self, name: str) -> float:
        value = float(self.floats(name))
        if value <= 0:
            raise ValueError(f"{name} is not positive")
        return value

    def parameters(self, name: str) -> dict[str, str]:
        """A list of `name=value`."""
        return dict(line.split("=", 1) for line in self.texts(name, None).tolist())
