"""Chooses the length of the Gabor window from the band of the data, when twin= is not given.

A window must hold the wavelet, and a wavelet of low frequency is long. The measure of a band is its
shoulder: the highest frequency that stands above the noise and is not yet on a steep flank. Ground
roll and swell, however loud, leave the reflections' shoulder where it is. The window is doubled if
it holds too few cycles of that frequency:

    doublings = ceil(log2(_WANTED_CYCLES / (shoulder * twin)))   if shoulder * twin < _FEWEST_CYCLES

Under a preset, data that are sampled more finely than 2 ms may get a halved window instead. A band
far above that of seismic data, as from a sub-bottom profiler, is given one in proportion. And a
short record, as of a near-surface survey, is given one that leaves enough windows to measure Q by.
"""

from collections import Counter
from dataclasses import replace
from typing import TypeVar

import numpy as np

from sugabor._kernel.arrays import Index, Real, Samples
from sugabor._kernel.transform import fast_length
from sugabor._options.common import KernelOptions

# Cycles of the shoulder's frequency in twin. More keep Q right in a lossier earth, but leave fewer
# windows to follow it by.
_FEWEST_CYCLES = 1.0
_WANTED_CYCLES = 2.0
_FEWEST_WINDOWS = 4  # twin is not doubled beyond the trace's length over this
# Beyond the shoulder, power falls by more than this factor in an octave. More takes the source's
# tail for a band; less overlooks reflections on the flank of ground roll.
_STEEP_FALL = 8.0
# The noise is the power of the quietest half octave among those of the top three octaves.
_NOISE_OCTAVES = 3
# A half octave holds signal at this many times the noise. Less takes random bumps in the noise for
# signal; more overlooks weak reflections beside swell.
_SIGNAL_TO_NOISE = 3.0
# The same ratio for the loudest half octave, for the trace to have a band at all. Less would size
# the window to noise.
_PEAK_TO_NOISE = 20.0
_LOWEST_BIN = 4  # where the half octaves begin. A lower one reaches lower, and scatters more.
_FEWEST_SAMPLES = 64  # a shorter trace shows no band
_TAPER_DIVISOR = 16  # each end of a trace is tapered over its length divided by this
# In Hz: the highest shoulder of seismic data, and the one for which the default window was chosen.
# A band above the first gets a window that is shorter in proportion to the second.
_HIGHEST_SEISMIC_SHOULDER = 250.0
_REFERENCE_SHOULDER = 80.0
# In s: the shortest record whose windows, at their default length, are enough to measure a low Q.
# In a shorter one, the signal has died away before the windows that count most.
_SHORTEST_RECORD = 1.6
_ASSUMED_SHOULDER = 0.15  # times the sampling rate, for a trace that shows no band
_MOST_VOTERS = 16  # traces, evenly spread, that choose one window for a gather or a block

KernelOptionsT = TypeVar("KernelOptionsT", bound=KernelOptions)


def sized(options: KernelOptionsT, data: Samples, dt: float, halving: bool) -> KernelOptionsT:
    """The options with one window length for all of (traces, ns), unless the user has given it."""
    if options.window_is_given:
        return options
    return lengthened(options, elected(votes(data, dt, options.twin, halving)))


def lengthened(options: KernelOptionsT, doublings: int) -> KernelOptionsT:
    """The options for a window that is doubled so many times, or halved if that is negative.

    This is done through timescale=, which also scales tsmo= and fsmo=. If the user gave those, they
    are changed here so that the scaling leaves them as given.
    """
    factor = 2.0**doublings
    return replace(
        options,
        timescale=options.timescale * factor,
        tsmo=options.tsmo / (factor if "tsmo" in options.given else 1),
        fsmo=options.fsmo * (factor if "fsmo" in options.given else 1),
    )


