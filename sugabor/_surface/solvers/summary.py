"""Compact summaries of each trace's Gabor power.

A trace becomes the unbiased log power and log leakage of its cells, less its own `unit`. They
are summed over the survey at each of the `nodes` in time.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from suflows._formats.block import Block
from sugabor._kernel.analysis import Batch
from sugabor._kernel.arrays import Index, Mask, Real
from sugabor._kernel.design import peaks
from sugabor._kernel.grid import Grid
from sugabor._kernel.operator import Kernel
from sugabor._qfit.cells import Cells, unbiased_log
from sugabor._qfit.estimator import QEstimator
from sugabor._screening.gate import Gate
from sugabor._screening.screen import Screened
from sugabor._smoothing.boxcar import FrequencyBoxcar
from sugabor._surface.accumulator.census import Survey
from sugabor._surface.accumulator.sums import Grouping, Sums, survey_sum
from sugabor._surface.solvers.neighbors import Neighbors, follows_neighbor
from sugabor._surface.solvers.passes import node_times, sound_traces

# Of the cells' width with frequency: half the spacing of the splines. Wider cells are faster, and
# blur the spectrum.
_GROWTH = 0.15
# Steps in which log power is stored: range against rounding, in 16 and in 8 bits.
_POWER_STEP, _LEAK_STEP = 1 / 256, 1 / 3
FINE_STEP = 1 / 6
_FINE = 0.6  # the width of a fine cell, in units of fsmo. Wider is steadier, and misses notches.


class CellPower(NamedTuple):
    """Log power of the cells, (traces, windows, knots), in a fifth of the traces' bytes."""

    packed_power: NDArray[np.int16]
    packed_leakage: NDArray[np.int8]
    unit: Real  # (traces,): the log power that they are reckoned from
    times: Real  # (traces, windows)
    used: Mask

    def take(self, rows: slice) -> "CellPower":
        return CellPower(*(part[rows] for part in self))  # type: ignore[arg-type]

    def log_power(self) -> Real:
        """Free of the bias that the logarithm of a noisy power has."""
        return self.packed_power * np.float32(_POWER_STEP)

    def log_leakage(self) -> Real:
        return self.packed_leakage * np.float32(_LEAK_STEP)


class FinePower(NamedTuple):
    """Log power at the operator's knots, (traces, windows, knots), for resolution=fine."""

    packed: NDArray[np.uint8]  # steps under the window's largest
    node: Index  # (traces, windows)
    used: Mask


class PartPower(NamedTuple):
    """What is kept of a part of the input."""

    cell_power: CellPower
    stations: dict[str, Grouping]  # of the traces, by term
    cells: Grouping  # of the used windows, by offset bin and node in time
    cell_of: Index  # (traces, windows)
    fine: FinePower | None


class CellMeter:
    def __init__(self, kernel: Kernel, survey: Survey, fine: bool = False) -> None:
        self.kernel, self.survey, transform = kernel, survey, kernel.transform
        grid = Grid.spread(transform.freqs, 0.4 / transform.twin, _GROWTH)
        self.cells, self._gate = Cells(transform, grid), Gate(kernel, QEstimator.full)
        self.nodes = node_times(kernel, survey, transform.sets)
        width = _FINE * kernel.options.fsmo / transform.shrink
        self._fine = FrequencyBoxcar(kernel.grid, width).matrix if fine else None
        coherent = kernel.options.noise == "coherence"
        self.neighbors = Neighbors(kernel, self.nodes, survey.traces) if coherent else None

    def _node_of(self, times: Real) -> Index:
        position = (times - self.nodes[0]) / self.kernel.transform.twin + 0.501
        return np.asarray(np.clip(position, 0, len(self.nodes) - 1), np.intp)

    def _keep_fine(
        self, fine: FinePower, batch: Batch, some: slice, node: Index, weights: Real
    ) -> None:
        assert self._fine is not None
        bins = np.square(batch.magnitude[:, some])
        power = np.log(bins.reshape(-1, len(self._fine)) @ self._fine + 1e-24)
        steps = np.rint((peaks(power) - power) / FINE_STEP)
        place = batch.place.rows, slice(len(node))
        values = np.clip(steps, 0, 255).reshape(*bins.shape[:2], -1), node, weights[:, some] > 0
        for name, own in zip(fine._fields, values, strict=True):
            getattr(fine, name)[place] = own

    def _measure(
        self, traces: Screened, follows: Mask, first: int
    ) -> tuple[CellPower, FinePower | None, Real]:
        """All that the solution needs of the samples, from one transform. The last is coherence."""
        transform, variance = self.kernel.transform, self.cells.variance
        shape = (len(traces), self.cells.windows(transform.count), len(variance))
        cell_power = CellPower(
            np.empty(shape, np.int16),
            np.empty(shape, np.int8),
            np.empty(shape[0]),
            np.empty(shape[:2]),
            np.empty(shape[:2], bool),
        )
        fine, agreed = None, np.zeros(self.neighbors.shape if self.neighbors else 0)
        if self._fine is not None:
            size = len(traces), -(-transform.count // transform.sets)
            packed = np.zeros((*size, self._fine.shape[1]), np.uint8)
            fine = FinePower(packed, np.zeros(size, np.intp), np.zeros(size, bool))
        for batch, weights in self._gate.batches(traces):
            data = self.cells.observe(batch.place.origin, np.square(batch.magnitude), weights)
            power = unbiased_log(data.power, variance)
            values = (
                np.rint(power / _POWER_STEP),
                np.rint(np.minimum(np.log(data.leakage), 40) / _LEAK_STEP),
                np.log(data.unit) + 2 * np.log(batch.unit * transform.calibration),
                data.times,
                data.counts > 0,
            )
            for name, own in zip(cell_power._fields, values, strict=True):
                getattr(cell_power, name)[batch.place.rows] = own
            some = slice(-batch.place.origin % transform.sets, None, transform.sets)
            node = self._node_of(transform.times(batch.place.origin, transform.count)[some])
            if fine:
                self._keep_fine(fine, batch, some, node, weights)
            if self.neighbors and self.neighbors.wants(first + int(batch.place.rows[0])):
                np.add.at(agreed, node, self.neighbors.measure(batch, some, weights, follows))
        return cell_power, fine, agreed

    def __call__(self, block: Block) -> tuple[PartPower, Sums]:
        traces, located, channels = sound_traces(self.kernel, self.survey, block)
        follows, stations = follows_neighbor(located, channels), self.survey.stations
        cell_power, fine, agreed = self._measure(traces, follows, block.first)
        water = 0 if traces.water is None else traces.water.sum()
        groupings = {term: Grouping(len(stations[term]), rows) for term, rows in located.items()}
        used = cell_power.used
        times, unit = cell_power.times[used], cell_power.unit[np.nonzero(used)[0]]
        nodes = self._node_of(cell_power.times)
        by_time = Grouping(len(self.nodes), nodes[used])
        offsets = groupings.get("offset") or Grouping(1, np.zeros(len(used), np.intp))
        cell_of = offsets.rows[:, None] * len(self.nodes) + nodes
        cells = Grouping(offsets.size * len(self.nodes), cell_of[used])
        return PartPower(cell_power, groupings, cells, cell_of, fine), {
            "coherence": survey_sum(agreed),
            "traces": survey_sum([len(traces), follows.sum(), water]),
            "power": by_time.sum(cell_power.log_power()[used]),
            "leakage": by_time.sum(cell_power.log_leakage()[used]),
            "windows": by_time.sum(np.column_stack([np.ones(len(times)), times, unit])),
        }
