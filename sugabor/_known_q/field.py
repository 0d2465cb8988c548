"""Q at every time and place of a survey, from layers of interval Q at some of its gathers.

This is to Q what a velocity field is to velocity picks. A gather that has layers in the file is a
group, and its place is the values of its key= words. By time t, attenuation has multiplied the
amplitude at frequency f by exp(-pi f t_star), where

    t_star(t) = the integral of 1 / Q from the sea floor (on land, time zero) down to t

Since t_star is linear in 1 / Q, it is 1 / Q that is interpolated between groups, at equal times.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from suflows._formats.block import Block
from suflows._formats.header import SCALED, word_values
from sugabor._kernel.arrays import Index, Real
from sugabor._known_q.interpolation import Interpolator
from sugabor._known_q.layers import TIME_TOLERANCE, Place, QLayer

# Missing values of Q are interpolated at about this many distinct times at most, since each time
# costs a pass over all the layers.
_MAX_FILL_TIMES = 200
_BOTTOM = 1e6  # s: the base of the last layer, later than any trace ends
_LEAST_INVERSE_Q = 1e-9  # stands for no attenuation where a fit needs a finite Q, as in water


class Profile(NamedTuple):
    """1 / Q against time at one place. The first layer has no top, and the last has no base."""

    tq: Real  # (layers - 1,): the times at which layers meet, in seconds
    inverse_q: Real  # (layers,): 0 in a layer of water

    def at(self, times: Real) -> Real:
        """1 / Q at these times. A boundary belongs to the layer below it."""
        return np.asarray(self.inverse_q[np.searchsorted(self.tq, times, "right")])

    def t_star(self, times: Real, water: float = 0.0) -> Real:
        """The integral of 1 / Q from the time `water` down to each of `times`, all in seconds."""
        boundaries = [water]
        integrals = [0.0]
        bases = [*self.tq.tolist(), _BOTTOM]
        for base, inverse_q in zip(bases, self.inverse_q.tolist(), strict=True):
            top = boundaries[-1]
            boundaries.append(max(base, top))
            integrals.append(integrals[-1] + (boundaries[-1] - top) * inverse_q)
        return np.asarray(np.interp(times, boundaries, integrals))


class _LayerTable(NamedTuple):
    """The layers of all groups, one group after another. Each array has a row for each layer."""

    group: Index  # the groups are numbered from 0
    place: Real  # (layers, key words)
    top: Real  # s
    base: Real  # s
    inverse_q: Real  # NaN where the file gives no Q

    @property
    def middle(self) -> Real:
        return (self.top + self.base) / 2


def _layer_table(groups: Mapping[Place, Sequence[QLayer]]) -> _LayerTable:
    """A gap between two layers of a group becomes a layer with no Q."""
    rows = []
    for number, layers in enumerate(groups.values()):
        previous_base = layers[0].t_top
        for layer in layers:
            if layer.t_top > previous_base + TIME_TOLERANCE:
                rows.append((number, previous_base, layer.t_top, np.nan))
            rows.append((number, layer.t_top, layer.t_base, 1 / (layer.q or np.nan)))
            previous_base = layer.t_base
    numbers, top, base, inverse_q = np.array(rows).T
    group = numbers.astype(np.intp)
    return _LayerTable(group, np.array(list(groups))[group], top, base, inverse_q)


def _filled_laterally(table: _LayerTable, coordinates: bool) -> Real:
    """1 / Q of each layer, with missing values interpolated between the groups that have one.

    The groups are compared at the middle time of the missing layer. If none has a Q at that time,
    the value stays NaN.
    """
    missing = np.isnan(table.inverse_q)
    times = table.middle
    if len(np.unique(times[missing])) > _MAX_FILL_TIMES:
        step = np.ptp(times[missing]) / _MAX_FILL_TIMES
        times = step * np.rint(times / step)
    filled = table.inverse_q.copy()
    for time in np.unique(times[missing]):
        known = ~missing & (table.top <= time) & (time < table.base)
        if known.any():
            wanted = missing & (times == time)
            interpolator = Interpolator(table.place[known], coordinates)
            neighbors, weights = interpolator.weights(table.place[wanted])
            filled[wanted] = np.vecdot(table.inverse_q[known][neighbors], weights)
    return filled


def _layers_of_nearest_group(table: _LayerTable, place: Real) -> Index:
    """The rows that have a Q, of the nearest group that has any."""
    missing = np.isnan(table.inverse_q)
    distance = np.linalg.norm(table.place - place, axis=1)
    nearest = table.group[np.where(missing, np.inf, distance).argmin()]
    return np.flatnonzero((table.group == nearest) & ~missing)


def _complete_profiles(
    groups: Mapping[Place, Sequence[QLayer]], coordinates: bool, under_water: bool
) -> list[Profile]:
    """A profile for each group, with a Q in every layer.

    A missing Q comes from the groups that have one at that time, or else from the layers above and
    below. A group that still has no Q takes that of the nearest group.
    """
    table = _layer_table(groups)
    filled = _filled_laterally(table, coordinates)
    middle = table.middle
    group_starts = np.flatnonzero(np.diff(table.group)) + 1
    profiles = []
    for rows in np.split(np.arange(len(filled)), group_starts):
        known = rows[~np.isnan(filled[rows])]
        if not len(known):
            known = _layers_of_nearest_group(table, table.place[rows[0]])
        inverse_q = np.interp(middle[rows], middle[known], filled[known])
        if under_water:
            profiles.append(Profile(table.top[rows], np.append(0, inverse_q)))
        else:
            profiles.append(Profile(table.top[rows[1:]], inverse_q))
    return profiles


def _are_coordinates(keys: tuple[str, ...]) -> bool:
    """Whether all these header words are lengths, such as sx and sy, rather than numbers."""
    return bool(keys) and set(keys) <= set(SCALED)


class QField:
    """Gives the profile of 1 / Q at any place, from the profiles of some groups."""

    def __init__(self, profiles: list[Profile], places: Real, keys: tuple[str, ...] = ()) -> None:
        """`places`, (groups, words), has the values of `keys`; without keys, trace numbers."""
        self._profiles = profiles
        self._keys = keys
        self._interpolator = Interpolator(places, _are_coordinates(keys))

    @classmethod
    def uniform(cls, q: Sequence[float], tq: Sequence[float]) -> "QField":
        """The same layers everywhere, as q= and tq= give them."""
        profile = Profile(np.array(tq, float), 1 / np.array(q))
        return cls([profile], np.zeros((1, 1)))

    @classmethod
    def of(
        cls, groups: Mapping[Place, Sequence[QLayer]], keys: tuple[str, ...], under_water: bool
    ) -> "QField":
        """The field of a layers file, in which some group must have a Q.

        With `under_water`, each group's first layer begins at the sea floor, and nothing is
        attenuated above it. Otherwise that layer is continued upward.
        """
        profiles = _complete_profiles(groups, _are_coordinates(keys), under_water)
        return cls(profiles, np.array(list(groups)), keys)

    def _blend(self, neighbors: list[int], weights: list[float]) -> Profile:
        """The weighted sum of some groups' profiles. It has the boundaries of them all."""
        weighted = [
            (weight, self._profiles[group])
            for group, weight in zip(neighbors, weights, strict=True)
            if weight
        ]
        first, *others = (profile for _, profile in weighted)
        if not others:
            return first
        if all(np.array_equal(profile.tq, first.tq) for profile in others):
            inverse_q = sum(weight * profile.inverse_q for weight, profile in weighted)
            return Profile(first.tq, np.asarray(inverse_q))
        tq = np.array(sorted({time for _, profile in weighted for time in profile.tq.tolist()}))
        tops = np.append(-np.inf, tq)
        parts = [weight * profile.at(tops) for weight, profile in weighted]
        return Profile(tq, np.sum(parts, axis=0))

    def of_rows(self, block: Block, rows: Sequence[int]) -> list[Profile]:
        """The profile at each of these traces of the block."""
        if len(self._profiles) == 1:
            return self._profiles * len(rows)
        if self._keys:
            return self.at(word_values(block.records, self._keys)[rows])
        trace_numbers = block.first + 1.0 + np.array(rows)
        return self.at(trace_numbers[:, None])

    def at(self, places: Real) -> list[Profile]:
        """The profile at each of (places, words).

        Equal places get the same object, so callers can tell by `id` which work to do only once.
        """
        distinct, which = np.unique(places, axis=0, return_inverse=True)
        neighbors, weights = self._interpolator.weights(distinct)
        profiles = list(map(self._blend, neighbors.tolist(), weights.tolist()))
        return [profiles[index] for index in which.ravel().tolist()]

    def boundaries(self, most: int) -> tuple[float, ...]:
        """The times at which any group's layers meet, thinned evenly to `most` if need be."""
        times = np.unique(np.concatenate([profile.tq for profile in self._profiles]))
        if len(times) > most:
            times = times[np.linspace(0, len(times) - 1, most).round().astype(int)]
        return tuple(times.tolist())


@dataclass(frozen=True)
class CommonLayers:
    """Averages a field's 1 / Q over one set of layers, as a fit with a known Q needs it.

    The averages give the same t_star as the field does at the boundaries `tq`.
    """

    field: QField
    tq: tuple[float, ...]

    def __call__(self, block: Block) -> Real:
        """1 / Q for every trace of the block: (traces, len(tq) + 1)."""
        # The outer layers have no end, so each is averaged over a second or more.
        top = min(self.tq[:1] + (1,)) - 1
        base = max(self.tq, default=0) + 1
        boundaries = np.array([top, *self.tq, base])
        profiles = self.field.of_rows(block, range(len(block)))
        distinct = {id(profile): profile for profile in profiles}
        means = {
            key: np.diff(profile.t_star(boundaries, top)) / np.diff(boundaries)
            for key, profile in distinct.items()
        }
        by_trace = [means[id(profile)] for profile in profiles]
        inverse_q = np.reshape(by_trace, (len(block), len(self.tq) + 1))
        return np.asarray(np.maximum(inverse_q, _LEAST_INVERSE_Q))
