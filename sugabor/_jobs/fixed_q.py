"""suqfit's job when Q is known and nothing is left to fit: a fixed inverse-Q filter.

For each block of traces:

1. Look up each ensemble's layers of Q, and the time of the sea floor.
2. Integrate 1 / Q down each trace, which gives its t_star (`_known_q/field.py`).
3. Apply the inverse-Q filter for that t_star (`_known_q/inverse.py`), and any band-pass.
4. With scale=rms, restore the input's rms.

With out=q, only the first step is needed, and the output is the interval Q.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from suflows._formats.block import Block, Done
from suflows._formats.header import Layout
from suflows._running.ensembles import ensemble_starts
from suflows._running.groups import Nearby, Passes
from sugabor._kernel.analysis import analyze, live_ends
from sugabor._kernel.arrays import Index, Real, Samples
from sugabor._kernel.bandpass import Bandpass
from sugabor._kernel.scaling import LARGEST_EXPONENT, energy, scaled
from sugabor._kernel.transform import Transform
from sugabor._known_q.field import Profile, QField
from sugabor._known_q.inverse import Response, inverse_q_filter
from sugabor._options.sharing import SharingOptions
from sugabor._screening.runs import with_stuck_ends_muted
from sugabor._steps.apply.rms import Filtered, RestoresRms
from sugabor._steps.prepare.gathers import Gather, Gathering, all_parts
from sugabor._steps.prepare.seafloor import sea_floor
from sugabor._steps.prepare.traces import Preparation
from sugabor._steps.report.q import Layered, QReport

# From this many traces with the same t_star, one matrix product is faster than a filter for each.
_MANY_TRACES = 24


class _AlikeTraces(NamedTuple):
    """Live traces that agree in everything that t_star depends on."""

    rows: list[int]
    profile: Profile
    start: float  # the time of their first sample, in seconds
    water: float  # the time of the sea floor, in seconds

    def t_star(self, layout: Layout) -> Real:
        """(ns,), in samples."""
        times = self.start + layout.dt * np.arange(layout.ns)
        return self.profile.t_star(times, self.water) / layout.dt

    def reported_q(self, layout: Layout) -> Layered:
        """Their Q for the tables. Its average is over the recorded times below the sea floor."""
        water = self.water
        tq, inverse_q = self.profile
        if inverse_q[0] == 0:  # the profile begins with a layer of water
            water = max(water, tq[0])
            tq = tq[1:]
            inverse_q = inverse_q[1:]
        top = max(water, self.start)
        base = max(top + layout.dt, self.start + (layout.ns - 1) * layout.dt)
        q = float((base - top) / self.profile.t_star(np.array(base), top))
        # A known Q has no uncertainty, so it is its own lower and upper bound.
        layers = np.repeat(1 / inverse_q[:, None], 3, axis=1)
        return Layered((q, q, q), None, water, tuple(tq.tolist()), layers)


def _batches(groups: list[_AlikeTraces], layout: Layout) -> list[tuple[Index, Real]]:
    """The rows of the traces to filter at once, and their t_star in samples.

    A large group is one batch, whose t_star is (ns,). All the small groups form one more batch,
    whose t_star is (traces, ns).
    """
    batches: list[tuple[Index, Real]] = []
    remaining: dict[int, Real] = {}
    for group in groups:
        if len(group.rows) >= _MANY_TRACES:
            batches.append((np.array(group.rows), group.t_star(layout)))
        else:
            remaining |= dict.fromkeys(group.rows, group.t_star(layout))
    if remaining:
        batches.append((np.array(list(remaining)), np.array(list(remaining.values()))))
    return batches


def _reported_q(
    groups: list[_AlikeTraces], gathers: list[Gather], layout: Layout
) -> list[Layered | None]:
    """Each gather's Q, which is that of its first live trace. A dead gather has None."""
    by_row: dict[int, Layered] = {}
    for group in groups:
        by_row |= dict.fromkeys(group.rows, group.reported_q(layout))
    return [by_row[gather.live.start] if _is_live(gather) else None for gather in gathers]


def _is_live(gather: Gather) -> bool:
    return bool(gather.live.start < gather.live.stop)


def _restore_mutes(result: Samples, data: Samples) -> None:
    """Zeroes `result` in place wherever `data` has a top mute or a tail mute."""
    ends = live_ends(data)
    muted = np.diff(ends)[:, 0] < data.shape[1] - 1
    for row in np.flatnonzero(muted).tolist():
        first, last = ends[row]
        result[row, :first] = 0
        result[row, last + 1 :] = 0


