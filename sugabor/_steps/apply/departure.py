"""departure=: corrects each trace for how its spectrum departs from that of its neighbors.

A shared design suits the mean trace. One trace differs from that mean in two ways. The coupling of
its source and receiver filters it alike at all times, and ground roll or swell adds power at some
times only. With `ratio` its log power less the neighbors', and less each window's level:

    coupling(f) = the mean of ratio(t, f) over the windows that hold signal
    noise(t, f) = how far ratio(t, f) - coupling(f), smoothed, exceeds `_NOISE_THRESHOLD`

The coupling is a filter, so it is removed with its minimum phase. The noise is only damped.
"""

import numpy as np

from sugabor._kernel.analysis import Batch
from sugabor._kernel.arrays import Real, along_frequency
from sugabor._kernel.design import TINY, TINY_POWER
from sugabor._kernel.grid import hats
from sugabor._kernel.operator import Kernel
from sugabor._smoothing.boxcar import FrequencyBoxcar, over_knots

# The least width over which power is averaged, in Hz. A wider one is steadier, and misses the
# notches of a buried charge.
_CELL_WIDTH = 3.0
# Knots on each side, over which the coupling and the noise are smoothed.
_COUPLING_KNOTS = 1.5
_NOISE_KNOTS = 3.5
# The coupling is kept as far as its variance exceeds this many times the sampling variance. Less
# follows weaker coupling, and makes the phase jitter.
_SIGNIFICANCE = 1.5
_LARGEST_RATIO = 4  # in log power, or 17 dB: one window adds no more than this to the coupling
# In log power, or 4 dB. Less damps weaker ground roll and swell, and also the reflectivity's own
# peaks.
_NOISE_THRESHOLD = 1.0
_ROLL_FADE = (3.0, 6.0)  # in units of 1 / twin: the frequencies over which ground roll dies out
# For breaks=skip, in log power: how far first breaks, and any later window, may stand above the
# trace's mean level. Less holds bursts down more, and flattens bright reflections.
_BREAKS_ALLOWED = np.float32(2)  # 9 dB
_LATER_ALLOWED = np.float32(4)  # 17 dB
_LEAST_SIGNAL = 1e-6  # a signal fraction that stands for 0 as a divisor


class Departure:
    def __init__(self, kernel: Kernel, remove: bool) -> None:
        """With `remove`, the coupling is removed. Else it counts as noise where it is strong."""
        knots = kernel.grid.knots
        self._transform = kernel.transform
        self._removes_coupling = remove
        self._limits_level = kernel.options.breaks == "skip"
        self._to_knots = FrequencyBoxcar(kernel.grid, _CELL_WIDTH / kernel.transform.timescale)
        self._widths = np.gradient(knots).astype(np.float32)
        self._smooth_coupling = over_knots(len(knots), _COUPLING_KNOTS)
        self._smooth_noise = over_knots(len(knots), _NOISE_KNOTS)
        roll_band = np.interp(knots * kernel.transform.twin, _ROLL_FADE, (1, 0))
        self._roll_band = roll_band.astype(np.float32)

    def log_power(self, power: Real) -> Real:
        """Log power, (traces, windows, knots), from Gabor power, (traces, windows, bins)."""
        at_knots = self._to_knots(power)
        at_knots += TINY_POWER
        return np.log(at_knots, out=at_knots)

    def __call__(
        self, batch: Batch, used: Real, reference: Real, log_signal_fraction: Real
    ) -> tuple[Real, Real]:
        """What to add to the design's `gain` and to its `min_phase_gain`, in log amplitude.

        `used` is the design gate, (traces, windows). The neighbors' log power, `reference`, and
        their `log_signal_fraction` are (traces or 1, windows, knots). The results are
        (traces, windows, knots) and (traces, 1, knots).
        """
        one_set = self._transform.one_set(batch.place.origin)
        used = used[:, one_set]
        signal = np.exp(log_signal_fraction[:, one_set]) + _LEAST_SIGNAL

        ratio = self.log_power(np.square(batch.magnitude[:, one_set]))
        ratio -= reference[:, one_set]
        signal_band = signal * self._widths
        level = np.vecdot(ratio, signal_band) / signal_band.sum(axis=2)
        ratio -= level[..., None]

        coupling: Real = np.zeros((len(ratio), 1, ratio.shape[2]), np.float32)
        if self._removes_coupling:
            coupling = self._coupling(ratio, signal, used)
            ratio -= coupling

        noise = along_frequency(ratio, self._smooth_noise)
        noise -= _NOISE_THRESHOLD
        np.maximum(noise, 0, out=noise)
        # Around first breaks, only ground roll is damped. More would ring ahead of them.
        noise *= np.maximum(used[..., None], self._roll_band)
        if self._limits_level:
            noise += _excess_level(level, used)[..., None] / 2

        # Noise is damped by its excess in power, and not in amplitude, as a Wiener filter would.
        windows = np.arange(self._transform.count, dtype=float)
        to_all_windows = hats(windows, windows[one_set]).T.astype(np.float32)
        inverse_coupling = coupling / -2
        return inverse_coupling - to_all_windows @ noise, inverse_coupling

    def _coupling(self, ratio: Real, signal: Real, used: Real) -> Real:
        """The part of `ratio` that is the same at all times: (traces, 1, knots), in log power.

        `signal` is the signal fraction, by which each window of the design gate is weighted.
        """

        def summed_over_gate(values: Real) -> Real:
            return np.asarray(used[:, None] @ values)

        windows = summed_over_gate(signal) + _LEAST_SIGNAL  # how many hold signal, at each knot
        mean = summed_over_gate(np.clip(ratio, -_LARGEST_RATIO, _LARGEST_RATIO) * signal) / windows
        sampling_variance = summed_over_gate(np.square((ratio - mean) * signal)) / windows**2

        # The reflectivity alone gives each trace some departure. So the mean is shrunk by the
        # fraction of its variance that sampling explains, and at knots that few windows saw.
        weights = windows * self._widths
        variance = np.vecdot(weights, mean**2) + TINY
        real_fraction = 1 - _SIGNIFICANCE * np.vecdot(weights, sampling_variance) / variance
        shrunk = mean * (windows / (windows + 1)) * np.maximum(real_fraction, 0)[..., None]
        return along_frequency(shrunk, self._smooth_coupling)


def _excess_level(level: Real, used: Real) -> Real:
    """How far each window's level exceeds what is allowed: (traces, windows), in log power.

    With breaks=skip, first breaks and bursts far exceed what the design's gain was made for.
    """
    mean = np.vecdot(used, level) / np.maximum(used.sum(axis=1), 1)
    allowed = np.where(used.cumsum(axis=1) <= 1, _BREAKS_ALLOWED, _LATER_ALLOWED)
    return np.asarray(np.maximum(level - mean[:, None] - allowed, 0))
