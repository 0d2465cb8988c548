"""sugaborsc's job: surface-consistent Gabor deconvolution.

The wavelet in each trace is taken to be the survey's mean wavelet, changed by one term each for the
trace's source, receiver, midpoint and offset. In log amplitude these add:

    ln |wavelet(t, f)| = mean(t, f) + source(f) + receiver(f) + offset(f) - pi f t midpoint(1 / Q)

That is the model of the presets and of method=lsq; the published methods let terms vary in time.
Each term is estimated from all the traces of its station, so an operator does not follow the noise
or the reflectivity of one trace. `_solve_and_apply` makes these passes over the survey:

    1. screen the traces, and choose the window length   inspection.py
    2. find the stations in the headers                  _surface/accumulator/census.py
    3. for marine data, measure the water layer          _surface/solvers/water.py
    4. estimate the mean and the terms                   _surface/linear/ under a preset, or else
                                                         _surface/solvers/
    5. measure the factor that restores the rms          _surface/model/factor.py
    6. filter each trace by its stations' operator       _surface/model/output.py, operator.py

With modelin=, the model comes from a file and only the last pass is made.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from suflows._errors import DataError, explained, notify
from suflows._formats.header import Layout
from suflows._parameters.declaration import as_text
from suflows._running.components import by_component
from suflows._running.runner import Runner
from suflows._system.outputs import Output
from sugabor._jobs import model_options
from sugabor._jobs.inspection import inspect
from sugabor._jobs.settling import with_sea_floor_checked
from sugabor._jobs.setup import Tell, is_taken_for_stack, make_kernel
from sugabor._kernel.operator import Kernel
from sugabor._screening.findings import BIAS
from sugabor._steps.prepare.window import elected, lengthened
from sugabor._steps.report.applied import applied_ringing, summed_up
from sugabor._surface.accumulator.census import Survey, take_census
from sugabor._surface.linear.solve import solve_linear
from sugabor._surface.model.factor import survey_factor
from sugabor._surface.model.file import read_model, write_model
from sugabor._surface.model.operator import SurfaceOperator
from sugabor._surface.model.output import OutputPass, write_output
from sugabor._surface.model.solution import Solution, SurfaceModel
from sugabor._surface.model.water import WaterLayer
from sugabor._surface.options import KEY_OF, TERMS, SurfaceOptions
from sugabor._surface.solvers.lsq import solve_lsq
from sugabor._surface.solvers.passes import Pass
from sugabor._surface.solvers.published import solve_published
from sugabor._surface.solvers.water import measure_water

_DECIBELS_PER_NEPER = 20 / np.log(10)
_DT_TOLERANCE = 1e-6  # the fraction by which the input's dt may differ from a model's


def deconvolve(
    runner: Runner,
    options: SurfaceOptions,
    tell: Tell,
    modelout: Output | None,
    passkey: str | None = None,
) -> None:
    """Deconvolve the runner's input, and write it to the runner's output.

    `tell` takes the lines of verbose=1, and `modelout` gets the model. With a `passkey`, the
    traces are written after every pass of the solver, with that pass's number in this header word.
    """
    if options.modelin:  # one model serves all components, and the runner's tally warns of that
        _apply_saved_model(runner, options, tell, options.modelin)
        return

    def solve_component(component_runner: Runner, _trid: int | None) -> tuple[()]:
        _solve_and_apply(component_runner, options, tell, modelout, passkey)
        return ()

    # A model file holds one solution, and the components need not take as many passes.
    needs_one_component = ""
    if modelout:
        needs_one_component = "modelout="
    elif passkey:
        needs_one_component = "passkey="
    list(by_component(runner, solve_component, tell, needs_one_component, one_pass=False))


def _solve_and_apply(
    runner: Runner,
    options: SurfaceOptions,
    tell: Tell,
    modelout: Output | None,
    passkey: str | None,
) -> None:
    """The passes that the module's docstring lists, for one component."""
    preset = options.preset
    # A preset does without geometry, unless the user has named a term's header words.
    optional_terms = [term for term in TERMS if preset and KEY_OF[term] not in options.given]
    options = with_sea_floor_checked(options.resolved(tell), runner.peek())
    if options.phase == "minimum" and is_taken_for_stack(runner.peek(), options, bool(preset)):
        notify(
            "the input looks stacked, so minimum phase will move its events; use sugabor"
            " preset=stack"
        )
    kernel = make_kernel(runner.layout, options, tell)  # a wrong well fails before any pass

    # 1. Screen the traces, and choose the window length.
    inspection = inspect(runner, options, halving=bool(preset))
    inspection.findings.warn()
    doublings = elected(inspection.votes)
    if doublings:
        options = lengthened(options, doublings)
        kernel = make_kernel(runner.layout, options, tell)
    kernel.options = replace(options, screen=int(inspection.needs_screening))
    detrend = BIAS in inspection.findings.kinds

    # 2. Find the stations.
    survey = take_census(runner, options, optional_terms)
    if survey is None:
        if options.modelout:
            raise DataError("no trace is live, so there is no model to save; check the input")
        write_output(runner, OutputPass(None, passkey=passkey))
        return
    _report_stations(survey, tell)

    # 3. Measure the water layer.
    survey = _with_water_layer(runner, survey, options, tell)

    # 4. Estimate the mean and the terms.
    for solver_pass in _solver_passes(runner, kernel, survey, options):
        if solver_pass.misfit is not None:
            misfit = _DECIBELS_PER_NEPER * solver_pass.misfit
            tell(f"pass {solver_pass.number}: misfit {misfit:.3f} dB")
        if not (solver_pass.last or passkey):
            continue
        solution = replace(solver_pass.solution(), water=survey.water)
        operator = SurfaceOperator(kernel, solution, options, detrend)

        # 5. Measure the factor that restores the rms. A saved model always has it.
        factor = 1.0
        if options.scale == "rms" or options.modelout:
            factor = survey_factor(runner, operator, survey.traces, inspection.energy)
        if solver_pass.last:
            _report_q(solution, tell)
        if solver_pass.last and modelout:
            model = _model(runner.layout, solution, factor, options, preset, detrend)
            with explained(f"write {modelout.name}"):
                write_model(model, modelout.path)

        # 6. Filter the traces.
        applied_factor = factor if options.scale == "rms" else 1.0
        write_output(runner, OutputPass(operator, applied_factor, passkey, solver_pass.number))


