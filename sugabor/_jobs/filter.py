"""Joins blocks of traces to a deconvolver, trace by trace or ensemble by ensemble."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from suflows._formats.block import Block, Done
from suflows._parameters.declaration import HeaderWord, ListOf, Options, param
from suflows._running.ensembles import ensemble_starts
from suflows._running.runner import Passes
from sugabor._jobs.deconvolver import Deconvolver, EnsembleDesign, SpectrumSum
from sugabor._kernel.arrays import Real, Samples
from sugabor._kernel.scaling import energies, rms_factor, scaled, total_energies


@dataclass(frozen=True)
class EnsembleOptions(Options):
    key: tuple[str, ...] = param(
        (),
        ListOf(HeaderWord()),
        "Header words: consecutive traces with equal values share a design",
    )


@dataclass(frozen=True)
class Ensemble:
    """One ensemble within a block."""

    rows: slice  # of the block's records
    live: slice  # of its live traces
    total: SpectrumSum | None


class Filter:
    """The job of sugabor and suqfit: traces in, the same traces deconvolved out."""

    panel = 0

    def __init__(self, deconvolver: Deconvolver, keys: tuple[str, ...]) -> None:
        self.deconvolver, self.keys = deconvolver, keys
        self._restore = deconvolver.kernel.options.scale == "rms"

    def ensembles(self, block: Block) -> Iterator[tuple[Ensemble, EnsembleDesign | None]]:
        """Each ensemble with its design, which is None if it has no live trace."""
        bounds = [*ensemble_starts(block.records, self.keys).tolist(), len(block)]
        live = np.searchsorted(block.live, bounds).tolist()
        spans = [slice(*pair) for pair in pairwise(bounds)]
        lives, starts = [slice(*pair) for pair in pairwise(live)], block.starts
        size = self.deconvolver.estimator.batch or self.deconvolver.kernel.transform.batch
        for begin in range(0, len(spans), size):
            some = [
                Ensemble(rows, part, self.deconvolver.total(block.samples[part], starts[part]))
                for rows, part in zip(spans[begin : begin + size], lives[begin:], strict=False)
            ]
            designs = iter(self.deconvolver.share([one.total for one in some if one.total]))
            for ensemble in some:
                yield ensemble, next(designs) if ensemble.total else None

    def whole(self, block: Block) -> Done:
        fits: list[Any] = [None] * len(block)
        if not self.keys:
            result, live_fits = self.deconvolver.each(block.samples, block.starts)
            for row, fit in zip(block.live, live_fits, strict=True):
                fits[row] = fit
            spans = [slice(row, row + 1) for row in range(len(block))]
            return self.finish(block, result, spans, fits)
        result, starts = np.empty(block.samples.shape, np.float32), block.starts
        spans, fits = [], []
        for ensemble, shared in self.ensembles(block):
            spans.append(ensemble.rows)
            fits.append(shared.fit if shared else None)
            if shared:
                data = block.samples[ensemble.live]
                out = self.deconvolver.together(data, starts[ensemble.live], shared)
                if self._restore:
                    out = scaled(out, rms_factor(*energies(data, out)))
                result[ensemble.live] = out
        return self.finish(block, result, spans, fits)

    def oversize_design(self, passes: Passes) -> tuple[SpectrumSum | None, EnsembleDesign | None]:
        total = None
        for part in passes(lambda block: self.deconvolver.total(block.samples, block.starts)):
            total = total + part if total and part else total or part
        return total, self.deconvolver.share([total])[0] if total else None

    def oversize(self, passes: Passes) -> Iterator[Done]:
        _, shared = self.oversize_design(passes)

        def deconvolved(block: Block) -> Samples:
            if shared is None:
                return block.samples
            return self.deconvolver.together(block.samples, block.starts, shared)

        factor: Real | float = 1.0
        if self._restore:
            parts = passes(lambda block: energies(block.samples, deconvolved(block)))
            factor = rms_factor(*total_energies(parts))

        def written(block: Block) -> Done:
            result, fit = scaled(deconvolved(block), factor), shared.fit if shared else None
            return self.finish(block, result, [slice(0, len(block))], [fit])

        yield from passes(written)

    def finish(self, block: Block, result: Samples, spans: list[slice], fits: list[Any]) -> Done:
        """Put the result into the block. `fits` has the report on the design for each span."""
        return block.finish(result)
