"""The published methods: averages of each trace's hyperbolic smoothing, then refinement.

The papers refine all terms at once, so each absorbs the whole of a common error and the iteration
diverges. Here each term in turn takes the mean log misfit of its traces. That is coordinate descent
on a sum of squares, which converges.

    first:   logs[term] = ln mean(factor ** (1 / terms that share it)), by station
    refined: logs[term] += mean(target - sum(logs)), by station
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from suflows._formats.block import Block
from suflows._running.runner import Runner
from sugabor._kernel.analysis import nearest_used
from sugabor._kernel.arrays import Index, Mask, Real
from sugabor._kernel.design import Spectra
from sugabor._kernel.operator import Kernel
from sugabor._screening.gate import Gate
from sugabor._screening.screen import Screened
from sugabor._smoothing.smoothers import Hyperbolic
from sugabor._surface.accumulator.census import Survey
from sugabor._surface.accumulator.sums import Grouping, Sums, merge, survey_sum
from sugabor._surface.model.solution import Solution, Term
from sugabor._surface.solvers.passes import Pass, node_times, sound_traces

# The terms that share the wavelet, and those that share the Q function.
_SHARES = {
    "three": (("source", "receiver"), ("midpoint",)),
    "four-wavelet": (("source", "receiver", "offset"), ("midpoint",)),
    "four-q": (("source", "receiver"), ("midpoint", "offset")),
}
# The two factors go to different terms, so they must be well apart; each refinement costs time.
_REFINEMENTS = 6
# The weight of a muted time, where a trace only repeats its nearest estimate. It must fill a
# station that has nothing else, and yield to any live trace.
_HELD = 1e-4


class _Target(NamedTuple):
    """What refinement fits: log magnitude, (traces, times, knots), about each trace's level."""

    shape: Real  # float16
    level: Real
    used: Mask  # (traces, times)
    rows: dict[str, Index]


def _weights(used: Mask) -> Real:
    return np.where(used, 1, _HELD).astype(np.float32)[..., None]


def _averaged(stations: int, rows: Index, values: Real, weights: Real, steady: bool) -> Sums:
    """Weighted sums by station: also over time, for a term that is `steady`."""
    values = values * weights
    if steady:
        values, weights = values.sum(axis=1, keepdims=True), weights.sum(axis=1, keepdims=True)
    grouping = Grouping(stations, rows)
    return {"values": grouping.sum(values), "weights": grouping.sum(weights)}


