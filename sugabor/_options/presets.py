"""The presets: for each kind of data, a list of ordinary parameters."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from suflows._parameters.declaration import Choice, as_text, declarations, param
from sugabor._options.common import KernelOptions

_ALL = "smooth=qfit noise=coherence f=auto stab=1e-6 maxlow=5 fsmo=5"
_SHOTS = f"{_ALL} nmix=31 whiten=50 level=even"
PRESETS = {
    "land": f"{_SHOTS} departure=remove",
    "vibroseis": f"{_SHOTS} departure=remove zerophase=sweep",
    "marine": f"{_SHOTS} departure=damp twin=0.4 fsmo=2.5 twater=auto reverb=remove coherent=0.2",
    "stack": f"{_ALL} nmix=201 phase=zero whiten=35 level=input",
}
_SURFACE = "resolution=fine noise=coherence f=auto stab=1e-6 maxlow=5 whiten=50 level=even msmo=200"
SURFACE_PRESETS = {
    "land": f"{_SURFACE} fsmo=5 zerophase=offset",
    "vibroseis": f"{_SURFACE} fsmo=5 zerophase=sweep,offset",
    "marine": f"{_SURFACE} fsmo=2.5 twin=0.4 twater=auto rkey=tracf zerophase=offset reverb=remove"
    " coherent=0.2",
}

KINDS = Choice("land", "vibroseis", "marine", "stack")
MEANING = "The kind of data. It sets other parameters, unless they are given; verbose=1 shows them"


@dataclass(frozen=True)
class Presetting(KernelOptions):
    lists: ClassVar[dict[str, str]]  # the parameters of each preset, as they would be typed
    preset: str | None = param(None, KINDS, MEANING)
    zerophase: tuple[str, ...] = ()  # each filter declares its own choices

    def listed(self) -> dict[str, str]:
        """What the preset sets, as it would be typed."""
        pairs = (pair.split("=") for pair in self.lists[self.preset].split()) if self.preset else ()
        return {
            name: text for name, text in pairs if hasattr(self, name) and name not in self.given
        }

    def resolved(self, report: Callable[[str], None], found: dict[str, Any] | None = None) -> Self:
        """These options as if the preset's parameters, and those `found` in the data, were typed.

        The window and its smoother do not count as given, so that they may still follow the band.
        """
        if not self.preset:
            return self
        changes = found or {}
        listed = self.listed()
        shown = listed | {name: as_text(value) for name, value in changes.items()}
        report(f"preset={self.preset} is " + " ".join(map("=".join, shown.items())))
        return replace(
            self, preset=None, given=self.given | listed.keys() - {"twin", "fsmo"}, **changes
        )

    def __post_init__(self) -> None:
        kinds = {name: declaration.kind for name, _, declaration in declarations(type(self))}
        for name, text in self.listed().items():
            object.__setattr__(self, name, kinds[name].parse(text))
        super().__post_init__()
