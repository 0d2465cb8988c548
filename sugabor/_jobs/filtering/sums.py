"""What a group of traces contributes to a shared design."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from suflows._errors import DataError
from sugabor._kernel.arrays import Real
from sugabor._kernel.transform import MAX_CELLS


@dataclass(frozen=True)
class SpectrumSum:
    """Gabor magnitude or power, and coherency, summed over the traces that feed each window.

    Each window's level is kept apart as a logarithm, so that no loud part leads the others.
    """

    origin: int
    values: Real  # (windows, columns): weight, level, the bins with a mean of 1, and coherency
    bins: int

    @classmethod
    def of(cls, origin: int, sums: Real, weights: Real, coherence: Real) -> "SpectrumSum":
        level = np.maximum(sums.mean(axis=1) / np.maximum(weights, 1e-300), 1e-300)
        columns = weights, np.log(level) * weights, sums / level[:, None], coherence
        return cls(origin, np.column_stack(columns), sums.shape[1])

    @property
    def weights(self) -> Real:
        return self.values[:, 0]

    @property
    def coherence(self) -> Real:
        return self.values[:, 2 + self.bins :]

    def mean(self) -> Real:
        """(windows, bins), in the traces' units."""
        count = np.maximum(self.weights.astype(float), 1e-300)
        level = np.exp(self.values[:, 1] / count) / count
        return np.asarray(self.values[:, 2 : 2 + self.bins] * level[:, None])


def added(parts: Iterable[SpectrumSum | None]) -> SpectrumSum | None:
    """None if there is nothing to add. It holds one part at a time."""
    total = None
    for part in filter(None, parts):
        if total is None:
            total = replace(part, values=part.values.astype(float))
            continue
        before = max(total.origin - part.origin, 0)
        after = max(part.origin + len(part.values) - total.origin - len(total.values), 0)
        if before or after:
            if (len(total.values) + before + after) * total.bins > MAX_CELLS // 2:
                raise DataError(
                    "start times (delrt) differ too much to share one operator; drop key= or nmix="
                )
            values = np.pad(total.values, ((before, after), (0, 0)))
            total = SpectrumSum(total.origin - before, values, total.bins)
        total.values[part.origin - total.origin :][: len(part.values)] += part.values
    return total
