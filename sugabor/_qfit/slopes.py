"""Q from spectral slopes, with no model of the source, the gain or the noise.

Given each cell's signal power S and a weight, least squares on

    ln S(t, f) = source(f) + level(t) - 2 pi f sum(time spent in a layer / its Q)

with `source` and `level` free. A loss that is added to the data comes back whole, which the
likelihood cannot promise, since its noise does not decay. Where neighbors tell S from the noise,
this is the Q that is reported. It also tests whether low and high frequencies decay alike.
"""

import numpy as np

from sugabor._kernel.arrays import Mask, Real
from sugabor._qfit.cells import Cells, Observed
from sugabor._qfit.power import Q_UNIT, PowerModel
from sugabor._qfit.tuning import FEWEST_WINDOWS, Z
from sugabor._smoothing.boxcar import over_knots

# Of signal in a cell, from which it counts, and at which it counts whole. Lower widens the band,
# with cells whose signal is the less certain.
_SHARES = (0.3, 0.6)
# In log power under a window's peak, where cells begin to lose their weight and have none. More
# lengthens the lever, out to where the window smears a steep spectrum.
_RANGE = (10.0, 14.0)
_PATCH = (3, 8)  # windows and knots, over which a broad misfit is summed
_OUTLIER = 3.0  # standard deviations at which a cell counts half. Fewer also reject strong beds.
# The relative error that no number of traces averages out. Early windows have near traces only,
# whose ground differs from the others'. With less, neighboring field shots contradict each other.
_SYSTEMATIC = 0.08
# The two halves of the band contradict each other if their 1 / Q differ by this many standard
# errors, and by this factor. Less also rejects a Q that depends on frequency.
_APART, _FACTOR = 3.0, 3.0
_LOWER = 0.6  # of the octaves, which makes the lower half: it has fewer cells to an octave


def spanned(times: Real, seen: Mask, edges: Real) -> Mask:
    """Whether each layer, (groups, layers), has signal over at least one window's spacing."""
    first = np.where(seen, times, np.inf).min(axis=1, keepdims=True)
    last = np.where(seen, times, -np.inf).max(axis=1, keepdims=True)
    inside = np.minimum(last, edges[1:]) - np.maximum(first, edges[:-1])
    return np.asarray(inside > 0.99 * (times[:, 1:2] - times[:, :1]))


def _without_margins(weight: Real, values: Real) -> Real:
    """(groups, terms, windows, knots), less the best function of time plus one of frequency."""
    down = weight / (weight.sum(axis=1, keepdims=True) + 1e-12)
    values = values - np.einsum("gtk,gntk->gnk", down, values)[:, :, None]
    matrix, across = -down @ weight.mT, weight.sum(axis=2)
    np.einsum("gtt->gt", matrix)[...] += across + 1e-7 * across.max(axis=1, keepdims=True) + 1e-12
    levels = np.linalg.solve(matrix, np.vecdot(values, weight[:, None]).mT).mT
    return np.asarray(values - levels[..., None] + (levels @ down)[:, :, None])


def _patches(values: Real) -> Real:
    for axis, length in enumerate(_PATCH, 1):
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], length), axis)
    return values


def _regress(log: Real, weight: Real, terms: Real, cells: Cells, rounds: int) -> tuple[Real, Real]:
    """Coefficients, (groups, terms), and their standard errors."""
    given = weight
    for _ in range(rounds):
        rest = _without_margins(weight, np.concatenate([log[:, None], terms], axis=1))
        flat = rest.reshape(*rest.shape[:2], -1)
        normal = (flat * weight.reshape(len(flat), 1, -1)) @ flat.mT
        ridge = 1e-9 * np.einsum("gii->g", normal[:, 1:, 1:]) + 1e-9
        covariance = np.linalg.inv(
            normal[:, 1:, 1:] + ridge[:, None, None] * np.eye(terms.shape[1])
        )
        found = np.vecdot(covariance, normal[:, :1, 1:])
        residual = rest[:, 0] - np.einsum("gn,gntk->gtk", found, rest[:, 1:])
        squares, shares = residual**2 / cells.variance, weight / cells.dof
        scatter = np.vecdot(shares, squares).sum(axis=1) / (shares.sum(axis=(1, 2)) + 1e-12) + 1e-6
        used, weight = weight, given / (1 + (squares / (_OUTLIER**2 * scatter[:, None, None])) ** 2)
    size = _patches(used)
    count = (size / (size + 1)).sum(axis=(1, 2))
    # The free source and levels have taken about a third of the patches' scatter.
    broad = (_patches(used * residual) ** 2 / (size + 1)).sum(axis=(1, 2)) / np.maximum(
        count / 1.5, 1
    )
    variance = np.einsum("gii->gi", covariance) * np.maximum(scatter, broad)[:, None]
    # Beds tilt a whole window's spectrum, which only the windows' own scatter shows.
    pulls = covariance @ np.vecdot(rest[:, 1:], (used * residual)[:, None])
    windows = (used.sum(axis=2) > 1).sum(axis=1, keepdims=True)
    tilted = np.vecdot(pulls, pulls) * windows / np.maximum(windows - terms.shape[1] - 1, 1)
    return found, np.sqrt(np.maximum(np.abs(variance), tilted))