@dataclass(frozen=True)
class _Problem:
    method: str
    kernel: Kernel
    smoother: Hyperbolic
    survey: Survey
    times: Real
    keep: bool

    def steady(self, term: str) -> bool:
        return self.method == "three" and term != "midpoint"

    def _split(self, traces: Screened) -> tuple[Real, Real, Real, Mask]:
        """Each trace's log wavelet, log Q function, level and live times."""
        transform, count = self.kernel.transform, len(traces)
        parts = np.empty((2, count, len(self.times), len(self.kernel.grid.knots)), np.float32)
        level, used = np.empty(count), np.empty((count, len(self.times)), bool)
        for batch, weights in Gate(self.kernel, self.smoother.full).batches(traces):
            rows, origin = batch.place.rows, batch.place.origin
            loss, rest = self.smoother.split(
                Spectra(origin, self.smoother.measure(batch), weights), _REFINEMENTS
            )
            windows = np.rint(self.times / transform.step).astype(np.intp) - origin
            nearest = nearest_used(weights)[:, np.clip(windows, 0, transform.count - 1)]
            chosen = np.arange(len(rows))[:, None], nearest
            # Both factors peak at one, so that no odd trace can outweigh the others in a mean.
            factors = np.stack([rest[chosen], loss[chosen]])
            peaks = factors.mean(axis=2).max(axis=2)
            parts[:, rows] = factors - peaks[..., None, None]
            level[rows] = peaks.sum(axis=0) + np.log(batch.unit * transform.calibration)
            used[rows] = np.abs(nearest - windows) <= transform.sets // 2
        return parts[0], parts[1], level, used

    def first(self, block: Block) -> tuple[_Target | None, Sums]:
        """As published: each term sums its root of the wavelet or of the Q function."""
        traces, rows, _ = sound_traces(self.kernel, self.survey, block)
        wavelet, loss, level, used = self._split(traces)
        weights = _weights(used)
        sums: Sums = {}
        for terms, log, scale in zip(_SHARES[self.method], (wavelet, loss), (0, 1), strict=True):
            root = np.exp(log / len(terms)) * np.exp(scale * level / len(terms))[:, None, None]
            for term in terms:
                stations = len(self.survey.stations.get(term, [None]))
                own = rows.get(term, np.zeros(len(level), np.intp))
                part = _averaged(stations, own, root, weights, self.steady(term))
                sums |= {f"{term} {name}": table for name, table in part.items()}
        if not self.keep:
            return None, sums
        if self.method == "four-q":
            return _Target((wavelet + loss).astype(np.float16), level, used, rows), sums
        return _Target(wavelet.astype(np.float16), 0 * level, used, rows), sums

    def misfit(self, term: str, logs: dict[str, Real], target: _Target) -> tuple[None, Sums]:
        nowhere = np.zeros(len(target.level), np.intp)
        residual = target.shape + target.level.astype(np.float32)[:, None, None]
        for name, log in logs.items():
            residual -= log[target.rows.get(name, nowhere)]
        weights, rows = _weights(target.used), target.rows.get(term, nowhere)
        sums = _averaged(len(logs[term]), rows, residual, weights, self.steady(term))
        squares = np.sum(np.mean(residual**2, axis=2) * weights[..., 0], dtype=float)
        return None, sums | {"squares": survey_sum([squares, weights.sum(dtype=float)])}

    def solution(self, logs: dict[str, Real]) -> Solution:
        """Pins the ambiguity between terms: each has a fold-weighted mean of zero."""
        means, terms = [], {}
        for names in _SHARES[self.method]:
            mean = np.zeros((1, 1))
            for name in names:
                own = logs[name][0]
                if stations := self.survey.stations.get(name):
                    shares = (stations.fold / stations.fold.sum()).astype(np.float32)
                    own = np.tensordot(shares, logs[name], 1)
                    terms[name] = Term(stations, logs[name] - own)
                mean = mean + own
            means.append(mean)
        wavelet, attenuation = (mean - mean.max() for mean in means)
        unit = float(np.exp(sum(mean.max() for mean in means)))
        knots = self.kernel.grid.knots
        return Solution(self.method, self.times, knots, unit, wavelet, attenuation, terms)


def _mean(sums: Sums, prefix: str = "") -> Real:
    """Uses up the sums, since a 3D survey's are large."""
    values = sums.pop(prefix + "values").dense()
    weights = sums.pop(prefix + "weights").dense()
    if (empty := ~weights.any(axis=(1, 2))).any():  # stations whose traces are all outcasts
        values[empty], weights[empty] = values.sum(axis=0), weights.sum(axis=0)
    values /= weights
    return values


def solve_published(
    runner: Runner, kernel: Kernel, survey: Survey, method: str, niter: int
) -> Iterator[Pass]:
    smoother = Hyperbolic(kernel.transform, kernel.grid, kernel.options)
    times = node_times(kernel, survey, kernel.transform.sets)
    problem = _Problem(method, kernel, smoother, survey, times, niter > 0)
    targets, sums = runner.sweep(problem.first, merge)
    wavelet_terms, loss_terms = _SHARES[method]
    logs = {}
    for term in (*wavelet_terms, *loss_terms):
        mean = _mean(sums, f"{term} ")
        logs[term] = np.log(np.maximum(mean, 1e-300, out=mean), out=mean).astype(np.float32)
        del mean
    yield Pass(0, niter == 0, None, partial(problem.solution, logs))
    refined = (*wavelet_terms, *loss_terms) if method == "four-q" else wavelet_terms
    for number in range(1, niter + 1):
        for term in refined:
            work = partial(problem.misfit, term, {name: logs[name] for name in refined})
            _, sums = runner.sweep(work, merge, targets)
            logs[term] += _mean(sums)
        squares, weight = sums["squares"].values[0]
        yield Pass(
            number,
            number == niter,
            float(np.sqrt(squares / weight)),
            partial(problem.solution, logs),
        )
