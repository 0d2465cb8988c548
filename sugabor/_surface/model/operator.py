"""Applies a surface-consistent solution to traces.

A trace's operator depends only on the solution and on the trace's headers, never on its samples.
The filter is therefore linear, and reflections keep their relative amplitudes. For each trace:

1. Look up its source, receiver, midpoint and offset bin (`locate`).
2. Remove any bias, and any water-layer reverberation that was measured under its source.
3. Design its operator from the terms of those stations: `preset_design.py` for a solution from the
   presets' solver, and `trace_design.py` for any other.
4. Multiply its Gabor transform by that operator, and transform back.
"""

import numpy as np

from suflows._formats.block import Block
from sugabor._kernel.analysis import analyze
from sugabor._kernel.arrays import Real, Samples
from sugabor._kernel.cuts import tapered
from sugabor._kernel.operator import Kernel
from sugabor._kernel.scaling import scaled
from sugabor._screening.additive import without_trend
from sugabor._steps.apply.precursors import with_water_at_gain
from sugabor._surface.model.preset_design import PresetDesigner
from sugabor._surface.model.solution import Solution
from sugabor._surface.model.terms import AppliedTerms, TraceStations
from sugabor._surface.model.trace_design import TraceDesigner
from sugabor._surface.model.water import places_in_shot
from sugabor._surface.options import SurfaceOptions


class SurfaceOperator:
    """The operators of one solution, for any trace."""

    def __init__(
        self, kernel: Kernel, solution: Solution, options: SurfaceOptions, detrend: bool = False
    ) -> None:
        """With `detrend`, every trace first loses its bias and drift."""
        self.kernel = kernel
        self._solution = solution
        self._detrend = detrend
        self._applied = AppliedTerms(kernel.grid.knots, solution, options)
        designer = PresetDesigner if solution.mean else TraceDesigner
        self._designer = designer(kernel, solution, self._applied)

    def locate(self, block: Block) -> tuple[TraceStations, dict[str, Real]]:
        """The stations of the live traces and, by term, the keys that the solution lacks."""
        terms = self._solution.terms
        offset_bins = terms["offset"].stations if "offset" in terms else None
        located = TraceStations({}, {}, places_in_shot(offset_bins, block))
        missing = {}
        for name, term in terms.items():
            holds_water_layer = name == "source" and self._solution.water
            if name not in self._applied.terms and not holds_water_layer:
                continue
            keys = term.stations.keys_of(block.records)[block.live]
            rows, in_model = term.stations.locate(keys)
            located.rows[name] = rows
            located.in_model[name] = in_model
            if not in_model.all():
                missing[name] = keys[~in_model]
        return located, missing

    def apply(self, data: Samples, starts: Real, stations: TraceStations, factor: float) -> Samples:
        """Live traces, (traces, ns), deconvolved and multiplied by `factor`.

        `starts` are the times of their first samples, in seconds, and `stations` is from `locate`.
        """
        transform = self.kernel.transform
        designer = self._designer
        if self._detrend:
            data = without_trend(data)

        sea_floor = None  # (traces,): its two-way time in seconds
        water = self._solution.water
        if water:
            sources = stations.rows["source"]
            in_model = stations.in_model["source"]
            data = water.removed(data, starts, transform.dt, sources, stations.places, in_model)
            if water.floor.any():
                sea_floor = np.where(in_model, water.floor[sources], starts)

        data = tapered(transform, data)
        result = np.empty(data.shape, np.float32)
        for batch in analyze(transform, data, starts):
            rows = batch.place.rows
            origin = batch.place.origin
            design = designer.design(stations.take(rows), origin)
            filtered = self.kernel.filtered(batch, design, linear=True)
            if sea_floor is not None and isinstance(designer, PresetDesigner):
                # Above the sea floor, a trace keeps its recorded samples. Their gain comes from the
                # model and not from the trace, so the filter stays linear.
                gains = designer.gain_at_sea_floor(design, origin, sea_floor[rows]) / batch.unit
                time_in_water = sea_floor[rows] - starts[rows]
                filtered = with_water_at_gain(transform, data[rows], filtered, time_in_water, gains)
            result[rows] = scaled(filtered, batch.unit * (factor / self._solution.unit))
        return result
