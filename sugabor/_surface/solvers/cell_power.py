"""Compact summaries of each trace's Gabor power.

A trace becomes the unbiased log power and log leakage of its cells, less its own `unit`. They
are summed over the survey at each of the `nodes` in time.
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

# Of the cells' width with frequency: half the spacing of the splines. Wider cells are faster, and
# blur the spectrum.
_GROWTH = 0.15
# Steps in which log power is stored: range against rounding, in 16 and in 8 bits.
_POWER_STEP, _LEAK_STEP = 1 / 256, 1 / 3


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


class PartPower(NamedTuple):
    """What is kept of a part of the input."""

    cell_power: CellPower
    stations: dict[str, Grouping]  # of the traces, by term
    cells: Grouping  # of the used windows, by offset bin and node in time
    cell_of: Index  # (traces, windows)


class CellMeter:
    def __init__(self, kernel: Kernel, survey: Survey) -> None:
        self.kernel, self.survey, transform = kernel, survey, kernel.transform
        grid = Grid.spread(transform.freqs, 0.4 / transform.twin, _GROWTH)
        self.cells, self._gate = Cells(transform, grid), Gate(kernel, QEstimator.full)
        self.nodes = node_times(kernel, survey, transform.sets)

    def _node_of(self, times: Real) -> Index:
        position = (times - self.nodes[0]) / self.kernel.transform.twin + 0.501
        return np.asarray(np.clip(position, 0, len(self.nodes) - 1), np.intp)

    def _measure(self, traces: Screened) -> CellPower:
        """All that the solution needs of the samples, from one transform."""
        transform, variance = self.kernel.transform, self.cells.variance
        shape = (len(traces), self.cells.windows(transform.count), len(variance))
        cell_power = CellPower(
            np.empty(shape, np.int16),
            np.empty(shape, np.int8),
            np.empty(shape[0]),
            np.empty(shape[:2]),
            np.empty(shape[:2], bool),
        )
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
        return cell_power

    def __call__(self, block: Block) -> tuple[PartPower, Sums]:
        traces, located, _ = sound_traces(self.kernel, self.survey, block)
        stations = self.survey.stations
        cell_power = self._measure(traces)
        water = 0 if traces.water is None else traces.water.sum()
        groupings = {term: Grouping(len(stations[term]), rows) for term, rows in located.items()}
        used = cell_power.used
        times, unit = cell_power.times[used], cell_power.unit[np.nonzero(used)[0]]
        nodes = self._node_of(cell_power.times)
        by_time = Grouping(len(self.nodes), nodes[used])
        offsets = groupings.get("offset") or Grouping(1, np.zeros(len(used), np.intp))
        cell_of = offsets.rows[:, None] * len(self.nodes) + nodes
        cells = Grouping(offsets.size * len(self.nodes), cell_of[used])
        return PartPower(cell_power, groupings, cells, cell_of), {
            "traces": survey_sum([len(traces), water]),
            "power": by_time.sum(cell_power.log_power()[used]),
            "leakage": by_time.sum(cell_power.log_leakage()[used]),
            "windows": by_time.sum(np.column_stack([np.ones(len(times)), times, unit])),
        }
