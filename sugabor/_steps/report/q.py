"""suqfit's report: a row of the Q table for each fit, and the outputs that show the fit.

A group is a trace or, with key=, an ensemble. Each one leaves an `Estimate` among the job's notes,
from which the command writes table= and layers=. This module also fills the header word in qkey=,
and puts the source (out=wavelet) or the interval Q (out=q) in place of the samples.

Wherever Q comes in three columns, they are Q and the low and high ends of its 95% interval. All
three are NaN if Q is unresolved.
"""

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

# Times are compared and written to this many decimals of a second, so that rounding cannot put a
# sample that lies on a boundary into the layer above.
_TIME_DECIMALS = 9
_COLOR_TIMES = 20  # times along the trace, over which the reflectivity's color is averaged


class Layered(NamedTuple):
    """The Q of one group, on average and in each layer."""

    average: tuple[float, float, float]
    misfit: float | None  # None if nothing was fitted
    water: float  # two-way time of the sea floor, in seconds
    tq: tuple[float, ...]  # the times at which layers meet, in seconds
    layers: Real  # (len(tq) + 1, 3)

    def interval_q(self, times: Real) -> Real:
        """Q at these times, with 0 in the water and in the layers where it is unresolved."""
        q = np.nan_to_num(self.layers[:, 0], posinf=0)
        layer = np.searchsorted(self.tq, times + 10.0**-_TIME_DECIMALS)
        return np.asarray(q[layer] * (times >= self.water))


class Estimate(NamedTuple):
    """A job's note on one group: its row of the Q table, and what its layers are made from."""

    row: QRow
    layered: Layered
    end: float  # the time of the group's last sample, in seconds

    def layers(self) -> list[QLayer]:
        """The group's rows of the layers file.

        A layer that lies in the water, or below the end of the traces, has no thickness.
        """
        row = self.row
        edges = np.maximum.accumulate([self.layered.water, *self.layered.tq, self.end])
        tops_and_bases = pairwise(edges.round(_TIME_DECIMALS).tolist())
        without_q: Any = "dead" if row.status == "dead" else "unresolved"
        layers = []
        for (top, base), bounded in zip(tops_and_bases, self.layered.layers.tolist(), strict=True):
            q, q_low, q_high = bounded
            if math.isfinite(q):
                layers.append(QLayer(row.group, top, base, q, q_low, q_high, "ok", row.trid))
            else:
                layers.append(QLayer(row.group, top, base, None, None, None, without_q, row.trid))
        return layers


class ShortWindow(NamedTuple):
    """A job's note on a fit whose window was too short for its wavelet."""

    wanted_twin: float  # a half-width that would do, in seconds


