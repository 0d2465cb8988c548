"""Sections, autocorrelations, spectra and time shifts of traces before and after deconvolution.

Axes, titles and legends have fixed places, since finding places takes longer than drawing.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sugabor._kernel.arrays import Mask, Real
from sugabor._pictures.autocorrelation import Autocorrelations, autocorrelations
from sugabor._pictures.measures import GATES, Section, Spectra, balanced
from sugabor._pictures.signal_fraction import signal_fraction
from sugabor._pictures.time_shifts import time_shifts

_RANGE_DB = 70  # of spectra
_LEAST_NOISE = 1e-3  # the noise fraction that is drawn where all of the power seems signal
_RUN = 3  # adjacent bins that must be significant, since noise makes single bins look so
_CLIP_PERCENTILE = 95  # of a section's amplitudes
_GAIN_WINDOWS = 20  # along a trace, in which its decay is measured for the display's gain
_ONSET = 0.3  # of a trace's peak rms: the first window that is stronger holds the first breaks
_LARGEST_TPOW = 3
_LEAST_SHIFT_AXIS = 2  # samples each way, so that a shift of less than a sample looks small
_LOBE_RANGE = 0.4  # of autocorrelations: one scale for all pictures, so that they compare
_SIZE = (16, 12.8)  # inches
_MARGIN = 0.78  # inches to the left of each panel
_ROWS = ((7.4, 5.0), (4.55, 1.95), (0.95, 2.7))  # bottom and height, in inches
_SECTION_COLORS = ("#404040", "#0060c0")  # before and after
_GATE_COLORS = ("#009e73", "#e69f00", "#7b3294")


def _row(figure: Figure, row: int, widths: list[float], right: float) -> list[Axes]:
    """Panels side by side, with widths in these proportions, and `right` inches to spare."""
    bottom, height = _ROWS[row]
    across, up = _SIZE
    unit = (across - right - _MARGIN * len(widths)) / sum(widths)
    left = _MARGIN
    panels = []
    for width in unit * np.array(widths):
        axes = figure.add_axes((left / across, bottom / up, width / across, height / up))
        axes.xaxis.set_label_coords(0.5, -0.3 / height)
        axes.yaxis.set_label_coords(-0.48 / width, 0.5)
        axes.locator_params(nbins=5, steps=[1, 2, 5, 10])
        panels.append(axes)
        left += width + _MARGIN
    return panels


def _label(axes: Axes, title: str, x: str, y: str) -> None:
    axes.set_title(title, y=1)
    axes.set(xlabel=x, ylabel=y)


def _remark(axes: Axes, text: str, height: float = 0.5, color: str = "k") -> None:
    box = {"facecolor": "w", "alpha": 0.8, "linewidth": 0, "pad": 1}
    axes.text(
        0.5, height, text, color=color, size=8.5, ha="center", transform=axes.transAxes, bbox=box
    )


def _trace_label(section: Section) -> str:
    return "Trace number" + (f" (one in {section.stride} shown)" if section.stride > 1 else "")


def _display_power(data: Real, times: Real) -> float:
    """The power of time, in steps of a half, that evens out the decay after the first breaks."""
    windows = np.array_split(np.arange(len(times)), min(_GAIN_WINDOWS, len(times)))
    rms = np.sqrt(np.stack([np.mean(data[:, one] ** 2, axis=1) for one in windows], axis=1))
    centers = np.array([times[one].mean() for one in windows])
    begun = np.logical_or.accumulate(rms > _ONSET * rms.max(axis=1, keepdims=True), axis=1)
    trace, window = np.nonzero(begun & (rms > 0) & (centers > 0))
    if len(windows) <= 2 or len(np.unique(window)) <= len(windows) // 2:
        return 0.0
    slope, _ = np.polyfit(np.log(centers[window]), np.log(rms[trace, window]), 1)
    return float(np.clip(np.floor(-2 * slope) / 2, 0, _LARGEST_TPOW))


def _draw_section(axes: Axes, section: Section) -> None:
    data = balanced(section.data[section.even])
    times = section.times
    power = _display_power(data, times)
    data = balanced(data * np.maximum(times, section.dt) ** power).astype(np.float32)
    clip = float(np.percentile(np.abs(data[data != 0]), _CLIP_PERCENTILE)) if data.any() else 1.0
    step = section.stride
    extent = (1 - step / 2, 1 + step * (len(data) - 0.5), times[-1], times[0])
    axes.imshow(
        data.T,
        "gray",
        vmin=-clip,
        vmax=clip,
        aspect="auto",
        extent=extent,
        interpolation="hanning",
        interpolation_stage="data",
    )
    gain = f", shown with gain tpow={power:g}" if power else ""
    _label(axes, section.title + gain, _trace_label(section), "Time (s)")


def _draw_autocorrelations(axes: Axes, section: Section, found: Autocorrelations) -> None:
    """Each trace's, under the trace itself. Ringing makes stripes across them."""
    step = section.stride
    half = section.dt / 2
    extent = (1 - step / 2, 1 + step * (len(found.traces) - 0.5), found.lags[-1] + half, -half)
    axes.imshow(
        found.traces.T,
        "gray",
        vmin=-_LOBE_RANGE,
        vmax=_LOBE_RANGE,
        aspect="auto",
        extent=extent,
        interpolation="hanning",
        interpolation_stage="data",
    )
    _label(axes, f"{section.title}: autocorrelations", _trace_label(section), "Lag (s)")