def _with_water_layer(
    runner: Runner, survey: Survey, options: SurfaceOptions, tell: Tell
) -> Survey:
    """The survey, with the water layer under its sources if the operators will need it."""
    removes_reverberation = options.reverb == "remove"
    needs_sea_floor = options.twater and options.noise == "coherence"
    has_sources = "source" in survey.stations
    if removes_reverberation and not has_sources:
        raise DataError(
            f"reverb=remove works shot by shot, but skey={as_text(options.skey)} is zero in every"
            " trace; name the shots with skey="
        )
    if not has_sources or not (removes_reverberation or needs_sea_floor):
        return survey
    water = measure_water(runner, survey, options)
    if removes_reverberation:
        _report_reverberation(water, tell)
    return replace(survey, water=water)


def _solver_passes(
    runner: Runner, kernel: Kernel, survey: Survey, options: SurfaceOptions
) -> Iterator[Pass]:
    """Choose the solver. Every preset gets the first."""
    if options.fits_log_spectra:
        return solve_linear(runner, kernel, survey, options)
    if options.method == "lsq":
        return solve_lsq(runner, kernel, survey, options)
    return solve_published(runner, kernel, survey, options.method, options.niter or 0)


def _model(
    layout: Layout,
    solution: Solution,
    factor: float,
    options: SurfaceOptions,
    preset: str | None,
    detrend: bool,
) -> SurfaceModel:
    """The solution, with all that modelin= needs to apply it in the same way."""
    settings = model_options.settings_to_save(options, solution)
    if detrend:
        settings["detrend"] = "1"
    remembered = model_options.parameters_to_remember(options, preset)
    return SurfaceModel(solution, layout.ns, layout.dt, factor, settings, remembered)


def _apply_saved_model(runner: Runner, options: SurfaceOptions, tell: Tell, path: str) -> None:
    """Filter the input by the model in the file at `path`, in one streaming pass."""
    model = read_model(path)
    layout = runner.layout
    if model.ns != layout.ns or not np.isclose(model.dt, layout.dt, rtol=_DT_TOLERANCE, atol=0):
        raise DataError(
            f"{path} is for {model.ns} samples at {model.dt:g} s, but the input has {layout.ns} at"
            f" {layout.dt:g} s; match the sampling (suresamp, suwind), or solve again"
        )
    options.require_support(model.solution.method)
    saved = model_options.saved_options(model, path)
    options = model_options.options_to_apply(options, saved, model, path, tell)
    terms = model_options.terms_with_given_keys(model.solution, options)
    solution = replace(model.solution, terms=terms)
    _warn_if_outside_times(layout, solution)
    model_options.warn_if_rms_changes(options, saved, model)

    kernel = make_kernel(layout, options, tell)
    _report_q(solution, tell)
    if solution.water and solution.water.strength.any():
        _report_reverberation(solution.water, tell)
    operator = SurfaceOperator(kernel, solution, options, detrend="detrend" in model.settings)
    factor = model.factor if options.scale == "rms" else 1.0
    try:
        write_output(runner, OutputPass(operator, factor, inspected=False))
    except ArithmeticError:  # values that are possible one by one may not be so together
        raise DataError(
            f"the operators of {path} overflow; undo any edit of its values, or solve again"
        ) from None


def _warn_if_outside_times(layout: Layout, solution: Solution) -> None:
    times = solution.times
    end = layout.start + layout.ns * layout.dt
    if layout.start >= times[-1] or end <= times[0]:
        notify(
            f"the first trace ({layout.start:g} to {end:g} s) lies outside the model's times"
            f" ({times[0]:g} to {times[-1]:g} s), so its operator is held constant; check delrt"
            " or tstart="
        )


def _report_stations(survey: Survey, tell: Tell) -> None:
    for term, stations in survey.stations.items():
        fold = f"fold {stations.fold.min()} to {stations.fold.max()}"
        bin_width = f", doffset={stations.width:g}" if stations.width else ""
        tell(f"{len(stations)} {term} stations, {fold}{bin_width}")


def _report_q(solution: Solution, tell: Tell) -> None:
    """Report the Q of a solution from the presets' solver."""
    if solution.mean is None or not solution.inverse_q:
        return
    line = f"Q in the operator: {1 / solution.inverse_q:.3g}"
    midpoints = solution.terms.get("midpoint")
    if midpoints and midpoints.inverse_q is not None:
        inverse_q = solution.inverse_q + midpoints.inverse_q
        line += f"; by midpoint, {1 / inverse_q.max():.3g} to {1 / inverse_q.min():.3g}"
    tell(line)


def _report_reverberation(water: WaterLayer, tell: Tell) -> None:
    notes = applied_ringing(water.ringings(), len(water.floor))
    list(summed_up(notes, tell))
