"""The first pass: which stations the survey has, and whether its headers can name them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from suflows._errors import DataError, notify
from suflows._formats.block import Block
from suflows._formats.header import COORDINATES, word_values
from suflows._parameters.declaration import as_text
from suflows._running.runner import Runner
from sugabor._kernel.arrays import Index, Real
from sugabor._surface.accumulator.stations import Stations, binned, labels
from sugabor._surface.accumulator.sums import Grouping
from sugabor._surface.options import KEY_OF, TERMS, SurfaceOptions

# Offset bins, unless doffset= says otherwise. More follow offset closer, each at a lower fold.
_BINS = 24
# With this share of stations at a fold of 1, the keys are probably wrong. Less also warns of short
# lines.
_SINGLE = 0.9
_STAND_INS = {"source": ("fldr", "ep"), "receiver": ("tracf",), "midpoint": ("cdp", "fldr")}
_WATCHED = ("fldr", "ep", "tracf", "cdp")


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
    words_set: frozenset[str]
    starts: tuple[float, float]


@dataclass(frozen=True)
class Survey:
    """The stations of the live traces, for each term that can be solved."""

    stations: dict[str, Stations]
    traces: int
    starts: tuple[float, float]  # the earliest and the latest time of a first sample

    def rows(self, block: Block) -> dict[str, Index]:
        """The station of each live trace."""
        return {
            term: stations.locate(stations.keys_of(block.records)[block.live])[0]
            for term, stations in self.stations.items()
        }


def _count(words: dict[str, tuple[str, ...]], block: Block) -> tuple[None, _Census]:
    source, receiver = np.hsplit(word_values(block.records, COORDINATES)[block.live], 2)
    places = {"source": source, "receiver": receiver, "midpoint": (source + receiver) / 2}
    counts = {}
    for term, names in words.items():
        values = np.column_stack([np.ones(len(source)), places.get(term, 0 * source)])
        keys = word_values(block.records, names)[block.live]
        counts[term] = _Count.of(np.abs(keys) if term == "offset" else keys, values)
    found = frozenset(word for word in _WATCHED if block.records[word][block.live].any())
    starts = block.starts.min(initial=np.inf), block.starts.max(initial=-np.inf)
    return None, _Census(counts, found, starts)


def _join(parts: list[_Census]) -> _Census:
    counts = {
        term: _Count.of(
            np.concatenate([part.counts[term].keys for part in parts]),
            np.concatenate([part.counts[term].sums for part in parts]),
        )
        for term in parts[0].counts
    }
    starts = min(part.starts[0] for part in parts), max(part.starts[1] for part in parts)
    return _Census(counts, frozenset().union(*(part.words_set for part in parts)), starts)


def _merge(parts: Iterable[_Census]) -> _Census:
    """Joins whenever what waits outgrows what is joined, which keeps the time linear."""
    waiting: list[_Census] = []
    room = 0
    for part in parts:
        waiting.append(part)
        room -= 1 + sum(len(count.keys) for count in part.counts.values())
        if room < 0:
            waiting = [_join(waiting)]
            room = sum(len(count.keys) for count in waiting[0].counts.values())
    return _join(waiting)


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
    caveat = " (tracf names a receiver only on a fixed spread)" if "rkey=tracf" in cure else ""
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


def take_census(runner: Runner, options: SurfaceOptions) -> Survey | None:
    """None if no trace is live. A term that is not to be applied may have unset keys."""
    terms = TERMS[:3] if options.method == "three" else TERMS
    _, census = runner.sweep(partial(_count, {term: options.words(term) for term in terms}), _merge)
    traces = int(census.counts["source"].sums[:, 0].sum())
    if not traces:
        return None
    counts = {term: count for term, count in census.counts.items() if count.keys.any()}
    if unset := [term for term in terms if term in options.terms and term not in counts]:
        _refuse_unset(unset, options, census.words_set)
    found = {}
    for term, count in counts.items():
        width = 0.0
        if term == "offset":
            width = options.doffset or _bin_width(count)
            count = _Count.of(binned(count.keys, width), count.sums)
        fold, position = count.sums[:, 0].astype(np.intp), count.sums[:, 1:] / count.sums[:, :1]
        found[term] = Stations(
            options.words(term), width, keys=count.keys, fold=fold, position=position.round(3)
        )
    _warn_of_fold({term: own for term, own in found.items() if term in options.terms})
    return Survey(found, traces, census.starts)
