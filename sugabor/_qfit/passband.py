"""Finds the band that filters have left alone, and continues the source beyond it.

A high cut is a fall of `_CLIFF` in log power that never recovers: over two knots of the `early`
windows, or over half an octave of early and `late` ones alike. One that lies well below Nyquist and
takes the noise with it was made in processing, and is taken for zero phase, as is any low cut that
comes with it. The model then describes the data as they were before that filter.
"""

from dataclasses import dataclass, replace

import numpy as np

from sugabor._kernel.arrays import Mask, Real
from sugabor._kernel.grid import hats
from sugabor._qfit.cells import Cells, Observed
from sugabor._qfit.interference import neighbors, window_mean

# A fall in log power that only a filter gives. Less mistakes a notch for a high cut; more fits the
# filter's slope as attenuation.
_CLIFF = 4.5
# Likewise over half an octave. Less finds gentler filters, and takes the earth for one.
_SLOPE = 3.5
# A cut made in processing begins below this share of Nyquist, falls this far in log power within
# an octave, and leaves this much less near Nyquist, where a recorder would leave its own noise.
# Higher and shallower catch more of them, and anti-alias filters too.
_HIGHEST, _OCTAVE, _DEPTH = 0.65, 9.5, 16.0
# Times the frequency from which such a cut falls by `_SLOPE`: where it is taken to begin, and how
# far the fit follows it, for one trace and for `_MANY`, which measure it better. Higher steadies Q,
# but takes more of the cut for the source.
_WHOLE, _REACH, _MANY = 0.85, (1.1, 1.25), 8
# The slope of log power against ln f that a source through a geophone tends to on either side of
# its band. More gives minimum phase to some of a filter; less denies it to some of the source.
_NATURAL = 4.0


@dataclass(frozen=True)
class Passband:
    """One entry for each group."""

    inside: Mask  # (groups, knots): those that the model can describe
    edges: Real  # (groups, 2): the ends of what a zero-phase filter left whole; NaN without one
    cut: Real  # (groups, knots): the log power that it took from the knots inside

    @classmethod
    def given(cls, inside: Mask) -> "Passband":
        return cls(inside, np.full((len(inside), 2), np.nan), np.zeros(inside.shape, np.float32))

    def restored(self, data: Observed) -> Observed:
        """The cells without the cut. Its flank widens the band that tells Q from a gain."""
        if not self.cut.any():
            return data
        factor = np.exp(self.cut)[:, None]
        return replace(data, power=data.power * factor, leakage=data.leakage * factor)

    def to_fit(self, restored: Observed) -> Observed:
        """Weight for the band alone. The noise is first guessed from all the cells, so those
        that a processing filter emptied repeat the band's last.
        """
        power = restored.power
        if len(groups := np.flatnonzero(np.isfinite(self.edges[:, 0]))):
            power = power.copy()
            for group in groups:
                last = np.flatnonzero(self.inside[group])[-1]
                power[group, :, last + 1 :] = power[group, :, last, None]
        return replace(restored, power=power, weight=restored.weight * self.inside[:, None])

    def continued(self, source: Real, cells: Cells, freqs: Real) -> Real:
        """Log power, (groups, freqs), with natural flanks in place of a processing filter's.

        Each flank is a Butterworth's, and sets out with the slope of the band's last half octave.
        """
        result, corner = source.copy(), 0.5 / cells.transform.twin
        x = np.log(freqs + corner)
        for group in np.flatnonzero(np.isfinite(self.edges[:, 0])):
            edges = np.log(self.edges[group] + corner)
            for edge, outward in zip(edges, (-1, 1), strict=True):
                at, within = np.interp((edge, edge - 0.35 * outward), x, source[group])
                bent = np.clip((within - at) / 0.35 / _NATURAL, 0.1, 0.9)
                beyond = outward * (x - edge)
                flank = at - np.log1p(bent * np.expm1(_NATURAL * beyond))
                result[group, beyond > 0] = flank[beyond > 0]
        return result


def _falls(log: Real, knots: Real, ratio: float) -> Real:
    """From each knot to the most that is left beyond `ratio` times its frequency."""
    highest_above = np.maximum.accumulate(log[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(log - highest_above @ hats(ratio * knots, knots))


def _first(found: Mask, knots: Real) -> Real:
    found[:, : len(knots) // 3] = False
    return np.asarray(np.where(found.any(axis=1), knots[found.argmax(axis=1)], np.inf))


def passband(data: Observed, cells: Cells) -> Passband:
    knots, used, progress = cells.knots, data.counts > 0, data.progress()
    early = np.log(window_mean(data.power, used & (progress <= 0.4)))
    late, leaked = (
        np.log(window_mean(values, used & (progress > 0.6)))
        for values in (data.power, data.leakage)
    )
    highest_above = np.maximum.accumulate(early[:, ::-1], axis=1)[:, ::-1]
    sharp = np.minimum(early, neighbors(early, 2)[0]) - neighbors(highest_above, 2)[1] > _CLIFF
    # Attenuation is as steep, but not in late windows, where noise or leakage has taken over.
    # The emptiest window tells what is left, since the others may hold the trace's ends.
    highest = data.power[..., knots > 0.85 * knots[-1]].max(axis=2)
    left = np.log(highest.min(axis=1, keepdims=True, where=used, initial=np.inf))
    mean = window_mean(np.log(data.power), used)
    octave = np.maximum(_falls(early, knots, 2), _falls(mean, knots, 2))
    deep = (octave > _OCTAVE) & (late > np.maximum(leaked + 2, left + _DEPTH))
    soft = np.minimum(*(_falls(log, knots, 2**0.5) for log in (early, late))) > _SLOPE
    soft &= deep & (knots < _HIGHEST * knots[-1])
    soft[:, :3] = False  # a band needs knots to stand on
    cliff, slope = _first(sharp, knots), _first(soft, knots)
    processed = np.isfinite(slope) & (cliff > slope / 1.5)
    reach = np.interp(data.counts.max(axis=1), (1, _MANY), _REACH)
    top = np.where(processed, slope * reach, 0.85 * cliff)

    rise = np.gradient(mean, np.log(knots + 0.5 / cells.transform.twin), axis=1)
    # The low cut's flank ends where the first steep rise does. Later ones are chance.
    climbed = mean > mean[:, :1] + _CLIFF
    ended = climbed & (rise < _NATURAL) & (knots < top[:, None] / 2) & processed[:, None]
    bottom = knots[ended.argmax(axis=1)]
    edges = np.where(processed, (bottom, _WHOLE * slope), np.nan).T
    inside, cut = (knots >= bottom[:, None]) & (knots < top[:, None]), np.zeros_like(mean)
    for group in np.flatnonzero(processed):
        whole = edges[group, 1]
        last = np.flatnonzero(knots <= whole)[-1]
        first = min(int(np.searchsorted(knots, 0.6 * whole)), last - 1)
        line = np.polyfit(knots[first : last + 1], mean[group, first : last + 1], 1)
        lost = np.polyval(line, knots) - mean[group]
        cut[group] = np.maximum(lost, 0) * (knots > whole) * inside[group]
    return Passband(inside, edges, cut)
