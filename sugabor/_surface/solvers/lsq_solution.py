"""Turns the coefficients of method=lsq into the spectra of a `Solution`.

A spectrum could move from all sources to all receivers, and change no trace. That ambiguity is
settled by moving each term's fold-weighted mean into the survey's coefficients `theta`.

The `remainder` that the smooth model misses (`mean_residuals.py`) is then put back. It goes to the
signal or the noise according to each cell's signal fraction, as `of_signal` and `of_noise`. The
model is in log power, and a solution in log amplitude, so

    wavelet     = (source + stationary) / 2,    stationary = the mean over time of of_signal
    attenuation = (-2 pi f t / Q + trend + of_signal - stationary) / 2
    noise       = (noise + of_noise - levels) / 2

The windows' mean `levels` are the reflectivity's strength, which the operator must leave alone.
They are left out of the signal, and so are taken from the noise to keep the ratio of the two.
"""

from dataclasses import dataclass

import numpy as np

from sugabor._kernel.arrays import Mask, Real
from sugabor._kernel.grid import hats
from sugabor._kernel.operator import Kernel
from sugabor._qfit.power import Q_UNIT, PowerModel
from sugabor._surface.accumulator.stations import Stations
from sugabor._surface.model.solution import Solution, Term
from sugabor._surface.solvers.cell_power import CellMeter
from sugabor._surface.solvers.mean_residuals import MeanResiduals
from sugabor._surface.solvers.station_equations import Estimate

_MARGIN = 2  # in units of twin: how far the attenuation is continued beyond the fitted times
_TIMES_PER_TWIN = 2  # of the solution
_LEAST_DURATION = 0.01  # in units of twin: added to the fitted times, in case there is only one


@dataclass(frozen=True)
class _Resampler:
    """Interpolates from the fit's nodes and knots to the solution's times and frequencies."""

    covered: Mask  # (nodes,): those that have data
    to_times: Real  # (times, covered nodes)
    to_freqs: Real  # (knots, freqs)

    def __call__(self, values: Real) -> Real:
        """(..., nodes, knots or 1) becomes (..., times, freqs or 1)."""
        values = self.to_times @ values[..., self.covered, :]
        return np.asarray(values @ self.to_freqs if values.shape[-1] > 1 else values)


def _solution_times(kernel: Kernel, fitted: Real, last_node: float, water: float) -> Real:
    """Even times that cover the `fitted` ones and the design gate. Beyond them, operators hold."""
    options = kernel.options
    twin = kernel.transform.twin
    if water:
        begin = min(water, fitted[0])
    elif options.tmin is None:
        begin = max(fitted[0] - _MARGIN * twin, 0)
    else:
        begin = min(options.tmin, fitted[0])
    end = fitted[-1] + _MARGIN * twin if options.tmax is None else max(options.tmax, fitted[-1])
    end = max(min(end, last_node), begin + twin)
    return np.linspace(begin, end, round(_TIMES_PER_TWIN * (end - begin) / twin) + 1)


def _centered_terms(
    estimate: Estimate, all_stations: dict[str, Stations], freqs: Real, ground_roll: Real
) -> tuple[Real, dict[str, Term]]:
    """The survey's coefficients with each term's mean added, and the terms less their means.

    `ground_roll` is the excess in log power to damp: (offset bins, times, freqs). Taking all of it
    from the log amplitude is Wiener's gain, signal / (signal + noise).
    """
    model = estimate.start.model
    source_basis, noise_basis = model.spectral(freqs)
    theta = estimate.mean.copy()
    terms = {}
    for name, departures in estimate.departures.items():
        stations = all_stations[name]
        to_theta = estimate.directions[:, estimate.columns[name]].T
        term_mean = np.average(departures, axis=0, weights=stations.fold)
        theta += term_mean @ to_theta
        centered = (departures - term_mean).astype(np.float32)
        spectrum = noise = inverse_q = damping = None
        if name != "midpoint":
            spectrum = (centered @ (to_theta[:, model.source] @ source_basis) / 2)[:, None]
            noise = (centered @ (to_theta[:, model.noise_spectrum] @ noise_basis) / 2)[:, None]
        if name in ("midpoint", "offset"):
            inverse_q = Q_UNIT * centered[:, -1]
        if name == "offset":
            damping = -ground_roll.astype(np.float32)
        terms[name] = Term(stations, spectrum, inverse_q, noise, damping)
    return theta, terms


