"""Joins blocks of traces to a deconvolver, trace by trace or ensemble by ensemble."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from suflows._formats.block import Block, Done
from suflows._formats.reader import piece_length
from suflows._parameters.declaration import HeaderWord, ListOf, Options, param
from suflows._running.ensembles import ensemble_starts
from suflows._running.runner import Passes
from sugabor._jobs.deconvolver import EnsembleDesign, Fitted, SpectrumSum
from sugabor._jobs.ladder import Ladder
from sugabor._kernel.arrays import Real, Samples
from sugabor._kernel.scaling import rms_factor, scaled, total_energies
from sugabor._screening.findings import Findings
from sugabor._screening.loudness import sound_energies
from sugabor._screening.screen import Screened, screen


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
    pieces: list[slice]  # of its live traces

    @property
    def live(self) -> slice:
        return slice(self.pieces[0].start, self.pieces[-1].stop)


def ensembles_in(block: Block, keys: tuple[str, ...]) -> list[Ensemble]:
    found, length = [], piece_length(block.layout)
    for begin, end in pairwise([*ensemble_starts(block.records, keys).tolist(), len(block)]):
        edges = np.searchsorted(block.live, [*range(begin, end, length), end]).tolist()
        found.append(Ensemble(slice(begin, end), [slice(*pair) for pair in pairwise(edges)]))
    return found


def added(parts: Iterable[SpectrumSum | None]) -> SpectrumSum | None:
    total = None
    for part in parts:
        total = total + part if total and part else total or part
    return total


class Filter:
    """The job of sugabor and suqfit: traces in, the same traces deconvolved out."""

    panel = 0

    def __init__(self, ladder: Ladder, keys: tuple[str, ...]) -> None:
        self.ladder, self.keys, self.kernel = ladder, keys, ladder.first.kernel
        self._restore = self.kernel.options.scale == "rms"

    def screened(
        self, block: Block, ensembles: Sequence[Ensemble] = ()
    ) -> tuple[Screened, Findings]:
        pieces = [piece for one in ensembles for piece in one.pieces] or [slice(None)]
        return screen(block, bool(self.kernel.options.screen), pieces)

    def designed(
        self, ensembles: Sequence[Ensemble], traces: Screened
    ) -> Iterator[tuple[Ensemble, SpectrumSum | None, EnsembleDesign | None]]:
        """Each ensemble with its sum and its design, which are None if it has no live trace."""
        size = self.ladder.first.estimator.batch or self.kernel.transform.batch
        for begin in range(0, len(ensembles), size):
            some = []
            for one in ensembles[begin : begin + size]:
                pieces = [traces.take(piece) for piece in one.pieces if piece.start < piece.stop]
                own = self.ladder.suiting(pieces[0]) if pieces else self.ladder.first
                some.append((one, added(map(own.total, pieces)), own))
            designs = {
                own: iter(own.share([total for _, total, its in some if total and its is own]))
                for own in {own for _, _, own in some}
            }
            for one, total, own in some:
                yield one, total, next(designs[own]) if total else None

    def _each(self, traces: Screened) -> tuple[Samples, list[Fitted | None]]:
        rungs = self.ladder.rungs(traces)
        if not rungs.any():
            return self.ladder.first.each(traces)
        result = np.empty(traces.mended.shape, np.float32)
        fits: dict[int, Fitted | None] = {}
        for rung in np.unique(rungs).tolist():
            rows = np.flatnonzero(rungs == rung)
            result[rows], own = self.ladder[rung].each(traces.take(rows))
            fits.update(zip(rows.tolist(), own, strict=True))
        return result, [fits[row] for row in range(len(traces))]

    @staticmethod
    def _together(traces: Screened, shared: EnsembleDesign) -> tuple[Samples, Real]:
        """The result before its rms is restored, and the energies to restore it by."""
        result = shared.deconvolver.together(traces.mended, traces.starts, shared)
        sound = traces.sound_rows
        found = sound_energies(traces.mended[sound], result[sound])
        if traces.differ.any():
            own = traces.take(traces.differ)
            result[traces.differ] = shared.deconvolver.together(own.whole, own.starts, shared)
        return result, found

    def whole(self, block: Block) -> Done:
        ensembles = ensembles_in(block, self.keys) if self.keys else []
        traces, findings = self.screened(block, ensembles)
        fits: list[Fitted | None] = [None] * len(block)
        if not self.keys:
            result, live_fits = self._each(traces)
            for row, fit in zip(block.live.tolist(), live_fits, strict=True):
                fits[row] = fit
            spans = [slice(row, row + 1) for row in range(len(block))]
        else:
            result, spans, fits = np.empty(block.samples.shape, np.float32), [], []
            for ensemble, _, shared in self.designed(ensembles, traces):
                spans.append(ensemble.rows)
                fits.append(shared.fit if shared else None)
                if shared:
                    found = np.zeros(2)
                    for piece in ensemble.pieces:
                        result[piece], own = self._together(traces.take(piece), shared)
                        found += own
                    if self._restore:
                        result[ensemble.live] = scaled(result[ensemble.live], rms_factor(*found))
        done = self.finish(block, result, spans, fits)
        done.notes.append(findings)
        return done

    def oversize_design(self, passes: Passes) -> tuple[SpectrumSum | None, EnsembleDesign | None]:
        firsts = (traces for traces, _ in passes(self.screened) if len(traces))
        if (first := next(firsts, None)) is None:
            return None, None
        firsts.close()
        own = self.ladder.suiting(first)
        total = added(passes(lambda block: own.total(self.screened(block)[0])))
        return total, own.share([total])[0] if total else None

    def oversize(self, passes: Passes) -> Iterator[Done]:
        _, shared = self.oversize_design(passes)

        def deconvolved(block: Block) -> tuple[Samples, Real, Findings]:
            traces, findings = self.screened(block)
            if shared is None:
                return block.samples, np.zeros(2), findings
            return *self._together(traces, shared), findings

        factor: Real | float = 1.0
        if self._restore:
            factor = rms_factor(*total_energies(passes(lambda block: deconvolved(block)[1])))

        def written(block: Block) -> Done:
            result, _, findings = deconvolved(block)
            fit = shared.fit if shared else None
            done = self.finish(block, scaled(result, factor), [slice(0, len(block))], [fit])
            done.notes.append(findings)
            return done

        yield from passes(written)

    def finish(
        self, block: Block, result: Samples, spans: list[slice], fits: list[Fitted | None]
    ) -> Done:
        """Put the result into the block. `fits` has the report on the design for each span."""
        return block.finish(result)
