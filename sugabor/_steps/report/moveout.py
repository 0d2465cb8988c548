"""Tells whether traces have been through NMO or stack, so that suqfit can warn of it.

NMO stretch lowers the frequencies at early times. That hides attenuation, and leaves Q only
apparent. No header word says that NMO has been applied, so the test is whether events are flat.

Even the flattest event of a raw gather has the moveout sqrt(t**2 + (offset / `_FASTEST`)**2). Pairs
of traces are crosscorrelated over just those times at which that moveout would misalign them, and

    flatness = the summed correlation at lag 0 / its rms at other lags

is large only if the moveout has been taken out.
"""

import math
from itertools import pairwise

import numpy as np

from suflows._formats.block import Block
from suflows._running.ensembles import ensemble_starts
from sugabor._kernel.arrays import Complex, Real, Samples
from sugabor._kernel.transform import fast_length
from sugabor._steps.report.warnings import looks_stacked

_FASTEST = 7000.0  # m/s: no event of a raw gather is flatter than one of this velocity
_MOST_GATHERS = 4  # the largest gathers of the first block are judged, up to this many
_FEWEST_TRACES = 6  # that a gather needs to be judged
_MOST_TRACES = 96  # a larger gather is decimated to this many
_FEWEST_SAMPLES = 64  # times with enough moveout, that some separation of traces must exceed
# Traces are paired with those that lie this many places further on, in order of offset.
_SEPARATIONS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
# A pair counts at the times when its raw moveout would exceed this fraction of the dominant period.
# More needs a better NMO. Less finds raw events flat, first where offsets are in feet.
_LEAST_MOVEOUT = 0.125
_NEAREST_LAG = 8  # in samples: shorter lags are left out of the rms, as part of the peak at lag 0
# The flatness above which gathers are taken for corrected. Less notices a poorer NMO, and also
# gives false alarms.
_FLAT = 3.5
_TINY = 1e-30  # keeps a divisor above zero


def flatness(data: Samples, offsets: Real, times: Real) -> float:
    """How well the traces of a gather agree at equal times, where raw events could not.

    `data` is (traces, ns), `offsets` is (traces,) in meters, and `times` is (ns,) in seconds. The
    result is 0 if the offsets are too short to tell.
    """
    stride = math.ceil(len(data) / _MOST_TRACES)
    rows = np.argsort(offsets, kind="stable")[::stride]
    # Only the sign of each trace's slope is kept, so that no loud trace, first break or ground roll
    # dominates the correlation.
    signs = np.sign(np.diff(data[rows].astype(float))).astype(np.float32)
    arrivals = np.hypot(times[1:], offsets[rows, None] / _FASTEST)
    nfft = fast_length(signs.shape[1])
    spectra = np.fft.rfft(signs, nfft)
    period = _dominant_period(spectra, np.fft.rfftfreq(nfft, times[1] - times[0]))

    cross_spectrum = np.zeros(nfft // 2 + 1, complex)
    enough_moveout = False
    for separation in _SEPARATIONS:
        moveout = np.abs(arrivals[separation:] - arrivals[:-separation])
        counted = (moveout > _LEAST_MOVEOUT * period) & (times[1:] > 0)
        farther = signs[separation:] * counted
        cross_spectrum += np.vecdot(spectra[:-separation].T, np.fft.rfft(farther, nfft).T)
        if np.count_nonzero(farther.any(axis=0)) > _FEWEST_SAMPLES:
            enough_moveout = True
    if not enough_moveout:
        return 0.0

    # The spectrum is half whitened, so that hum, which is alike on all traces, counts for little.
    correlation = np.fft.irfft(cross_spectrum / np.sqrt(np.abs(cross_spectrum) + _TINY))
    lags = np.arange(_NEAREST_LAG, nfft // 4)
    rms = np.sqrt(np.mean(correlation[[lags, -lags]] ** 2))
    return float(correlation[0] / (rms + _TINY))


def _dominant_period(spectra: Complex, freqs: Real) -> float:
    """In seconds, from the cross-spectrum of adjacent traces. Noise would shorten one trace's."""
    coherent_power = np.abs(np.vecdot(spectra[:-1].T, spectra[1:].T)) ** 2 + _TINY
    return float(1 / np.average(freqs, weights=coherent_power))


def correction(block: Block, keys: tuple[str, ...]) -> str:
    """What the first traces seem to have been through: "stack", "NMO", or "" for neither.

    `keys` are the header words that mark a gather. Without any, the block is one gather.
    """
    if looks_stacked(block):
        return "stack"
    first_rows = ensemble_starts(block.records, keys).tolist() if keys and len(block) else [0]
    edges = np.searchsorted(block.live, [*first_rows, len(block)]).tolist()
    gathers = [slice(begin, end) for begin, end in pairwise(edges)]  # among the live traces
    gathers.sort(key=lambda gather: gather.stop - gather.start, reverse=True)

    all_offsets = block.records["offset"][block.live].astype(float)
    scores = []
    for gather in gathers[:_MOST_GATHERS]:
        offsets = all_offsets[gather]
        start_times = block.starts[gather]
        if len(offsets) >= _FEWEST_TRACES and np.ptp(offsets) and not np.ptp(start_times):
            times = start_times[0] + block.layout.dt * np.arange(block.layout.ns)
            scores.append(flatness(block.samples[gather], offsets, times))
    return "NMO" if scores and np.mean(scores) > _FLAT else ""
