"""resolution=fine: the notches and resonances that the splines of method=lsq pass over.

With `ratio` a trace's log power over the solution's, less each window's own level,

    steady = the mean of ratio over the windows, weighted by the share of signal

is shared out among the mean wavelet and the stations, at each knot, by damped least squares.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from suflows._running.runner import Runner
from sugabor._kernel.arrays import Real
from sugabor._kernel.grid import hats
from sugabor._surface.accumulator.sums import Grouping, Sums, merge
from sugabor._surface.model.solution import Solution
from sugabor._surface.solvers.passes import chunks
from sugabor._surface.solvers.summary import FINE_STEP, PartPower

# Windows of pure signal at which a station keeps half of its detail. Fewer follow weaker coupling,
# and the reflectivity of a station of low fold.
_DOUBT = 8.0
_CLIP = 4.0  # in log power: less holds off bursts, and fills deep notches
_ROUNDS = 2  # over the terms: more parts them better where the fold is uneven
_MEAN = "mean"


class _Steady(NamedTuple):
    total: Real  # (traces, knots): steady times weight
    weight: Real
    stations: dict[str, Grouping]


def _steady(solution: Solution, nodes: Real, part: PartPower) -> tuple[_Steady, Sums]:
    assert part.fine and solution.noise is not None
    to_nodes, terms = hats(nodes, solution.times).T.astype(np.float32), solution.terms
    usual = [
        (to_nodes @ surface).astype(np.float32)
        for surface in (solution.wavelet + solution.attenuation, solution.noise)
    ]
    decay = (-np.pi * np.outer(np.maximum(nodes, 0), solution.freqs)).astype(np.float32)
    width = np.gradient(solution.freqs).astype(np.float32)
    undamped = {
        name: np.exp(2 * to_nodes @ term.damping)
        for name, term in terms.items()
        if term.damping is not None
    }
    traces, windows, knots = part.fine.packed.shape
    total, weights = np.empty((2, traces, knots), np.float32)
    for some in chunks(traces, windows * knots):
        packed, node, used = (own[some] for own in part.fine)
        signal, noise = (surface[node] for surface in usual)
        weight: Real = used[..., None].astype(np.float32)
        inverse_q = np.zeros(len(node), np.float32)
        for name, term in terms.items():
            rows = part.stations[name].rows[some]
            if term.spectrum is not None and term.noise is not None:
                signal += term.spectrum[rows]
                noise += term.noise[rows]
            if term.inverse_q is not None:
                inverse_q += term.inverse_q[rows]
            if name in undamped:
                weight = weight * undamped[name][rows[:, None], node]
        signal += inverse_q[:, None, None] * decay[node]
        # The whole power over the signal's, held where float32 still has room for its products.
        lack = np.clip(2 * (noise - signal), -30, 50)
        over = 1 + np.exp(lack)
        weight = weight / over
        ratio = packed * np.float32(-FINE_STEP) - np.log(over) - 2 * signal
        ratio -= ((ratio * weight) @ width / (weight @ width + 1e-20))[..., None]
        total[some] = np.einsum("twk,twk->tk", np.clip(ratio, -_CLIP, _CLIP), weight)
        weights[some] = np.einsum("twk->tk", weight)
    everyone = Grouping(1, np.zeros(traces, np.intp))
    return _Steady(total, weights, part.stations | {_MEAN: everyone}), {}


def _left_for(name: str, found: dict[str, Real], steady: _Steady) -> tuple[None, Sums]:
    others = sum(own[steady.stations[term].rows] for term, own in found.items() if term != name)
    values = np.stack([steady.total - steady.weight * others, steady.weight], axis=1)
    return None, {name: steady.stations[name].sum(values)}


def detailed(runner: Runner, parts: Any, nodes: Real, solution: Solution) -> Solution:
    """Works on the traces' summaries alone."""
    store, _ = runner.sweep(partial(_steady, solution, nodes), merge, parts)
    terms, found = dict(solution.terms), dict[str, Real]()
    names = [name for name, term in terms.items() if term.spectrum is not None]
    for name in [_MEAN, *names * _ROUNDS]:
        table = runner.sweep(partial(_left_for, name, found), merge, store)[1][name].dense()
        found[name] = (table[:, 0] / (table[:, 1] + _DOUBT)).astype(np.float32)
    wavelet = solution.wavelet + found[_MEAN] / 2
    for name in names:
        center = np.average(found[name], axis=0, weights=terms[name].stations.fold)
        wavelet = wavelet + center / 2
        own = ((found[name] - center) / 2).astype(np.float32)[:, None]
        terms[name] = replace(terms[name], spectrum=own + np.asarray(terms[name].spectrum))
    return replace(solution, wavelet=wavelet, terms=terms)
