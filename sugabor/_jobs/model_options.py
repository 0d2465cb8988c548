"""The parameters that a surface-consistent model takes along to modelin=."""

from dataclasses import replace

from suflows._errors import DataError, UsageError, notify
from suflows._parameters.declaration import as_text, build, declarations
from sugabor._jobs.setup import Report
from sugabor._options.common import AUTO, WindowOptions
from sugabor._surface.model.solution import SurfaceModel
from sugabor._surface.options import SurfaceOptions

_WINDOWS = [name for name, _, _ in declarations(WindowOptions)]
ALWAYS = ["fref", "maxlow", "whiten", "level", "blue"]
_WITH_PRESET = [*ALWAYS, "f", "ftime", "fphase", "fsmo", "stab", "phase", "terms", "zerophase"]


def remembered(options: SurfaceOptions, preset: str | None) -> dict[str, str]:
    """Those that are not at their defaults, as they would be typed."""
    names = _WITH_PRESET if preset else ALWAYS + ["f"] * (options.f == AUTO)
    if not preset and "sweep" in options.zerophase:
        names = [*names, "zerophase"]
    usual = SurfaceOptions()
    values = {name: getattr(options, name) for name in names}
    texts = {name: as_text(own) for name, own in values.items() if own != getattr(usual, name)}
    return texts | ({"preset": preset} if preset else {})


def recalled(
    options: SurfaceOptions, model: SurfaceModel, path: str, report: Report
) -> tuple[SurfaceOptions, SurfaceOptions]:
    """The options to apply the model with, and the model's own.

    A given parameter wins, then a preset other than the model's, then the model.
    """
    kept = dict(model.remembered)
    preset = kept.pop("preset", None)
    windows = {name: text for name, text in model.settings.items() if name in _WINDOWS}
    try:
        own = build(SurfaceOptions, windows | kept)
    except UsageError as error:
        raise DataError(f"{path} is damaged ({error}); copy it again, or solve again") from None
    if "twater" in options.given:
        notify("twater= has no effect; it applies only when solving, not with modelin=")
    other = options.listed() if options.preset != preset else {}
    if other:
        notify(
            f"{path} was not solved with preset={options.preset}, which can now only shape its"
            " operators; solve again for the rest"
        )
    names = [*windows, *(name for name in _WITH_PRESET if name not in other)]
    values = {name: getattr(own, name) for name in names if name not in options.given}
    if options.well and "blue" in values:
        values["blue"] = 0.0
    if model.remembered:
        texts = (f"{name}={text}" for name, text in model.remembered.items())
        report(f"{path} remembers {' '.join(texts)}")
    return replace(options, preset=None, **values), own
