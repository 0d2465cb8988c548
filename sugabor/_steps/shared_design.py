"""A design that many traces share, on its way from the shape step to the apply step."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sugabor._kernel.arrays import Index, Real
from sugabor._kernel.design import Design
from sugabor._kernel.operator import Kernel


class Fitted(NamedTuple):
    """What an estimator has to report on one design, and the kernel that it was made with."""

    report: Any
    kernel: Kernel


@dataclass(frozen=True)
class SharedDesign:
    """One design for many traces, in their units. Arrays are (1, windows, knots)."""

    origin: int  # the grid number of the first window
    design: Design
    peak_gain: float  # the mean over windows of the largest log gain
    reference: Real | None  # the mean log power of those traces, if departure= needs it
    fit: Fitted | None

    def windows(self, origin: int, count: int) -> Index:
        """Which of its windows serves each of `count` windows from grid number `origin`."""
        last = self.design.gain.shape[1] - 1
        return np.clip(origin - self.origin + np.arange(count), 0, last)