class QReport(TraceReport):
    """Writes suqfit's traces, with an `Estimate` for each group and a `ShortWindow` for some."""

    def __init__(
        self, keys: tuple[str, ...], out: str, qkey: str | None, tq: tuple[float, ...] = ()
    ) -> None:
        """The arguments are suqfit's key=, out=, qkey= and tq=."""
        self._keys = keys
        self._out = out
        self._qkey = qkey
        self._tq = tq
        self._no_q = Layered((math.nan,) * 3, None, 0.0, tq, np.full((len(tq) + 1, 3), np.nan))

    def __call__(self, block: Block, result: Samples, groups: list[slice], fits: Fits) -> Done:
        group_fits = fits()
        if self._out == "wavelet":
            for rows, fit in zip(groups, group_fits, strict=True):
                begin, end = np.searchsorted(block.live, (rows.start, rows.stop))
                if fit and begin < end:
                    result[begin:end] = _source_wavelet(fit, block.all_starts[rows.start])
        layered = [self._layered(fit.report) if fit else None for fit in group_fits]
        done = self.write(block, result, groups, layered)
        for fit in group_fits:
            if fit and fit.report.wanted_twin:
                done.notes.append(ShortWindow(fit.report.wanted_twin))
        return done

    def _layered(self, fit: QFit) -> Layered:
        return Layered((fit.q, fit.q_low, fit.q_high), fit.misfit, fit.water, self._tq, fit.layers)

    def write(
        self, block: Block, result: Samples, groups: list[slice], reports: Sequence[Layered | None]
    ) -> Done:
        """Finish a block, given the Q of each of its `groups` of rows, fitted or known.

        `result` is (live traces, ns). A group whose report is None counts as dead.
        """
        first_rows = [rows.start for rows in groups]
        live_edges = np.searchsorted(block.live, [*first_rows, len(block)]).tolist()
        names = self._names(block, first_rows)
        times = block.layout.dt * np.arange(block.layout.ns)  # from the first sample
        end_times = (np.maximum.reduceat(block.all_starts, first_rows) + times[-1]).tolist()
        notes = []
        for number, (rows, report) in enumerate(zip(groups, reports, strict=True)):
            live = slice(live_edges[number], live_edges[number + 1])
            traces = live.stop - live.start if report else 0
            layered = report if report and traces else self._no_q
            row = _table_row(names[number], traces, layered)
            notes.append(Estimate(row, layered, end_times[number]))
            if self._qkey:
                _put_in_header(block, rows, self._qkey, row.q or 0)
            if self._out == "q":
                result[live] = layered.interval_q(block.starts[live, None] + times)
        if self._out == "q":
            _zero_unfiltered_traces(block)
        return block.finish(None if self._out == "input" else result, notes)

    def _names(self, block: Block, first_rows: list[int]) -> list[str]:
        """Each group's key values joined by underscores or, without key=, its trace number."""
        if not self._keys:
            return [str(block.first + row + 1) for row in first_rows]
        key_values = word_values(block.records, self._keys)[first_rows].tolist()
        return ["_".join(f"{value:.15g}" for value in values) for values in key_values]

    def blended(self, fits: list[Fitted | None], weights: Real) -> Fitted | None:
        """The fit to report for a group whose operator blends designs with these `weights`.

        Attenuation is linear in 1 / Q, so that is what is interpolated, and so are the ends of its
        interval. Where one of the designs leaves Q unresolved, the nearest design's values stand.
        """
        nearest = super().blended(fits, weights)
        blended = np.flatnonzero(weights)
        if nearest is None or len(blended) == 1:
            return nearest
        weights = weights[blended]
        reports = [cast(Fitted, fits[number]).report for number in blended]
        # (designs, 1 + layers, 3): the average Q, and then each layer's.
        each = np.array([[(fit.q, fit.q_low, fit.q_high), *fit.layers] for fit in reports])
        with np.errstate(divide="ignore"):
            mixed = 1 / np.tensordot(weights, 1 / each, 1)
        mixed = np.where(np.isnan(mixed), each[weights.argmax()], mixed)
        if nearest.report.applied is not None:
            # The table must show the Q in the operator, which blends the unresolved designs too.
            # The interval is widened if need be to hold that Q.
            applied = 1 / (weights @ [1 / fit.applied for fit in reports])
            mixed[:, 0] = np.where(np.isnan(mixed[:, 0]), np.nan, applied)
            mixed[:, 1] = np.minimum(mixed[:, 1], mixed[:, 0])
            mixed[:, 2] = np.maximum(mixed[:, 2], mixed[:, 0])
        q, low, high = mixed[0].tolist()
        water = float(weights @ [fit.water for fit in reports])
        report = replace(nearest.report, q=q, q_low=low, q_high=high, layers=mixed[1:], water=water)
        return Fitted(report, nearest.kernel)

    def joined(self, parts: Iterator[Done]) -> Iterator[Done]:
        """An ensemble that was filtered in parts still gets one row, which counts all its traces.

        The notes of each part begin with this module's: an `Estimate`, and perhaps a `ShortWindow`.
        """
        traces = 0
        kept: list[Any] = []  # the notes of the last part that had live traces
        for done in super().joined(parts):
            q_notes = [note for note in done.notes if isinstance(note, Estimate | ShortWindow)]
            live = cast(Estimate, q_notes[0]).row.traces
            traces += live
            if live or not kept:
                kept = q_notes
            yield replace(done, notes=done.notes[len(q_notes) :])
        estimate = kept[0]._replace(row=replace(kept[0].row, traces=traces))
        yield Done(done.records[:0], Tally(), [estimate, *kept[1:]])


def _table_row(group: str, traces: int, layered: Layered) -> QRow:
    if not traces:
        return QRow(group, 0, None, None, None, None, "dead")
    if math.isnan(layered.average[0]):
        return QRow(group, traces, None, None, None, layered.misfit, "unresolved")
    return QRow(group, traces, *layered.average, layered.misfit, "ok")


def _source_wavelet(fitted: Fitted, start: float) -> Real:
    """The fitted source with minimum phase and a peak of 1, (ns,), from the first sample on.

    The fit cannot tell the source from the reflectivity's color. Where well= or blue= gives that
    color, its mean over a trace that begins at `start` seconds is taken out.
    """
    kernel = fitted.kernel
    ns = kernel.transform.ns
    dt = kernel.transform.dt
    at_knots = fitted.report.source  # log amplitude
    if kernel.color:
        times = start + dt * np.linspace(0, ns, _COLOR_TIMES)
        at_knots = at_knots - kernel.color.log_amplitude(times).mean(axis=0)
    freqs = np.fft.rfftfreq(fast_length(2 * ns), dt)
    log_amplitude = np.interp(freqs, kernel.grid.knots, at_knots)
    spectrum = np.exp(log_amplitude - log_amplitude.max() + 1j * minimum_phase(log_amplitude))
    wavelet = np.fft.irfft(spectrum)[:ns]
    return np.asarray(wavelet / np.abs(wavelet).max())


def _put_in_header(block: Block, rows: slice, word: str, q: float) -> None:
    """Write Q into a header word. 0 means no Q, so an integer word gets at least 1 for any Q."""
    values = word_view(block.records, word)
    if q and values.dtype.kind != "f":
        q = min(max(round(q), 1), np.iinfo(values.dtype).max)
    values[rows] = q


def _zero_unfiltered_traces(block: Block) -> None:
    """For out=q: dead and auxiliary traces would pass unchanged, and their samples read as Q."""
    rows = np.setdiff1d(np.arange(len(block)), block.live)
    finite = np.isfinite(block.records["data"][rows]).all(axis=1)
    block.records["data"][rows[finite]] = 0
