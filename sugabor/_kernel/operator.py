"""The stage that all filters share: phase, color, band-pass and application."""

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


class Coloring(Protocol):
    """The spectrum that the output is to have, in place of a white one."""

    mode: str

    def log_amplitude(self, times: Real) -> Real:
        """(times, knots)."""


class Blue:
    """Amplitude as a power of frequency."""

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
        self.layout, self.options = layout, options
        self.transform = transform = Transform(layout.ns, layout.dt, options)
        growth = float(np.clip(0.04 * options.fsmo * options.twin, 0.02, 0.08))
        self.grid = Grid.spread(transform.freqs, 0.4 / transform.twin, growth)
        self._bandpass = Bandpass(options, transform.freqs) if options.corners else None
        # To be set before the first operator is made.
        self.color: Coloring | None = Blue(options.blue, self.grid.knots) if options.blue else None
        self.sweep = "sweep" in zerophase
        self.zero_phase_source = self.sweep or "source" in zerophase
        grid = self.grid
        self._loop = loops.Filter(
            grid.knots, grid.freqs, grid.phase_matrix, transform.synthesis, transform.hop
        )
        self._fixed = FrameCache(self._fixed_factors)

    def describe(self) -> str:
        transform, shrink = self.transform, self.transform.shrink
        color = f"; color={self.color.mode}" if self.color else ""
        return (
            f"in force: twin={transform.twin:g} ninc={transform.sets}"
            f" tsmo={self.options.tsmo * shrink:g} fsmo={self.options.fsmo / shrink:g};"
            f" {transform.count} windows, FFT length {transform.nfft},"
            f" {len(self.grid.knots)} design frequencies{color}"
        )

    def _exponential(self, gain: Real, min_phase_gain: Real, delay: Real | None = None) -> Complex:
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
        """Filter a batch, using up its spectrum. The result is in the batch's scaled units."""
        transform, origin = self.transform, batch.place.origin
        if not loops.AVAILABLE:
            return self.apply(batch, self.operator(design, origin), linear)
        min_phase_gain = design.min_phase_gain if self.options.phase == "minimum" else None
        fixed = self._fixed(origin, transform.count) if self._bandpass or self.color else None
        cut = None if linear else cut_windows(transform, batch)
        sums = self._loop(
            batch.spectrum, design.gain, min_phase_gain, design.delay, fixed, cut, BURST
        )
        data = transform.traces(transform.frame(sums), batch.place.shifts)
        batch.mute(data)
        return data

    def apply(self, batch: Batch, operator: Complex, linear: bool = False) -> Samples:
        """The same in numpy."""
        if linear:
            np.multiply(batch.spectrum, operator, out=batch.spectrum)
        else:
            multiply_without_bursts(self.transform, batch, operator)
        data = self.transform.inverse(batch.spectrum, batch.place.shifts)
        batch.mute(data)
        return data
