"""Estimates the propagating wavelet by smoothing: smooth=hyperbolic and smooth=boxcar.

The Gabor magnitude spectrum of a trace is about the product of three factors:

    magnitude(t, f) = source(f) * attenuation(t, f) * reflectivity(t, f)

The first two are smooth, and together they are the propagating wavelet. The reflectivity is rough
and white on average, so smoothing removes it. The operator is the inverse of what is left:

    gain(t, f) = 1 / (wavelet(t, f) + stab * max(wavelet))

See Margrave, Henley, Lamoureux, Iliescu and Grossman, "An update on Gabor deconvolution".
"""

from dataclasses import replace

import numpy as np

from sugabor._kernel.analysis import Batch, hold
from sugabor._kernel.arrays import Real
from sugabor._kernel.cache import FrameCache
from sugabor._kernel.design import LEAST_STAB, TINY, Design, Spectra, stabilized
from sugabor._kernel.grid import Grid
from sugabor._kernel.transform import Transform
from sugabor._options.common import KernelOptions
from sugabor._smoothing.boxcar import FrequencyBoxcar, TimeBoxcar
from sugabor._smoothing.burg import burg_magnitude
from sugabor._smoothing.hyperbolic import Corridors


class Smoother:
    """An `Estimator` that smooths magnitudes. Each subclass gives its own `log_magnitude`."""

    # `Estimator` says what these mean.
    degree = 1
    full = 0.6
    one_set = False
    roll_bins = 0
    batch = 0
    level_free = False

    def __init__(self, transform: Transform, grid: Grid, options: KernelOptions) -> None:
        self._transform = transform
        self._grid = grid
        self._options = options
        median = options.average == "median"
        hertz = options.fsmo / transform.timescale
        windows = options.tsmo * transform.timescale / transform.step
        self.over_frequency = FrequencyBoxcar(grid, hertz, options.passes, median)
        self.over_time = TimeBoxcar(windows, options.passes, median)

    def measure(self, batch: Batch) -> Real:
        """The Fourier or the Burg magnitude spectra of a batch: (traces, windows, bins)."""
        if self._options.spectrum != "burg":
            return batch.magnitude
        transform = self._transform
        segments = transform.segments(batch.padded, batch.windows)
        without_padding = segments[..., : transform.length]
        return burg_magnitude(without_padding, self._options.order, transform.nfft)

    def log_magnitude(self, spectra: Spectra) -> Real:
        """The wavelet's log magnitude, (groups, windows, knots), valid in windows with weight."""
        raise NotImplementedError

    def design(self, spectra: Spectra) -> Design:
        """The wavelet's inverse. A window without weight takes that of the nearest one with it."""
        # Windows that overhang the traces' ends have no weight in any group. On short traces they
        # are a large part of all windows, so the work is done on those between them.
        used = np.flatnonzero(spectra.weights.any(axis=0))
        first = int(used[0])
        last = int(used[-1])
        inner = replace(
            spectra,
            origin=spectra.origin + first,
            values=spectra.values[:, first : last + 1],
            weights=spectra.weights[:, first : last + 1],
        )
        log_wavelet = self.log_magnitude(inner)
        if not inner.weights.all():
            log_wavelet = hold(log_wavelet, inner.weights)
        inner_gain = stabilized(log_wavelet, self._options.stab).gain

        windows = np.arange(spectra.weights.shape[1])
        gain = inner_gain.take(windows - first, axis=1, mode="clip")
        return Design(gain, gain)


class Hyperbolic(Smoother):
    """Attenuation from averages along t * f = constant, and the source from a boxcar on the rest.

    Both averages are of logarithms, so that a strong first break counts as one window among many.
    """

    def __init__(self, transform: Transform, grid: Grid, options: KernelOptions) -> None:
        super().__init__(transform, grid, options)
        self._corridors = FrameCache(self._make_corridors)

    def _make_corridors(self, origin: int, count: int) -> Corridors:
        times = self._transform.times(origin, count)
        return Corridors(times, self._grid.knots, self._options.corridor)

    def split(self, spectra: Spectra, refinements: int = 1) -> tuple[Real, Real]:
        """The log attenuation and the log source, each (groups, windows, knots).

        The source is what the attenuation leaves, smoothed over time. `refinements` is passed to
        `Corridors.attenuation`.
        """
        log_magnitude = np.log(self.over_frequency(spectra.values) + TINY)
        corridors = self._corridors(spectra.origin, log_magnitude.shape[1])
        attenuation = corridors.attenuation(log_magnitude, spectra.weights, refinements)
        log_magnitude -= attenuation
        return attenuation, self.over_time(log_magnitude, spectra.weights)

    def log_magnitude(self, spectra: Spectra) -> Real:
        attenuation, source = self.split(spectra)
        return attenuation + source


class Boxcar(Smoother):
    """A running average over frequency and time.

    If `q` is given (qpre=), its attenuation is divided out before the average and put back after.
    """

    def __init__(
        self, transform: Transform, grid: Grid, options: KernelOptions, q: float | None
    ) -> None:
        super().__init__(transform, grid, options)
        self._q = q

    def _attenuation(self, spectra: Spectra, freqs: Real) -> Real | float:
        """exp(-pi t f / q) + stab, as (windows, freqs), or 1 without a Q."""
        if self._q is None:
            return 1.0
        times = np.maximum(self._transform.times(spectra.origin, spectra.values.shape[1]), 0)
        decay = np.exp(-np.pi * times[:, None] * freqs / self._q)
        return np.asarray(decay + max(self._options.stab, LEAST_STAB), np.float32)

    def log_magnitude(self, spectra: Spectra) -> Real:
        compensated = spectra.values / self._attenuation(spectra, self._grid.freqs)
        smoothed = self.over_time(self.over_frequency(compensated), spectra.weights)
        wavelet = smoothed * self._attenuation(spectra, self._grid.knots)
        return np.asarray(np.log(np.maximum(wavelet, TINY)))
