"""Finds the sources, receivers, midpoints and offset bins of a survey, from its headers.

One pass counts the traces of each key (`counting.py`). If the words of some term turn out to be
zero in every trace, these are tried in turn:

1. Under a preset, other words stand in, such as fldr for sx and sy, and the count is made again.
2. An empty cdp or offset is worked out from the coordinates (`binning.py`), in one more pass.
3. Under a preset, the term is left out. Otherwise it is an error (`bad_keys.py`).

docs/deconvolution.md gives these rules for users.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from suflows._errors import DataError, notify
from suflows._formats.block import Block
from suflows._formats.header import COORDINATES
from suflows._parameters.declaration import as_text
from suflows._running.runner import Runner
from sugabor._kernel.arrays import Index, Real
from sugabor._surface.accumulator.bad_keys import refuse_empty_keys, stand_in_keys, warn_of_fold
from sugabor._surface.accumulator.binning import midpoint_grid
from sugabor._surface.accumulator.counting import (
    COORDINATES_OF,
    HeaderCounts,
    KeyCounts,
    count_stations,
    mean_positions,
)
from sugabor._surface.accumulator.stations import KeyRule, Stations, binned
from sugabor._surface.model.water import WaterLayer
from sugabor._surface.options import KEY_OF, TERMS, SurfaceOptions

# Offset bins, unless doffset= says otherwise. More follow offset closer, each at a lower fold.
_OFFSET_BINS = 24
_NEAREST_TRACES = 0.98  # the fraction whose offsets size those bins, so that wild headers do not
# An offset that is worked out is rounded to this fraction of the station spacing. That keeps the
# offsets of a regular spread apart, and hides their wobble.
_OFFSET_ROUNDING = 0.25
# A trace belongs to a merged station within this many times the widest one's diagonal. That is past
# the farthest trace seen, since other traces of the same stations wobble afresh.
_REACH = 1.5
_POSITION_DECIMALS = 3  # to which a station's mean x and y are rounded
# The words that can be worked out from the coordinates.
_COMPUTABLE = {"midpoint": ("cdp",), "offset": ("offset",)}


@dataclass(frozen=True)
class Survey:
    """The stations of the live traces, for each term that can be solved."""

    stations: dict[str, Stations]  # by term
    traces: int  # that are live
    starts: tuple[float, float]  # the earliest and the latest time of a first sample, in seconds
    water: WaterLayer | None = None  # once it has been measured

    def rows(self, block: Block) -> dict[str, Index]:
        """By term, the station of each of the block's live traces."""
        rows = {}
        for term, stations in self.stations.items():
            keys = stations.keys_of(block.records)[block.live]
            rows[term], _ = stations.locate(keys)
        return rows


class _CountedTerm(NamedTuple):
    """A term's keys as they were counted. Offsets are not binned yet."""

    rule: KeyRule
    counts: KeyCounts
    reach: float = 0.0  # as in `Stations`


def take_census(
    runner: Runner, options: SurfaceOptions, optional_terms: Collection[str] = ()
) -> Survey | None:
    """The survey's stations, or None if no trace is live.

    Empty keys are no error for a term that terms= leaves out, nor for the `optional_terms`.
    """
    terms = [term for term in TERMS if term != "offset" or options.method != "three"]
    headers, scale = count_stations(runner, {term: KeyRule(options.words(term)) for term in terms})
    if not headers.counits:
        return None
    counted = {term: _counted_term(term, headers, scale, options) for term in terms}
    traces = int(counted["source"].counts.fold.sum())
    found = {term: counted[term] for term in terms if counted[term].counts.keys.any()}

    # 1. Let other words stand in for empty ones.
    other_keys = stand_in_keys(
        [term for term in optional_terms if term not in found], headers.set_words
    )
    if other_keys:
        chosen = " ".join(f"{name}={as_text(words)}" for name, words in other_keys.items())
        notify(f"the default station keys are zero in every trace; using {chosen}")
        return take_census(runner, replace(options, **other_keys), optional_terms)
    if "source" in optional_terms:
        found["source"] = counted["source"]  # with empty keys, all traces have one source

    # 2. Work out an empty cdp or offset.
    empty = [term for term in terms if term in options.terms and term not in found]
    computable = [term for term in empty if options.words(term) == _COMPUTABLE.get(term)]
    if computable:
        found |= _from_coordinates(runner, computable, headers, scale, options)

    # 3. Leave out the terms that are still empty, or refuse.
    empty = [term for term in empty if term not in found]
    required = [term for term in empty if term not in optional_terms]
    if required:
        refuse_empty_keys(required, options, headers.set_words)
    if empty:
        parameters = ", ".join(f"{KEY_OF[term]}=" for term in empty)
        notify(
            f"the headers name no stations for {', '.join(empty)}, so the survey's mean is used"
            f" instead; set the geometry (sushw), or give {parameters}"
        )

    stations = {term: _stations(term, found[term], options) for term in terms if term in found}
    one_shot = optional_terms and len(stations.get("source", ())) == 1
    if not one_shot:  # which has no fold to expect
        warn_of_fold({term: stations[term] for term in stations if term in options.terms})
    return Survey(stations, traces, headers.starts)


