"""The parameters that are saved with a surface-consistent model, and what modelin= does with them.

A model file has two lists of `name=value`, with each value as it would be typed:

    settings     all that shaped the operators when the rms factor was measured. They give modelin=
                 its windows, and tell it when that factor no longer holds.
    remembered   the preset, and the parameters that modelin= takes over unless they are given

docs/deconvolution.md has the table of what modelin= takes from where.
"""

import os
from dataclasses import replace

from suflows._errors import DataError, UsageError, notify
from suflows._parameters.declaration import as_text, build, declarations
from sugabor._jobs.setup import Tell
from sugabor._options.common import AUTO, WindowOptions
from sugabor._surface.model.solution import Solution, SurfaceModel, Term
from sugabor._surface.options import KEY_OF, SurfaceOptions

_WINDOWS = [name for name, _, _ in declarations(WindowOptions)]
# The settings, besides terms= and well=. Each changes the rms of the result.
_SETTINGS = [*_WINDOWS, "zerophase", "stab", "phase", "f", "ftime", "fphase", "welltime", "color"]
# Every model remembers these, and one that was solved with a preset remembers the longer list.
_ALWAYS_REMEMBERED = ["fref", "maxlow", "whiten", "level", "blue"]
_REMEMBERED_WITH_PRESET = [
    *_ALWAYS_REMEMBERED,
    *("f", "ftime", "fphase", "fsmo", "stab", "phase", "terms", "zerophase"),
]


def _as_typed(options: SurfaceOptions, names: list[str]) -> dict[str, str]:
    return {name: as_text(getattr(options, name)) for name in names}


def settings_to_save(options: SurfaceOptions, solution: Solution) -> dict[str, str]:
    """The `settings` of a model whose rms factor is measured with these options."""
    applied_terms = [term for term in solution.terms if term in options.terms]
    wells = [os.path.basename(path) for path in options.well_files]
    settings = _as_typed(options, _SETTINGS)
    settings["terms"] = as_text(applied_terms)
    settings["well"] = as_text(wells)
    return settings


def parameters_to_remember(options: SurfaceOptions, preset: str | None) -> dict[str, str]:
    """The `remembered` list of a model. Parameters that are at their defaults are left out."""
    if preset:
        names = _REMEMBERED_WITH_PRESET
    else:
        names = list(_ALWAYS_REMEMBERED)
        if options.f == AUTO:
            names.append("f")
        if "sweep" in options.zerophase:
            names.append("zerophase")
    defaults = SurfaceOptions()
    changed = [name for name in names if getattr(options, name) != getattr(defaults, name)]
    remembered = _as_typed(options, changed)
    if preset:
        remembered["preset"] = preset
    return remembered


def saved_options(model: SurfaceModel, path: str) -> SurfaceOptions:
    """The windows and the remembered parameters of the model that was read from `path`."""
    windows = {name: text for name, text in model.settings.items() if name in _WINDOWS}
    remembered = {name: text for name, text in model.remembered.items() if name != "preset"}
    try:
        return build(SurfaceOptions, windows | remembered)
    except UsageError as error:
        raise DataError(f"{path} is damaged ({error}); copy it again, or solve again") from None


def options_to_apply(
    options: SurfaceOptions, saved: SurfaceOptions, model: SurfaceModel, path: str, tell: Tell
) -> SurfaceOptions:
    """The user's `options`, completed from those that were `saved` with the model.

    A parameter that is given wins. Next comes a preset other than the model's, and then the model.
    """
    if "twater" in options.given:
        notify("twater= has no effect; it applies only when solving, not with modelin=")
    same_preset = options.preset == model.remembered.get("preset")
    set_by_preset = {} if same_preset else options.listed()
    if set_by_preset:
        notify(
            f"{path} was not solved with preset={options.preset}, which can now only shape its"
            " operators; solve again for the rest"
        )
    names = [name for name in model.settings if name in _WINDOWS]
    names += [name for name in _REMEMBERED_WITH_PRESET if name not in set_by_preset]
    from_model = {name: getattr(saved, name) for name in names if name not in options.given}
    if options.well and "blue" in from_model:
        from_model["blue"] = 0.0  # the well gives the color instead
    if model.remembered:
        texts = (f"{name}={text}" for name, text in model.remembered.items())
        tell(f"{path} remembers {' '.join(texts)}")
    return replace(options, preset=None, **from_model)


def terms_with_given_keys(solution: Solution, options: SurfaceOptions) -> dict[str, Term]:
    """The model's terms, which find their stations by skey=, rkey=, mkey= or okey= where given."""
    terms = dict(solution.terms)
    for name, term in solution.terms.items():
        key = KEY_OF[name]
        if key not in options.given:
            continue
        words = options.words(name)
        from_coordinates = term.stations.grid is not None or term.stations.step
        if from_coordinates and words in (("cdp",), ("offset",)):
            continue  # the word was empty in the solved survey, so the bins are still worked out
        if len(words) != len(term.stations.words):
            model_words = as_text(term.stations.words)
            raise UsageError(f"{key}= needs as many words as the model's {model_words}")
        terms[name] = replace(term, stations=replace(term.stations, words=words))
    return terms


def warn_if_rms_changes(
    options: SurfaceOptions, saved: SurfaceOptions, model: SurfaceModel
) -> None:
    """Warn if the model's rms factor was measured for operators other than those of `options`."""
    then = _as_typed(saved, [*_WINDOWS, *_ALWAYS_REMEMBERED]) | model.settings
    now = settings_to_save(options, model.solution) | _as_typed(options, _ALWAYS_REMEMBERED)
    changed = [name for name, text in now.items() if then.get(name) != text]
    if changed and options.scale == "rms":
        measured = " ".join(f"{name}={then.get(name)}" for name in changed)
        notify(f"the model's scale was measured with {measured}, so the rms may not be the input's")
