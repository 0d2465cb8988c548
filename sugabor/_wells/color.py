"""Color correction: the smoothed Gabor magnitude of well reflectivity.

Deconvolution takes reflectivity to be white, so it removes whatever its smoother sees, the
reflectivity's color included. Wells show that color, and the operator is multiplied by it:

    color(t, f) = the magnitude of the wells' Gabor transform, smoothed in frequency and in time

The smoother in time has the data's length, tsmo, so that it puts back as much as was removed and no
more. color= chooses the rest:

    gabor        a boxcar in frequency, as on the data; the logs must cover most of the trace
    varying      a quadratic in frequency at each time
    stationary   one quadratic for all times

See Cheng and Margrave, "Color correction for Gabor deconvolution".
"""

import numpy as np
from numpy.polynomial.polynomial import polyvander

from suflows._errors import notify
from suflows._formats.header import Layout
from sugabor._kernel.arrays import Mask, Real
from sugabor._kernel.grid import Grid, hats
from sugabor._kernel.transform import Transform
from sugabor._kernel.windows import lamoureux
from sugabor._options.common import KernelOptions
from sugabor._smoothing.boxcar import FrequencyBoxcar, TimeBoxcar
from sugabor._wells.well import Well, read_wells

_COMPLETE = 0.8  # the fraction of the trace that the logs must cover, to count as complete
_WINDOW_ORDER = 4  # of the Lamoureux window on the log
_FILLED_WINDOW = 0.7  # of the best-filled window's weight: a window with less log is left out
_LOG_BAND = 0.8  # of a log's Nyquist frequency, above which its magnitude is held
_QUADRATIC_BAND = 250.0  # Hz: a quadratic that reached higher would miss the seismic band
_FLOOR = 0.03  # of a window's peak: a quadratic can go negative
_MOST_WINDOWS = 1000  # along the logs; beyond that they are spaced more widely


def _gabor_magnitude(well: Well, times: Real, twin: float, freqs: Real) -> tuple[Real, Mask]:
    """A log's magnitude, (times, freqs), and which of those windows hold enough of the log.

    The windows are centered on `times`, with a half-width of `twin` seconds. The log keeps its
    sample interval, and the magnitude is scaled so that it does not depend on that.
    """
    half = max(2, round(twin / well.dt))
    window = np.sqrt(lamoureux(np.arange(-half, half + 1) / half, _WINDOW_ORDER))
    nfft = 4 * half  # twice the window's length
    log_freqs = np.fft.rfftfreq(nfft, well.dt)
    held_freqs = np.minimum(freqs, _LOG_BAND * log_freqs[-1])
    centers = np.rint((times - (well.start or 0)) / well.dt).astype(int)
    magnitude = np.zeros((len(times), len(freqs)))
    weights = np.zeros(len(times))  # the energy of the part of each window that lies on the log
    for row, center in enumerate(centers):
        begin = max(center - half, 0)
        end = min(center + half + 1, len(well.series))
        if begin >= end:
            continue
        taper = window[begin - center + half : end - center + half] * well.valid[begin:end]
        weights[row] = taper @ taper
        spectrum = np.abs(np.fft.rfft(well.series[begin:end] * taper, nfft))
        scale = np.sqrt(weights[row] * well.dt + 1e-30)  # never zero
        magnitude[row] = np.interp(held_freqs, log_freqs, spectrum) / scale
    is_filled = weights >= _FILLED_WINDOW * weights.max()
    return magnitude, is_filled & magnitude.any(axis=1)


def _quadratic(magnitude: Real, grid: Grid, highest: float) -> Real:
    """The least-squares quadratic in frequency, (times, knots), through (times, bins).

    It is fitted up to `highest` Hz, or to three bins at least, and held above that.
    """
    band = grid.freqs <= max(highest, grid.freqs[2])
    at_bins = polyvander(grid.freqs[band] / highest, 2)
    coefficients = np.linalg.lstsq(at_bins, magnitude[:, band].T, rcond=None)[0]
    at_knots = polyvander(np.minimum(grid.knots / highest, 1), 2)
    return np.asarray(at_knots @ coefficients).T


def _mode(asked: str, wells: list[Well], layout: Layout, twin: float) -> str:
    """The value of color= that is used: the one `asked` for, or for "auto", what the logs allow."""
    if asked == "stationary":
        return asked
    times = layout.start + layout.dt * np.arange(layout.ns)
    coverage = np.any([well.covers(times) for well in wells], axis=0).mean()
    if not coverage:
        notify(
            "no well reaches the traces' times, so the nearest color is held; check welltime= or"
            " checkshots="
        )
    elif asked == "gabor" and coverage < _COMPLETE:
        notify(f"color=gabor: the wells cover {coverage:.0%} of the trace; the ends are held")
    if asked != "auto":
        return asked
    if coverage >= _COMPLETE:
        return "gabor"
    within_one_window = len(wells) == 1 and wells[0].logged_time < 2 * twin
    return "stationary" if within_one_window else "varying"


class Color:
    """The color of the wells that well= names. It is measured once for a job."""

    def __init__(
        self, options: KernelOptions, layout: Layout, transform: Transform, grid: Grid
    ) -> None:
        self.wells = read_wells(options, layout.dt)
        self.mode = _mode(options.color, self.wells, layout, transform.twin)

        # Place windows along all the logs.
        begin = min(well.start or 0 for well in self.wells)
        end = max((well.start or 0) + len(well.series) * well.dt for well in self.wells)
        step = max(transform.step, (end - begin) / _MOST_WINDOWS)
        times = step * np.arange(np.floor(begin / step), np.ceil(end / step) + 1)
        twin = max(transform.twin, step)

        # Average the wells' magnitudes, in each window or over all of them.
        total = np.zeros((len(times), len(grid.freqs)))
        counts = np.zeros(len(times))
        for well in self.wells:
            magnitude, is_filled = _gabor_magnitude(well, times, twin, grid.freqs)
            total[is_filled] += magnitude[is_filled]
            counts += is_filled
        if self.mode == "stationary":
            total = total.sum(axis=0, keepdims=True)
            counts = counts.sum(keepdims=True)
            times = times[:1]
        mean = total / np.maximum(counts, 1)[:, None]

        # Smooth the magnitude in frequency, and its logarithm in time.
        if self.mode == "gabor":
            smooth = FrequencyBoxcar(grid, 2 * options.fsmo / transform.timescale)(mean)
        else:
            log_bands = [_LOG_BAND / 2 / well.dt for well in self.wells]
            smooth = _quadratic(mean, grid, min(_QUADRATIC_BAND, 0.5 / layout.dt, *log_bands))
        floored = np.maximum(smooth, _FLOOR * smooth.max(axis=1, keepdims=True))
        log_color = np.log(floored + 1e-300)
        boxcar = TimeBoxcar(options.tsmo * transform.timescale / step)
        log_color = boxcar(log_color[None], counts[None])[0]

        measured = counts > 0
        self._times = times[measured]
        self._log_color = log_color[measured] - log_color[measured].mean()

    def log_amplitude(self, times: Real) -> Real:
        """The color, (times, knots): interpolated between logs and held beyond them."""
        return np.asarray(hats(times, self._times).T @ self._log_color)
