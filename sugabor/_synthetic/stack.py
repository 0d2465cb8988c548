"""A stacked section, or the lines of a 3D volume: zero phase, band-limited and gained.

One random column of reflectivity is folded and faulted along the line, and gets a bright spot.
Attenuation has dulled the deep part, but its dispersion is gone, as after processing. A gain
restores the signal's level, and so raises the noise at late times.
"""

from collections.abc import Iterator

import numpy as np

from sugabor._kernel.arrays import Index, Real
from sugabor._synthetic import traces as synthetic
from sugabor._synthetic.line import Line

_STACK_FOLD = 24  # the header's nhs
_BAND = (0.1, 0.25, 2.0, 2.6)  # corners of the band-pass, over the dominant frequency
_STOP_BAND = 0.001  # amplitude that the band-pass leaves outside them
_GAIN_KNOTS = 65  # values of t* at which the gain is computed

_FOLD_WAVELENGTH = 90  # traces from one anticline to the next
_CREST = 0.3  # where an anticline and the bright spot lie, as a fraction of the line
_CREST_SKEW = 0.5  # traces by which the folds move from one line of a volume to the next
_FAULT_TOP = 0.6  # where the fault meets time zero, as a fraction of the line
_FAULT_DIP = 0.2  # the fraction of the line that it moves on by the end of the trace
_FAULT_THROW = 0.6  # in dominant periods
_GAS_TOP = 0.45  # of the trace's length; the sand is half a dominant period thick
_GAS_COEFFICIENT = 0.6  # the reflection coefficient at its base; its top has the opposite sign
# Samples that are made at once. The order of the random numbers, and so the data, depend on it.
_GROUP_SAMPLES = 1 << 17


def _structure(line: Line, column: Real, row: Index, trace: Index) -> Real:
    """The reflectivity, (traces, ns), of these traces on these lines, which count from 0."""
    period = 1 / line.fdom
    depth = np.linspace(0, 1, line.ns)
    along = (trace + 0.5) / line.channels

    from_crest = trace - _CREST * line.channels + _CREST_SKEW * row
    folding = depth * (1 - np.cos(2 * np.pi * from_crest[:, None] / _FOLD_WAVELENGTH))
    is_downthrown = along[:, None] > _FAULT_TOP + _FAULT_DIP * depth
    delays = period * (folding + _FAULT_THROW * is_downthrown)

    # The gas fades out between a fifteenth and a tenth of the line from the crest.
    gas = _GAS_COEFFICIENT * np.clip(3 - 30 * np.abs(along - _CREST), 0, 1)
    top = round(_GAS_TOP * line.ns)
    base = min(top + max(1, round(period / 2 / line.dt)), line.ns - 1)
    strengths = np.tile(column, (len(trace), 1))
    strengths[:, top] -= gas
    strengths[:, base] += gas
    times = line.dt * np.arange(line.ns) + delays
    return synthetic.spike_traces(times, strengths, line.ns, line.dt)


def _gain(wavelet: Real, freqs: Real, tstar: Real) -> Real:
    """The gain, (ns,), that gives the wavelet a power of 1 after each sample's t*."""
    knots = tstar[-1] * np.linspace(0, 1, _GAIN_KNOTS) ** 2
    power = np.mean((wavelet * np.exp(-np.pi * np.outer(knots, freqs))) ** 2, axis=1)
    return np.asarray(np.interp(tstar, knots, power**-0.5))


def stack_reflectivity(line: Line, rng: np.random.Generator, row: int, trace: int) -> Real:
    """The reflectivity, (ns,), of one trace of the stack that `rng` would make.

    `row` is its line, and `trace` its place on that line. Both count from 0.
    """
    column = synthetic.reflectivity(rng, 1, line.ns)[0]
    return np.asarray(_structure(line, column, np.array([row]), np.array([trace]))[0])


def stack(
    line: Line, rng: np.random.Generator, lines: int, phase: float = 0.0, shift: float = 0.0
) -> Iterator[synthetic.TraceGroup]:
    """The traces of so many `lines`, their reflectivity and their header words, in groups.

    The wavelet is advanced by `phase` degrees and delayed by `shift` seconds; the truth is not.
    """
    freqs = synthetic.spectrum_axis(line.ns, line.dt)
    trapezoid = np.interp(freqs / line.fdom, _BAND, (0, 1, 1, 0))
    band_pass = _STOP_BAND + np.sin(np.pi / 2 * trapezoid) ** 2
    wavelet = band_pass * np.exp(synthetic.source_spectrum(freqs, line.fdom))
    tstar = np.cumsum(np.full(line.ns, line.dt) / (line.q * line.layering))
    gain = _gain(wavelet, freqs, tstar)
    noise_rms = synthetic.REFLECTION_RMS / gain[line.ns // 2] / line.snr
    noise_spectrum = band_pass / np.hypot(1, freqs / line.fdom)
    column = synthetic.reflectivity(rng, 1, line.ns)[0]
    if phase or shift:
        wavelet = wavelet * np.exp(1j * np.radians(phase) - 2j * np.pi * freqs * shift)

    for row, trace in line.trace_groups(lines, _GROUP_SAMPLES):
        series = _structure(line, column, row, trace)
        spectrum = synthetic.absorbed(series, line.dt, tstar, dispersive=False)
        data = np.fft.irfft(spectrum * wavelet)[:, : line.ns]
        data += noise_rms * synthetic.colored_noise(rng, data.shape, noise_spectrum)
        x = synthetic.station_coordinate(trace, line.dx)
        y = synthetic.station_coordinate(row, line.dx)
        words = {
            "fldr": row + 1,
            "tracf": trace + 1,
            "cdp": row * line.channels + trace + 1,
            "nhs": _STACK_FOLD,
            "sx": x,
            "gx": x,
            "sy": y,
            "gy": y,
            "scalco": synthetic.COORDINATE_SCALAR,
        }
        yield data * gain, series, words
