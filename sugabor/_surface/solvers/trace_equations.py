"""Each trace's normal equations in method=lsq, with the unknowns of that trace alone eliminated.

In each cell, with signal and noise given by the model's coefficients theta (`_qfit/power.py`),

    residual = ln measured power - ln(signal + noise + leakage)
    J        = signal_fraction d(ln signal)/d theta + noise_fraction d(ln noise)/d theta

With W the cells' weights, the trace's normal matrix is J'WJ, and its vector is J'W residual.

Not everything is surface consistent. So a trace also has unknowns that belong to no station: a
level for each window, which is the strength of its reflectivity, and two `shifts` in log power, of
its gain and of its noise floor. They are fitted but never applied. Their priors are heavy-tailed,
so a trace that is far too loud or noisy explains that by itself, and pulls little on its stations.

The levels are eliminated from the equations first, and then the shifts. With `coupling` the part of
the matrix between theta and the shifts, and `covariance` the inverse of the shifts' block,

    matrix -= coupling @ covariance @ coupling'

Two robust weights guard against damage: one for each cell, and one for the whole trace.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sugabor._kernel.arrays import Real
from sugabor._qfit.inference import heavy_tailed
from sugabor._qfit.power import Equations, PowerModel
from sugabor._qfit.solver import bounded_exp
from sugabor._qfit.tuning import LEAST_FRACTION, LONGEST_STEP
from sugabor._surface.solvers.cell_power import CellPower
from sugabor._surface.solvers.starting_model import StartingModel

# The prior standard deviations of a trace's gain and of its noise floor, in log power. Wider ones
# shield the stations from odd traces, and leave them less to be measured by.
_SHIFT_DEVIATIONS = np.array([0.5, 1.0])
_GAIN = 0  # the first of those two shifts
# A variance in log power that even a wide cell has. Less lets the high frequencies lead the fit.
_MODEL_ERROR = 0.05
# A cell this many standard deviations above the model has half its weight. Fewer reject weaker
# bursts of noise, and bias the level down.
_BURST_DEVIATIONS = 2.5
# A trace whose residuals have this many times the survey's variance loses half its weight again.
# Less rejects more damage, and more sound traces.
_BAD_TRACE_RATIO = 3.0
_MEAN_TO_DEVIATION = 1.25  # a normal variable's standard deviation over its mean absolute value

_LEAST_LEVEL_VARIANCE = 0.01  # in log power squared, so that the levels are never held fixed
_LEAST_VARIANCE_RATIO = 1e-3  # keeps the logarithm finite for a trace that fits exactly
_LEAST_WEIGHT = 1e-6  # keeps a trace with no used cell from dividing by zero
_TINY = 1e-30  # and likewise a survey

SCATTER_SUMS = 6  # values in `TraceEquations.scatter_sums`: three weighted sums, and their weights


class TraceUnknowns(NamedTuple):
    """The unknowns that belong to single traces, as one pass hands them to the next.

    The best shifts depend on theta, which the step in between changes. So they are kept as a linear
    function of it: shifts = intercept - slope @ theta.
    """

    levels: Real  # (traces, windows), in log power
    intercept: Real  # (traces, 2)
    slope: Real  # (traces, 2, coefficients)

    @classmethod
    def empty(cls, traces: int, windows: int, coefficients: int) -> "TraceUnknowns":
        return cls(
            levels=np.empty((traces, windows), np.float32),
            intercept=np.empty((traces, 2)),
            slope=np.empty((traces, 2, coefficients), np.float32),
        )

    def take(self, rows: slice) -> "TraceUnknowns":
        return TraceUnknowns(*(array[rows] for array in self))

    def put(self, rows: slice, other: "TraceUnknowns") -> None:
        for array, values in zip(self, other, strict=True):
            array[rows] = values


@dataclass(frozen=True)
class Scatter:
    """How far a typical trace of the survey lay from the model in the last pass."""

    levels: float = 1.0  # the variance of the windows' levels, in log power squared
    # The variance of the residuals over their sampling variance. It is None before the first pass.
    residuals: float | None = None


class TraceEquations(NamedTuple):
    table: Real  # (traces, coefficients + 1, coefficients): the matrix, and then the vector
    next_unknowns: TraceUnknowns
    scatter_sums: Real  # (SCATTER_SUMS,), over these traces


class _FrequencyTables(NamedTuple):
    """The part of J that depends on frequency alone, and the products of it that J'WJ needs."""

    # (2, knots, coefficients): each coefficient's function of frequency in ln signal, and ln noise.
    profiles: Real
    # (3, 2, knots, coefficients): those times the profile of the trend, of t / Q and of the growth.
    temporal: Real
    # Each (knots, pairs of splines): source times source, source times noise, noise times noise.
    spectral: list[Real]


