"""Sizes the default window from the data's band."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from suflows._formats.header import Layout
from sugabor._jobs.filtering.deconvolver import Deconvolver
from sugabor._jobs.setup import Report, make_kernel
from sugabor._kernel.arrays import Index
from sugabor._kernel.operator import Kernel
from sugabor._options.common import KernelOptions
from sugabor._screening.screen import Screened

KernelOptionsT = TypeVar("KernelOptionsT", bound=KernelOptions)


class Ladder:
    """A deconvolver for the given window, and for each doubling of it that a low band calls for."""

    def __init__(
        self, first: Deconvolver, build: Callable[[float], Deconvolver] | None = None
    ) -> None:
        """`build` takes the factor on the window's length. Without it, the window is fixed."""
        self.first, self._build, self._rungs = first, build, {0: first}

    def __getitem__(self, rung: int) -> Deconvolver:
        if rung not in self._rungs and self._build:
            self._rungs[rung] = self._build(2.0**rung)
        return self._rungs[rung]

    def rungs(self, traces: Screened) -> Index:
        """The one that suits each trace."""
        if not self._build:
            return np.zeros(len(traces), np.intp)
        from sugabor._steps.prepare.window import doublings

        transform = self.first.kernel.transform
        return doublings(traces.mended, transform.dt, transform.twin)

    def suiting(self, traces: Screened) -> int:
        """The one for an ensemble, judged by a few of its traces."""
        if not self._build:
            return 0
        rungs = np.sort(self.rungs(traces.take(slice(None, None, len(traces) // 8 + 1))))
        return int(rungs[len(rungs) // 2]) if len(rungs) else 0


def lengthened(options: KernelOptionsT, factor: float) -> KernelOptionsT:
    """The options for a longer window, which the default smoothers follow."""
    scaled = {"twin": factor, "tsmo": factor, "fsmo": 1 / factor}
    changes: dict[str, Any] = {
        name: getattr(options, name) * own
        for name, own in scaled.items()
        if name not in options.given
    }
    return replace(options, **changes)


def _rung(
    layout: Layout, options: KernelOptions, build: Callable[[Kernel], Deconvolver], factor: float
) -> Deconvolver:
    return build(make_kernel(layout, lengthened(options, factor), lambda line: None))


def make_ladder(
    layout: Layout,
    options: KernelOptions,
    report: Report,
    build: Callable[[Kernel], Deconvolver],
    sized: bool = True,
) -> Ladder:
    free = sized and "twin" not in options.given
    first = build(make_kernel(layout, options, report))
    return Ladder(first, partial(_rung, layout, options, build) if free else None)
