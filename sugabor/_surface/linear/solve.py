"""The surface-consistent solver of the presets: method=lsq with noise=coherence or resolution=fine.

The power P of a trace, at time t and frequency f, is modeled in its logarithm, which is twice that
of amplitude:

    ln P(t, f) = survey mean(t, f) + source(f) + receiver(f) + offset(f) - 2 pi f t dq(midpoint)

where each of source, receiver and offset is a scalar gain plus a spectrum, and dq is a midpoint's
1 / Q less the survey's. The model is linear in those terms. It is solved in six steps:

1. Measure ln P for every trace, and sum it and the coherence of adjacent traces over the survey
   (`measure.py`, `neighbors.py`). This is the only step that reads the samples.
2. From those sums, estimate the survey's source wavelet, Q and noise, as sugabor does for a gather
   (`survey_mean.py`).
3. Subtract the survey's mean from each trace's ln P (`reference.py`), and reduce what is left to a
   gain, a spectrum and an equation for dq (`departures.py`).
4. Fit a dq that is smooth over the midpoints (`station_terms.py`).
5. Divide the gains and the spectra among offsets, sources and receivers by damped least squares, in
   a few Gauss-Seidel passes (`station_terms.py`).
6. Find the ground roll of each offset bin, which the operators will damp (`ground_roll.py`).

Spectra are held at the kernel's knots in frequency, and at nodes in time that are twin= apart.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from suflows._running.runner import Runner
from sugabor._kernel.arrays import Real
from sugabor._kernel.grid import hats
from sugabor._kernel.operator import Kernel
from sugabor._logfit.estimator import LogEstimator
from sugabor._smoothing.boxcar import FrequencyBoxcar, over_knots
from sugabor._surface.accumulator.census import Survey
from sugabor._surface.accumulator.sums import merge
from sugabor._surface.linear.departures import DepartureFit
from sugabor._surface.linear.ground_roll import ground_roll_damping
from sugabor._surface.linear.measure import PowerMeter, SurveyPower
from sugabor._surface.linear.reference import make_reference
from sugabor._surface.linear.station_terms import StationFit, fit_inverse_q
from sugabor._surface.linear.survey_mean import survey_solution
from sugabor._surface.model.solution import Solution, Term
from sugabor._surface.options import SurfaceOptions
from sugabor._surface.solvers.passes import Pass

# Passes after the first, unless niter= is given. More separate the terms better at uneven fold.
_PASSES = 2
# resolution=fine smooths a station's spectrum over this times fsmo=. More is steadier, and misses
# notches.
_FINE_SMOOTHING = 0.6
_SMOOTH_KNOTS = 5  # on each side, over which resolution=smooth smooths a station's spectrum


def solve_linear(
    runner: Runner, kernel: Kernel, survey: Survey, options: SurfaceOptions
) -> Iterator[Pass]:
    """Take the steps that the module's docstring lists, and yield after each pass of step 5."""
    # 1. Measure.
    estimator = LogEstimator(kernel)
    meter = PowerMeter(kernel, survey, estimator)
    stored_power, sums = runner.sweep(meter, merge)
    power = SurveyPower(sums)

    # 2. Estimate the survey's mean.
    mean = survey_solution(kernel, estimator, meter.origin, power)

    # 3. Reduce each trace to its departure from that mean.
    reference = make_reference(kernel, power, mean)
    stored_departures, sums = runner.sweep(DepartureFit(reference), merge, stored_power)

    # 4. Fit the midpoints' Q.
    dq = None
    midpoints = survey.stations.get("midpoint")
    if midpoints:
        dq = fit_inverse_q(midpoints, sums["midpoint"].dense(), options.msmo, mean.inverse_q or 0)

    fit = StationFit(runner, stored_departures, sums, dq)
    smoother = _smoother(kernel, options.resolution)

    def solution() -> Solution:
        """The terms as they stand, smoothed and in log amplitude."""
        terms = {}
        for name, stations in survey.stations.items():
            if name == "midpoint":
                terms[name] = Term(stations, inverse_q=dq)
                continue
            # What all the stations of a term have in common belongs to the survey's mean.
            values = fit.values[name] - np.average(fit.values[name], axis=0, weights=stations.fold)
            spectrum = values[:, :-1] @ smoother
            gain = values[:, -1:]
            log_amplitude = ((spectrum + gain) / 2).astype(np.float32)
            damping = None
            if name == "offset":  # 6. Find the ground roll.
                at_nodes = ground_roll_damping(kernel, power, reference, spectrum)
                damping = (hats(mean.times, meter.nodes).T @ at_nodes).astype(np.float32)
            terms[name] = Term(stations, log_amplitude[:, None], damping=damping)
        return replace(mean, terms=terms)

    # 5. Fit the offsets, the sources and the receivers.
    last = _PASSES if options.niter is None else options.niter
    for number in range(last + 1):
        misfit = fit.make_pass()
        yield Pass(number, number == last, misfit, solution)


def _smoother(kernel: Kernel, resolution: str) -> Real:
    """The matrix, (knots, knots), that smooths a station's spectrum."""
    grid = kernel.grid
    if resolution == "smooth":
        return over_knots(len(grid.knots), _SMOOTH_KNOTS)
    width = _FINE_SMOOTHING * kernel.options.fsmo / kernel.transform.timescale  # in Hz
    return np.asarray(hats(grid.freqs, grid.knots) @ FrequencyBoxcar(grid, width).matrix)
