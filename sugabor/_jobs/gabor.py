"""sugabor's job: deconvolution of single traces or of ensembles."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from suflows._formats.header import Layout
from suflows._parameters.declaration import Choice, Number, param
from suflows._running.components import by_component
from suflows._running.runner import Runner
from sugabor._jobs.pipeline import GatherPass, TracePass
from sugabor._jobs.settling import settled
from sugabor._jobs.setup import Tell, run
from sugabor._jobs.steps import Recipe, StepsByWindow
from sugabor._options.common import LOW_CUT, SETS, WINDOW_SETS, KernelOptions
from sugabor._options.sharing import SharingOptions
from sugabor._steps.estimate import by_fitting, by_smoothing
from sugabor._steps.prepare.traces import Preparation
from sugabor._steps.report.traces import TraceReport


@dataclass(frozen=True)
class GaborOptions(SharingOptions):
    smooth: str = param(
        "hyperbolic",
        Choice("hyperbolic", "boxcar", "qfit"),
        "How the wavelet is estimated. hyperbolic smooths the Gabor spectrum along time *"
        " frequency = constant. boxcar smooths it over a rectangle, and so also acts as an AGC."
        " qfit, as the presets set, fits suqfit's model of source, Q and noise",
    )
    qpre: float | None = param(
        None,
        Number(1, 1e9),
        "With smooth=boxcar, a Q whose attenuation is taken out before smoothing and put back"
        " after. Give one near the true Q if late times stay dull",
        needs=("to smooth=boxcar", lambda options: options.smooth == "boxcar"),
    )
    ninc: int = param(1, SETS, WINDOW_SETS, shown="1; 2 with smooth=qfit")
    maxlow: float = param(
        15.0, Number(0, 200), LOW_CUT, "dB", shown="15; no limit with smooth=qfit"
    )
    out: str = param(
        "traces",
        Choice("traces", "spectrum", "operator"),
        "traces writes the deconvolved data. spectrum and operator write the magnitude of the"
        " Gabor spectrum or of the operator, for suximage: a panel for each trace or ensemble,"
        " with a trace for each frequency",
    )

    @property
    def fits_log_spectra(self) -> bool:
        return self.smooth == "qfit" and self.noise == "coherence"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.smooth == "qfit":
            self.require_fourier("smooth=qfit")
            chosen = self.given | self.listed().keys()
            if "ninc" not in chosen:  # a second set helps a fit's phase, but not a smoother's
                object.__setattr__(self, "ninc", KernelOptions.ninc)
            if "maxlow" not in chosen:
                object.__setattr__(self, "maxlow", KernelOptions.maxlow)


def make_job(layout: Layout, options: GaborOptions, tell: Tell) -> TracePass | GatherPass:
    """The pass that these options call for, once any preset has been resolved."""
    fitted = options.smooth == "qfit"
    smoothed = partial(by_smoothing, smooth=options.smooth, qpre=options.qpre)
    recipe = Recipe(by_fitting if fitted else smoothed, every_window=options.out == "spectrum")
    sized = fitted and options.out == "traces" and options.nmix == 1
    prepare = Preparation(bool(options.screen), options.twater)
    steps = StepsByWindow(layout, options, recipe, tell, sized)
    if options.out != "traces":
        from sugabor._jobs.panels import GatherPanels, TracePanels

        if options.pools_traces:
            return GatherPanels(prepare, steps, options, options.out)
        return TracePanels(prepare, steps, options.out)
    if options.pools_traces:
        return GatherPass(prepare, steps, TraceReport(), options)
    return TracePass(prepare, steps, TraceReport())


def _deconvolve(runner: Runner, options: GaborOptions, tell: Tell) -> Iterator[Any]:
    preset = bool(options.preset)
    options = settled(options, runner.peek(), tell, options.smooth == "qfit")
    job = make_job(runner.layout, options, tell)
    return run(runner, job, job.steps.default.kernel, options.out == "traces", preset, tell)


def deconvolve(runner: Runner, options: GaborOptions, tell: Tell) -> None:
    """Filter the runner's input into its output. The command and the API both come here."""
    # Such panels do not stand one for one with the traces, and their headers name no component.
    shared_panels = options.out != "traces" and (options.pools_traces or options.preset)
    single = f"out={options.out} with key=, nmix= or preset=" if shared_panels else ""

    def one_component(runner: Runner, component: int | None) -> Iterator[Any]:
        return _deconvolve(runner, options, tell)

    for _ in by_component(runner, one_component, tell, single):
        pass  # sugabor has no use for the notes, but the job runs only as they are drawn
