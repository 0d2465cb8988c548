"""A check on a fitted Q: whether low and high frequencies decay alike.

In each half of the band, least squares on the signal's power S fits

    ln S(t, f) = source(f) + level(t) - 2 pi f t / Q

with `source` and `level` free, so that it needs no model of the source, the gain or the noise.
"""

import numpy as np

from sugabor._kernel.arrays import Mask, Real
from sugabor._qfit.cells import Cells, Observed
from sugabor._smoothing.boxcar import over_knots

# Of signal in a cell, from which it counts, and at which it counts whole. Lower widens the band,
# with cells whose signal is the less certain.
_SHARES = (0.3, 0.6)
# In log power under a window's peak, where cells begin to lose their weight and have none. More
# lengthens the lever, out to where the window smears a steep spectrum.
_RANGE = (10.0, 14.0)
_PATCH = (3, 8)  # windows and knots, over which a broad misfit is summed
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


def _regress(log: Real, weight: Real, terms: Real, cells: Cells) -> tuple[Real, Real]:
    """Coefficients, (groups, terms), and their standard errors."""
    rest = _without_margins(weight, np.concatenate([log[:, None], terms], axis=1))
    flat = rest.reshape(*rest.shape[:2], -1)
    normal = (flat * weight.reshape(len(flat), 1, -1)) @ flat.mT
    ridge = 1e-9 * np.einsum("gii->g", normal[:, 1:, 1:]) + 1e-9
    covariance = np.linalg.inv(normal[:, 1:, 1:] + ridge[:, None, None] * np.eye(terms.shape[1]))
    found = np.vecdot(covariance, normal[:, :1, 1:])
    residual = rest[:, 0] - np.einsum("gn,gntk->gtk", found, rest[:, 1:])
    squares, shares = residual**2 / cells.variance, weight / cells.dof
    scatter = np.vecdot(shares, squares).sum(axis=1) / (shares.sum(axis=(1, 2)) + 1e-12) + 1e-6
    size = _patches(weight)
    count = (size / (size + 1)).sum(axis=(1, 2))
    # The free source and levels have taken about a third of the patches' scatter.
    broad = (_patches(weight * residual) ** 2 / (size + 1)).sum(axis=(1, 2)) / np.maximum(
        count / 1.5, 1
    )
    variance = np.einsum("gii->gi", covariance) * np.maximum(scatter, broad)[:, None]
    # Beds tilt a whole window's spectrum, which only the windows' own scatter shows.
    pulls = covariance @ np.vecdot(rest[:, 1:], (weight * residual)[:, None])
    windows = (weight.sum(axis=2) > 1).sum(axis=1, keepdims=True)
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


def contradicted(data: Observed, signal: Real, share: Real, cells: Cells) -> Mask:
    """Whether the low and the high half of the band, in octaves, deny that they have one Q.

    An air wave above the band of a surface wave hardly decays, and has most of the cells.
    """
    log, weight = _observed(data, signal, share, cells)
    octaves = weight.sum(axis=1) / (cells.centers + 2 / cells.transform.twin)
    low = (octaves.cumsum(axis=1) < _LOWER * octaves.sum(axis=1, keepdims=True))[:, None]
    term = np.maximum(data.times, 0)[:, None, :, None] * (-2 * np.pi * cells.centers)
    (one, error), (other, its) = (_regress(log, weight * half, term, cells) for half in (low, ~low))
    error = np.hypot(error, its)
    apart = (np.abs(one - other) > _APART * error) & (
        np.maximum(one, other) > _FACTOR * np.minimum(one, other)
    )
    return np.asarray(apart[:, 0])
