"""The job of sugabor and suqfit when traces share designs: in ensembles, or in a running window.

A stretch is an ensemble or, without keys, a run of traces within one line. Every few stretches is
a node, whose design pools the `nmix` around it on its line. Traces get a blend of the nearest two.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby, pairwise, starmap
from typing import NamedTuple, cast

import numpy as np

from suflows._errors import UsageError
from suflows._formats.block import Block, Done
from suflows._formats.header import Records
from suflows._formats.reader import piece_length
from suflows._running.ensembles import ensemble_starts
from suflows._running.groups import Nearby, Passes
from sugabor._jobs.filtering.deconvolver import SharedDesign
from sugabor._jobs.filtering.filter import Known, Writer, with_known
from sugabor._jobs.filtering.ladder import Ladder
from sugabor._jobs.filtering.lines import line_ends, places
from sugabor._jobs.filtering.options import SharingOptions
from sugabor._jobs.filtering.sums import SpectrumSum, added
from sugabor._kernel.arrays import Mask, Real, Samples
from sugabor._kernel.grid import hats
from sugabor._kernel.scaling import energy, rms_factor, scaled, total_energies
from sugabor._screening.findings import Findings
from sugabor._screening.loudness import sound_energies
from sugabor._screening.screen import Screened, screen
from sugabor._shaping.harm import Shifts
from sugabor._shaping.seafloor import below_water, water_times

_MOST_ENSEMBLES = 2001  # in a running window, whose sums are held in memory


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


@dataclass(frozen=True)
class Node:
    stretch: Stretch
    position: float  # in ensembles or in traces
    opens: bool  # whether the stretch begins a line
    shared: SharedDesign | None


class Span(NamedTuple):
    """A stretch within a block."""

    rows: slice  # of its records
    pieces: list[slice]  # of its live traces
    opens: bool

    @property
    def live(self) -> slice:
        return slice(self.pieces[0].start, self.pieces[-1].stop)


class SharedFilter:
    def __init__(
        self, ladder: Ladder, options: SharingOptions, writer: Writer, known: Known | None = None
    ) -> None:
        self.ladder, self.kernel, self._options, self._writer = (
            ladder,
            ladder.first.kernel,
            options,
            writer,
        )
        self._known = known
        self.keys, self.panel, nmix = options.key, 0, options.nmix
        self.run = 1 if self.keys else int(np.clip(nmix // 4, 1, piece_length(self.kernel.layout)))
        if options.noise == "coherence" and not self.keys:
            self.run = max(self.run, 2)
        self._half = round((nmix - 1) / 2 / self.run + 0.01)
        self._spacing = max(1, round(self._half * (2 / 3 if self.keys else 1)))
        # Two more on each side tell where a line ends.
        self.reach = (self._half + 2, self._spacing) if nmix > 1 else (0, 0)
        if self._half > _MOST_ENSEMBLES // 2:
            raise UsageError(
                f"nmix={nmix} needs too much memory; the limit is {_MOST_ENSEMBLES * self.run}"
            )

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

    def _line_starts(self, stretches: Sequence[Stretch]) -> Mask:
        if self._options.nmix == 1:
            return np.ones(len(stretches), bool)
        ends = line_ends(
            np.concatenate([one.ends for one in stretches]), bool(self._options.linekey)
        )
        steps = np.cumsum([len(one.ends) for one in stretches])[:-1] - 1
        return np.asarray([one.opens for one in stretches] | np.append(False, ends[steps]), bool)

    def model(self, measures: Nearby) -> list[list[Node]]:
        stretches = [stretch for group in measures.items for stretch in group]
        group = np.repeat(np.arange(len(measures.items)), [len(one) for one in measures.items])
        opens = self._line_starts(stretches)
        opens[0] |= measures.first == 0
        line, regular = np.cumsum(opens), (group + measures.first) % self._spacing == 0
        own = np.flatnonzero((group >= measures.own.start) & (group < measures.own.stop)).tolist()
        pools: dict[int, dict[int, tuple[SpectrumSum, Real]]] = defaultdict(dict)  # by rung
        for index in own:
            near = (line == line[index]) & (np.abs(group - group[index]) <= self._half)
            if regular[index] or (opens[index] and not regular[near].any()):
                live = [stretches[k] for k in np.flatnonzero(near) if stretches[k].total]
                if total := added(one.total for one in live):
                    pools[stretches[index].rung][index] = (
                        total,
                        np.median([one.given for one in live], axis=0),
                    )
        designs: dict[int, SharedDesign] = {}
        for rung, pool in pools.items():
            designs.update(
                zip(pool, self.ladder[rung].share(*zip(*pool.values(), strict=True)), strict=True)
            )
        nodes: list[list[Node]] = [[] for _ in measures.own]
        for index in own:
            one = stretches[index]
            position = (
                measures.first + group[index] if self.keys else one.first + (one.traces - 1) / 2
            )
            kept = one if self.panel else replace(one, total=None)
            nodes[group[index] - measures.own.start].append(
                Node(kept, position, opens[index], designs.get(index))
            )
        return nodes

    def blends(self, models: Nearby) -> tuple[list[Node], list[SharedDesign], list[Real]]:
        """Its own stretches, the designs nearby, and for each stretch their shares.

        Those are (traces, designs), or (1, designs) for an ensemble.
        """
        nodes = [node for group in models.items for node in group]
        line = np.cumsum([node.opens for node in nodes])
        fitted = np.flatnonzero([node.shared is not None for node in nodes])
        positions = np.array([nodes[k].position for k in fitted], float)
        begin = sum(map(len, models.items[: models.own.start]))
        own = range(begin, begin + sum(len(models.items[k]) for k in models.own))
        shares: list[Real] = []
        for index in own:
            node, reach = nodes[index], (self._spacing + 0.99) * self.run
            where = (
                np.array([node.position])
                if self.keys
                else node.stretch.first + np.arange(node.stretch.traces)
            )
            near = (line[fitted] == line[index]) & (np.abs(positions - node.position) <= reach)
            shares.append(np.zeros((len(where), len(fitted))))
            if near.any():
                shares[-1][:, near] = hats(where.astype(float), positions[near]).T
        return (
            [nodes[k] for k in own],
            [cast(SharedDesign, nodes[k].shared) for k in fitted],
            shares,
        )

    def _filtered(
        self, block: Block, models: Nearby
    ) -> tuple[Samples, Real, Real, list[Span], Callable[[Samples], Done]]:
        """The result, its factors to scale=none, and the live traces' energies before and after.

        Also the spans, and what finishes the block.
        """
        nodes, designs, shares = self.blends(models)
        spans = self.spans(block)
        traces, findings = self.screened(block, spans, any(node.stretch.damaged for node in nodes))
        result, factors = np.empty(traces.mended.shape, np.float32), np.empty(len(traces))
        energies = np.array([energy(traces.mended), factors])
        by_row = np.concatenate(
            [
                np.broadcast_to(own, (span.rows.stop - span.rows.start, len(designs)))
                for own, span in zip(shares, spans, strict=True)
            ]
        )[block.live]
        runs = zip(nodes, spans, strict=True)
        for _, some in groupby(
            runs,
            lambda pair: (
                pair[0].position
                if self.keys and pair[1].live.stop - pair[1].live.start > 16
                else -1 - pair[0].stretch.rung
            ),
        ):
            alike = list(some)
            live = slice(alike[0][1].live.start, alike[-1][1].live.stop)
            deconvolver = self.ladder[alike[0][0].stretch.rung]
            result[live], factors[live], energies[1, live] = deconvolver.together(
                traces.take(live), designs, by_row[live]
            )
        energies[:, traces.outcast] *= 0 if self.keys else 1

        def finish(samples: Samples) -> Done:
            rows = (
                [span.rows for span in spans]
                if self.keys
                else [slice(k, k + 1) for k in range(len(block))]
            )
            done = self._writer(
                block,
                samples,
                rows,
                lambda: [
                    self._writer.blended([one.fit for one in designs], own)
                    for own in np.concatenate(shares)
                ],
            )
            shifts = [
                self.ladder[node.stretch.rung].shifts(node.shared.design)
                for node in nodes
                if node.shared and self._options.nmix == 1
            ]
            done.notes.extend([findings, Shifts(np.concatenate([np.zeros(0), *shifts]))])
            return done

        return result, factors, energies, spans, finish

    @staticmethod
    def _sums(energies: Real, span: Span) -> Real:
        return total_energies(sound_energies(*energies[:, piece]) for piece in span.pieces)

    def apply(self, block: Block, models: Nearby) -> Done:
        result, factors, energies, spans, finish = self._filtered(block, models)
        if self.kernel.options.scale == "rms":
            for span in spans if self.keys else ():
                energies[:, span.live] = self._sums(energies, span)[:, None]
            factors *= rms_factor(*energies)
        return finish(scaled(result, factors))

    def _piece_sums(self, models: Nearby, block: Block) -> Real:
        _, _, energies, (span,), _ = self._filtered(block, models)
        return self._sums(energies, span)

    def _piece_written(self, models: Nearby, factor: Real | float, block: Block) -> Done:
        result, factors, _, _, finish = self._filtered(block, models)
        return finish(scaled(result, factors * factor))

    def apply_oversize(self, passes: Passes, models: Nearby) -> Iterator[Done]:
        factor: Real | float = 1.0
        if self.kernel.options.scale == "rms":
            factor = rms_factor(*total_energies(passes(partial(self._piece_sums, models))))
        return self._writer.joined(passes(partial(self._piece_written, models, factor)))
