"""Finds the period T and the strength R of a gather's reverberation.

Reverberation adds a ripple of about -4 R cos(2 pi f T) to the log power spectrum. Its size at each
lag is the cepstrum, which does not depend on a trace's level. It is measured in a few long time
gates, for a few groups of adjacent traces. The strongest lag that all gates agree on is followed
from group to group and from gate to gate. R is then raised until no ripple is left.

An air gun's bubble and cyclic beds ripple the spectrum too. But their echoes keep their polarity,
beds fill only part of the record, and neither has the sea floor's time for its period.
"""

from itertools import product

import numpy as np

from sugabor._kernel.arrays import Complex, Index, Real, Samples
from sugabor._kernel.transform import fast_length
from sugabor._reverb.backus import Ringing, without_ringing

# Times are in seconds for seismic data, and follow timescale= for other bands.
# The shortest and the longest period. The Gabor operator itself resolves shorter ones. With longer
# ones, moveout parts a multiple from its primary.
PERIODS = (0.05, 0.45)
_GATE = 1.6  # longer gates measure R better, and follow T less closely
_ECHOES = 3  # periods that a gate must hold, for its taper to leave an echo beside its primary
_GROUPS = 8  # the most in a gather: more follow T more closely, and hold more noise
_GROUP_SIZE = 4  # the fewest traces whose coherence tells noise from signal
_OVERSAMPLING = 4  # of the cepstrum, since a period lies between samples
# A frequency counts half at this fraction of the peak power. Less takes in more noise, which
# does not ring; more narrows the band until the cepstrum's side lobes rival its peak.
_BAND = 0.02
# A step in the period, from one group or gate to the next, costs this much strength at 10%. More
# holds on to the period in noise, and follows its change less far.
_STEP_COST = 0.1
# In standard deviations of the cepstrum: a strength up to the first may be chance, and from the
# second it is removed in full. Lower values take geology for ringing.
_EVIDENT = (3.5, 5.0)
# The deepest trough beside a peak of the cepstrum, over the peak. An echo's own side lobes reach
# the first value, up to which it is removed in full. From the second, the peak is itself a side
# lobe of a bubble or a soft sea floor, and removing it would add an echo.
_SIDE_LOBES = (0.7, 0.95)
_MEDIAN_TO_DEVIATION = 1.48  # for the absolute values of a normal variable
# A period outside these multiples of the sea floor's time needs twice that strength. The range is
# wide because, with no offsets in the headers, the pick of the sea floor is late.
_LIKE_THE_WATER = (0.5, 1.25)
_STRONGEST = 0.8  # a larger R would make the inverse's own notches too deep
# R rises by this fraction of the ripple that is left. A gate reads strong ringing at up to twice
# its R, and hardly shows that too much was removed, so R must be approached from below.
_STEP = 0.5
_ROUNDS = 2  # in which R is adjusted, after its first step
_TINY = 1e-30  # keeps a dead gate from dividing by zero