@lru_cache(2)
def _frequency_tables(model: PowerModel) -> _FrequencyTables:
    freqs = model.cells.centers
    decay = -2 * np.pi * freqs[:, None]  # log power for each second of t / Q
    source, noise = model.spectral(freqs)
    profiles = np.zeros((2, len(freqs), model.size))
    in_signal, in_noise = profiles
    in_signal[:, model.source] = source.T
    in_signal[:, model.trend] = 1
    in_signal[:, model.loss] = decay
    in_noise[:, model.noise_spectrum] = noise.T
    in_noise[:, model.growth] = 1
    temporal = np.array([profiles, profiles * decay, profiles])
    spectral = [
        np.einsum("ik,jk->kij", left, right).reshape(len(freqs), -1).astype(np.float32)
        for left, right in ((source, source), (source, noise), (noise, noise))
    ]
    return _FrequencyTables(profiles.astype(np.float32), temporal.astype(np.float32), spectral)


def joint_equations(
    model: PowerModel, basis: Real, weight: Real, residual: Real, signal: Real, noise: Real
) -> Equations:
    """J'WJ and J'W residual for each trace, as `PowerModel.equations` gives them, but faster.

    `basis` is the model's functions of time. The other arrays are (traces, windows, knots), and
    `signal` and `noise` are fractions of the modeled power.

    Each column of J is a function of frequency times one of time. So the sums over frequency are a
    few large matrix products for all the traces at once, whose rounding depends on the whole chunk.
    """
    tables = _frequency_tables(model)
    traces, windows, knots = weight.shape
    first_temporal = model.trend.start  # the coefficients before this one are constant in time
    time_functions = np.ones((traces, windows, model.size), np.float32)
    time_functions[..., first_temporal:] = basis.mT

    def over_frequency(cells: Real | Sequence[Real], table: Real) -> Real:
        """Sums cells[0] times J's signal part and cells[1] times its noise part, in each window."""
        total = cells[0].reshape(-1, knots) @ table[0]
        total += cells[1].reshape(-1, knots) @ table[1]
        total *= time_functions.reshape(-1, model.size)
        return np.asarray(total.reshape(time_functions.shape))

    weighted_signal = weight * signal
    weighted_noise = weight * noise
    products = np.empty((3, *weight.shape), np.float32)
    np.multiply(weighted_signal, signal, out=products[0])
    np.multiply(weighted_signal, noise, out=products[1])
    np.multiply(weighted_noise, noise, out=products[2])

    # The blocks between two spectra, for which the windows can be summed first.
    matrix = np.empty((traces, model.size, model.size), np.float32)
    source = model.source
    color = model.noise_spectrum
    blocks = (matrix[:, source, source], matrix[:, source, color], matrix[:, color, color])
    over_time = np.einsum("ptwk->ptk", products)
    for block, product, table in zip(blocks, over_time, tables.spectral, strict=True):
        block[:] = (product @ table).reshape(block.shape)
    matrix[:, color, source] = matrix[:, source, color].mT

    # The rows of the functions of time. Trend and t / Q are in the signal, and growth in the noise.
    with_trend = over_frequency(products[:2], tables.temporal[0])
    with_loss = over_frequency(products[:2], tables.temporal[1])
    with_growth = over_frequency(products[1:], tables.temporal[2])
    for rows, by_window in (
        (model.trend, with_trend),
        (model.loss, with_loss),
        (model.growth, with_growth),
    ):
        np.matmul(model.of_time(rows, basis), by_window, out=matrix[:, rows])
    matrix[:, :first_temporal, first_temporal:] = matrix[:, first_temporal:, :first_temporal].mT

    weighted_residuals = (weighted_signal * residual, weighted_noise * residual)
    vector = np.einsum("twi->ti", over_frequency(weighted_residuals, tables.profiles))
    # A window's level is flat in frequency like the trend, so it couples to theta as that does.
    level_matrix = np.einsum("twk->tw", products[0])
    level_vector = np.einsum("twk->tw", weighted_residuals[0])
    return Equations(matrix, vector, with_trend, level_matrix, level_vector)


