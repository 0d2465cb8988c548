"""Keeps the ends of a trace, and the edges of its mutes, from bursting.

A cut is broadband. Where the data have an empty band, as after a band-pass, the operator's gain is
high, and the cut would come out many times louder than the reflections.
"""

import numpy as np

from sugabor._kernel.analysis import Batch, live_ends
from sugabor._kernel.arrays import Complex, Mask, Real, Samples
from sugabor._kernel.transform import Transform

BURST = 3.0  # times a window's level in the signal band, at which a frequency is halved
_TAPER = 0.15  # of the window's half-width


def cut_windows(transform: Transform, batch: Batch) -> Mask:
    """(traces, windows): those that hold a trace's first or last live sample."""
    hops = (batch.ends + batch.place.shifts[:, None]) // transform.hop
    around = np.arange(1 - transform.reach, transform.reach + 1) + transform.margin
    windows = np.clip(hops[..., None] + around, 0, transform.count - 1).reshape(len(hops), -1)
    cut = np.zeros((len(hops), transform.count), bool)
    cut[np.arange(len(hops))[:, None], windows] = True
    return cut


def multiply_without_bursts(transform: Transform, batch: Batch, operator: Complex) -> None:
    """Filter the batch's spectrum in place. In the windows that hold a cut, drop what bursts.

    A causal onset has the wavelet's spectrum, so it passes. This is not a linear filter.
    """
    spectrum, cut = batch.spectrum, cut_windows(transform, batch)
    before = np.square(batch.magnitude[cut])
    spectrum *= operator
    filtered = spectrum[cut]
    after = np.abs(filtered)
    level = np.vecdot(before, after) / (before.sum(axis=1) + 1e-30)
    after /= BURST * level[..., None] + 1e-30
    excess = np.square(np.square(np.minimum(after, 1e3)))
    spectrum[cut] = filtered * (1 / (1 + excess))


def tapered(transform: Transform, data: Samples) -> Samples:
    """The linear way, which knows only where the zeros are: a copy with a taper at each cut."""
    length = int(_TAPER * transform.twin / transform.dt)
    ramp: Real = np.sin(np.pi / 2 * (np.arange(length) + 1) / (length + 1)) ** 2
    result, ends = data.copy(), live_ends(data)
    rows, inward = np.arange(len(data))[:, None], np.arange(length)
    result[rows, np.minimum(ends[:, :1] + inward, transform.ns - 1)] *= ramp.astype(np.float32)
    result[rows, np.maximum(ends[:, 1:] - inward, 0)] *= ramp.astype(np.float32)
    return result