def _counted_term(
    term: str, headers: HeaderCounts, scale: Real | None, options: SurfaceOptions
) -> _CountedTerm:
    """If coordinates name the term, a station's key is the center of its merged places."""
    words = options.words(term)
    if term in headers.by_key:
        return _CountedTerm(KeyRule(words), headers.by_key[term])
    places = headers.by_place[term]
    needs_lengths = places.widths.any() and words == COORDINATES_OF[term]
    rule = KeyRule(words, scale=scale if needs_lengths else None)
    diagonals = np.hypot(*rule.lengths(places.high - places.low).T)
    counts = KeyCounts(places.centers[:, : len(words)], places.sums)
    return _CountedTerm(rule, counts, _REACH * float(diagonals.max()))


def _from_coordinates(
    runner: Runner,
    terms: list[str],
    headers: HeaderCounts,
    scale: Real | None,
    options: SurfaceOptions,
) -> dict[str, _CountedTerm]:
    """Count these terms, midpoint or offset, by the coordinates. Empty if those cannot tell."""
    if not all(headers.set_words.intersection(words) for words in COORDINATES_OF.values()):
        return {}
    if any(options.words(term) != words for term, words in COORDINATES_OF.items()):
        # Other words name the sources or the receivers, so their places are not known yet.
        rules = {term: KeyRule(words) for term, words in COORDINATES_OF.items()}
        headers, scale = count_stations(runner, rules)
    if scale is None:
        empty = " and ".join(_COMPUTABLE[term][0] for term in terms)
        raise DataError(
            f"{empty} cannot be worked out from coordinates that mix units, are in degrees, minutes"
            f" and seconds, or cross the date line (counit={as_text(sorted(headers.counits))});"
            f" convert them to lengths, or set {empty} (sushw)"
        )
    bins = midpoint_grid(headers.by_place["source"], headers.by_place["receiver"], scale)
    if bins is None or not headers.offset_histogram.any():
        return {}
    grid, spacing = bins
    rounded_spacing = float(f"{spacing:.3g}")
    step = _OFFSET_ROUNDING * min(rounded_spacing, options.doffset or np.inf)
    rules = {
        "midpoint": KeyRule(COORDINATES, scale=scale, grid=grid),
        "offset": KeyRule(COORDINATES, scale=scale, step=step),
    }
    computed, _ = count_stations(runner, {term: rules[term] for term in terms})
    return {term: _CountedTerm(rules[term], computed.by_key[term]) for term in terms}


def _offset_bin_width(counts: KeyCounts) -> float:
    """The multiple of the median step between offsets that gives `_OFFSET_BINS` bins or fewer."""
    cumulative_fraction = np.cumsum(counts.fold) / counts.fold.sum()
    last = np.searchsorted(cumulative_fraction, _NEAREST_TRACES)
    offsets = counts.keys[: last + 1, 0]
    if len(offsets) < 2:
        return max(float(offsets[0]), 1.0)
    step = float(np.median(np.diff(offsets)))
    steps_per_bin = np.ceil(np.ptp(offsets) / step / _OFFSET_BINS)
    return float(f"{step * steps_per_bin:.6g}")


def _stations(term: str, counted: _CountedTerm, options: SurfaceOptions) -> Stations:
    rule, counts, reach = counted
    if term == "offset":
        rule = replace(rule, width=options.doffset or _offset_bin_width(counts))
        counts = KeyCounts.of(binned(counts.keys, rule.width), counts.sums)
    return Stations(
        **vars(rule),
        keys=counts.keys,
        fold=counts.fold.astype(np.intp),
        position=mean_positions(counts.sums).round(_POSITION_DECIMALS),
        reach=reach,
    )