def _split_remainder(residuals: MeanResiduals, in_band: Mask) -> tuple[Real, Real]:
    """The remainder as the signal's and as the noise's, each (nodes, knots).

    Whichever of the two is the stronger in a cell gets all of it, and the weaker gets less in
    proportion. Outside the fitted band, whatever exceeds the model counts as noise.
    """
    remainder = residuals.remainder()
    remainder = np.where(in_band, remainder, np.maximum(remainder, 0))
    signal_fraction = residuals.signal_fraction * in_band
    of_signal = remainder * np.minimum(2 * signal_fraction, 1)
    of_noise = remainder * np.minimum(2 - 2 * signal_fraction, 1)
    return of_signal, of_noise


def _mean_inverse_q(model: PowerModel, theta: Real, fitted: Real, twin: float) -> float:
    """The slope of t / Q from the first of the `fitted` times to the last."""
    ends = np.maximum(fitted[[0, -1]], 0) + (0, _LEAST_DURATION * twin)
    t_star = theta[model.loss] @ model.t_star(ends)
    return float(np.diff(t_star)[0] / np.diff(ends)[0])


def build_solution(
    meter: CellMeter, estimate: Estimate, residuals: MeanResiduals, water: float
) -> Solution:
    """`water` is the mean time of the sea floor in seconds, where attenuation begins, or 0."""
    kernel = meter.kernel
    start = estimate.start
    model = start.model
    freqs = kernel.grid.knots
    fitted_times = meter.nodes[residuals.covered]
    times = _solution_times(kernel, fitted_times, meter.nodes[-1], water)
    resample = _Resampler(
        residuals.covered, hats(times, fitted_times).T, hats(freqs, model.cells.knots)
    )
    ground_roll = resample(residuals.roll_to_damp())
    theta, terms = _centered_terms(estimate, meter.survey.stations, freqs, ground_roll)

    # Beyond the fitted times, attenuation goes on, but the trend and the noise are held constant.
    held_times = np.clip(times, fitted_times[0], fitted_times[-1])
    continued = model.surfaces(theta[None], model.time_basis(times[None]), freqs)
    held = model.surfaces(theta[None], model.time_basis(held_times[None]), freqs)
    of_signal, of_noise = map(resample, _split_remainder(residuals, start.band.inside))
    stationary = of_signal.mean(axis=0)
    wavelet = start.band.continued(continued.source[0] + stationary, model.cells, freqs) / 2
    attenuation = (continued.attenuation[0] + held.trend[0] + of_signal - stationary) / 2
    noise = (held.noise[0] + of_noise - resample(residuals.levels)) / 2

    if water:
        # Water does not attenuate, so what the model has lost by the sea floor is the wavelet's.
        at_floor = model.surfaces(theta[None], model.time_basis(np.array([[water]])), freqs)
        wavelet = wavelet + at_floor.attenuation[0] / 2
        attenuation = attenuation - at_floor.attenuation[0] / 2
    if start.sweep_tilt:
        # A sweep's spectrum is about flat, so a slope in the fitted source is attenuation.
        t_star = start.sweep_tilt(theta[None, model.source] @ model.source_basis)
        wavelet = wavelet + np.pi * freqs * t_star
        attenuation = attenuation - np.pi * freqs * t_star

    peak = wavelet.max() + attenuation.max()
    return Solution(
        method="lsq",
        times=times,
        freqs=freqs,
        unit=float(np.exp(start.unit / 2 + peak)),
        wavelet=wavelet - wavelet.max(),
        attenuation=attenuation - attenuation.max(),
        terms=terms,
        noise=noise - peak,
        inverse_q=_mean_inverse_q(model, theta, fitted_times, kernel.transform.twin),
    )
