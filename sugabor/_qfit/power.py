"""The model of Gabor power, and the normal equations that its separable form allows.

    power = signal + noise + leakage
    ln signal(t, f) = source(f) + trend(t) + level(t) - 2 pi f (t / Q + layers(t))
    ln noise(t, f) = floor + color(f) + growth(t)

`trend` is spreading or applied gain. `level` is the reflectivity's own strength in each window: it
is fitted, but never removed. Every other term is a short sum of fixed functions of time or of
frequency, with a Gaussian prior on the coefficients.
"""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from sugabor._kernel.arrays import Index, Mask, Real
from sugabor._qfit.cells import Cells

Q_UNIT = 0.01  # coefficients of attenuation are in these units of 1 / Q
PINNED = 1e9  # the precision that holds a coefficient at its prior mean

# Between splines, in ln f. Closer follows notches and resonances; further steadies the phase.
_SOURCE_SPACING = 0.4
# Typical change in the slope of log power against ln f, over one unit of ln f. More follows a steep
# low cut, and the reflectivity's spectrum too.
_SOURCE_BEND = 3.0
# The same for the noise, which is kept stiffer so that it cannot imitate the signal.
_COLOR_SPACING = 0.8
# Typical change in the noise's log power over one unit of ln f. Less takes red noise for signal;
# more takes late signal for noise.
_COLOR_SIZE = 2.0
# Stretch of that axis at Nyquist: freedom for the anti-alias filter, at the cost of unknowns.
_COLOR_TOP = 1.5
# Layers in which 1 / Q may depart from its mean, and by how much in Q_UNIT. More follows the earth
# closer, and leaves each layer less data.
_LAYERS = 4
_LAYER_SIZE = 1.0
# The same for layers that the user names. Less pulls a thin layer's Q to the mean, unseen.
_NAMED_SIZE = 5.0
# The power of t, and a ramp's change in log power along the trace. Wider admits any applied gain,
# but widens Q's interval.
TREND_SIZE = (3.0, 1.0)


def splines(x: Real, low: float, high: float, spacing: float) -> Real:
    """Uniform cubic B-splines, (splines, x), that cover low to high."""
    count = max(1, round((high - low) / spacing))
    distance = np.abs((x - low) / (high - low) * count - np.arange(-1, count + 2)[:, None])
    return np.asarray((np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6)


def roughness(count: int, order: int) -> Real:
    steps = np.diff(np.eye(count), order, axis=0)
    return steps.T @ steps


@dataclass(frozen=True)
class Equations:
    """J'WJ and J'Wr. Each window's level touches only that window, so its block is diagonal."""

    matrix: Real  # (groups, size, size)
    vector: Real  # (groups, size)
    cross: Real  # (groups, windows, size)
    level_matrix: Real  # (groups, windows)
    level_vector: Real

    def take(self, rows: Index | Mask) -> "Equations":
        return Equations(*(part[rows] for part in vars(self).values()))

    def put(self, rows: Index, other: "Equations") -> None:
        for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True):
            mine[rows] = theirs

    def moved(self, step: Real, level_step: Real) -> "Equations":
        """The equations of a linear problem, after a step."""
        vector = self.vector - np.vecdot(self.matrix, step[:, None])
        vector -= np.vecdot(self.cross.mT, level_step[:, None])
        level = self.level_vector - np.vecdot(self.cross, step[:, None])
        level -= self.level_matrix * level_step
        return Equations(self.matrix, vector, self.cross, self.level_matrix, level)

    def reduced(self, levels: Real, precision: Real) -> tuple[Real, Real]:
        """Matrix and vector with the levels, under a zero-mean prior, eliminated."""
        scaled = self.cross / (self.level_matrix + precision).astype(np.float32)[..., None]
        pull = (self.level_vector - precision * levels).astype(np.float32)
        return self.matrix - scaled.mT @ self.cross, self.vector - (pull[:, None] @ scaled)[:, 0]

    def level_step(self, step: Real, levels: Real, precision: Real) -> Real:
        """The levels' part of the solution whose other part is `step`."""
        coupled = (self.cross @ step.astype(np.float32)[..., None])[..., 0]
        return (self.level_vector - precision * levels - coupled) / (self.level_matrix + precision)


@dataclass(frozen=True)
class Surfaces:
    """Log power at the knots. Each broadcasts to (groups, times, knots)."""

    source: Real
    trend: Real
    attenuation: Real
    noise: Real


