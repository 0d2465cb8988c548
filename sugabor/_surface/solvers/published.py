"""The published surface-consistent methods: method=three, four-wavelet and four-q.

Hyperbolic smoothing splits each trace's Gabor magnitude into an attenuation (the papers' Q
function) and a wavelet. Each of these two factors is taken for a product of station terms:

    method         wavelet                           attenuation
    three          source * receiver, fixed in time  midpoint
    four-wavelet   source * receiver * offset        midpoint
    four-q         source * receiver                 midpoint * offset

For the first estimate, a factor with n terms gives each of them its n-th root, and the roots are
averaged over the traces of each station:

    logs[term] = ln mean(factor ** (1 / n))

Each pass of niter= then refines the terms. four-q fits all four to the product of both factors, and
the other methods fit only the wavelet's terms to the wavelet. With `target` the log of that,

    logs[term] += mean(target - the sum of logs over the refined terms)

The papers update all terms at once. Each then absorbs all of an error that they have in common, and
the iteration diverges. Here the terms take turns, as in the Gauss-Seidel method, which lowers the
sum of squared misfits at every step.

References: CREWES Research Report 19 (2007), on the ProMAX module gabor_sc, sets out Montana's
algorithm (three) and adds offset to the wavelet (four-wavelet). The abstract on its four-component
variant puts offset in the Q function (four-q).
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


class _Terms(NamedTuple):
    """The terms whose product is each factor."""

    wavelet: tuple[str, ...]
    attenuation: tuple[str, ...]


_TERMS_OF_METHOD = {
    "three": _Terms(("source", "receiver"), ("midpoint",)),
    "four-wavelet": _Terms(("source", "receiver", "offset"), ("midpoint",)),
    "four-q": _Terms(("source", "receiver"), ("midpoint", "offset")),
}
# Iterations in which hyperbolic smoothing separates the two factors. They go to different terms, so
# they must be well apart; each iteration costs time.
_SPLIT_ITERATIONS = 6
# The weight of a muted time, where a trace only repeats its nearest estimate. It must fill a
# station that has nothing else, and yield to any live trace, whose weight is 1.
_MUTED_WEIGHT = 1e-4
_LEAST_MEAN = 1e-300  # keeps the logarithm finite


class _Factors(NamedTuple):
    """Some traces after hyperbolic smoothing, in natural-log amplitude."""

    wavelet: Real  # (traces, times, knots), less its peak
    attenuation: Real  # (traces, times, knots), less its peak
    level: Real  # (traces,): the two peaks together
    used: Mask  # (traces, times): whether the trace is live then, and inside the design gate


class _Target(NamedTuple):
    """What refinement fits, kept for each trace. Its log amplitude is `shape` + `level`."""

    shape: Real  # (traces, times, knots), in float16 to save space
    level: Real  # (traces,)
    used: Mask  # (traces, times)
    stations: dict[str, Index]  # by term: each trace's station


def _weights(used: Mask) -> Real:
    """(traces, times, 1)."""
    return np.where(used, 1, _MUTED_WEIGHT).astype(np.float32)[..., None]


def _station_of_traces(stations: dict[str, Index], term: str, traces: int) -> Index:
    """A term that the headers lack has one station, to which every trace belongs."""
    return stations.get(term, np.zeros(traces, np.intp))


def _take_means(sums: Sums, term: str) -> Real:
    """The weighted mean at each station: (stations, times or 1, knots).

    The term's sums are removed from `sums` and overwritten, since those of a 3D survey are large.
    """
    values = sums.pop(f"{term} values").dense()
    weights = sums.pop(f"{term} weights").dense()
    # A station whose traces were all rejected gets the mean of the survey.
    empty = ~weights.any(axis=(1, 2))
    if empty.any():
        values[empty] = values.sum(axis=0)
        weights[empty] = weights.sum(axis=0)
    values /= weights
    return values


def _log_in_place(means: Real) -> Real:
    np.maximum(means, _LEAST_MEAN, out=means)
    return np.log(means, out=means).astype(np.float32)


@dataclass(frozen=True)
class _Problem:
    """One method on one survey. The workers call its methods on parts of the input."""

    method: str
    kernel: Kernel
    smoother: Hyperbolic
    survey: Survey
    times: Real  # of the model, in seconds
    refines: bool  # whether refinement follows, for which each trace's target must be kept

    def _factors(self, traces: Screened) -> _Factors:
        transform = self.kernel.transform
        shape = (len(traces), len(self.times), len(self.kernel.grid.knots))
        logs = np.empty((2, *shape), np.float32)
        level = np.empty(len(traces))
        used = np.empty(shape[:2], bool)
        for batch, weights in Gate(self.kernel, self.smoother.full).batches(traces):
            rows = batch.place.rows
            spectra = Spectra(batch.place.origin, self.smoother.measure(batch), weights)
            attenuation, wavelet = self.smoother.split(spectra, _SPLIT_ITERATIONS)
            # Each time of the model takes the nearest window that is in the design gate.
            windows = np.rint(self.times / transform.step).astype(np.intp) - batch.place.origin
            nearest = nearest_used(weights)[:, np.clip(windows, 0, transform.count - 1)]
            chosen = (np.arange(len(rows))[:, None], nearest)
            both = np.stack([wavelet[chosen], attenuation[chosen]])
            # Both factors are scaled to a peak of 1, so that no odd trace outweighs the others.
            peaks = both.mean(axis=2).max(axis=2)
            logs[:, rows] = both - peaks[..., None, None]
            level[rows] = peaks.sum(axis=0) + np.log(batch.unit * transform.calibration)
            used[rows] = np.abs(nearest - windows) <= transform.sets // 2
        return _Factors(logs[0], logs[1], level, used)

    def _station_sums(
        self, term: str, stations: dict[str, Index], values: Real, weights: Real
    ) -> Sums:
        """Sums of (traces, times, knots) and of their weights by station, for `_take_means`."""
        values = values * weights
        if self.method == "three" and term != "midpoint":  # its wavelet does not change with time
            values = values.sum(axis=1, keepdims=True)
            weights = weights.sum(axis=1, keepdims=True)
        count = len(self.survey.stations[term]) if term in self.survey.stations else 1
        grouping = Grouping(count, _station_of_traces(stations, term, len(values)))
        return {f"{term} values": grouping.sum(values), f"{term} weights": grouping.sum(weights)}

    def sum_roots(self, block: Block) -> tuple[_Target | None, Sums]:
        """The first pass: each term sums its root of the wavelet or of the attenuation."""
        traces, stations, _ = sound_traces(self.kernel, self.survey, block)
        wavelet, attenuation, level, used = self._factors(traces)
        weights = _weights(used)
        terms = _TERMS_OF_METHOD[self.method]
        no_level = np.zeros_like(level)  # the attenuation carries the trace's amplitude
        sums: Sums = {}
        for names, log_factor, log_scale in (
            (terms.wavelet, wavelet, no_level),
            (terms.attenuation, attenuation, level),
        ):
            root = np.exp(log_factor / len(names)) * np.exp(log_scale / len(names))[:, None, None]
            for term in names:
                sums |= self._station_sums(term, stations, root, weights)
        if not self.refines:
            return None, sums
        if self.method == "four-q":
            return _Target((wavelet + attenuation).astype(np.float16), level, used, stations), sums
        return _Target(wavelet.astype(np.float16), no_level, used, stations), sums

    def sum_residuals(self, term: str, logs: dict[str, Real], target: _Target) -> tuple[None, Sums]:
        """A refining pass: sums what `logs` leave unexplained, by the stations of `term`."""
        residual = target.shape + target.level.astype(np.float32)[:, None, None]
        for name, log in logs.items():
            residual -= log[_station_of_traces(target.stations, name, len(residual))]
        weights = _weights(target.used)
        sums = self._station_sums(term, target.stations, residual, weights)
        squares = np.sum(np.mean(residual**2, axis=2) * weights[..., 0], dtype=float)
        return None, sums | {"squares": survey_sum([squares, weights.sum(dtype=float)])}

    def _centered(
        self, names: tuple[str, ...], logs: dict[str, Real]
    ) -> tuple[Real, dict[str, Term]]:
        """One factor as its mean over the survey, and each station's departure from that."""
        factor_mean = np.zeros((1, 1))
        terms = {}
        for name in names:
            stations = self.survey.stations.get(name)
            if stations:
                weights = (stations.fold / stations.fold.sum()).astype(np.float32)
                term_mean = np.tensordot(weights, logs[name], 1)
                terms[name] = Term(stations, logs[name] - term_mean)
            else:
                term_mean = logs[name][0]
            factor_mean = factor_mean + term_mean
        return factor_mean, terms

    def solution(self, logs: dict[str, Real]) -> Solution:
        """A spectrum could move from all sources to all receivers, and change no trace.

        That ambiguity is settled by giving each term a fold-weighted mean of zero.
        """
        names = _TERMS_OF_METHOD[self.method]
        wavelet, wavelet_terms = self._centered(names.wavelet, logs)
        attenuation, attenuation_terms = self._centered(names.attenuation, logs)
        return Solution(
            method=self.method,
            times=self.times,
            freqs=self.kernel.grid.knots,
            unit=float(np.exp(wavelet.max() + attenuation.max())),
            wavelet=wavelet - wavelet.max(),
            attenuation=attenuation - attenuation.max(),
            terms=wavelet_terms | attenuation_terms,
        )


def solve_published(
    runner: Runner, kernel: Kernel, survey: Survey, method: str, niter: int
) -> Iterator[Pass]:
    """Yields the first estimate, and then each of `niter` refinements."""
    smoother = Hyperbolic(kernel.transform, kernel.grid, kernel.options)
    times = node_times(kernel, survey, kernel.transform.sets)
    problem = _Problem(method, kernel, smoother, survey, times, refines=niter > 0)
    terms = _TERMS_OF_METHOD[method]
    all_terms = (*terms.wavelet, *terms.attenuation)

    targets, sums = runner.sweep(problem.sum_roots, merge)
    logs = {term: _log_in_place(_take_means(sums, term)) for term in all_terms}
    solution = partial(problem.solution, logs)
    yield Pass(0, niter == 0, None, solution)

    refined = all_terms if method == "four-q" else terms.wavelet
    for number in range(1, niter + 1):
        for term in refined:
            work = partial(problem.sum_residuals, term, {name: logs[name] for name in refined})
            _, sums = runner.sweep(work, merge, targets)
            logs[term] += _take_means(sums, term)
        squares, weight = sums["squares"].values[0]
        yield Pass(number, number == niter, float(np.sqrt(squares / weight)), solution)
