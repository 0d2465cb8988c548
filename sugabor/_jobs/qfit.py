"""suqfit's job: fit Q and the source wavelet, and deconvolve with that model.

`FitOptions` declares the parameters that suqfit adds to the common ones. `fit` then runs one of two
kinds of pass, and yields an `Estimate` for each trace or ensemble:

- A fit takes the six steps of `pipeline.py`, as sugabor does, with `QReport` as its last step.
- If Q is known and the output needs neither the source nor the noise, nothing is fitted. That is
  the fixed inverse-Q filter of `fixed_q.py`.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from suflows._errors import UsageError, notify
from suflows._formats.block import Block
from suflows._parameters.declaration import Choice, ListOf, Number, Text, as_text, param
from suflows._running.components import by_component
from suflows._running.groups import GroupJob
from suflows._running.runner import Job, Runner
from sugabor._jobs.every_nth import EveryNth
from sugabor._jobs.fixed_q import FixedQPass
from sugabor._jobs.pipeline import GatherPass, TracePass
from sugabor._jobs.q_file import check_times, field_from_file
from sugabor._jobs.settling import settled
from sugabor._jobs.setup import Tell, run
from sugabor._jobs.steps import Recipe, StepsByWindow
from sugabor._known_q.field import CommonLayers, QField
from sugabor._known_q.inverse import Response
from sugabor._options.common import FREQUENCY, require_rising
from sugabor._options.sharing import SharingOptions
from sugabor._screening.findings import reported
from sugabor._steps.estimate import by_fitting
from sugabor._steps.prepare.gathers import gather_key
from sugabor._steps.prepare.traces import Preparation
from sugabor._steps.report.moveout import correction
from sugabor._steps.report.q import Estimate, QReport, ShortWindow
from sugabor._steps.shape import Compensation

MOST_BOUNDARIES = 15  # between the layers of a fit
# A longer twin= is advised only up to this fraction of the trace. The transform allows a quarter,
# and the advice is rounded to two digits.
_LONGEST_ADVISED_TWIN = 0.27
_COLORLESS = ("qcomp", "input", "q")  # outputs that the reflectivity's color has no part in


@dataclass(frozen=True)
class FitOptions(SharingOptions):
    fit: str = param(
        "likelihood",
        Choice("likelihood", "lsq"),
        "likelihood fits signal and noise together. lsq is the published linear fit to the log"
        " spectrum; it has no gain term, so geometric spreading biases its Q",
    )
    fitband: tuple[float, ...] = param(
        (),
        ListOf(FREQUENCY, 2),
        "Lowest and highest frequency to fit, as to keep ground roll out of Q. Power outside them"
        " is damped as noise, so use it to measure Q and not to deconvolve",
        "Hz",
        shown="from the data",
    )
    q: tuple[float, ...] = param(
        (),
        ListOf(Number(1, 1e9)),
        "A known Q, which is then not fitted. With tq=, give one for each layer, from the top",
    )
    tq: tuple[float, ...] = param(
        (),
        ListOf(Number(0, 10_000)),
        "Two-way times at which layers of different Q meet; n times make n + 1 layers. Without"
        " q=, the Q of each layer is fitted",
        "s",
    )
    qin: str | None = param(
        None,
        Text(),
        "A file from layers=, perhaps edited, that gives the known Q. Between its rows, 1/Q is"
        " interpolated by the values of key=",
    )
    qmode: str = param(
        "both",
        Choice("both", "phase", "amplitude"),
        "What out=qcomp corrects: the loss of amplitude, the dispersion of phase, or both. With a"
        " known Q, phase makes a fixed filter, and nothing is fitted",
    )
    maxgain: float | None = param(
        None,
        Number(0, 120),
        "Gain limit of out=qcomp. With a known Q, giving it makes a fixed inverse-Q filter, and"
        " nothing is fitted. Lower it if late times are noisy",
        "dB",
        shown="from the noise",
        needs=("to qmode=both or amplitude", lambda options: options.qmode != "phase"),
    )
    mingain: float | None = param(
        None,
        Number(-200, 0),
        "Least gain of a fitted out=qcomp. 0 leaves noise as it came, and a negative value lets"
        " it be damped by that much",
        "dB",
        shown="no limit; 0 with a preset",
        needs=(
            "to a fitted out=qcomp",
            lambda options: options.out == "qcomp" and not options.fixed,
        ),
    )
    every: int = param(
        1,
        Number(1, 1e6, whole=True),
        "Fit only every n-th ensemble, from the first and each by itself, to measure Q quickly"
        " along a long line. It needs out=input",
    )
    out: str = param(
        "traces",
        Choice("traces", "wavelet", "qcomp", "input", "q"),
        "What is written as traces. traces: the deconvolved data. qcomp: the data compensated for"
        " Q, with the source wavelet left in. input: the data unchanged, to measure Q only."
        " wavelet: the source wavelet, with a peak of 1. q: interval Q against time, with 0 where"
        " it is unresolved",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require_rising("fitband", self.fitband)
        require_rising("tq", self.tq)
        self.require_fourier("the fit")
        if self.qin and (self.q or self.tq):
            raise UsageError("qin= holds the layers and their Q; drop q= and tq=, or qin=")
        if len(self.q) not in (0, len(self.tq) + 1):
            raise UsageError(
                f"q={as_text(self.q)} and tq={as_text(self.tq)} do not match: give one Q for each"
                " layer, which is one more than the times in tq= (decimals take a point)"
            )
        if len(self.tq) > MOST_BOUNDARIES and not self.fixed:
            raise UsageError(f"tq= has {len(self.tq)} times; a fit takes {MOST_BOUNDARIES} at most")
        if self.out != "qcomp" and (self.qmode != "both" or self.maxgain is not None):
            raise UsageError("qmode= and maxgain= apply only to out=qcomp; add that, or drop them")
        if self.qmode == "phase" and self.phase == "zero":
            raise UsageError("qmode=phase with phase=zero leaves nothing to correct; drop one")
        if self.reverb == "remove" and self.fixed:
            raise UsageError("reverb=remove needs a fit, and this is a fixed filter; drop one")
        if self.every > 1 and (self.out != "input" or self.nmix > 1):
            raise UsageError("every= leaves ensembles unfitted; it needs out=input, and no nmix=")

    def listed(self) -> dict[str, str]:
        """What the preset sets, as it would be typed, less what does not suit this output."""
        listed = super().listed()
        if self.preset and self.out == "qcomp" and "mingain" not in self.given:
            listed["mingain"] = "0"
        if self.out == "qcomp" or self.fixed:  # these remove the attenuation alone
            listed.pop("reverb", None)
        if self.qmode == "phase":
            listed.pop("phase", None)
        if self.every > 1:
            listed.pop("nmix", None)
        return listed

    @property
    def fits_log_spectra(self) -> bool:
        return self.fit == "likelihood" and self.noise == "coherence"

    @property
    def fixed(self) -> bool:
        """Whether the output follows from the parameters, with nothing to fit."""
        q_is_known = bool(self.q or self.qin)
        needs_only_q = self.maxgain is not None or self.qmode == "phase" or self.out == "q"
        return q_is_known and needs_only_q


def fit(
    runner: Runner, options: FitOptions, tell: Tell, qkey: str | None = None
) -> Iterator[Estimate]:
    """Write the output, and yield an estimate for each trace or ensemble.

    The components of multicomponent data are fitted one after another, and their rows say which
    they are. `tell` takes the lines of verbose=1, and `qkey` is a header word to receive Q.
    """

    def job(component: Runner, trid: int | None) -> Iterator[Estimate]:
        for estimate in _fit_component(component, options, tell, qkey):
            if trid:
                estimate = estimate._replace(row=replace(estimate.row, trid=trid))
            yield estimate

    return by_component(runner, job, tell)


def _fit_component(
    runner: Runner, options: FitOptions, tell: Tell, qkey: str | None
) -> Iterator[Estimate]:
    layout = runner.layout
    first = runner.peek()
    # The settled options hold the preset's parameters, but no longer say which preset it was.
    stacked = options.stacked
    preset = bool(options.preset)
    options = settled(options, first, tell, not options.fixed)
    if options.every > 1 and not options.key:
        raise UsageError("every= counts ensembles; name them with key=")
    check_times("tq=", options.tq, first)
    field = field_from_file(options.qin, options, first) if options.qin else None
    _warn_of_idle_parameters(options)
    if not (options.q or options.qin):
        _warn_of_apparent_q(first, stacked)

    if options.fixed:
        tell("Q is known, and nothing is fitted")
        field = field or QField.uniform(options.q, options.tq)
        response = _fixed_response(options, layout.dt) if options.out == "qcomp" else None
        q_report = QReport(options.key, options.out, qkey, options.tq)
        notes = reported(runner.write(FixedQPass(layout, options, field, response, q_report)))
    else:
        tq = field.boundaries(MOST_BOUNDARIES) if field else options.tq
        known_q = CommonLayers(field, tq) if field else None
        prepare = Preparation(bool(options.screen), options.twater, known_q)
        steps = StepsByWindow(layout, options, _recipe(options, tq), tell, options.nmix == 1)
        job = _fitting_pass(prepare, steps, QReport(options.key, options.out, qkey, tq), options)
        filters = options.out in ("traces", "qcomp")
        notes = run(runner, job, steps.default.kernel, filters, preset, tell)
    return _estimates(notes, layout.ns * layout.dt)


def _recipe(options: FitOptions, tq: tuple[float, ...]) -> Recipe:
    """suqfit's choice of estimator and of shaping, for layers that meet at `tq` seconds."""
    estimator = partial(
        by_fitting, fit=options.fit, fitband=options.fitband, q=options.q, tq=tq, reports_q=True
    )
    compensation = None
    if options.out == "qcomp":
        compensation = Compensation(options.qmode, options.mingain, options.maxgain)
    return Recipe(estimator, compensation, colored=options.out not in _COLORLESS)


