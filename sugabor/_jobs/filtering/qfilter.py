"""Writes suqfit's result: a table row for each fit, and its other outputs."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from suflows._formats.block import Block, Done, Tally
from suflows._formats.header import word_values
from sugabor._jobs.filtering.deconvolver import Fitted
from sugabor._jobs.filtering.filter import Writer
from sugabor._kernel.arrays import Real, Samples
from sugabor._kernel.phase import minimum_phase
from sugabor._kernel.transform import fast_length
from sugabor._qfit.estimator import QFit
from sugabor._qfit.table import QRow


def _row(group: str, traces: int, fit: QFit | None) -> QRow:
    if fit is None:
        return QRow(group, 0, None, None, None, None, "dead")
    if math.isnan(fit.q):
        return QRow(group, traces, None, None, None, fit.misfit, "unresolved")
    return QRow(group, traces, fit.q, fit.q_low, fit.q_high, fit.misfit, "ok")


class ShortWindow(NamedTuple):
    """A fit whose window was too short for its wavelet."""

    wanted: float


class QWriter(Writer):
    """Its notes are the table's rows, and a `ShortWindow` for some of them."""

    def __init__(self, keys: tuple[str, ...], out: str, qkey: str | None) -> None:
        self.keys, self._out, self._qkey = keys, out, qkey

    def blended(self, fits: list[Fitted | None], shares: Real) -> Fitted | None:
        """The nearest one, with 1 / Q interpolated if all have a Q."""
        nearest, present = super().blended(fits, shares), np.flatnonzero(shares)
        reports = [cast(Fitted, fits[k]).report for k in present]
        if nearest is None or len(reports) == 1:
            return nearest
        inverse = shares[present] @ (
            1 / np.array([(one.q, one.q_low, one.q_high) for one in reports])
        )
        if np.isnan(inverse).any():
            return nearest
        q, low, high = (1 / inverse).tolist()
        return Fitted(replace(nearest.report, q=q, q_low=low, q_high=high), nearest.kernel)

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
        spans: list[slice],
        fits: Callable[[], list[Fitted | None]],
    ) -> Done:
        found = fits()
        firsts = [span.start for span in spans]
        live = np.searchsorted(block.live, [*firsts, len(block)]).tolist()
        names = (
            word_values(block.records[firsts], self.keys)
            if self.keys
            else block.first + 1 + np.array(firsts)[:, None]
        )
        rows = []
        for span, fit, name, begin, end in zip(
            spans, found, names.tolist(), live, live[1:], strict=False
        ):
            rows.append(
                _row(
                    "_".join(f"{value:.15g}" for value in name),
                    end - begin,
                    fit.report if fit and begin < end else None,
                )
            )
            if self._qkey:
                word, q = block.records[self._qkey], rows[-1].q or 0
                if q and word.dtype.kind != "f":
                    q = min(max(round(q), 1), np.iinfo(word.dtype).max)
                word[span] = q
            if self._out == "wavelet" and fit and begin < end:
                result[begin:end] = self._wavelet(fit, block.all_starts[span.start])
        wanted = [
            ShortWindow(fit.report.wanted_twin) for fit in found if fit and fit.report.wanted_twin
        ]
        return block.finish(None if self._out == "input" else result, [*rows, *wanted])

    def joined(self, pieces: Iterator[Done]) -> Iterator[Done]:
        traces, own = 0, list[QRow | ShortWindow]()
        for done in super().joined(pieces):
            notes = [note for note in done.notes if isinstance(note, QRow | ShortWindow)]
            live = cast(QRow, notes[0]).traces
            traces, own = traces + live, notes if live or not own else own
            yield replace(done, notes=done.notes[len(notes) :])
        yield Done(
            done.records[:0], Tally(), [replace(cast(QRow, own[0]), traces=traces), *own[1:]]
        )