def _observed(data: Observed, signal: Real, share: Real, cells: Cells) -> tuple[Real, Real]:
    """Log signal power, and its weight as for one trace."""
    clear = 1 - np.minimum(data.leakage / data.power, 0.9)
    log = np.log(signal * clear + 1e-30).astype(float)
    smooth = log @ over_knots(log.shape[2], 4)
    depth = smooth.max(axis=2, keepdims=True) - smooth
    usable = np.interp(share, _SHARES, (0, 1)) * np.interp(depth, _RANGE, (1, 0))
    # Whatever agrees again beyond the band's end is an artifact of recording or of processing.
    beyond = np.arange(log.shape[2]) > smooth.argmax(axis=2)[..., None]
    usable *= ~np.logical_or.accumulate(beyond & (usable == 0), axis=2)
    usable *= np.interp(clear, (0.7, 0.95), (0, 1)) * (data.weight > 0)
    return log, usable * cells.dof * np.sqrt(data.counts / data.counts.max(axis=1, keepdims=True))[
        ..., None
    ]


def measured(data: Observed, signal: Real, share: Real, model: PowerModel) -> tuple[Real, Real]:
    """1 / Q with its bounds, (groups, 3), and each named layer's, (groups, layers, 3)."""
    cells, (log, weight) = model.cells, _observed(data, signal, share, model.cells)
    spent = model.t_star(data.times)[..., None] * (-2 * np.pi / Q_UNIT * cells.centers)
    seen = (weight.sum(axis=2) > 1) & (data.times > 0)
    intervals = []
    for terms in (spent[:, :1], spent[:, 1:])[: 1 + bool(model.tq)]:
        found, error = _regress(log, weight, terms, cells, 3)
        error = Z * np.hypot(error, _SYSTEMATIC * np.abs(found).mean(axis=1, keepdims=True))
        intervals.append(np.stack([found, found - error, found + error], axis=2))
        intervals[-1][seen.sum(axis=1) < FEWEST_WINDOWS] = np.nan
    if model.tq:
        intervals[1][~spanned(data.times, seen, model.edges)] = np.nan
    return intervals[0][:, 0], intervals[-1][:, : len(model.edges) * bool(model.tq)]


def contradicted(data: Observed, signal: Real, share: Real, cells: Cells) -> Mask:
    """Whether the low and the high half of the band, in octaves, deny that they have one Q.

    An air wave above the band of a surface wave hardly decays, and has most of the cells.
    """
    log, weight = _observed(data, signal, share, cells)
    octaves = weight.sum(axis=1) / (cells.centers + 2 / cells.transform.twin)
    low = (octaves.cumsum(axis=1) < _LOWER * octaves.sum(axis=1, keepdims=True))[:, None]
    term = np.maximum(data.times, 0)[:, None, :, None] * (-2 * np.pi * cells.centers)
    (one, error), (other, its) = (
        _regress(log, weight * half, term, cells, 1) for half in (low, ~low)
    )
    error = np.hypot(error, its)
    apart = (np.abs(one - other) > _APART * error) & (
        np.maximum(one, other) > _FACTOR * np.minimum(one, other)
    )
    return np.asarray(apart[:, 0])
