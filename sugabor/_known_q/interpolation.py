"""Linear interpolation between groups, along a line or over an area."""

import numpy as np

from sugabor._kernel.arrays import Index, Real

# Coordinates that stray less than this share of their length from a straight line lie on it. More
# merges the lines of a narrow swath; less cuts a crooked line into slivers.
_STRAIGHT = 0.02
_PAIRS = 1 << 20  # of points and edges, that are compared at once


class Places:
    """Distinct points, (groups, words). Beyond them, the nearest point of their outline holds."""

    def __init__(self, points: Real, coordinates: bool = False) -> None:
        self._own = {tuple(point): index for index, point in enumerate(points.tolist())}
        self._center = points.mean(axis=0)
        _, extent, axes = np.linalg.svd(points - self._center, full_matrices=False)
        rank = np.count_nonzero(extent > (_STRAIGHT if coordinates else 1e-9) * extent[0])
        self._axes = axes[: max(rank, 1)].T
        self._points = (points - self._center) @ self._axes
        self._order = np.argsort(self._points[:, 0])
        if rank == 2:
            from scipy.spatial import Delaunay

            self._mesh = Delaunay(self._points)
            self._affine, self._outline = self._mesh.transform, self._mesh.convex_hull
        elif rank > 2:
            from scipy.spatial import KDTree

            self._tree = KDTree(self._points)

    def _on_outline(self, points: Real) -> tuple[Index, Real]:
        begin, end = self._points[self._outline.T]
        step, away = end - begin, points[:, None] - begin
        along = np.clip(np.vecdot(away, step) / np.vecdot(step, step), 0, 1)
        edge = np.square(away - along[..., None] * step).sum(axis=2).argmin(axis=1)
        along = along[np.arange(len(points)), edge]
        return self._outline[edge], np.column_stack([1 - along, along])

    def weights(self, places: Real) -> tuple[Index, Real]:
        """Three points for each place, and their shares. With over two dimensions, the nearest."""
        points = (places - self._center) @ self._axes
        index, shares = np.zeros((len(points), 3), np.intp), np.zeros((len(points), 3))
        if points.shape[1] == 1:
            count = len(self._order)
            at = np.interp(points[:, 0], self._points[self._order, 0], np.arange(count))
            index[:, :2] = self._order[np.minimum(at.astype(int)[:, None] + (0, 1), count - 1)]
            shares[:, 0], shares[:, 1] = 1 - at % 1, at % 1
        elif points.shape[1] == 2:
            cell = self._mesh.find_simplex(points)
            index[:], affine = self._mesh.simplices[cell], self._affine[cell]
            shares[:, :2] = np.vecdot(affine[:, :2], (points - affine[:, 2])[:, None])
            shares[:, 2] = 1 - shares[:, :2].sum(axis=1)
            outside = np.flatnonzero((cell < 0) | np.isnan(shares[:, 2]))
            shares[outside] = 0
            for rows in np.array_split(outside, 1 + len(outside) * len(self._outline) // _PAIRS):
                index[rows, :2], shares[rows, :2] = self._on_outline(points[rows])
        else:
            index[:, 0], shares[:, 0] = self._tree.query(points)[1], 1
        for row, place in enumerate(places.tolist()):
            if (own := self._own.get(tuple(place))) is not None:
                index[row], shares[row] = own, (1, 0, 0)
        return index, np.maximum(shares, 0)
