"""The pass of sugabor and suqfit: prepare, average, estimate, shape, apply and report.

`TracePass.process` is the pass in one piece, for traces that each have a design to themselves.

With key= or nmix=, as under every preset, traces share a design, and so must wait for their
neighbors. `GatherPass` then takes the same steps in three stages. The runner calls each stage on
one block of gathers after another, and hands it what the stage before gave for the gathers nearby:

    measure     steps 1 and 2    traces -> a sum of spectra for each gather
    model       steps 2 to 4     the sums of nearby gathers -> a design at every few gathers
    filtered    steps 5 and 6    traces and the nearest designs -> filtered traces

Last, `RestoresRms.apply` scales the filtered traces and has them written.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial
from itertools import groupby, islice
from typing import Any, TypeVar

import numpy as np

from suflows._formats.block import Block, Done
from suflows._formats.reader import gather_part_length
from suflows._running.groups import Nearby, Passes
from sugabor._jobs.steps import StepsByWindow
from sugabor._kernel.arrays import Real, Samples
from sugabor._options.sharing import SharingOptions
from sugabor._screening.screen import Screened
from sugabor._steps.apply.rms import Filtered, RestoresRms
from sugabor._steps.average.running import Blend, GatherSum, Node, RunningWindow, median_row
from sugabor._steps.average.sums import SpectrumSum, added
from sugabor._steps.prepare import ringing
from sugabor._steps.prepare.gathers import Gather, Gathering, all_parts, in_channel_order
from sugabor._steps.prepare.traces import Preparation
from sugabor._steps.report.applied import applied_q, applied_ringing
from sugabor._steps.report.traces import TraceReport
from sugabor._steps.report.warnings import Shifts, time_shifts
from sugabor._steps.shared_design import Fitted

T = TypeVar("T")

# An ensemble of up to this many live traces is filtered along with those beside it. A larger one
# is filtered alone, so that its design is blended once and not for each trace.
_SMALL_ENSEMBLE = 16
_GROUPS_IN_WINDOW = 4  # without key=, the running window is cut into this many groups of traces


class TracePass:
    """The `Job` in which each trace gets a design from itself alone."""

    panel = 0  # it writes traces, and no time-frequency panels

    def __init__(self, prepare: Preparation, steps: StepsByWindow, report: TraceReport) -> None:
        self.prepare = prepare
        self.steps = steps
        self.report = report

    def process(self, block: Block) -> Done:
        prepared, findings = self.prepare(block)  # 1. prepare
        prepared, ringings = self._dereverberated(block, prepared)
        result = np.empty(prepared.design_copy.shape, np.float32)
        fits: dict[int, Fitted] = {}  # by row; a smoother has none
        shifts = []
        for steps, rows, traces in self.steps.for_each_trace(prepared):
            for batch, used in steps.gate.batches(traces, steps.estimator.batch):
                here = rows[batch.place.rows]
                spectra = steps.average.single(traces, batch, used)  # 2. average
                estimate = steps.estimator.design(spectra)  # 3. estimate
                design = steps.shape(estimate, spectra)  # 4. shape
                result[here] = steps.apply.single(traces, batch, design)  # 5. apply
                for row, fit in zip(block.live[here].tolist(), design.fits or (), strict=False):
                    fits[row] = Fitted(fit, steps.kernel)
                shifts.append(Shifts(time_shifts(steps.kernel, design)))

        def all_fits() -> list[Fitted | None]:
            return [fits.get(row) for row in range(len(block))]

        done = self.report(block, result, single_rows(len(block)), all_fits)  # 6. report
        done.notes.extend([findings, *shifts, *applied_q(fits.values()), *ringings])
        return done

    def _dereverberated(self, block: Block, traces: Screened) -> tuple[Screened, list[Any]]:
        """With reverb=remove, the traces without the ringing that each shows, and notes on it."""
        options = self.steps.default.kernel.options
        if options.reverb == "keep":
            return traces, []
        singles = single_rows(len(traces))
        found = ringing.found_in(block, traces, singles, options.timescale)
        return ringing.removed(block, traces, singles, found), applied_ringing(found, len(singles))


class GatherPass(RestoresRms):
    """The `GroupJob` in which traces share designs."""

    panel = 0  # it writes traces, and no time-frequency panels

    def __init__(
        self,
        prepare: Preparation,
        steps: StepsByWindow,
        report: TraceReport,
        options: SharingOptions,
    ) -> None:
        self.prepare = prepare
        self.steps = steps
        self.report = report
        self.keys = options.key
        self._options = options
        self.restores_rms = options.scale == "rms"
        self._dereverberates = options.reverb == "remove"
        self._pairs_channels = bool(self.keys) and options.noise == "coherence"
        self.run = 1  # without key=, the traces in each gather
        if not self.keys:
            shortest = 2 if options.noise == "coherence" else 1  # coherence needs a pair
            longest = gather_part_length(steps.default.kernel.layout)
            self.run = int(np.clip(options.nmix // _GROUPS_IN_WINDOW, shortest, longest))
        self.gathers = Gathering(self.keys, self.run, options.linekey)
        self.running = RunningWindow(self.gathers, options.nmix)
        self.reach = self.running.reach

    def measure(self, block: Block) -> list[list[GatherSum]]:
        """Steps 1 and 2: prepare the traces, and sum each gather's spectra."""
        sums = self._sums(block)
        return _by_group(sums, sums)

    def model(self, measures: Nearby) -> list[list[Node]]:
        """Steps 2 to 4: average over the running window, estimate, and shape."""
        nodes, pools = self.running.pools(measures)
        for doublings in {nodes[index].gather.doublings for index in pools}:  # each window length
            steps = self.steps[doublings]
            indices = [index for index in pools if nodes[index].gather.doublings == doublings]
            totals = [pools[index].total for index in indices]
            water_and_q = [pools[index].water_and_q for index in indices]
            for batch, spectra, log_peaks in steps.average.means(totals, water_and_q):
                estimate = steps.estimator.design(spectra)
                design = steps.shape(estimate, spectra)
                shared = steps.apply.to_share(design, spectra, log_peaks, steps.estimator.degree)
                for k, one in zip(batch, shared, strict=True):
                    nodes[indices[k]] = nodes[indices[k]]._replace(design=one)
        if not self.panel:  # the sums are no longer needed, unless a panel is to show them
            nodes = [node._replace(gather=replace(node.gather, total=None)) for node in nodes]
        return _by_group(nodes, [node.gather for node in nodes])

    def filtered(self, block: Block, models: Nearby) -> Filtered:
        """Steps 5 and 6: apply a blend of the nearest designs, and report."""
        blend = self.running.blend(models)
        gathers = self.gathers(block)
        parts = all_parts(gathers)
        # The prepared traces were not kept. They need screening again only if it found damage.
        damaged = any(node.gather.damaged for node in blend.nodes)
        prepare = self.prepare if damaged else replace(self.prepare, screening=False)
        traces, findings = prepare(block, parts)
        ringings = {key: one for node in blend.nodes for key, one in node.gather.ringings.items()}
        ringings = ringing.of_runs(block, parts, ringings)
        traces = ringing.removed(block, traces, parts, ringings)
        samples, factors, energies = self._apply(block, traces, gathers, blend)

        def fits() -> list[Fitted | None]:
            """Only a table of Q calls for these."""
            nearby = [design.fit for design in blend.designs]
            return [self.report.blended(nearby, row) for row in np.concatenate(blend.weights)]

        def write(result: Samples) -> Done:
            groups = [gather.rows for gather in gathers] if self.keys else single_rows(len(block))
            done = self.report(block, result, groups, fits)
            made_here = [node.design.fit for node in blend.nodes if node.design]
            done.notes.extend([findings, *self._shifts(blend), *applied_q(made_here)])
            if self._dereverberates:
                done.notes.extend(applied_ringing(ringings, len(parts)))
            return done

        return Filtered(samples, factors, energies, gathers, write)

    def _sums(self, block: Block, doublings: int | None = None) -> list[GatherSum]:
        """Each gather's window length is chosen by its first part, unless `doublings` is given."""
        gathers = self.gathers(block)
        parts = all_parts(gathers)
        traces, findings = self.prepare(block, parts)
        lengths = [
            self.steps.for_gather(traces, gather.parts[0]) if doublings is None else doublings
            for gather in gathers
        ]
        ringings: ringing.Ringings = {}
        if self._dereverberates:
            ringings = ringing.found_in(block, traces, parts, self._options.timescale)
            traces = ringing.removed(block, traces, parts, ringings)
        totals = self._totals(block, traces, gathers, lengths)
        places = self.running.end_places(block, gathers)
        water_and_q = traces.water_and_q
        return [
            GatherSum(
                first=block.first + gather.rows.start,
                traces=gather.rows.stop - gather.rows.start,
                places=place,
                starts_line=gather.starts_line,
                total=total,
                water_and_q=median_row(water_and_q[gather.live]),
                doublings=length,
                damaged=bool(findings.kinds) or traces.spoiled is not None,
                ringings=ringing.of_runs(block, gather.parts, ringings),
            )
            for gather, place, total, length in zip(gathers, places, totals, lengths, strict=True)
        ]

    def _totals(
        self, block: Block, traces: Screened, gathers: list[Gather], doublings: list[int]
    ) -> list[SpectrumSum | None]:
        """The sum of each gather's spectra, in windows of the length that its `doublings` give."""
        if self._pairs_channels:
            traces = in_channel_order(block, traces, gathers)
        numbers = block.first + block.live
        totals: list[SpectrumSum | None] = []
        for count, indices in groupby(range(len(gathers)), doublings.__getitem__):
            alike = [gathers[index] for index in indices]
            sums = iter(self.steps[count].average.sums(traces, all_parts(alike), numbers))
            totals += [added(islice(sums, len(gather.parts))) for gather in alike]
        return totals

    def measure_oversize(self, passes: Passes) -> list[GatherSum]:
        """An ensemble too large to hold is summed part by part."""
        (first,) = next(passes(self._sums))
        water_and_q: list[Real] = []
        ringings: ringing.Ringings = {}

        def totals() -> Iterator[SpectrumSum | None]:
            for (part,) in passes(partial(self._sums, doublings=first.doublings)):
                if part.total:
                    water_and_q.append(part.water_and_q)
                ringings.update(part.ringings)
                yield part.total

        total = added(totals())
        median = median_row(np.array(water_and_q or [first.water_and_q]))
        return [replace(first, total=total, water_and_q=median, damaged=True, ringings=ringings)]

    def _apply(
        self, block: Block, traces: Screened, gathers: list[Gather], blend: Blend
    ) -> tuple[Samples, Real, Real]:
        """The first three fields of `Filtered`."""
        repeats = [gather.rows.stop - gather.rows.start for gather in gathers] if self.keys else 1
        weights = np.repeat(np.concatenate(blend.weights), repeats, axis=0)[block.live]
        samples = np.empty(traces.design_copy.shape, np.float32)
        factors = np.empty(len(traces))
        energies = np.array([traces.energies, np.zeros(len(traces))])

        def kind(index: int) -> tuple[int, int]:
            """Consecutive gathers of one kind are filtered together."""
            live = gathers[index].live
            alone = self.keys and live.stop - live.start > _SMALL_ENSEMBLE
            return blend.nodes[index].gather.doublings, index if alone else -1

        for (doublings, _), indices in groupby(range(len(gathers)), kind):
            alike = [gathers[index].live for index in indices]
            live = slice(alike[0].start, alike[-1].stop)
            samples[live], factors[live], energies[1, live] = self.steps[doublings].apply.shared(
                traces.take(live), blend.designs, weights[live]
            )
        if self.keys:  # a rejected trace has no say in its ensemble's rms
            energies[:, traces.rejected] = 0
        return samples, factors, energies

    def _shifts(self, blend: Blend) -> list[Shifts]:
        """A running window's designs cannot jitter, so only those of single gathers are watched."""
        return [
            Shifts(time_shifts(self.steps[node.gather.doublings].kernel, node.design.design))
            for node in blend.nodes
            if node.design and not any(self.reach)
        ]


@lru_cache(2)  # nearly all blocks have one length
def single_rows(count: int) -> list[slice]:
    """So many rows, each as a group to itself."""
    return [slice(row, row + 1) for row in range(count)]


def _by_group(items: list[T], gathers: list[GatherSum]) -> list[list[T]]:
    """The items of these gathers, in the runner's groups. A line's end splits a group's gathers."""
    groups: list[list[T]] = []
    for item, gather in zip(items, gathers, strict=True):
        if not gather.starts_line:
            groups.append([])
        groups[-1].append(item)
    return groups
