"""Cuts blocks into stretches, and measures them.

A stretch is an ensemble or, without keys, a run of traces within one line.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby, pairwise, starmap
from typing import NamedTuple

import numpy as np

from suflows._formats.block import Block
from suflows._formats.header import Records
from suflows._formats.reader import piece_length
from suflows._running.ensembles import ensemble_starts
from suflows._running.groups import Passes
from sugabor._jobs.filtering.filter import Known, with_known
from sugabor._jobs.filtering.ladder import Ladder
from sugabor._kernel.arrays import Real
from sugabor._options.sharing import SharingOptions
from sugabor._screening.findings import Findings
from sugabor._screening.screen import Screened, screen
from sugabor._steps.average.sums import SpectrumSum, added
from sugabor._steps.prepare.lines import line_ends, places
from sugabor._steps.prepare.seafloor import below_water, water_times


@dataclass(frozen=True)
class Stretch:
    first: int  # number in the stream of its first trace
    traces: int
    total: SpectrumSum | None
    ends: Real  # `places` of its first two and last two traces; of its first alone, with keys
    given: Real  # the median of `Screened.given`
    rung: int  # of the ladder
    damaged: bool  # whether screening changes anything
    opens: bool = False  # whether it begins a line, as its own group shows


class Span(NamedTuple):
    """A stretch within a block."""

    rows: slice  # of its records
    pieces: list[slice]  # of its live traces
    opens: bool

    @property
    def live(self) -> slice:
        return slice(self.pieces[0].start, self.pieces[-1].stop)


class Meter:
    def __init__(self, ladder: Ladder, options: SharingOptions, known: Known | None) -> None:
        self.ladder, self.kernel, self.keys = ladder, ladder.first.kernel, options.key
        self._options, self._known = options, known
        shortest = 2 if options.noise == "coherence" else 1
        longest = piece_length(self.kernel.layout)
        self.run = 1 if self.keys else int(np.clip(options.nmix // 4, shortest, longest))

    def _places(self, records: Records) -> Real:
        return places(records, self._options.linekey)

    def spans(self, block: Block) -> list[Span]:
        opens: set[int] = set()
        if self.keys:
            starts = ensemble_starts(block.records, self.keys).tolist()
        else:
            found, starts = self._places(block.records), list(range(0, len(block), self.run))
            steps = np.flatnonzero(line_ends(found, bool(self._options.linekey))) + 1
            opens = set(steps[steps % self.run > 0].tolist())
            starts = sorted({*starts, *opens})
        spans, length = [], piece_length(block.layout)
        for begin, end in pairwise([*starts, len(block)]):
            edges = np.searchsorted(block.live, [*range(begin, end, length), end]).tolist()
            spans.append(
                Span(slice(begin, end), list(starmap(slice, pairwise(edges))), begin in opens)
            )
        return spans

    def screened(
        self, block: Block, spans: Sequence[Span], look: bool = True
    ) -> tuple[Screened, Findings]:
        options, pieces = self.kernel.options, [piece for span in spans for piece in span.pieces]
        traces, findings = screen(block, bool(options.screen) and look, pieces)
        if options.twater:
            water = [water_times(block, one, traces.mended[one], options.twater) for one in pieces]
            traces = below_water(traces, np.concatenate(water), block.layout.dt)
        return with_known(traces, block, self._known), findings

    def _stretches(self, block: Block, rung: int | None = None) -> list[Stretch]:
        spans = self.spans(block)
        traces, findings = self.screened(block, spans)
        damaged = bool(findings.kinds) or traces.spoiled is not None
        rungs = [
            self.ladder.suiting(traces.take(span.pieces[0])) if rung is None else rung
            for span in spans
        ]
        totals: list[SpectrumSum | None] = []
        for own, alike in groupby(zip(rungs, spans, strict=True), lambda pair: pair[0]):
            some = [span for _, span in alike]
            sums = iter(
                self.ladder[own].totals(traces, [piece for span in some for piece in span.pieces])
            )
            totals += [added(next(sums) for _ in span.pieces) for span in some]
        found, told, stretches = self._places(block.records), traces.given, []
        for span, total, own in zip(spans, totals, rungs, strict=True):
            ends = found[span.rows]
            ends = ends[:1] if self.keys else ends if len(ends) <= 4 else ends[[0, 1, -2, -1]]
            given = np.median(told[span.live], axis=0) if total else told[:0]
            first, count = block.first + span.rows.start, span.rows.stop - span.rows.start
            stretches.append(
                Stretch(first, count, total, ends.copy(), given, own, damaged, span.opens)
            )
        return stretches

    def measure(self, block: Block) -> list[list[Stretch]]:
        groups: list[list[Stretch]] = []
        for stretch in self._stretches(block):
            if not stretch.opens:
                groups.append([])
            groups[-1].append(stretch)
        return groups

    def measure_oversize(self, passes: Passes) -> list[Stretch]:
        (first,) = next(passes(self._stretches))
        given: list[Real] = []

        def totals() -> Iterator[SpectrumSum | None]:
            for (piece,) in passes(partial(self._stretches, rung=first.rung)):
                given.extend([piece.given] * bool(piece.total))
                yield piece.total

        total = added(totals())
        return [
            replace(
                first, total=total, given=np.median(given or [np.zeros(1)], axis=0), damaged=True
            )
        ]
