"""A few dozen figures for each trace, from which the suspects are picked at little cost."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sugabor._compiled import loops
from sugabor._kernel.arrays import Index, Mask, Real, Samples

# Segments in a trace, at most. More find weaker spikes and take longer, and their levels scatter.
_COUNT = 48


class Segments:
    """Means over equal pieces of each trace, as (segments, traces). The last overlaps its neighbor.

    `roughness` is the power of the first difference, which bias and swell hardly reach. Roughness
    over power rises with frequency, from 0 through 2 for white noise to 4 at Nyquist.
    """

    def __init__(self, data: Samples) -> None:
        self.ns = ns = data.shape[1]
        self.length = max(32 if ns >= 384 else 8, -(-ns // _COUNT))
        self.begins = np.minimum(np.arange(0, ns, self.length), ns - self.length)
        self.mean, self.power, self.roughness, self.repeats = self._measured(data)

    def _means(self, *factors: Samples) -> Real:
        length, whole = self.length, self.ns // self.length
        sums = np.empty((len(factors[0]), len(self.begins)), np.float32)
        rule = ",".join(["...l"] * len(factors)) + "->..."
        pieces = (x[:, : whole * length].reshape(len(x), whole, length) for x in factors)
        np.einsum(rule, *pieces, out=sums[:, :whole])
        np.einsum(rule, *(x[:, -length:] for x in factors), out=sums[:, -1])
        return np.multiply(sums.T, np.float32(1 / length), order="C")

    def _measured(self, data: Samples) -> tuple[Real, Real, Real, Mask]:
        if loops.AVAILABLE:
            sums = loops.segment_sums(data, self.length)
            sums[:3] *= np.float32(1 / self.length)
            return sums[0], sums[1], sums[2], sums[3].any(axis=0)
        steps, flat = np.empty(data.shape, np.float32), np.ascontiguousarray(data).ravel()
        np.subtract(flat[1:], flat[:-1], out=steps.ravel()[1:])
        steps[:, 0] = steps[:, 1]
        repeats = (steps == 0).any(axis=1)
        return self._means(data), self._means(data, data), self._means(steps, steps), repeats

    def update(self, rows: Index, data: Samples) -> None:
        """Measure these rows of the data again."""
        if len(rows):
            self.mean[:, rows], self.power[:, rows], self.roughness[:, rows], _ = self._measured(
                data[rows]
            )

    def spread(self, values: NDArray[Any]) -> NDArray[Any]:
        """From (segments, ...) to (..., samples)."""
        return np.repeat(values.T, self.length, axis=-1)[..., : self.ns]
