"""method=lsq with no preset: a least-squares fit of signal and noise, with terms by station.

Each trace's Gabor power is modeled as in suqfit (`_qfit/power.py`), by a vector of coefficients
`theta` for the source spectrum, 1 / Q, the gain and the noise. Surface consistency means that

    theta = mean + directions @ (the sum of the `departures` of the trace's stations)

where the stations are its source, receiver, midpoint and offset bin. The fit minimizes

    cost = (the weighted sum over all cells of residual**2 + the priors' penalties) / 2
    residual = ln measured power - ln(signal + noise + leakage)

The model is not linear, so it is solved by Gauss-Newton iteration:

1. Read the traces once, and keep their log power in a few hundred cells (`cell_power.py`).
2. Fit the survey's mean power, as the first value of `mean` (`starting_model.py`).
3. Linearize each trace about its `theta` (`trace_equations.py`), and sum the normal equations by
   station (`station_equations.py`).
4. From the residuals, update the weights against bad traces and ground roll (`mean_residuals.py`).
5. Solve for one step in `mean` and all the `departures` together (`gauss_newton.py`), under the
   priors of `unknowns.py`. Return to 3, until the step's predicted decrease in the cost is small.
6. Turn the coefficients into spectra (`lsq_solution.py`).

The method follows no one paper. Its model of the signal extends that of Grossman, Margrave,
Lamoureux and Aggarwala, "A robust algorithm for constant-Q wavelet estimation using Gabor
analysis".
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
from sugabor._surface.solvers.gauss_newton import MeanEquations, gauss_newton_step
from sugabor._surface.solvers.lsq_solution import build_solution
from sugabor._surface.solvers.mean_residuals import MeanResiduals
from sugabor._surface.solvers.passes import Pass
from sugabor._surface.solvers.published import solve_published
from sugabor._surface.solvers.starting_model import StartingModel, fit_survey_mean
from sugabor._surface.solvers.station_equations import (
    Estimate,
    linearize,
    matrix_product,
    sum_residuals,
)
from sugabor._surface.solvers.trace_equations import Scatter, scatter_and_misfit
from sugabor._surface.solvers.unknowns import ByTerm, station_directions, unknowns_of

# Without niter=. More lets a hard survey settle, and makes one that never will take longer.
_MAX_PASSES = 15
# Without niter=, the last pass is the first whose predicted decrease in the cost is under this much
# for each trace. It trades time against accuracy.
_CONVERGED = 0.2
# The passes that choose again which optional parts of the model the mean has. Later ones would
# choose from a better fit, but delay convergence.
_CHOOSING_PASSES = (1, 2)
# Factors on the step length: after a step that overshot, and after one that did not.
_SHORTEN = 0.5
_LENGTHEN = 1.5


def _limited(step: Real) -> Real:
    """Shortens each row of a step until no value lies over `LONGEST_STEP` from the row's median."""
    longest = np.abs(step - np.median(step, axis=-1, keepdims=True)).max(axis=-1, keepdims=True)
    return np.asarray(step * (LONGEST_STEP / np.maximum(longest, LONGEST_STEP)))


