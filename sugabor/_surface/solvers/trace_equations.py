"""Each trace's share of the normal equations, with what is its own eliminated.

A trace has three things of its own, which are fitted but never applied: a level for each window,
a gain and a noise floor. Their priors are heavy-tailed, so a wild trace pulls little on a station.

With residual = log power - ln(signal + noise + leakage), the levels are eliminated from J'WJ and
J'W residual, and then gain and floor: matrix -= coupling @ slope. A trace counts by its `trust`.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from sugabor._kernel.arrays import Real
from sugabor._qfit.inference import heavy_tailed
from sugabor._qfit.power import Equations, PowerModel
from sugabor._qfit.solver import bounded_exp
from sugabor._qfit.tuning import LEAST_SHARE, LONGEST_STEP
from sugabor._surface.solvers.cell_power import CellPower
from sugabor._surface.solvers.starting_model import Start

# Usual scatter in log power of a trace's gain and noise floor. Wider shields the stations from odd
# traces, and leaves them less to be measured by.
_TERM_SIZES = np.array([0.5, 1.0])
# A variance in log power that even a wide cell has. Less lets the high frequencies lead the fit.
_MODEL_ERROR = 0.05
# Standard deviations above the model, at which a cell counts half. Fewer reject weaker bursts, and
# bias the level down.
_BURST = 2.5
# Times the usual scatter, at which a trace counts half. Less rejects more damage, and more sound
# traces.
_WILD = 3.0


class TraceTerms(NamedTuple):
    """A trace's own values. Gain and floor are `base` - `slope` @ the trace's coefficients."""

    levels: Real  # (traces, windows)
    base: Real  # (traces, 2)
    slope: Real  # (traces, 2, size)

    def take(self, rows: slice) -> "TraceTerms":
        return TraceTerms(*(part[rows] for part in self))


@dataclass(frozen=True)
class Scatter:
    """What is usual in this survey, as the last pass found it."""

    levels: float = 1.0  # variance of the levels
    cells: float | None = None  # variance of the residuals, over that of chance


@lru_cache(2)
def _tables(model: PowerModel) -> tuple[list[Real], Real, Real]:
    """What takes products of the shares, at the knots, to the terms of the normal equations.

    The first is for two functions of frequency. The second is for one of them and each window's
    trend, loss and growth. The third is each coefficient's profile, as signal and as noise.
    """
    knots, decay = len(model.cells.centers), -2 * np.pi * model.cells.centers
    profiles = np.zeros((2, knots, model.size))
    source, color = model.spectral(model.cells.centers)
    profiles[0, :, model.source], profiles[1, :, model.noise_spectrum] = source.T, color.T
    profiles[0, :, model.trend] = profiles[1, :, model.growth] = 1
    profiles[0, :, model.loss] = decay[:, None]
    spectral = [
        np.einsum("ik,jk->kij", one, other).reshape(knots, -1).astype(np.float32)
        for one, other in ((source, source), (source, color), (color, color))
    ]
    temporal = np.array([profiles, profiles * decay[:, None], profiles])
    return spectral, temporal.astype(np.float32), profiles.astype(np.float32)


def joint_equations(
    model: PowerModel, basis: Real, weight: Real, residual: Real, signal: Real, noise: Real
) -> Equations:
    """`PowerModel.equations` by a few large products, whose rounding depends on all the traces."""
    spectral, temporal, profiles = _tables(model)
    (traces, windows, knots), size, first = weight.shape, model.size, model.trend.start
    shares = weight * signal, weight * noise
    products = np.empty((3, *weight.shape), np.float32)
    for out, share, other in zip(products, (0, 0, 1), (signal, noise, noise), strict=True):
        np.multiply(shares[share], other, out=out)
    along = np.ones((traces, windows, size), np.float32)
    along[..., first:] = basis.mT

    def by_window(parts: Any, table: Real) -> Real:
        total = parts[0].reshape(-1, knots) @ table[0]
        total += parts[1].reshape(-1, knots) @ table[1]
        total *= along.reshape(-1, size)
        return np.asarray(total.reshape(along.shape))

    matrix = np.empty((traces, size, size), np.float32)
    source, color = model.source, model.noise_spectrum
    blocks = matrix[:, source, source], matrix[:, source, color], matrix[:, color, color]
    for block, steady, table in zip(
        blocks, np.einsum("ptwk->ptk", products), spectral, strict=True
    ):
        block[:] = (steady @ table).reshape(block.shape)
    matrix[:, color, source] = blocks[1].mT
    crosses = [
        by_window(products[kind:], table) for kind, table in zip((0, 0, 1), temporal, strict=True)
    ]
    for span, cross in zip((model.trend, model.loss, model.growth), crosses, strict=True):
        np.matmul(model.of_time(span, basis), cross, out=matrix[:, span])
    matrix[:, :first, first:] = matrix[:, first:, :first].mT
    pulls = [share * residual for share in shares]
    vector = np.einsum("twi->ti", by_window(pulls, profiles))
    levels = (np.einsum("twk->tw", one) for one in (products[0], pulls[0]))
    return Equations(matrix, vector, crosses[0], *levels)


def _inverse(matrices: Real) -> Real:
    """Of (traces, 2, 2), many times faster than LAPACK's."""
    (a, b), (c, d) = matrices.transpose(1, 2, 0)
    return np.asarray(np.array([[d, -b], [-c, a]]) / (a * d - b * c)).transpose(2, 0, 1)


