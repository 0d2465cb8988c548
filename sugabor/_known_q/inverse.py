"""The inverse-Q filter: a time-variant convolution that undoes a known attenuation.

With t_star the integral of 1 / Q down to an output sample, that sample's filter has

    ln amplitude(f) = pi f t_star, leveled off at `max_gain`
    phase(f)        = t_star (minimum phase of (pi f) - 2 pi f `delay`)

Times are in samples here, and f is in cycles per sample. The filter is applied in time, with no
windows, so no delay wraps around however large it is.

It depends on t_star alone, so its coefficients (taps) are tabulated against t_star and interpolated
linearly. A larger t_star needs a longer filter. The table is therefore made in pages, each with one
length of filter, and only the pages that the traces reach are computed.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from suflows._errors import DataError
from sugabor._compiled import loops
from sugabor._kernel.arrays import Real, Samples
from sugabor._kernel.design import limited
from sugabor._kernel.phase import minimum_phase
from sugabor._kernel.transform import fast_length

_ROWS_PER_SAMPLE = 16  # rows of the table for each sample of t_star: 0.1% error at Nyquist
_ROWS_PER_PAGE = 64
_CACHED_PAGES = 32
_MAX_T_STAR = 2000  # in samples; a page then takes 8 MB

# A filter reaches `_BASE_TAPS` samples to each side, and further for each sample of t_star. Longer
# filters follow the response closer to 0 Hz, and take more time. Dispersion has delayed the low
# frequencies, so the filter needs more of the later samples than of the earlier ones.
_BASE_TAPS = 48
_EARLIER_TAPS = 2
_LATER_TAPS = 6
_DELAY_TAPS = 2  # added on the side that `Response.delay` draws on, for each sample of shift
_FFT_FACTOR = 4  # the design's FFT length over the filter's, against wraparound
_KAISER_BETA = 10  # of the filter's tapers: side lobes low enough for a high gain beside a low one
_SMALLEST_TAP = 1e-10  # smaller taps become zero, since subnormal products are slow

_SEGMENT = 64  # output samples in one banded matrix; a longer one multiplies more zeros
_FEW_TRACES = 3  # for this many or fewer, building that matrix takes longer than it saves
_SEGMENT_OF_FEW = 256  # output samples that are then filtered at once
_MIRRORED = 24  # samples by which a trace is continued past each end


@dataclass(frozen=True)
class Response:
    """Which effects of attenuation the filter undoes."""

    max_gain: float  # in dB; 0 leaves amplitudes alone
    dispersive: bool  # whether the phase is corrected
    delay: float  # per unit of t_star: from the arrival times of minimum phase to those of fref=


class _Page(NamedTuple):
    """The filters for `_ROWS_PER_PAGE` consecutive values of t_star."""

    taps: Samples  # (rows, length), in the time order of the input samples that they multiply
    increments: Samples  # (rows, length): the next row's taps less this row's
    earlier: int  # how many taps multiply samples before the output sample

    @property
    def length(self) -> int:
        return int(self.taps.shape[1])


def _taper(count: int) -> Real:
    """Falls from 1 to 0, as the integral of a Kaiser window."""
    slope = np.kaiser(count, _KAISER_BETA)
    return np.asarray(1 - np.cumsum(slope) / slope.sum())


@lru_cache(_CACHED_PAGES)
def _page(response: Response, number: int) -> _Page:
    """Designs one page of the table. Page 0 begins at a t_star of zero."""
    rows = number * _ROWS_PER_PAGE + np.arange(_ROWS_PER_PAGE + 1)
    t_star = rows[:, None] / _ROWS_PER_SAMPLE
    largest = t_star[-1, 0]
    earlier = _BASE_TAPS + int(largest * (_EARLIER_TAPS + _DELAY_TAPS * max(response.delay, 0)))
    later = _BASE_TAPS + int(largest * (_LATER_TAPS + _DELAY_TAPS * max(-response.delay, 0)))

    freqs = np.fft.rfftfreq(fast_length(_FFT_FACTOR * (earlier + later)))
    log_gain = limited(np.pi * freqs * t_star, response.max_gain)
    unit_phase = minimum_phase(np.pi * freqs) - 2 * np.pi * freqs * response.delay
    spectra = np.exp(log_gain + 1j * response.dispersive * unit_phase * t_star)

    lags = np.arange(earlier, -later - 1, -1)
    taps = np.fft.irfft(spectra)[:, lags]
    taps[:, : earlier // 2] *= _taper(earlier // 2)[::-1]
    taps[:, -(later // 2) :] *= _taper(later // 2)
    taps[np.abs(taps) < _SMALLEST_TAP] = 0
    return _Page(taps[:-1].astype(np.float32), np.diff(taps, axis=0).astype(np.float32), earlier)


def _padded(data: Samples, before: int, after: int) -> Samples:
    """The traces, with so many more samples at each end.

    A step at the end of a trace would ring under a high gain. So the trace is continued by its
    reflection through the end sample, which keeps its value and slope, and that fades to zero.
    """
    ns = data.shape[1]
    padded = np.zeros((len(data), before + ns + after), np.float32)
    padded[:, before : before + ns] = data
    count = min(_MIRRORED, ns - 1)
    if count:
        angles = np.linspace(0, np.pi / 2, count + 2)[1:-1]
        fade = np.cos(angles, dtype=np.float32) ** 2
        # Each pair of views runs away from one end of the trace: into it, and out of it.
        start = (data, padded[:, before - 1 :: -1])
        end = (data[:, ::-1], padded[:, before + ns :])
        for inward, outward in (start, end):
            outward[:, :count] = (2 * inward[:, :1] - inward[:, 1 : count + 1]) * fade
    return padded


def _filter_separately(data: Samples, t_star: Real, response: Response) -> Samples:
    """Filters traces that differ in t_star, which is (traces, ns)."""
    if not loops.AVAILABLE:
        pairs = zip(data, t_star, strict=True)
        return np.vstack([_filter_together(trace[None], row, response) for trace, row in pairs])
    positions = (t_star * _ROWS_PER_SAMPLE).astype(np.float32)  # in rows of the whole table
    first_page = int(positions[:, 0].min() // _ROWS_PER_PAGE)
    last_page = int(positions[:, -1].max() // _ROWS_PER_PAGE)
    longest = _page(response, last_page)
    # The compiled loop rounds a filter's length up, so it needs some more samples at the end.
    padded = _padded(data, longest.earlier, longest.length - longest.earlier + _BASE_TAPS)
    result = np.empty(data.shape, np.float32)
    for number in range(first_page, last_page + 1):
        page = _page(response, number)
        table = np.vstack([page.taps, page.taps[-1] + page.increments[-1]])
        aligned = padded[:, longest.earlier - page.earlier :]
        loops.varying_taps(aligned, positions, table, number * _ROWS_PER_PAGE, result)
    return result


def _by_dot_products(inputs: Samples, taps: Samples) -> Samples:
    """output[:, i] = inputs[:, i : i + length] @ taps[i], for `taps` of (outputs, length)."""
    strides = (inputs.strides[0], inputs.itemsize, inputs.itemsize)
    sliding = as_strided(inputs, (len(inputs), *taps.shape), strides)
    return np.asarray(np.vecdot(sliding, taps))


def _by_banded_matrix(inputs: Samples, taps: Samples) -> Samples:
    """The same as one matrix product. Row i of the matrix has taps[i], from column i on."""
    matrix = np.zeros((len(taps), inputs.shape[1]), np.float32)
    band = as_strided(matrix, taps.shape, (matrix.strides[0] + matrix.itemsize, matrix.itemsize))
    band[:] = taps
    return inputs @ matrix.T


def _filter_together(data: Samples, t_star: Real, response: Response) -> Samples:
    """Filters traces that have the same t_star, which is (ns,), a segment of time at once."""
    table_rows, fractions = np.divmod(t_star * _ROWS_PER_SAMPLE, 1)
    page_numbers, rows = np.divmod(table_rows.astype(np.intp), _ROWS_PER_PAGE)
    fractions = fractions.astype(np.float32)[:, None]
    longest = _page(response, int(page_numbers[-1]))
    padded = _padded(data, longest.earlier, longest.length - longest.earlier)

    few = len(data) <= _FEW_TRACES
    convolve = _by_dot_products if few else _by_banded_matrix
    ns = data.shape[1]
    segment_starts = range(0, ns, _SEGMENT_OF_FEW if few else _SEGMENT)
    page_starts = (np.flatnonzero(np.diff(page_numbers)) + 1).tolist()
    result = np.empty_like(data)
    for begin, end in pairwise(sorted({*segment_starts, *page_starts, ns})):
        page = _page(response, int(page_numbers[begin]))
        taps = page.increments[rows[begin:end]]
        taps *= fractions[begin:end]
        taps += page.taps[rows[begin:end]]
        aligned = padded[:, longest.earlier - page.earlier :]
        result[:, begin:end] = convolve(aligned[:, begin : end + page.length - 1], taps)
    return result


def inverse_q_filter(data: Samples, t_star: Real, response: Response) -> Samples:
    """The traces, (traces, ns), with their attenuation undone.

    `t_star` is in samples, and never falls with time. It is (ns,) if all the traces have the same,
    and else (traces, ns).
    """
    largest = t_star[..., -1].max()
    if largest > _MAX_T_STAR:
        raise DataError(
            f"t / Q reaches {largest:.0f} samples, and the inverse-Q filter's limit is"
            f" {_MAX_T_STAR}; check q= or qin= and the start time (delrt or tstart=), or resample"
            " to a larger dt"
        )
    if t_star.ndim == 2:
        return _filter_separately(data, t_star, response)
    return _filter_together(data, t_star, response)