def _draw_ringing(panels: list[Axes], sections: list[Section], colors: tuple[str, ...]) -> None:
    """A panel for each section's autocorrelations, and a last one for their means."""
    measured = [autocorrelations(section) for section in sections]
    means = panels[-1]
    reach = _LOBE_RANGE
    for axes, section, found, color in zip(panels, sections, measured, colors, strict=False):
        _draw_autocorrelations(axes, section, found)
        lag = found.lags[found.side_lobe]
        lobe = found.mean[found.side_lobe]
        label = f"{section.title}: largest late lobe {lobe:+.2f} at {lag:.3g} s"
        means.plot(found.lags, found.mean, color=color, lw=1.6, label=label)
        means.plot(lag, lobe, "o", color=color, ms=6)
        reach = max(reach, 1.2 * abs(lobe))
    means.set(xlim=(0, max(found.lags[-1] for found in measured)), ylim=(-reach, reach))
    means.grid(alpha=0.3)
    means.legend(loc="upper right", fontsize=9, handlelength=1, labelspacing=0.2, borderpad=0.3)
    _label(means, "Mean autocorrelation", "Lag (s)", "Relative to no lag")


def _decibels(power: Real, peak: float) -> Real:
    return np.asarray(10 * np.log10(power / (peak + 1e-300) + 1e-30))


def _draw_gabor(axes: Axes, title: str, spectra: Spectra) -> None:
    freqs = spectra.freqs
    times = spectra.times
    half_bin = freqs[1] / 2
    half_hop = spectra.hop * spectra.dt / 2
    extent = (-half_bin, freqs[-1] + half_bin, times[-1] + half_hop, times[0] - half_hop)
    image = _decibels(spectra.power, spectra.power.max())
    # A window centered past the last sample holds little of the trace; the one before stands in.
    if times[-1] > spectra.edges[-1] + spectra.dt / 2:
        image[-1] = image[-2]
    axes.imshow(
        image,
        "magma",
        vmin=-_RANGE_DB,
        vmax=0,
        aspect="auto",
        extent=extent,
        interpolation="nearest",
        interpolation_stage="rgba",
    )
    axes.set(xlim=(0, freqs[-1]), ylim=(spectra.edges[-1], spectra.edges[0]))
    _label(axes, f"{title}: Gabor spectrum", "Frequency (Hz)", "Time (s)")


def _in_runs(significant: Mask) -> tuple[Mask, int]:
    """The bins that lie in a run of significant ones, and how many such runs there are."""
    centers = np.convolve(significant, np.ones(_RUN), "same") == _RUN
    return np.convolve(centers, np.ones(_RUN), "same") > 0, int(centers.sum())


def _draw_spectra(
    panels: list[Axes], section: Section, spectra: Spectra, color: str, slot: int
) -> None:
    """A gate in each panel: signal and noise, or the total alone where neighbors share nothing.

    `slot` is 0 for the first section and 1 for the second, whose remarks stand higher.
    """
    freqs = spectra.freqs
    name = section.title
    remark_height = 0.04 + 0.08 * slot
    fractions, significant = signal_fraction(spectra, section.pairs)
    powers = spectra.by_gate(spectra.power)
    for gate, axes in enumerate(panels):
        power = powers[gate]
        fraction = fractions[gate]
        peak = power.max()
        has_signal, runs = _in_runs(significant[gate])
        if not peak:
            _remark(axes, f"{name}: no live samples", remark_height, color)
        elif runs < 2:
            axes.plot(freqs, _decibels(power, peak), color=color, lw=0.8, label=f"{name}: total")
            cause = "neighbors share nothing" if len(section.pairs) else "no neighbors"
            _remark(axes, f"{name}: {cause}; total shown", remark_height, color)
        else:
            signal = np.where(has_signal, _decibels(power * fraction, peak), np.nan)
            noise = _decibels(power * np.maximum(1 - fraction, _LEAST_NOISE), peak)
            axes.plot(freqs, signal, color=color, lw=2.2, label=f"{name}: signal")
            axes.plot(freqs, noise, ":", color=color, label=f"{name}: noise")
            axes.fill_between(
                freqs, noise, signal, signal > noise, True, color=color, alpha=0.2, lw=0
            )