class FixedQPass(RestoresRms):
    """A `GroupJob` with nothing to estimate. An ensemble has one Q, and one factor for its rms."""

    run = 1
    panel = 0
    reach = (0, 0)
    report: QReport

    def __init__(
        self,
        layout: Layout,
        options: SharingOptions,
        field: QField,
        response: Response | None,
        report: QReport,
    ) -> None:
        """Without a `response`, nothing is filtered, and the report alone makes the output."""
        self.keys = options.key
        self.report = report
        self.restores_rms = response is not None and options.scale == "rms"
        self._options = options
        self._field = field
        self._response = response
        self._gathers = Gathering(options.key)
        # The filter does not depend on the samples, so screening matters only to the rms.
        self._prepare = Preparation(self.restores_rms and bool(options.screen))
        self._bandpass = None
        if response and options.corners:
            transform = Transform(layout.ns, layout.dt, options)
            self._bandpass = (transform, Bandpass(options, transform.freqs))

    def measure(self, block: Block) -> list[None]:
        ensembles = len(ensemble_starts(block.records, self.keys)) if self.keys else len(block)
        return [None] * ensembles

    def measure_oversize(self, passes: Passes) -> float | None:
        """With twater=auto, the sea floor's time for an ensemble that is too large to hold.

        It is read in parts, which must agree, so its first live traces decide.
        """
        if self._options.twater != "auto":
            return None
        by_part = passes(lambda part: self._sea_floor(part, self._gathers(part)))
        return next((float(water[0]) for water in by_part if len(water)), None)

    def model(self, measures: Nearby) -> list[Any]:
        return [measures.items[index] for index in measures.current]

    def _sea_floor(self, block: Block, gathers: list[Gather]) -> Real:
        """Its time in seconds, for each live trace. twater=auto takes each gather's median."""
        shots = [gather.live for gather in gathers if _is_live(gather)]
        water = sea_floor(block, block.samples, self._options.twater, shots)
        if self._options.twater == "auto":
            for shot in shots:
                water[shot] = np.median(water[shot])
        return water

    def _alike_traces(self, block: Block, gathers: list[Gather], water: Real) -> list[_AlikeTraces]:
        """Sorts the live traces into groups with the same t_star."""
        profiles = self._field.of_rows(block, [gather.rows.start for gather in gathers])
        starts = block.starts.tolist()
        floors = water.tolist()
        rows_of: dict[tuple[int, float, float], list[int]] = defaultdict(list)
        for gather, profile in zip(gathers, profiles, strict=True):
            for row in range(gather.live.start, gather.live.stop):
                rows_of[id(profile), starts[row], floors[row]].append(row)
        by_id = {id(profile): profile for profile in profiles}
        return [
            _AlikeTraces(rows, by_id[profile_id], start, floor)
            for (profile_id, start, floor), rows in rows_of.items()
        ]

    def _compensated(self, data: Samples, starts: Real, t_star: Real) -> tuple[Samples, Real]:
        """Filters (traces, ns), each scaled to a peak near 1 so that float32 cannot overflow.

        Returns the result, and for each trace the power of two that undoes that scaling.
        """
        assert self._response
        peak = np.maximum(data.max(axis=1), -data.min(axis=1))
        exponent = np.clip(np.frexp(peak)[1], -LARGEST_EXPONENT, LARGEST_EXPONENT)
        unit = np.ldexp(1.0, exponent)
        result = inverse_q_filter(scaled(data, 1 / unit), t_star, self._response)
        if self._bandpass:
            transform, bandpass = self._bandpass
            for batch in analyze(transform, result, starts):
                spectrum = batch.spectrum * bandpass.response(transform.times(batch.place.origin))
                passed = transform.inverse(spectrum, batch.place.shifts)
                result[batch.place.rows] = scaled(passed, batch.unit)
        _restore_mutes(result, data)
        return result, unit

    def filtered(self, block: Block, models: Nearby) -> Filtered:
        gathers = self._gathers(block)
        traces, findings = self._prepare(block, all_parts(gathers) if self.keys else ())
        measured_water = models.items[models.current.start]  # from `measure_oversize`, or None
        if measured_water is None:
            water = self._sea_floor(block, gathers)
        else:
            water = np.full(len(traces), measured_water)
        groups = self._alike_traces(block, gathers, water)
        reported_q = _reported_q(groups, gathers, block.layout)
        batches = _batches(groups, block.layout) if self._response else []

        data = with_stuck_ends_muted(block.samples) if self._options.screen else block.samples
        repaired = (traces.design_copy != data).any(axis=1) & self.restores_rms
        samples = np.zeros(data.shape, np.float32)
        units = np.ones(len(data))
        output_energy = np.ones(len(data))
        for rows, t_star in batches:
            samples[rows], units[rows] = self._compensated(data[rows], traces.starts[rows], t_star)
            output_energy[rows] = energy(samples[rows]) * units[rows] ** 2
            # A spike must not set the rms, so a trace that screening repaired is filtered again
            # as its design copy, only to measure its energy.
            again = rows[repaired[rows]]
            if len(again):
                their_t_star = t_star[repaired[rows]] if t_star.ndim == 2 else t_star
                copies = traces.design_copy[again]
                result, unit = self._compensated(copies, traces.starts[again], their_t_star)
                output_energy[again] = energy(result) * unit**2
        energies = np.array([energy(traces.design_copy), output_energy])
        if self.keys:
            energies[:, traces.rejected] = 0

        def write(result: Samples) -> Done:
            done = self.report.write(block, result, [gather.rows for gather in gathers], reported_q)
            done.notes.append(findings)
            return done

        return Filtered(samples, units, energies, gathers, write)
