"""Tells whether traces have been through NMO or stack, after which Q is only apparent."""

from itertools import pairwise

import numpy as np

from suflows._formats.block import Block
from suflows._running.ensembles import ensemble_starts
from sugabor._kernel.arrays import Real, Samples
from sugabor._shaping.harm import looks_stacked

_FASTEST = 7000.0  # m/s: no event of a raw gather is flatter than one of this velocity
_FOLD, _GATHERS = 6, 4  # the fewest traces to judge a gather by, and the most gathers to judge
# Near and far stacks correlate this many times better in place than at the usual lag. Fewer notices
# a poorer NMO, and also chance.
_FLAT = 5.0


def flatness(data: Samples, offsets: Real, times: Real) -> float:
    """How well the near and the far half of a gather agree, where raw events could not."""
    near, far = np.array_split(np.argsort(offsets, kind="stable"), 2)
    # Signs of slopes: no loud trace, first break or ground roll leads.
    signs = np.sign(np.diff(data.astype(float)))
    period = 2 * (times[1] - times[0]) * np.count_nonzero(signs)
    period /= max(np.count_nonzero(signs[:, 1:] * signs[:, :-1] < 0), 1)
    inner, outer = (np.hypot(times[1:], np.median(offsets[x]) / _FASTEST) for x in (near, far))
    telling = (outer - inner > period / 4) & (times[1:] > 0)
    stacks = [signs[rows].sum(axis=0)[telling] for rows in (near, far)]
    if (count := np.count_nonzero(stacks[0] * stacks[1])) < 64:
        return 0.0
    first, second = (np.fft.rfft(stack - stack.mean()) for stack in stacks)
    # Half whitened, so that hum, which is alike on all traces, counts for little.
    cross = first * second.conj()
    alike = np.fft.irfft(cross / np.sqrt(np.abs(cross) + 1e-30))
    lags = np.arange(8, count // 2)
    return float(alike[[-1, 0, 1]].max() / (np.sqrt(np.mean(alike[[lags, -lags]] ** 2)) + 1e-30))


def correction(block: Block, keys: tuple[str, ...]) -> str:
    """What these first traces seem to have been through, if anything. `keys` mark gathers."""
    if looks_stacked(block):
        return "stack"
    starts = ensemble_starts(block.records, keys).tolist() if keys and len(block) else [0]
    edges = np.searchsorted(block.live, [*starts, len(block)]).tolist()
    offsets = np.abs(block.records["offset"][block.live].astype(float))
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
    return "NMO" if found and np.median(found) > _FLAT else ""
