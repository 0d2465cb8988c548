"""How far each cell of the time-frequency plane counts in the fit of the source and Q.

A cell is one knot of one window. Its weight is the product of

    the number of independent values that a trace has in it (`Cells.dof`)
    `time_weights`        little for the first breaks, and less towards the record's end
    `clear_of_leakage`    nothing far under the window's peak
    `signal_weights`      nothing where noise dominates

Every factor rises gradually, so a small change in the data makes a small change in the fit.
"""

import numpy as np

from sugabor._kernel.arrays import Real

# The signal fraction from which a cell counts, and that at which it counts in full. Lower values
# lengthen the band that measures Q, with cells whose noise makes Q too high.
_SIGNAL_FRACTIONS = (0.1, 0.6)
# In log power under a window's peak: where cells have no weight, and where they have it all. That
# is 61 and 39 dB. Deeper cells hold what the window's side lobes bring from the peak, and what the
# steps of an AGC do.
_DEPTHS = (14.0, 9.0)
_WINDOWS_OF_A_STEP = 2  # any one sample lies in so many windows of a set
# The weight rises over this many windows. The first holds the first breaks, whose spectrum is not
# the reflections', and a pick of them would move with a gain.
_FIRST_WINDOWS = 2
# A window's weight is halved after this many windows, and fades out over this last fraction of the
# record. Else the latest windows have the most leverage on Q, and the record's length changes it.
_HALVED_AFTER = 10
_FADE_OUT = 0.5


def ramp(values: Real, zero: float, one: float) -> Real:
    """0 up to `zero`, and rising in a straight line to 1 at `one`."""
    return np.asarray(np.clip((values - zero) / (one - zero), 0, 1))


def time_weights(fold: Real) -> Real:
    """(groups, windows), from the fraction of the traces that feed each window."""
    in_gate = fold > 0
    number = np.cumsum(in_gate, axis=1) - 0.5
    progress = number / in_gate.sum(axis=1, keepdims=True)
    rising = ramp(number, 0, _FIRST_WINDOWS)
    fading = ramp(progress, 1, 1 - _FADE_OUT)
    return np.asarray(np.sqrt(fold) * (rising * fading / (1 + np.abs(number) / _HALVED_AFTER)))


def clear_of_leakage(log_power: Real) -> Real:
    """A weight from 0 to 1 for each of (groups, windows, knots), by its depth under the peak.

    A step that all traces have, as where recording ends, is broadband and coherent, and would pass
    for signal. So a cell counts only as far as it did in the windows before such a step could
    begin.
    """
    clear = ramp(log_power.max(axis=2, keepdims=True) - log_power, *_DEPTHS)
    for _ in range(_WINDOWS_OF_A_STEP):
        clear[:, 1:] = np.minimum(clear[:, 1:], clear[:, :-1])
    return clear


def signal_weights(signal_fraction: Real) -> Real:
    """A weight from 0 to 1 for each of (groups, windows, knots)."""
    return ramp(signal_fraction, *_SIGNAL_FRACTIONS)
