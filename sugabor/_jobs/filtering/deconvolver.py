"""Deconvolution of live traces, each by its own operator or an ensemble by one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, starmap
from typing import Any, NamedTuple

import numpy as np

from sugabor._kernel.analysis import Batch, analyze, hold
from sugabor._kernel.arrays import Index, Real, Samples
from sugabor._kernel.design import Design, Estimator, Spectra
from sugabor._kernel.operator import Kernel
from sugabor._kernel.scaling import energy, rms_factor, scaled
from sugabor._screening.gate import Gate
from sugabor._screening.loudness import plain_sums, robust_sums
from sugabor._screening.roll import rolled
from sugabor._screening.screen import Screened
from sugabor._steps.apply.departure import Departure
from sugabor._steps.average.sums import SpectrumSum, added
from sugabor._steps.report.warnings import time_shifts
from sugabor._steps.shape import Shaper

# The share of the traces that a window needs in a shared design. Less keeps the earliest windows.
_FEWEST = 0.04
_WATCHED = 24  # traces of a batch whose time shifts are compared: a fair sample, at little cost


class Fitted(NamedTuple):
    """What an estimator has to report on one design, and the kernel that it was made with."""

    report: Any
    kernel: Kernel


@dataclass(frozen=True)
class SharedDesign:
    """One design for many traces, in their own units. Arrays are (1, windows, knots)."""

    origin: int
    design: Design
    usual: Real  # log power of those traces
    fit: Fitted | None

    def windows(self, origin: int, count: int) -> Index:
        """Its own for these of the grid."""
        return np.clip(origin - self.origin + np.arange(count), 0, self.usual.shape[1] - 1)


class Deconvolver:
    def __init__(
        self,
        kernel: Kernel,
        estimator: Estimator,
        shaper: Shaper,
        departure: Departure | None = None,
    ) -> None:
        self.kernel, self.estimator, self._gate = kernel, estimator, Gate(kernel)
        self._relative = shaper.keep_source  # the gain is then no inverse of the data's level
        self._shaper, self._departure = shaper, departure
        self.stride = kernel.transform.sets if estimator.one_set else 1  # within a shared sum

    def _design(self, spectra: Spectra) -> Design:
        return self._shaper(self.estimator.design(spectra), spectra)

    def designs(self, traces: Screened) -> Iterator[tuple[Batch, Design]]:
        """Each trace's own design, batch by batch."""
        transform, estimator = self.kernel.transform, self.estimator
        given = traces.given
        for batch in analyze(transform, traces.mended, traces.starts, estimator.batch):
            weights = self._gate.weights(batch, estimator.full, traces.spoiled, traces.water)
            own = given[batch.place.rows]
            yield (
                batch,
                self._design(
                    Spectra(
                        batch.place.origin, estimator.measure(batch), weights, own[:, 0], own[:, 1:]
                    )
                ),
            )

    def _filtered(self, traces: Screened, batch: Batch, design: Design) -> tuple[Samples, Real]:
        """The result in the batch's scaled units, and its energies for the mended traces."""
        out, rows = self.kernel.filtered(batch, design), batch.place.rows
        after = energy(out)
        if len(damaged := np.flatnonzero(traces.differ[rows])):
            own = traces.take(rows[damaged])
            (raw,) = analyze(self.kernel.transform, own.whole, own.starts, len(own))
            again = self.kernel.filtered(raw, design.of(damaged))
            out[damaged] = scaled(again, raw.unit / batch.unit[damaged])
        return out, after

    def each(self, traces: Screened) -> tuple[Samples, list[Fitted | None], list[Real]]:
        """Deconvolve traces one by one. Also gives each one's report, and its operator's shifts."""
        kernel = self.kernel
        result = np.empty(traces.mended.shape, np.float32)
        fits: list[Fitted | None] = [None] * len(traces)
        shifts = []
        for batch, design in self.designs(traces):
            out, after = self._filtered(traces, batch, design)
            factors: Real | float = (
                batch.unit if self._relative else 1 / kernel.transform.calibration
            )
            if kernel.options.scale == "rms":
                factors = batch.unit * rms_factor(np.vecdot(batch.padded, batch.padded), after)
            result[batch.place.rows] = scaled(out, factors)
            shifts.append(time_shifts(kernel, design.of(np.arange(min(len(out), _WATCHED)))))
            for row, fit in zip(batch.place.rows, design.fits or (), strict=False):
                fits[row] = Fitted(fit, kernel)
        return result, fits, shifts

    def totals(self, traces: Screened, pieces: Sequence[slice]) -> list[SpectrumSum | None]:
        """What each piece adds to a shared estimate; None for one without a live trace."""
        size = self.stride * self.kernel.transform.batch
        found: list[SpectrumSum | None] = []
        while len(found) < len(pieces):  # short pieces are transformed together
            begin = pieces[len(found)].start
            some = [
                one for one in pieces[len(found) : len(found) + size] if one.stop <= begin + size
            ]
            some = some or [pieces[len(found)]]
            own = traces.take(slice(begin, some[-1].stop))
            member = np.repeat(np.arange(len(some)), [one.stop - one.start for one in some])
            sound = ~own.outcast | (np.bincount(member, ~own.outcast)[member] == 0)
            if not sound.all():
                own, member = own.take(sound), member[sound]
            parts: list[list[SpectrumSum]] = [[] for _ in some]
            for batch in analyze(
                self.kernel.transform, own.mended, own.starts, len(own), self.stride
            ):
                used = self._gate.weights(batch, self.estimator.full, own.spoiled, own.water)
                measured, members = self.estimator.measure(batch), member[batch.place.rows]
                edges = np.searchsorted(members, np.arange(len(some) + 1)).tolist()
                for part, rows in zip(parts, starmap(slice, pairwise(edges)), strict=True):
                    if rows.start < rows.stop:
                        part.append(self._sum(batch, rows, measured[rows], used[rows]))
            found += map(added, parts)
        return found

    def _sum(self, batch: Batch, rows: slice, measured: Real, used: Real) -> SpectrumSum:
        transform, coherence = self.kernel.transform, self._shaper.coherence
        unit = batch.unit[rows] ** self.estimator.degree
        sums, weights = np.zeros((transform.count, len(transform.freqs))), np.zeros(transform.count)
        average = robust_sums if self.kernel.options.screen else plain_sums
        sums[batch.windows], weights[batch.windows] = average(
            measured, unit, used, self.estimator.degree
        )
        agreed = np.zeros((transform.count, coherence.columns if coherence else 0))
        if coherence and len(used) > 1:
            agreed[batch.windows] = coherence.measure(
                batch.spectrum[rows], batch.magnitude[rows], used
            )
        roll = np.zeros(transform.count, bool)
        if self.kernel.options.screen and self.estimator.roll_bins:
            roll[batch.windows] = rolled(measured, used, self.estimator.roll_bins)
        return SpectrumSum.of(batch.place.origin, sums, weights, roll, agreed)

    def share(self, totals: Sequence[SpectrumSum], given: Sequence[Real]) -> list[SharedDesign]:
        """One design for each sum. Those that are alike in all but values are designed together."""
        alike: dict[tuple[int, int, bool], list[int]] = {}
        for index, total in enumerate(totals):
            kind = total.origin, len(total.weights), bool(total.coherence.any())
            alike.setdefault(kind, []).append(index)
        shared, degree = {}, self.estimator.degree
        size = self.estimator.batch or self.kernel.transform.batch
        for (origin, _, paired), indices in alike.items():
            for begin in range(0, len(indices), size):
                members = indices[begin : begin + size]
                weights = np.array([totals[index].weights for index in members], np.float32)
                # One or two traces may be any odd ones, and would stand for the whole window.
                weights[weights < _FEWEST * weights.max(axis=1, keepdims=True)] = 0
                means = np.array([totals[index].mean() for index in members], float)
                peaks = np.maximum(means.max(axis=(1, 2), keepdims=True), 1e-100)
                values = (means / peaks).astype(np.float32)
                agreed = np.array([totals[index].coherence for index in members])
                told, coherence = np.take(given, members, 0), self._shaper.coherence
                agreement = common = None
                if coherence and paired:
                    agreement, common = coherence.agreement(agreed), coherence.common(agreed)
                roll = np.array([totals[index].rolled for index in members])
                design = self._design(
                    Spectra(
                        origin, values, weights, told[:, 0], told[:, 1:], agreement, common, roll
                    )
                )
                design.gain[:] -= 0 if self._relative else np.log(peaks) / degree
                usual = design.gain
                if self._departure:
                    usual = np.log(
                        hold(values ** (2 / degree), weights) @ self._departure.cells + 1e-24
                    )
                for row, index in enumerate(members):
                    own = design.take(slice(row, row + 1))
                    fit = Fitted(own.fits[0], self.kernel) if own.fits else None
                    shared[index] = SharedDesign(origin, own, usual[row : row + 1], fit)
        return [shared[index] for index in range(len(totals))]

    def blended(
        self, designs: Sequence[SharedDesign], shares: Real, origin: int
    ) -> tuple[Design, Real | None, Real]:
        """Each row of `shares` weighs the designs. Also gives `usual`, and the gain's level."""
        count = self.kernel.transform.count
        present = np.flatnonzero(shares.any(axis=0))
        some, weights = (
            [designs[k] for k in present.tolist()],
            shares[:, present].astype(np.float32),
        )
        if (weights == weights[0]).all():
            weights = weights[:1]

        def blend(parts: list[Any]) -> Any:
            if parts[0] is None:
                return None
            own = [
                part[0, one.windows(origin, count)] for one, part in zip(some, parts, strict=True)
            ]
            flat = np.array(own, np.float32).reshape(len(own), -1)
            return (weights @ flat).reshape(-1, *own[0].shape)

        gains = [one.design.gain for one in some]
        # It keeps the result within float32. The least gain would not: an empty band has no floor.
        levels = [float(gain.max(axis=2).mean()) for gain in gains]
        gain, delay = (
            blend([gain - level for gain, level in zip(gains, levels, strict=True)]),
            blend([one.design.delay for one in some]),
        )
        minimum = self.kernel.options.phase == "minimum"
        causal = blend([one.design.causal for one in some]) if minimum else gain
        share = usual = None
        if self._departure:
            share, usual = (
                blend([one.design.share for one in some]),
                blend([one.usual for one in some]),
            )
        return Design(gain, causal, share=share, delay=delay), usual, shares[:, present] @ levels

    def together(
        self, traces: Screened, designs: Sequence[SharedDesign], shares: Real
    ) -> tuple[Samples, Real, Real]:
        """Apply shared designs, in the proportions `shares`, (traces, designs).

        Returns the result, the factors that bring it to scale=none, and its energies at that scale.
        """
        kernel, result = self.kernel, np.empty(traces.mended.shape, np.float32)
        calibration = 1.0 if self._relative else kernel.transform.calibration
        factors, energies = np.empty((2, len(traces)))
        for batch in analyze(kernel.transform, traces.mended, traces.starts):
            rows, origin = batch.place.rows, batch.place.origin
            design, usual, level = self.blended(designs, shares[rows], origin)
            if self._departure and usual is not None:
                used = self._gate.weights(batch, self.estimator.full, traces.spoiled, traces.water)
                share = 0 * usual if design.share is None else design.share
                gain, causal = self._departure(batch, used, usual, share)
                design = replace(design, gain=design.gain + gain, causal=design.causal + causal)
            result[rows], after = self._filtered(traces, batch, design)
            factors[rows] = batch.unit * np.exp(level) / calibration
            energies[rows] = after * factors[rows] ** 2
        return result, factors, energies
