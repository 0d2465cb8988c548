"""The signal's share of the power, from what adjacent traces have in common.

In each window, a pair of traces is steered to the lag at which it agrees best, and

    share = the mean over pairs of Re(steered cross-power) / sqrt(power * power)

in each cell. A lag that was picked on a cell would make its noise agree. So the bins are dealt into
two combs, and each is steered by a lag picked on the other, and on the windows before and after.
"""

import numpy as np

from sugabor._kernel.analysis import hold
from sugabor._kernel.arrays import Complex, Real
from sugabor._kernel.design import Agreement, Design, peaks
from sugabor._kernel.operator import Kernel
from sugabor._smoothing.boxcar import FrequencyBoxcar, TimeBoxcar, over_knots

_PAIRS = 48  # of a piece, at most: steadiness against time
_LAG = 0.1  # the largest, in units of twin. More follows steeper dips, and picks wrong more often.
# The width of a comb's teeth, in units of 1 / twin. Narrower ones share their noise through the
# window; wider ones miss a narrow band.
_TOOTH = 1.5
_BESIDE = 0.5  # the weight of the windows before and after: a steadier pick, of an older dip
_NEAR = 0.9  # of the best share. Less keeps a wider band, with more noise.
_SPAN = 4.0  # of the smoother in time, in units of twin. Longer steadies the gain, and blurs it.
# The power of frequency at which a band's share fades into the gap below it. More leaves deeper
# holes in the spectrum, and less noise.
_BRIDGE = 0.5
# In log power: a gap's signal stays this far under the loudest. Less takes a band of noise for it.
_UNDER = 1.0
# Neighbors share nothing when the best share is under the first, and are believed from the second.
_TRUST = (0.08, 0.2)


class Coherence:
    """Its sums are (windows, columns): coherency at the knots, and the number of pairs."""

    def __init__(self, kernel: Kernel, ensembles: bool = True) -> None:
        transform, knots = kernel.transform, kernel.grid.knots
        # Along a section, a window holds several pieces; an ensemble may be all that there is.
        self._pairs = _PAIRS if ensembles else _PAIRS // 3
        self._cells = FrequencyBoxcar(kernel.grid, 0).matrix
        reach = max(_LAG * transform.twin, 2 * transform.dt)
        lags = np.linspace(-reach, reach, min(2 * round(2 * reach / transform.dt) + 1, 81))
        turns = np.exp(-2j * np.pi * np.outer(lags, transform.freqs)).astype(np.complex64)
        comb = transform.freqs * transform.twin // _TOOTH % 2 == 0
        self._turns = turns * comb, turns * ~comb
        self._scan = np.vstack(self._turns).conj().view(np.float32).T.copy()
        self._freqs = transform.freqs.astype(np.float32)
        self._over_time = TimeBoxcar(_SPAN * transform.sets)
        self._over_knots = over_knots(len(knots), 3)
        self.columns = len(knots) + 1

    def measure(self, spectrum: Complex, magnitude: Real, used: Real) -> Real:
        """From consecutive traces, (traces, windows, bins), and the windows that they may use."""
        if len(used) < 2:
            return np.zeros((used.shape[1], self.columns))
        step = -(-(len(spectrum) - 1) // self._pairs)
        first, second = slice(0, -1, step), slice(1, None, step)
        cross = spectrum[first] * spectrum[second].conj()
        size = magnitude[first] * magnitude[second] + np.float32(1e-24)
        # The lag is picked on phase alone, over a band that is a little wider than the data's.
        band = np.sqrt(np.einsum("twf,tw->wf", size, 1 / peaks(size)[..., 0]) * self._freqs)
        band /= band.sum(axis=1, keepdims=True)
        phases = (cross * (band / size)).view(np.float32).reshape(-1, len(self._scan))
        scores = (phases @ self._scan).reshape(*size.shape[:2], 2, -1)
        whole = scores.sum(axis=2, keepdims=True) * np.float32(_BESIDE)
        scores[:, 1:] += whole[:, :-1]
        scores[:, :-1] += whole[:, 1:]
        lags = scores.argmax(axis=3)
        cross *= self._turns[0][lags[..., 1]] + self._turns[1][lags[..., 0]]
        found = np.ascontiguousarray(cross.real) @ self._cells
        size = np.sqrt(np.square(magnitude[first]) @ self._cells) + 1e-15
        size *= np.sqrt(np.square(magnitude[second]) @ self._cells) + 1e-15
        both = (used[first] > 0) & (used[second] > 0)
        return np.column_stack([np.einsum("tw,twk->wk", both, found / size), both.sum(axis=0)])

    def agreement(self, sums: Real) -> Agreement:
        """From sums for each group. Neighbors' signals differ too, so a window's best band, and
        any that comes near it, counts as all signal.
        """
        smooth = self._over_time.sums(sums.astype(np.float32))
        smooth = hold(smooth, smooth[..., -1])
        count = np.maximum(smooth[..., -1:], 1e-6)
        share, error = smooth[..., :-1] @ self._over_knots / count, 0.4 / np.sqrt(count)
        best = share.max(axis=2, keepdims=True)
        trust = np.interp(best - 3 * error, _TRUST, (0, 1)).astype(np.float32)
        top = np.maximum(best, _TRUST[1]) * _NEAR
        return Agreement(np.minimum(share / top, 1), error / top, trust)


def bridged(agreement: Agreement, design: Design, knots: Real) -> Agreement:
    """Fill a gap between two shared bands, as far as the design's model has signal there.

    Events of two dips cancel in the cross-power at some frequencies, and are signal all the same.
    A gap that is as loud as any shared band is noise, and stays.
    """
    if design.log_signal_fraction is None:
        return agreement
    share, reach = agreement.signal_fraction, (knots + knots[1]).astype(np.float32) ** _BRIDGE
    below = np.maximum.accumulate(share, axis=-1)
    above = np.maximum.accumulate((share / reach)[..., ::-1], axis=-1)[..., ::-1] * reach
    power = design.log_signal_fraction - 2 * design.gain
    most = peaks(power + 2 * np.log(np.maximum(share, 1e-6))) - _UNDER - power
    bridge = np.minimum(
        np.minimum(below, above), np.exp(np.minimum(most, design.log_signal_fraction))
    )
    return agreement._replace(signal_fraction=np.maximum(share, bridge))
