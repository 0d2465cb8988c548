"""method=lsq with noise=coherence or resolution=fine, as under a preset.

1. Measure every trace's log power, and the survey's mean and coherence (`measure.py`).
2. Estimate the survey's source, Q and noise from those, as sugabor does (`survey.py`).
3. Reduce each trace to its departure from the mean (`departures.py`).
4. Fit a change of 1 / Q that is smooth over the midpoints.
5. Divide the rest among offsets, sources and receivers by damped least squares. Each pass solves
   for one term after another, at every knot and for the scalar gain.

Steps 3 to 5 are linear but for two clips, and read no samples.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse import diags_array, eye_array
from scipy.sparse.linalg import cg

from suflows._running.runner import Runner
from sugabor._kernel.arrays import Real
from sugabor._kernel.grid import hats
from sugabor._kernel.operator import Kernel
from sugabor._kernel.quantile import masked_quantile
from sugabor._logfit.estimator import LogEstimator
from sugabor._logfit.fraction import ramp
from sugabor._qfit.cells import Cells
from sugabor._smoothing.boxcar import FrequencyBoxcar, over_knots
from sugabor._surface.accumulator.census import Survey
from sugabor._surface.accumulator.stations import Stations
from sugabor._surface.accumulator.sums import Sums, merge, survey_sum
from sugabor._surface.linear.departures import Departures, Reference
from sugabor._surface.linear.measure import PowerMeter, SurveyPower
from sugabor._surface.linear.survey import LEVEL_QUANTILE, survey_solution
from sugabor._surface.model.solution import Solution, Term
from sugabor._surface.options import SurfaceOptions
from sugabor._surface.solvers.passes import Pass
from sugabor._surface.solvers.unknowns import midpoint_nodes

_PASSES = 2  # after the first, unless niter= is given. More part the terms better at uneven fold.
# Windows of pure signal at which a station keeps half of its spectrum, and half of its gain. Fewer
# follow weaker coupling, and the reflectivity of a station of low fold.
_SPECTRUM_DAMPING, _GAIN_DAMPING = 16.0, 0.5
# In log power under the other offsets: where a window counts for nothing, and where in full. Lower
# values also leave out quiet intervals, and higher ones take early noise for a weak station.
_NOT_ARRIVED = (5.0, 2.5)
# Added to the variance of a window's level over the offset bins. Less rests the gains on fewer
# windows, and more lets first breaks into them.
_LEVEL_VARIANCE = 0.15
# The expected change of 1 / Q at a node. More follows real change, and shifts events by its errors.
_Q_CHANGE = 0.003
_LEAST_LOSS = 0.1  # a midpoint's 1 / Q over the survey's, at least; it keeps Q positive
# Traces that see the same reflectors, and so count as one in the fit of Q. Fewer take geology for
# attenuation.
_ALIKE = 30.0
_FINE = 0.6  # resolution=fine smooths over this times fsmo=. More is steadier, and misses notches.
_SMOOTH_KNOTS = 5  # on each side, over which resolution=smooth smooths
# In log power: what an offset bin may have above the survey before it counts as ground roll. Less
# also damps strong reflections.
_ROLL_EXCESS = 1.0
_ROLL_KNOTS = 3.5  # on each side, over which that excess is smoothed
_ROLL_BAND = (3.0, 6.0)  # in units of 1 / twin: where ground roll fades out


def _levels(power: SurveyPower, fraction: Real) -> tuple[Real, Real, Real]:
    """Which windows can measure a station, judged by the level of each offset bin at each node.

    Returns the level of the bins that have signal, over the survey's mean, and then the `arrived`
    and `steadiness` of a `Reference`.
    """
    seen = power.count > 0
    level = np.vecdot(power.by_offset - power.mean, fraction) / (fraction.sum(axis=1) + 1e-30)
    upper = masked_quantile(level, seen, LEVEL_QUANTILE)
    level -= upper

    # A bin that is far weaker than the others has no signal yet, unless it is weak at all times.
    best = np.minimum(masked_quantile(level, seen, 1.0, axis=1), 0)
    arrived = ramp(best[:, None] - level, *_NOT_ARRIVED)

    # Among the first breaks, and at a reflection that brightens with offset, the level changes
    # with offset at that time only. That says nothing of a station's gain.
    level -= masked_quantile(level, seen & (arrived > 0.5), axis=1, method="midpoint")[:, None]
    variance = np.average(level**2, axis=0, weights=power.count + 1e-30)
    return upper, arrived, 1 / (variance + _LEVEL_VARIANCE)


def _reference(kernel: Kernel, power: SurveyPower, solution: Solution) -> Reference:
    assert solution.mean is not None
    nodes = slice(None, None, kernel.transform.sets)
    fraction = solution.signal_fraction()[nodes]
    travel = np.maximum(solution.times[nodes] - power.water, 0)
    # Only the signal decays, so a cell's power responds in proportion to its signal fraction.
    decay = -2 * np.pi * travel[:, None] * solution.freqs
    center = np.average(decay, axis=1, weights=fraction * np.gradient(solution.freqs) + 1e-30)
    upper, arrived, steadiness = _levels(power, fraction)
    arrays = (
        power.mean + upper[:, None],
        fraction * (solution.mean.traces[nodes, None] > 0),
        fraction * (decay - center[:, None]),
        Cells(kernel.transform, kernel.grid).dof,
        arrived,
        steadiness,
    )
    return Reference(*(array.astype(np.float32) for array in arrays))


def _change_of_inverse_q(midpoints: Stations, equations: Real, msmo: float, mean: float) -> Real:
    """(midpoints,), from each one's right side and weight, (midpoints, 2).

    `mean` is the survey's 1 / Q.
    """
    spread = midpoint_nodes(midpoints, msmo)
    right_side, weight = equations.T * _Q_CHANGE**2 / _ALIKE
    matrix = spread.T @ diags_array(weight) @ spread + eye_array(spread.shape[1])
    change = spread @ cg(matrix, spread.T @ right_side, rtol=1e-8)[0]
    change -= np.average(change, weights=midpoints.fold)
    return np.asarray(np.maximum(change, (_LEAST_LOSS - 1) * mean), np.float32)


def _left_for(
    name: str, found: dict[str, Real], inverse_q: Real | None, part: Departures
) -> tuple[None, Sums]:
    """What the other terms leave for this one, summed by its stations."""
    left = part.value.copy()
    if inverse_q is not None:
        left -= inverse_q[part.stations["midpoint"].rows, None] * part.per_inverse_q
    for term, values in found.items():
        if term != name:
            left -= values[part.stations[term].rows]
    weighted = part.weight * left
    return None, {
        "total": part.stations[name].sum(weighted),
        "weight": part.stations[name].sum(part.weight),
        "squares": survey_sum(np.einsum("tk,tk->", weighted, left, dtype=float)),
    }


def _roll_damping(kernel: Kernel, power: SurveyPower, reference: Reference, steady: Real) -> Real:
    """Log gain, (offset bins, nodes, knots), against what is loud at few offsets and times.

    `steady` is the offset term's spectrum in log power, (offset bins, knots).
    """
    knots = kernel.grid.knots
    excess = power.by_offset - power.mean - steady[:, None]
    weight = reference.fraction * reference.width + 1e-20
    excess -= (np.vecdot(excess, weight) / weight.sum(axis=1))[..., None]
    excess = np.maximum(excess @ over_knots(len(knots), _ROLL_KNOTS) - _ROLL_EXCESS, 0)
    low = np.interp(knots * kernel.transform.twin, _ROLL_BAND, (1, 0))
    return np.asarray(-excess * low * (power.count > 0)[..., None])


def _smoother(kernel: Kernel, resolution: str) -> Real:
    """The matrix, (knots, knots), that smooths a station's spectrum."""
    grid = kernel.grid
    if resolution == "smooth":
        return over_knots(len(grid.knots), _SMOOTH_KNOTS)
    width = _FINE * kernel.options.fsmo / kernel.transform.shrink
    return np.asarray(hats(grid.freqs, grid.knots) @ FrequencyBoxcar(grid, width).matrix)


