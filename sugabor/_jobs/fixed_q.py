"""suqfit's job when Q is known and nothing is left to fit."""

from collections import defaultdict
from typing import Any

import numpy as np

from suflows._formats.block import Block, Done
from suflows._formats.header import Layout
from suflows._running.ensembles import ensemble_starts
from suflows._running.groups import Nearby, Passes
from sugabor._kernel.analysis import analyze, live_ends
from sugabor._kernel.arrays import Index, Real, Samples
from sugabor._kernel.bandpass import Bandpass
from sugabor._kernel.scaling import energy, scaled
from sugabor._kernel.transform import Transform
from sugabor._known_q.field import Profile, QField
from sugabor._known_q.inverse import Response, inverse_q
from sugabor._options.sharing import SharingOptions
from sugabor._screening.runs import with_stuck_ends_muted
from sugabor._steps.apply.rms import Filtered, RestoresRms
from sugabor._steps.prepare.gathers import Gather, Gathering, all_parts
from sugabor._steps.prepare.seafloor import sea_floor
from sugabor._steps.prepare.traces import Preparation
from sugabor._steps.report.q import Layered, QReport

_MANY = 24  # traces with one t / Q, from which a matrix product beats taps for each


def _layered(profile: Profile, water: float, start: float, layout: Layout) -> Layered:
    """Its average Q is that of the recorded times under the sea floor."""
    first = int(profile.inverse[0] == 0)  # a layer of water
    water = max(water, profile.tq[0]) if first else water
    top = max(water, start)
    base = max(top + layout.dt, start + (layout.ns - 1) * layout.dt)
    q = float((base - top) / profile.t_star(np.array(base), top))
    layers = np.repeat(1 / profile.inverse[first:, None], 3, axis=1)
    return Layered((q, q, q), None, water, tuple(profile.tq[first:].tolist()), layers)


class FixedQPass(RestoresRms):
    """A `GroupJob` with nothing to measure. An ensemble shares its Q and its scale=rms factor."""

    run, panel, reach = 1, 0, (0, 0)
    report: QReport

    def __init__(
        self,
        layout: Layout,
        options: SharingOptions,
        field: QField,
        response: Response | None,
        report: QReport,
    ) -> None:
        """Without a `response`, the report alone makes the output."""
        self.keys = options.key
        self.report = report
        self.restores_rms = response is not None and options.scale == "rms"
        self._options = options
        self._field = field
        self._response = response
        self._gathers = Gathering(options.key)
        # Damage matters only to the rms, and the sea floor only to the filter.
        self._prepare = Preparation(self.restores_rms and bool(options.screen))
        self._band = None
        if response and options.corners:
            transform = Transform(layout.ns, layout.dt, options)
            self._band = transform, Bandpass(options, transform.freqs)

    def measure(self, block: Block) -> list[None]:
        return [None] * (
            len(ensemble_starts(block.records, self.keys)) if self.keys else len(block)
        )

    def measure_oversize(self, passes: Passes) -> float | None:
        """The sea floor that its first live traces show."""
        if self._options.twater != "auto":
            return None
        waters = passes(lambda part: self._water(part, self._gathers(part)))
        return next((float(water[0]) for water in waters if len(water)), None)

    def model(self, measures: Nearby) -> list[Any]:
        return [measures.items[k] for k in measures.own]

    def _water(self, block: Block, gathers: list[Gather]) -> Real:
        """For each live trace. A picked one is its gather's median."""
        shots = [gather.live for gather in gathers if gather.live.start < gather.live.stop]
        water = sea_floor(block, block.samples, self._options.twater, shots)
        for shot in shots if self._options.twater == "auto" else ():
            water[shot] = np.median(water[shot])
        return water

    def _inverse_q(self, data: Samples, starts: Real, t_star: Real) -> tuple[Samples, Real]:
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

    def _attenuations(
        self, block: Block, gathers: list[Gather], water: Real
    ) -> tuple[list[tuple[Index, Real]], list[Layered | None]]:
        """Sets of live traces with their t / Q in samples, and each gather's Q for the report.

        t / Q is (ns,) where the set shares it, and else (traces, ns).
        """
        layout = block.layout
        profiles = self._field.of_rows(block, [gather.rows.start for gather in gathers])
        firsts = np.array([gather.live.start for gather in gathers])
        gather_of = np.repeat(np.arange(len(gathers)), np.diff(firsts, append=len(water)))
        alike: dict[tuple[int, float, float], list[int]] = defaultdict(list)
        for row, (gather, start, floor) in enumerate(
            zip(gather_of.tolist(), block.starts.tolist(), water.tolist(), strict=True)
        ):
            alike[id(profiles[gather]), start, floor].append(row)
        reports: list[Layered | None] = [None] * len(gathers)
        sets: list[tuple[Index, Real]] = []
        odd: dict[int, Real] = {}  # the traces that share their t / Q with too few
        for (_, start, floor), members in alike.items():
            rows = np.array(members)
            profile = profiles[gather_of[members[0]]]
            report = _layered(profile, floor, start, layout)
            for gather in gather_of[rows[firsts[gather_of[rows]] == rows]].tolist():
                reports[gather] = report
            if self._response:
                t_star = profile.t_star(start + layout.dt * np.arange(layout.ns), floor) / layout.dt
                if len(rows) < _MANY:
                    odd |= dict.fromkeys(members, t_star)
                else:
                    sets.append((rows, t_star))
        if odd:
            sets.append((np.array(list(odd)), np.array(list(odd.values()))))
        return sets, reports

    def filtered(self, block: Block, models: Nearby) -> Filtered:
        gathers = self._gathers(block)
        traces, findings = self._prepare(block, all_parts(gathers) if self.keys else ())
        floor = models.items[models.own.start]
        water = self._water(block, gathers) if floor is None else np.full(len(traces), floor)
        sets, reports = self._attenuations(block, gathers, water)

        data = with_stuck_ends_muted(block.samples) if self._options.screen else block.samples
        damaged = (traces.design_copy != data).any(axis=1) & self.restores_rms
        samples = np.zeros(data.shape, np.float32)
        units = np.ones(len(data))
        energies = np.array([energy(traces.design_copy), units])
        for rows, t_star in sets:
            samples[rows], units[rows] = self._inverse_q(data[rows], traces.starts[rows], t_star)
            energies[1, rows] = energy(samples[rows]) * units[rows] ** 2
            if (again := damaged[rows]).any():  # the rms is that of the mended traces
                rows, t_star = rows[again], t_star[again] if t_star.ndim == 2 else t_star
                mended, unit = self._inverse_q(
                    traces.design_copy[rows], traces.starts[rows], t_star
                )
                energies[1, rows] = energy(mended) * unit**2
        if self.keys:
            energies[:, traces.rejected] = 0

        def write(result: Samples) -> Done:
            done = self.report.write(block, result, [gather.rows for gather in gathers], reports)
            done.notes.append(findings)
            return done

        return Filtered(samples, units, energies, gathers, write)
