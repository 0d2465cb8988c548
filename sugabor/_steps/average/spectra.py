"""The mean Gabor spectra that an estimate is made from: of one trace, a gather or many gathers."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise, starmap

import numpy as np

from sugabor._kernel.analysis import Batch
from sugabor._kernel.arrays import Real
from sugabor._kernel.design import Estimator, Spectra
from sugabor._kernel.operator import Kernel
from sugabor._screening.gate import Gate
from sugabor._screening.loudness import plain_sums, robust_sums
from sugabor._screening.roll import rolled
from sugabor._screening.screen import Screened
from sugabor._steps.average.coherence import Coherence
from sugabor._steps.average.sums import SpectrumSum, added

# A window needs this fraction of the traces to enter a shared design, since one or two traces may
# be any odd ones. Less keeps the earliest windows.
_FEWEST = 0.04


def enough(weights: Real) -> Real:
    """The weights of (groups, windows), with zero for the windows that too few traces feed."""
    weights = weights.astype(np.float32)
    return np.asarray(weights * (weights >= _FEWEST * weights.max(axis=1, keepdims=True)))


class Averager:
    def __init__(
        self,
        kernel: Kernel,
        gate: Gate,
        estimator: Estimator,
        coherence: Coherence | None,
        every_window: bool = False,
    ) -> None:
        """Sums skip the windows that the estimator does not read, unless `every_window`."""
        self._kernel = kernel
        self._gate = gate
        self._estimator = estimator
        self._coherence = coherence
        self._stride = kernel.transform.sets if estimator.one_set and not every_window else 1

    def single(self, traces: Screened, batch: Batch, used: Real) -> Spectra:
        """The spectrum of each trace of a batch, to be estimated alone."""
        water_and_q = traces.water_and_q[batch.place.rows]
        values = self._estimator.measure(batch)
        return Spectra(batch.place.origin, values, used, water_and_q[:, 0], water_and_q[:, 1:])

    def sums(self, traces: Screened, parts: Sequence[slice]) -> list[SpectrumSum | None]:
        """The sum over each of these consecutive runs of traces; None for an empty one."""
        most = self._stride * self._kernel.transform.batch
        sums: list[SpectrumSum | None] = []
        while len(sums) < len(parts):  # short parts are transformed together
            waiting = parts[len(sums) : len(sums) + most]
            together = [part for part in waiting if part.stop <= waiting[0].start + most]
            sums += self._sums_together(traces, together or waiting[:1])
        return sums

    def _sums_together(self, traces: Screened, parts: Sequence[slice]) -> list[SpectrumSum | None]:
        traces = traces.take(slice(parts[0].start, parts[-1].stop))
        part_of = np.repeat(np.arange(len(parts)), [part.stop - part.start for part in parts])
        # A rejected trace is used only if its part has no other.
        usable = ~traces.rejected | (np.bincount(part_of, ~traces.rejected)[part_of] == 0)
        if not usable.all():
            traces = traces.take(usable)
            part_of = part_of[usable]
        found: list[list[SpectrumSum]] = [[] for _ in parts]
        for batch, used in self._gate.batches(traces, len(traces), self._stride):
            measured = self._estimator.measure(batch)
            edges = np.searchsorted(part_of[batch.place.rows], np.arange(len(parts) + 1)).tolist()
            for sums, rows in zip(found, starmap(slice, pairwise(edges)), strict=True):
                if rows.start < rows.stop:
                    sums.append(self._sum(batch, rows, measured[rows], used[rows]))
        return [added(sums) for sums in found]

    def _sum(self, batch: Batch, rows: slice, measured: Real, used: Real) -> SpectrumSum:
        transform = self._kernel.transform
        screening = self._kernel.options.screen
        degree = self._estimator.degree
        sums = np.zeros((transform.count, len(transform.freqs)))
        weights = np.zeros(transform.count)
        summed = robust_sums if screening else plain_sums
        unit = batch.unit[rows] ** degree
        sums[batch.windows], weights[batch.windows] = summed(measured, unit, used, degree)
        coherence = np.zeros((transform.count, self._coherence.columns if self._coherence else 0))
        if self._coherence:
            coherence[batch.windows] = self._coherence.measure(
                batch.spectrum[rows], batch.magnitude[rows], used
            )
        roll = np.zeros(transform.count, bool)
        if screening and self._estimator.roll_bins:
            roll[batch.windows] = rolled(measured, used, self._estimator.roll_bins)
        return SpectrumSum.of(batch.place.origin, sums, weights, roll, coherence)

    def means(
        self, sums: Sequence[SpectrumSum], water_and_q: Sequence[Real]
    ) -> Iterator[tuple[list[int], Spectra, Real]]:
        """The means of these sums, in batches that have the same windows.

        Yields the batch's indices in `sums`, its spectra with peaks of 1, and the log amplitudes
        of those peaks, (batch, 1, 1). `water_and_q` has a row for each sum.
        """
        alike: dict[tuple[int, int, bool], list[int]] = defaultdict(list)
        for index, one in enumerate(sums):
            alike[one.origin, len(one.weights), bool(one.coherence.any())].append(index)
        size = self._estimator.batch or self._kernel.transform.batch
        for indices in alike.values():
            for begin in range(0, len(indices), size):
                batch = indices[begin : begin + size]
                yield batch, *self._mean([sums[k] for k in batch], np.take(water_and_q, batch, 0))

    def _mean(self, sums: list[SpectrumSum], water_and_q: Real) -> tuple[Spectra, Real]:
        weights = enough(np.array([one.weights for one in sums]))
        means = np.array([one.mean() for one in sums], float)
        peaks = np.maximum(means.max(axis=(1, 2), keepdims=True), 1e-100)
        coherence = np.array([one.coherence for one in sums])
        agreement = None
        if self._coherence and coherence.any():
            agreement = self._coherence.agreement(coherence)
        spectra = Spectra(
            sums[0].origin,
            (means / peaks).astype(np.float32),
            weights,
            water_and_q[:, 0],
            water_and_q[:, 1:],
            agreement,
            np.array([one.rolled for one in sums]),
        )
        return spectra, np.log(peaks) / self._estimator.degree

    def magnitude(self, total: SpectrumSum) -> Real:
        """The mean Gabor magnitude of a sum, (windows, bins), in the traces' units."""
        return np.asarray(total.mean() ** (1 / self._estimator.degree))
