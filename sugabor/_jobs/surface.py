"""sugaborsc's job: solve or load a model, then apply it."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from suflows._errors import DataError, UsageError, explained, notify
from suflows._formats.block import Block, Done
from suflows._formats.header import word_view
from suflows._parameters.declaration import as_text, declarations
from suflows._running.components import by_component
from suflows._running.runner import Runner
from suflows._system.outputs import Output
from sugabor._jobs.inspection import Inspection, inspect
from sugabor._jobs.model_options import ALWAYS, recalled, remembered
from sugabor._jobs.settling import with_sea_floor_checked
from sugabor._jobs.setup import Report, make_kernel
from sugabor._kernel.operator import Kernel
from sugabor._options.common import WindowOptions
from sugabor._screening.envelopes import envelopes
from sugabor._screening.findings import reported
from sugabor._screening.runs import with_stuck_ends_muted
from sugabor._screening.screen import BIAS, envelopes_found
from sugabor._steps.prepare.window import elected, lengthened
from sugabor._steps.report.applied import applied_ringing, summed_up
from sugabor._steps.report.warnings import looks_stacked
from sugabor._surface.accumulator.census import Survey, take_census
from sugabor._surface.linear.solve import solve_linear
from sugabor._surface.model.factor import survey_factor
from sugabor._surface.model.file import read_model, write_model
from sugabor._surface.model.operator import SurfaceOperator
from sugabor._surface.model.solution import Solution, SurfaceModel
from sugabor._surface.model.water import WaterLayer
from sugabor._surface.options import KEY_OF, TERMS, SurfaceOptions
from sugabor._surface.solvers.lsq import solve_lsq
from sugabor._surface.solvers.passes import Pass
from sugabor._surface.solvers.published import solve_published
from sugabor._surface.solvers.water import measure_water

_WINDOWS = [name for name, _, _ in declarations(WindowOptions)]
# These change the rms of the result.
_SHAPING = [*_WINDOWS, "zerophase", "stab", "phase", "f", "ftime", "fphase", "welltime", "color"]


@dataclass(frozen=True)
class _Apply:
    """Its notes are the keys of stations that the model lacks, and any findings."""

    operator: SurfaceOperator | None
    factor: float = 1.0
    stamp: tuple[str, int] | None = None  # a header word, and its value
    panel: int = 0
    inspected: bool = True  # whether an earlier pass has said what kind of traces these are

    def process(self, block: Block) -> Done:
        result = None
        notes: list[Any] = []
        if self.operator:
            located, missing = self.operator.locate(block)
            data = block.samples
            if self.operator.kernel.options.screen:
                data = with_stuck_ends_muted(data)
            result = self.operator.apply(data, block.starts, located, self.factor)
            notes = [(term, np.unique(keys, axis=0)) for term, keys in missing.items()]
        if not self.inspected:
            notes.append(envelopes_found(block, envelopes(block.samples)))
        if self.stamp:
            if not block.layout.segy:
                block.records["ntr"] = 0  # unknown: each pass adds traces, and more may follow
            word_view(block.records, self.stamp[0])[:] = self.stamp[1]
        return block.finish(result, notes)


def _write(runner: Runner, job: _Apply) -> None:
    missing: dict[str, set[bytes]] = {}
    try:
        for term, keys in reported(runner.write(job)):
            missing.setdefault(term, set()).update(key.tobytes() for key in keys)
    finally:
        if missing:
            counts = ", ".join(f"{len(keys)} {term}" for term, keys in missing.items())
            total = sum(map(len, missing.values()))
            notify(f"{total} stations are not in the model ({counts}); they get the mean term")


def _typed(options: SurfaceOptions, names: list[str]) -> dict[str, str]:
    return {name: as_text(getattr(options, name)) for name in names}


def _settings(options: SurfaceOptions, solution: Solution) -> dict[str, str]:
    return _typed(options, _SHAPING) | {
        "terms": as_text([term for term in solution.terms if term in options.terms]),
        "well": as_text([os.path.basename(path) for path in options.well_files]),
    }


def _measured(
    runner: Runner,
    kernel: Kernel,
    solution: Solution,
    options: SurfaceOptions,
    inspection: Inspection,
    traces: int,
) -> tuple[SurfaceModel, SurfaceOperator]:
    """The model, with the factor that restores the survey's rms."""
    detrend = BIAS in inspection.findings.kinds
    operator, factor = SurfaceOperator(kernel, solution, options, detrend), 1.0
    if options.scale == "rms" or options.modelout:
        factor = survey_factor(runner, operator, traces, inspection.energy)
    settings = _settings(options, solution) | ({"detrend": "1"} if detrend else {})
    return SurfaceModel(solution, runner.layout.ns, runner.layout.dt, factor, settings), operator


