"""Divides the traces' departures from the survey's mean among their stations.

Q comes first. Each trace gives an equation for dq, its midpoint's 1 / Q less the survey's. One
midpoint cannot tell attenuation from geology, so dq is interpolated between nodes that are msmo=
midpoints apart, and their values are found by damped least squares.

Then, at each knot and for the scalar gain, a trace's departure d with the weight w is fitted as

    d - (what its dq explains) = offset + source + receiver

by Gauss-Seidel iteration, as in surface-consistent statics. One term at a time is solved for, with
the others held:

    value of a station = sum(w * what the other terms leave of d) / (sum(w) + damping)

The sums are over the station's traces. The damping keeps a station of low fold near the mean.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import diags_array, eye_array
from scipy.sparse.linalg import cg

from suflows._running.runner import Runner
from sugabor._kernel.arrays import Real
from sugabor._surface.accumulator.stations import Stations
from sugabor._surface.accumulator.sums import Sums, merge, survey_sum
from sugabor._surface.linear.departures import SPECTRAL_TERMS, Departures
from sugabor._surface.solvers.unknowns import midpoint_nodes

# The expected size of dq at a node. More follows real change, and shifts events by its errors.
_EXPECTED_DQ = 0.003
# This many traces see the same reflectors, and so count as one in the fit of Q. Fewer take geology
# for attenuation.
_TRACES_ALIKE = 30.0
_LEAST_INVERSE_Q = 0.1  # of a midpoint, as a fraction of the survey's; it keeps Q positive
_TOLERANCE = 1e-8  # the relative residual at which conjugate gradients stop

# In windows of pure signal: the weight at which a station keeps half of its spectrum, and half of
# its gain. Less follows weaker coupling, and also the reflectivity at a station of low fold.
_SPECTRUM_DAMPING = 16.0
_GAIN_DAMPING = 0.5
_LEAST_WEIGHT = 1e-30  # keeps the misfit defined if no window has any weight


def fit_inverse_q(
    midpoints: Stations, equations: Real, msmo: float, survey_inverse_q: float
) -> Real:
    """Each midpoint's dq, (midpoints,). Its mean over the traces is zero, unless Q is limited.

    `equations` is (midpoints, 2): b and a of each midpoint's normal equation, a dq = b.
    """
    from_nodes = midpoint_nodes(midpoints, msmo)  # (midpoints, nodes)
    right_side, weight = equations.T * _EXPECTED_DQ**2 / _TRACES_ALIKE
    damping = eye_array(from_nodes.shape[1])
    normal_matrix = from_nodes.T @ diags_array(weight) @ from_nodes + damping
    at_nodes, _ = cg(normal_matrix, from_nodes.T @ right_side, rtol=_TOLERANCE)
    dq = from_nodes @ at_nodes
    dq -= np.average(dq, weights=midpoints.fold)
    lowest = (_LEAST_INVERSE_Q - 1) * survey_inverse_q
    return np.asarray(np.maximum(dq, lowest), np.float32)


def _sum_residuals(
    name: str, other_terms: dict[str, Real], dq: Real | None, part: Departures
) -> tuple[None, Sums]:
    """For some traces: what the other terms leave for the term `name`, summed by its stations."""
    residual = part.value.copy()
    if dq is not None:
        residual -= dq[part.stations["midpoint"].rows, None] * part.per_inverse_q
    for term, values in other_terms.items():
        residual -= values[part.stations[term].rows]
    weighted = part.weight * residual
    return None, {
        "residual": part.stations[name].sum(weighted),
        "squares": survey_sum(np.einsum("tk,tk->", weighted, residual, dtype=float)),
    }


class StationFit:
    """The Gauss-Seidel iteration.

    `values` has, by term, (stations, knots + 1): the spectrum and then the gain, in log power.
    """

    def __init__(self, runner: Runner, departures: Any, sums: Sums, dq: Real | None) -> None:
        """`departures` and `sums` are the store and the sums from the sweep of `DepartureFit`."""
        self._runner = runner
        self._departures = departures
        self._dq = dq
        self._weights = {name: sums[name].dense() for name in SPECTRAL_TERMS if name in sums}
        self.values: dict[str, Real] = {}

    def make_pass(self) -> float | None:
        """Solve for each term in turn. Returns the rms misfit in log amplitude, if there is any."""
        misfit = None
        for name in self._weights:
            misfit = self._solve_for(name)
        return misfit

    def _solve_for(self, name: str) -> float:
        other_terms = {term: values for term, values in self.values.items() if term != name}
        work = partial(_sum_residuals, name, other_terms, self._dq)
        _, sums = self._runner.sweep(work, merge, self._departures)
        residual = sums["residual"].dense()
        weight = self._weights[name]
        knots = weight.shape[1] - 1
        damping = np.append(np.full(knots, _SPECTRUM_DAMPING), _GAIN_DAMPING)
        values = residual / (weight + damping)
        self.values[name] = values.astype(np.float32)

        # The squares that the new values leave follow from the same sums, without another sweep.
        explained = np.sum(values * (2 * residual - weight * values))
        squares = max(sums["squares"].values[0] - explained, 0)
        misfit_in_log_power = np.sqrt(squares / (weight.sum() + _LEAST_WEIGHT))
        return float(misfit_in_log_power / 2)
