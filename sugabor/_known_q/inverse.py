"""The inverse-Q filter: each output sample has the taps that undo its own t / Q.

There are no windows, so no delay wraps around. The taps come from a table over t / Q, and traces
with the same t / Q are filtered together, as a product with a banded matrix.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import as_strided

from suflows._errors import DataError
from sugabor._compiled import loops
from sugabor._kernel.arrays import Real, Samples
from sugabor._kernel.design import limited
from sugabor._kernel.phase import minimum_phase
from sugabor._kernel.transform import fast_length

_NODES = 16  # of the table, for each sample of t / Q; they interpolate to 0.1% at Nyquist
_PAGE = 64  # nodes that are made together, and have taps of one length
_MOST = 2000  # samples of t / Q, at which a page takes 8 MB
# Taps on each side: these, and so many for each sample of t / Q. More follow the response closer to
# 0 Hz, and take longer. Dispersion needs the later samples.
_TAPS, _BEHIND, _AHEAD = 48, 2, 6
_TILE = 64  # output samples in one product; more multiply more zeros
_FEW = 3  # traces, for which laying out the matrix does not pay
_MIRRORED = 24  # samples past each end, so that the gain finds no step there


@dataclass(frozen=True)
class Response:
    most: float  # the largest gain in dB; 0 leaves amplitudes alone
    dispersive: bool
    delay: float  # over t / Q, from the arrival times of minimum phase to those wanted


def _fade(count: int) -> Real:
    """From 1 to 0, with side lobes low enough for a high gain beside a low one."""
    slope = np.kaiser(count, 10)
    return np.asarray(1 - np.cumsum(slope) / slope.sum())


@lru_cache(32)
def _page(response: Response, number: int) -> tuple[Samples, Samples, int]:
    """The taps at each node in time order, the step to the next node's, and how many look back."""
    t_star = (number * _PAGE + np.arange(_PAGE + 1)[:, None]) / _NODES
    most = t_star[-1, 0]
    behind = _TAPS + int(most * (_BEHIND + 2 * max(response.delay, 0)))
    ahead = _TAPS + int(most * (_AHEAD + 2 * max(-response.delay, 0)))
    freqs = np.fft.rfftfreq(fast_length(4 * (behind + ahead)))
    phase = minimum_phase(np.pi * freqs) - 2 * np.pi * freqs * response.delay
    log = limited(np.pi * freqs * t_star, response.most) + 1j * response.dispersive * phase * t_star
    taps = np.fft.irfft(np.exp(log))[:, np.arange(behind, -ahead - 1, -1)]
    taps[:, : behind // 2] *= _fade(behind // 2)[::-1]
    taps[:, -(ahead // 2) :] *= _fade(ahead // 2)
    taps[np.abs(taps) < 1e-10] = 0  # their products would be subnormal, and slow
    return taps[:-1].astype(np.float32), np.diff(taps, axis=0).astype(np.float32), behind


def _padded(data: Samples, before: int, after: int) -> Samples:
    ns = data.shape[1]
    padded = np.zeros((len(data), before + ns + after), np.float32)
    padded[:, before : before + ns] = data
    if count := min(_MIRRORED, ns - 1):
        fade = np.cos(np.linspace(0, np.pi / 2, count + 2)[1:-1], dtype=np.float32) ** 2
        for inward, outward in (
            (data, padded[:, before - 1 :: -1]),
            (data[:, ::-1], padded[:, before + ns :]),
        ):
            outward[:, :count] = (2 * inward[:, :1] - inward[:, 1 : count + 1]) * fade
    return padded


def _each(data: Samples, t_star: Real, response: Response) -> Samples:
    if not loops.AVAILABLE:
        return np.vstack(
            [inverse_q(x[None], own, response) for x, own in zip(data, t_star, strict=True)]
        )
    positions, result = (t_star * _NODES).astype(np.float32), np.empty(data.shape, np.float32)
    first, last = (int(end // _PAGE) for end in (positions[:, 0].min(), positions[:, -1].max()))
    longest, _, before = _page(response, last)
    padded = _padded(data, before, longest.shape[1] - before + _TAPS)
    for page in range(first, last + 1):
        table, steps, behind = _page(response, page)
        table = np.vstack([table, table[-1] + steps[-1]])
        loops.varying_taps(padded[:, before - behind :], positions, table, page * _PAGE, result)
    return result


def inverse_q(data: Samples, t_star: Real, response: Response) -> Samples:
    """`t_star` is in samples and never falls: (ns,) for all the traces, or (traces, ns)."""
    if (most := t_star[..., -1].max()) > _MOST:
        raise DataError(
            f"t / Q reaches {most:.0f} samples, and the limit is {_MOST}; check Q and delrt,"
            " or resample to a larger dt"
        )
    if t_star.ndim == 2:
        return _each(data, t_star, response)
    nodes, part = np.divmod(t_star * _NODES, 1)
    pages, rows = np.divmod(nodes.astype(np.intp), _PAGE)
    fraction = part.astype(np.float32)[:, None]
    longest, _, before = _page(response, int(pages[-1]))
    padded, result = _padded(data, before, longest.shape[1] - before), np.empty_like(data)
    few, ns = len(data) <= _FEW, data.shape[1]
    tiles = range(0, ns, 4 * _TILE if few else _TILE)
    for begin, end in pairwise(
        sorted({*tiles, *(np.flatnonzero(np.diff(pages)) + 1).tolist(), ns})
    ):
        table, steps, behind = _page(response, int(pages[begin]))
        taps, count, length = steps[rows[begin:end]], end - begin, table.shape[1]
        taps *= fraction[begin:end]
        taps += table[rows[begin:end]]
        near = padded[:, before - behind + begin :][:, : count + length - 1]
        if few:
            around = as_strided(near, (len(data), count, length), (near.strides[0], 4, 4))
            result[:, begin:end] = np.vecdot(around, taps)
        else:
            band = np.zeros((count, near.shape[1]), np.float32)
            as_strided(band, taps.shape, (band.strides[0] + 4, 4))[:] = taps
            result[:, begin:end] = near @ band.T
    return result
