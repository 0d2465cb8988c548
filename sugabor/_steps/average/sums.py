"""What a group of traces contributes to a shared design, and how such sums are added."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from suflows._errors import DataError
from sugabor._kernel.arrays import Index, Real
from sugabor._kernel.transform import MAX_CELLS

# The columns of `SpectrumSum.values`.
WEIGHT = 0  # how many traces feed the window
LEVEL = 1  # the log of its level. It is kept apart, so that a loud gather does not dominate.
EXTRA = 2  # one more quantity, which each kind of `Averager` chooses
SPECTRUM = 3  # the first of the spectrum's columns. The columns of `Coherence` follow them.

NEARLY_ZERO = 1e-300  # stands for 0 in a divisor or a logarithm
# Rounds of the fit of gains. More suit gathers that have few times in common, and take longer.
_ROUNDS = 3


@dataclass(frozen=True)
class SpectrumSum:
    """Sums over the traces that feed each window. Those of two gathers add column by column."""

    origin: int  # the grid number of the first window
    values: Real  # (windows, columns)
    bins: int  # how many columns the spectrum has

    @property
    def weights(self) -> Real:
        return self.values[:, WEIGHT]

    @property
    def coherence(self) -> Real:
        return self.values[:, SPECTRUM + self.bins :]


def added(parts: Iterable[SpectrumSum | None]) -> SpectrumSum | None:
    """Their sum, over the windows of all. None if there is nothing to add.

    Only one part is held at a time, so `parts` may come from an ensemble of any size.
    """
    total = None
    for part in filter(None, parts):
        if total is None:
            total = SpectrumSum(part.origin, part.values.astype(float), part.bins)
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
    """The sum of several gathers, after each is brought to their mean gain.

    Gathers may cover different times. A difference in gain between them would then pass for a
    change of level in time. So this is fitted by alternating least squares, and the gains removed:

        log level(gather, window) = gain(gather) + decay(window)
    """
    total = added(parts)
    if total is None or len(parts) < 2:
        return total
    # These have an item for each window of each gather.
    gather = np.repeat(np.arange(len(parts)), [len(part.values) for part in parts])
    window = np.concatenate([part.origin + np.arange(len(part.values)) for part in parts])
    window -= total.origin
    weight = np.concatenate([part.weights for part in parts]).astype(float)
    level = np.concatenate([part.values[:, LEVEL] for part in parts]).astype(float)
    gather_weights = np.maximum(np.bincount(gather, weight), NEARLY_ZERO)
    window_weights = np.maximum(np.bincount(window, weight), NEARLY_ZERO)

    def sums(by: Index, less: Real) -> Real:
        return np.asarray(np.bincount(by, level - weight * less), float)

    gains = np.bincount(gather, level) / gather_weights
    for _ in range(_ROUNDS):
        decay = sums(window, gains[gather]) / window_weights
        gains = sums(gather, decay[window]) / gather_weights
    gains -= gains @ gather_weights / gather_weights.sum()
    total.values[:, LEVEL] = sums(window, gains[gather])
    return total
