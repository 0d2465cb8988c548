"""Where one line of a 3D survey ends and the next begins."""

import numpy as np

from suflows._formats.header import Records, word_values
from sugabor._kernel.arrays import Mask, Real

# Pairs of header words that may give a position.
_PLACES = (("cdp", "cdp"), ("sx", "sy"), ("fldr", "tracf"), ("ep", "ep"))
_SEGY_PLACES = ("181:i4", "185:i4", "iline", "xline")  # cdpx and cdpy without scalco
# A line ends where the position runs back by this many steps. Fewer also end it at a makeup shot.
_FLYBACK = 3.0


def places(records: Records, linekey: tuple[str, ...]) -> Real:
    """(traces, candidates, 2). With `linekey`, its words are the candidates."""
    if linekey:
        return np.repeat(word_values(records, linekey)[..., None], 2, axis=2)
    return word_values(records, sum(_PLACES, ()) + _SEGY_PLACES).reshape(len(records), -1, 2)


def line_ends(positions: Real, named: bool) -> Mask:
    """For each step between consecutive `places`, whether it leads to another line."""
    steps = np.diff(positions, axis=0)
    if named or len(steps) < 2:
        return np.asarray(steps.any(axis=(1, 2)) & named)
    found = np.ones(steps.shape[:2], bool)
    for side in (np.append(steps[1:2], steps[:-1], 0), np.append(steps[1:], steps[-2:-1], 0)):
        found &= np.vecdot(steps, side) < -_FLYBACK * np.vecdot(side, side)
    return np.asarray(found.any(axis=1))