def _inverse_2x2(matrices: Real) -> Real:
    """Inverts (traces, 2, 2) by the closed formula, which is many times faster than LAPACK."""
    (a, b), (c, d) = matrices.transpose(1, 2, 0)
    return np.asarray(np.array([[d, -b], [-c, a]]) / (a * d - b * c)).transpose(2, 0, 1)


class TraceFit:
    """Compares some traces with the model.

    `residual`, `signal_fraction` and `noise_fraction` are (traces, windows, knots), and `levels` is
    (traces, windows).
    """

    def __init__(
        self, start: StartingModel, power: CellPower, theta: Real, previous: TraceUnknowns | None
    ) -> None:
        """`theta` is (traces, coefficients), and `previous` is None in the first pass."""
        model = start.model
        self._model = model
        self._theta = theta
        self._time_basis = model.time_basis(power.times)
        self._high_cut = start.band.cut[0]  # the log power that a processing filter took
        self._weight = power.used[..., None] * start.weight
        self._total_weight = self._weight.sum(axis=(1, 2)) + _LEAST_WEIGHT
        sampling_variance = model.cells.variance * (1 + model.cells.variance / 2)  # of log power
        self._deviation = np.sqrt(sampling_variance + _MODEL_ERROR)

        # The change in theta for a unit of each shift. The gain raises both signal and noise.
        self._shift_directions = np.zeros((model.size, 2), np.float32)
        self._shift_directions[model.source, _GAIN] = 1
        self._shift_directions[model.floor, :] = 1

        to_trace_unit = start.unit - power.unit
        if previous:
            self.levels = previous.levels
            self._shifts = previous.intercept - np.vecdot(previous.slope, theta[:, None])
        else:
            # Begin with the gain that makes the model as loud as the trace.
            self.levels = np.zeros(power.used.shape, np.float32)
            self._shifts = np.zeros((len(theta), 2))
            self._shifts[:, _GAIN] = -to_trace_unit
            self._evaluate(power, to_trace_unit)
            self._shifts[:, _GAIN] += self._mean(self.residual)
        self._evaluate(power, to_trace_unit)

        # (traces,): the variance of the residuals over that expected. It is measured by absolute
        # values, so that a burst of noise does not hide itself.
        mean_absolute = self._mean(np.abs(self.residual) / self._deviation)
        self._variance_ratio = (_MEAN_TO_DEVIATION * mean_absolute) ** 2

    def _mean(self, values: Real) -> Real:
        """Each trace's weighted mean of (traces, windows, knots)."""
        return np.asarray(np.einsum("twk,twk->t", values, self._weight) / self._total_weight)

    def _evaluate(self, power: CellPower, to_trace_unit: Real) -> None:
        """Sets the residual and the two fractions, for the present shifts and levels."""
        shifts = self._shifts.copy()
        shifts[:, _GAIN] += to_trace_unit
        theta = self._theta + shifts @ self._shift_directions.T
        log_signal, log_noise = self._model.log_power(theta, self.levels, self._time_basis)
        signal = bounded_exp(log_signal)
        noise = bounded_exp(log_noise)
        total = signal + noise + np.exp(power.log_leakage() + self._high_cut)
        self.residual = power.log_power() + self._high_cut - np.log(total)
        for part in (signal, noise):  # in place, to save time
            part /= total
            part += LEAST_FRACTION
        self.signal_fraction = signal
        self.noise_fraction = noise

    def trace_weights(self, scatter: Scatter) -> Real:
        """(traces,): the inverse of a trace's variance, and less if that is far above typical."""
        variance = np.maximum(self._variance_ratio, 1)
        penalty: Real | float = 0
        if scatter.residuals:
            penalty = (variance / (_BAD_TRACE_RATIO * max(scatter.residuals, 1))) ** 2
        return np.asarray(1 / variance / (1 + penalty), np.float32)

    def _cell_weights(self) -> Real:
        """Weights that fall off for cells far from the model.

        Log power has a long lower tail and a short upper one. So below the model the weight falls
        only as 1 / excess, as in Huber's loss. Above it, where a cell is probably a burst of noise,
        it falls as the sixth power.
        """
        threshold = _BURST_DEVIATIONS * np.sqrt(np.maximum(self._variance_ratio, 1))
        excess = self.residual / self._deviation
        excess /= threshold.astype(np.float32)[:, None, None]
        squared = np.square(np.maximum(excess, 0))
        return np.asarray(self._weight / (np.maximum(-excess, 1) + squared * squared * squared))

    def _without_shifts(self, matrix: Real, vector: Real) -> tuple[Real, Real, Real]:
        """Eliminates the gain and the noise floor from the equations for theta.

        Returns the `table` of `TraceEquations`; the step in the shifts if theta stayed as it is,
        (traces, 2); and the `slope` of `TraceUnknowns`.
        """
        traces, coefficients = vector.shape
        directions = self._shift_directions
        prior = heavy_tailed(self._shifts, 0 * self._shifts, _SHIFT_DEVIATIONS**2)
        coupling = (matrix.reshape(-1, coefficients) @ directions).reshape(traces, -1, 2)
        covariance = _inverse_2x2(directions.T @ coupling + prior[..., None] * np.eye(2))
        shift_vector = vector @ directions - prior * self._shifts
        step = np.vecdot(covariance, shift_vector[:, None])
        slope = covariance.astype(np.float32, order="C") @ coupling.mT
        table = np.empty((traces, coefficients + 1, coefficients), np.float32)
        np.subtract(matrix, coupling @ slope, out=table[:, :-1])
        table[:, -1] = vector - coupling[..., 0] * step[:, :1] - coupling[..., 1] * step[:, 1:]
        return table, step, slope

    def _scatter_sums(
        self, scatter: Scatter, levels: Real, variance: Real, resolution: Real
    ) -> Real:
        """The sums from which `scatter_and_misfit` makes three weighted means over the survey.

        The arrays are (traces, windows): the new levels, the variance of their errors, and the
        fraction of each that the data decide rather than the prior.
        """
        weights = self.trace_weights(scatter)
        level_weights = resolution * weights[:, None]
        # A level far out in the prior's tail counts for less.
        level_weights *= np.minimum(
            scatter.levels * heavy_tailed(levels, variance, scatter.levels), 1
        )
        amplitude_misfit = self._mean(self.residual**2) / 4  # log amplitude is half of log power
        by_trace = [
            np.vecdot(level_weights, levels**2 + variance),
            level_weights.sum(axis=1),
            np.log(self._variance_ratio + _LEAST_VARIANCE_RATIO),
            np.ones(len(weights)),
            weights * amplitude_misfit,
            weights,
        ]
        return np.asarray(np.sum(by_trace, axis=1))

    def equations(self, scatter: Scatter, roll_weights: Real | float) -> TraceEquations:
        """The equations for theta. `roll_weights` lower the cells that may hold ground roll."""
        full = joint_equations(
            self._model,
            self._time_basis,
            self._cell_weights() * roll_weights,
            self.residual,
            self.signal_fraction,
            self.noise_fraction,
        )
        level_variance = 1 / (full.level_matrix + 1 / scatter.levels)
        level_prior = heavy_tailed(self.levels, level_variance, scatter.levels)
        table, shift_step, slope = self._without_shifts(*full.reduced(self.levels, level_prior))

        # Back-substitution gives the trace's unknowns for the next pass.
        shift_step = np.clip(shift_step, -LONGEST_STEP, LONGEST_STEP)
        intercept = self._shifts + shift_step + np.vecdot(slope, self._theta[:, None])
        theta_step = shift_step @ self._shift_directions.T
        level_step = full.level_step(theta_step, self.levels, level_prior)
        levels = (self.levels + np.clip(level_step, -LONGEST_STEP, LONGEST_STEP)).astype(np.float32)

        resolution = full.level_matrix * level_variance
        sums = self._scatter_sums(scatter, levels, level_variance, resolution)
        return TraceEquations(table, TraceUnknowns(levels, intercept, slope), sums)


def scatter_and_misfit(sums: Real) -> tuple[Scatter, float]:
    """From the survey's `scatter_sums`: its scatter, and its rms misfit in log amplitude."""
    totals = sums[::2]
    weights = sums[1::2]
    level_variance, log_variance_ratio, mean_square = totals / (weights + _TINY)
    scatter = Scatter(max(level_variance, _LEAST_LEVEL_VARIANCE), float(np.exp(log_variance_ratio)))
    return scatter, float(np.sqrt(mean_square))