def _fitting_pass(
    prepare: Preparation, steps: StepsByWindow, q_report: QReport, options: FitOptions
) -> Job | GroupJob:
    """The pass that fits each trace, each gather, or each n-th gather."""
    if not options.pools_traces:
        return TracePass(prepare, steps, q_report)
    job = GatherPass(prepare, steps, q_report, options)
    return job if options.every == 1 else EveryNth(job, options.every)


def _fixed_response(options: FitOptions, dt: float) -> Response:
    """What the fixed inverse-Q filter corrects, for a sample interval of `dt` seconds."""
    largest_gain = 0.0 if options.qmode == "phase" else options.maxgain or 0.0  # in dB
    corrects_phase = options.qmode != "amplitude" and options.phase == "minimum"
    # Minimum phase gives events the arrival times of the frequency e / (pi dt). At fref= they
    # arrive later, by t / Q times ln(that frequency / fref) / pi.
    delay = 0.0
    if options.fref:
        delay = math.log(math.e / (math.pi * dt * options.fref)) / math.pi
    return Response(largest_gain, corrects_phase, delay)


def _warn_of_idle_parameters(options: FitOptions) -> None:
    if options.corners and options.out in ("wavelet", "input", "q"):
        notify(f"f= has no effect on out={options.out}")
    if options.well and options.out in _COLORLESS:
        notify(f"well= has no effect on out={options.out}, which keeps the reflectivity's color")


def _warn_of_apparent_q(first: Block, stacked: bool) -> None:
    """Warn if the data are said to be `stacked`, or if the `first` traces show NMO or stack."""
    process = "stack" if stacked else correction(first, gather_key(first))
    if process:
        notify(
            f"the traces seem to have been through {process}, whose stretch hides attenuation, so Q"
            " is only apparent; measure it on gathers before NMO"
        )


def _estimates(notes: Iterable[Any], trace_length: float) -> Iterator[Estimate]:
    """Pass on a job's estimates, and end with one warning if any window was too short.

    The warning advises the twin= that most of those fits asked for. `trace_length` is in seconds.
    """
    fits = 0
    wanted = Counter[float]()
    for note in notes:
        if isinstance(note, ShortWindow):
            wanted[float(f"{note.wanted_twin:.2g}")] += 1
        else:
            fits += 1
            yield note
    if not wanted:
        return
    twin = wanted.most_common(1)[0][0]
    advice = f"try twin={twin:g}"
    if twin >= _LONGEST_ADVISED_TWIN * trace_length:
        advice = "the traces are too short for a twin= that would do"
    notify(
        f"the window is too short for the wavelet in {wanted.total()} of {fits} fits, which"
        f" leaves Q unresolved; {advice}"
    )
