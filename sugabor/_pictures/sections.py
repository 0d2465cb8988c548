"""Sections, autocorrelations, spectra and time shifts of traces before and after deconvolution.

Axes, titles and legends have fixed places, since finding places takes longer than drawing.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sugabor._kernel.arrays import Real
from sugabor._pictures.autocorrelation import Autocorrelations, autocorrelations
from sugabor._pictures.measures import GATES, Section, Spectra, balanced, time_shifts

_RANGE_DB = 70
_LOBE_RANGE = 0.4  # of autocorrelations: one scale for all pictures, so that they compare
_SIZE = (16, 12.8)  # inches
_MARGIN = 0.78  # inches to the left of each panel
_ROWS = ((7.4, 5.0), (4.55, 1.95), (0.95, 2.7))  # bottom and height, in inches
_SECTION_COLORS = ("#404040", "#0060c0")  # before and after
_GATE_COLORS = ("#009e73", "#e69f00", "#7b3294")


def _row(figure: Figure, row: int, widths: list[float], right: float) -> list[Axes]:
    """Panels side by side, with widths in these proportions."""
    (bottom, height), (across, up) = _ROWS[row], _SIZE
    unit, left = (across - right - _MARGIN * len(widths)) / sum(widths), _MARGIN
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
    data, times = balanced(section.data[section.even]), section.times
    power = _display_power(data, times)
    data = balanced(data * np.maximum(times, section.dt) ** power).astype(np.float32)
    clip = float(np.percentile(np.abs(data[data != 0]), 95)) if data.any() else 1.0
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
    step, half = section.stride, section.dt / 2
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
        label = f"{section.title}: largest side lobe {lobe:+.2f} at {lag:.3g} s"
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
    freqs, times = spectra.freqs, spectra.times
    df, dt = freqs[1] / 2, spectra.half * spectra.dt / 2
    extent = (-df, freqs[-1] + df, times[-1] + dt, times[0] - dt)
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


def _draw_spectra(
    panels: list[Axes], section: Section, spectra: Spectra, color: str, slot: int
) -> None:
    """A gate in each panel: signal and noise, or the total alone where neighbors share nothing."""
    freqs, name = spectra.freqs, section.title
    gates = zip(panels, spectra.by_gate(spectra.power), *spectra.shared(section.pairs), strict=True)
    for axes, power, share, sure in gates:
        peak = power.max()
        # Chance makes a few bins look sure, but not a run of them.
        runs = np.convolve(sure, np.ones(3), "same") > 2.5
        sure = np.convolve(runs, np.ones(3), "same") > 0.5
        if not peak:
            _remark(axes, f"{name}: no live samples", 0.04 + 0.08 * slot, color)
        elif np.count_nonzero(runs) < 2:
            axes.plot(freqs, _decibels(power, peak), color=color, lw=0.8, label=f"{name}: total")
            cause = "neighbors share nothing" if len(section.pairs) else "no neighbors"
            _remark(axes, f"{name}: {cause}; total shown", 0.04 + 0.08 * slot, color)
        else:
            signal = np.where(sure, _decibels(power * share, peak), np.nan)
            noise = _decibels(power * np.maximum(1 - share, 1e-3), peak)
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
    # A shift of less than a sample must look small.
    least, (low, high) = 2000 * after.dt, axes.get_ylim()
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
    figure, count = Figure(figsize=_SIZE), len(sections)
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
        keys.append(
            Line2D(
                [],
                [],
                color=color,
                lw=2.2,
                label=f"{section.title}: signal (shared with the next trace)",
            )
        )
        keys.append(Line2D([], [], color=color, ls=":", label=f"{section.title}: noise"))
    for gate, (name, axes) in enumerate(zip(GATES, lower, strict=False)):
        spans = dict.fromkeys("{:.3g} to {:.3g} s".format(*each.edges[gate:]) for each in measured)
        _label(
            axes,
            f"{name}, {' / '.join(spans)}",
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
