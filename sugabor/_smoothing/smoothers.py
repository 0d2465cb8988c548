"""Estimates of the propagating wavelet's magnitude by smoothing."""

import numpy as np

from sugabor._kernel.analysis import Batch, hold
from sugabor._kernel.arrays import Real
from sugabor._kernel.cache import FrameCache
from sugabor._kernel.design import TINY, Design, Spectra, stabilized
from sugabor._kernel.grid import Grid
from sugabor._kernel.transform import Transform
from sugabor._options.common import KernelOptions
from sugabor._smoothing.boxcar import FrequencyBoxcar, TimeBoxcar
from sugabor._smoothing.burg import burg_magnitude
from sugabor._smoothing.hyperbolic import Corridors


class Smoother:
    """What both smoothers share: the spectrum that they read, and their boxcars."""

    degree = 1
    full = 0.6
    one_set = False
    roll_bins = 0
    batch = 0
    level_free = False

    def __init__(self, transform: Transform, grid: Grid, options: KernelOptions) -> None:
        self._transform, self._grid, self._options = transform, grid, options
        median = options.average == "median"
        self.over_frequency = FrequencyBoxcar(
            grid, options.fsmo / transform.shrink, options.passes, median
        )
        self.over_time = TimeBoxcar(
            options.tsmo * transform.shrink / transform.step, options.passes, median
        )

    def measure(self, batch: Batch) -> Real:
        if self._options.spectrum == "burg":
            segments = self._transform.segments(batch.padded, batch.windows)[
                ..., : self._transform.length
            ]
            return burg_magnitude(segments, self._options.order, self._transform.nfft)
        return batch.magnitude

    def log_magnitude(self, spectra: Spectra) -> Real:
        """The estimate, (groups, windows, knots). Only windows with weight are meaningful."""
        raise NotImplementedError

    def design(self, spectra: Spectra) -> Design:
        return stabilized(hold(self.log_magnitude(spectra), spectra.weights), self._options.stab)


class Hyperbolic(Smoother):
    """Attenuation from averages along t * f = constant, and the source from a boxcar on the rest.

    Both averages are of logarithms, so that a strong first break counts as one window among many.
    """

    def __init__(self, transform: Transform, grid: Grid, options: KernelOptions) -> None:
        super().__init__(transform, grid, options)
        self._corridors = FrameCache(self._lay_corridors)

    def _lay_corridors(self, origin: int, count: int) -> Corridors:
        times = self._transform.times(origin, count)
        return Corridors(times, self._grid.knots, self._options.corridor)

    def split(self, spectra: Spectra, refinements: int = 1) -> tuple[Real, Real]:
        """Log attenuation and the smoothed log remainder, each (groups, windows, knots)."""
        log = np.log(self.over_frequency(spectra.values) + TINY)
        corridors = self._corridors(spectra.origin, log.shape[1])
        attenuation = corridors.attenuation(log, spectra.weights, refinements)
        log -= attenuation
        return attenuation, self.over_time(log, spectra.weights)

    def log_magnitude(self, spectra: Spectra) -> Real:
        attenuation, source = self.split(spectra)
        return attenuation + source


class Boxcar(Smoother):
    """A two-dimensional running average, after taking out the attenuation of a given Q."""

    def __init__(
        self, transform: Transform, grid: Grid, options: KernelOptions, q: float | None
    ) -> None:
        super().__init__(transform, grid, options)
        self._q = q

    def _attenuation(self, spectra: Spectra, freqs: Real) -> Real | float:
        if self._q is None:
            return 1.0
        times = np.maximum(self._transform.times(spectra.origin, spectra.values.shape[1]), 0)
        decay = np.exp(-np.pi * times[:, None] * freqs / self._q)
        return np.asarray(decay + max(self._options.stab, 1e-7), np.float32)

    def log_magnitude(self, spectra: Spectra) -> Real:
        whitened = spectra.values / self._attenuation(spectra, self._grid.freqs)
        smoothed = self.over_time(self.over_frequency(whitened), spectra.weights)
        return np.asarray(
            np.log(np.maximum(smoothed * self._attenuation(spectra, self._grid.knots), TINY))
        )
