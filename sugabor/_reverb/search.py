"""Finds the period T and the strength R of a gather's water reverberation.

`cepstrum.py` measures R against lag, for a few groups of adjacent traces and a few time gates.

1. Pick the strongest lag on which all the gates of one group agree.
2. Track that pick from group to group and from gate to gate, as one tracks a horizon. This gives T
   against offset and time.
3. Judge whether the peak is reverberation, which gives a `confidence` from 0 to 1.
4. Apply Backus's inverse (`backus.py`), measure what is left at the picks, and raise R by part of
   that. The result is the last R times the confidence.

An air gun's bubble and cyclic beds ripple the spectrum too. But their echoes keep their polarity,
beds fill only part of the record, and neither has the sea floor's time for its period.
"""

from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sugabor._kernel.arrays import Index, Real, Samples
from sugabor._reverb.backus import Ringing, without_ringing
from sugabor._reverb.cepstrum import (
    LONGEST_PERIOD,
    PERIODS_PER_GATE,
    SHORTEST_PERIOD,
    TINY,
    CepstrumMeter,
)

# The period is expected between these multiples of the sea floor's time. The range is wide because,
# with no offsets in the headers, the pick of the sea floor is late.
_EXPECTED_PERIODS = (0.5, 1.25)
_UNEXPECTED_FACTOR = 2.0  # a peak at any other lag must be this many times stronger to count

# In tracking, a change of a tenth in the period costs as much as this much R, and the cost grows as
# its square. More holds on to the period in noise, and follows its change less far.
_TRACKING_COST = 0.1
_TENTHS = 10

# The peak in standard deviations of the cepstrum: up to the first it may be random, and from the
# second it is removed in full. Lower values take geology for reverberation.
_SIGNIFICANCE = (3.5, 5.0)
_MEDIAN_TO_DEVIATION = 1.48  # for the absolute values of a normal variable
# The deepest trough beside the peak, over the peak. An echo's side lobes reach the first value, up
# to which it is removed in full. From the second, the peak is itself a side lobe of a bubble or a
# soft sea floor, and removing it would add an echo.
_SIDE_LOBES = (0.7, 0.95)

_MAX_STRENGTH = 0.8  # a larger R would make the notches of the inverse too deep
# R rises by this fraction of what is left. A gate reads strong ringing at up to twice its R, and
# hardly shows that too much was removed, so R must be approached from below.
_STRENGTH_STEP = 0.5
_ADJUSTMENTS = 2  # of R, after its first step


def _relative_thresholds(lags: Real, water: float, shortest: float) -> Real:
    """How strong a peak must be at each lag, relative to one at the expected period."""
    earliest = _EXPECTED_PERIODS[0] * water
    latest = _EXPECTED_PERIODS[1] * water + shortest
    expected = (lags >= earliest) & (lags <= latest)
    thresholds = np.where(expected | (water == 0), 1.0, _UNEXPECTED_FACTOR)
    thresholds[lags < shortest] = np.inf
    return thresholds


def _seed_pick(cepstra: Real, thresholds: Real, reach: int) -> tuple[int, int]:
    """The indices of the group and the lag that ring most clearly in all gates.

    `cepstra` is (groups, gates, lags). A peak counts only if it is the largest lobe of either sign
    within `reach` lags.
    """
    over_gates = (cepstra.mean(axis=1) + np.median(cepstra, axis=1)) / 2
    padded = np.pad(over_gates, ((0, 0), (reach, reach)))
    neighborhoods = sliding_window_view(padded, 2 * reach + 1, axis=1)
    is_peak = over_gates >= np.abs(neighborhoods).max(axis=2)
    scores = over_gates * is_peak / thresholds
    group, lag = np.unravel_index(scores.argmax(), scores.shape)
    return int(group), int(lag)


