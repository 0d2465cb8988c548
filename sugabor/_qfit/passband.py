"""Finds the band that filters have left alone, so that no filter is fitted as source or as Q.

A high cut is a fall in log power from which the spectrum never recovers. Two kinds are sought.

- A sharp cut, such as an anti-alias filter, falls by `_SHARP_FALL` across a few knots of the early
  windows. The fit stops short of it.
- A processing filter begins well below Nyquist, falls by `_FLANK_FALL` within half an octave in the
  early and the late windows alike, and takes the noise down with the signal.

A processing filter is taken for zero phase, and so is any low cut that comes with it. Undoing it
with minimum phase would be wrong, so the model is made to describe the data as they were before
that filter. The top of its flank is divided out (`Passband.restored`), and beyond the band the
source is continued with the slopes of a natural one (`Passband.continued`).

Falls are in the natural logarithm of power, of which one unit is 4.3 dB.
"""

from dataclasses import dataclass, replace

import numpy as np

from sugabor._kernel.arrays import Mask, Real
from sugabor._kernel.grid import hats
from sugabor._qfit.cells import Cells, Observed, neighbors, window_mean

# The early windows are the used ones up to the first of these fractions of them, and the late
# windows those beyond the second.
_EARLY = 0.4
_LATE = 0.6
# A fall that only a filter gives, from `_SHARP_KNOTS` below a knot to as many above it. Less
# mistakes a notch for a high cut, and more fits the filter's slope as attenuation.
_SHARP_FALL = 4.5
_SHARP_KNOTS = 2
_BELOW_SHARP_CUT = 0.85  # the fit stops at this fraction of such a cut's frequency
# The fall over half an octave where a processing filter's flank starts. Less finds gentler filters,
# but also takes the earth for one.
_FLANK_FALL = 3.5
# A processing filter must also start below this fraction of Nyquist, fall this far within an
# octave, and leave this much less near Nyquist than in the late windows at its start, since a
# recorder would leave its noise there. Looser limits catch more filters, and anti-alias ones too.
_HIGHEST_START = 0.65
_OCTAVE_FALL = 9.5
_DEPTH = 16.0
_NEAR_NYQUIST = 0.85  # as a fraction of Nyquist
_ABOVE_LEAKAGE = 2  # the late windows must stand this far above their leakage where it starts
_FEWEST_KNOTS = 3  # that must lie below its start, so that there is a band to fit
_SHARP_CUT_BELOW = 1.5  # a sharp cut that is lower than the flank by this factor ends the band

# The next two are multiples of the frequency at which that flank starts. Higher ones steady Q, but
# take more of the filter for the source. The filter is taken to leave the data untouched up to:
_UNTOUCHED = 0.85
# The fit follows the flank up to the first of these for one trace, and up to the second for
# `_MANY_TRACES` or more, which measure it better.
_FOLLOWED = (1.1, 1.25)
_MANY_TRACES = 8
# What the flank took is measured from a straight line through the untouched band, from this
# fraction of its top frequency on.
_LINE_FROM = 0.6

# The slope of log power against ln f that a source recorded through a geophone tends to on either
# side of its band: 12 dB an octave. More gives minimum phase to some of a filter, and less denies
# it to some of the source.
_NATURAL_SLOPE = 4.0
_HALF_OCTAVE = 0.35  # in ln f
_FIRST_SLOPE = (0.1, 0.9)  # the limits of the slope that a flank sets out with, over the natural


@dataclass(frozen=True)
class Passband:
    """The band that the model can describe, for each group."""

    inside: Mask  # (groups, knots)
    edges: Real  # (groups, 2): the band that a processing filter left untouched, in Hz, or NaN
    cut: Real  # (groups, knots): the log power that such a filter took from the knots inside

    @classmethod
    def given(cls, inside: Mask) -> "Passband":
        """These knots, (groups, knots), with no processing filter."""
        return cls(inside, np.full((len(inside), 2), np.nan), np.zeros(inside.shape, np.float32))

    @property
    def filtered(self) -> Mask:
        """(groups,): whether a processing filter was found."""
        return np.asarray(np.isfinite(self.edges[:, 0]))

    def restored(self, data: Observed) -> Observed:
        """The cells with the filter's flank divided out, which widens the band that measures Q."""
        if not self.cut.any():
            return data
        factor = np.exp(self.cut)[:, None]
        return replace(data, power=data.power * factor, leakage=data.leakage * factor)

    def to_fit(self, restored: Observed) -> Observed:
        """The restored cells, with no weight outside the band.

        The first guess at the noise reads all cells, whatever their weight. So those that a
        processing filter has emptied are given the power of the band's last knot.
        """
        power = restored.power
        if self.filtered.any():
            power = power.copy()
            for group in np.flatnonzero(self.filtered):
                last = np.flatnonzero(self.inside[group])[-1]
                power[group, :, last + 1 :] = power[group, :, last, None]
        return replace(restored, power=power, weight=restored.weight * self.inside[:, None])

    def continued(self, source: Real, cells: Cells, freqs: Real) -> Real:
        """The `source`'s log power, (groups, freqs), with natural flanks in place of a filter's.

        Each flank is a Butterworth filter's. It sets out with the slope of the band's last half
        octave, and steepens to `_NATURAL_SLOPE`.
        """
        result = source.copy()
        log_f = np.log(freqs + cells.corner)
        for group in np.flatnonzero(self.filtered):
            edges = np.log(self.edges[group] + cells.corner)
            for edge, outward in zip(edges, (-1, 1), strict=True):
                inner = edge - _HALF_OCTAVE * outward
                at_edge, at_inner = np.interp((edge, inner), log_f, source[group])
                slope = (at_inner - at_edge) / _HALF_OCTAVE
                first_slope = np.clip(slope / _NATURAL_SLOPE, *_FIRST_SLOPE)
                beyond = outward * (log_f - edge)
                flank = at_edge - np.log1p(first_slope * np.expm1(_NATURAL_SLOPE * beyond))
                result[group, beyond > 0] = flank[beyond > 0]
        return result


