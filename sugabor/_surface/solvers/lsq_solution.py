"""From the coefficients of method=lsq to a solution, with what its model misses carried along.

Each term's fold-weighted `center` moves into the survey's `theta`. The remainder is split by each
cell's share of signal into `of_signal` and `of_noise`. Then, in log amplitude,

    wavelet     = (source + steady) / 2, where steady is the time mean of of_signal
    attenuation = (attenuation + trend + of_signal - steady) / 2
    noise       = (noise + of_noise - levels) / 2
"""

import numpy as np

from sugabor._kernel.arrays import Real
from sugabor._kernel.grid import hats
from sugabor._qfit.power import Q_UNIT
from sugabor._surface.accumulator.sums import Sums
from sugabor._surface.model.solution import Solution, Term
from sugabor._surface.solvers.cell_power import CellMeter
from sugabor._surface.solvers.mean_residuals import MeanResiduals
from sugabor._surface.solvers.station_equations import State


def assemble(meter: CellMeter, state: State, sums: Sums, water: float) -> Solution:
    """Pins the ambiguity between terms: each has a fold-weighted mean of zero.

    `water` is the mean time of the sea floor, where attenuation begins.
    """
    kernel, model, nodes = meter.kernel, state.start.model, meter.nodes
    options, knots, twin = kernel.options, kernel.grid.knots, kernel.transform.twin
    means = MeanResiduals(meter, sums["cells"])
    seen = nodes[means.seen]
    begin = max(seen[0] - 2 * twin, 0) if options.tmin is None else min(options.tmin, seen[0])
    begin = min(water, seen[0]) if water else begin
    end = seen[-1] + 2 * twin if options.tmax is None else max(options.tmax, seen[-1])
    end = max(min(end, nodes[-1]), begin + twin)
    times = np.linspace(begin, end, round(2 * (end - begin) / twin) + 1)
    to_times, to_knots = hats(times, seen).T, hats(knots, model.cells.knots)

    def resampled(values: Real) -> Real:
        values = to_times @ values[..., means.seen, :]
        return np.asarray(values @ to_knots if values.shape[-1] > 1 else values)

    source_basis, noise_basis = model.spectral(knots)
    theta, terms = state.mean.copy(), {}
    for name, values in state.values.items():
        stations = meter.survey.stations[name]
        along = state.directions[:, state.columns[name]].T
        center = np.average(values, axis=0, weights=stations.fold)
        theta += center @ along
        own = (values - center).astype(np.float32)
        spectrum, noise = (
            (own @ (along[:, span] @ basis) / 2)[:, None] if name != "midpoint" else None
            for span, basis in ((model.source, source_basis), (model.noise_spectrum, noise_basis))
        )
        inverse_q = Q_UNIT * own[:, -1] if name in ("midpoint", "offset") else None
        damping = -resampled(means.roll()).astype(np.float32) if name == "offset" else None
        terms[name] = Term(stations, spectrum, inverse_q, noise, damping)

    parts = model.surfaces(theta[None], model.time_basis(times[None]), knots)
    held = model.surfaces(
        theta[None], model.time_basis(np.clip(times, seen[0], seen[-1])[None]), knots
    )
    # Outside the fitted band, whatever exceeds the model counts as noise.
    band = state.start.band
    remainder, share = means.remainder(), means.share * band.inside
    remainder = np.where(band.inside, remainder, np.maximum(remainder, 0))
    of_signal = resampled(remainder * np.minimum(2 * share, 1))
    of_noise = resampled(remainder * np.minimum(2 - 2 * share, 1))
    steady = of_signal.mean(axis=0)
    wavelet = band.continued(parts.source[0] + steady, model.cells, knots) / 2
    attenuation = (parts.attenuation[0] + held.trend[0] + of_signal - steady) / 2
    noise = (held.noise[0] + of_noise - resampled(means.levels)) / 2
    if water:
        above = model.surfaces(theta[None], model.time_basis(np.array([[water]])), knots)
        wavelet = wavelet + above.attenuation[0] / 2
        attenuation = attenuation - above.attenuation[0] / 2
    if state.start.tilt:
        handed = np.pi * knots * state.start.tilt(theta[None, model.source] @ model.source_basis)
        wavelet, attenuation = wavelet + handed, attenuation - handed
    peaks = wavelet.max(), attenuation.max()
    span = np.maximum(seen[[0, -1]], 0) + (0, 0.01 * twin)
    loss = theta[model.loss] @ model.t_star(span)
    return Solution(
        "lsq",
        times,
        knots,
        float(np.exp(state.start.unit / 2 + sum(peaks))),
        wavelet - peaks[0],
        attenuation - peaks[1],
        terms,
        noise - sum(peaks),
        float(np.diff(loss)[0] / np.diff(span)[0]),
    )
