"""The picture of a well tie: logs, the synthetic set into the section, the wavelet and the fit."""

import io
import os

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from suflows._running.runner import Runner
from sugabor._kernel.arrays import Real
from sugabor._tie.nearest import line_through
from sugabor._tie.rotation import rotated
from sugabor._tie.summary import POLARITY, Tied, alignment_text, why_unresolved
from sugabor._tie.synthetic import agc_envelope
from sugabor._tie.tie import Tie

_EACH_SIDE = 20  # traces of the section on each side of the well
_INSET = 7  # traces' width that the synthetic takes up
_MARGIN = 0.08  # of the gate's length, shown above and below it
_CLIP = 2.8  # times the rms
_WAVELET_PERIODS = 2.0  # shown on each side of time zero
_LOG_ROWS = 600  # a log is averaged down to about this many points
_FINER = 4  # points drawn for each sample, so that the picture shows no steps
_SPECTRUM_RANGE_DB = 40
_SYNTHETIC = "#d95f02"  # colors
_DATA = "black"
_GOOD = "#1b7837"


def _log_track(axes: Axes, times: Real, values: Real, label: str, color: str) -> None:
    block = max(1, len(values) // _LOG_ROWS)
    used = len(values) // block * block
    times = times[:used].reshape(-1, block).mean(axis=1)
    values = values[:used].reshape(-1, block).mean(axis=1)
    axes.plot(values, times, color=color, linewidth=0.7)
    axes.set_title(label, fontsize=10)
    axes.locator_params(axis="x", nbins=3)


def _logs(tie: Tie) -> list[tuple[Real, Real, str, str]]:
    """Times, values, label and color of each track."""
    well = tie.well
    tracks = []
    if well.velocity is not None:
        tracks.append((well.times, well.velocity / 1000, "Velocity\nkm/s", "#2166ac"))
    if well.density is not None and np.isfinite(well.density).any():
        tracks.append((well.times, well.density / 1000, "Density\ng/cm³", "#762a83"))
    return [*tracks, (tie.times, tie.reflectivity(), "Reflectivity\n", "0.25")]


def _balanced(traces: Real, dt: float) -> Real:
    """Traces, (traces, ns), after the AGC that the tie uses."""
    return np.array([trace / agc_envelope(trace, trace != 0, dt) for trace in traces])


def _finer(traces: Real) -> Real:
    """Traces, (..., ns), interpolated to _FINER times as many samples."""
    ns = traces.shape[-1]
    nfft = 2 * ns
    return _FINER * np.fft.irfft(np.fft.rfft(traces, nfft), _FINER * nfft)[..., : _FINER * ns]


def _section(axes: Axes, tie: Tie, section: Real, well: int, synthetic: Real, title: str) -> None:
    """The section is cut open at the well, and the synthetic is set in."""
    left = section[: well + 1]
    right = section[well:]
    if len(section) == 1:  # a single trace along the well is repeated, to be seen
        left = right = np.repeat(section, _INSET, axis=0)
    image = _finer(np.vstack([left, np.repeat(synthetic[None], _INSET, axis=0), right]))
    edge = _INSET / 2
    half_pixel = tie.dt / _FINER / 2
    top = tie.times[0] - half_pixel
    base = tie.times[-1] + (2 * _FINER - 1) * half_pixel
    extent = (-edge - len(left), edge + len(right), base, top)
    axes.imshow(image.T, "RdBu", aspect="auto", vmin=-_CLIP, vmax=_CLIP, extent=extent)
    for side in (-edge, edge):
        axes.axvline(side, color="black", linewidth=0.8)
    axes.set_xticks([(extent[0] - edge) / 2, 0, (extent[1] + edge) / 2])
    axes.set_xticklabels(["data", "synthetic", "data"])
    axes.tick_params(axis="x", length=0)
    axes.set_title(title, fontsize=10)


def _overlay(axes: Axes, tie: Tie, trace: Real, synthetic: Real) -> None:
    times = tie.times[0] + tie.dt / _FINER * np.arange(_FINER * len(trace))
    axes.plot(_finer(trace), times, color=_DATA, linewidth=0.9, label="data")
    axes.plot(_finer(synthetic), times, color=_SYNTHETIC, linewidth=0.9, label="synthetic")
    axes.set(xlim=(-1.5 * _CLIP, 1.5 * _CLIP), xticks=[])
    axes.set_title("At the well\n", fontsize=10)
    axes.legend(
        loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=0.1, frameon=False, fontsize=9
    )


def _wavelet(axes: Axes, tie: Tie) -> None:
    ns = len(tie.times)
    lags = 1000 * tie.dt * (np.arange(_FINER * ns) / _FINER - ns // 2)
    if tie.resolved:
        axes.plot(lags, _finer(tie.wavelet(tie.found.phase)), color=_DATA, label="input")
    axes.plot(lags, _finer(tie.wavelet(0)), color=_SYNTHETIC, label="zero phase")
    freqs = np.linspace(0, 0.5 / tie.dt, len(tie.spectrum))
    reach = 1000 * _WAVELET_PERIODS / np.average(freqs, weights=tie.spectrum**2)
    axes.set(xlim=(-reach, reach), yticks=[0], xlabel="Time (ms)", title="Wavelet")
    axes.set_ylim(-1.1, 1.7)
    axes.legend(frameon=False, fontsize=8, loc="upper center", handlelength=1, labelspacing=0.1)
    axes.grid(alpha=0.3)


def _spectrum(axes: Axes, tie: Tie) -> None:
    freqs = np.linspace(0, 0.5 / tie.dt, len(tie.spectrum))
    decibels = 20 * np.log10(tie.spectrum / tie.spectrum.max() + 1e-6)
    axes.plot(freqs, decibels, color=_DATA)
    highest = min(1.2 * freqs[decibels > -_SPECTRUM_RANGE_DB][-1], freqs[-1])
    axes.set(xlim=(0, highest), ylim=(-_SPECTRUM_RANGE_DB, 3))
    axes.set(xlabel="Frequency (Hz)", title="Its spectrum (dB)")
    axes.grid(alpha=0.3)


def _fit(axes: Axes, tie: Tie) -> None:
    """The correlation against phase and shift, at the best drift."""
    phases = np.linspace(-180, 180, 73)
    surface = np.real(tie.by_shift * np.exp(-1j * np.radians(phases))[:, None])
    shifts = 1000 * tie.shifts
    if len(shifts) == 1:  # with maxshift=0, the one column is given a width
        shifts = np.array([-1.0, 1.0])
        surface = np.repeat(surface, 2, axis=1)
    filled = axes.contourf(shifts, phases, surface, np.linspace(-1, 1, 21), cmap="PRGn")
    if tie.found.correlation > tie.threshold:
        axes.contour(shifts, phases, surface, [tie.threshold], colors="black", linewidths=0.7)
    best = 1000 * tie.found.shift, tie.found.phase
    axes.plot(*best, "o", color=_SYNTHETIC)
    if tie.resolved:
        axes.errorbar(*best, yerr=tie.phase_error, xerr=1000 * tie.shift_error, color=_SYNTHETIC)
    axes.set(xlabel="Shift (ms)", ylabel="Phase (degrees)", yticks=range(-180, 181, 90))
    axes.set(title="Correlation, by phase and shift", xlim=shifts[[0, -1]], ylim=(-180, 180))
    axes.figure.colorbar(filled, ax=axes, ticks=[-1, 0, 1], pad=0.02)


def _against_wrong_wells(axes: Axes, tie: Tie) -> None:
    axes.hist(
        tie.wrong_correlations, np.linspace(0, 1, 51).tolist(), color="0.7", label="wrong wells"
    )
    axes.axvline(tie.threshold, color="black", linestyle=":", label="needed")
    color = _GOOD if tie.resolved else "red"
    axes.axvline(tie.found.correlation, color=color, linewidth=2.5, label="this well")
    axes.set(xlim=(0, 1), yticks=[], xlabel="Best correlation", title="Could a wrong well do it?")
    axes.set_ylim(top=1.45 * axes.get_ylim()[1])
    axes.legend(
        fontsize=8, ncols=3, loc="upper center", framealpha=1, handlelength=1, columnspacing=1
    )


def _heading(figure: Figure, tie: Tie) -> None:
    name = os.path.basename(tie.well.path).encode(errors="replace").decode()
    top, base = tie.gate
    head = f"{name}: correlation {tie.found.correlation:.2f} from {top:.2f} to {base:.2f} s"
    verdict = (
        alignment_text(tie).replace("+/-", "±")
        if tie.resolved
        else f"Unresolved: {why_unresolved(tie)}"
    )
    figure.suptitle(f"{head}\n{verdict[0].upper()}{verdict[1:]}", fontsize=14, parse_math=False)
    figure.supxlabel(
        f"Blue is positive, and {POLARITY}. Traces have an AGC. Dashed lines mark the gate.",
        fontsize=9,
    )


def tie_figure(tie: Tie, section: Real, well: int, correction: tuple[float, float]) -> Figure:
    """`section` is (traces, ns), with the well's trace in row `well`.

    `correction` is the rotation in degrees, and the shift in seconds, that the output has had.
    """
    figure = Figure(figsize=(16, 9), layout="constrained")
    halves = figure.add_gridspec(1, 2, width_ratios=(2.8, 1))
    in_time = figure.add_subfigure(halves[0])
    details = figure.add_subfigure(halves[1])
    logs = _logs(tie)
    widths = [1.0] * len(logs) + [3.4, 3.4, 1.7]
    *tracks, before, after, overlay = in_time.subplots(
        1, len(widths), sharey=True, width_ratios=widths
    )
    for axes, log in zip(tracks, logs, strict=True):
        _log_track(axes, *log)

    phase, shift = correction
    drift = tie.accepted.drift
    data = _balanced(np.vstack([tie.trace, section]), tie.dt)
    level = agc_envelope(tie.trace, tie.trace != 0, tie.dt)
    _section(
        before,
        tie,
        data[1:],
        well,
        tie.synthetic(0, 0, 0) / level,
        "Before\ndata and log as they came",
    )
    data = rotated(data, tie.dt, phase, shift) * (data != 0)
    synthetic = tie.synthetic(0, 0, drift) / level
    title = f"After\ndata {phase:+.0f}° and {1000 * shift:+.1f} ms, log stretched"
    _section(
        after, tie, data[1:], well, synthetic, title if any(correction) else "After\nunchanged"
    )
    _overlay(overlay, tie, data[0], synthetic)

    top, base = tie.gate
    margin = _MARGIN * (base - top)
    for axes in (*tracks, before, after, overlay):
        for time in tie.gate:
            axes.axhline(time, color=_GOOD, linestyle="--", linewidth=1)
    for axes in (*tracks, overlay):
        axes.grid(alpha=0.3)
    tracks[0].set(ylabel="Two-way time (s)", ylim=(base + margin, top - margin))

    grid = details.add_gridspec(3, 2, height_ratios=(1, 1.6, 0.9))
    _wavelet(details.add_subplot(grid[0, 0]), tie)
    _spectrum(details.add_subplot(grid[0, 1]), tie)
    _fit(details.add_subplot(grid[1, :]), tie)
    _against_wrong_wells(details.add_subplot(grid[2, :]), tie)
    _heading(figure, tie)
    return figure


def tie_png(runner: Runner, tied: Tied) -> bytes:
    """Reads the line through the well, in one more pass, and draws it."""
    section, well = line_through(runner, tied.key, tied.traces, _EACH_SIDE, tied.tie.times[0])
    png = io.BytesIO()
    tie_figure(tied.tie, section, well, tied.correction).savefig(png, format="png", dpi=100)
    return png.getvalue()
