"""Q at every time and place of a survey, from layers at some of its groups."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from suflows._formats.block import Block
from suflows._formats.header import SCALED, word_values
from sugabor._kernel.arrays import Real
from sugabor._known_q.interpolation import Places
from sugabor._known_q.layers import Place, QLayer

_MOST_TIMES = 200  # at which neighbors are asked for a missing Q; each costs a pass over the file


class Profile(NamedTuple):
    """1 / Q in layers that meet at `tq`. The first and the last have no end."""

    tq: Real
    inverse: Real

    def at(self, times: Real) -> Real:
        return np.asarray(self.inverse[np.searchsorted(self.tq, times, "right")])

    def t_star(self, times: Real, water: float = 0.0) -> Real:
        """The integral of 1 / Q from the sea floor down to each time."""
        edges, sums = [water], [0.0]
        for base, inverse in zip([*self.tq.tolist(), 1e6], self.inverse.tolist(), strict=True):
            edges.append(max(base, edges[-1]))
            sums.append(sums[-1] + (edges[-1] - edges[-2]) * inverse)
        return np.asarray(np.interp(times, edges, sums))


def _filled(
    groups: Mapping[Place, Sequence[QLayer]], coordinates: bool, floor: bool
) -> list[Profile]:
    """A missing Q comes from the groups that have one at that time, or else from above and below.

    A gap between layers counts as a layer with no Q. With `floor`, nothing is lost above the first.
    """
    rows = []
    for number, layers in enumerate(groups.values()):
        reached = layers[0].t_top
        for layer in layers:
            if layer.t_top > reached + 1e-6:
                rows.append((number, reached, layer.t_top, np.nan))
            rows.append((number, layer.t_top, layer.t_base, 1 / (layer.q or np.nan)))
            reached = layer.t_base
    group, top, base, given = np.array(rows).T
    points = np.array(list(groups))[group.astype(int)]
    inverse, middle, missing = given.copy(), (top + base) / 2, np.isnan(given)
    asked = middle
    if len(np.unique(middle[missing])) > _MOST_TIMES:
        step = np.ptp(middle[missing]) / _MOST_TIMES
        asked = step * np.rint(middle / step)
    for time in np.unique(asked[missing]):
        if (donors := ~missing & (top <= time) & (time < base)).any():
            needy = missing & (asked == time)
            index, shares = Places(points[donors], coordinates).weights(points[needy])
            inverse[needy] = np.vecdot(given[donors][index], shares)
    profiles = []
    for own in np.split(np.arange(len(group)), np.flatnonzero(np.diff(group)) + 1):
        known = own[~np.isnan(inverse[own])]
        if not len(known):  # no group has a Q at its times, so the nearest one's layers serve
            distance = np.linalg.norm(points - points[own[0]], axis=1)
            nearest = group[np.where(missing, np.inf, distance).argmin()]
            known = np.flatnonzero((group == nearest) & ~missing)
        values = np.interp(middle[own], middle[known], inverse[known])
        profiles.append(
            Profile(top[own], np.append(0, values)) if floor else Profile(top[own[1:]], values)
        )
    return profiles


class QField:
    def __init__(self, profiles: list[Profile], points: Real, keys: tuple[str, ...] = ()) -> None:
        """Without `keys`, the points are trace numbers."""
        self.profiles, self.points, self._keys = profiles, points, keys
        self._places = Places(points, _are_coordinates(keys))

    @classmethod
    def uniform(cls, q: Sequence[float], tq: Sequence[float]) -> "QField":
        return cls([Profile(np.array(tq, float), 1 / np.array(q))], np.zeros((1, 1)))

    @classmethod
    def of(
        cls, groups: Mapping[Place, Sequence[QLayer]], keys: tuple[str, ...], floor: bool
    ) -> "QField":
        """Some group must have a Q. With `floor`, its first layer begins at the sea floor."""
        return cls(_filled(groups, _are_coordinates(keys), floor), np.array(list(groups)), keys)

    def _blend(self, index: list[int], shares: list[float]) -> Profile:
        some = [(self.profiles[k], share) for k, share in zip(index, shares, strict=True) if share]
        if len(some) == 1:
            return some[0][0]
        if all(np.array_equal(one.tq, some[0][0].tq) for one, _ in some[1:]):
            return Profile(
                some[0][0].tq, sum(share * one.inverse for one, share in some) + np.zeros(1)
            )
        tq = np.array(sorted({time for one, _ in some for time in one.tq.tolist()}))
        tops = np.append(-np.inf, tq)
        return Profile(tq, np.sum([share * one.at(tops) for one, share in some], axis=0))

    def of_rows(self, block: Block, rows: Sequence[int]) -> list[Profile]:
        if len(self.profiles) == 1:
            return self.profiles * len(rows)
        places = (
            word_values(block.records, self._keys)[rows]
            if self._keys
            else block.first + 1.0 + np.array(rows)[:, None]
        )
        return self.at(places)

    def at(self, places: Real) -> list[Profile]:
        """For (places, words). Equal places share one object."""
        places, which = np.unique(places, axis=0, return_inverse=True)
        index, shares = self._places.weights(places)
        found = list(map(self._blend, index.tolist(), shares.tolist()))
        return [found[k] for k in which.ravel().tolist()]

    def boundaries(self, most: int) -> tuple[float, ...]:
        """Those of all groups; of more than `most`, an even choice."""
        times = np.unique(np.concatenate([profile.tq for profile in self.profiles]))
        if len(times) > most:
            times = times[np.linspace(0, len(times) - 1, most).round().astype(int)]
        return tuple(times.tolist())


@dataclass(frozen=True)
class CommonLayers:
    """A field as mean 1 / Q in one set of layers, which keeps t / Q at their boundaries."""

    field: QField
    tq: tuple[float, ...]

    def __call__(self, block: Block) -> Real:
        """(rows, layers)."""
        edges = np.array([min(self.tq[:1] + (1,)) - 1, *self.tq, max(self.tq, default=0) + 1])
        profiles = self.field.of_rows(block, range(len(block)))
        means = {
            key: np.diff(one.t_star(edges, edges[0])) / np.diff(edges)
            for key, one in {id(one): one for one in profiles}.items()
        }
        found = np.reshape([means[id(one)] for one in profiles], (len(block), len(edges) - 1))
        return np.asarray(np.maximum(found, 1e-9))  # water, too, needs a finite Q


def _are_coordinates(keys: tuple[str, ...]) -> bool:
    return bool(keys) and set(keys) <= set(SCALED)
