"""method=lsq: suqfit's model of signal and noise, with its coefficients shared out by station.

A trace's coefficients are theta = mean + directions @ (the sum of its stations' values). Each pass

1. linearizes every trace about its theta (`sweeps.linearize`),
2. learns the survey's `Scatter`, and the weights against ground roll,
3. takes one joint Gauss-Newton step in `mean` and `values` (`normal.gauss_newton`).

The step is halved when the promised `gain` fails to shrink.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from suflows._errors import notify
from suflows._running.runner import Runner
from sugabor._kernel.arrays import Real
from sugabor._kernel.operator import Kernel
from sugabor._qfit.inference import select_terms
from sugabor._qfit.power import Equations
from sugabor._qfit.solver import Optimum, Point, solve
from sugabor._qfit.tuning import LONGEST_STEP
from sugabor._surface.accumulator.census import Survey
from sugabor._surface.accumulator.sums import merge
from sugabor._surface.model.solution import Solution
from sugabor._surface.options import SurfaceOptions
from sugabor._surface.solvers.cell_power import CellMeter
from sugabor._surface.solvers.gauss_newton import Mean, Values, gauss_newton
from sugabor._surface.solvers.lsq_solution import assemble
from sugabor._surface.solvers.mean_residuals import MeanResiduals
from sugabor._surface.solvers.passes import Pass
from sugabor._surface.solvers.published import solve_published
from sugabor._surface.solvers.starting_model import Start, first_fit
from sugabor._surface.solvers.station_equations import State, linearize, multiply, residual_sums
from sugabor._surface.solvers.trace_equations import Scatter, learned
from sugabor._surface.solvers.unknowns import directions, unknowns

# More lets a hard survey settle, and makes one that never will take longer.
_MOST_PASSES = 15
# The passes that choose the mean's optional terms. Later ones choose from a better fit, but delay
# convergence.
_CHOOSING = (1, 2)
# The gain in log posterior, for each trace, of the last pass that is needed: time against accuracy.
_CONVERGED = 0.2


def _limited(step: Real) -> Real:
    longest = np.abs(step - np.median(step, axis=-1, keepdims=True)).max(axis=-1, keepdims=True)
    return np.asarray(step * (LONGEST_STEP / np.maximum(longest, LONGEST_STEP)))


class _Solver:
    def __init__(
        self, runner: Runner, meter: CellMeter, parts: Any, start: Start, msmo: float
    ) -> None:
        self._runner, self._summarizer, self._parts, self._start = runner, meter, parts, start
        self._terms = {
            name: unknowns(name, stations, start.model, msmo)
            for name, stations in meter.survey.stations.items()
        }
        self._columns = {name: term.columns for name, term in self._terms.items()}
        self._values: Values = {
            name: np.zeros((term.spread.shape[1], len(term.prior)))
            for name, term in self._terms.items()
        }
        self._mean, self._directions = start.fits.point.theta[0].copy(), directions(start.model)
        self._prior = replace(start.fits.prior, level_precision=np.zeros((1, 0)))
        self._scatter = Scatter()
        self._roll_weights: Real | None = None
        self._linear: tuple[Any, ...] = ()  # the store of the latest pass, once there is one
        self._gain, self._length = np.inf, 1.0

    def _state(self) -> State:
        values = {
            name: np.asarray(term.spread @ self._values[name], np.float32)
            for name, term in self._terms.items()
        }
        return State(
            self._start,
            self._directions,
            self._mean,
            values,
            self._columns,
            self._scatter,
            self._roll_weights,
        )

    def _product(self, at_stations: Values) -> Values:
        values = {name: own.astype(np.float32) for name, own in at_stations.items()}
        _, sums = self._runner.sweep(partial(multiply, values, self._columns), merge, *self._linear)
        return {name: table.dense() for name, table in sums.items()}

    def _mean_equations(self, table: Real, choose: bool) -> Mean:
        """The mean has one trace's prior, counted once for each trace that repeats another.

        With `choose`, its optional terms are chosen anew. The first choice saw ground roll and wild
        traces, which these equations hold off.
        """
        weight = 1 / self._start.share / max(self._scatter.cells or 1, 1)
        table, none = table[None] / weight, np.zeros((1, 0))
        cross = np.zeros((1, 0, len(self._mean)))
        equations = Equations(table[:, :-1], table[:, -1], cross, none, none)
        point = Point(self._mean[None], none)
        if choose:
            free = replace(self._prior, mean=0 * point.theta, precision=0 * point.theta)
            self._prior, _ = select_terms(Optimum(point, equations, np.zeros(1)), free)
        matrix, vector = self._prior.posterior(equations, point)
        alone = solve(matrix, vector)[0]
        gain = 0.5 * weight * float(alone @ equations.matrix[0] @ alone)
        return Mean(weight * matrix[0], weight * vector[0], gain)

    def step(self, number: int) -> tuple[float, float]:
        """Returns the misfit before the step, and the gain in log posterior that it promises."""
        work = partial(linearize, self._state())
        linear, sums = self._runner.sweep(work, merge, self._parts, *self._linear)
        self._linear = (linear,)
        self._scatter, misfit = learned(sums["figures"].values[0])
        self._roll_weights = MeanResiduals(self._summarizer, sums["cells"]).roll_weights()
        mean = self._mean_equations(sums["mean"].values[0], number in _CHOOSING)
        of_mean, steps, gain = gauss_newton(
            self._terms, self._values, self._directions, sums, mean, self._product
        )
        # A gain that fails to shrink means that the steps overshoot.
        overshot = gain > self._gain and number > max(_CHOOSING)
        self._length = self._length / 2 if overshot else min(1.0, 1.5 * self._length)
        self._gain = gain
        self._mean = self._mean + self._length * _limited(of_mean)
        for name, step in steps.items():
            self._values[name] += self._length * _limited(step)
        return misfit, gain

    def solution(self, water: float) -> Solution:
        state = self._state()
        work = partial(residual_sums, state)
        _, sums = self._runner.sweep(work, merge, self._parts, *self._linear)
        return assemble(self._summarizer, state, sums, water)


def solve_lsq(
    runner: Runner, kernel: Kernel, survey: Survey, options: SurfaceOptions
) -> Iterator[Pass]:
    meter = CellMeter(kernel, survey)
    parts, sums = runner.sweep(meter, merge)
    start = first_fit(meter, sums, "sweep" in options.zerophase)
    if start is None:
        notify("method=lsq cannot tell signal from noise in these traces; using method=four-q")
        yield from solve_published(runner, kernel, survey, "four-q", options.niter or 0)
        return
    solver = _Solver(runner, meter, parts, start, options.msmo)
    traces, water = sums["traces"].values[0]
    solution = partial(solver.solution, water / traces)
    most = _MOST_PASSES if options.niter is None else options.niter
    for number in range(most + 1):
        misfit, gain = solver.step(number)
        converged = options.niter is None and number > 0 and gain < _CONVERGED * survey.traces
        yield Pass(number, converged or number == most, misfit, solution)
        if converged:
            return
    if options.niter is None:
        notify(f"the solution still moved after {_MOST_PASSES} passes; niter= allows more")
