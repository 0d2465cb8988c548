"""The signal fraction by coherence, for the estimates that do not read coherence themselves.

These are the smoothers and fit=ratio, with noise=coherence. The presets' estimate has a signal
fraction of its own (`sugabor._logfit.fraction`), and does not come here.

Neighbors' signals differ a little, so even pure signal has a coherency under 1. The best band of
each window is therefore taken to be all signal:

    signal fraction = smoothed coherency / that of the window's best band
"""

import numpy as np

from sugabor._kernel.analysis import hold
from sugabor._kernel.arrays import Real
from sugabor._kernel.design import PAIR_ERROR, Agreement, Design, peaks
from sugabor._kernel.operator import Kernel
from sugabor._smoothing.boxcar import TimeBoxcar, over_knots

# The smoother's length in time, in units of twin. A longer one steadies the gain, and blurs it.
_SMOOTHER_LENGTH = 4.0
_SMOOTHER_KNOTS = 3  # on each side
# A band with this fraction of the best coherency counts as all signal too. Less keeps a wider
# band, with more noise.
_NEAR_BEST = 0.9
# Neighbors are not believed while their best coherency, less so many standard errors, is under the
# first value. They are fully believed from the second.
_TRUST = (0.08, 0.2)
_TRUST_ERRORS = 3
# The power of frequency at which a band's signal fraction fades into the gap below it. More leaves
# deeper holes in the spectrum, and less noise.
_GAP_FADE = 0.5
# In log power: the signal in a gap stays this far under the window's loudest. Less would take a
# band of noise for signal.
_GAP_UNDER_PEAK = 1.0
_NEARLY_NONE = 1e-6  # stands for 0 in a divisor or a logarithm


class AgreementMeter:
    def __init__(self, kernel: Kernel) -> None:
        self._over_time = TimeBoxcar(_SMOOTHER_LENGTH * kernel.transform.sets)
        self._over_knots = over_knots(len(kernel.grid.knots), _SMOOTHER_KNOTS)

    def __call__(self, sums: Real) -> Agreement:
        """From the sums of `Coherence`, (groups, windows, columns)."""
        smooth = self._over_time.sums(sums.astype(np.float32))
        smooth = hold(smooth, smooth[..., -1])
        pairs = np.maximum(smooth[..., -1:], _NEARLY_NONE)
        coherency = smooth[..., :-1] @ self._over_knots / pairs
        error = PAIR_ERROR / np.sqrt(pairs)
        best = coherency.max(axis=2, keepdims=True)
        trust = np.interp(best - _TRUST_ERRORS * error, _TRUST, (0, 1)).astype(np.float32)
        all_signal = np.maximum(best, _TRUST[1]) * _NEAR_BEST
        return Agreement(np.minimum(coherency / all_signal, 1), error / all_signal, trust)


def with_gaps_filled(agreement: Agreement, design: Design, knots: Real) -> Agreement:
    """Fill a gap between two coherent bands, as far as the design's model has signal there.

    Events of two dips cancel in the cross-spectrum at some frequencies, and are signal all the
    same. A gap that is as loud as any coherent band is noise, and stays.
    """
    modeled = design.log_signal_fraction
    if modeled is None:
        return agreement
    fraction = agreement.signal_fraction
    fade = (knots + knots[1]).astype(np.float32) ** _GAP_FADE
    best_below = np.maximum.accumulate(fraction, axis=-1)
    best_above = np.maximum.accumulate((fraction / fade)[..., ::-1], axis=-1)[..., ::-1] * fade
    log_power = modeled - 2 * design.gain
    loudest = peaks(log_power + 2 * np.log(np.maximum(fraction, _NEARLY_NONE)))
    allowed = np.exp(np.minimum(loudest - _GAP_UNDER_PEAK - log_power, modeled))
    filling = np.minimum(np.minimum(best_below, best_above), allowed)
    return agreement._replace(signal_fraction=np.maximum(fraction, filling))
