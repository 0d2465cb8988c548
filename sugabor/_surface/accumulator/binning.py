"""Midpoint and offset bins for a survey whose headers have coordinates alone."""

import numpy as np
from scipy.spatial import KDTree

from sugabor._kernel.arrays import Real
from sugabor._surface.accumulator.places import Places

_ARC_SECOND = 30.87  # metres, on a sphere
_SECONDS = {2: 1.0, 3: 3600.0}  # in a unit, by counit
# A line may be this much longer than its straight course. More bins a swath as if it were a line.
_WINDING = 2.0
# Receivers that a shot needs to show the group interval. Fewer trust a shot with many dead traces.
_GATHER = 6


def unit_lengths(units: frozenset[int], corners: Real) -> Real | None:
    """The length of a unit of x and of y, from `counit`; None where there is no one answer."""
    kinds = {unit if unit in (2, 3, 4) else 1 for unit in units}
    if len(kinds) > 1 or kinds == {4}:
        return None
    seconds, corners = _SECONDS.get(kinds.pop(), 0.0), corners[corners.any(axis=1)]
    degrees = corners * seconds / 3600
    if not degrees.any() or (np.abs(degrees) > (360, 90)).any():  # lengths, whatever counit says
        return np.ones(2)
    if np.ptp(degrees[:, 0]) > 180:
        return None
    north = _ARC_SECOND * seconds
    return np.array([north * np.cos(np.radians(np.median(degrees[:, 1]))), north])


def _step(points: Real) -> Real:
    """The usual vector from a station to the next; zero for a single station."""
    if len(points) < 2:
        return np.zeros(2)
    tree = KDTree(points)
    steps = points[np.ravel(tree.query(points, [2])[1])] - points
    length, angles = np.median(np.hypot(*steps.T)), np.arctan2(steps[:, 1], steps[:, 0])
    angle = np.angle(np.exp(4j * angles).sum()) / 4  # which also suits a square grid
    angle += np.pi / 2 * (np.cos(2 * (angles - angle)).mean() < 0)
    step = length * np.array([np.cos(angle), np.sin(angle)])
    for count in 2 ** np.arange(12):  # ever longer strides average out the headers' rounding
        miss, found = tree.query(points + count * step)
        if (near := miss < 0.25 * length).mean() < 0.2:
            break
        step = (points[found] - points)[near].mean(axis=0) / count
    return np.asarray(step)


def _follow(points: Real, axis: Real) -> bool:
    """Whether the points lie one after another along the axis."""
    path = np.diff(points[np.argsort(points @ axis)], axis=0)
    return bool(np.hypot(*path.T).sum() <= _WINDING * (path @ axis).sum())


def _known(points: Real) -> Real:
    """Without a stray trace's unset coordinates."""
    return points[points.any(axis=1)] if len(points) > 3 else points


def bins(sources: Places, receivers: Places, scale: Real) -> tuple[Real, float] | None:
    """The matrix from a midpoint's (x, y, 1) to its bin numbers, and the station spacing.

    A line has one number, and a 3D survey two. None if there is only one pair of stations.
    """
    shots, spread = _known(sources.centers) * scale, _known(receivers.centers) * scale
    # A towed streamer shows its group interval only within a shot.
    gather = _known(receivers.gather()) * scale
    gather = gather if len(gather) >= _GATHER else spread
    shot_step = _step(shots)
    step = _step(gather) if len(gather) > 1 else shot_step
    if not (spacing := float(np.hypot(*step))):
        return None
    course = spread if len(spread) > 1 else shots
    axis = np.linalg.eigh(np.cov(course.T))[1][:, -1]
    if _follow(shots, axis) and _follow(gather, axis):
        axes = (axis * np.sign(axis[np.abs(axis).argmax()]))[:, None] / spacing
    else:
        across = np.array([-step[1], step[0]]) / spacing
        apart = abs(float(shot_step @ across))
        apart = apart if spacing / 4 < apart < 4.5 * spacing else spacing
        axes = np.column_stack([step / spacing**2, across / apart])
    # Bins are half a spacing wide, and centered where the midpoints fall.
    origin = np.zeros(axes.shape[1])
    for points in (shots, spread):
        turns = points @ axes
        phase = np.angle(np.exp(2j * np.pi * turns).sum(axis=0)) / (2 * np.pi)
        origin += phase + np.rint(turns.min(axis=0) - phase)
    return np.vstack([2 * axes * scale[:, None], 1 - origin]), spacing
