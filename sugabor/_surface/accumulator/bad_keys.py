"""What to do and to say when the header words of skey=, rkey=, mkey= or okey= name no stations."""

from typing import Any, NoReturn

import numpy as np

from suflows._errors import DataError, notify
from suflows._parameters.declaration import as_text
from sugabor._surface.accumulator.stations import Stations
from sugabor._surface.options import KEY_OF, SurfaceOptions

# The words that a preset takes in place of empty ones, the best first.
_STAND_INS: dict[str, list[tuple[str, ...]]] = {
    "source": [("fldr",), ("ep",)],
    "receiver": [("tracf",), ("gx", "gy")],
}
# The words that an error advises. tracf is not one, since a channel moves with the spread.
_ADVISED = {"source": ("fldr", "ep"), "midpoint": ("cdp",)}
# If this fraction of a term's stations have a fold of 1, its keys are probably wrong. Less also
# warns of short lines.
_MOSTLY_SINGLE_FOLD = 0.9


def stand_in_keys(terms: list[str], set_words: frozenset[str]) -> dict[str, Any]:
    """Parameters, such as skey, for those of these terms that other words can name."""
    keys = {}
    for term in terms:
        usable = [words for words in _STAND_INS.get(term, ()) if set_words.intersection(words)]
        if usable:
            keys[KEY_OF[term]] = usable[0]
    return keys


def refuse_empty_keys(
    terms: list[str], options: SurfaceOptions, set_words: frozenset[str]
) -> NoReturn:
    """The words of these terms are zero throughout. Say which parameters would run."""
    parameters = []
    dropped = []
    for term in terms:
        usable = [word for word in _ADVISED.get(term, ()) if word in set_words]
        if usable:
            parameters.append(f"{KEY_OF[term]}={usable[0]}")
        else:
            dropped.append(term)
    kept = [term for term in options.terms if term not in dropped]
    if dropped and kept:
        parameters.append(f"terms={as_text(kept)}")

    advice = "use sugabor key=, which needs no geometry"
    if parameters:
        advice = f"pass {' '.join(parameters)}"
    if "receiver" in dropped and "tracf" in set_words:
        advice += " (only if the spread never moves, rkey=tracf names the receivers)"
    keys = ", ".join(f"{KEY_OF[term]}={as_text(options.words(term))}" for term in terms)
    raise DataError(
        f"the header words of {keys} are zero in every trace; set the geometry (sushw), or {advice}"
    )


def warn_of_fold(by_term: dict[str, Stations]) -> None:
    """Warn of keys that give nearly every trace a station to itself, or all traces the same one."""
    single_fold = [
        term
        for term, stations in by_term.items()
        if np.mean(stations.fold == 1) >= _MOSTLY_SINGLE_FOLD
    ]
    if single_fold:
        parameters = ", ".join(f"{KEY_OF[term]}=" for term in single_fold)
        notify(
            f"nearly every station has a fold of 1 ({', '.join(single_fold)}), so its term follows"
            f" one trace's noise; check {parameters}"
        )
    for term in ("source", "receiver"):
        if term in by_term and len(by_term[term]) == 1:
            notify(f"{KEY_OF[term]}={as_text(by_term[term].words)} puts every trace at one {term}")
