"""Keeps the ends of a trace, and the edges of its mutes, from bursting.

Such a cut is broadband. Where the data have an empty band, as after a band-pass, the operator's
gain is high, and the cut would come out many times louder than the reflections. So in a window that
holds a cut, each filtered value Y is multiplied by

    1 / (1 + (|Y| / (BURST * level))^4)

where the level is the mean of |Y|, weighted by the input's power: that is, over the signal band.
"""

import numpy as np

from sugabor._kernel.analysis import Batch, live_ends
from sugabor._kernel.arrays import Complex, Mask, Real, Samples
from sugabor._kernel.transform import Transform

BURST = 3.0  # times a window's level in the signal band, at which a frequency is halved
_TAPER = 0.15  # the length of `tapered`'s taper, in units of twin
_LARGEST_RATIO = 1e3  # whose fourth power float32 holds with ease
_NEARLY_ZERO = 1e-30  # stands for 0 as a divisor


def cut_windows(transform: Transform, batch: Batch) -> Mask:
    """(traces, windows): those that hold a trace's first or last live sample."""
    traces = len(batch.ends)
    hops = (batch.ends + batch.place.shifts[:, None]) // transform.hop
    around = np.arange(1 - transform.reach, transform.reach + 1) + transform.margin
    windows = np.clip(hops[..., None] + around, 0, transform.count - 1).reshape(traces, -1)
    cut = np.zeros((traces, transform.count), bool)
    cut[np.arange(traces)[:, None], windows] = True
    return cut


def multiply_without_bursts(transform: Transform, batch: Batch, operator: Complex) -> None:
    """Filter the batch's spectrum in place. In the windows that hold a cut, damp what bursts.

    The onset of an arrival has the wavelet's spectrum, so it passes. This is not a linear filter.
    """
    spectrum = batch.spectrum
    cut = cut_windows(transform, batch)
    input_power = np.square(batch.magnitude[cut])
    spectrum *= operator
    filtered = spectrum[cut]
    magnitude = np.abs(filtered)
    level = np.vecdot(input_power, magnitude) / (input_power.sum(axis=1) + _NEARLY_ZERO)
    ratio = magnitude / (BURST * level[..., None] + _NEARLY_ZERO)
    fourth_power = np.square(np.square(np.minimum(ratio, _LARGEST_RATIO)))
    spectrum[cut] = filtered * (1 / (1 + fourth_power))


def tapered(transform: Transform, data: Samples) -> Samples:
    """A copy of (traces, ns) with a taper at each cut, for a filter that must stay linear."""
    length = int(_TAPER * transform.twin / transform.dt)
    inward = np.arange(length)
    taper: Real = (np.sin(np.pi / 2 * (inward + 1) / (length + 1)) ** 2).astype(np.float32)
    ends = live_ends(data)
    rows = np.arange(len(data))[:, None]
    result = data.copy()
    result[rows, np.minimum(ends[:, :1] + inward, transform.ns - 1)] *= taper
    result[rows, np.maximum(ends[:, 1:] - inward, 0)] *= taper
    return result
