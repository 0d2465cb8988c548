"""Reports Q: a row of suqfit's table for each fit, and the outputs that show the fit."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple, cast

import numpy as np

from suflows._formats.block import Block, Done, Tally
from suflows._formats.header import word_values, word_view
from sugabor._kernel.arrays import Real, Samples
from sugabor._kernel.phase import minimum_phase
from sugabor._kernel.transform import fast_length
from sugabor._known_q.layers import QLayer
from sugabor._qfit.result import QFit
from sugabor._qfit.table import QRow
from sugabor._steps.report.traces import Fits, TraceReport
from sugabor._steps.shared_design import Fitted


class Layered(NamedTuple):
    """The Q of one trace or ensemble. Each comes with its low and high bound, or all are NaN."""

    average: tuple[float, float, float]
    misfit: float | None
    water: float
    tq: tuple[float, ...]
    layers: Real  # (len(tq) + 1, 3)

    def interval_q(self, times: Real) -> Real:
        """0 in the water, and where it is unresolved."""
        q = np.nan_to_num(self.layers[:, 0], posinf=0)
        return np.asarray(q[np.searchsorted(self.tq, times + 1e-9)] * (times >= self.water))


class Estimate(NamedTuple):
    """A group's row of the table, and what its rows of the layers file are made of."""

    row: QRow
    found: Layered
    end: float  # of its traces, in seconds

    def layers(self) -> list[QLayer]:
        """Those in the water, or under the traces' end, have no thickness."""
        found, group, trid = self.found, self.row.group, self.row.trid
        edges = np.maximum.accumulate([found.water, *found.tq, self.end]).round(9).tolist()
        absent: Any = "dead" if self.row.status == "dead" else "unresolved"
        return [
            QLayer(group, top, base, q, low, high, "ok", trid)
            if math.isfinite(q)
            else QLayer(group, top, base, None, None, None, absent, trid)
            for (top, base), (q, low, high) in zip(
                pairwise(edges), found.layers.tolist(), strict=True
            )
        ]


def _row(group: str, traces: int, found: Layered) -> QRow:
    if not traces:
        return QRow(group, 0, None, None, None, None, "dead")
    if math.isnan(found.average[0]):
        return QRow(group, traces, None, None, None, found.misfit, "unresolved")
    return QRow(group, traces, *found.average, found.misfit, "ok")


class ShortWindow(NamedTuple):
    """A fit whose window was too short for its wavelet."""

    wanted: float


