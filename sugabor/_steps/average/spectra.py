"""The mean Gabor spectra that an estimate is made from: of one trace, a gather or many gathers.

One trace's spectrum is the wavelet's times the reflectivity's. The reflectivity changes from trace
to trace and the wavelet hardly does, so a mean over traces shows the wavelet better.

This module picks the traces, transforms them, and keeps the books. What is summed depends on the
estimator: log power for the presets (`logs.py`), and else magnitude or power (`linear.py`).
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise, starmap

import numpy as np

from sugabor._kernel.analysis import Batch
from sugabor._kernel.arrays import Index, Mask, Real
from sugabor._kernel.design import Estimator, Spectra
from sugabor._kernel.operator import Kernel
from sugabor._screening.gate import Gate
from sugabor._screening.screen import Screened
from sugabor._steps.average.coherence import Coherence
from sugabor._steps.average.sampling import SKIPPED, Sampling
from sugabor._steps.average.sums import SPECTRUM, SpectrumSum, added

# A window enters a shared design only if this fraction of the traces feed it, since one or two
# traces may be odd ones. Less keeps the earliest windows, which only the near traces reach.
_LEAST_FOLD = 0.04


def enough(weights: Real) -> Real:
    """The weights of (groups, windows), with zero for the windows that too few traces feed."""
    weights = weights.astype(np.float32)
    return np.asarray(weights * (weights >= _LEAST_FOLD * weights.max(axis=1, keepdims=True)))


class Averager(ABC):
    """`single` serves a trace alone. For a shared design, `sums` comes first and then `means`."""

    def __init__(
        self,
        kernel: Kernel,
        gate: Gate,
        estimator: Estimator,
        coherence: Coherence | None,
        every_window: bool = False,
        sampling: Sampling | None = None,
    ) -> None:
        """Sums skip the windows that the estimator does not read, unless `every_window`."""
        self._kernel = kernel
        self._gate = gate
        self._estimator = estimator
        self._coherence = coherence
        self._sampling = sampling
        self._stride = kernel.transform.sets if estimator.one_set and not every_window else 1

    @abstractmethod
    def _sum(
        self, batch: Batch, used: Real, gathers: list[slice], pairs: list[Index]
    ) -> list[SpectrumSum]:
        """The sum over each of `gathers`, which are rows of the batch.

        `used` is the design gate, (traces, windows). `pairs` is as for `Coherence.sums`.
        """

    @abstractmethod
    def _mean(self, sums: list[SpectrumSum], water_and_q: Real) -> tuple[Spectra, Real]:
        """The last two items that `means` yields."""

    @abstractmethod
    def magnitude(self, total: SpectrumSum) -> Real:
        """The mean Gabor magnitude of a sum, (windows, bins), in the traces' units."""

    def single(self, traces: Screened, batch: Batch, used: Real) -> Spectra:
        """The spectrum of each trace of a batch, to be estimated alone."""
        water_and_q = traces.water_and_q[batch.place.rows]
        values = self._estimator.measure(batch)
        return Spectra(batch.place.origin, values, used, water_and_q[:, 0], water_and_q[:, 1:])

    def sums(
        self, traces: Screened, parts: Sequence[slice], numbers: Index
    ) -> list[SpectrumSum | None]:
        """The sum over each of these consecutive groups of traces; None for an empty one.

        `numbers`, (traces,), count the traces from the start of the input.
        """
        runs = [self._runs(traces.rejected[part], numbers[part]) for part in parts]
        # Short parts are transformed together, as many as leave a batch that fits in the cache.
        most = self._stride * self._kernel.transform.batch
        edges = np.cumsum([0, *(np.count_nonzero(run_of != SKIPPED) for run_of, _ in runs)])
        sums: list[SpectrumSum | None] = []
        while len(sums) < len(parts):
            begin = len(sums)
            end = max(int(np.searchsorted(edges, edges[begin] + most, "right")) - 1, begin + 1)
            together = traces.take(slice(parts[begin].start, parts[end - 1].stop))
            sums += self._sums_together(together, runs[begin:end])
        return sums

    def _runs(self, rejected: Mask, numbers: Index) -> tuple[Index, float]:
        """`Sampling.runs` for one part, and how many traces each measured one stands for.

        A rejected trace is measured only if the part has no other.
        """
        usable = np.arange(len(rejected)) if rejected.all() else np.flatnonzero(~rejected)
        run_of = np.full(len(rejected), SKIPPED)
        if not (self._sampling and len(usable)):
            run_of[usable] = 0
            return run_of, 1.0
        run_of[usable] = self._sampling.runs(len(usable), numbers[0])
        return run_of, len(usable) / np.count_nonzero(run_of != SKIPPED)

    def _sums_together(
        self, traces: Screened, parts: Sequence[tuple[Index, float]]
    ) -> list[SpectrumSum | None]:
        """`parts` are what `_runs` gave for each part of these traces."""
        runs, stands_for = zip(*parts, strict=True)
        run_of = np.concatenate(runs)
        part_of = np.repeat(np.arange(len(parts)), list(map(len, runs)))
        measured = run_of != SKIPPED
        if not measured.all():
            traces = traces.take(measured)
            part_of = part_of[measured]
            run_of = run_of[measured]

        # Traces whose start times differ may come in different batches.
        found: list[list[SpectrumSum]] = [[] for _ in parts]
        for batch, used in self._gate.batches(traces, len(traces), self._stride):
            present, firsts = np.unique(part_of[batch.place.rows], return_index=True)
            gathers = list(starmap(slice, pairwise([*firsts.tolist(), len(used)])))
            same_run = np.diff(run_of[batch.place.rows]) == 0
            pairs = [
                rows.start + np.flatnonzero(same_run[rows.start : rows.stop - 1])
                for rows in gathers
            ]
            for part, total in zip(present, self._sum(batch, used, gathers, pairs), strict=True):
                total.values[:, : SPECTRUM + total.bins] *= stands_for[part]
                found[part].append(total)
        return [added(sums) for sums in found]

    def means(
        self, sums: Sequence[SpectrumSum], water_and_q: Sequence[Real]
    ) -> Iterator[tuple[list[int], Spectra, Real]]:
        """The means of these sums, in batches that have the same windows.

        Yields the batch's indices in `sums`, its spectra with peaks of 1, and the log amplitudes
        of those peaks, (groups, 1, 1). `water_and_q` has a row for each sum.
        """
        alike: dict[tuple[int, int, bool], list[int]] = defaultdict(list)
        for index, one in enumerate(sums):
            alike[one.origin, len(one.weights), bool(one.coherence.any())].append(index)
        size = self._estimator.batch or self._kernel.transform.batch
        for indices in alike.values():
            for begin in range(0, len(indices), size):
                batch = indices[begin : begin + size]
                yield batch, *self._mean([sums[k] for k in batch], np.take(water_and_q, batch, 0))