class TraceFit:
    """Some traces against the model, given their coefficients `theta`, (traces, size)."""

    def __init__(
        self, start: Start, cell_power: CellPower, theta: Real, own: TraceTerms | None
    ) -> None:
        model = self._model = start.model
        self._basis, self._theta = model.time_basis(cell_power.times), theta
        self._directions = np.zeros((model.size, 2), np.float32)
        self._directions[model.source, 0] = self._directions[model.floor] = 1
        self._weight = cell_power.used[..., None] * start.weight
        self._cut = start.band.cut[0]
        self._dof = self._weight.sum(axis=(1, 2)) + 1e-6
        self._deviation = np.sqrt(
            model.cells.variance * (1 + model.cells.variance / 2) + _MODEL_ERROR
        )

        offset = start.unit - cell_power.unit
        self._own = np.zeros((len(theta), 2))
        self.levels: Real = np.zeros(cell_power.used.shape, np.float32)
        if own:
            self._own, self.levels = own.base - np.vecdot(own.slope, theta[:, None]), own.levels
        else:  # begin as loud as the trace is
            self._own[:, 0] = -offset
        self._evaluate(cell_power, offset)
        if not own:
            self._own[:, 0] += self._mean(self.residual)
            self._evaluate(cell_power, offset)
        # Measured by absolute values, so that a burst does not hide itself.
        self.scatter = (1.25 * self._mean(np.abs(self.residual) / self._deviation)) ** 2

    def _mean(self, values: Real) -> Real:
        return np.asarray(np.einsum("twk,twk->t", values, self._weight) / self._dof)

    def _evaluate(self, cell_power: CellPower, offset: Real) -> None:
        shift = self._own + np.outer(offset, (1, 0))
        theta = self._theta + shift @ self._directions.T
        logs = self._model.log_power(theta, self.levels, self._basis)
        self.signal, self.noise = map(bounded_exp, logs)
        total = self.signal + self.noise + np.exp(cell_power.log_leakage() + self._cut)
        self.residual = cell_power.log_power() + self._cut - np.log(total)
        for share in (self.signal, self.noise):
            share /= total
            share += LEAST_SHARE

    def trust(self, usual: Scatter) -> Real:
        """The weight of each trace."""
        scatter = np.maximum(self.scatter, 1)
        wild = (scatter / (_WILD * max(usual.cells, 1))) ** 2 if usual.cells else 0
        return np.asarray(1 / scatter / (1 + wild), np.float32)

    def _cell_weights(self) -> Real:
        """Log power has a short upper tail, so what stands well above the model is not signal."""
        scale = _BURST * np.sqrt(np.maximum(self.scatter, 1))
        excess = self.residual / self._deviation
        excess /= scale.astype(np.float32)[:, None, None]
        high = np.square(np.maximum(excess, 0))
        return np.asarray(self._weight / (np.maximum(-excess, 1) + high * high * high))

    def equations(
        self, usual: Scatter, roll_weights: Real | float
    ) -> tuple[Real, TraceTerms, Real]:
        """[matrix; vector] for `theta`, the next own values, and sums for the next `Scatter`."""
        full = joint_equations(
            self._model,
            self._basis,
            self._cell_weights() * roll_weights,
            self.residual,
            self.signal,
            self.noise,
        )
        variance = 1 / (full.level_matrix + 1 / usual.levels)
        precision = heavy_tailed(self.levels, variance, usual.levels)
        matrix, vector = full.reduced(self.levels, precision)

        directions, prior = self._directions, heavy_tailed(self._own, 0 * self._own, _TERM_SIZES**2)
        coupling = (matrix.reshape(-1, len(directions)) @ directions).reshape(len(matrix), -1, 2)
        inverse = _inverse(directions.T @ coupling + prior[..., None] * np.eye(2))
        step = np.vecdot(inverse, (vector @ directions - prior * self._own)[:, None])
        slope = inverse.astype(np.float32, order="C") @ coupling.mT
        both = np.empty((len(matrix), len(directions) + 1, len(directions)), np.float32)
        np.subtract(matrix, coupling @ slope, out=both[:, :-1])
        both[:, -1] = vector - coupling[..., 0] * step[:, :1] - coupling[..., 1] * step[:, 1:]

        step = np.clip(step, -LONGEST_STEP, LONGEST_STEP)
        base = self._own + step + np.vecdot(slope, self._theta[:, None])
        onward = full.level_step(step @ directions.T, self.levels, precision)
        levels = (self.levels + np.clip(onward, -LONGEST_STEP, LONGEST_STEP)).astype(np.float32)

        trust = self.trust(usual)
        known = full.level_matrix * variance * trust[:, None]
        known *= np.minimum(usual.levels * heavy_tailed(levels, variance, usual.levels), 1)
        squares = self._mean(self.residual**2) / 4
        sums = [np.vecdot(known, levels**2 + variance), known.sum(axis=1)]
        sums += [np.log(self.scatter + 1e-3), np.ones(len(trust)), trust * squares, trust]
        return (
            both,
            TraceTerms(levels, base, slope),
            np.sum(sums, axis=1),
        )


def learned(sums: Real) -> tuple[Scatter, float]:
    """The survey's scatter, and its misfit as an rms in natural-log amplitude."""
    levels, cells, squares = sums[::2] / (sums[1::2] + 1e-30)
    return Scatter(max(levels, 0.01), float(np.exp(cells))), float(np.sqrt(squares))