def _draw_shifts(axes: Axes, before: Section, after: Section) -> None:
    _label(axes, "Time shift of the operator", _trace_label(after), "Later by (ms)")
    shifts = time_shifts(before, after)
    if shifts is None:
        axes.set(xticks=[], yticks=[])
        return _remark(axes, "Not measured: these do not look like the same traces")
    for name, color, shift in zip(GATES, _GATE_COLORS, 1000 * shifts, strict=True):
        if np.isfinite(shift).any():
            low, middle, high = np.nanpercentile(shift, (16, 50, 84))
            # Rounded first, and zero added, so that nothing reads -0.0.
            label = f"{name} {round(middle, 1) + 0.0:+.1f} ± {(high - low) / 2:.1f}"
            axes.plot(after.numbers[after.even] + 1, shift, ".", color=color, ms=4, label=label)
    least = 1000 * _LEAST_SHIFT_AXIS * after.dt  # ms
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, -least), max(high, least))
    axes.axhline(0, color="k", lw=0.6, zorder=1)
    axes.grid(alpha=0.3)
    axes.legend(
        loc="upper center",
        bbox_to_anchor=(0.46, -0.19),
        ncols=3,
        frameon=False,
        handlelength=1,
        markerscale=3,
        columnspacing=0.8,
        handletextpad=0.4,
    )


def data_figure(sections: list[Section]) -> Figure:
    """One section, or two: before and after."""
    figure = Figure(figsize=_SIZE)
    count = len(sections)
    upper = _row(figure, 0, [2.0] * count + [1.0] * count, 1.0)
    # Each section's autocorrelations lie under it, and their mean under the Gabor spectra.
    gap = (count - 1) * _MARGIN / (upper[-1].get_position().width * _SIZE[0])
    middle = _row(figure, 1, [2.0] * count + [count + gap], 1.0)
    lower = _row(figure, 2, [1.0] * len(GATES) + [1.5] * (count - 1), 0.25)
    measured = [Spectra(section.data, section.dt, section.start) for section in sections]
    colors = _SECTION_COLORS[-count:]
    _draw_ringing(middle, sections, colors)
    keys = []
    for slot, (section, spectra) in enumerate(zip(sections, measured, strict=True)):
        color = colors[slot]
        _draw_section(upper[slot], section)
        _draw_gabor(upper[count + slot], section.title, spectra)
        _draw_spectra(lower[: len(GATES)], section, spectra, color, slot)
        signal_label = f"{section.title}: signal (shared with the next trace)"
        keys.append(Line2D([], [], color=color, lw=2.2, label=signal_label))
        keys.append(Line2D([], [], color=color, ls=":", label=f"{section.title}: noise"))
    for gate, (name, axes) in enumerate(zip(GATES, lower, strict=False)):
        ranges = dict.fromkeys("{:.3g} to {:.3g} s".format(*each.edges[gate:]) for each in measured)
        _label(
            axes,
            f"{name}, {' / '.join(ranges)}",
            "Frequency (Hz)",
            "Relative to the gate's peak (dB)",
        )
        axes.set(xlim=(0, max(each.freqs[-1] for each in measured)), ylim=(-_RANGE_DB, 3))
        axes.grid(alpha=0.3)
    lower[0].legend(
        handles=keys, loc="upper left", bbox_to_anchor=(0, -0.19), ncols=4, frameon=False
    )
    bar = upper[-1].inset_axes((1.04, 0, 0.15 / (upper[-1].get_position().width * _SIZE[0]), 1))
    figure.colorbar(
        upper[-1].images[0], bar, label="Relative to the peak (dB)", ticks=[-60, -40, -20, 0]
    )
    if count > 1:
        _draw_shifts(lower[-1], *sections)
    return figure
