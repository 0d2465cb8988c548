"""The model of Gabor power, and the normal equations for its coefficients.

The expected power of the cell at time t and frequency f is

    power           = signal + noise + leakage
    ln signal(t, f) = source(f) + trend(t) + level(t) - 2 pi f (t / Q + layers(t))
    ln noise(t, f)  = floor + color(f) + growth(t)

    source   the source's log power: cubic splines in ln f
    trend    spreading or applied gain: a power of t, and a ramp
    level    the reflectivity's strength: one value for each window. It is fitted but never
             removed, so that a quiet zone stays quiet
    Q        constant-Q attenuation. The amplitude falls as exp(-pi f t / Q)
    layers   how t / Q departs from a straight line: one value of 1 / Q for each layer
    floor    the level of white noise
    color    the noise's spectrum: stiffer splines in ln f
    growth   how the noise changes with time, as under a gain: a power of t, and a ramp
    leakage  is measured and not fitted (`cells.py`)

The levels are held in `levels`, and the coefficients of all other terms in one vector, `theta`.
Each such term is a short sum of fixed functions of time or of frequency, with a Gaussian prior on
its coefficients. So both logarithms are linear in the unknowns, but for the small effects of the
window in `PowerModel.log_power`.
"""

from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from sugabor._kernel.arrays import Index, Mask, Real
from sugabor._qfit.cells import Cells

Q_UNIT = 0.01  # the coefficients of attenuation are 1 / Q in these units
PINNED = 1e9  # a precision (1 / variance) so high that it holds a coefficient at its prior mean
# Every coefficient has at least this precision, which keeps the equations solvable.
_LEAST_PRECISION = 1e-4

# The spacing of the source's splines, in ln f. Closer ones follow notches and resonances, and wider
# ones steady the phase.
_SOURCE_SPACING = 0.4
# The prior's typical change in the slope of the source's log power against ln f, over one unit of
# ln f. More follows a steep low cut, but also the reflectivity's spectrum.
_SOURCE_BEND = 3.0
# The spacing of the noise's splines. It is wider, so that the noise cannot imitate the signal.
_COLOR_SPACING = 0.8
# The prior's typical change in the noise's log power over one unit of ln f. Less takes red noise
# for signal, and more takes late signal for noise.
_COLOR_SIZE = 2.0
# The noise's ln f axis is lengthened by this much towards Nyquist. That gives it the splines to
# follow an anti-alias filter, at the cost of more unknowns.
_COLOR_TOP = 1.5
# Without tq=, the trace is cut into this many equal layers, whose 1 / Q may depart from the mean.
# More follow the earth more closely, and leave each layer less data.
_LAYERS = 4
_LAYER_SIZE = 1.0  # the prior's standard deviation of that departure, in `Q_UNIT`
# The same for the layers of tq=. Less would pull a thin layer's Q to the mean, unnoticed.
_NAMED_LAYER_SIZE = 5.0
# The prior's standard deviations of the power of t, and of the ramp's change in log power along
# the trace. Wider ones admit any applied gain, but widen Q's interval.
TREND_SIZE = (3.0, 1.0)

_LARGEST_INVERSE_Q = 0.1  # the window's effects are computed for a Q of 10 at the lowest
# These keep divisors above zero: a variance in units of 1 / twin**2, and a time in units of twin.
_LEAST_LOBE = 1e-6
_LEAST_TIME_STEP = 1e-3

_SIGNAL = 0
_NOISE = 1


