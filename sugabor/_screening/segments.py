"""Cuts each trace into a few dozen segments and measures them, to find suspects at little cost.

For the samples x of each segment:

    mean       = mean(x)
    power      = mean(x ** 2)
    roughness  = mean((x[k] - x[k - 1]) ** 2)

Bias and swell hardly reach the roughness. Roughness over power measures the mean frequency: it
rises from 0 at zero frequency, through 2 for white noise, to 4 at Nyquist.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sugabor._compiled import loops
from sugabor._kernel.arrays import Index, Mask, Real, Samples

# Segments in a trace, at most. More find weaker spikes, but take longer, and their levels scatter.
_MOST_SEGMENTS = 48
# Samples in a segment, at least. A trace too short for a dozen such segments gets shorter ones.
_LEAST_LENGTH = 32
_SHORT_TRACE = 12 * _LEAST_LENGTH
_LEAST_LENGTH_IN_SHORT_TRACE = 8


class Segments:
    """`mean`, `power` and `roughness` of each segment, each as (segments, traces).

    The segments are `length` samples long and start at the samples `begins`. The last one ends with
    the trace, and so may overlap its neighbor. `repeats`, (traces,), says whether any two adjacent
    samples are equal.
    """

    def __init__(self, data: Samples) -> None:
        ns = data.shape[1]
        least = _LEAST_LENGTH if ns >= _SHORT_TRACE else _LEAST_LENGTH_IN_SHORT_TRACE
        self.ns = ns
        self.length = max(least, -(-ns // _MOST_SEGMENTS))
        self.begins = np.minimum(np.arange(0, ns, self.length), ns - self.length)
        self.mean, self.power, self.roughness, self.repeats = self._measure(data)

    def update(self, rows: Index, data: Samples) -> None:
        """Measure these rows of the data again, after a change to them."""
        mean, power, roughness, _ = self._measure(data[rows])
        self.mean[:, rows] = mean
        self.power[:, rows] = power
        self.roughness[:, rows] = roughness

    def at_samples(self, values: NDArray[Any]) -> NDArray[Any]:
        """Give each sample the value of its segment: from (segments, traces) to (traces, ns)."""
        return np.repeat(values.T, self.length, axis=-1)[..., : self.ns]

    def _measure(self, data: Samples) -> tuple[Real, Real, Real, Mask]:
        if loops.AVAILABLE:
            sums = loops.segment_sums(data, self.length)
            mean, power, roughness = sums[:3] * np.float32(1 / self.length)
            return mean, power, roughness, sums[3].any(axis=0)
        # One subtraction over all the traces is faster than one for each. It is wrong at each
        # trace's first sample, which gets the difference at the second.
        flat = np.ascontiguousarray(data).ravel()
        differences = np.empty(data.shape, np.float32)
        np.subtract(flat[1:], flat[:-1], out=differences.ravel()[1:])
        differences[:, 0] = differences[:, 1]
        mean = self._mean_product(data)
        power = self._mean_product(data, data)
        roughness = self._mean_product(differences, differences)
        return mean, power, roughness, (differences == 0).any(axis=1)

    def _mean_product(self, *factors: Samples) -> Real:
        """(segments, traces): the mean in each segment of the product of these (traces, ns)."""
        length = self.length
        count = self.ns // length  # of the segments that do not overlap
        sums = np.empty((len(factors[0]), len(self.begins)), np.float32)
        sum_of_products = ",".join(["...l"] * len(factors)) + "->..."
        segments = (x[:, : count * length].reshape(len(x), count, length) for x in factors)
        np.einsum(sum_of_products, *segments, out=sums[:, :count])
        np.einsum(sum_of_products, *(x[:, -length:] for x in factors), out=sums[:, -1])
        return np.multiply(sums.T, np.float32(1 / length), order="C")
