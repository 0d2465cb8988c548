"""Tells whether traces have been through NMO or stack, after which Q is only apparent."""

from itertools import pairwise

import numpy as np

from suflows._formats.block import Block
from suflows._running.ensembles import ensemble_starts
from sugabor._kernel.arrays import Real, Samples
from sugabor._kernel.transform import fast_length
from sugabor._steps.report.warnings import looks_stacked

_FASTEST = 7000.0  # m/s: no event of a raw gather is flatter than one of this velocity
_FOLD, _GATHERS = 6, 4  # the fewest traces to judge a gather by, and the most gathers to judge
_TRACES, _SAMPLES = 96, 64  # the most traces of a gather that are used, and the fewest times
_APART = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)  # traces that are compared, in order of offset
# Of a period: a pair counts at the times when raw events would differ by this much. More needs a
# better NMO; less finds raw events flat, first where offsets are in feet.
_TELLING = 0.125
# Traces correlate this many times better in place than at the usual lag. Fewer notices a poorer
# NMO, and also chance.
_FLAT = 3.5


def flatness(data: Samples, offsets: Real, times: Real) -> float:
    """How well the traces of a gather agree at equal times, where raw events could not."""
    order = np.argsort(offsets, kind="stable")[:: -(-len(data) // _TRACES)]
    # Signs of slopes: no loud trace, first break or ground roll leads.
    signs = np.sign(np.diff(data[order].astype(float))).astype(np.float32)
    arrivals = np.hypot(times[1:], offsets[order, None] / _FASTEST)
    length = fast_length(signs.shape[1])
    spectra, cross, count = np.fft.rfft(signs, length), np.zeros(length // 2 + 1, complex), 0
    # That of what neighbors share, since noise would shorten it.
    shared = np.abs(np.vecdot(spectra[:-1].T, spectra[1:].T)) ** 2 + 1e-30
    period = 1 / np.average(np.fft.rfftfreq(length, times[1] - times[0]), weights=shared)
    for apart in _APART:
        telling = np.abs(arrivals[apart:] - arrivals[:-apart]) > _TELLING * period
        own = signs[apart:] * (telling & (times[1:] > 0))
        cross += np.vecdot(spectra[:-apart].T, np.fft.rfft(own, length).T)
        count += int(np.count_nonzero(own.any(axis=0)) > _SAMPLES)
    if not count:
        return 0.0
    # Half whitened, so that hum, which is alike on all traces, counts for little.
    alike = np.fft.irfft(cross / np.sqrt(np.abs(cross) + 1e-30))
    lags = np.arange(8, length // 4)
    return float(alike[0] / (np.sqrt(np.mean(alike[[lags, -lags]] ** 2)) + 1e-30))


def correction(block: Block, keys: tuple[str, ...]) -> str:
    """What these first traces seem to have been through, if anything. `keys` mark gathers."""
    if looks_stacked(block):
        return "stack"
    starts = ensemble_starts(block.records, keys).tolist() if keys and len(block) else [0]
    edges = np.searchsorted(block.live, [*starts, len(block)]).tolist()
    offsets = block.records["offset"][block.live].astype(float)
    found = [
        flatness(
            block.samples[begin:end],
            offsets[begin:end],
            block.starts[begin] + block.layout.dt * np.arange(block.layout.ns),
        )
        for begin, end in sorted(pairwise(edges), key=lambda pair: pair[0] - pair[1])[:_GATHERS]
        if end - begin >= _FOLD
        and np.ptp(offsets[begin:end])
        and not np.ptp(block.starts[begin:end])
    ]
    return "NMO" if found and np.mean(found) > _FLAT else ""
