"""suqfit's job when Q is known and nothing is left to fit."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from suflows._formats.block import Block, Done
from suflows._formats.header import Layout
from suflows._formats.reader import piece_length
from suflows._running.ensembles import ensemble_starts
from suflows._running.groups import Nearby, Passes
from sugabor._jobs.filtering.qfilter import Layered, QWriter
from sugabor._kernel.analysis import analyze, live_ends
from sugabor._kernel.arrays import Index, Real, Samples
from sugabor._kernel.bandpass import Bandpass
from sugabor._kernel.scaling import energy, rms_factor, scaled, total_energies
from sugabor._kernel.transform import Transform
from sugabor._known.field import Profile, QField
from sugabor._known.inverse import Response, inverse_q
from sugabor._options.sharing import SharingOptions
from sugabor._screening.loudness import sound_energies
from sugabor._screening.runs import with_stuck_ends_muted
from sugabor._screening.screen import screen
from sugabor._steps.prepare.seafloor import water_times

_MANY = 24  # traces with one t / Q, from which a matrix product beats taps for each


def _layered(profile: Profile, water: float, start: float, layout: Layout) -> Layered:
    """Its average Q is that of the recorded times under the sea floor."""
    first = int(profile.inverse[0] == 0)  # a layer of water
    water = max(water, profile.tq[0]) if first else water
    top = max(water, start)
    base = max(top + layout.dt, start + (layout.ns - 1) * layout.dt)
    above, below = profile.t_star(np.array([top, base]), water)
    q = float((base - top) / (below - above))
    layers = np.repeat(1 / profile.inverse[first:, None], 3, axis=1)
    return Layered((q, q, q), None, water, tuple(profile.tq[first:].tolist()), layers)


class KnownFilter:
    """A `GroupJob` with nothing to measure. An ensemble shares its Q and its scale=rms factor."""

    run, panel, reach = 1, 0, (0, 0)

    def __init__(
        self,
        layout: Layout,
        options: SharingOptions,
        field: QField,
        response: Response | None,
        writer: QWriter,
    ) -> None:
        """Without a `response`, the writer alone makes the output."""
        self.keys, self._layout, self._options = options.key, layout, options
        self._field, self._response, self._writer = field, response, writer
        self._scales = response is not None and options.scale == "rms"
        self._band = None
        if response and options.corners:
            transform = Transform(layout.ns, layout.dt, options)
            self._band = transform, Bandpass(options, transform.freqs)

    def _starts(self, block: Block) -> Sequence[int]:
        return (
            ensemble_starts(block.records, self.keys).tolist() if self.keys else range(len(block))
        )

    def measure(self, block: Block) -> list[Any]:
        return [None] * len(self._starts(block))

    def measure_oversize(self, passes: Passes) -> Real:
        """The sea floor that its first live traces show."""
        if self._options.twater != "auto":
            return np.zeros(0)
        waters = passes(lambda block: self._water(block, [slice(0, len(block.live))]))
        return next((water[:1] for water in waters if len(water)), np.zeros(0))

    def model(self, measures: Nearby) -> list[Any]:
        return [measures.items[k] for k in measures.own]

    def _water(self, block: Block, groups: list[slice]) -> Real:
        """For each live trace. A picked one is its group's."""
        twater, data = self._options.twater, block.samples
        if twater != "auto":
            return water_times(block, slice(None), data, twater)
        water = np.zeros(len(data))
        for rows in groups:
            if rows.start < rows.stop:
                water[rows] = np.median(water_times(block, rows, data[rows], twater))
        return water

    def _filtered(self, data: Samples, starts: Real, t_star: Real) -> tuple[Samples, Real]:
        """The result, and the powers of two that bring it to the input's units."""
        assert self._response
        peak = np.maximum(data.max(axis=1), -data.min(axis=1))
        unit = np.ldexp(1.0, np.clip(np.frexp(peak)[1], -126, 126))
        result = inverse_q(scaled(data, 1 / unit), t_star, self._response)
        if self._band:
            transform, band = self._band
            for batch in analyze(transform, result, starts):
                spectrum = batch.spectrum * band.response(transform.times(batch.place.origin))
                passed = transform.inverse(spectrum, batch.place.shifts)
                result[batch.place.rows] = scaled(passed, batch.unit)
        ends = live_ends(data)
        for row in np.flatnonzero(np.diff(ends)[:, 0] < data.shape[1] - 1).tolist():
            result[row, : ends[row, 0]] = result[row, ends[row, 1] + 1 :] = 0
        return result, unit

    def _work(
        self, block: Block, floor: Real | None = None
    ) -> tuple[Real, Callable[[Real | None], Done]]:
        """Its groups' energies before and after, and what finishes the block given their totals."""
        layout, firsts = self._layout, self._starts(block)
        edges = np.searchsorted(block.live, [*firsts, len(block)])
        groups = [slice(*pair) for pair in pairwise(edges.tolist())]
        member = np.repeat(np.arange(len(groups)), np.diff(edges))
        profiles = self._field.of_rows(block, firsts)
        water = self._water(block, groups) if floor is None else np.resize(floor, len(member))
        alike: dict[tuple[int, float, float], list[int]] = defaultdict(list)
        for row, (group, start, depth) in enumerate(
            zip(member.tolist(), block.starts.tolist(), water.tolist(), strict=True)
        ):
            alike[id(profiles[group]), start, depth].append(row)

        data = with_stuck_ends_muted(block.samples) if self._options.screen else block.samples
        length = piece_length(layout)
        pieces = [
            [slice(k, min(k + length, rows.stop)) for k in range(rows.start, rows.stop, length)]
            for rows in (groups if self.keys else ())
        ]
        traces, findings = screen(
            block, self._scales and bool(self._options.screen), [x for own in pieces for x in own]
        )
        differ = (traces.mended != data).any(axis=1) & self._scales
        result, units = np.empty(data.shape, np.float32), np.ones(len(data))
        energies = np.array([energy(traces.mended), units])
        reports: list[Layered | None] = [None] * len(groups)
        together: list[tuple[Index, Real]] = []
        apart: dict[int, Real] = {}  # t / Q of the traces that share it with too few
        for (_, start, depth), members in alike.items():
            rows, profile = np.array(members), profiles[member[members[0]]]
            report = _layered(profile, depth, start, layout)
            for group in member[rows[edges[member[rows]] == rows]].tolist():
                reports[group] = report
            if self._response:
                t_star = profile.t_star(start + layout.dt * np.arange(layout.ns), depth) / layout.dt
                if len(rows) < _MANY:
                    apart |= dict.fromkeys(members, t_star)
                else:
                    together.append((rows, t_star))
        if apart:
            together.append((np.array(list(apart)), np.array(list(apart.values()))))
        for rows, t_star in together:
            result[rows], units[rows] = own, unit = self._filtered(
                data[rows], traces.starts[rows], t_star
            )
            energies[1, rows] = energy(own) * unit**2
            if (again := differ[rows]).any():
                rows, t_star = rows[again], t_star[again] if t_star.ndim == 2 else t_star
                own, unit = self._filtered(traces.mended[rows], traces.starts[rows], t_star)
                energies[1, rows] = energy(own) * unit**2
        if self.keys and self._scales:
            energies[:, traces.outcast] = 0
            energies = np.transpose(
                [
                    total_energies(sound_energies(energies[0, x], energies[1, x]) for x in own)
                    for own in pieces
                ]
            )

        def finish(totals: Real | None) -> Done:
            factors = units
            if totals is not None:  # without keys, they are the live traces' own
                factors = units * rms_factor(*totals)[member if self.keys else slice(None)]
            spans = [slice(*pair) for pair in pairwise([*firsts, len(block)])]
            samples = scaled(result, factors) if self._response else result
            done = self._writer.write(block, samples, spans, reports)
            done.notes.append(findings)
            return done

        return energies, finish

    def apply(self, block: Block, models: Nearby) -> Done:
        energies, finish = self._work(block)
        return finish(energies if self._scales else None)

    def apply_oversize(self, passes: Passes, models: Nearby) -> Iterator[Done]:
        floor = models.items[models.own.start]
        work, totals = partial(self._work, floor=floor if len(floor) else None), None
        if self._scales:
            totals = total_energies(passes(lambda block: work(block)[0][:, 0]))[:, None]
        return self._writer.joined(passes(lambda block: work(block)[1](totals)))
