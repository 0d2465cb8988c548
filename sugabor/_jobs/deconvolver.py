"""Deconvolution of live traces, each by its own operator or an ensemble by one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from suflows._errors import DataError
from sugabor._kernel.analysis import Batch, analyze
from sugabor._kernel.arrays import Complex, Real, Samples
from sugabor._kernel.design import Design, Estimator, Spectra
from sugabor._kernel.operator import Kernel
from sugabor._kernel.scaling import rms_factor, scaled
from sugabor._kernel.transform import MAX_CELLS
from sugabor._screening.gate import Gate
from sugabor._screening.loudness import robust_weights
from sugabor._screening.screen import Screened


@dataclass(frozen=True)
class SpectrumSum:
    """Gabor magnitude, or power, summed over the traces that feed each window.

    Sums add. Each window's level is kept apart as a logarithm, so no loud part leads the others.
    """

    origin: int
    shapes: Real  # (windows, bins), each trace's with a mean of 1
    levels: Real  # (windows,), in the traces' units
    weights: Real  # (windows,)

    def __add__(self, other: "SpectrumSum") -> "SpectrumSum":
        origin = min(self.origin, other.origin)
        count = max(part.origin + len(part.weights) for part in (self, other)) - origin
        if count * self.shapes.shape[1] > MAX_CELLS // 2:
            raise DataError("start times (delrt) differ too much to share one operator; drop key=")
        shapes, (levels, weights) = np.zeros((count, self.shapes.shape[1])), np.zeros((2, count))
        for part in (self, other):
            windows = slice(part.origin - origin, part.origin - origin + len(part.weights))
            shapes[windows] += part.shapes
            levels[windows] += part.levels
            weights[windows] += part.weights
        return SpectrumSum(origin, shapes, levels, weights)

    @classmethod
    def of(cls, origin: int, sums: Real, weights: Real) -> "SpectrumSum":
        level = np.maximum(sums.mean(axis=1) / np.maximum(weights, 1e-300), 1e-300)
        return cls(origin, sums / level[:, None], np.log(level) * weights, weights)

    def mean(self) -> Real:
        count = np.maximum(self.weights, 1e-300)
        return np.asarray(self.shapes * (np.exp(self.levels / count) / count)[:, None])


class Fitted(NamedTuple):
    """What an estimator has to report on one design, and the kernel that it was made with."""

    report: Any
    kernel: Kernel


@dataclass(frozen=True)
class EnsembleDesign:
    """An ensemble's design, for traces divided by `unit`."""

    origin: int
    design: Design
    unit: float
    deconvolver: "Deconvolver"

    @property
    def fit(self) -> Fitted | None:
        return Fitted(self.design.fits[0], self.deconvolver.kernel) if self.design.fits else None


class Deconvolver:
    def __init__(self, kernel: Kernel, estimator: Estimator) -> None:
        self.kernel, self.estimator, self._gate = kernel, estimator, Gate(kernel)
        self.stride = kernel.transform.sets if estimator.one_set else 1  # within an ensemble's sum

    def designs(self, traces: Screened) -> Iterator[tuple[Batch, Design]]:
        """Each trace's own design, batch by batch."""
        transform, estimator = self.kernel.transform, self.estimator
        for batch in analyze(transform, traces.mended, traces.starts, estimator.batch):
            weights = self._gate.weights(batch, estimator.full, traces.spoiled)
            yield (
                batch,
                estimator.design(Spectra(batch.place.origin, estimator.measure(batch), weights)),
            )

    def each(self, traces: Screened) -> tuple[Samples, list[Fitted | None]]:
        """Deconvolve traces one by one. Also returns the estimator's report on each."""
        kernel = self.kernel
        result = np.empty(traces.mended.shape, np.float32)
        fits: list[Fitted | None] = [None] * len(traces)
        for batch, design in self.designs(traces):
            rows, operator = batch.place.rows, kernel.operator(design, batch.place.origin)
            out = kernel.apply(batch, operator)
            factors = np.full(len(rows), 1 / kernel.transform.calibration)
            if kernel.options.scale == "rms":
                before, after = np.vecdot(batch.padded, batch.padded), np.vecdot(out, out)
                factors = batch.unit * rms_factor(before, after)
            result[rows] = scaled(out, factors)
            if len(damaged := np.flatnonzero(traces.differ[rows])):
                own = traces.take(rows[damaged])
                (raw,) = analyze(kernel.transform, own.whole, own.starts, len(own))
                factors = factors[damaged] * raw.unit / batch.unit[damaged]
                result[rows[damaged]] = scaled(kernel.apply(raw, operator[damaged]), factors)
            for row, fit in zip(rows, design.fits or (), strict=False):
                fits[row] = Fitted(fit, kernel)
        return result, fits

    def total(self, traces: Screened) -> SpectrumSum | None:
        """What a piece adds to their ensemble's estimate; None if there are none."""
        transform, estimator, traces = (
            self.kernel.transform,
            self.estimator,
            traces.take(traces.sound_rows),
        )
        if not len(traces):
            return None
        total, size = None, self.stride * transform.batch
        for place in transform.place(traces.starts, len(traces)):
            own = traces if len(place.rows) == len(traces) else traces.take(place.rows)
            batches = analyze(transform, own.mended, own.starts, size, self.stride)
            parts = [
                (
                    estimator.measure(batch),
                    self._gate.weights(batch, estimator.full, own.spoiled),
                    batch.unit,
                )
                for batch in batches
            ]
            windows = slice(-place.origin % self.stride, None, self.stride)
            used, unit = (np.concatenate([part[k] for part in parts]) for k in (1, 2))
            power = np.concatenate([self._power(part[0]) for part in parts]) * unit[:, None] ** 2
            used = robust_weights(power, used) if self.kernel.options.screen else used
            shares = used * unit[:, None] ** estimator.degree
            top = np.maximum(shares.max(axis=0), 1e-300)
            values, weights = (
                np.zeros((transform.count, len(transform.freqs))),
                np.zeros(transform.count),
            )
            edges = np.cumsum([len(part[2]) for part in parts])
            for part, some in zip(
                parts, np.split((shares / top).astype(np.float32), edges), strict=False
            ):
                values[windows] += np.einsum("tw,twb->wb", some, part[0]) * top[:, None]
            weights[windows] = used.sum(axis=0)
            found = SpectrumSum.of(place.origin, values, weights)
            total = total + found if total else found
        return total

    def _power(self, measured: Real) -> Real:
        """Of each window."""
        flat = measured if self.estimator.degree == 1 else np.ones(measured.shape[2], np.float32)
        return np.asarray(np.vecdot(measured, flat))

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
                means = np.array([totals[index].mean() for index in members], float)
                peaks = np.maximum(means.max(axis=(1, 2)), 1e-100)
                values = (means / peaks[:, None, None]).astype(np.float32)
                design = self.estimator.design(Spectra(origin, values, weights))
                for row, index in enumerate(members):
                    one = slice(row, row + 1)
                    fits = design.fits[one] if design.fits else None
                    unit = float(peaks[row]) ** (1 / self.estimator.degree)
                    own = Design(design.gain[one], design.causal[one], fits)
                    shared[index] = EnsembleDesign(origin, own, unit, self)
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
