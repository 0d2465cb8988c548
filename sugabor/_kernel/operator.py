"""The stage that all filters share: phase, color, band-pass, application and scaling."""

import numpy as np

from suflows._header import Layout
from sugabor._analysis import Batch, Gate
from sugabor._bandpass import Bandpass
from sugabor._cuts import multiply_without_bursts
from sugabor._estimate import Design
from sugabor._grid import Grid
from sugabor._options import KernelOptions
from sugabor._tables import Tables
from sugabor._transform import Transform
from sugabor._types import Complex, Real, Samples


class Kernel:
    """The transform, the design grid and the operator's fixed factors, for one job."""

    def __init__(self, layout: Layout, options: KernelOptions) -> None:
        self.options = options
        self.transform = transform = Transform(layout.ns, layout.dt, options)
        self.gate = Gate(transform, options.tmin, options.tmax)
        growth = float(np.clip(0.04 * options.fsmo * options.twin, 0.02, 0.08))
        self.grid = Grid.spread(transform.freqs, 0.4 / transform.twin, growth)
        self._bandpass = Bandpass(options, transform.freqs) if options.f else None
        self.color = None
        if options.well:
            from sugabor._color import Color

            self.color = Color(options, layout, transform, self.grid)
        self._fixed = Tables(self._fixed_factors)

    def describe(self) -> str:
        transform, shrink = self.transform, self.transform.shrink
        color = f"; color={self.color.mode}" if self.color else ""
        return (
            f"in force: twin={transform.twin:g} ninc={transform.sets}"
            f" tsmo={self.options.tsmo * shrink:g} fsmo={self.options.fsmo / shrink:g};"
            f" {transform.count} windows, FFT length {transform.nfft},"
            f" {len(self.grid.knots)} design frequencies{color}"
        )

    def _exponential(self, gain: Real, causal: Real) -> Complex:
        amplitude = self.grid.amplitude(gain)
        np.exp(amplitude, out=amplitude)
        if self.options.phase == "zero":
            return amplitude.astype(np.complex64)
        phase = self.grid.phase(causal)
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
            factors = factors * self._exponential(color, color)
        return factors

    def operator(self, design: Design, origin: int) -> Complex:
        """What multiplies the Gabor spectrum: (groups, windows, bins)."""
        operator = self._exponential(design.gain, design.causal)
        if self._bandpass or self.color:
            operator *= self._fixed(origin, operator.shape[1])
        return operator

    def apply(self, batch: Batch, operator: Complex, linear: bool = False) -> Samples:
        """Filter a batch, using up its spectrum. The result is in the batch's scaled units."""
        if linear:
            np.multiply(batch.spectrum, operator, out=batch.spectrum)
        else:
            multiply_without_bursts(self.transform, batch, operator)
        data = self.transform.inverse(batch.spectrum, batch.place.shifts)
        batch.mute(data)
        return data


def energy(data: Real) -> Real:
    """Sum of squares of each trace, safe from overflow."""
    with np.errstate(over="ignore"):
        squares = np.vecdot(data, data).astype(float)
    if (extreme := ~((squares > 1e-20) & (squares < 1e30))).any():
        squares[extreme] = np.einsum("ij,ij->i", data[extreme], data[extreme], dtype=float)
    return np.asarray(squares)


def rms_factor(before: Real | float, after: Real | float) -> Real:
    """What scales traces of energy `after` to energy `before`."""
    return np.sqrt(np.divide(before, np.where(np.greater(after, 0), after, 1)))


def scaled(data: Samples, factors: Real | float) -> Samples:
    """Traces times float64 factors, one or one each, kept within float32's range."""
    most = np.finfo(np.float32).max
    column = np.reshape(factors, (-1, 1))
    if ((column > 1e-20) & (column < 1e20)).all():
        return data * column.astype(np.float32)
    return np.asarray(np.clip(data * column, -most, most).astype(np.float32))