def solve_linear(
    runner: Runner, kernel: Kernel, survey: Survey, options: SurfaceOptions
) -> Iterator[Pass]:
    estimator = LogEstimator(kernel)
    meter = PowerMeter(kernel, survey, estimator)
    parts, sums = runner.sweep(meter, merge)
    power = SurveyPower(sums)
    mean = survey_solution(kernel, estimator, meter.origin, power)
    reference = _reference(kernel, power, mean)
    departures, sums = runner.sweep(reference, merge, parts)

    inverse_q = None
    if midpoints := survey.stations.get("midpoint"):
        equations = sums["midpoint"].dense()
        inverse_q = _change_of_inverse_q(midpoints, equations, options.msmo, mean.inverse_q or 0)

    found: dict[str, Real] = {}  # by term: (stations, knots + 1), as in `Departures`
    smoother = _smoother(kernel, options.resolution)

    def solution() -> Solution:
        terms = {}
        for name, stations in survey.stations.items():
            if name == "midpoint":
                terms[name] = Term(stations, inverse_q=inverse_q)
                continue
            values = found[name] - np.average(found[name], axis=0, weights=stations.fold)
            steady = values[:, :-1] @ smoother
            spectrum = ((steady + values[:, -1:]) / 2).astype(np.float32)
            roll = None
            if name == "offset":
                at_nodes = _roll_damping(kernel, power, reference, steady)
                roll = (hats(mean.times, meter.nodes).T @ at_nodes).astype(np.float32)
            terms[name] = Term(stations, spectrum[:, None], damping=roll)
        return replace(mean, terms=terms)

    names = [name for name in ("offset", "source", "receiver") if name in survey.stations]
    damping = np.append(np.full(len(mean.freqs), _SPECTRUM_DAMPING), _GAIN_DAMPING)
    last = _PASSES if options.niter is None else options.niter
    for number in range(last + 1):
        misfit = None
        for name in names:
            _, sums = runner.sweep(partial(_left_for, name, found, inverse_q), merge, departures)
            total = sums["total"].dense()
            weight = sums["weight"].dense()
            values = total / (weight + damping)
            found[name] = values.astype(np.float32)
            squares = sums["squares"].values[0] - np.sum(values * (2 * total - weight * values))
            misfit = float(np.sqrt(max(squares, 0) / (weight.sum() + 1e-30)) / 2)
        yield Pass(number, number == last, misfit, solution)
