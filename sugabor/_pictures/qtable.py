"""The picture of a Q table: each estimate with its interval, and the misfit."""

from collections.abc import Iterable

import numpy as np
from matplotlib.figure import Figure

from suflows._system.sheet import LARGEST
from sugabor._kernel.arrays import Real
from sugabor._pictures.qlayers import plain_log_labels
from sugabor._qfit.table import QRow, QSummary

_MOST_ROWS = 2000  # that are drawn
_MARK_HEIGHT = 0.025  # of a group with no Q, as a fraction of the panel


def _places(rows: list[QRow], stride: int) -> tuple[Real, str]:
    """The groups themselves if they are distinct numbers, and otherwise the row numbers."""
    try:
        places = np.array([float(row.group.replace("_", " ")) for row in rows])
        if (np.abs(places) < LARGEST).all() and len(set(places.tolist())) == len(rows):
            return places, "Group (key value, or trace number)"
    except ValueError:
        pass
    return 1.0 + stride * np.arange(len(rows)), "Row of the table"


def table_figure(table: Iterable[QRow]) -> Figure:
    """A long table is sampled evenly, but the title sums up all of it."""
    summary = QSummary()
    stride = 1
    rows: list[QRow] = []
    for index, row in enumerate(table):
        summary.add(row)
        if index % stride == 0:
            rows.append(row)
        if len(rows) > _MOST_ROWS:
            rows = rows[::2]
            stride *= 2
    x, label = _places(rows, stride)
    values = [(row.q, row.q_low, row.q_high, row.misfit) for row in rows]
    q, low, high, misfit = np.array(values, float).T
    status = np.array([row.status for row in rows])

    figure = Figure(figsize=(12, 7), layout="constrained")
    upper, lower = figure.subplots(2, 1, sharex=True, height_ratios=(3, 1))
    upper.set(title=str(summary), ylabel="Q", yscale="log")
    ok = status == "ok"
    if ok.any():
        upper.vlines(x[ok], low[ok], high[ok], color="C0", alpha=0.4, label="95% interval")
        upper.plot(x[ok], q[ok], ".", color="C0", label="Q")
        upper.set_ylim(low[ok].min() / 1.3, high[ok].max() * 1.2)
    else:
        upper.set_ylim(10, 1000)
    for name, marker, color in (("unresolved", "x", "C3"), ("dead", "_", "k")):
        marked = x[status == name]
        if len(marked):
            heights = np.full(len(marked), _MARK_HEIGHT)
            edge = upper.get_xaxis_transform()
            upper.plot(marked, heights, marker, color=color, transform=edge, label=name)
    plain_log_labels(upper.yaxis)
    upper.legend(loc="upper left", bbox_to_anchor=(1, 1))
    lower.plot(x, misfit, ".", color="k")
    lower.axhline(1, color="gray", linestyle=":")
    sampled = f" (one in {stride} shown)" if stride > 1 else ""
    lower.set(xlabel=label + sampled, ylabel="Misfit (1 for one trace)", ylim=(0, None))
    for axes in (upper, lower):
        axes.grid(alpha=0.3, which="both")
    return figure
