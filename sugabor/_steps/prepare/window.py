"""The window length that suits the data's band."""

from collections import Counter
from dataclasses import replace
from typing import TypeVar

import numpy as np

from sugabor._kernel.arrays import Index, Real, Samples
from sugabor._kernel.transform import fast_length
from sugabor._options.common import KernelOptions

# In units of 1 / twin: a band whose shoulder lies under the first gets a window that lifts it to
# the second. Higher keeps Q right in a lossier earth, and leaves fewer windows to follow it by.
_LOW, _ENOUGH = 1.0, 2.0
# Beyond a band's shoulder, power falls by more than this in each octave. More takes a source's
# tail for a band; less overlooks reflections on the flank of ground roll.
_FALL = 8.0
# A band has this many times the power of the quietest one. Less takes chance bumps in the noise
# for signal; more overlooks weak reflections beside swell.
_CLEAR = 3.0
# Likewise the peak, for the trace to have a band at all. Less sizes the window to chance.
_PEAK = 20.0
_FEWEST_BINS = 4  # of the lowest band; fewer reach lower, and scatter more
# In Hz: the highest shoulder of seismic data, and the one for which the windows were chosen. A
# higher band gets a window that is shorter in proportion.
_SEISMIC_TOP, _SEISMIC_USUAL = 250.0, 80.0
_WITHOUT_BAND = 0.15  # of the sampling rate: the shoulder assumed for a trace that shows none
_VOTERS = 16  # traces, at most, that choose one window for a gather or a block

KernelOptionsT = TypeVar("KernelOptionsT", bound=KernelOptions)


def _half_octaves(data: Samples, dt: float) -> tuple[Real, Real]:
    """Center frequencies, and the traces' mean power around each."""
    ns = data.shape[1]
    peak = np.maximum(data.max(axis=1), -data.min(axis=1))
    padded = np.zeros((len(data), fast_length(ns)), np.float32)
    scaled = padded[:, :ns]
    np.divide(data, np.where(peak > 0, peak, 1)[:, None], out=scaled)
    scaled -= scaled.mean(axis=1, keepdims=True)
    ramp = np.sin(np.linspace(0, np.pi / 2, ns // 16), dtype=np.float32) ** 2
    scaled[:, : len(ramp)] *= ramp
    scaled[:, ns - len(ramp) :] *= ramp[::-1]
    parts = np.fft.rfft(padded, norm="ortho").view(np.float32)
    bins = padded.shape[1] // 2
    steps = np.arange(int(2 * np.log2(bins / _FEWEST_BINS)), -1, -1)
    edges = np.rint(bins / 2 ** (steps / 2)).astype(np.intp)
    power = np.add.reduceat(np.square(parts, out=parts), 2 * edges, axis=1)[:, :-1] / np.diff(edges)
    return np.sqrt(edges[1:] * edges[:-1]) / (2 * bins * dt), power


def _shoulders(data: Samples, dt: float) -> Real:
    """For each of (traces, ns), the shoulder of its band in Hz, or inf if it shows no band.

    That is the highest frequency that stands above the noise and is not yet on a steep flank.
    Ground roll and swell, however loud, leave the reflections' shoulder where it is.
    """
    if data.shape[1] < 16 * _FEWEST_BINS or not len(data):
        return np.full(len(data), np.inf)
    freqs, power = _half_octaves(data, dt)
    floor = power.min(axis=1, keepdims=True, where=freqs > freqs[-1] / 8, initial=np.inf)
    clear, excess = (power > _CLEAR * floor)[:, :-2], power - floor
    peak = power.max(axis=1, keepdims=True)
    clear &= peak > _PEAK * floor
    level = clear & (_FALL * excess[:, 2:] > excess[:, :-2])
    # A band too narrow to show a shoulder has its peak for one.
    level |= clear & (power == peak)[:, :-2]
    return np.asarray(np.where(level.any(axis=1), (level * freqs[:-2]).max(axis=1), np.inf))


def doublings(data: Samples, dt: float, twin: float, halving: bool = False) -> Index:
    """How many times `twin` must be doubled to suit the band of each of (traces, ns).

    With `halving`, a band above that of seismic data gets a negative number.
    """
    most = max(int(np.floor(np.log2(data.shape[1] * dt / 4 / twin))), 0)
    halving &= 0.5 / dt > _SEISMIC_TOP
    if not (most or halving):
        return np.zeros(len(data), np.intp)
    shoulder = _shoulders(data, dt)
    wanted = np.ceil(np.log2(_ENOUGH / np.minimum(shoulder * twin, _ENOUGH)))
    counts = np.where(shoulder * twin < _LOW, np.minimum(wanted, most), 0)
    if halving:
        shoulder = np.where(np.isfinite(shoulder), shoulder, _WITHOUT_BAND / dt)
        halvings = np.rint(np.log2(shoulder / _SEISMIC_USUAL))
        counts = np.where(shoulder > _SEISMIC_TOP, -halvings, counts)
    return np.asarray(counts, np.intp)


def votes(data: Samples, dt: float, twin: float, halving: bool = False) -> Counter[int]:
    """How many of a sample of these traces, (traces, ns), ask for each number of doublings."""
    sample = data[:: len(data) // _VOTERS + 1]
    return Counter(doublings(sample, dt, twin, halving).tolist())


def elected(votes: Counter[int]) -> int:
    """The doublings that the median trace asks for."""
    counts = sorted(votes)
    running = np.cumsum([votes[count] for count in counts])
    return counts[np.searchsorted(running, running[-1] / 2)] if counts else 0


def lengthened(options: KernelOptionsT, doublings: int) -> KernelOptionsT:
    """The options for another window length. The smoothers follow it, unless they are given."""
    factor = 2.0**doublings
    return replace(
        options,
        timescale=options.timescale * factor,
        tsmo=options.tsmo / (factor if "tsmo" in options.given else 1),
        fsmo=options.fsmo * (factor if "fsmo" in options.given else 1),
    )


def sized(options: KernelOptionsT, data: Samples, dt: float, halving: bool) -> KernelOptionsT:
    """The options with one window for these traces, unless the user has chosen its length."""
    if options.window_is_given:
        return options
    return lengthened(options, elected(votes(data, dt, options.twin, halving)))
