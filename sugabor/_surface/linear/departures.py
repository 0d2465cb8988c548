"""Reduces each trace to its departure from the survey's mean: a gain, a spectrum and a change of Q.

The trace's log power less the reference (`reference.py`) is fitted as

    residual(t, f) = level(t) + spectrum(f) + dq * decay(t, f)

with each cell weighted by the survey's signal fraction. `decay` is what a unit change of 1 / Q does
to the log power. The trace's scalar gain is a robust mean of its levels over time.

One trace cannot measure dq. So the levels and the spectrum are taken out of both `residual` and
`decay`, which leaves the normal equation

    sum(weight * decay * decay) dq = sum(weight * decay * residual)

and those are summed by midpoint for `station_terms.py`.

A gain in time, such as a correction for spreading, adds the same to a trace and to the reference.
It therefore never reaches the residual.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sugabor._kernel.arrays import Mask, Real
from sugabor._kernel.quantile import masked_quantile
from sugabor._surface.accumulator.sums import Grouping, Sums
from sugabor._surface.linear.measure import TracePower
from sugabor._surface.linear.reference import ARRIVED, Reference
from sugabor._surface.solvers.passes import chunks

# The terms that have a gain and a spectrum, in the order in which they are solved for.
SPECTRAL_TERMS = ("offset", "source", "receiver")

# In log power: the largest residual of a cell. Less holds off bursts, and fills deep notches.
_RESIDUAL_CLIP = 4.0
# In log power: how far a window's level may pull the trace's gain. More is steadier, and lets a
# bright reflection turn its own trace down.
_LEVEL_CLIP = 0.3
_GAIN_STEPS = 4  # from the median level towards the clipped mean; each is at most _LEVEL_CLIP
_LEAST_WEIGHT = 1e-20  # keeps a weighted mean defined where no cell has any weight
_EMPTY_WINDOW = 1e-10  # a window with no more weight than this has no level


class Departures(NamedTuple):
    """For some traces. Arrays are (traces, knots + 1): the spectrum and then the scalar gain."""

    value: Real  # in log power
    weight: Real  # in windows of pure signal
    per_inverse_q: Real  # what a unit change of 1 / Q adds to `value`
    stations: dict[str, Grouping]  # by term: the station of each trace


class _WeightedMeans:
    """Weighted means of arrays that are (traces, windows, knots)."""

    def __init__(self, weight: Real, independent_values: Real) -> None:
        """`weight` has that shape too, and `independent_values` is (knots,)."""
        self._weight = weight
        # Across frequency, a knot also counts by the number of independent values that it holds.
        self.cell_weight = weight * independent_values
        self.window_weight = np.einsum("twk->tw", self.cell_weight) + _LEAST_WEIGHT
        self.knot_weight = np.einsum("twk->tk", weight) + _LEAST_WEIGHT

    def _over_time(self, values: Real) -> Real:
        return np.asarray(np.einsum("twk,twk->tk", values, self._weight) / self.knot_weight)

    def remove_levels(self, values: Real) -> Real:
        """Subtract each window's level in place, and return those levels, (traces, windows).

        Late windows have a narrower band, so the mean over a window also holds a part of the
        trace's spectrum that changes with time. The levels are corrected for that.
        """
        level = np.asarray(np.vecdot(values, self.cell_weight) / self.window_weight)
        spectrum = self._over_time(values - level[..., None])
        level -= (self.cell_weight @ spectrum[..., None])[..., 0] / self.window_weight
        values -= level[..., None]
        return level

    def remove_spectrum(self, values: Real) -> Real:
        """Subtract the mean over time in place, and return it, (traces, knots)."""
        spectrum = self._over_time(values)
        values -= spectrum[:, None]
        return spectrum


def _scalar_gain(level: Real, has_level: Mask, weights: Real) -> Real:
    """Huber's robust mean of each trace's levels, from their median. All are (traces, windows)."""
    weights = weights / weights.sum(axis=1, keepdims=True)
    gain = masked_quantile(level, has_level, axis=1, method="midpoint")
    for _ in range(_GAIN_STEPS):
        deviation = np.clip(level - gain[:, None], -_LEVEL_CLIP, _LEVEL_CLIP)
        gain += np.vecdot(deviation, weights)
    return gain


@dataclass(frozen=True)
class DepartureFit:
    """The work of a sweep over the stored log power."""

    reference: Reference

    def __call__(self, part: TracePower) -> tuple[Departures, Sums]:
        """The traces' departures, and sums by term.

        Each midpoint has the right side and the weight of its equation for dq. Each station of the
        `SPECTRAL_TERMS` has the total of its traces' `weight`.
        """
        traces, windows, knots = part.steps_below_peak.shape
        value, weight, per_inverse_q = np.zeros((3, traces, knots + 1), np.float32)
        departures = Departures(value, weight, per_inverse_q, part.stations)
        q_equations = np.zeros((traces, 2))
        for rows in chunks(traces, windows * knots):
            q_equations[rows] = self._fit(part, rows, departures)
        sums = {
            term: grouping.sum(weight if term in SPECTRAL_TERMS else q_equations)
            for term, grouping in part.stations.items()
        }
        return departures, sums

    def _fit(self, part: TracePower, rows: slice, departures: Departures) -> Real:
        """Fill these rows of `departures`. Returns (traces, 2): dq's right side, and its weight."""
        reference = self.reference
        node = part.node[rows]
        offsets = part.stations.get("offset")
        offset_bin = offsets.rows[rows, None] if offsets else 0
        usable = reference.arrived[offset_bin, node] * part.in_gate[rows]
        weight = reference.signal_fraction[node] * usable[..., None]
        means = _WeightedMeans(weight, reference.independent_values)

        residual = part.log_power(rows) - reference.log_power[node]
        level = means.remove_levels(residual)
        np.clip(residual, -_RESIDUAL_CLIP, _RESIDUAL_CLIP, out=residual)
        spectrum = means.remove_spectrum(residual)

        has_level = (means.window_weight > _EMPTY_WINDOW) & (usable > ARRIVED)
        gain = _scalar_gain(level, has_level, means.window_weight * reference.gain_weight[node])

        decay = reference.per_inverse_q[node]
        means.remove_levels(decay)
        decay_spectrum = means.remove_spectrum(decay)
        weighted_decay = decay * means.cell_weight
        right_side = np.einsum("twk,twk->t", weighted_decay, residual)
        dq_weight = np.einsum("twk,twk->t", weighted_decay, decay)

        departures.value[rows] = np.column_stack([spectrum, gain])
        departures.weight[rows] = np.column_stack([means.knot_weight, has_level.sum(axis=1)])
        departures.per_inverse_q[rows, :-1] = decay_spectrum
        return np.column_stack([right_side, dq_weight])