class _Cepstra:
    """Measures one gather: R at each lag, (groups, gates, lags)."""

    def __init__(self, shape: tuple[int, int], first: int, dt: float, timescale: float) -> None:
        """`first` is the sample at which the first gate begins."""
        traces, ns = shape
        self._length = min(round(_GATE * timescale / dt), ns - first)
        gates = max(1, round(2 * (ns - first) / self._length) - 1)
        self.begins = np.linspace(first, ns - self._length, gates).astype(np.intp)
        self.middles = (self.begins + self._length / 2) * dt
        groups = int(np.clip(traces // _GROUP_SIZE, 1, _GROUPS))
        self.groups = np.array_split(np.arange(traces), groups)
        self._nfft = fast_length(self._length)
        # Keeping only the lags under the shortest period smooths a spectrum.
        lags = np.abs(np.fft.fftfreq(self._nfft, 1 / self._nfft)) * dt / (PERIODS[0] * timescale)
        self._short_lags = np.clip(2 - 2 * lags, 0, 1).astype(np.float32)
        self.worth = np.ones((groups, gates))  # of each measurement; they sum to 1
        self._weights: Real | None = None  # of the frequencies, as the first call found them
        longest = min(PERIODS[1] * timescale, self._length * dt / _ECHOES)
        self.lags = np.arange(0, longest, dt / _OVERSAMPLING)

    def _coherence(self, spectra: Complex) -> Real:
        """Of adjacent traces, squared: (gates, bins). Noise has none, and does not ring."""
        if len(spectra) < 2:
            return np.ones(spectra.shape[1:])
        cross = spectra[1:] * spectra[:-1].conj()
        phases = cross * (1 / (np.abs(cross) + _TINY))
        smooth = np.fft.rfft(np.fft.irfft(phases) * self._short_lags)
        return np.asarray(np.mean(np.square(np.abs(smooth)), axis=0) + 1e-6)

    def __call__(self, data: Samples) -> Real:
        gated = np.stack([data[:, begin : begin + self._length] for begin in self.begins], axis=1)
        # At a peak of 1, no amplitude that float32 holds can overflow or vanish when it is squared.
        peaks = np.abs(gated).max(axis=2, keepdims=True)
        gated /= np.where(peaks > 0, peaks, 1)
        # The difference of neighboring samples keeps swell from setting the band.
        tapered = np.diff(gated) * np.hanning(self._length - 1).astype(np.float32)
        spectra = np.fft.rfft(tapered, self._nfft, norm="forward")
        power = np.square(np.abs(spectra))
        log = np.log(power / (power.sum(axis=2, keepdims=True) + _TINY) + 1e-14)
        log = np.array([log[rows].mean(axis=0, dtype=float) for rows in self.groups])
        smooth = np.fft.rfft(np.fft.irfft(log) * self._short_lags).real
        if self._weights is None:
            coherence = np.array([self._coherence(spectra[rows]) for rows in self.groups])
            signal = np.exp(smooth) * coherence
            self._weights = coherence * signal / (signal + _BAND * signal.max(2, keepdims=True))
            self.worth = self._weights.sum(axis=2) / self._weights.sum()
            self._weights /= self._weights.sum(axis=2, keepdims=True)
        ripple = (log - smooth) * self._weights
        length = _OVERSAMPLING * self._nfft
        return np.asarray(np.fft.irfft(ripple, length)[..., : len(self.lags)] * (-length / 4))

    def cycle(self) -> int:
        """The period of the mean frequency that was measured, in lags. Side lobes lie within it."""
        assert self._weights is not None
        mean = np.einsum("gt,gtf,f", self.worth, self._weights, np.fft.rfftfreq(self._nfft))
        return min(round(_OVERSAMPLING / (mean + _TINY)), len(self.lags))


def _anchor(by_lag: Real, needed: Real, reach: int) -> tuple[int, int]:
    """The group and the lag that ring most clearly in all gates, against the `needed` strength.

    A peak must be the largest lobe of either sign within `reach` lags.
    """
    steady = (by_lag.mean(axis=1) + np.median(by_lag, axis=1)) / 2
    around = np.lib.stride_tricks.sliding_window_view(
        np.pad(steady, ((0, 0), (reach, reach))), 2 * reach + 1, axis=1
    )
    is_peak = steady >= np.abs(around).max(axis=2)
    evidence = steady * is_peak / needed
    group, lag = np.unravel_index(evidence.argmax(), evidence.shape)
    return int(group), int(lag)


def _followed(by_lag: Real, group: int, lag: int) -> Real:
    """The index of the period in every group and gate, picked outwards from a known one."""
    groups, gates, lags = by_lag.shape
    gate = int(by_lag[group, :, lag].argmax())
    picks = np.full((groups, gates), np.nan)
    cells = sorted(
        product(range(groups), range(gates)), key=lambda at: abs(at[0] - group) + abs(at[1] - gate)
    )
    for row, column in cells:
        beside = picks[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2]
        expected = np.nanmean(beside) if np.isfinite(beside).any() else lag
        cost = _STEP_COST * np.square(10 * (np.arange(lags) / expected - 1))
        picks[row, column] = np.argmax(by_lag[row, column] - cost)
    return picks


def find_ringing(
    data: Samples, starts: Real, dt: float, places: Real, water: float, timescale: float
) -> Ringing | None:
    """The reverberation of adjacent traces, (traces, ns), or None if they show none.

    They lie at rising `places`. `water` is the sea floor's time, or 0 if it is not known.
    """
    start = float(np.median(starts))
    first = max(round((water - start) / dt), 0)
    shortest, longest = (period * timescale for period in PERIODS)
    too_deep = water * _LIKE_THE_WATER[0] > longest
    too_short = (data.shape[1] - first - 1) * dt < _ECHOES * shortest
    if too_deep or too_short or shortest < 2 * dt:
        return None
    cepstra = _Cepstra((len(data), data.shape[1]), first, dt, timescale)
    by_lag = cepstra(data)
    lags = cepstra.lags
    expected = (lags >= _LIKE_THE_WATER[0] * water) & (
        lags <= _LIKE_THE_WATER[1] * water + shortest
    )
    needed = np.where(expected | (water == 0), 1.0, 2.0)
    needed[lags < shortest] = np.inf
    reach = cepstra.cycle()
    group, lag = _anchor(by_lag, needed, reach)
    if lags[lag] < shortest:
        return None
    picks = _followed(by_lag, group, lag).astype(np.intp)

    def at_picks(values: Real, shifts: Index | int = 0) -> Real:
        """The mean over groups and gates, at each of these shifts from the picked lags."""
        near = np.clip(picks[..., None] + shifts, 0, len(lags) - 1)
        return np.asarray(np.einsum("gt,gtl", cepstra.worth, np.take_along_axis(values, near, 2)))

    strength = at_picks(by_lag).item()
    trough = -at_picks(by_lag, np.arange(-reach, reach + 1)).min()
    by_group = np.einsum("gt,gtl->gl", cepstra.worth, by_lag) / cepstra.worth.sum(axis=1)[:, None]
    deviation = _MEDIAN_TO_DEVIATION * np.median(np.abs(by_group[:, lags >= shortest]))
    belief = np.interp(strength / (needed[lag] * deviation + _TINY), _EVIDENT, (0, 1))
    belief *= np.interp(trough / (strength + _TINY), _SIDE_LOBES, (1, 0))
    if not belief:
        return None
    middles = np.array([places[rows].mean() for rows in cepstra.groups])
    ringing = Ringing(middles, start + cepstra.middles, lags[picks], _STEP * strength)
    for _ in range(_ROUNDS):
        left = at_picks(cepstra(without_ringing(data, starts, dt, places, ringing))).item()
        strength = float(np.clip(ringing.strength + _STEP * left, 0, _STRONGEST))
        ringing = ringing._replace(strength=strength)
    return ringing._replace(strength=ringing.strength * float(belief))
