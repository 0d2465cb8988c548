"""How well deconvolved traces match a known reflectivity."""

import numpy as np

from sugabor._kernel.arrays import Real
from sugabor._synthetic.traces import filtered, spectrum_axis

BAND = (5.0, 10.0, 60.0, 80.0)
_GATE = 0.4


def band_limited(data: Real, dt: float, corners: tuple[float, ...] = BAND) -> Real:
    return filtered(data, np.interp(spectrum_axis(data.shape[-1], dt), corners, (0, 1, 1, 0)))


def match(
    data: Real, truth: Real, dt: float, shift: float = 0.0, corners: tuple[float, ...] = BAND
) -> float:
    """Mean correlation over traces and 0.4 s gates, leaving out half a gate at each end.

    At `shift` 0 this is the tie. Otherwise each gate takes the best lag up to `shift` seconds,
    common to all traces, and the figure is the shape.
    """
    found, true = band_limited(data, dt, corners), band_limited(truth, dt, corners)
    length = min(round(_GATE / dt), data.shape[1] // 2)
    most = min(round(shift / dt), length // 2)
    scores = []
    for start in range(length // 2, data.shape[1] - length - length // 2 + 1, length):
        lagged = np.lib.stride_tricks.sliding_window_view(found, length, axis=1)
        lagged = lagged[:, start - most : start + most + 1]
        gate = true[:, None, start : start + length]
        norms = np.linalg.norm(lagged, axis=2) * np.linalg.norm(gate, axis=2)
        scores.append(((lagged * gate).sum(axis=2) / (norms + 1e-300)).mean(axis=0).max())
    return float(np.mean(scores))
