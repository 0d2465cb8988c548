"""Midpoint bins for a survey whose headers have coordinates, but no cdp.

The natural bin is half a station spacing long. The spacing and its direction are measured from the
places of the receivers. If the sources and the receivers follow one line, even a crooked one, the
bins are strips across its straight course. Otherwise they are a 3D grid along the receiver lines.
"""

import numpy as np
from scipy.spatial import KDTree

from sugabor._kernel.arrays import Real
from sugabor._surface.accumulator.places import Places

# The values of counit. Any other stands for a length.
_LENGTH = 1
_ARC_SECONDS = 2
_DEGREES = 3
_DEGREES_MINUTES_SECONDS = 4
_SECONDS_PER_DEGREE = 3600.0
_METRES_PER_SECOND = 30.87  # of arc, on a sphere
_LARGEST_DEGREES = (360, 90)  # of longitude and of latitude
_ACROSS_DATE_LINE = 180  # degrees: a wider range of longitude means that the survey crosses it

# A line may be this many times as long as its straight course. More bins a swath as a line.
_WINDING = 2.0
# Receivers that a shot needs to show the group interval. Fewer trust a shot with many dead traces.
_FEWEST_RECEIVERS = 6
# Among more places than this, one at (0, 0) is taken for a stray trace with unset coordinates.
_FEW_PLACES = 3
# The step between stations is refined over strides of 1, 2, 4, ... stations. A stride hits if it
# ends within a fraction of a step from a station, and is used if enough of the stations have a hit.
_STRIDES = 2 ** np.arange(12)
_HIT_DISTANCE = 0.25
_FEWEST_HITS = 0.2
# In station spacings: the range in which the sources' step across the receiver lines is believed.
# Outside it, the bins are square.
_CROSSLINE_STEP = (0.25, 4.5)


def unit_lengths(counits: frozenset[int], points: Real) -> Real | None:
    """The length of a unit of x and of y, (2,), from the values of counit and (places, 2).

    Angles give metres at the survey's latitude. None means that there is no one answer: the units
    are mixed, or are degrees, minutes and seconds, or the survey crosses the date line.
    """
    angles = (_ARC_SECONDS, _DEGREES, _DEGREES_MINUTES_SECONDS)
    units = {counit if counit in angles else _LENGTH for counit in counits}
    if len(units) > 1 or units == {_DEGREES_MINUTES_SECONDS}:
        return None
    seconds_per_unit = {_ARC_SECONDS: 1.0, _DEGREES: _SECONDS_PER_DEGREE}.get(units.pop(), 0.0)
    degrees = points[points.any(axis=1)] * seconds_per_unit / _SECONDS_PER_DEGREE
    too_large_for_angles = (np.abs(degrees) > _LARGEST_DEGREES).any()
    if not degrees.any() or too_large_for_angles:
        return np.ones(2)
    longitude, latitude = degrees.T
    if np.ptp(longitude) > _ACROSS_DATE_LINE:
        return None
    north = _METRES_PER_SECOND * seconds_per_unit
    east = north * np.cos(np.radians(np.median(latitude)))
    return np.array([east, north])


def _station_step(points: Real) -> Real:
    """The typical vector, (2,), from one of (stations, 2) to the next; zero for a single one."""
    if len(points) < 2:
        return np.zeros(2)
    tree = KDTree(points)
    _, nearest = tree.query(points, k=[2])  # the first is the point itself
    to_nearest = points[np.ravel(nearest)] - points
    length = np.median(np.hypot(*to_nearest.T))

    # The nearest station may lie ahead, behind or, on a square grid, to either side. So directions
    # are averaged modulo 90 degrees, and then the axis that most of them follow is taken.
    angles = np.arctan2(to_nearest[:, 1], to_nearest[:, 0])
    angle = np.angle(np.exp(4j * angles).sum()) / 4
    if np.cos(2 * (angles - angle)).mean() < 0:
        angle += np.pi / 2
    step = length * np.array([np.cos(angle), np.sin(angle)])

    for stride in _STRIDES:  # ever longer strides average out the rounding of the headers
        distance, reached = tree.query(points + stride * step)
        hits = distance < _HIT_DISTANCE * length
        if hits.mean() < _FEWEST_HITS:
            break
        step = (points[reached] - points)[hits].mean(axis=0) / stride
    return np.asarray(step)


def _form_a_line(points: Real, axis: Real) -> bool:
    """Whether (places, 2) lie one after another along the unit vector `axis`."""
    legs = np.diff(points[np.argsort(points @ axis)], axis=0)
    path_length = np.hypot(*legs.T).sum()
    straight_length = (legs @ axis).sum()
    return bool(path_length <= _WINDING * straight_length)


def _without_unset(points: Real) -> Real:
    return points[points.any(axis=1)] if len(points) > _FEW_PLACES else points


def midpoint_grid(sources: Places, receivers: Places, scale: Real) -> tuple[Real, float] | None:
    """The matrix from a midpoint's (x, y, 1) to its bin numbers, and the station spacing.

    The matrix is (3, 1) for a line, and (3, 2) for a 3D survey. `scale` is from `unit_lengths`.
    The result is None if the survey has only one source and one receiver.
    """
    source_points = _without_unset(sources.centers) * scale
    receiver_points = _without_unset(receivers.centers) * scale
    # A towed streamer shows its group interval only within a shot.
    spread = _without_unset(receivers.of_one_partner()) * scale
    if len(spread) < _FEWEST_RECEIVERS:
        spread = receiver_points
    source_step = _station_step(source_points)
    step = _station_step(spread) if len(spread) > 1 else source_step
    spacing = float(np.hypot(*step))
    if not spacing:
        return None

    # `axes` is (2, 1 or 2). It takes a point to its position in station spacings.
    course = receiver_points if len(receiver_points) > 1 else source_points
    principal_axis = np.linalg.eigh(np.cov(course.T)).eigenvectors[:, -1]
    if _form_a_line(source_points, principal_axis) and _form_a_line(spread, principal_axis):
        forward = np.sign(principal_axis[np.abs(principal_axis).argmax()])
        axes = (principal_axis * forward)[:, None] / spacing
    else:
        crossline = np.array([-step[1], step[0]]) / spacing
        crossline_spacing = abs(float(source_step @ crossline))
        if not _CROSSLINE_STEP[0] * spacing < crossline_spacing < _CROSSLINE_STEP[1] * spacing:
            crossline_spacing = spacing
        axes = np.column_stack([step / spacing**2, crossline / crossline_spacing])

    # A bin's number is the source's position plus the receiver's, each counted from the first
    # station. So bins are half a spacing wide, and are centered where the midpoints fall.
    origin = np.zeros(axes.shape[1])
    for points in (source_points, receiver_points):
        positions = points @ axes
        # The stations' common shift from whole numbers, as a circular mean.
        shift = np.angle(np.exp(2j * np.pi * positions).sum(axis=0)) / (2 * np.pi)
        origin += shift + np.rint(positions.min(axis=0) - shift)
    return np.vstack([2 * axes * scale[:, None], 1 - origin]), spacing
