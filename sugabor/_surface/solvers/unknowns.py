"""What each term of method=lsq solves for, and the priors that keep those unknowns small.

A station can change its traces' model only along a few `directions` in the model's coefficients:

    directions                                       terms that have them
    each spline of the source spectrum               source, receiver, offset
    the level, tilt and bow of the noise spectrum    source, receiver, offset
    1 / Q                                            midpoint, offset

The unknowns are the `departures` from the survey's mean along them, at each of a term's nodes. For
most terms a node is a station. Midpoints have too few traces each to measure Q, so their nodes lie
on a grid msmo= midpoints apart, and are interpolated.

Every prior is Gaussian with a mean of zero. As in damped least squares, that pulls a station of low
fold toward the survey's mean.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack

from sugabor._kernel.arrays import Real
from sugabor._qfit.power import PowerModel, roughness
from sugabor._surface.accumulator.stations import Stations, labels

ByTerm = dict[str, Real]  # for each term: (stations or nodes, the term's directions)


class _Deviations(NamedTuple):
    """Standard deviations of a station's departures before the data are seen, in log power.

    Larger ones follow the true response of strong stations, and the noise of weak ones.
    """

    gain: float
    slope: float  # of the spectrum: its change over one unit of ln f
    noise_level: float
    noise_shape: float  # the tilt and the bow


_DEVIATIONS = {
    "source": _Deviations(gain=4, slope=1.5, noise_level=3, noise_shape=0.7),
    "receiver": _Deviations(gain=4, slope=1.5, noise_level=3, noise_shape=0.7),
    "offset": _Deviations(gain=3, slope=0.5, noise_level=1, noise_shape=0.3),
}
# That of the spectrum's curvature, over that of its slope. More follows sharper resonances.
_CURVATURE_RATIO = 3.0
# Those of 1 / Q, in Q_UNIT. More follows real changes in Q, and shifts events by its errors.
_OFFSET_Q_DEVIATION = 0.1
_MIDPOINT_Q_DEVIATION = 0.3
# A second grid of midpoint nodes, this many times coarser, carries Q across gaps in the survey. A
# coarser one bridges wider gaps, more stiffly.
_COARSE_GRID = 4

# The noise's tilt is x, and its bow is x**2 less a constant, which takes out most of its mean. x is
# linear in ln f.
_X_AT_NYQUIST = 0.5
_LOG_FREQUENCY_PER_X = 2
_BOW_OFFSET = 0.3
_SHAPE_DAMPING = 1e-2  # the weight of the model's prior, where its splines are fitted to those two


@dataclass(frozen=True)
class Unknowns:
    """The unknowns of one term."""

    columns: slice  # of `station_directions`: those that this term has
    to_stations: "csr_array[np.float64]"  # (stations, nodes): interpolates from the nodes
    prior: Real  # (directions, directions): the inverse covariance at each node

    @property
    def shape(self) -> tuple[int, int]:
        """(nodes, directions)."""
        return self.to_stations.shape[1], len(self.prior)


def _noise_shapes(model: PowerModel) -> Real:
    """The model's noise coefficients that come closest to a tilt and a bow: (coefficients, 2)."""
    knots = model.cells.knots
    log_frequency = np.log(knots + knots[1])
    x = (log_frequency - log_frequency[-1]) / _LOG_FREQUENCY_PER_X + _X_AT_NYQUIST
    shapes = np.column_stack([x, np.maximum(x, -1) ** 2 - _BOW_OFFSET])
    basis = model.noise_basis.astype(float)
    damping = _SHAPE_DAMPING * model.prior[model.noise_spectrum, model.noise_spectrum]
    return np.linalg.solve(basis @ basis.T + damping, basis @ shapes)


def station_directions(model: PowerModel) -> Real:
    """The change in the model's coefficients for a unit along each: (coefficients, directions).

    The columns are the source's splines, the noise's level, tilt and bow, and last 1 / Q.
    """
    splines = len(model.source_basis)
    noise_level, noise_tilt, noise_bow, inverse_q = range(splines, splines + 4)
    directions = np.zeros((model.size, inverse_q + 1))
    directions[model.source, :splines] = np.eye(splines)
    directions[model.floor, noise_level] = 1
    directions[model.noise_spectrum, noise_tilt : noise_bow + 1] = _noise_shapes(model)
    directions[model.q, inverse_q] = 1
    return directions.astype(np.float32)


def _bilinear(places: Real, spacing: float) -> "csr_array[np.float64]":
    """The matrix, (places, nodes), that interpolates from a square grid to (places, 2).

    Only the nodes that some place draws on are kept.
    """
    square, position = np.divmod((places - places.min(axis=0)) / spacing, 1)
    corners = np.array([(0, 0), (0, 1), (1, 0), (1, 1)])[:, None]
    weights = np.prod(1 - np.abs(corners - position), axis=2)  # (corners, places)
    corner, place = np.nonzero(weights)
    grid_points = (square + corners)[corner, place]
    _, node = np.unique(labels(grid_points), return_inverse=True)
    return csr_array((weights[corner, place], (place, node)))


def midpoint_nodes(stations: Stations, apart: float) -> "csr_array[np.float64]":
    """The matrix, (midpoints, nodes), that interpolates from nodes `apart` midpoints apart.

    Midpoints lie where their coordinates say or, without those, where their keys do. If neither
    separates them, each is a node.
    """
    keys_as_places = np.column_stack([np.zeros(len(stations)), stations.keys])[:, -2:]
    for places in (stations.position, keys_as_places):
        distances = np.hypot(*np.diff(places, axis=0).T)
        interval = float(np.median(distances)) if len(distances) else 0.0
        if interval:
            fine = _bilinear(places, apart * interval)
            coarse = _bilinear(places, apart * interval * _COARSE_GRID)
            return csr_array(hstack([fine, coarse]))
    return csr_array(eye_array(len(stations)))


def _spectrum_prior(deviations: _Deviations, model: PowerModel) -> Real:
    """The inverse covariance of the source's splines, from their slope, mean and curvature."""
    splines = len(model.source_basis)
    slope = roughness(splines, 1) / deviations.slope**2 / model.spacing
    mean = (deviations.gain * splines) ** -2.0
    curvature = roughness(splines, 2) / (_CURVATURE_RATIO * deviations.slope) ** 2
    return np.asarray(slope + mean + curvature / model.spacing**3)


def unknowns_of(term: str, stations: Stations, model: PowerModel, msmo: float) -> Unknowns:
    """`msmo` is the distance between the nodes of the midpoint term, in midpoints."""
    if term == "midpoint":
        only_q = slice(-1, None)
        prior = np.array([[_MIDPOINT_Q_DEVIATION**-2]])
        return Unknowns(only_q, midpoint_nodes(stations, msmo), prior)
    deviations = _DEVIATIONS[term]
    splines = len(model.source_basis)
    noise = [deviations.noise_level, deviations.noise_shape, deviations.noise_shape]
    noise_and_q = np.array([*noise, _OFFSET_Q_DEVIATION]) ** -2.0
    prior = np.diag(np.append(np.zeros(splines), noise_and_q))
    prior[:splines, :splines] = _spectrum_prior(deviations, model)
    columns = slice(None) if term == "offset" else slice(-1)  # sources and receivers have no Q
    return Unknowns(columns, csr_array(eye_array(len(stations))), prior[columns, columns])
