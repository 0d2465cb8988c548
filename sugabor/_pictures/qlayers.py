"""The picture of Q in layers: against time, and along the line or on maps.

Along a line it also shows the section of Q that qin= would apply, with its gaps filled.
"""

from collections.abc import Mapping, Sequence
from math import ceil
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from sugabor._kernel.arrays import Mask, Real
from sugabor._known_q.field import QField
from sugabor._known_q.layers import Place, QLayer

Groups = Mapping[Place, Sequence[QLayer]]

_MOST_GROUPS = 2000  # that are drawn
_MOST_LAYERS = 10  # along the line: matplotlib's cycle has so many colors
_MOST_MAPS = 6
_PIXELS = 400  # of the section, each way
_EMPTY_RANGE = (20, 500)  # of the Q axis, where no layer has a Q
_AXIS_MARGIN = 1.6  # the factor by which the Q axis reaches beyond the values
_COLOR_MARGIN = 1.1  # the same for the color scale
_LEAST_WIDTH = 0.02  # of the groups' extent across over that along, for them to need maps


class _Layers(NamedTuple):
    """Every layer of every group. Each field is (layers,), and NaN where a layer has no Q."""

    group: Real  # its group's index
    level: Real  # its index within that group, from the top
    top: Real  # s
    base: Real  # s
    q: Real
    q_low: Real
    q_high: Real

    def where(self, chosen: Mask) -> "_Layers":
        return _Layers(*(field[chosen] for field in self))

    def label(self) -> str:
        return f"{np.median(self.top):.3g} to {np.median(self.base):.3g} s"


def _all_layers(groups: Groups) -> _Layers:
    rows = [
        (group, level, layer.t_top, layer.t_base, layer.q, layer.q_low, layer.q_high)
        for group, layers in enumerate(groups.values())
        for level, layer in enumerate(layers)
    ]
    return _Layers(*np.array(rows, float).T)


def plain_log_labels(axis: Axis) -> None:
    """Label a logarithmic axis with numbers such as 60, and not with powers of ten."""
    axis.set_major_formatter(LogFormatter())
    axis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.8)))


def _against_time(axes: Axes, layers: _Layers, times: Real, limits: tuple[float, float]) -> None:
    """Each layer as a vertical stroke, and the median over the groups at each of the `times`."""
    layers = layers.where(np.isfinite(layers.q))
    tops = np.column_stack([layers.q, layers.top])
    bases = np.column_stack([layers.q, layers.base])
    strokes = list(np.stack([tops, bases], axis=1))
    groups = max(len(np.unique(layers.group)), 1)
    opacity = float(np.clip(8 / groups, 0.05, 0.6))
    axes.add_collection(LineCollection(strokes, color="C0", alpha=opacity, label="Each group"))

    values = np.array([layers.q, layers.q_low, layers.q_high])
    medians = np.full((3, len(times)), np.nan)
    for column, time in enumerate(times):
        inside = (layers.top <= time) & (time < layers.base)
        if inside.any():
            medians[:, column] = np.median(values[:, inside], axis=1)
    q, low, high = medians
    axes.fill_betweenx(times, low, high, color="k", alpha=0.12, lw=0, label="Median 95% interval")
    axes.plot(q, times, "k", lw=2, label="Median")
    axes.set(xscale="log", xlim=limits, ylim=(times[-1], times[0]))
    axes.set(title="Against time", xlabel="Interval Q", ylabel="Time (s)")
    plain_log_labels(axes.xaxis)
    axes.grid(alpha=0.3, which="both")
    axes.legend(loc="best")


