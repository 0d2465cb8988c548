"""Builds the steps of a pass from a job's options."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from suflows._formats.header import Layout
from sugabor._jobs.setup import Tell, make_kernel
from sugabor._kernel.arrays import Index
from sugabor._kernel.design import Estimator
from sugabor._kernel.operator import Kernel
from sugabor._options.sharing import SharingOptions
from sugabor._screening.gate import Gate
from sugabor._screening.screen import Screened
from sugabor._steps.apply.departure import Departure
from sugabor._steps.apply.filtering import Applier
from sugabor._steps.average.coherence import Coherence
from sugabor._steps.average.linear import LinearAverager
from sugabor._steps.average.sampling import Sampling
from sugabor._steps.average.spectra import Averager
from sugabor._steps.prepare.window import doublings, elected, lengthened, votes
from sugabor._steps.shape import Compensation, Shaper


@dataclass(frozen=True)
class Steps:
    """Those steps whose tables depend on the window's length."""

    kernel: Kernel
    gate: Gate
    average: Averager
    estimator: Estimator
    shape: Shaper
    apply: Applier


@dataclass(frozen=True)
class Recipe:
    """How one filter's steps differ from another's."""

    estimator: Callable[[Kernel], Estimator]
    compensation: Compensation | None = None  # to remove the attenuation alone
    colored: bool = True  # whether the output takes the color of well= or blue=
    every_window: bool = False  # whether a gather's spectrum is wanted in all sets of windows

    def steps(self, layout: Layout, options: SharingOptions, tell: Tell) -> Steps:
        kernel = make_kernel(layout, options, tell)
        if not self.colored:
            kernel.color = None
        estimator = self.estimator(kernel)
        gate = Gate(kernel, estimator.full, estimator.level_free)
        departure = None
        if options.departure != "keep" and options.pools_traces and not self.compensation:
            departure = Departure(kernel, remove=options.departure == "remove")
        return Steps(
            kernel=kernel,
            gate=gate,
            average=self._averager(kernel, gate, estimator, options),
            estimator=estimator,
            shape=Shaper(kernel, estimator.degree, self.compensation),
            apply=Applier(kernel, gate, departure, keeps_units=bool(self.compensation)),
        )

    def _averager(
        self, kernel: Kernel, gate: Gate, estimator: Estimator, options: SharingOptions
    ) -> Averager:
        """The kind of average that this estimator reads."""
        ensembles = bool(options.key)
        coherence = Coherence(kernel, ensembles) if options.noise == "coherence" else None
        if not estimator.level_free:
            return LinearAverager(kernel, gate, estimator, coherence, self.every_window)
        from sugabor._steps.average.logs import LogAverager  # which bare sugabor need not load

        sampling = Sampling(options.nmix, ensembles) if options.nmix > 1 else None
        return LogAverager(kernel, gate, estimator, coherence, self.every_window, sampling)


class StepsByWindow:
    """The steps for the window of twin=, and for each doubling of it that a low band calls for.

    A preset has one window for the whole job, so it uses only `default`.
    """

    def __init__(
        self, layout: Layout, options: SharingOptions, recipe: Recipe, tell: Tell, sized: bool
    ) -> None:
        """The window follows the band only if it is to be `sized`, and twin= is not given."""
        self._options = options
        self._recipe = recipe
        self._sized = sized and not options.window_is_given
        self.default = recipe.steps(layout, options, tell)
        self._built = {0: self.default}

    def __getitem__(self, doublings: int) -> Steps:
        if doublings not in self._built:
            options = lengthened(self._options, doublings)
            layout = self.default.kernel.layout
            self._built[doublings] = self._recipe.steps(layout, options, lambda line: None)
        return self._built[doublings]

    def for_each_trace(self, traces: Screened) -> Iterator[tuple[Steps, Index, Screened]]:
        """The steps for each window length that is needed, with the rows and traces it serves."""
        transform = self.default.kernel.transform
        needed = np.zeros(len(traces), np.intp)
        if self._sized:
            needed = doublings(traces.design_copy, transform.dt, transform.twin)
        for count in np.unique(needed).tolist():
            rows = np.flatnonzero(needed == count)
            yield self[count], rows, traces.take(rows) if needed.any() else traces

    def for_gather(self, traces: Screened, rows: slice) -> int:
        """How many doublings of the window suit these rows together."""
        if not self._sized:
            return 0
        transform = self.default.kernel.transform
        return elected(votes(traces.design_copy[rows], transform.dt, transform.twin))
