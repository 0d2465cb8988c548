"""The first pass: which stations the survey has, and whether its headers can name them."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from suflows._errors import DataError, notify
from suflows._formats.block import Block
from suflows._formats.header import COORDINATES, word_values
from suflows._parameters.declaration import as_text
from suflows._running.runner import Runner
from sugabor._kernel.arrays import Index, Real
from sugabor._surface.accumulator.binning import bins, unit_lengths
from sugabor._surface.accumulator.hashing import hashed
from sugabor._surface.accumulator.places import Places, joined, stations_among
from sugabor._surface.accumulator.stations import Naming, Stations, binned, labels
from sugabor._surface.accumulator.sums import Grouping
from sugabor._surface.model.water import WaterLayer
from sugabor._surface.options import KEY_OF, TERMS, SurfaceOptions

# Offset bins, unless doffset= says otherwise. More follow offset closer, each at a lower fold.
_BINS = 24
# With this share of stations at a fold of 1, the keys are probably wrong. Less also warns of short
# lines.
_SINGLE = 0.9
# Places that a count holds before it goes over to a grid. Less saves memory where coordinates
# wobble, and costs a survey with more stations than this another pass.
_ROOM = 1 << 18
_STAND_INS = {"source": ("fldr", "ep"), "midpoint": ("cdp",)}
_MAKESHIFTS: dict[str, list[tuple[str, ...]]] = {
    "source": [("fldr",), ("ep",)],
    "receiver": [("tracf",), ("gx", "gy")],
}
_WATCHED = ("fldr", "ep", "tracf", "cdp", *COORDINATES)
_SIDES = {"source": COORDINATES[:2], "receiver": COORDINATES[2:]}
_DERIVED = {"midpoint": ("cdp",), "offset": ("offset",)}
_ONES = np.ones(2)
_OCTAVES = 64  # of offset, around 1


@dataclass(frozen=True)
class _Count:
    keys: Real  # (stations, words)
    sums: Real  # (stations, 3): traces, x and y

    @classmethod
    def of(cls, keys: Real, values: Real) -> "_Count":
        _, first, rows = np.unique(labels(keys), return_index=True, return_inverse=True)
        return cls(keys[first], Grouping(len(first), rows).sum(values).values)


@dataclass(frozen=True)
class _Census:
    counts: dict[str, _Count]
    places: dict[str, Places]  # for the terms that coordinates name
    words_set: frozenset[str]
    starts: tuple[float, float]
    units: frozenset[int]  # the values of counit
    offsets: Index  # traces in each octave of distance from source to receiver

    def __len__(self) -> int:
        return sum(len(count.keys) for count in self.counts.values()) + sum(
            map(len, self.places.values())
        )


@dataclass(frozen=True)
class Survey:
    """The stations of the live traces, for each term that can be solved."""

    stations: dict[str, Stations]
    traces: int
    starts: tuple[float, float]  # the earliest and the latest time of a first sample
    water: WaterLayer | None = None  # once it has been measured

    def rows(self, block: Block) -> dict[str, Index]:
        """The station of each live trace."""
        return {
            term: stations.locate(stations.keys_of(block.records)[block.live])[0]
            for term, stations in self.stations.items()
        }


def _count(namings: dict[str, Naming], room: int, block: Block) -> tuple[None, _Census]:
    records, live = block.records, block.live
    source, receiver = np.hsplit(word_values(records, COORDINATES)[live], 2)
    at = {"source": source, "receiver": receiver, "midpoint": (source + receiver) / 2}
    # Numbers name a partner better than its coordinates, which may wobble.
    shot, channel = np.hsplit(word_values(records, ("fldr", "tracf"))[live], 2)
    partners = {
        "source": np.where(channel, channel, receiver),
        "receiver": np.where(shot, shot, source),
    }
    counts, places = {}, {}
    for term, naming in namings.items():
        values = np.column_stack([np.ones(len(source)), naming.lengths(at.get(term, 0 * source))])
        keys = naming.keys_of(records)[live]
        if term in _SIDES and keys.shape[1] <= 2 and set(naming.words) <= set(COORDINATES):
            keys = np.pad(keys, ((0, 0), (0, 2 - keys.shape[1])))
            places[term] = Places(keys, keys, values, hashed(partners[term])).within(room)
        else:
            counts[term] = _Count.of(np.abs(keys) if term == "offset" else keys, values)
    found = frozenset(word for word in _WATCHED if records[word][live].any())
    starts = block.starts.min(initial=np.inf), block.starts.max(initial=-np.inf)
    units = frozenset(np.unique(records["counit"][live]).tolist())
    distance = np.hypot(*(receiver - source).T)
    distance = distance[source.any(axis=1) & receiver.any(axis=1) & (distance > 0)]
    octaves = np.clip(np.frexp(distance)[1] + _OCTAVES // 2, 0, _OCTAVES - 1)
    offsets = np.bincount(octaves, minlength=_OCTAVES)
    return None, _Census(counts, places, found, starts, units, offsets)


def _join(parts: list[_Census], room: int) -> _Census:
    counts = {
        term: _Count.of(
            np.concatenate([part.counts[term].keys for part in parts]),
            np.concatenate([part.counts[term].sums for part in parts]),
        )
        for term in parts[0].counts
    }
    return _Census(
        counts,
        {term: joined([part.places[term] for part in parts], room) for term in parts[0].places},
        frozenset().union(*(part.words_set for part in parts)),
        (min(part.starts[0] for part in parts), max(part.starts[1] for part in parts)),
        frozenset().union(*(part.units for part in parts)),
        np.sum([part.offsets for part in parts], axis=0),
    )


def _merge(room: int, parts: Iterable[_Census]) -> _Census:
    """Joins whenever what waits outgrows what is joined, which keeps the time linear."""
    waiting: list[_Census] = []
    credit = 0
    for part in parts:
        waiting.append(part)
        credit -= 1 + len(part)
        if credit < 0:
            waiting = [_join(waiting, room)]
            credit = len(waiting[0])
    return _join(waiting, room)


def _usual_offset(census: _Census, places: Places) -> float:
    """The median, within a factor of 1.5. Without offsets, the extent of most places stands in."""
    if not census.offsets.any():
        return float(np.hypot(*np.ptp(np.percentile(places.centers, (25, 75), axis=0), axis=0)))
    octave = np.searchsorted(np.cumsum(census.offsets), census.offsets.sum() / 2)
    return float(0.75 * 2.0 ** (octave - _OCTAVES // 2))


def _take(runner: Runner, namings: dict[str, Naming]) -> tuple[_Census, Real | None]:
    """The census, with one place for each station; and the lengths of its units, if known."""
    room = _ROOM
    while True:
        _, census = runner.sweep(partial(_count, namings, room), partial(_merge, room))
        if not census.places or not census.units:
            return census, None
        at = np.vstack([own.sums[:, 1:] / own.sums[:, :1] for own in census.places.values()])
        scale = unit_lengths(census.units, at.round(7))
        places = {}
        for term, own in census.places.items():
            lengths = scale if scale is not None and namings[term].words == _SIDES[term] else _ONES
            offset = _usual_offset(census, own) * lengths[1]
            if (merged := stations_among(own, lengths, offset)) is not None:
                places[term] = merged
        if len(places) == len(census.places):
            return replace(census, places=places), scale
        room *= 8


def _derived(
    runner: Runner, terms: list[str], census: _Census, scale: Real | None, options: SurfaceOptions
) -> dict[str, tuple[Naming, _Count]]:
    """Those of these terms that the coordinates can name."""
    if not all(census.words_set.intersection(words) for words in _SIDES.values()):
        return {}
    if any(options.words(term) != words for term, words in _SIDES.items()):
        census, scale = _take(runner, {term: Naming(words) for term, words in _SIDES.items()})
    empty = " and ".join(_DERIVED[term][0] for term in terms)
    if scale is None:
        raise DataError(
            f"{empty} cannot be worked out from coordinates that mix units, are in degrees, minutes"
            f" and seconds, or cross the date line (counit={as_text(sorted(census.units))});"
            f" convert them to lengths, or set {empty} (sushw)"
        )
    found = bins(census.places["source"], census.places["receiver"], scale)
    if found is None or not census.offsets.any():
        return {}
    # A quarter of the spacing keeps the offsets of a regular spread apart, and hides their wobble.
    step = min(float(f"{found[1]:.3g}"), options.doffset or np.inf) / 4
    namings = {
        "midpoint": Naming(COORDINATES, scale=scale, grid=found[0]),
        "offset": Naming(COORDINATES, scale=scale, step=step),
    }
    counts = _take(runner, {term: namings[term] for term in terms})[0].counts
    return {term: (namings[term], count) for term, count in counts.items()}


def _bin_width(count: _Count) -> float:
    """A whole number of the usual steps between offsets. A few wild headers do not widen it."""
    share = np.cumsum(count.sums[:, 0]) / count.sums[:, 0].sum()
    offsets = count.keys[: np.searchsorted(share, 0.98) + 1, 0]
    if len(offsets) < 2:
        return max(float(offsets[0]), 1.0)
    step = float(np.median(np.diff(offsets)))
    return float(f"{step * np.ceil(np.ptp(offsets) / step / _BINS):.6g}")


def _refuse_unset(unset: list[str], options: SurfaceOptions, words_set: frozenset[str]) -> None:
    cure, dropped = [], []
    for term in unset:
        if word := next((word for word in _STAND_INS.get(term, ()) if word in words_set), None):
            cure.append(f"{KEY_OF[term]}={word}")
        else:
            dropped.append(term)
    kept = [term for term in options.terms if term not in dropped]
    if dropped and kept:
        cure.append(f"terms={as_text(kept)}")
    keys = ", ".join(f"{KEY_OF[term]}={as_text(options.words(term))}" for term in unset)
    advice = f"pass {' '.join(cure)}" if cure else "use sugabor key=, which needs no geometry"
    fixed = "receiver" in dropped and "tracf" in words_set
    caveat = " (only if the spread never moves, rkey=tracf names the receivers)" if fixed else ""
    raise DataError(
        f"the header words of {keys} are zero in every trace; set the geometry (sushw), or"
        f" {advice}{caveat}"
    )


def _warn_of_fold(found: dict[str, Stations]) -> None:
    single = [term for term, own in found.items() if np.mean(own.fold == 1) >= _SINGLE]
    if single:
        notify(
            f"nearly every station has a fold of 1 ({', '.join(single)}), so its term follows one"
            f" trace's noise; check {', '.join(KEY_OF[term] + '=' for term in single)}"
        )
    for term in ("source", "receiver"):
        if term in found and len(found[term]) == 1:
            notify(f"{KEY_OF[term]}={as_text(found[term].words)} puts every trace at one {term}")


def _stand_ins(unset: list[str], words_set: frozenset[str]) -> dict[str, Any]:
    """Keys for those of these terms that other words can name."""
    return {
        KEY_OF[term]: words
        for term in unset
        for words in reversed(_MAKESHIFTS.get(term, ()))
        if words_set.intersection(words)
    }


def take_census(
    runner: Runner, options: SurfaceOptions, free: Collection[str] = ()
) -> Survey | None:
    """None if no trace is live. A term that is not to be applied may have unset keys.

    So may the `free` ones: other words stand in for theirs, or they are left out.
    """
    terms = TERMS[:3] if options.method == "three" else TERMS
    census, scale = _take(runner, {term: Naming(options.words(term)) for term in terms})
    if not census.units:
        return None
    named = {term: (Naming(options.words(term)), count) for term, count in census.counts.items()}
    reach = dict.fromkeys(terms, 0.0)
    for term, places in census.places.items():
        words = options.words(term)
        naming = Naming(
            words, scale=scale if places.widths.any() and words == _SIDES[term] else None
        )
        # Past the farthest trace seen, since other traces of the same stations wobble afresh.
        reach[term] = 1.5 * float(np.hypot(*naming.lengths(places.high - places.low).T).max())
        named[term] = naming, _Count(places.centers[:, : len(words)], places.sums)
    traces = int(named["source"][1].sums[:, 0].sum())
    lone = named["source"]
    named = {term: own for term, own in named.items() if own[1].keys.any()}
    if keys := _stand_ins([term for term in free if term not in named], census.words_set):
        chosen = " ".join(f"{name}={as_text(words)}" for name, words in keys.items())
        notify(f"the usual station keys are zero in every trace; using {chosen}")
        return take_census(runner, replace(options, **keys), free)
    if "source" in free:
        named.setdefault("source", lone)
    unset = [term for term in terms if term in options.terms and term not in named]
    if empty := [term for term in unset if options.words(term) == _DERIVED.get(term)]:
        named |= _derived(runner, empty, census, scale, options)
    unset = [term for term in unset if term not in named]
    if refused := [term for term in unset if term not in free]:
        _refuse_unset(refused, options, census.words_set)
    if unset:
        notify(f"the headers name no stations for {', '.join(unset)}; the survey's mean serves")
    found = {}
    for term in filter(named.__contains__, terms):
        naming, count = named[term]
        if term == "offset":
            naming = replace(naming, width=options.doffset or _bin_width(count))
            count = _Count.of(binned(count.keys, naming.width), count.sums)
        found[term] = Stations(
            **vars(naming),
            keys=count.keys,
            fold=count.sums[:, 0].astype(np.intp),
            position=(count.sums[:, 1:] / count.sums[:, :1]).round(3),
            reach=reach[term],
        )
    if not (free and len(found.get("source", ())) == 1):  # one shot has no fold to expect
        _warn_of_fold({term: own for term, own in found.items() if term in options.terms})
    return Survey(found, traces, census.starts)
