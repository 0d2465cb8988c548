"""Color correction: the smoothed Gabor magnitude of well reflectivity.

Deconvolution removes whatever its smoother sees, the reflectivity's color included. The wells'
spectrum is smoothed over the same tsmo, so that it puts back that much and no more.
"""

import numpy as np

from suflows._errors import notify
from suflows._formats.header import Layout
from sugabor._kernel.arrays import Mask, Real
from sugabor._kernel.grid import Grid, hats
from sugabor._kernel.transform import Transform
from sugabor._kernel.windows import lamoureux
from sugabor._options.common import KernelOptions
from sugabor._smoothing.boxcar import FrequencyBoxcar, TimeBoxcar
from sugabor._wells.well import Well, read_wells

_COMPLETE = 0.8  # of the trace, for a log to count as complete
_FLOOR = 0.03  # of a window's peak: a quadratic can go negative
_TOP = 250.0  # Hz: a quadratic that reached higher would miss the seismic band


def _local_spectra(well: Well, times: Real, twin: float, freqs: Real) -> tuple[Real, Mask]:
    """Magnitude, (times, freqs), around each time, and where enough of the log lies there.

    The log keeps its own sample interval. Above its band the magnitude is held.
    """
    half = max(2, round(twin / well.dt))
    window = np.sqrt(lamoureux(np.arange(-half, half + 1) / half, 4))
    centers = np.rint((times - (well.start or 0)) / well.dt).astype(int)
    own = np.fft.rfftfreq(4 * half, well.dt)
    held = np.minimum(freqs, 0.8 * own[-1])
    magnitude, cover = np.zeros((len(times), len(freqs))), np.zeros(len(times))
    for row, center in enumerate(centers):
        begin, end = max(center - half, 0), min(center + half + 1, len(well.series))
        if begin < end:
            taper = window[begin - center + half : end - center + half] * well.valid[begin:end]
            cover[row] = taper @ taper
            spectrum = np.abs(np.fft.rfft(well.series[begin:end] * taper, 4 * half))
            magnitude[row] = np.interp(held, own, spectrum) / np.sqrt(cover[row] * well.dt + 1e-30)
    return magnitude, (cover >= 0.7 * cover.max()) & magnitude.any(axis=1)


def _quadratic(magnitude: Real, grid: Grid, top: float) -> Real:
    """The least-squares quadratic in frequency of each row, at the knots."""
    band = grid.freqs <= max(top, grid.freqs[2])
    powers = np.polynomial.polynomial.polyvander
    fit = np.linalg.lstsq(powers(grid.freqs[band] / top, 2), magnitude[:, band].T, rcond=None)[0]
    return np.asarray(powers(np.minimum(grid.knots / top, 1), 2) @ fit).T


def _choose(wanted: str, wells: list[Well], layout: Layout, twin: float) -> str:
    if wanted == "stationary":
        return wanted
    times = layout.start + layout.dt * np.arange(layout.ns)
    covered = np.zeros(layout.ns, bool)
    for well in wells:
        own = (well.start or 0) + well.dt * np.arange(len(well.valid))
        covered |= np.interp(times, own, well.valid, left=0, right=0) > 0.5
    if not covered.any():
        notify(
            "no well reaches the traces' times, so the nearest color is held; check welltime= or"
            " checkshots="
        )
    elif wanted == "gabor" and covered.mean() < _COMPLETE:
        notify(f"color=gabor: the wells cover {covered.mean():.0%} of the trace; the ends are held")
    if wanted != "auto":
        return wanted
    if covered.mean() >= _COMPLETE:
        return "gabor"
    brief = len(wells) == 1 and wells[0].valid.sum() * wells[0].dt < 2 * twin
    return "stationary" if brief else "varying"


class Color:
    def __init__(
        self, options: KernelOptions, layout: Layout, transform: Transform, grid: Grid
    ) -> None:
        self.wells = wells = read_wells(options, layout.dt)
        self.mode = _choose(options.color, wells, layout, transform.twin)
        begin = min(well.start or 0 for well in wells)
        end = max((well.start or 0) + len(well.series) * well.dt for well in wells)
        step = max(transform.step, (end - begin) / 1000)
        times = step * np.arange(np.floor(begin / step), np.ceil(end / step) + 1)

        total, weights = np.zeros((len(times), len(grid.freqs))), np.zeros(len(times))
        for well in wells:
            magnitude, used = _local_spectra(well, times, max(transform.twin, step), grid.freqs)
            total[used] += magnitude[used]
            weights += used
        if self.mode == "stationary":
            total, weights, times = total.sum(axis=0)[None], weights.sum()[None], times[:1]
        mean = total / np.maximum(weights, 1)[:, None]
        if self.mode == "gabor":
            smooth = FrequencyBoxcar(grid, 2 * options.fsmo / transform.shrink)(mean)
        else:
            top = min(_TOP, 0.5 / layout.dt, *(0.4 / well.dt for well in wells))
            smooth = _quadratic(mean, grid, top)
        log = np.log(np.maximum(smooth, _FLOOR * smooth.max(axis=1, keepdims=True)) + 1e-300)
        log = TimeBoxcar(options.tsmo * transform.shrink / step)(log[None], weights[None])[0]
        self._times, self._log = times[weights > 0], log[weights > 0] - log[weights > 0].mean()

    def log_amplitude(self, times: Real) -> Real:
        """The color, (times, knots): interpolated between logs and held beyond them."""
        return np.asarray(hats(times, self._times).T @ self._log)
