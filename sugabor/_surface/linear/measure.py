"""The one pass over the samples: each trace's log power is kept, and summed over the survey.

Sums are by offset bin and node. The nodes are the times of one set of windows, twin= apart.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from suflows._formats.block import Block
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

# Log power is stored in 256 steps of this size. A larger one spans more, and rounds more coarsely.
_STEP = 1 / 8


class TracePower(NamedTuple):
    """The log power of a part of the input, in about a fifth of its bytes."""

    packed: NDArray[np.uint8]  # (traces, windows, knots): steps under the window's peak
    peak: Real  # (traces, windows)
    node: Index  # (traces, windows)
    used: Mask  # (traces, windows): whether the window lies in the design gate
    stations: dict[str, Grouping]  # of the traces, by term

    def log_power(self, rows: slice) -> Real:
        """(traces, windows, knots)."""
        return np.asarray(self.peak[rows, :, None] - np.float32(_STEP) * self.packed[rows])


class PowerMeter:
    def __init__(self, kernel: Kernel, survey: Survey, estimator: LogEstimator) -> None:
        self._transform = kernel.transform
        self._kernel = kernel
        self._survey = survey
        self._gate = Gate(kernel, estimator.full, estimator.level_free)
        self._averager = LogAverager(kernel, self._gate, estimator, None)
        self._neighbors = Neighbors(kernel, survey.traces)
        self.nodes = node_times(kernel, survey, kernel.transform.sets)
        # The grid number of the window at the first node.
        self.origin = round(self.nodes[0] / kernel.transform.step)

    def __call__(self, block: Block) -> tuple[TracePower, Sums]:
        transform = self._transform
        traces, located, channels = sound_traces(self._kernel, self._survey, block)
        if (order := gather_order(located, channels)) is not None:
            traces = traces.take(order)
            located = {term: rows[order] for term, rows in located.items()}
            channels = channels[order]
        follows = follows_neighbor(located, channels)
        knots = len(self._kernel.grid.knots)
        shape = len(traces), -(-transform.count // transform.sets)
        stations = self._survey.stations
        kept = TracePower(
            np.zeros((*shape, knots), np.uint8),
            np.zeros(shape, np.float32),
            np.zeros(shape, np.int16),
            np.zeros(shape, bool),
            {term: Grouping(len(stations[term]), rows) for term, rows in located.items()},
        )
        lateness = np.zeros(shape)
        coherence = np.zeros((len(self.nodes), knots + 1))
        compares = self._kernel.options.noise == "coherence"
        size = transform.sets * transform.batch
        for batch, used in self._gate.batches(traces, size, transform.sets):
            numbers = batch.place.origin + np.arange(transform.count)[batch.windows]
            node = np.clip((numbers - self.origin) // transform.sets, 0, len(self.nodes) - 1)
            power = self._averager.log_power(np.square(batch.magnitude))
            peak = peaks(power)
            place = batch.place.rows, slice(len(node))
            kept.packed[place] = np.minimum((peak - power) / _STEP + 0.5, 255)
            kept.peak[place] = peak[..., 0] + 2 * np.log(batch.unit)[:, None]
            kept.node[place] = node
            kept.used[place] = used > 0
            lateness[place] = transform.lateness(batch.padded, batch.windows)
            if compares and self._neighbors.wants(block.first + int(batch.place.rows[0])):
                np.add.at(coherence, node, self._neighbors.measure(batch, used, follows))

        offsets = kept.stations.get("offset") or Grouping(1, np.zeros(len(traces), np.intp))
        places = offsets.rows[:, None] * len(self.nodes) + kept.node
        by_place = Grouping(offsets.size * len(self.nodes), places[kept.used])
        windows = np.stack([kept.used, kept.peak, lateness], axis=2)
        water = 0 if traces.water is None else traces.water.sum()
        return kept, {
            "windows": by_place.sum(windows[kept.used]),
            "depths": by_place.sum(np.float32(_STEP) * kept.packed[kept.used]),
            "coherence": survey_sum(coherence),
            "water": survey_sum([water, len(traces)]),
        }


class SurveyPower:
    """The means of what `PowerMeter` summed. Spectra are in log power."""

    def __init__(self, sums: Sums) -> None:
        self.coherence = sums["coherence"].values[0]  # (nodes, knots + 1); the last counts pairs
        nodes = len(self.coherence)
        count, peak, lateness = sums["windows"].dense().T.reshape(3, -1, nodes)
        total = peak[..., None] - sums["depths"].dense().reshape(*count.shape, -1)
        self.count: Real = count  # (offset bins, nodes): how many windows were summed
        self.by_offset: Real = total / np.maximum(count, 1)[..., None]  # (bins, nodes, knots)
        windows = np.maximum(count.sum(axis=0), 1)
        self.mean: Real = total.sum(axis=0) / windows[:, None]  # (nodes, knots)
        self.lateness: Real = lateness.sum(axis=0) / windows  # (nodes,), in seconds
        water, traces = sums["water"].values[0]
        self.water = float(water / max(traces, 1))  # the sea floor's time, in seconds