def _along_line(axes: Axes, layers: _Layers, group_x: Real, limits: tuple[float, float]) -> None:
    """One curve for each level of layers. `group_x` is each group's place along the line."""
    levels = min(int(layers.level.max()) + 1, _MOST_LAYERS)
    for level in range(levels):
        color = f"C{level}"
        at_level = layers.where(layers.level == level)
        x = group_x[at_level.group.astype(int)]
        order = np.argsort(x)
        x = x[order]
        q = at_level.q[order]
        axes.vlines(x, at_level.q_low[order], at_level.q_high[order], color=color, alpha=0.4)
        axes.plot(x, q, ".-", color=color, lw=0.8, label=at_level.label())
        missing = x[np.isnan(q)]
        heights = np.full(len(missing), 0.025 * (levels - level))  # as fractions of the panel
        axes.plot(missing, heights, "x", color=color, transform=axes.get_xaxis_transform())
    axes.set(yscale="log", ylim=limits, ylabel="Interval Q")
    axes.set_title("Along the line, with 95% intervals; a cross is a layer with no Q")
    plain_log_labels(axes.yaxis)
    axes.grid(alpha=0.3, which="both")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _section(axes: Axes, groups: Groups, group_x: Real, times: Real, norm: LogNorm) -> None:
    usable: Groups = {
        (x,): layers
        for x, layers in zip(group_x.tolist(), groups.values(), strict=True)
        if any(layer.q for layer in layers)
    }
    axes.set(title="Filled and interpolated, as qin= applies it", ylabel="Time (s)")
    if not usable:
        axes.text(0.5, 0.5, "no layer has a Q", ha="center", transform=axes.transAxes)
        return
    margin = 0.02 * float(np.ptp(group_x)) or 0.5
    places = np.linspace(group_x.min() - margin, group_x.max() + margin, _PIXELS)
    under_water = min(layers[0].t_top for layers in usable.values()) > 0
    field = QField.of(usable, (), under_water)
    inverse_q = np.array([profile.at(times) for profile in field.at(places[:, None])]).T
    q = 1 / np.where(inverse_q > 0, inverse_q, np.nan)
    extent = (places[0], places[-1], times[-1], times[0])
    image = axes.imshow(q, norm=norm, aspect="auto", extent=extent, interpolation="nearest")
    bar = axes.figure.colorbar(image, axes.inset_axes((1.02, 0, 0.025, 1)), label="Q")
    plain_log_labels(bar.ax.yaxis)


def _maps(panels: list[Axes], layers: _Layers, points: Real, norm: LogNorm) -> None:
    """One map for each level of layers. `points`, (groups, 2), are the groups' places."""
    marker_size = float(np.clip(2e4 / len(points), 4, 120))
    for level, axes in enumerate(panels):
        at_level = layers.where(layers.level == level)
        x, y = points[at_level.group.astype(int)].T
        has_q = np.isfinite(at_level.q)
        q = at_level.q[has_q]
        dots = axes.scatter(x[has_q], y[has_q], marker_size, q, marker="s", norm=norm, lw=0)
        axes.plot(x[~has_q], y[~has_q], "x", color="C3")
        axes.set(title=at_level.label(), xlabel="First key word", ylabel="Second key word")
    bar = panels[0].figure.colorbar(dots, ax=panels, label="Interval Q; a cross has none")
    plain_log_labels(bar.ax.yaxis)


def _covers_an_area(points: Real) -> bool:
    """Whether places, (groups, key words), lie on a plane and not along one line."""
    if points.shape[1] != 2 or len(points) <= 2:
        return False
    length, width = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return bool(width > _LEAST_WIDTH * length)


def _line_axis(points: Real, stride: int) -> tuple[Real, str]:
    """Each group's place along the line, by the key word that varies most, and the axis's label."""
    word = int(np.ptp(points, axis=0).argmax())
    x = points[:, word]
    if len(np.unique(x)) < len(x):
        return 1.0 + stride * np.arange(len(x)), "Group, in the file's order"
    return x, f"Group (key word {word + 1})" if points.shape[1] > 1 else "Group"


def layers_figure(groups: Groups) -> Figure:
    """The picture of a layers file. Of many groups, an even sample is drawn."""
    resolved = [layer.q is not None for layers in groups.values() for layer in layers]
    title = f"Q in {sum(resolved)} of {len(resolved)} layers, in {len(groups)} groups"
    stride = ceil(len(groups) / _MOST_GROUPS)
    if stride > 1:
        groups = dict(list(groups.items())[::stride])
        title += f" (one in {stride} shown)"
    layers = _all_layers(groups)
    points = np.array(list(groups))
    q = layers.q[np.isfinite(layers.q)]
    low, high = np.percentile(q, (1, 99)) if len(q) else _EMPTY_RANGE
    limits = (low / _AXIS_MARGIN, high * _AXIS_MARGIN)
    norm = LogNorm(low / _COLOR_MARGIN, high * _COLOR_MARGIN)
    times = np.linspace(min(layers.top.min(), 0), layers.base.max(), _PIXELS)

    figure = Figure(figsize=(14, 8), layout="constrained")
    figure.suptitle(title)
    halves = figure.add_gridspec(1, 2, width_ratios=(1, 2.6))
    _against_time(figure.add_subplot(halves[0]), layers, times, limits)
    if _covers_an_area(points):
        count = min(int(layers.level.max()) + 1, _MOST_MAPS)
        rows = 2 if count > 2 else 1
        grid = halves[1].subgridspec(rows, ceil(count / rows))
        _maps([figure.add_subplot(grid[k]) for k in range(count)], layers, points, norm)
        return figure
    group_x, label = _line_axis(points, stride)
    grid = halves[1].subgridspec(2, 1)
    upper = figure.add_subplot(grid[0])
    lower = figure.add_subplot(grid[1], sharex=upper)
    _along_line(upper, layers, group_x, limits)
    _section(lower, groups, group_x, times, norm)
    lower.set_xlabel(label)
    return figure
