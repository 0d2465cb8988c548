"""Deconvolution of live traces, each by its own operator or an ensemble by one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from suflows._errors import DataError
from sugabor._kernel.analysis import Batch, analyze
from sugabor._kernel.arrays import Complex, Real, Samples
from sugabor._kernel.design import Design, Estimator, Spectra
from sugabor._kernel.operator import Kernel
from sugabor._kernel.scaling import rms_factor, scaled
from sugabor._kernel.transform import MAX_CELLS
from sugabor._screening.gate import Gate


@dataclass(frozen=True)
class SpectrumSum:
    """Gabor magnitude, or power, summed over the traces that feed each window. Sums add."""

    origin: int
    values: Real  # (windows, bins), float64 in the traces' units
    weights: Real  # (windows,)

    def __add__(self, other: "SpectrumSum") -> "SpectrumSum":
        origin = min(self.origin, other.origin)
        count = max(part.origin + len(part.weights) for part in (self, other)) - origin
        if count * self.values.shape[1] > MAX_CELLS // 2:
            raise DataError("start times (delrt) differ too much to share one operator; drop key=")
        values, weights = np.zeros((count, self.values.shape[1])), np.zeros(count)
        for part in (self, other):
            windows = slice(part.origin - origin, part.origin - origin + len(part.weights))
            values[windows] += part.values
            weights[windows] += part.weights
        return SpectrumSum(origin, values, weights)


@dataclass(frozen=True)
class EnsembleDesign:
    """An ensemble's design, for traces divided by `unit`."""

    origin: int
    design: Design
    unit: float

    @property
    def fit(self) -> Any:
        return self.design.fits[0] if self.design.fits else None


class Deconvolver:
    def __init__(self, kernel: Kernel, estimator: Estimator) -> None:
        self.kernel, self.estimator, self._gate = kernel, estimator, Gate(kernel)
        self.stride = kernel.transform.sets if estimator.one_set else 1  # within an ensemble's sum

    def designs(self, data: Samples, starts: Real) -> Iterator[tuple[Batch, Design]]:
        """Each trace's own design, batch by batch."""
        for batch in analyze(self.kernel.transform, data, starts, self.estimator.batch):
            weights = self._gate.weights(batch, self.estimator.full)
            spectra = Spectra(batch.place.origin, self.estimator.measure(batch), weights)
            yield batch, self.estimator.design(spectra)

    def each(self, data: Samples, starts: Real) -> tuple[Samples, list[Any]]:
        """Deconvolve (traces, ns) one by one. Also returns the estimator's report on each."""
        kernel = self.kernel
        result = np.empty(data.shape, np.float32)
        fits: list[Any] = [None] * len(data)
        for batch, design in self.designs(data, starts):
            out = kernel.apply(batch, kernel.operator(design, batch.place.origin))
            factors: Real | float = 1 / kernel.transform.calibration
            if kernel.options.scale == "rms":
                before, after = np.vecdot(batch.padded, batch.padded), np.vecdot(out, out)
                factors = batch.unit * rms_factor(before, after)
            result[batch.place.rows] = scaled(out, factors)
            for row, fit in zip(batch.place.rows, design.fits or (), strict=False):
                fits[row] = fit
        return result, fits

    def total(self, data: Samples, starts: Real) -> SpectrumSum | None:
        """What these traces add to their ensemble's estimate; None if there are none."""
        total, transform = None, self.kernel.transform
        for batch in analyze(transform, data, starts, self.stride * transform.batch, self.stride):
            used = self._gate.weights(batch, self.estimator.full)
            unit = batch.unit**self.estimator.degree
            shares = (used * (unit / unit.max())[:, None]).astype(np.float32)
            values = np.zeros((transform.count, len(transform.freqs)))
            values[batch.windows] = np.einsum("tw,twb->wb", shares, self.estimator.measure(batch))
            weights = np.zeros(transform.count)
            weights[batch.windows] = used.sum(axis=0)
            part = SpectrumSum(batch.place.origin, values * unit.max(), weights)
            total = total + part if total else part
        return total

    def share(self, totals: Sequence[SpectrumSum]) -> list[EnsembleDesign]:
        """One design for each ensemble. Those on the same windows are designed together."""
        alike: dict[tuple[int, int], list[int]] = {}
        for index, total in enumerate(totals):
            alike.setdefault((total.origin, len(total.weights)), []).append(index)
        shared = {}
        size = self.estimator.batch or self.kernel.transform.batch
        for (origin, _), indices in alike.items():
            for begin in range(0, len(indices), size):
                members = indices[begin : begin + size]
                weights = np.array([totals[index].weights for index in members], np.float32)
                means = np.array([totals[index].values for index in members], float)
                means /= np.maximum(weights, 1)[..., None]
                peaks = np.maximum(means.max(axis=(1, 2)), 1e-100)
                values = (means / peaks[:, None, None]).astype(np.float32)
                design = self.estimator.design(Spectra(origin, values, weights))
                for row, index in enumerate(members):
                    one = slice(row, row + 1)
                    fits = design.fits[one] if design.fits else None
                    unit = float(peaks[row]) ** (1 / self.estimator.degree)
                    own = Design(design.gain[one], design.causal[one], fits)
                    shared[index] = EnsembleDesign(origin, own, unit)
        return [shared[index] for index in range(len(totals))]

    def operator(self, shared: EnsembleDesign) -> Complex:
        """An ensemble's operator, (windows, bins)."""
        return np.asarray(self.kernel.operator(shared.design, shared.origin)[0])

    def together(self, data: Samples, starts: Real, shared: EnsembleDesign) -> Samples:
        """Apply an ensemble's design, without restoring the rms."""
        transform = self.kernel.transform
        operator = self.operator(shared)
        result = np.empty(data.shape, np.float32)
        for batch in analyze(transform, data, starts):
            first = batch.place.origin - shared.origin
            out = self.kernel.apply(batch, operator[first : first + transform.count])
            result[batch.place.rows] = scaled(out, batch.unit / shared.unit / transform.calibration)
        return result