class QReport(TraceReport):
    """Its notes are an `Estimate` for each group, and a `ShortWindow` for some of them."""

    def __init__(
        self, keys: tuple[str, ...], out: str, qkey: str | None, tq: tuple[float, ...] = ()
    ) -> None:
        self.keys, self._out, self._qkey, self._tq = keys, out, qkey, tq
        self._nothing = Layered((math.nan,) * 3, None, 0.0, tq, np.full((len(tq) + 1, 3), np.nan))

    def blended(self, fits: list[Fitted | None], weights: Real) -> Fitted | None:
        """The nearest one, with each 1 / Q interpolated if all have that Q."""
        nearest, present = super().blended(fits, weights), np.flatnonzero(weights)
        if nearest is None or len(present) == 1:
            return nearest
        reports = [cast(Fitted, fits[k]).report for k in present]
        values = np.array([[(one.q, one.q_low, one.q_high), *one.layers] for one in reports])
        with np.errstate(divide="ignore"):
            mixed = 1 / np.tensordot(weights[present], 1 / values, 1)
        mixed = np.where(np.isnan(mixed), values[weights[present].argmax()], mixed)
        if nearest.report.applied is not None:  # the operator blends unresolved designs too
            applied = 1 / (weights[present] @ [1 / one.applied for one in reports])
            mixed[:, 0] = np.where(np.isnan(mixed[:, 0]), np.nan, applied)
            mixed[:, 1] = np.minimum(mixed[:, 1], mixed[:, 0])
            mixed[:, 2] = np.maximum(mixed[:, 2], mixed[:, 0])
        q, low, high = mixed[0].tolist()
        water = float(weights[present] @ [one.water for one in reports])
        report = replace(nearest.report, q=q, q_low=low, q_high=high, layers=mixed[1:], water=water)
        return Fitted(report, nearest.kernel)

    def _wavelet(self, fitted: Fitted, start: float) -> Real:
        """The minimum-phase source, with a peak of 1, from the first sample on."""
        fit, kernel = fitted
        ns, dt, source = kernel.transform.ns, kernel.transform.dt, fit.source
        if kernel.color:
            source = source - kernel.color.log_amplitude(start + dt * np.linspace(0, ns, 20)).mean(
                0
            )
        log = np.interp(np.fft.rfftfreq(fast_length(2 * ns), dt), kernel.grid.knots, source)
        wavelet = np.fft.irfft(np.exp(log - log.max() + 1j * minimum_phase(log)))[:ns]
        return np.asarray(wavelet / np.abs(wavelet).max())

    def __call__(
        self,
        block: Block,
        result: Samples,
        groups: list[slice],
        fits: Fits,
    ) -> Done:
        found = fits()
        reports: list[QFit | None] = [fit.report if fit else None for fit in found]
        for rows, fit in zip(groups, found, strict=True) if self._out == "wavelet" else ():
            begin, end = np.searchsorted(block.live, (rows.start, rows.stop))
            if fit and begin < end:
                result[begin:end] = self._wavelet(fit, block.all_starts[rows.start])
        layered = [
            Layered((one.q, one.q_low, one.q_high), one.misfit, one.water, self._tq, one.layers)
            if one
            else None
            for one in reports
        ]
        done = self.write(block, result, groups, layered)
        done.notes.extend(
            ShortWindow(one.wanted_twin) for one in reports if one and one.wanted_twin
        )
        return done

    def write(
        self, block: Block, result: Samples, groups: list[slice], reports: Sequence[Layered | None]
    ) -> Done:
        firsts, layout = [rows.start for rows in groups], block.layout
        live = np.searchsorted(block.live, [*firsts, len(block)]).tolist()
        names = (
            word_values(block.records, self.keys)[firsts]
            if self.keys
            else block.first + 1 + np.array(firsts)[:, None]
        )
        times, notes = layout.dt * np.arange(layout.ns), []
        lasts = (np.maximum.reduceat(block.all_starts, firsts) + times[-1]).tolist()
        for rows, report, name, last, begin, end in zip(
            groups, reports, names.tolist(), lasts, live, live[1:], strict=False
        ):
            traces = end - begin if report else 0
            found = report if report and traces else self._nothing
            row = _row("_".join(f"{value:.15g}" for value in name), traces, found)
            notes.append(Estimate(row, found, last))
            if self._qkey:
                word, q = word_view(block.records, self._qkey), row.q or 0
                if q and word.dtype.kind != "f":
                    q = min(max(round(q), 1), np.iinfo(word.dtype).max)
                word[rows] = q
            if self._out == "q":
                result[begin:end] = found.interval_q(block.starts[begin:end, None] + times)
        if self._out == "q":  # recorded samples would read as Q
            idle = np.setdiff1d(np.arange(len(block)), block.live)
            block.records["data"][idle[np.isfinite(block.records["data"][idle]).all(axis=1)]] = 0
        return block.finish(None if self._out == "input" else result, notes)

    def joined(self, parts: Iterator[Done]) -> Iterator[Done]:
        traces, own = 0, list[Any]()
        for done in super().joined(parts):
            notes = [note for note in done.notes if isinstance(note, Estimate | ShortWindow)]
            live = cast(Estimate, notes[0]).row.traces
            traces, own = traces + live, notes if live or not own else own
            yield replace(done, notes=done.notes[len(notes) :])
        whole = own[0]._replace(row=replace(own[0].row, traces=traces))
        yield Done(done.records[:0], Tally(), [whole, *own[1:]])