class _Solver:
    """Holds the estimate from one pass to the next."""

    def __init__(
        self, runner: Runner, meter: CellMeter, power_store: Any, start: StartingModel, msmo: float
    ) -> None:
        """`power_store` is the runner's store of what `meter` measured."""
        self._runner = runner
        self._meter = meter
        self._power_store = power_store
        self._start = start
        self._directions = station_directions(start.model)
        self._unknowns = {
            term: unknowns_of(term, stations, start.model, msmo)
            for term, stations in meter.survey.stations.items()
        }
        self._columns = {term: unknowns.columns for term, unknowns in self._unknowns.items()}

        self._mean = start.fits.point.theta[0].copy()
        self._mean_prior = replace(start.fits.prior, level_precision=np.zeros((1, 0)))
        self._departures: ByTerm = {  # at the nodes
            term: np.zeros(unknowns.shape) for term, unknowns in self._unknowns.items()
        }
        self._scatter = Scatter()
        self._roll_weights: Real | None = None
        # The store of the latest pass's `Linearized`. It is a tuple, and empty before that pass.
        self._linearized: tuple[Any, ...] = ()
        self._last_decrease = np.inf
        self._step_length = 1.0

    def _estimate(self) -> Estimate:
        at_stations = {
            term: np.asarray(unknowns.to_stations @ self._departures[term], np.float32)
            for term, unknowns in self._unknowns.items()
        }
        return Estimate(
            start=self._start,
            directions=self._directions,
            mean=self._mean,
            departures=at_stations,
            columns=self._columns,
            scatter=self._scatter,
            roll_weights=self._roll_weights,
        )

    def _matrix_product(self, at_stations: ByTerm) -> ByTerm:
        """The stations' normal matrix times these values, by one pass over the traces' matrices."""
        values = {term: value.astype(np.float32) for term, value in at_stations.items()}
        work = partial(matrix_product, values, self._columns)
        _, sums = self._runner.sweep(work, merge, *self._linearized)
        return {term: table.dense() for term, table in sums.items()}

    def _mean_equations(self, table: Real, choose: bool) -> MeanEquations:
        """Adds the prior to the mean's normal equations. `table` is their matrix, then vector.

        Traces that see the same earth are not independent evidence for the mean. So its prior is
        counted as many times as the traces repeat each other.

        With `choose`, the optional parts of the model are chosen anew. The first choice saw ground
        roll and bad traces, which these equations give little weight.
        """
        repeats = 1 / self._start.independent_fraction / max(self._scatter.residuals or 1, 1)
        table = table[None] / repeats
        # The windows' levels have been eliminated already, so those parts are empty.
        no_levels = np.zeros((1, 0))
        no_coupling = np.zeros((1, 0, len(self._mean)))
        equations = Equations(table[:, :-1], table[:, -1], no_coupling, no_levels, no_levels)
        point = Point(self._mean[None], no_levels)
        if choose:
            free = replace(self._mean_prior, mean=0 * point.theta, precision=0 * point.theta)
            self._mean_prior, _ = select_terms(Optimum(point, equations, np.zeros(1)), free)
        matrix, vector = self._mean_prior.posterior(equations, point)
        step_alone = solve(matrix, vector)[0]
        decrease = 0.5 * repeats * float(step_alone @ equations.matrix[0] @ step_alone)
        return MeanEquations(repeats * matrix[0], repeats * vector[0], decrease)

    def _adapt_step_length(self, number: int, decrease: float) -> None:
        """A predicted decrease that has grown since the last pass shows that the steps overshoot.

        It shows nothing while the parts of the model are still being chosen.
        """
        if decrease > self._last_decrease and number > max(_CHOOSING_PASSES):
            self._step_length *= _SHORTEN
        else:
            self._step_length = min(1.0, _LENGTHEN * self._step_length)
        self._last_decrease = decrease

    def step(self, number: int) -> tuple[float, float]:
        """Makes one pass. Returns the misfit before its step, and the step's predicted decrease."""
        work = partial(linearize, self._estimate())
        store, sums = self._runner.sweep(work, merge, self._power_store, *self._linearized)
        self._linearized = (store,)
        self._scatter, misfit = scatter_and_misfit(sums["scatter"].values[0])
        self._roll_weights = MeanResiduals(self._meter, sums["residuals"]).roll_weights()

        mean = self._mean_equations(sums["mean"].values[0], number in _CHOOSING_PASSES)
        step = gauss_newton_step(
            self._unknowns, self._departures, self._directions, sums, mean, self._matrix_product
        )
        self._adapt_step_length(number, step.predicted_decrease)
        self._mean = self._mean + self._step_length * _limited(step.mean)
        for term, change in step.departures.items():
            self._departures[term] += self._step_length * _limited(change)
        return misfit, step.predicted_decrease

    def solution(self, water: float) -> Solution:
        """`water` is the mean time of the sea floor in seconds, or 0."""
        estimate = self._estimate()
        work = partial(sum_residuals, estimate)
        _, sums = self._runner.sweep(work, merge, self._power_store, *self._linearized)
        residuals = MeanResiduals(self._meter, sums["residuals"])
        return build_solution(self._meter, estimate, residuals, water)


def solve_lsq(
    runner: Runner, kernel: Kernel, survey: Survey, options: SurfaceOptions
) -> Iterator[Pass]:
    """Yields the first estimate and each refinement: niter= of them, or until they converge."""
    meter = CellMeter(kernel, survey)
    power_store, sums = runner.sweep(meter, merge)
    start = fit_survey_mean(meter, sums, "sweep" in options.zerophase)
    if start is None:
        notify("method=lsq cannot tell signal from noise in these traces; using method=four-q")
        yield from solve_published(runner, kernel, survey, "four-q", options.niter or 0)
        return
    solver = _Solver(runner, meter, power_store, start, options.msmo)
    traces, total_water_time = sums["traces"].values[0]
    solution = partial(solver.solution, total_water_time / traces)
    last_number = _MAX_PASSES if options.niter is None else options.niter
    for number in range(last_number + 1):
        misfit, decrease = solver.step(number)
        converged = options.niter is None and number > 0 and decrease < _CONVERGED * survey.traces
        yield Pass(number, converged or number == last_number, misfit, solution)
        if converged:
            return
    if options.niter is None:
        notify(f"the solution still moved after {_MAX_PASSES} passes; niter= allows more")
