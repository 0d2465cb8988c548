"""The shared filter, with a table row for each fit and suqfit's other outputs."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from suflows._formats.block import Block, Done, Tally
from suflows._formats.header import word_values
from suflows._running.runner import Passes
from sugabor._jobs.deconvolver import Fitted
from sugabor._jobs.filter import Filter
from sugabor._jobs.ladder import Ladder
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


class QFilter(Filter):
    """Its notes are the table's rows, a `ShortWindow` for some of them, and the findings."""

    def __init__(self, ladder: Ladder, keys: tuple[str, ...], out: str, qkey: str | None) -> None:
        super().__init__(ladder, keys)
        self._out, self._qkey = out, qkey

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

    def finish(
        self, block: Block, result: Samples, spans: list[slice], fits: list[Fitted | None]
    ) -> Done:
        firsts = [span.start for span in spans]
        live = np.searchsorted(block.live, [*firsts, len(block)]).tolist()
        names = (
            word_values(block.records[firsts], self.keys)
            if self.keys
            else block.first + 1 + np.array(firsts)[:, None]
        )
        rows = []
        for span, fit, name, begin, end in zip(
            spans, fits, names.tolist(), live, live[1:], strict=False
        ):
            rows.append(
                _row("_".join(f"{value:.15g}" for value in name), end - begin, fit and fit.report)
            )
            if self._qkey:
                word, q = block.records[self._qkey], rows[-1].q or 0
                if q and word.dtype.kind != "f":
                    q = min(max(round(q), 1), np.iinfo(word.dtype).max)
                word[span] = q
            if self._out == "wavelet" and fit and begin < end:
                result[begin:end] = self._wavelet(fit, block.all_starts[span.start])
        wanted = [
            ShortWindow(fit.report.wanted_twin) for fit in fits if fit and fit.report.wanted_twin
        ]
        return block.finish(None if self._out == "input" else result, [*rows, *wanted])

    def oversize(self, passes: Passes) -> Iterator[Done]:
        traces = 0
        for done in super().oversize(passes):
            traces += done.notes[0].traces
            yield replace(done, notes=done.notes[-1:])
        yield Done(
            done.records[:0], Tally(), [replace(done.notes[0], traces=traces), *done.notes[1:-1]]
        )
