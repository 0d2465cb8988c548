"""Estimates attenuation by averaging along the hyperbolae t * f = constant.

With a constant Q, the log of a Gabor magnitude spectrum at time t and frequency f is

    log_magnitude(t, f) = source(f) - pi * t * f / Q + log reflectivity(t, f).

The attenuation term is level along each hyperbola, so an average over a corridor around one keeps
it and suppresses the reflectivity, without Q being known. The method is that of Margrave, Henley,
Lamoureux, Iliescu and Grossman, "An update on Gabor deconvolution".
"""

import numpy as np

from sugabor._kernel.arrays import Real

# A corridor is at least this fraction of its t * f wide, since the grid resolves no less.
_LEAST_RELATIVE_WIDTH = 0.15
_LARGEST_DENSE_TABLE = 1 << 20  # values; a larger table of corridors is a sparse matrix
_LEAST_WEIGHT = 1e-6  # keeps a mean finite in a corridor that meets no window with weight


class Corridors:
    """Overlapping triangular corridors along the hyperbolae.

    A cell is one knot of one window. It belongs to the two corridors on either side of its t * f,
    with the weights of linear interpolation.
    """

    def __init__(self, times: Real, knots: Real, width: float) -> None:
        """`times` are the windows' centers in s, `knots` in Hz, and `width` in Hz times s."""
        # Each cell's position, counted in corridors. They are `width` apart up to the knee, and a
        # fixed fraction of t * f apart beyond it.
        time_frequency = np.maximum(times, 0)[:, None] * knots
        knee = width / _LEAST_RELATIVE_WIDTH
        position = np.minimum(time_frequency, knee) / width
        position += np.log(np.maximum(time_frequency, knee) / knee) / _LEAST_RELATIVE_WIDTH
        lower = position.astype(np.intp).ravel()
        upper_weight = (position.ravel() - lower).astype(np.float32)

        # Two entries for each cell. Only the corridors that some cell belongs to are numbered.
        cell_count = len(lower)
        cell = np.tile(np.arange(cell_count), 2)
        weight = np.append(1 - upper_weight, upper_weight)
        occupied, corridor = np.unique(np.append(lower, lower + 1), return_inverse=True)

        # The weights as a table, (cells, corridors), and its sums over knots, (windows, corridors).
        if cell_count * len(occupied) <= _LARGEST_DENSE_TABLE:
            self._table = np.zeros((cell_count, len(occupied)), np.float32)
            self._table[cell, corridor] = weight
        else:
            from scipy.sparse import csr_array

            self._table = csr_array((weight, (cell, corridor)))  # type: ignore[assignment]
        self._by_window = np.zeros((len(times), len(occupied)), np.float32)
        np.add.at(self._by_window, (cell // len(knots), corridor), weight)

    def attenuation(self, log_magnitude: Real, weights: Real, refinements: int = 1) -> Real:
        """The part of `log_magnitude`, (groups, windows, knots), that depends on t * f alone.

        `weights`, (groups, windows), says how much each window counts.

        The source's spectrum is taken out first. Otherwise its peak, which every corridor crosses
        at another time, would pass for attenuation. The first guess of the source is the mean over
        time, which also holds the mean attenuation. Each refinement takes the attenuation found so
        far out of that guess, and averages again.
        """
        time_weights = (weights / weights.sum(axis=1, keepdims=True))[:, None]
        corridor_weights = np.maximum(weights @ self._by_window, _LEAST_WEIGHT)

        def along_corridors(source: Real) -> Real:
            remainder = log_magnitude - source
            remainder *= weights[..., None]
            means = remainder.reshape(len(weights), -1) @ self._table / corridor_weights
            return np.asarray(means @ self._table.T).reshape(log_magnitude.shape)

        time_mean = time_weights @ log_magnitude
        attenuation = along_corridors(time_mean)
        for _ in range(refinements):
            attenuation = along_corridors(time_mean - time_weights @ attenuation)
        return attenuation