class PowerModel:
    """The terms for traces from `begin` to `end` seconds. Coefficients come as (groups, size)."""

    def __init__(
        self,
        cells: Cells,
        begin: float,
        end: float,
        spacing: float = _SOURCE_SPACING,
        tq: tuple[float, ...] = (),
    ) -> None:
        """`tq` has the times at which layers meet, if the user has named them."""
        self.tq = tq
        self.spacing = spacing
        self.cells, twin, f4 = cells, cells.transform.twin, np.float32
        self._corner = 0.5 / twin  # below this frequency the windows resolve nothing
        self.begin = max(begin, 0)
        self.end = max(end, self.begin + twin)
        self._source, self._color = self.spectral(cells.centers)
        self.source_basis, self.noise_basis = self.spectral(cells.knots)

        even = np.linspace(self.begin, self.end, _LAYERS + 1)[1:]
        self.edges: Real = np.array([0, *tq, np.inf]) if tq else np.append(0, even)
        sizes = (len(self._source), 1, len(self._color) - 1, 2, 1, len(self.edges) - 1, 2)
        spans = [slice(stop - n, stop) for stop, n in zip(accumulate(sizes), sizes, strict=True)]
        self.source, self.floor, self.color, self.trend, self.q, self.layers, self.growth = spans
        self.noise_spectrum = slice(self.floor.start, self.color.stop)
        self.loss = slice(self.q.start, self.layers.stop)
        self.size = sum(sizes)
        self.prior = self._precision()

        self._decay = (-2 * np.pi * cells.centers).astype(f4)
        self._mean_rate = self.t_star(np.array([self.end]))[:, 0] / f4(self.end)
        reference = np.e / (np.pi * cells.transform.dt)  # minimum phase puts no delay here
        self._delay = ((np.log(reference / (cells.centers + self._corner)) - 1) / np.pi).astype(f4)
        self._gradient = np.asarray(np.gradient(np.eye(len(cells.knots)), cells.knots, axis=1), f4)
        self._steepest = float(1 / np.sqrt(cells.lobe + 1e-6 / twin**2))

    def spectral(self, freqs: Real) -> tuple[Real, Real]:
        """Bases of the source and of the noise, whose first function is the white floor."""
        x = np.log(freqs + self._corner)
        low, high = np.log(self._corner), np.log(self.cells.knots[-1] + self._corner)
        # Noise gets more freedom towards Nyquist, where the anti-alias filter cuts it.
        bent = x + _COLOR_TOP * (freqs / self.cells.knots[-1]) ** 3
        color = splines(bent, low, high + _COLOR_TOP, _COLOR_SPACING)
        color[-2] = 1
        source = splines(x, low, high, self.spacing)
        return source.astype(np.float32), np.roll(color, 2, axis=0).astype(np.float32)

    def _precision(self) -> Real:
        prior = 1e-4 * np.eye(self.size)
        bend = roughness(len(self._source), 2) / _SOURCE_BEND**2 / self.spacing**3
        walk = np.roll(roughness(len(self._color), 1), 2, axis=(0, 1))[1:, 1:]
        prior[self.source, self.source] += bend
        prior[self.color, self.color] += walk / _COLOR_SIZE**2 / _COLOR_SPACING
        for span in (self.trend, self.growth):
            prior[span, span] += np.diag(1 / np.square(TREND_SIZE))
        prior[self.layers, self.layers] += (
            np.eye(len(self.edges) - 1) / (_NAMED_SIZE if self.tq else _LAYER_SIZE) ** 2
        )
        return prior

    def t_star(self, times: Real) -> Real:
        """The basis of t / Q, (..., terms, times): all the time, then that spent in each layer."""
        edges = self.edges
        tops, thickness = np.append(0, edges[:-1]), np.append(np.inf, np.diff(edges))
        spent = np.clip(times[..., None, :] - tops[:, None], 0, thickness[:, None])
        return np.asarray((Q_UNIT * spent).astype(np.float32))

    def _gains(self, times: Real) -> Real:
        """The basis of trend and growth, (..., 2, times), which is zero at mid-trace."""
        travel, middle = np.maximum(times, 0), (self.begin + self.end) / 2
        near = self.cells.transform.twin / 2
        power = np.log((travel + near) / (middle + near))
        return np.stack([power, (travel - middle) / (self.end - self.begin)], -2).astype(np.float32)

    def time_basis(self, times: Real) -> Real:
        """The functions of time, (groups, terms, times), in the order of their coefficients."""
        gains = self._gains(times)
        return np.concatenate([gains, self.t_star(times), gains], axis=-2)

    def of_time(self, span: slice, basis: Real) -> Real:
        """The rows of `time_basis` that belong to these coefficients."""
        return basis[..., span.start - self.trend.start : span.stop - self.trend.start, :]

    def _along_time(self, theta: Real, basis: Real) -> list[Real]:
        """Trend, t / Q and growth, each (groups, times, 1)."""
        spans = (self.trend, self.loss, self.growth)
        return [self.of_time(span, basis).mT @ theta[:, span, None] for span in spans]

    def log_power(self, theta: Real, levels: Real, basis: Real) -> tuple[Real, Real]:
        """Log signal and log noise that the cells should show: (groups, windows, knots).

        Three small effects, each of which would raise Q by a percent or two, are included: energy
        arrives late by its group delay, and a cell averages a slope in time and one in frequency.
        """
        theta, cells = theta.astype(np.float32), self.cells
        trend, loss, growth = self._along_time(theta, basis)
        source = theta[:, None, self.source] @ self._source
        inverse_q = np.clip(np.vecdot(theta[:, self.loss], self._mean_rate), -0.1, 0.1)[
            :, None, None
        ]
        if self.tq:  # named layers differ too much for their mean to stand in
            travel = self.of_time(self.q, basis).mT / np.float32(Q_UNIT)
            steps = np.maximum(np.gradient(travel, axis=1), 1e-3 * cells.transform.twin)
            inverse_q = np.clip(np.gradient(loss, axis=1) / steps, -0.1, 0.1)
        tilt = np.clip(source @ self._gradient, -self._steepest, self._steepest)
        steepness = np.minimum(2 * np.pi * np.abs(loss), self._steepest)
        signal = loss * (
            self._decay / (1 + inverse_q * self._delay) - 2 * np.pi * cells.blur * tilt
        )
        signal += source + cells.smear(inverse_q * self._decay)
        signal += trend + levels.astype(np.float32)[..., None] + 0.5 * cells.lobe * steepness**2
        return signal, theta[:, None, self.noise_spectrum] @ self._color + growth

    def surfaces(self, theta: Real, basis: Real, freqs: Real | None = None) -> Surfaces:
        """The terms themselves, free of the windows' effects, at the knots or at `freqs`."""
        theta = theta.astype(np.float32)
        trend, loss, growth = self._along_time(theta, basis)
        source, noise = (
            (self.source_basis, self.noise_basis) if freqs is None else self.spectral(freqs)
        )
        decay = -2 * np.pi * (self.cells.knots if freqs is None else freqs)
        return Surfaces(
            theta[:, None, self.source] @ source,
            trend,
            loss * decay.astype(np.float32),
            theta[:, None, self.noise_spectrum] @ noise + growth,
        )

    def equations(
        self, basis: Real, weight: Real, residual: Real, signal: Real, noise: Real
    ) -> Equations:
        """Normal equations for log power, given the signal's and the noise's share of each cell."""
        shares = (weight * signal, weight * noise)
        products = (shares[0] * signal, shares[0] * noise, shares[1] * noise)
        pulls = (shares[0] * residual, shares[1] * residual)
        groups, windows, knots = weight.shape
        flat, ones = np.ones(knots, np.float32), np.ones(windows, np.float32)
        # Each term: its coefficients, its basis, 1 if it is noise, and its profile over frequency.
        spectral = ((self.source, self._source, 0), (self.noise_spectrum, self._color, 1))
        temporal = [
            (span, self.of_time(span, basis), kind, profile)
            for span, kind, profile in (
                (self.trend, 0, flat),
                (self.loss, 0, self._decay),
                (self.growth, 1, flat),
            )
        ]
        matrix = np.empty((groups, self.size, self.size), np.float32)
        vector = np.empty((groups, self.size), np.float32)
        cross = np.empty((groups, windows, self.size), np.float32)

        def put(rows: slice, columns: slice, block: Real) -> None:
            matrix[:, rows, columns], matrix[:, columns, rows] = block, block.mT

        for index, (span, functions, kind) in enumerate(spectral):
            vector[:, span] = ((ones @ pulls[kind])[:, None] @ functions.T)[:, 0]
            cross[..., span] = products[kind] @ functions.T
            for other, others, its in spectral[index:]:
                put(span, other, (functions * (ones @ products[kind + its])[:, None]) @ others.T)
            for other, others, its, profile in temporal:
                put(other, span, others @ products[kind + its] @ (functions * profile).T)
        for index, (span, functions, kind, own) in enumerate(temporal):
            vector[:, span] = np.vecdot(functions, (pulls[kind] @ own)[:, None])
            cross[..., span] = functions.mT * (products[kind] @ own)[..., None]
            for other, others, its, profile in temporal[index:]:
                along = products[kind + its] @ (own * profile)
                put(span, other, (functions * along[:, None]) @ others.mT)
        return Equations(matrix, vector, cross, products[0] @ flat, pulls[0] @ flat)