def _report_q(solution: Solution, report: Report) -> None:
    if solution.mean is None or not solution.inverse_q:
        return
    line = f"Q in the operator: {1 / solution.inverse_q:.3g}"
    midpoints = solution.terms.get("midpoint")
    if midpoints and midpoints.inverse_q is not None:
        inverse_q = solution.inverse_q + midpoints.inverse_q
        line += f"; by midpoint, {1 / inverse_q.max():.3g} to {1 / inverse_q.min():.3g}"
    report(line)


def _report_ringing(water: WaterLayer, report: Report) -> None:
    list(summed_up(applied_ringing(water.ringings(), len(water.floor)), report))


def _with_water(runner: Runner, survey: Survey, options: SurfaceOptions, report: Report) -> Survey:
    """The survey, with the water layer under its sources if the operators will need it."""
    removes = options.reverb == "remove"
    spares_water = options.twater and options.noise == "coherence"
    if removes and "source" not in survey.stations:
        raise DataError(
            f"reverb=remove works shot by shot, but skey={as_text(options.skey)} is zero in every"
            " trace; name the shots with skey="
        )
    if not (removes or spares_water) or "source" not in survey.stations:
        return survey
    water = measure_water(runner, survey, options)
    if removes:
        _report_ringing(water, report)
    return replace(survey, water=water)


def _passes(
    runner: Runner, kernel: Kernel, survey: Survey, options: SurfaceOptions
) -> Iterator[Pass]:
    if options.noise == "coherence" or options.resolution == "fine":
        return solve_linear(runner, kernel, survey, options)
    if options.method == "lsq":
        return solve_lsq(runner, kernel, survey, options)
    return solve_published(runner, kernel, survey, options.method, options.niter or 0)


def _solve(
    runner: Runner,
    options: SurfaceOptions,
    report: Report,
    modelout: Output | None,
    passkey: str | None,
) -> None:
    preset = options.preset
    free = [term for term in TERMS if preset and KEY_OF[term] not in options.given]
    options = with_sea_floor_checked(options.resolved(report), runner.peek())
    if not preset and options.phase == "minimum" and looks_stacked(runner.peek()):
        notify(
            "the input looks stacked, so minimum phase will move its events; use sugabor"
            " preset=stack"
        )
    kernel = make_kernel(runner.layout, options, report)  # a wrong well fails before any pass
    inspection = inspect(runner, options, halving=bool(preset))
    inspection.findings.warn()
    if doublings := elected(inspection.votes):
        options = lengthened(options, doublings)
        kernel = make_kernel(runner.layout, options, report)
    kernel.options = replace(options, screen=int(inspection.touched))
    survey = take_census(runner, options, free)
    if survey is None:
        if options.modelout:
            raise DataError("no trace is live, so there is no model to save; check the input")
        return _write(runner, _Apply(None, stamp=(passkey, 0) if passkey else None))
    for term, stations in survey.stations.items():
        width = f", doffset={stations.width:g}" if stations.width else ""
        fold = f"fold {stations.fold.min()} to {stations.fold.max()}"
        report(f"{len(stations)} {term} stations, {fold}{width}")
    survey = _with_water(runner, survey, options, report)
    for found in _passes(runner, kernel, survey, options):
        if found.misfit is not None:
            report(f"pass {found.number}: misfit {20 / np.log(10) * found.misfit:.3f} dB")
        if passkey or found.last:
            solution = replace(found.solution(), water=survey.water)
            model, operator = _measured(
                runner, kernel, solution, options, inspection, survey.traces
            )
            if found.last:
                _report_q(model.solution, report)
            if found.last and modelout:
                with explained(f"write {modelout.name}"):
                    write_model(
                        replace(model, remembered=remembered(options, preset)), modelout.path
                    )
            factor = model.factor if options.scale == "rms" else 1.0
            _write(runner, _Apply(operator, factor, (passkey, found.number) if passkey else None))


