"""Linear interpolation between scattered points, along a line or over an area.

The points are the places of the groups in a layers file, with a coordinate for each key= word. They
are first rotated onto their principal axes, which shows how many dimensions they fill:

    one     a place is projected onto the line, and lies between two points
    two     a place lies in a triangle of the points' Delaunay mesh, and has barycentric weights
    more    a place takes the nearest point

Nothing is extrapolated: a place outside the points takes the value at the nearest part of their
outline. SciPy is imported only where it is needed, since it is slow to load.
"""

import numpy as np

from sugabor._kernel.arrays import Index, Real

# Coordinates that stray from a straight line by less than this fraction of its length lie on it.
# More would merge the lines of a narrow swath. Less would cut a crooked line into thin triangles.
_CROOKED_LINE = 0.02
_ROUNDING = 1e-9  # the same fraction for other header words, which must lie on the line exactly
_MAX_PAIRS = 1 << 20  # of places and edges of the outline that are compared at once, to save memory
_CORNERS = 3  # of a triangle: the most points that one place draws on


class Interpolator:
    """Finds the weights that interpolate from some points to other places."""

    def __init__(self, points: Real, coordinates: bool = False) -> None:
        """`points`, (points, words), are distinct. `coordinates` says that they are lengths."""
        self._row_of_point = {tuple(point): row for row, point in enumerate(points.tolist())}
        self._center = points.mean(axis=0)
        _, extents, axes = np.linalg.svd(points - self._center, full_matrices=False)
        tolerance = _CROOKED_LINE if coordinates else _ROUNDING
        dimensions = np.count_nonzero(extents > tolerance * extents[0])
        self._axes = axes[: max(dimensions, 1)].T
        self._points = self._projected(points)
        self._line_order = np.argsort(self._points[:, 0])
        if dimensions == 2:
            from scipy.spatial import Delaunay

            self._mesh = Delaunay(self._points)
            self._to_barycentric = self._mesh.transform
            self._outline = self._mesh.convex_hull  # (edges, 2): the points at their ends
        elif dimensions > 2:
            from scipy.spatial import KDTree

            self._tree = KDTree(self._points)

    def _projected(self, places: Real) -> Real:
        return np.asarray((places - self._center) @ self._axes)

    def _along_line(self, places: Real) -> tuple[Index, Real]:
        """The points on either side of each place, and their weights: (places, 2) each."""
        count = len(self._line_order)
        position = np.interp(places[:, 0], self._points[self._line_order, 0], np.arange(count))
        pairs = np.minimum(position.astype(int)[:, None] + (0, 1), count - 1)
        fraction = position % 1
        return self._line_order[pairs], np.column_stack([1 - fraction, fraction])

    def _on_outline(self, places: Real) -> tuple[Index, Real]:
        """The ends of the outline's nearest edge, and their weights: (places, 2) each."""
        begin, end = self._points[self._outline.T]
        edges = end - begin
        from_begin = places[:, None] - begin  # (places, edges, 2)
        fractions = np.clip(np.vecdot(from_begin, edges) / np.vecdot(edges, edges), 0, 1)
        squared_distances = np.square(from_begin - fractions[..., None] * edges).sum(axis=2)
        nearest = squared_distances.argmin(axis=1)
        fraction = fractions[np.arange(len(places)), nearest]
        return self._outline[nearest], np.column_stack([1 - fraction, fraction])

    def _in_triangles(self, places: Real) -> tuple[Index, Real]:
        """The corners of the triangle around each place, and their weights: (places, 3) each."""
        triangle = self._mesh.find_simplex(places)  # -1 outside the mesh
        corners = self._mesh.simplices[triangle].astype(np.intp)
        matrix = self._to_barycentric[triangle, :2]
        origin = self._to_barycentric[triangle, 2]
        weights = np.zeros((len(places), _CORNERS))
        weights[:, :2] = np.vecdot(matrix, (places - origin)[:, None])
        weights[:, 2] = 1 - weights[:, :2].sum(axis=1)
        # A triangle with no area gives NaN.
        outside = np.flatnonzero((triangle < 0) | np.isnan(weights[:, 2]))
        weights[outside] = 0
        batches = 1 + len(outside) * len(self._outline) // _MAX_PAIRS
        for rows in np.array_split(outside, batches):
            corners[rows, :2], weights[rows, :2] = self._on_outline(places[rows])
        return corners, weights

    def weights(self, places: Real) -> tuple[Index, Real]:
        """For (places, words): the rows of three points, and their weights, each (places, 3).

        The weights of a place sum to 1. Points that it does not need have a weight of 0.
        """
        projected = self._projected(places)
        neighbors = np.zeros((len(places), _CORNERS), np.intp)
        weights = np.zeros((len(places), _CORNERS))
        if projected.shape[1] == 1:
            neighbors[:, :2], weights[:, :2] = self._along_line(projected)
        elif projected.shape[1] == 2:
            neighbors[:], weights[:] = self._in_triangles(projected)
        else:
            neighbors[:, 0] = self._tree.query(projected)[1]
            weights[:, 0] = 1
        # A place that is one of the points gets that point's value exactly.
        for row, place in enumerate(places.tolist()):
            point = self._row_of_point.get(tuple(place))
            if point is not None:
                neighbors[row] = point
                weights[row] = (1, 0, 0)
        return neighbors, np.maximum(weights, 0)