def _tracked(cepstra: Real, seed_group: int, seed_lag: int) -> Index:
    """The index of the period's lag, (groups, gates), picked outward from the seed."""
    groups, gates, lags = cepstra.shape
    seed_gate = int(cepstra[seed_group, :, seed_lag].argmax())

    def distance_from_seed(cell: tuple[int, int]) -> int:
        return abs(cell[0] - seed_group) + abs(cell[1] - seed_gate)

    picks = np.full((groups, gates), np.nan)
    for group, gate in sorted(product(range(groups), range(gates)), key=distance_from_seed):
        neighbors = picks[max(group - 1, 0) : group + 2, max(gate - 1, 0) : gate + 2]
        expected = np.nanmean(neighbors) if np.isfinite(neighbors).any() else seed_lag
        change = np.arange(lags) / expected - 1
        cost = _TRACKING_COST * np.square(_TENTHS * change)
        picks[group, gate] = np.argmax(cepstra[group, gate] - cost)
    return picks.astype(np.intp)


def _mean_at_picks(cepstra: Real, weights: Real, picks: Index, shifts: Index | int = 0) -> Real:
    """The weighted mean over groups and gates, at each of these shifts from the picked lags."""
    index = np.clip(picks[..., None] + shifts, 0, cepstra.shape[2] - 1)
    return np.asarray(np.einsum("gt,gtl", weights, np.take_along_axis(cepstra, index, 2)))


def _background(cepstra: Real, meter: CepstrumMeter, shortest: float) -> float:
    """The standard deviation of a group's cepstrum, by a median that its peak does not move."""
    weights = meter.gate_weights
    by_group = np.einsum("gt,gtl->gl", weights, cepstra) / weights.sum(axis=1)[:, None]
    return float(_MEDIAN_TO_DEVIATION * np.median(np.abs(by_group[:, meter.lags >= shortest])))


def find_ringing(
    data: Samples, starts: Real, dt: float, places: Real, water: float, timescale: float
) -> Ringing | None:
    """The reverberation of adjacent traces, (traces, ns), or None if they show none.

    They begin at `starts` and lie at rising `places`. `water` is the sea floor's two-way time, or 0
    if it is not known. Times are in seconds.
    """
    traces, ns = data.shape
    start = float(np.median(starts))
    first_sample = max(round((water - start) / dt), 0)
    shortest = SHORTEST_PERIOD * timescale
    too_deep = water * _EXPECTED_PERIODS[0] > LONGEST_PERIOD * timescale
    too_short = (ns - first_sample - 1) * dt < PERIODS_PER_GATE * shortest
    too_coarse = shortest < 2 * dt
    if too_deep or too_short or too_coarse:
        return None

    meter = CepstrumMeter((traces, ns), first_sample, dt, timescale)
    cepstra = meter(data)
    thresholds = _relative_thresholds(meter.lags, water, shortest)
    reach = meter.side_lobe_reach()
    seed_group, seed_lag = _seed_pick(cepstra, thresholds, reach)
    if meter.lags[seed_lag] < shortest:  # no lag has a peak
        return None
    picks = _tracked(cepstra, seed_group, seed_lag)

    weights = meter.gate_weights
    peak = _mean_at_picks(cepstra, weights, picks).item()
    trough = -_mean_at_picks(cepstra, weights, picks, np.arange(-reach, reach + 1)).min()
    significance = peak / (thresholds[seed_lag] * _background(cepstra, meter, shortest) + TINY)
    confidence = np.interp(significance, _SIGNIFICANCE, (0, 1))
    confidence *= np.interp(trough / (peak + TINY), _SIDE_LOBES, (1, 0))
    if not confidence:
        return None

    ringing = Ringing(
        places=np.array([places[rows].mean() for rows in meter.groups]),
        times=start + meter.gate_centers,
        periods=meter.lags[picks],
        strength=_STRENGTH_STEP * peak,
    )
    for _ in range(_ADJUSTMENTS):
        trial = without_ringing(data, starts, dt, places, ringing)
        remaining = _mean_at_picks(meter(trial), weights, picks).item()
        strength = np.clip(ringing.strength + _STRENGTH_STEP * remaining, 0, _MAX_STRENGTH)
        ringing = ringing._replace(strength=float(strength))
    return ringing._replace(strength=ringing.strength * float(confidence))