def _reuse(runner: Runner, options: SurfaceOptions, report: Report, path: str) -> None:
    """Windows and keys are the model's own, unless they are given."""
    model, layout = read_model(path), runner.layout
    if model.ns != layout.ns or not np.isclose(model.dt, layout.dt, 1e-6, 0):
        raise DataError(
            f"{path} is for {model.ns} samples at {model.dt:g} s, but the input has {layout.ns} at"
            f" {layout.dt:g} s; match the sampling (suresamp, suwind), or solve again"
        )
    options.require_support(model.solution.method)
    options, before = recalled(options, model, path, report)
    terms = dict(model.solution.terms)
    for name, term in terms.items():
        derived = term.stations.grid is not None or term.stations.step
        if KEY_OF[name] in options.given and not (
            derived and options.words(name) in (("cdp",), ("offset",))
        ):
            if len(options.words(name)) != len(term.stations.words):
                known = as_text(term.stations.words)
                raise UsageError(f"{KEY_OF[name]}= needs as many words as the model's {known}")
            terms[name] = replace(term, stations=replace(term.stations, words=options.words(name)))
    measured_with = _typed(before, [*_WINDOWS, *ALWAYS]) | model.settings
    now = _settings(options, model.solution) | _typed(options, ALWAYS)
    changed = [name for name, text in now.items() if measured_with.get(name) != text]
    times, end = model.solution.times, layout.start + layout.ns * layout.dt
    if layout.start >= times[-1] or end <= times[0]:
        notify(
            f"the first trace ({layout.start:g} to {end:g} s) lies outside the model's times"
            f" ({times[0]:g} to {times[-1]:g} s), so its operator is held constant; check delrt"
            " or tstart="
        )
    if changed and options.scale == "rms":
        measured = " ".join(f"{name}={measured_with.get(name)}" for name in changed)
        notify(f"the model's scale was measured with {measured}, so the rms may not be the input's")
    kernel = make_kernel(layout, options, report)
    _report_q(model.solution, report)
    if model.solution.water and model.solution.water.strength.any():
        _report_ringing(model.solution.water, report)
    solution, detrend = replace(model.solution, terms=terms), "detrend" in model.settings
    operator = SurfaceOperator(kernel, solution, options, detrend)
    factor = model.factor if options.scale == "rms" else 1.0
    try:
        _write(runner, _Apply(operator, factor, inspected=False))
    except ArithmeticError:  # values that are possible one by one may not be so together
        raise DataError(
            f"the operators of {path} overflow; undo any edit of its values, or solve again"
        ) from None


def deconvolve(
    runner: Runner,
    options: SurfaceOptions,
    report: Report,
    modelout: Output | None,
    passkey: str | None = None,
) -> None:
    if options.modelin:  # one model serves all components, and the runner's tally warns of that
        _reuse(runner, options, report, options.modelin)
        return

    def solve(own: Runner, _: int | None) -> tuple[()]:
        _solve(own, options, report, modelout, passkey)
        return ()

    # A model file holds one solution, and the components need not take as many passes.
    single = "modelout=" if modelout else "passkey=" if passkey else ""
    list(by_component(runner, solve, report, single, one_pass=False))