def passband(data: Observed, cells: Cells) -> Passband:
    """Find each group's high cut, if it has one, and the band that is left to fit."""
    knots = cells.knots
    used = data.counts > 0
    early = np.log(window_mean(data.power, used & (data.progress() <= _EARLY)))
    mean = window_mean(np.log(data.power), used)

    # In Hz, and infinite where there is none.
    sharp_cut = _sharp_cut(early, knots)
    flank = _processing_flank(data, early, mean, knots)
    filtered = np.isfinite(flank) & (sharp_cut > flank / _SHARP_CUT_BELOW)
    followed = np.interp(data.counts.max(axis=1), (1, _MANY_TRACES), _FOLLOWED)
    top = np.where(filtered, flank * followed, _BELOW_SHARP_CUT * sharp_cut)

    # The flank of a low cut ends where the spectrum's first steep rise does, in the lower half of
    # the band. Later rises are random. Without such an end, the band starts at 0 Hz.
    rise = np.gradient(mean, np.log(knots + cells.corner), axis=1)
    has_risen = mean > mean[:, :1] + _SHARP_FALL
    ends = has_risen & (rise < _NATURAL_SLOPE) & (knots < top[:, None] / 2) & filtered[:, None]
    bottom = knots[ends.argmax(axis=1)]

    inside = (knots >= bottom[:, None]) & (knots < top[:, None])
    edges = np.where(filtered, (bottom, _UNTOUCHED * flank), np.nan).T
    cut = np.zeros_like(mean)
    for group in np.flatnonzero(filtered):
        cut[group] = _taken_by_flank(mean[group], knots, edges[group, 1]) * inside[group]
    return Passband(inside, edges, cut)


def lasting_fall(log_power: Real, knots: Real, factor: float) -> Real:
    """The fall, (groups, knots), from each knot to the peak beyond `factor` times its frequency."""
    return np.asarray(log_power - _peak_beyond(log_power) @ hats(factor * knots, knots))


def _peak_beyond(log_power: Real) -> Real:
    """The largest of (groups, knots) at or above each knot."""
    return np.maximum.accumulate(log_power[:, ::-1], axis=1)[:, ::-1]


def _lowest_found(found: Mask, knots: Real) -> Real:
    """The lowest frequency of each group's `found` knots, or infinity if it has none.

    The lowest third of the knots is passed over, which leaves a band to fit.
    """
    found = found & (np.arange(len(knots)) >= len(knots) // 3)
    return np.asarray(np.where(found.any(axis=1), knots[found.argmax(axis=1)], np.inf))


def _sharp_cut(early: Real, knots: Real) -> Real:
    """The frequency of a sharp high cut in the `early` windows' log power, (groups,)."""
    before = np.minimum(early, neighbors(early, _SHARP_KNOTS)[0])
    after = neighbors(_peak_beyond(early), _SHARP_KNOTS)[1]
    return _lowest_found(before - after > _SHARP_FALL, knots)


def _processing_flank(data: Observed, early: Real, mean: Real, knots: Real) -> Real:
    """The frequency at which the flank of a processing filter starts, (groups,).

    `early` and `mean` are log power, (groups, knots), of the early windows and of all of them.
    Attenuation can be as steep as a filter, but not in the late windows too, where noise or
    leakage has taken over.
    """
    used = data.counts > 0
    late_windows = used & (data.progress() > _LATE)
    late = np.log(window_mean(data.power, late_windows))
    late_leakage = np.log(window_mean(data.leakage, late_windows))
    half_octave_fall = np.minimum(
        lasting_fall(early, knots, 2**0.5), lasting_fall(late, knots, 2**0.5)
    )
    octave_fall = np.maximum(lasting_fall(early, knots, 2), lasting_fall(mean, knots, 2))
    steep = (half_octave_fall > _FLANK_FALL) & (octave_fall > _OCTAVE_FALL)

    # The emptiest window tells what is left near Nyquist. Others may hold the trace's abrupt ends.
    near_nyquist = data.power[..., knots > _NEAR_NYQUIST * knots[-1]].max(axis=2)
    left = np.log(near_nyquist.min(axis=1, keepdims=True, where=used, initial=np.inf))
    deep = late > np.maximum(late_leakage + _ABOVE_LEAKAGE, left + _DEPTH)

    starts = steep & deep & (knots < _HIGHEST_START * knots[-1])
    starts[:, :_FEWEST_KNOTS] = False
    return _lowest_found(starts, knots)


def _taken_by_flank(log_power: Real, knots: Real, untouched: float) -> Real:
    """The log power, (knots,), that a filter took above the frequency `untouched`, in Hz."""
    last = np.flatnonzero(knots <= untouched)[-1]
    first = min(int(np.searchsorted(knots, _LINE_FROM * untouched)), last - 1)
    line = np.polyfit(knots[first : last + 1], log_power[first : last + 1], 1)
    taken = np.polyval(line, knots) - log_power
    return np.asarray(np.maximum(taken, 0) * (knots > untouched))
