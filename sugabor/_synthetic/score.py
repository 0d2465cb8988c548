"""How well deconvolved traces match a known reflectivity.

Both are band-passed, and their normalized correlation is averaged over traces and time gates.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sugabor._kernel.arrays import Real
from sugabor._synthetic.traces import filtered, spectrum_axis

BAND = (5.0, 10.0, 60.0, 80.0)  # Hz: the corners of the band-pass
_GATE = 0.4  # s


def band_limited(data: Real, dt: float, corners: tuple[float, ...] = BAND) -> Real:
    """Traces, (..., ns), after a zero-phase trapezoidal band-pass with these `corners` in Hz."""
    return filtered(data, np.interp(spectrum_axis(data.shape[-1], dt), corners, (0, 1, 1, 0)))


def match(
    data: Real, truth: Real, dt: float, shift: float = 0.0, corners: tuple[float, ...] = BAND
) -> float:
    """The mean correlation of `data` with `truth`, both (traces, ns), in gates of 0.4 s.

    Half a gate is left out at each end. With `shift` 0, errors of time count against the data.
    Otherwise each gate takes its best lag up to `shift` seconds, the same for all traces, so that
    only the wavelet's shape counts.
    """
    ns = data.shape[1]
    length = min(round(_GATE / dt), ns // 2)
    largest_lag = min(round(shift / dt), length // 2)
    true = band_limited(truth, dt, corners)
    windows = sliding_window_view(band_limited(data, dt, corners), length, axis=1)
    scores = []
    for start in range(length // 2, ns - length - length // 2 + 1, length):
        lagged = windows[:, start - largest_lag : start + largest_lag + 1]
        gate = true[:, None, start : start + length]
        norms = np.linalg.norm(lagged, axis=2) * np.linalg.norm(gate, axis=2)
        correlations = (lagged * gate).sum(axis=2) / (norms + 1e-300)  # (traces, lags)
        scores.append(correlations.mean(axis=0).max())
    return float(np.mean(scores))
