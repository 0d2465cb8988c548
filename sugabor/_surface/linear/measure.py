"""The solver's one pass over the samples, which measures the log power of every trace.

Only one set of the Gabor windows is transformed: those that are twin= apart. Their times are called
the nodes. Each trace's log power at the nodes and knots is stored, a byte for each value, for the
later steps. It is also summed by offset bin and node, which gives the survey's mean.

The mean is of the logarithm. A gain then only adds a constant, and no loud trace can lead the mean.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from suflows._formats.block import Block
from sugabor._kernel.analysis import Batch
from sugabor._kernel.arrays import Index, Mask, Real
from sugabor._kernel.design import peaks
from sugabor._kernel.operator import Kernel
from sugabor._logfit.estimator import LogEstimator
from sugabor._screening.gate import Gate
from sugabor._steps.average.logs import LogAverager
from sugabor._surface.accumulator.census import Survey
from sugabor._surface.accumulator.sums import Grouping, Sums, survey_sum
from sugabor._surface.linear.neighbors import Neighbors, follows_neighbor, gather_order
from sugabor._surface.solvers.passes import node_times, sound_traces

# Log power is stored as a number of steps of this size, about 0.5 dB, below its window's peak. A
# larger step covers a wider range, and rounds more coarsely.
_STEP = 1 / 8
_MOST_STEPS = 255  # that a byte holds


class TracePower(NamedTuple):
    """The log power of some traces, in about a fifth of the bytes of their samples."""

    steps_below_peak: NDArray[np.uint8]  # (traces, windows, knots)
    peak: Real  # (traces, windows): each window's largest log power
    node: Index  # (traces, windows): the number of the node at which the window lies
    in_gate: Mask  # (traces, windows): whether the window lies in the design gate
    stations: dict[str, Grouping]  # by term: the station of each trace

    def log_power(self, rows: slice) -> Real:
        """For these traces: (traces, windows, knots)."""
        below_peak = np.float32(_STEP) * self.steps_below_peak[rows]
        return np.asarray(self.peak[rows, :, None] - below_peak)


class PowerMeter:
    """The work of the sweep: from a block of traces to its `TracePower` and its sums."""

    def __init__(self, kernel: Kernel, survey: Survey, estimator: LogEstimator) -> None:
        self._transform = kernel.transform
        self._kernel = kernel
        self._survey = survey
        self._gate = Gate(kernel, estimator.full, estimator.level_free)
        self._averager = LogAverager(kernel, self._gate, estimator, None)
        self._neighbors = Neighbors(kernel, survey.traces)
        self.nodes = node_times(kernel, survey, kernel.transform.sets)  # in seconds
        # The grid number of the window at the first node.
        self.origin = round(self.nodes[0] / kernel.transform.step)

    def __call__(self, block: Block) -> tuple[TracePower, Sums]:
        transform = self._transform
        traces, stations, channels = sound_traces(self._kernel, self._survey, block)
        order = gather_order(stations, channels)
        if order is not None:
            traces = traces.take(order)
            stations = {term: rows[order] for term, rows in stations.items()}
            channels = channels[order]
        follows = follows_neighbor(stations, channels)

        power = self._zeros(len(traces), stations)
        lateness = np.zeros(power.peak.shape)
        coherence = np.zeros((len(self.nodes), len(self._kernel.grid.knots) + 1))
        wants_coherence = self._kernel.options.noise == "coherence"
        batch_size = transform.sets * transform.batch
        for batch, used in self._gate.batches(traces, batch_size, transform.sets):
            rows = batch.place.rows
            node = self._nodes_of(batch)
            self._store(batch, used, node, power)
            lateness[rows, : len(node)] = transform.lateness(batch.padded, batch.windows)
            if wants_coherence and self._neighbors.is_sampled(block.first + int(rows[0])):
                np.add.at(coherence, node, self._neighbors.measure(batch, used, follows))

        sums = self._sums_by_offset_and_node(power, lateness)
        sums["coherence"] = survey_sum(coherence)
        sea_floor = 0 if traces.water is None else traces.water.sum()
        sums["sea floor"] = survey_sum([sea_floor, len(traces)])
        return power, sums

    def _zeros(self, traces: int, stations: dict[str, Index]) -> TracePower:
        """A `TracePower` to fill."""
        windows = math.ceil(self._transform.count / self._transform.sets)
        knots = len(self._kernel.grid.knots)
        all_stations = self._survey.stations
        return TracePower(
            np.zeros((traces, windows, knots), np.uint8),
            np.zeros((traces, windows), np.float32),
            np.zeros((traces, windows), np.int16),
            np.zeros((traces, windows), bool),
            {term: Grouping(len(all_stations[term]), rows) for term, rows in stations.items()},
        )

    def _nodes_of(self, batch: Batch) -> Index:
        """The node of each window that was transformed, (windows,)."""
        grid_numbers = batch.place.origin + np.arange(self._transform.count)[batch.windows]
        node = (grid_numbers - self.origin) // self._transform.sets
        return np.asarray(np.clip(node, 0, len(self.nodes) - 1))

    def _store(self, batch: Batch, used: Real, node: Index, power: TracePower) -> None:
        """Fill the batch's rows of `power`. `used` is the gate's weight, (traces, windows)."""
        log_power = self._averager.log_power(np.square(batch.magnitude))
        peak = peaks(log_power)
        steps = (peak - log_power) / _STEP + 0.5  # the half rounds them as they become bytes
        where = (batch.place.rows, slice(len(node)))
        power.steps_below_peak[where] = np.minimum(steps, _MOST_STEPS)
        power.peak[where] = peak[..., 0] + 2 * np.log(batch.unit)[:, None]  # at true amplitude
        power.node[where] = node
        power.in_gate[where] = used > 0

    def _sums_by_offset_and_node(self, power: TracePower, lateness: Real) -> Sums:
        """Over the windows in the gate. A survey without offsets has a single bin."""
        offsets = power.stations.get("offset") or Grouping(1, np.zeros(len(lateness), np.intp))
        bin_and_node = offsets.rows[:, None] * len(self.nodes) + power.node
        grouping = Grouping(offsets.size * len(self.nodes), bin_and_node[power.in_gate])
        windows = np.stack([power.in_gate, power.peak, lateness], axis=2)
        below_peak = np.float32(_STEP) * power.steps_below_peak[power.in_gate]
        return {
            "count, peak, lateness": grouping.sum(windows[power.in_gate]),
            "below peak": grouping.sum(below_peak),
        }


class SurveyPower:
    """The means of what `PowerMeter` summed over the survey. Spectra are in log power."""

    count: Real  # (offset bins, nodes): how many windows were summed
    by_offset: Real  # (offset bins, nodes, knots)
    mean: Real  # (nodes, knots)
    lateness: Real  # (nodes,): seconds from a window's center to the middle of its energy
    coherence: Real  # (nodes, knots + 1): summed over pairs of traces, which the last column counts
    sea_floor: float  # its two-way time in seconds, or 0

    def __init__(self, sums: Sums) -> None:
        self.coherence = sums["coherence"].values[0]
        nodes = len(self.coherence)
        count, peak, lateness = sums["count, peak, lateness"].dense().T.reshape(3, -1, nodes)
        below_peak = sums["below peak"].dense().reshape(*count.shape, -1)
        total = peak[..., None] - below_peak
        self.count = count
        self.by_offset = total / np.maximum(count, 1)[..., None]
        count_by_node = np.maximum(count.sum(axis=0), 1)
        self.mean = total.sum(axis=0) / count_by_node[:, None]
        self.lateness = lateness.sum(axis=0) / count_by_node
        total_sea_floor, traces = sums["sea floor"].values[0]
        self.sea_floor = float(total_sea_floor / max(traces, 1))
