"""From a design to the operator, and from the operator to filtered traces. All filters use it.

    operator(t, f) = exp(gain + i phase) * color * band-pass
    output         = inverse Gabor transform of (operator * the trace's Gabor spectrum)

The phase is the minimum phase of the design's `min_phase_gain`, less its delay, or 0 with
phase=zero.
"""

from collections.abc import Collection
from typing import Protocol

import numpy as np

from suflows._formats.header import Layout
from sugabor._compiled import loops
from sugabor._kernel.analysis import Batch
from sugabor._kernel.arrays import Complex, Real, Samples
from sugabor._kernel.bandpass import Bandpass
from sugabor._kernel.cache import FrameCache
from sugabor._kernel.cuts import BURST, cut_windows, multiply_without_bursts
from sugabor._kernel.design import Design
from sugabor._kernel.grid import Grid
from sugabor._kernel.transform import Transform
from sugabor._options.common import KernelOptions

_CLOSEST_KNOTS = 0.4  # in units of 1 / twin
# Above those, knots are this fraction of their frequency apart for each unit of fsmo * twin, within
# these limits.
_KNOT_GROWTH = 0.04
_GROWTH_LIMITS = (0.02, 0.08)


class Coloring(Protocol):
    """The spectrum that the output is to have, in place of a white one."""

    mode: str

    def log_amplitude(self, times: Real) -> Real:
        """(times, knots)."""


class Blue:
    """blue=: amplitude as a power of frequency. It is finite at 0 Hz, and 1 at the middle knot."""

    mode = "blue"

    def __init__(self, exponent: float, knots: Real) -> None:
        self._log = exponent * np.log(np.hypot(knots, knots[1]) / knots[len(knots) // 2])

    def log_amplitude(self, times: Real) -> Real:
        return np.tile(self._log, (len(times), 1))


class Kernel:
    """The transform, the design grid and the operator's fixed factors, for one job."""

    def __init__(
        self, layout: Layout, options: KernelOptions, zerophase: Collection[str] = ()
    ) -> None:
        transform = Transform(layout.ns, layout.dt, options)
        growth = float(np.clip(_KNOT_GROWTH * options.fsmo * options.twin, *_GROWTH_LIMITS))
        grid = Grid.spread(transform.freqs, _CLOSEST_KNOTS / transform.twin, growth)
        self.layout = layout
        self.options = options
        self.transform = transform
        self.grid = grid
        self._bandpass = Bandpass(options, transform.freqs) if options.corners else None
        # To be set before the first operator is made.
        self.color: Coloring | None = Blue(options.blue, self.grid.knots) if options.blue else None
        self.sweep = "sweep" in zerophase
        self.zero_phase_source = self.sweep or "source" in zerophase
        self._loop = loops.Filter(
            grid.knots, grid.freqs, grid.phase_matrix, transform.synthesis, transform.hop
        )
        self._fixed = FrameCache(self._fixed_factors)

    def describe(self) -> str:
        """For verbose=1."""
        transform = self.transform
        timescale = transform.timescale
        color = f"; color={self.color.mode}" if self.color else ""
        return (
            f"in force: twin={transform.twin:g} ninc={transform.sets}"
            f" tsmo={self.options.tsmo * timescale:g} fsmo={self.options.fsmo / timescale:g};"
            f" {transform.count} windows, FFT length {transform.nfft},"
            f" {len(self.grid.knots)} design frequencies{color}"
        )

    def _exponential(self, gain: Real, min_phase_gain: Real, delay: Real | None = None) -> Complex:
        """exp(gain + i phase) at the bins, from the parts of a `Design`."""
        amplitude = self.grid.amplitude(gain)
        np.exp(amplitude, out=amplitude)
        if self.options.phase == "zero":
            return amplitude.astype(np.complex64)
        phase = self.grid.phase(min_phase_gain)
        if delay is not None:
            phase -= (2 * np.pi * delay).astype(np.float32) * self.grid.freqs.astype(np.float32)
        operator = np.empty(amplitude.shape, np.complex64)
        np.multiply(np.cos(phase), amplitude, out=operator.real)
        np.multiply(np.sin(phase, out=phase), amplitude, out=operator.imag)
        return operator

    def _fixed_factors(self, origin: int, count: int) -> Complex:
        """The color and the band-pass, which no data change: (windows, bins)."""
        times = self.transform.times(origin, count)
        factors: Complex = np.ones(1, np.complex64)
        if self._bandpass:
            factors = factors * self._bandpass.response(times)
        if self.color:
            color = self.color.log_amplitude(times).astype(np.float32)
            # The color is measured as part of the source, so it has that one's kind of phase.
            factors = factors * self._exponential(color, color * (not self.zero_phase_source))
        return factors

    def operator(self, design: Design, origin: int) -> Complex:
        """What multiplies the Gabor spectrum: (groups, windows, bins)."""
        operator = self._exponential(design.gain, design.min_phase_gain, design.delay)
        if self._bandpass or self.color:
            operator *= self._fixed(origin, operator.shape[1])
        return operator

    def filtered(self, batch: Batch, design: Design, linear: bool = False) -> Samples:
        """Filter a batch, using up its spectrum: (traces, ns), in the batch's scaled units.

        Bursts at the traces' ends are damped (`cuts.py`), unless the filter must be `linear`.
        """
        transform = self.transform
        origin = batch.place.origin
        if not loops.AVAILABLE:
            return self.apply(batch, self.operator(design, origin), linear)
        min_phase_gain = design.min_phase_gain if self.options.phase == "minimum" else None
        fixed = self._fixed(origin, transform.count) if self._bandpass or self.color else None
        cut = None if linear else cut_windows(transform, batch)
        filled = transform.filled(batch.place.shifts)
        sums = self._loop(
            batch.spectrum, filled, design.gain, min_phase_gain, design.delay, fixed, cut, BURST
        )
        data = transform.traces(transform.frame(sums), batch.place.shifts)
        batch.mute(data)
        return data

    def apply(self, batch: Batch, operator: Complex, linear: bool = False) -> Samples:
        """What `filtered` does, given the operator, and without the compiled loops."""
        if linear:
            np.multiply(batch.spectrum, operator, out=batch.spectrum)
        else:
            multiply_without_bursts(self.transform, batch, operator)
        data = self.transform.inverse(batch.spectrum, batch.place.shifts)
        batch.mute(data)
        return data
