"""What a group of traces contributes to a shared design."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from suflows._errors import DataError
from sugabor._kernel.arrays import Index, Mask, Real
from sugabor._kernel.transform import MAX_CELLS

_TURNS = 3  # more suit parts that have few times in common, and take longer


@dataclass(frozen=True)
class SpectrumSum:
    """Gabor magnitude or power, and coherency, summed over the traces that feed each window.

    Each window's level is kept apart as a logarithm, so that no loud part leads the others.
    """

    origin: int
    values: Real  # (windows, columns): weight, level, roll, the bins with a mean of 1, coherency
    bins: int

    @classmethod
    def of(
        cls, origin: int, sums: Real, weights: Real, rolled: Mask, coherence: Real
    ) -> "SpectrumSum":
        level = np.maximum(sums.mean(axis=1) / np.maximum(weights, 1e-300), 1e-300)
        columns = (
            weights,
            np.log(level) * weights,
            rolled * weights,
            sums / level[:, None],
            coherence,
        )
        return cls(origin, np.column_stack(columns), sums.shape[1])

    @property
    def weights(self) -> Real:
        return self.values[:, 0]

    @property
    def coherence(self) -> Real:
        return self.values[:, 3 + self.bins :]

    @property
    def rolled(self) -> Mask:
        """The windows in which most of the traces' gathers have ground roll."""
        return np.asarray(2 * self.values[:, 2] > self.weights)

    def mean(self) -> Real:
        """(windows, bins), in the traces' units."""
        count = np.maximum(self.weights.astype(float), 1e-300)
        level = np.exp(self.values[:, 1] / count) / count
        return np.asarray(self.values[:, 3 : 3 + self.bins] * level[:, None])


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


def pooled(parts: Sequence[SpectrumSum]) -> SpectrumSum | None:
    """Their sum with each at one gain, which would else pass for a change of level in time.

    Log level = gain(part) + course(window) is fitted in turns, and the mean gain is kept.
    """
    if len(parts) < 2:
        return added(parts)
    owner = np.repeat(np.arange(len(parts)), [len(part.values) for part in parts])
    window = np.concatenate([part.origin + np.arange(len(part.values)) for part in parts])
    weight, level = np.concatenate([part.values[:, :2] for part in parts]).astype(float).T

    def means(by: Index, of: Real) -> Real:
        return np.asarray(np.bincount(by, of) / np.maximum(np.bincount(by, weight), 1e-300))

    window -= window.min()
    gains = means(owner, level)
    for _ in range(_TURNS):
        course = means(window, level - weight * gains[owner])
        gains = means(owner, level - weight * course[window])
    gains -= np.average(gains[owner], weights=weight + 1e-300)

    def leveled(part: SpectrumSum, gain: float) -> SpectrumSum:
        values = part.values.astype(float)
        values[:, 1] -= gain * values[:, 0]
        return replace(part, values=values)

    return added(map(leveled, parts, gains))
