"""The one pass of method=lsq over the samples, which reduces each trace to log power in cells.

A cell is one band of frequencies in one window (`_qfit/cells.py`). For each cell this keeps

    log_power   = ln power + the bias of that logarithm - unit
    log_leakage = ln(the power that the window's side lobes bring from other bands) - unit

where `unit` is the log of the trace's mean power. Both are rounded to small integers, so that all
later passes read about a fifth of the input's bytes. They are also summed over the survey at each
of the `nodes`, the times of the model, which lie twin= apart.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from suflows._formats.block import Block
from sugabor._kernel.arrays import Index, Mask, Real
from sugabor._kernel.grid import Grid
from sugabor._kernel.operator import Kernel
from sugabor._qfit.cells import Cells, unbiased_log
from sugabor._qfit.estimator import QEstimator
from sugabor._screening.gate import Gate
from sugabor._screening.screen import Screened
from sugabor._surface.accumulator.census import Survey
from sugabor._surface.accumulator.sums import Grouping, Sums, survey_sum
from sugabor._surface.solvers.passes import node_times, sound_traces

_LEAST_CELL_WIDTH = 0.4  # in units of 1 / twin
# A cell's width as a fraction of its frequency: half the spacing of the model's splines. Wider
# cells are faster, and blur the spectrum.
_RELATIVE_CELL_WIDTH = 0.15
# The steps in which log power is stored, in 16 and in 8 bits. They trade range against rounding.
_POWER_STEP = 1 / 256
_LEAKAGE_STEP = 1 / 3
_MAX_LOG_LEAKAGE = 40  # 120 steps, which 8 bits hold
# Added to a position before it is rounded down, so a time midway between nodes takes the later one.
_ROUND_UP = 0.501


class CellPower(NamedTuple):
    """The log power of some traces."""

    packed_power: NDArray[np.int16]  # (traces, windows, knots)
    packed_leakage: NDArray[np.int8]  # (traces, windows, knots)
    unit: Real  # (traces,): the log power that those are measured from
    times: Real  # (traces, windows), in seconds
    used: Mask  # (traces, windows): whether the window is in the design gate

    def take(self, rows: slice) -> "CellPower":
        return CellPower(*(array[rows] for array in self))  # type: ignore[arg-type]

    def log_power(self) -> Real:
        return self.packed_power * np.float32(_POWER_STEP)

    def log_leakage(self) -> Real:
        return self.packed_leakage * np.float32(_LEAKAGE_STEP)


class PartPower(NamedTuple):
    """What is kept of one part of the input, with the means to sum over its traces."""

    power: CellPower
    by_station: dict[str, Grouping]  # for each term, sums over traces
    # Ground roll is found by offset and time. Each window has a place in that table, which is
    # offset bin * number of nodes + node.
    offset_time: Index  # (traces, windows)
    by_offset_time: Grouping  # sums over the used windows


class CellMeter:
    """Measures a block of traces. The runner calls it for every part of the input."""

    def __init__(self, kernel: Kernel, survey: Survey) -> None:
        transform = kernel.transform
        self.kernel = kernel
        self.survey = survey
        grid = Grid.spread(
            transform.freqs, _LEAST_CELL_WIDTH / transform.twin, _RELATIVE_CELL_WIDTH
        )
        self.cells = Cells(transform, grid)
        self.nodes = node_times(kernel, survey, transform.sets)
        self._gate = Gate(kernel, QEstimator.full)

    def _nearest_node(self, times: Real) -> Index:
        position = (times - self.nodes[0]) / self.kernel.transform.twin + _ROUND_UP
        return np.asarray(np.clip(position, 0, len(self.nodes) - 1), np.intp)

    def _measure(self, traces: Screened) -> CellPower:
        transform = self.kernel.transform
        shape = (len(traces), self.cells.windows(transform.count), len(self.cells.knots))
        power = CellPower(
            packed_power=np.empty(shape, np.int16),
            packed_leakage=np.empty(shape, np.int8),
            unit=np.empty(shape[0]),
            times=np.empty(shape[:2]),
            used=np.empty(shape[:2], bool),
        )
        for batch, weights in self._gate.batches(traces):
            observed = self.cells.observe(batch.place.origin, np.square(batch.magnitude), weights)
            log_power = unbiased_log(observed.power, self.cells.variance)
            log_leakage = np.minimum(np.log(observed.leakage), _MAX_LOG_LEAKAGE)
            log_scale = np.log(batch.unit * transform.calibration)  # of amplitude
            rows = batch.place.rows
            power.packed_power[rows] = np.rint(log_power / _POWER_STEP)
            power.packed_leakage[rows] = np.rint(log_leakage / _LEAKAGE_STEP)
            power.unit[rows] = np.log(observed.unit) + 2 * log_scale
            power.times[rows] = observed.times
            power.used[rows] = observed.counts > 0
        return power

    def __call__(self, block: Block) -> tuple[PartPower, Sums]:
        """Returns what to keep of the block, and these sums:

        traces           the number of traces, and the sum of their sea-floor times
        power, leakage   by node, the sums of `log_power` and of `log_leakage`
        windows          by node, the number of windows, and the sums of their times and units
        """
        traces, stations, _ = sound_traces(self.kernel, self.survey, block)
        power = self._measure(traces)
        used = power.used
        by_station = {
            term: Grouping(len(self.survey.stations[term]), rows) for term, rows in stations.items()
        }
        nodes = self._nearest_node(power.times)
        offsets = by_station.get("offset") or Grouping(1, np.zeros(len(traces), np.intp))
        offset_time = offsets.rows[:, None] * len(self.nodes) + nodes
        by_offset_time = Grouping(offsets.size * len(self.nodes), offset_time[used])

        by_node = Grouping(len(self.nodes), nodes[used])
        times = power.times[used]
        units = power.unit[np.nonzero(used)[0]]
        total_water_time = 0 if traces.water is None else traces.water.sum()
        return PartPower(power, by_station, offset_time, by_offset_time), {
            "traces": survey_sum([len(traces), total_water_time]),
            "power": by_node.sum(power.log_power()[used]),
            "leakage": by_node.sum(power.log_leakage()[used]),
            "windows": by_node.sum(np.column_stack([np.ones(len(times)), times, units])),
        }
