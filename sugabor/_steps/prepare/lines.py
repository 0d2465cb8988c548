"""Finds where one line of a 3D survey ends and the next begins.

A running average should not reach from the end of one line to the start of the next, which may be
far away. With linekey=, a line ends wherever those header words change. Otherwise it ends where the
position in the headers jumps back against the direction of the steps on both sides of the jump:

    dot(step, neighbor) < -_LEAST_JUMP * dot(neighbor, neighbor)
"""

import numpy as np

from suflows._formats.header import Records, word_values
from sugabor._kernel.arrays import Mask, Real

# The pairs of header words that may give a trace's position, as two coordinates.
_POSITION_WORDS = (
    ("cdp", "cdp"),
    ("sx", "sy"),
    ("fldr", "tracf"),
    ("ep", "ep"),
    ("181:i4", "185:i4"),  # SEG-Y's cdpx and cdpy, without scalco
    ("iline", "xline"),
)
_LEAST_JUMP = 3.0  # steps back, for a line to end. Fewer would also end it at a makeup shot.


def places(records: Records, linekey: tuple[str, ...]) -> Real:
    """(traces, candidates, 2): each trace's position by each pair of words that may give it.

    With `linekey`, each of its words is a candidate, and stands for both coordinates.
    """
    if linekey:
        return np.repeat(word_values(records, linekey)[..., None], 2, axis=2)
    words = tuple(word for pair in _POSITION_WORDS for word in pair)
    return word_values(records, words).reshape(len(records), -1, 2)


def _dot(first: Real, second: Real) -> Real:
    """Of vectors along the last axis, which has two items. numpy.vecdot is slow on so few."""
    return np.asarray(first[..., 0] * second[..., 0] + first[..., 1] * second[..., 1])


def line_ends(positions: Real, named: bool) -> Mask:
    """(traces - 1,): whether the step from each trace to the next leads to another line.

    `positions` come from `places`, and `named` says that it was given a `linekey`.
    """
    steps = np.diff(positions, axis=0)
    if named:
        return np.asarray(steps.any(axis=(1, 2)))
    if len(steps) < 2:
        return np.zeros(len(steps), bool)
    # The first and the last step have only one neighbor, which stands for both.
    previous = np.concatenate([steps[1:2], steps[:-1]])
    following = np.concatenate([steps[1:], steps[-2:-1]])
    jumps_back = np.ones(steps.shape[:2], bool)
    for neighbor in (previous, following):
        jumps_back &= _dot(steps, neighbor) < -_LEAST_JUMP * _dot(neighbor, neighbor)
    return np.asarray(jumps_back.any(axis=1))
