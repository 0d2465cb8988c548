"""Averages along the hyperbolae t * f = constant, on which constant-Q attenuation is level."""

import numpy as np

from sugabor._kernel.arrays import Real

_WIDENING = 0.15  # a corridor is at least this share of t * f wide: the grid resolves no less
_DENSE = 1 << 20  # a larger table of corridors is kept sparse


class Corridors:
    """Overlapping triangular corridors over given window times and knots."""

    def __init__(self, times: Real, knots: Real, width: float) -> None:
        product = np.maximum(times, 0)[:, None] * knots
        knee = width / _WIDENING
        position = np.minimum(product, knee) / width
        position += np.log(np.maximum(product, knee) / knee) / _WIDENING
        lower = position.astype(np.intp).ravel()
        upper_share = (position.ravel() - lower).astype(np.float32)
        # Number only the corridors that the grid meets.
        met, corridor = np.unique(np.append(lower, lower + 1), return_inverse=True)
        cell = np.tile(np.arange(len(lower)), 2)
        share = np.append(1 - upper_share, upper_share)
        if len(lower) * len(met) <= _DENSE:
            self._table = np.zeros((len(lower), len(met)), np.float32)
            self._table[cell, corridor] = share
        else:
            from scipy.sparse import csr_array

            self._table = csr_array((share, (cell, corridor)))  # type: ignore[assignment]
        self._by_window = np.zeros((len(times), len(met)), np.float32)
        np.add.at(self._by_window, (cell // len(knots), corridor), share)

    def attenuation(self, log_magnitude: Real, weights: Real, refinements: int = 1) -> Real:
        """The part of (groups, windows, knots) that depends on t * f alone.

        The source spectrum is taken out first. Otherwise its peak, which every corridor crosses at
        another time, would pass for attenuation. Each refinement hands more of the attenuation back
        from that first guess of the source.
        """
        groups = len(weights)
        time_mean = (weights / weights.sum(axis=1, keepdims=True))[:, None]
        cover = np.maximum(weights @ self._by_window, 1e-6)
        source = overall = time_mean @ log_magnitude
        for remaining in range(refinements, -1, -1):
            rest = log_magnitude - source
            rest *= weights[..., None]
            levels = rest.reshape(groups, -1) @ self._table / cover
            surface = (levels @ self._table.T).reshape(log_magnitude.shape)
            if remaining:
                source = overall - time_mean @ surface
        return np.asarray(surface)
