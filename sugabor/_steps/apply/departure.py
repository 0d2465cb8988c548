"""How each trace departs from the neighbors that share its design.

With `ratio` a trace's log power over theirs, less each window's own level:

    steady = the mean of ratio over the windows that hold signal, smoothed, and shrunk by chance
    excess = what smoothed ratio - steady has above `_NOISY`

`steady` is the coupling of its source and receiver, and has minimum phase. `excess` is noise.
"""

import numpy as np

from sugabor._kernel.analysis import Batch
from sugabor._kernel.arrays import Real
from sugabor._kernel.grid import hats
from sugabor._kernel.operator import Kernel
from sugabor._smoothing.boxcar import FrequencyBoxcar, over_knots

# In log power. Less damps weaker ground roll and swell, and the reflectivity's own peaks.
_NOISY = 1.0
# The steady part is kept once its variance is this many times that of chance. Less follows weaker
# coupling, and makes the phase jitter.
_CHANCE = 1.5
# In log power: how far first breaks, and any later window, may stand above the rest of the output.
# Less holds bursts down more, and flattens bright reflections.
_LOUDER = np.array([2, 4], np.float32)
_ROLL = (3.0, 6.0)  # in units of 1 / twin: where ground roll fades out
_CELL = 3.0  # Hz, at least. Wider is steadier, and misses the notches of a buried charge.


class Departure:
    def __init__(self, kernel: Kernel, remove: bool) -> None:
        """With `remove`, the steady part is removed; else it counts as noise where it is strong."""
        self._transform, self._remove, knots = kernel.transform, remove, kernel.grid.knots
        self.cells = FrequencyBoxcar(kernel.grid, _CELL / kernel.transform.shrink).matrix
        self._tame = kernel.options.breaks == "skip"
        self._width = np.gradient(knots).astype(np.float32)
        self._finely, self._broadly = over_knots(len(knots), 1.5), over_knots(len(knots), 3.5)
        self._low = np.interp(knots * kernel.transform.twin, _ROLL, (1, 0)).astype(np.float32)

    def __call__(self, batch: Batch, used: Real, usual: Real, share: Real) -> tuple[Real, Real]:
        """What to add to the gain and to the causal part.

        `usual` and `share` are the neighbors' log power and share: (traces or 1, windows, knots).
        """
        sets, count = self._transform.sets, self._transform.count
        some = slice(-batch.place.origin % sets, None, sets)
        ratio = np.log(np.square(batch.magnitude[:, some]) @ self.cells + 1e-24)
        ratio -= usual[:, some]
        signal, used = np.exp(share[:, some]) + 1e-6, used[:, some]
        band = signal * self._width
        level = np.vecdot(ratio, band) / band.sum(axis=2)
        ratio -= level[..., None]

        def over_time(values: Real) -> Real:
            return np.asarray((used[:, None] @ values)[:, 0])

        min_phase_gain: Real = np.zeros((len(ratio), 1, ratio.shape[2]), np.float32)
        if self._remove:
            total = over_time(signal) + 1e-6
            steady = over_time(np.clip(ratio, -4, 4) * signal) / total
            chance = over_time(np.square((ratio - steady[:, None]) * signal)) / total**2
            weight = total * self._width
            seen = np.vecdot(weight, steady**2) + 1e-12
            keep = np.maximum(1 - _CHANCE * np.vecdot(weight, chance) / seen, 0)
            kept = steady * (total / (total + 1)) * keep[:, None]
            min_phase_gain[:, 0] = kept @ self._finely / -2
            ratio += 2 * min_phase_gain
        excess = np.maximum(ratio @ self._broadly - _NOISY, 0)
        # Around first breaks, only ground roll is damped: more would ring ahead of them.
        excess *= np.maximum(used[..., None], self._low)
        if self._tame:  # first breaks and bursts far exceed what the design's gain was made for
            level -= (np.vecdot(used, level) / np.maximum(used.sum(axis=1), 1))[:, None]
            level -= np.where(used.cumsum(axis=1) <= 1, *_LOUDER)
            excess += np.maximum(level, 0)[..., None] / 2
        windows = np.arange(count, dtype=float)
        return min_phase_gain - hats(windows, windows[some]).T.astype(np.float32) @ (
            excess
        ), min_phase_gain
