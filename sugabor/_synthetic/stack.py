"""A stacked section, or the lines of a 3D volume: zero phase, band-limited and gained."""

from collections.abc import Iterator

import numpy as np

from sugabor._kernel.arrays import Index, Real
from sugabor._synthetic import traces as synthetic
from sugabor._synthetic.line import Line

_FOLD = 24
_WAVELENGTH = 90  # traces from one anticline to the next
_BAND = (0.1, 0.25, 2.0, 2.6)  # corners, over the dominant frequency
_BRIGHT = 0.6  # reflection coefficient of the gas sand, whose top is at 0.45 of the trace


def _layers(line: Line, column: Real, row: Index, trace: Index) -> Real:
    """Fold and fault one column of reflectivity. The first anticline holds the bright spot."""
    depth, period = np.linspace(0, 1, line.ns), 1 / line.fdom
    along = ((trace + 0.5) / line.channels)[:, None]
    phase = 2 * np.pi * (trace - 0.3 * line.channels + 0.5 * row)[:, None] / _WAVELENGTH
    # Folds grow with depth, and the fault dips toward the end of the line.
    shift = period * (depth * (1 - np.cos(phase)) + 0.6 * (along > 0.6 + 0.2 * depth))
    strengths = np.tile(column, (len(trace), 1))
    top = round(0.45 * line.ns)
    base = min(top + max(1, round(period / 2 / line.dt)), line.ns - 1)
    gas = _BRIGHT * np.clip(3 - 30 * np.abs(along[:, 0] - 0.3), 0, 1)
    strengths[:, top] -= gas
    strengths[:, base] += gas
    return synthetic.placed(line.dt * np.arange(line.ns) + shift, strengths, line.ns, line.dt)


def stack_reflectivity(line: Line, rng: np.random.Generator, row: int, trace: int) -> Real:
    """That of one trace, counted from 0, of the stack that `rng` would make."""
    column = synthetic.reflectivity(rng, 1, line.ns)[0]
    return np.asarray(_layers(line, column, np.array([row]), np.array([trace]))[0])


def stack(
    line: Line, rng: np.random.Generator, lines: int, phase: float = 0.0, shift: float = 0.0
) -> Iterator[synthetic.TraceGroup]:
    """Attenuation has dulled the deep part, but its phase is gone. The gain raises noise too.

    The wavelet is advanced by `phase` degrees and delayed by `shift` seconds; the truth is not.
    """
    freqs = synthetic.spectrum_axis(line.ns, line.dt)
    band = 0.001 + np.sin(np.pi / 2 * np.interp(freqs / line.fdom, _BAND, (0, 1, 1, 0))) ** 2
    wavelet = band * np.exp(synthetic.source_spectrum(freqs, line.fdom))
    tstar = np.cumsum(np.full(line.ns, line.dt) / (line.q * line.layering))
    knots = tstar[-1] * np.linspace(0, 1, 65) ** 2
    power = np.mean((wavelet * np.exp(-np.pi * np.outer(knots, freqs))) ** 2, axis=1)
    gain = np.interp(tstar, knots, power**-0.5)
    noise = synthetic.REFLECTION_RMS / gain[line.ns // 2] / line.snr
    column = synthetic.reflectivity(rng, 1, line.ns)[0]
    if phase or shift:
        wavelet = wavelet * np.exp(1j * np.radians(phase) - 2j * np.pi * freqs * shift)
    total, size = lines * line.channels, max(1, (1 << 17) // line.ns)
    for first in range(0, total, size):
        number = np.arange(first, min(first + size, total))
        row, trace = np.divmod(number, line.channels)
        series = _layers(line, column, row, trace)
        spectrum = synthetic.absorbed(series, line.dt, tstar, dispersive=False)
        data = np.fft.irfft(spectrum * wavelet)[:, : line.ns]
        data += noise * synthetic.colored_noise(
            rng, data.shape, band / np.hypot(1, freqs / line.fdom)
        )
        x, y = np.rint(10 * line.dx * (trace + 1)), np.rint(10 * line.dx * (row + 1))
        words = {"fldr": row + 1, "tracf": trace + 1, "cdp": number + 1, "nhs": _FOLD}
        yield data * gain, series, words | {"sx": x, "gx": x, "sy": y, "gy": y, "scalco": -10}
