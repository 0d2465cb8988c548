"""Sections, spectra and time-frequency panels of traces before and after deconvolution."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sugabor._kernel.analysis import analyze
from sugabor._kernel.arrays import Real
from sugabor._kernel.options import WindowOptions
from sugabor._kernel.transform import Transform

_RANGE_DB = 70


@dataclass(frozen=True)
class Section:
    title: str
    data: Real  # (traces, samples) on one time axis; zero where there is nothing to show
    dt: float
    start: float
    stride: int  # these are every stride-th trace of the input

    @property
    def times(self) -> Real:
        return self.start + self.dt * np.arange(self.data.shape[1])


def _balanced(data: Real) -> Real:
    """Each trace at an rms of one."""
    rms = np.sqrt(np.mean(data**2, axis=1, keepdims=True))
    return np.asarray(data / np.where(rms > 0, rms, 1))


def _display_power(data: Real, times: Real) -> float:
    """The power of time, in steps of a half, that evens out the decay after the first breaks."""
    parts = np.array_split(np.arange(len(times)), min(20, len(times)))
    level = np.sqrt(np.stack([np.mean(data[:, part] ** 2, axis=1) for part in parts], axis=1))
    center = np.array([times[part].mean() for part in parts])
    begun = np.logical_or.accumulate(level > 0.3 * level.max(axis=1, keepdims=True), axis=1)
    trace, part = np.nonzero(begun & (level > 0) & (center > 0))
    if len(set(part.tolist())) < len(parts) // 2 + 1:
        return 0.0
    slope = (
        np.polyfit(np.log(center[part]), np.log(level[trace, part]), 1)[0] if len(parts) > 2 else 0
    )
    return float(np.clip(np.floor(-2 * slope) / 2, 0, 3))


def _draw_section(axes: Axes, section: Section) -> None:
    data, times = _balanced(section.data), section.times
    power = _display_power(data, times)
    data = _balanced(data * np.maximum(times, section.dt) ** power)
    clip = float(np.percentile(np.abs(data[data != 0]), 95))
    step = section.stride
    extent = (1 - step / 2, 1 + step * (len(data) - 0.5), times[-1], times[0])
    axes.imshow(data.T, cmap="gray", vmin=-clip, vmax=clip, aspect="auto", extent=extent)
    gain = f", shown with gain $t^{{{power:g}}}$" if power else ""
    sampled = f" (one in {step} shown)" if step > 1 else ""
    axes.set(title=section.title + gain, xlabel=f"Trace number{sampled}", ylabel="Time (s)")


def _gabor_power(section: Section) -> tuple[Real, Real, Real]:
    """Window times, frequencies, and the typical power over traces, (windows, bins).

    It is the mean of a low root of the power, so that one trace of hum does not make the spectrum.
    """
    data = _balanced(section.data).astype(np.float32)
    transform = Transform(data.shape[1], section.dt, WindowOptions(ninc=4, pad=0))
    total: Real = np.zeros((transform.count, len(transform.freqs)))
    for batch in analyze(transform, data, np.zeros(len(data))):
        total += np.einsum("t,twb->wb", np.sqrt(batch.unit), np.sqrt(np.abs(batch.spectrum)))
    return section.start + transform.times(0), transform.freqs, total**4


def _decibels(power: Real) -> Real:
    return np.asarray(10 * np.log10(power / (power.max() + 1e-300) + 1e-30))


def data_figure(sections: list[Section]) -> Figure:
    """A row for each section."""
    figure = Figure(figsize=(15, 5 * len(sections)), layout="constrained")
    rows = figure.subplots(len(sections), 3, squeeze=False, width_ratios=(1.5, 1, 1))
    for section, (left, middle, right) in zip(sections, rows, strict=True):
        _draw_section(left, section)
        times, freqs, power = _gabor_power(section)
        thirds = np.linspace(section.times[0], section.times[-1], 4)
        for name, begin, end in zip(("Early", "Middle", "Late"), thirds, thirds[1:], strict=False):
            gate = power[(times >= begin) & (times <= end)].sum(axis=0)
            middle.plot(freqs, _decibels(gate), label=f"{name}, {begin:.3g} to {end:.3g} s")
        middle.set(title=f"{section.title}: spectra", xlim=(0, freqs[-1]), ylim=(-_RANGE_DB, 3))
        middle.set(xlabel="Frequency (Hz)", ylabel="Amplitude relative to peak (dB)")
        middle.grid(alpha=0.3)
        middle.legend(loc="best")
        image = right.pcolormesh(freqs, times, _decibels(power), cmap="magma", vmin=-_RANGE_DB)
        right.set(title=f"{section.title}: Gabor spectrum", ylim=(thirds[-1], thirds[0]))
        right.set(xlabel="Frequency (Hz)", ylabel="Time (s)")
        figure.colorbar(image, label="Amplitude relative to peak (dB)")
    return figure