def splines(x: Real, low: float, high: float, spacing: float) -> Real:
    """Uniform cubic B-splines about `spacing` apart that cover `low` to `high`: (splines, x)."""
    intervals = max(1, round((high - low) / spacing))
    centers = np.arange(-1, intervals + 2)[:, None]
    distance = np.abs((x - low) / (high - low) * intervals - centers)
    return np.asarray((np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6)


def roughness(count: int, order: int) -> Real:
    """The matrix R for which c' R c sums the squared differences, of this order, of c's values."""
    differences = np.diff(np.eye(count), order, axis=0)
    return differences.T @ differences


@dataclass(frozen=True)
class Equations:
    """The normal equations J'WJ step = J'W residual of several groups, without the prior.

    J holds the derivatives of the cells' log power, and W their weights. In blocks,

        | matrix  cross'             | | step of theta  |   | vector       |
        | cross   diag(level_matrix) | | step of levels | = | level_vector |

    A level touches only its window, so the levels' block is diagonal, and cheap to eliminate.
    """

    matrix: Real  # (groups, size, size), where size is the length of theta
    vector: Real  # (groups, size)
    cross: Real  # (groups, windows, size)
    level_matrix: Real  # (groups, windows)
    level_vector: Real  # (groups, windows)

    def take(self, rows: Index | Mask) -> "Equations":
        """The equations of some of the groups."""
        return Equations(*(part[rows] for part in vars(self).values()))

    def put(self, rows: Index, other: "Equations") -> None:
        """Overwrite the equations of some of the groups."""
        for part, replacement in zip(vars(self).values(), vars(other).values(), strict=True):
            part[rows] = replacement

    def moved(self, step: Real, level_step: Real) -> "Equations":
        """The equations after a step in theta and in the levels, if the problem were linear."""
        vector = self.vector - np.vecdot(self.matrix, step[:, None])
        vector -= np.vecdot(self.cross.mT, level_step[:, None])
        level_vector = self.level_vector - np.vecdot(self.cross, step[:, None])
        level_vector -= self.level_matrix * level_step
        return Equations(self.matrix, vector, self.cross, self.level_matrix, level_vector)

    def reduced(self, levels: Real, precision: Real) -> tuple[Real, Real]:
        """The matrix and vector for theta alone, with the levels eliminated (a Schur complement).

        `levels` are their present values, and `precision` is that of their zero-mean prior.
        """
        scaled = self.cross / (self.level_matrix + precision).astype(np.float32)[..., None]
        level_gradient = (self.level_vector - precision * levels).astype(np.float32)
        matrix = self.matrix - scaled.mT @ self.cross
        vector = self.vector - (level_gradient[:, None] @ scaled)[:, 0]
        return matrix, vector

    def level_step(self, step: Real, levels: Real, precision: Real) -> Real:
        """The step in the levels, (groups, windows), that goes with this `step` in theta."""
        coupled = (self.cross @ step.astype(np.float32)[..., None])[..., 0]
        return (self.level_vector - precision * levels - coupled) / (self.level_matrix + precision)


@dataclass(frozen=True)
class Surfaces:
    """The model's terms in log power. Each broadcasts to (groups, times, frequencies)."""

    source: Real
    trend: Real
    attenuation: Real  # -2 pi f (t / Q + layers)
    noise: Real


class _Term(NamedTuple):
    """One block of the normal equations."""

    coefficients: slice  # of theta
    functions: Real  # (coefficients, knots) of frequency, or (groups, coefficients, windows)
    part: int  # `_SIGNAL` or `_NOISE`


class PowerModel:
    """The model's functions and prior, for traces that run from `begin` to `end` seconds.

    theta is (groups, `size`). The attributes `source`, `floor`, `color`, `trend`, `q`, `layers` and
    `growth` are the slices of it that hold each term, in that order. `noise_spectrum` joins floor
    and color, and `loss` joins q and layers. `prior` is the precision matrix of theta's zero-mean
    prior, (size, size), and `edges` holds the layers' tops and the last base, in seconds.
    """

    def __init__(
        self,
        cells: Cells,
        begin: float,
        end: float,
        spacing: float = _SOURCE_SPACING,
        tq: tuple[float, ...] = (),
    ) -> None:
        """`spacing` is that of the source's splines. `tq` is suqfit's tq=, where layers meet."""
        twin = cells.transform.twin
        self.cells = cells
        self.spacing = spacing
        self.tq = tq
        self.begin = max(begin, 0)
        self.end = max(end, self.begin + twin)
        even_bases = np.linspace(self.begin, self.end, _LAYERS + 1)[1:]
        self.edges: Real = np.array([0, *tq, np.inf]) if tq else np.append(0, even_bases)
        # The fit needs the splines at the cells' mean frequencies, and the operator at the knots.
        self._source_at_cells, self._noise_at_cells = self.spectral(cells.centers)
        self.source_basis, self.noise_basis = self.spectral(cells.knots)

        sizes = {
            "source": len(self.source_basis),
            "floor": 1,
            "color": len(self.noise_basis) - 1,
            "trend": len(TREND_SIZE),
            "q": 1,
            "layers": len(self.edges) - 1,
            "growth": len(TREND_SIZE),
        }
        stops = dict(zip(sizes, accumulate(sizes.values()), strict=True))
        slices = {name: slice(stop - sizes[name], stop) for name, stop in stops.items()}
        self.source = slices["source"]
        self.floor = slices["floor"]
        self.color = slices["color"]
        self.trend = slices["trend"]
        self.q = slices["q"]
        self.layers = slices["layers"]
        self.growth = slices["growth"]
        self.noise_spectrum = slice(self.floor.start, self.color.stop)
        self.loss = slice(self.q.start, self.layers.stop)
        self.size = sum(sizes.values())
        self.prior = self._precision()

        # The change in log power for each second of t / Q.
        self._decay = (-2 * np.pi * cells.centers).astype(np.float32)
        # This takes the coefficients of `loss` to the mean 1 / Q from time zero to the end.
        self._to_mean_inverse_q = self.t_star(np.array([self.end]))[:, 0] / np.float32(self.end)
        # The group delay of attenuation, for each second of t / Q.
        reference = np.e / (np.pi * cells.transform.dt)  # Hz: minimum phase has no delay here
        group_delay = (np.log(reference / (cells.centers + cells.corner)) - 1) / np.pi
        self._group_delay = group_delay.astype(np.float32)
        # This takes values at the knots to their slope per Hz.
        to_slope = np.gradient(np.eye(len(cells.knots)), cells.knots, axis=1)
        self._to_slope = np.asarray(to_slope, np.float32)
        # The steepest slope of log power, per Hz, for which the window's effects are computed.
        self._steepest = float(1 / np.sqrt(cells.lobe + _LEAST_LOBE / twin**2))

    def spectral(self, freqs: Real) -> tuple[Real, Real]:
        """The source's functions and the noise's, each (functions, freqs), at `freqs` in Hz.

        The noise's first function is the constant of `floor`, and the rest belong to `color`.
        """
        corner = self.cells.corner
        nyquist = self.cells.knots[-1]
        log_f = np.log(freqs + corner)
        low = np.log(corner)
        high = np.log(nyquist + corner)
        source = splines(log_f, low, high, self.spacing)
        lengthened = log_f + _COLOR_TOP * (freqs / nyquist) ** 3
        noise = splines(lengthened, low, high + _COLOR_TOP, _COLOR_SPACING)
        # The splines add up to a constant, so one of them must give way to the floor. It is the one
        # centered on Nyquist, the last but one, and it is moved to the front.
        noise[-2] = 1
        noise = np.roll(noise, 2, axis=0)
        return source.astype(np.float32), noise.astype(np.float32)

    def _precision(self) -> Real:
        """The prior: a smooth source, a noise color near white, and small gains and layers."""
        prior = _LEAST_PRECISION * np.eye(self.size)
        bends = roughness(len(self.source_basis), 2)
        prior[self.source, self.source] += bends / _SOURCE_BEND**2 / self.spacing**3
        # In the order of `spectral`, and without the spline that gave way to the floor.
        slopes = np.roll(roughness(len(self.noise_basis), 1), 2, axis=(0, 1))[1:, 1:]
        prior[self.color, self.color] += slopes / _COLOR_SIZE**2 / _COLOR_SPACING
        for gain in (self.trend, self.growth):
            prior[gain, gain] += np.diag(1 / np.square(TREND_SIZE))
        layer_size = _NAMED_LAYER_SIZE if self.tq else _LAYER_SIZE
        prior[self.layers, self.layers] += np.eye(len(self.edges) - 1) / layer_size**2
        return prior

    def t_star(self, times: Real) -> Real:
        """The functions that `loss` multiplies to give t / Q in seconds: (..., terms, times).

        The first is the whole traveltime, and each other one the time spent in one layer.
        """
        tops = np.append(0, self.edges[:-1])
        thickness = np.append(np.inf, np.diff(self.edges))
        spent = np.clip(times[..., None, :] - tops[:, None], 0, thickness[:, None])
        return np.asarray((Q_UNIT * spent).astype(np.float32))

    def _gains(self, times: Real) -> Real:
        """The functions of trend and of growth, (..., 2, times). Both are zero at mid-trace."""
        traveltime = np.maximum(times, 0)
        middle = (self.begin + self.end) / 2
        lead = self.cells.transform.twin / 2  # keeps ln t finite at time zero
        log_time = np.log((traveltime + lead) / (middle + lead))
        ramp = (traveltime - middle) / (self.end - self.begin)
        return np.stack([log_time, ramp], axis=-2).astype(np.float32)

    def time_basis(self, times: Real) -> Real:
        """The functions of time, (groups, terms, times), in the order of their coefficients."""
        gains = self._gains(times)
        return np.concatenate([gains, self.t_star(times), gains], axis=-2)

    def of_time(self, coefficients: slice, basis: Real) -> Real:
        """The rows of a `time_basis` that belong to these coefficients of theta."""
        first = self.trend.start
        return basis[..., coefficients.start - first : coefficients.stop - first, :]

    def _along_time(self, theta: Real, basis: Real) -> list[Real]:
        """The trend, t / Q and the noise's growth, each (groups, times, 1)."""
        terms = (self.trend, self.loss, self.growth)
        return [self.of_time(term, basis).mT @ theta[:, term, None] for term in terms]

    def log_power(self, theta: Real, levels: Real, basis: Real) -> tuple[Real, Real]:
        """The log signal and the log noise that the cells should show: (groups, windows, knots).

        `levels` is (groups, windows), and `basis` is the `time_basis` of the windows. Three small
        effects are added to the model, each of which would else raise Q by a percent or two:

        - Attenuation delays energy, so what a window holds has traveled for less than its time.
        - A window averages power that decays in time (`Cells.smear`).
        - A cell averages power that slopes in frequency. That adds variance * slope**2 / 2 to its
          logarithm, where the slope is the source's less 2 pi t / Q. Of that square, the part that
          is the source's alone does not change with time, and is left to the source.
        """
        cells = self.cells
        theta = theta.astype(np.float32)
        trend, t_over_q, growth = self._along_time(theta, basis)
        source = theta[:, None, self.source] @ self._source_at_cells
        inverse_q = self._inverse_q(theta, t_over_q, basis)
        source_slope = np.clip(source @ self._to_slope, -self._steepest, self._steepest)
        loss_slope = np.minimum(2 * np.pi * np.abs(t_over_q), self._steepest)

        delayed_decay = self._decay / (1 + inverse_q * self._group_delay)
        signal = t_over_q * (delayed_decay - 2 * np.pi * cells.blur * source_slope)
        signal += source + cells.smear(inverse_q * self._decay)
        signal += trend + levels.astype(np.float32)[..., None] + 0.5 * cells.lobe * loss_slope**2
        noise = theta[:, None, self.noise_spectrum] @ self._noise_at_cells + growth
        return signal, noise

    def _inverse_q(self, theta: Real, t_over_q: Real, basis: Real) -> Real:
        """The 1 / Q that sets the window's effects: (groups, 1 or windows, 1)."""
        if self.tq:  # the layers of tq= differ too much for their mean to stand in
            traveltime = self.of_time(self.q, basis).mT / np.float32(Q_UNIT)
            least_step = _LEAST_TIME_STEP * self.cells.transform.twin
            time_steps = np.maximum(np.gradient(traveltime, axis=1), least_step)
            inverse_q = np.gradient(t_over_q, axis=1) / time_steps
        else:
            inverse_q = np.vecdot(theta[:, self.loss], self._to_mean_inverse_q)[:, None, None]
        return np.asarray(np.clip(inverse_q, -_LARGEST_INVERSE_Q, _LARGEST_INVERSE_Q))

    def surfaces(self, theta: Real, basis: Real, freqs: Real | None = None) -> Surfaces:
        """The terms themselves, free of the window's effects, at the knots or at `freqs` in Hz."""
        theta = theta.astype(np.float32)
        trend, t_over_q, growth = self._along_time(theta, basis)
        if freqs is None:
            freqs = self.cells.knots
            source_basis = self.source_basis
            noise_basis = self.noise_basis
        else:
            source_basis, noise_basis = self.spectral(freqs)
        return Surfaces(
            source=theta[:, None, self.source] @ source_basis,
            trend=trend,
            attenuation=t_over_q * (-2 * np.pi * freqs).astype(np.float32),
            noise=theta[:, None, self.noise_spectrum] @ noise_basis + growth,
        )

    def equations(
        self, basis: Real, weight: Real, residual: Real, signal: Real, noise: Real
    ) -> Equations:
        """The normal equations for a `residual` in log power.

        All arguments but `basis` are (groups, windows, knots). `signal` and `noise` are the
        fractions of each cell's power. The derivative of ln power by a coefficient is its function
        times the fraction of the part that it belongs to. Every function is one of time times one
        of frequency, so J is never formed: each block is summed over one axis, and then the other.
        """
        groups, windows, knots = weight.shape
        weighted = (weight * signal, weight * noise)
        # For two terms, the sum of their `part` picks the product of their fractions.
        products = (weighted[0] * signal, weighted[0] * noise, weighted[1] * noise)
        residuals = (weighted[0] * residual, weighted[1] * residual)
        all_knots = np.ones(knots, np.float32)  # a product with these ones sums over the axis
        all_windows = np.ones(windows, np.float32)
        spectral = [
            _Term(self.source, self._source_at_cells, _SIGNAL),
            _Term(self.noise_spectrum, self._noise_at_cells, _NOISE),
        ]
        # Each term of time comes with the one function of frequency that it multiplies.
        temporal = [
            (_Term(self.trend, self.of_time(self.trend, basis), _SIGNAL), all_knots),
            (_Term(self.loss, self.of_time(self.loss, basis), _SIGNAL), self._decay),
            (_Term(self.growth, self.of_time(self.growth, basis), _NOISE), all_knots),
        ]
        matrix = np.empty((groups, self.size, self.size), np.float32)
        vector = np.empty((groups, self.size), np.float32)
        cross = np.empty((groups, windows, self.size), np.float32)

        def put(rows: _Term, columns: _Term, block: Real) -> None:
            matrix[:, rows.coefficients, columns.coefficients] = block
            matrix[:, columns.coefficients, rows.coefficients] = block.mT

        for index, term in enumerate(spectral):
            by_knot = all_windows @ residuals[term.part]
            vector[:, term.coefficients] = (by_knot[:, None] @ term.functions.T)[:, 0]
            cross[..., term.coefficients] = products[_SIGNAL + term.part] @ term.functions.T
            for other in spectral[index:]:
                by_knot = all_windows @ products[term.part + other.part]
                put(term, other, (term.functions * by_knot[:, None]) @ other.functions.T)
            for other, other_profile in temporal:
                by_knot = other.functions @ products[term.part + other.part]
                put(other, term, by_knot @ (term.functions * other_profile).T)
        for index, (term, profile) in enumerate(temporal):
            by_window = residuals[term.part] @ profile
            vector[:, term.coefficients] = np.vecdot(term.functions, by_window[:, None])
            by_window = products[_SIGNAL + term.part] @ profile
            cross[..., term.coefficients] = term.functions.mT * by_window[..., None]
            for other, other_profile in temporal[index:]:
                by_window = products[term.part + other.part] @ (profile * other_profile)
                put(term, other, (term.functions * by_window[:, None]) @ other.functions.mT)
        level_matrix = products[_SIGNAL + _SIGNAL] @ all_knots
        level_vector = residuals[_SIGNAL] @ all_knots
        return Equations(matrix, vector, cross, level_matrix, level_vector)
