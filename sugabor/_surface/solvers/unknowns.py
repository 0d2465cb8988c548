"""What each term of method=lsq solves for, and the prior that holds it.

A station moves a trace's model along a few directions: the source splines, three shapes of noise,
and 1 / Q. Every prior has a mean of zero, which pulls a station of low fold to the survey's mean.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack

from sugabor._kernel.arrays import Real
from sugabor._qfit.power import PowerModel, roughness
from sugabor._surface.accumulator.stations import Stations, labels

# Usual departures in log power: of the gain, of the shape over one unit of ln f, of the noise's
# level, and of its tilt and bow. Larger sizes follow strong stations, and the noise of weak ones.
_SIZES = {"source": (4, 1.5, 3, 0.7), "receiver": (4, 1.5, 3, 0.7), "offset": (3, 0.5, 1, 0.3)}
# Times the size of the shape. More follows sharper resonances.
_BEND = 3.0
# In Q_UNIT. More follows real change in Q, and shifts events by its errors.
_OFFSET_Q, _NODE_Q = 0.1, 0.3
# A second set of nodes, this much further apart, carries neighbors into gaps. Further bridges wider
# gaps, more stiffly.
_COARSE = 4


@dataclass(frozen=True)
class Unknowns:
    columns: slice  # of the directions
    spread: "csr_array[np.float64]"  # (stations, nodes): a station's value from those solved for
    prior: Real  # (columns, columns), the precision at each node


def directions(model: PowerModel) -> Real:
    """The change in the model's coefficients for a unit along each: (size, directions)."""
    splines = len(model.source_basis)
    matrix = np.zeros((model.size, splines + 4))
    matrix[model.source, :splines] = np.eye(splines)
    matrix[model.floor, splines] = matrix[model.q, -1] = 1
    x = np.log(model.cells.knots + model.cells.knots[1])
    x = np.minimum((x - x[-1]) / 2 + 0.5, 1)
    shapes = np.column_stack([x, np.clip(x, -1, 1) ** 2 - 0.3])
    basis = model.noise_basis.astype(float)
    normal = basis @ basis.T + 1e-2 * model.prior[model.noise_spectrum, model.noise_spectrum]
    matrix[model.noise_spectrum, splines + 1 : -1] = np.linalg.solve(normal, basis @ shapes)
    return matrix.astype(np.float32)


def _bilinear(places: Real, spacing: float) -> "csr_array[np.float64]":
    """Interpolation from those nodes of a square grid that lie around some place."""
    cell, within = np.divmod((places - places.min(axis=0)) / spacing, 1)
    corners = np.array([(0, 0), (0, 1), (1, 0), (1, 1)])[:, None]
    weights = np.prod(1 - np.abs(corners - within), axis=2)
    corner, station = np.nonzero(weights)
    node = np.unique(labels((cell + corners)[corner, station]), return_inverse=True)[1]
    return csr_array((weights[corner, station], (station, node)))


def midpoint_nodes(stations: Stations, apart: float) -> "csr_array[np.float64]":
    """Midpoints lie where their coordinates say or, without those, where their keys do."""
    keys = np.column_stack([np.zeros(len(stations)), stations.keys])[:, -2:]
    for places in (stations.position, keys):
        steps = np.hypot(*np.diff(places, axis=0).T)
        if len(steps) and (step := float(np.median(steps))):
            grids = [_bilinear(places, apart * step * scale) for scale in (1, _COARSE)]
            return csr_array(hstack(grids))
    return csr_array(eye_array(len(stations)))


def unknowns(term: str, stations: Stations, model: PowerModel, msmo: float) -> Unknowns:
    splines, identity = len(model.source_basis), csr_array(eye_array(len(stations)))
    if term == "midpoint":
        nodes = midpoint_nodes(stations, msmo)
        return Unknowns(slice(-1, None), nodes, np.array([[_NODE_Q**-2]]))
    gain, shape, floor, color = _SIZES[term]
    spectrum = roughness(splines, 1) / shape**2 / model.spacing + (gain * splines) ** -2.0
    spectrum += roughness(splines, 2) / (_BEND * shape) ** 2 / model.spacing**3
    prior = np.diag(
        np.append(np.zeros(splines), np.array([floor, color, color, _OFFSET_Q]) ** -2.0)
    )
    prior[:splines, :splines] = spectrum
    columns = slice(None if term == "offset" else -1)
    return Unknowns(columns, identity, prior[columns, columns])
