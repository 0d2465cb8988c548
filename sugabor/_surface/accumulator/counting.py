"""The pass over the headers that counts the traces of every station.

A term that numbers name, such as cdp or offset, has a count for each distinct key. Sources and
receivers that coordinates name are counted by place, and nearby places are then merged into
stations (`places.py`). The pass also notes what `census.py` needs to judge the headers.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from suflows._formats.block import Block
from suflows._formats.header import COORDINATES, word_values
from suflows._running.runner import Runner
from sugabor._kernel.arrays import Index, Real
from sugabor._surface.accumulator.binning import unit_lengths
from sugabor._surface.accumulator.hashing import hashed
from sugabor._surface.accumulator.places import Places, joined_places, stations_among
from sugabor._surface.accumulator.stations import KeyRule, labels
from sugabor._surface.accumulator.sums import Grouping

COORDINATES_OF = {"source": COORDINATES[:2], "receiver": COORDINATES[2:]}
# The words that could name stations. The pass notes which of them are set.
_GEOMETRY_WORDS = ("fldr", "ep", "tracf", "cdp", *COORDINATES)
# The places that a count holds before it goes over to a grid. Fewer save memory where coordinates
# wobble, and cost a survey with more stations than this another pass.
_MOST_PLACES = 1 << 18
_MORE_PLACES = 8  # the factor by which each such pass raises that number
_OCTAVES = 64  # in the histogram of offsets, half of them on each side of 1
_MIDDLE_OF_OCTAVE = 0.75  # times its upper end
_DECIMALS = 7  # to which a place's mean coordinates are rounded


@dataclass(frozen=True)
class KeyCounts:
    """The distinct keys of one term."""

    keys: Real  # (stations, columns), sorted
    sums: Real  # (stations, 3): the number of traces, and the sums of their x and of their y

    @classmethod
    def of(cls, keys: Real, sums: Real) -> "KeyCounts":
        """Add up the rows that have equal keys."""
        _, first, station = np.unique(labels(keys), return_index=True, return_inverse=True)
        return cls(keys[first], Grouping(len(first), station).sum(sums).values)

    @property
    def fold(self) -> Real:
        return self.sums[:, 0]


def mean_positions(sums: Real) -> Real:
    """The mean x and y, (count, 2), from the `sums` of `KeyCounts` or of `Places`."""
    return sums[:, 1:] / sums[:, :1]


@dataclass(frozen=True)
class HeaderCounts:
    """What the headers of some live traces hold."""

    by_key: dict[str, KeyCounts]  # for the terms that numbers name
    by_place: dict[str, Places]  # for the terms that coordinates name
    set_words: frozenset[str]  # those of the geometry's words that are not zero throughout
    starts: tuple[float, float]  # the earliest and the latest time of a first sample, in seconds
    counits: frozenset[int]  # the values of counit; empty only if no trace is live
    offset_histogram: Index  # traces in each octave of the distance from source to receiver

    @property
    def rows(self) -> int:
        """How many keys and places it holds."""
        keys = sum(len(counts.keys) for counts in self.by_key.values())
        return keys + sum(len(places) for places in self.by_place.values())


def _offset_histogram(source: Real, receiver: Real) -> Index:
    """From the coordinates of some traces, each (traces, 2). Unset coordinates are left out."""
    distance = np.hypot(*(receiver - source).T)
    distance = distance[source.any(axis=1) & receiver.any(axis=1) & (distance > 0)]
    _, exponent = np.frexp(distance)
    octave = np.clip(exponent + _OCTAVES // 2, 0, _OCTAVES - 1)
    return np.bincount(octave, minlength=_OCTAVES)


def _count_block(
    rules: dict[str, KeyRule], most_places: int, block: Block
) -> tuple[None, HeaderCounts]:
    records = block.records
    live = block.live
    source, receiver = np.hsplit(word_values(records, COORDINATES)[live], 2)
    positions = {
        "source": source,
        "receiver": receiver,
        "midpoint": (source + receiver) / 2,
        "offset": np.zeros_like(source),
    }
    # A number names a place's partner better than the partner's coordinates, which may wobble.
    shot, channel = np.hsplit(word_values(records, ("fldr", "tracf"))[live], 2)
    partners = {
        "source": np.where(channel, channel, receiver),
        "receiver": np.where(shot, shot, source),
    }

    by_key = {}
    by_place = {}
    for term, rule in rules.items():
        sums = np.column_stack([np.ones(len(source)), rule.lengths(positions[term])])
        keys = rule.keys_of(records)[live]
        keys_are_coordinates = keys.shape[1] <= 2 and set(rule.words) <= set(COORDINATES)
        if term in COORDINATES_OF and keys_are_coordinates:
            points = np.pad(keys, ((0, 0), (0, 2 - keys.shape[1])))  # one word is x, with y = 0
            places = Places(points, points, sums, hashed(partners[term]))
            by_place[term] = places.at_most(most_places)
        else:
            by_key[term] = KeyCounts.of(np.abs(keys) if term == "offset" else keys, sums)

    return None, HeaderCounts(
        by_key,
        by_place,
        set_words=frozenset(word for word in _GEOMETRY_WORDS if records[word][live].any()),
        starts=(block.starts.min(initial=np.inf), block.starts.max(initial=-np.inf)),
        counits=frozenset(np.unique(records["counit"][live]).tolist()),
        offset_histogram=_offset_histogram(source, receiver),
    )


def _join(parts: list[HeaderCounts], most_places: int) -> HeaderCounts:
    by_key = {}
    for term in parts[0].by_key:
        keys = np.concatenate([part.by_key[term].keys for part in parts])
        sums = np.concatenate([part.by_key[term].sums for part in parts])
        by_key[term] = KeyCounts.of(keys, sums)
    by_place = {
        term: joined_places([part.by_place[term] for part in parts], most_places)
        for term in parts[0].by_place
    }
    return HeaderCounts(
        by_key,
        by_place,
        set_words=frozenset().union(*(part.set_words for part in parts)),
        starts=(min(part.starts[0] for part in parts), max(part.starts[1] for part in parts)),
        counits=frozenset().union(*(part.counits for part in parts)),
        offset_histogram=np.sum([part.offset_histogram for part in parts], axis=0),
    )


def _merge(most_places: int, parts: Iterable[HeaderCounts]) -> HeaderCounts:
    """Join the parts whenever the new rows outnumber the joined ones, so the time stays linear."""
    waiting: list[HeaderCounts] = []
    rows_until_join = 0
    for part in parts:
        waiting.append(part)
        rows_until_join -= 1 + part.rows
        if rows_until_join < 0:
            waiting = [_join(waiting, most_places)]
            rows_until_join = waiting[0].rows
    return _join(waiting, most_places)


def _median_offset(histogram: Index, places: Places) -> float:
    """Within a factor of 1.5. Without offsets, the extent of the middle half of the places."""
    if not histogram.any():
        quartiles = np.percentile(places.centers, (25, 75), axis=0)
        return float(np.hypot(*np.ptp(quartiles, axis=0)))
    octave = np.searchsorted(np.cumsum(histogram), histogram.sum() / 2)
    return float(_MIDDLE_OF_OCTAVE * 2.0 ** (octave - _OCTAVES // 2))


def count_stations(runner: Runner, rules: dict[str, KeyRule]) -> tuple[HeaderCounts, Real | None]:
    """Count the terms of these `rules`, with one place for each station.

    Also returns the length of a unit of x and of y, (2,), or None if that is not known.
    """
    most_places = _MOST_PLACES
    while True:
        work = partial(_count_block, rules, most_places)
        _, counts = runner.sweep(work, partial(_merge, most_places))
        if not counts.by_place or not counts.counits:
            return counts, None
        points = np.vstack([mean_positions(places.sums) for places in counts.by_place.values()])
        scale = unit_lengths(counts.counits, points.round(_DECIMALS))

        by_station = {}
        for term, places in counts.by_place.items():
            keys_are_x_and_y = rules[term].words == COORDINATES_OF[term]
            lengths = scale if scale is not None and keys_are_x_and_y else np.ones(2)
            median_offset = _median_offset(counts.offset_histogram, places) * lengths[1]
            stations = stations_among(places, lengths, median_offset)
            if stations is not None:
                by_station[term] = stations
        if len(by_station) == len(counts.by_place):
            return replace(counts, by_place=by_station), scale
        most_places *= _MORE_PLACES  # the grid was too coarse to tell the stations apart
