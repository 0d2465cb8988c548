"""Q in layers: against time, along the line or on maps, and as the section that qin= applies."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from sugabor._kernel.arrays import Real
from sugabor._known_q.field import QField
from sugabor._known_q.layers import Place, QLayer

Groups = Mapping[Place, Sequence[QLayer]]

_MOST_GROUPS, _MOST_LAYERS, _MOST_MAPS = 2000, 10, 6
_PIXELS = 400


def _rows(groups: Groups) -> Real:
    """Columns: the group's index, the layer's, its top, base, Q, low and high."""
    return np.array(
        [
            (index, rank, one.t_top, one.t_base, one.q, one.q_low, one.q_high)
            for index, layers in enumerate(groups.values())
            for rank, one in enumerate(layers)
        ],
        float,
    ).T


def _plain(axis: Axis) -> None:
    axis.set_major_formatter(LogFormatter())
    axis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.8)))


def _name(rows: Real, rank: int) -> str:
    top, base = np.median(rows[2:4, rows[1] == rank], axis=1)
    return f"{top:.3g} to {base:.3g} s"


def _against_time(axes: Axes, rows: Real, times: Real, limits: tuple[float, float]) -> None:
    _, _, top, base, q, _, _ = rows = rows[:, np.isfinite(rows[4])]
    lines = np.stack([np.column_stack([q, top]), np.column_stack([q, base])], axis=1)
    shade = float(np.clip(8 / max(len(set(rows[0].tolist())), 1), 0.05, 0.6))
    axes.add_collection(LineCollection(list(lines), color="C0", alpha=shade, label="Each group"))
    middle, low, high = np.transpose(
        [
            np.median(rows[4:, inside], axis=1) if inside.any() else [np.nan] * 3
            for inside in (top <= times[:, None]) & (times[:, None] < base)
        ]
    )
    axes.fill_betweenx(times, low, high, color="k", alpha=0.12, lw=0, label="Median 95% interval")
    axes.plot(middle, times, "k", lw=2, label="Median")
    axes.set(xscale="log", xlim=limits, ylim=(times[-1], times[0]))
    axes.set(title="Against time", xlabel="Interval Q", ylabel="Time (s)")
    _plain(axes.xaxis)
    axes.grid(alpha=0.3, which="both")
    axes.legend(loc="best")


def _along_line(axes: Axes, rows: Real, x: Real, limits: tuple[float, float]) -> None:
    ranks = min(int(rows[1].max()) + 1, _MOST_LAYERS)
    for rank in range(ranks):
        own, color = rows[:, rows[1] == rank], f"C{rank}"
        own = own[:, np.argsort(x[own[0].astype(int)])]
        where, (q, low, high) = x[own[0].astype(int)], own[4:]
        axes.vlines(where, low, high, color=color, alpha=0.4)
        axes.plot(where, q, ".-", color=color, lw=0.8, label=_name(rows, rank))
        marked, edge = where[np.isnan(q)], axes.get_xaxis_transform()
        axes.plot(marked, 0.025 * (ranks - rank) + 0 * marked, "x", color=color, transform=edge)
    axes.set(yscale="log", ylim=limits, ylabel="Interval Q")
    axes.set_title("Along the line, with 95% intervals; a cross is a layer with no Q")
    _plain(axes.yaxis)
    axes.grid(alpha=0.3, which="both")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _section(axes: Axes, groups: Groups, x: Real, times: Real, norm: LogNorm) -> None:
    usable: Groups = {
        (place,): own
        for place, own in zip(x.tolist(), groups.values(), strict=True)
        if any(one.q for one in own)
    }
    axes.set(title="Filled and interpolated, as qin= applies it", ylabel="Time (s)")
    if not usable:
        axes.text(0.5, 0.5, "no layer has a Q", ha="center", transform=axes.transAxes)
        return
    margin = 0.02 * float(np.ptp(x)) or 0.5
    places = np.linspace(x.min() - margin, x.max() + margin, _PIXELS)
    field = QField.of(usable, (), min(own[0].t_top for own in usable.values()) > 0)
    inverse = np.array([one.at(times) for one in field.at(places[:, None])]).T
    extent = (places[0], places[-1], times[-1], times[0])
    q = 1 / np.where(inverse > 0, inverse, np.nan)
    image = axes.imshow(q, norm=norm, aspect="auto", extent=extent, interpolation="nearest")
    _plain(axes.figure.colorbar(image, axes.inset_axes((1.02, 0, 0.025, 1)), label="Q").ax.yaxis)


def _maps(panels: list[Axes], rows: Real, points: Real, norm: LogNorm) -> None:
    size = float(np.clip(2e4 / len(points), 4, 120))
    for rank, axes in enumerate(panels):
        index, *_, q, _, _ = rows[:, rows[1] == rank]
        (x, y), ok = points[index.astype(int)].T, np.isfinite(q)
        dots = axes.scatter(x[ok], y[ok], size, q[ok], marker="s", norm=norm, lw=0)
        axes.plot(x[~ok], y[~ok], "x", color="C3")
        axes.set(title=_name(rows, rank), xlabel="First key word", ylabel="Second key word")
    bar = panels[0].figure.colorbar(dots, ax=panels, label="Interval Q; a cross has none")
    _plain(bar.ax.yaxis)


def layers_figure(groups: Groups) -> Figure:
    """Of many groups, an even sample is drawn."""
    resolved = [one.q is not None for own in groups.values() for one in own]
    title = f"Q in {sum(resolved)} of {len(resolved)} layers, in {len(groups)} groups"
    if (stride := -(-len(groups) // _MOST_GROUPS)) > 1:
        groups, title = dict(list(groups.items())[::stride]), f"{title} (one in {stride} shown)"
    rows, points = _rows(groups), np.array(list(groups))
    q = rows[4, np.isfinite(rows[4])]
    low, high = np.percentile(q, (1, 99)) if len(q) else (20, 500)
    limits, norm = (low / 1.6, high * 1.6), LogNorm(low / 1.1, high * 1.1)
    times = np.linspace(min(rows[2].min(), 0), rows[3].max(), _PIXELS)

    figure = Figure(figsize=(14, 8), layout="constrained")
    figure.suptitle(title)
    halves = figure.add_gridspec(1, 2, width_ratios=(1, 2.6))
    left, right = halves[0], halves[1]
    _against_time(figure.add_subplot(left), rows, times, limits)
    extent = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    if points.shape[1] == 2 and len(points) > 2 and extent[1] > 0.02 * extent[0]:
        count = min(int(rows[1].max()) + 1, _MOST_MAPS)
        grid = right.subgridspec(1 + (count > 2), -(-count // (1 + (count > 2))))
        _maps([figure.add_subplot(grid[k]) for k in range(count)], rows, points, norm)
        return figure
    word = int(np.ptp(points, axis=0).argmax())
    x, label = points[:, word], f"Group (key word {word + 1})" if points.shape[1] > 1 else "Group"
    if len(set(x.tolist())) < len(x):
        x, label = 1.0 + stride * np.arange(len(x)), "Group, in the file's order"
    grid = right.subgridspec(2, 1)
    upper = figure.add_subplot(grid[0])
    lower = figure.add_subplot(grid[1], sharex=upper)
    _along_line(upper, rows, x, limits)
    _section(lower, groups, x, times, norm)
    lower.set_xlabel(label)
    return figure
