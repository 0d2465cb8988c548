"""How each trace departs from the survey's mean log power. It is fitted as

    residual(t, f) = level(t) + spectrum(f) + (change of 1 / Q) * decay(t, f)

with each cell weighted by the survey's signal fraction. A gain in time adds the same to a trace and
to the mean, so it never reaches the residual. The trace's scalar gain is its typical level.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sugabor._kernel.arrays import Real
from sugabor._kernel.quantile import masked_quantile
from sugabor._surface.accumulator.sums import Grouping, Sums
from sugabor._surface.linear.measure import TracePower
from sugabor._surface.solvers.passes import chunks

_CLIP = 4.0  # in log power. Less holds off bursts, and fills deep notches.
# In log power: how far a window's level may pull the trace's gain. More is steadier,
# and lets a bright reflection turn its own trace down.
_LEVEL_CLIP = 0.3
_LEVEL_ROUNDS = 4  # steps from the median, each of that size at most


class Departures(NamedTuple):
    """Arrays are (traces, knots + 1): the spectrum and then the scalar gain, in log power."""

    value: Real
    weight: Real  # in windows of pure signal
    per_inverse_q: Real  # what a unit change of 1 / Q adds to `value`
    stations: dict[str, Grouping]


@dataclass(frozen=True)
class Reference:
    """The survey's mean, against which traces are measured. Arrays are (nodes, knots), float32."""

    log_power: Real
    fraction: Real  # of the power that is signal; zero in windows that too few traces feed
    decay: Real  # the change in log power for a unit change of 1 / Q
    width: Real  # (knots,): the independent values that one window has at each knot
    arrived: Real  # (offset bins, nodes): from 0 ahead of the first breaks to 1 behind them
    steadiness: Real  # (nodes,): the weight of a window's level in a trace's gain

    def __call__(self, part: TracePower) -> tuple[Departures, Sums]:
        """The sums are each midpoint's normal equation for its change of 1 / Q."""
        traces, windows, knots = part.packed.shape
        value, weight, per_inverse_q = np.zeros((3, traces, knots + 1), np.float32)
        found = Departures(value, weight, per_inverse_q, part.stations)
        equations = np.zeros((traces, 2))
        for rows in chunks(traces, windows * knots):
            equations[rows] = self._fit(part, rows, found)
        midpoints = part.stations.get("midpoint")
        return found, {"midpoint": midpoints.sum(equations)} if midpoints else {}

    def _fit(self, part: TracePower, rows: slice, found: Departures) -> Real:
        """Fills these rows of `found`. Returns (traces, 2): 1 / Q's right side, and its weight."""
        node = part.node[rows]
        offsets = part.stations.get("offset")
        usable = self.arrived[offsets.rows[rows, None] if offsets else 0, node] * part.used[rows]
        weight = self.fraction[node] * usable[..., None]
        over_knots = weight * self.width
        band = np.einsum("twk->tw", over_knots) + 1e-20
        over_time = np.einsum("twk->tk", weight) + 1e-20

        def level_of(values: Real) -> Real:
            return np.asarray(np.vecdot(values, over_knots) / band)

        def spectrum_of(values: Real) -> Real:
            return np.asarray(np.einsum("twk,twk->tk", values, weight) / over_time)

        def remove_levels(values: Real) -> Real:
            """Late windows have a narrower band, so their levels must allow for the spectrum."""
            level = level_of(values)
            spectrum = spectrum_of(values - level[..., None])
            level -= (over_knots @ spectrum[..., None])[..., 0] / band
            values -= level[..., None]
            return level

        residual = part.log_power(rows) - self.log_power[node]
        level = remove_levels(residual)
        np.clip(residual, -_CLIP, _CLIP, out=residual)
        spectrum = spectrum_of(residual)
        residual -= spectrum[:, None]

        decay = self.decay[node]
        remove_levels(decay)
        decay_spectrum = spectrum_of(decay)
        decay -= decay_spectrum[:, None]
        pull = decay * over_knots

        counted = (band > 1e-10) & (usable > 0.5)
        weights = band * self.steadiness[node]
        weights /= weights.sum(axis=1, keepdims=True)
        gain = masked_quantile(level, counted, axis=1, method="midpoint")
        for _ in range(_LEVEL_ROUNDS):
            gain += np.vecdot(np.clip(level - gain[:, None], -_LEVEL_CLIP, _LEVEL_CLIP), weights)

        found.value[rows] = np.column_stack([spectrum, gain])
        found.weight[rows] = np.column_stack([over_time, counted.sum(axis=1)])
        found.per_inverse_q[rows, :-1] = decay_spectrum
        return np.column_stack([np.einsum("twk,twk->t", pull, one) for one in (residual, decay)])