def votes(data: Samples, dt: float, twin: float, halving: bool = False) -> Counter[int]:
    """How many of a sample of these traces, (traces, ns), ask for each number of `doublings`."""
    voters = data[:: len(data) // _MOST_VOTERS + 1]
    return Counter(doublings(voters, dt, twin, halving).tolist())


def elected(votes: Counter[int]) -> int:
    """The doublings that the median trace asks for; 0 if there are no votes."""
    if not votes:
        return 0
    choices = sorted(votes)
    cumulative = np.cumsum([votes[choice] for choice in choices])
    return choices[int(np.searchsorted(cumulative, cumulative[-1] / 2))]


def doublings(data: Samples, dt: float, twin: float, halving: bool = False) -> Index:
    """(traces,): how many times `twin`, in s, must be doubled to suit the band of each trace.

    With `halving`, a band above that of seismic data, or a short record, gets a negative number.
    """
    longest_twin = data.shape[1] * dt / _FEWEST_WINDOWS
    most = max(int(np.floor(np.log2(longest_twin / twin))), 0)
    nyquist = 0.5 / dt
    halving = halving and nyquist > _HIGHEST_SEISMIC_SHOULDER
    if not most and not halving:
        return np.zeros(len(data), np.intp)

    shoulder, dominant = _bands(data, dt)
    cycles = shoulder * twin
    wanted = np.ceil(np.log2(_WANTED_CYCLES / np.minimum(cycles, _WANTED_CYCLES)))
    counts = np.where(cycles < _FEWEST_CYCLES, np.minimum(wanted, most), 0)
    if halving:
        shoulder = np.where(np.isfinite(shoulder), shoulder, _ASSUMED_SHOULDER / dt)
        halvings = _halvings(shoulder, dominant, data.shape[1] * dt, twin)
        counts = np.where(halvings > 0, -halvings, counts)
    return np.asarray(counts, np.intp)


def _halvings(shoulder: Real, dominant: Real, record: float, twin: float) -> Real:
    """How often to halve `twin` for bands of these frequencies, in a `record` of so many s."""

    def most_that_hold(frequency: Real) -> Real:
        return np.asarray(np.floor(np.log2(frequency * twin / _WANTED_CYCLES)))

    for_band = np.rint(np.log2(shoulder / _REFERENCE_SHOULDER))
    for_band *= shoulder > _HIGHEST_SEISMIC_SHOULDER
    # A faint air wave can give a hammer's record a high shoulder, though its wavelet is long.
    for_band = np.minimum(for_band, most_that_hold(dominant))
    for_record = np.minimum(np.ceil(np.log2(_SHORTEST_RECORD / record)), most_that_hold(shoulder))
    return np.asarray(np.maximum(for_band, for_record))


def _bands(data: Samples, dt: float) -> tuple[Real, Real]:
    """For each of (traces, ns), the shoulder of its band and its dominant frequency, in Hz.

    The dominant frequency is that of the half octave with the most energy. Either is inf for a
    trace that does not show it.
    """
    if data.shape[1] < _FEWEST_SAMPLES or not len(data):
        return np.full(len(data), np.inf), np.full(len(data), np.inf)
    freqs, power = _half_octave_power(data, dt)
    dominant = freqs[(power * freqs).argmax(axis=1)]
    high = freqs > freqs[-1] / 2**_NOISE_OCTAVES
    noise = power.min(axis=1, keepdims=True, where=high, initial=np.inf)
    peak = power.max(axis=1, keepdims=True)
    signal = power - noise

    # Each half octave is compared with the one an octave above it, so the top two are left out.
    has_signal = (power[:, :-2] > _SIGNAL_TO_NOISE * noise) & (peak > _PEAK_TO_NOISE * noise)
    falls_gently = _STEEP_FALL * signal[:, 2:] > signal[:, :-2]
    is_peak = power[:, :-2] == peak  # a band too narrow to show a shoulder has its peak for one
    in_band = has_signal & (falls_gently | is_peak)
    highest = (in_band * freqs[:-2]).max(axis=1)
    return np.where(in_band.any(axis=1), highest, np.inf), dominant


def _half_octave_power(data: Samples, dt: float) -> tuple[Real, Real]:
    """The centers in Hz of half octaves up to Nyquist, and the mean power in each, (traces, bands).

    Each trace is first scaled to a peak of 1, freed of its mean, and tapered at both ends.
    """
    ns = data.shape[1]
    peak = np.maximum(data.max(axis=1), -data.min(axis=1))
    padded = np.zeros((len(data), fast_length(ns)), np.float32)
    traces = padded[:, :ns]
    np.divide(data, np.where(peak > 0, peak, 1)[:, None], out=traces)
    traces -= traces.mean(axis=1, keepdims=True)
    ramp = np.sin(np.linspace(0, np.pi / 2, ns // _TAPER_DIVISOR), dtype=np.float32) ** 2
    traces[:, : len(ramp)] *= ramp
    traces[:, ns - len(ramp) :] *= ramp[::-1]

    nyquist_bin = padded.shape[1] // 2
    half_octaves_down = np.arange(int(2 * np.log2(nyquist_bin / _LOWEST_BIN)), -1, -1)
    edges = np.rint(nyquist_bin / 2 ** (half_octaves_down / 2)).astype(np.intp)
    # Real and imaginary parts alternate, so a band's power is a sum over twice as many squares.
    squares = np.fft.rfft(padded, norm="ortho").view(np.float32)
    np.square(squares, out=squares)
    power = np.add.reduceat(squares, 2 * edges, axis=1)[:, :-1] / np.diff(edges)
    centers = np.sqrt(edges[1:] * edges[:-1]) / (2 * nyquist_bin * dt)
    return centers, power
