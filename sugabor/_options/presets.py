"""The presets: for each kind of data, a list of ordinary parameters and the reason for each.

A new preset is one entry in `PRESETS`; "Adding a preset" in docs/architecture.md has the steps. The
choices of preset= in sugabor, suqfit, sugaborsc and the Python functions follow from the entry, and
so do --help and the reference. No other code tests a preset's name.

A parameter that the user gives wins over the preset's. Besides its list, every preset has the job
take these from the first traces (`sugabor/_jobs/settling.py`, and `surface.py` for sugaborsc):

- key=, the header word that marks the gathers, unless the data are stacked or the list has one. If
  the traces come in no gathers, nmix= counts traces and is raised, and coherent= goes back to 1.
- timescale=, which fits the window and the smoothers to the data's band.
- In sugaborsc, other header words for the stations, where the geometry is missing.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

from suflows._errors import UsageError
from suflows._parameters.declaration import Choice, as_text, declarations, param
from sugabor._options.common import KernelOptions

# From a parameter, as it would be typed, to the reason for it. If a name comes twice, the later
# value wins.
Settings = dict[str, str]


@dataclass(frozen=True)
class Preset:
    """What preset= does for one kind of data."""

    data: str  # the kind of data, in a few words for --help
    # Each filter takes those that it has: sugaborsc has no nmix=, for example.
    settings: Settings
    # What sugaborsc sets in addition, or instead.
    sugaborsc_settings: Settings = field(default_factory=dict)
    # For stacked data no gathers are looked for, suqfit warns that Q is only apparent, and
    # sugaborsc refuses the preset.
    stacked: bool = False


_ALL_DATA = {
    "smooth=qfit": "Fit a source wavelet and Q, so that noise does not bend the phase",
    "noise=coherence": "Whiten only what adjacent traces have in common",
    "f=auto": "Raise nothing outside the band in which signal stands above noise",
    "stab=1e-6": "Keep the bandwidth of weak late arrivals; the noise model steadies the gain",
    "maxlow=5": "Raise no swell from under the recording's low cut",
    "fsmo=5": "Sample the spectrum finely enough to remove short-period ringing",
}
_PRESTACK = {
    **_ALL_DATA,
    "nmix=31": "Fit Q to 31 gathers at once, so that events line up from shot to shot",
    "whiten=50": "Raise nothing that is over 50 dB under the spectrum's peak",
    "level=even": "Take out the decay of amplitude with time, so that no gain is needed first",
}
_BY_STATION = {
    "resolution=fine": "Follow the notches in the spectra of sources and receivers",
    "msmo=200": "Let Q change only slowly along the line",
    "zerophase=offset": "Phase in the offset term would shift events within a gather",
}

PRESETS = {
    "land": Preset(
        data="gathers from dynamite or another impulsive source",
        settings={
            **_PRESTACK,
            "departure=remove": "Remove each trace's coupling, and damp its ground roll",
        },
        sugaborsc_settings=_BY_STATION,
    ),
    "vibroseis": Preset(
        data="correlated vibroseis gathers",
        settings={
            **_PRESTACK,
            "departure=remove": "Remove each trace's coupling, and damp its ground roll",
            "zerophase=sweep": "A correlated sweep is zero phase; only attenuation is not",
        },
        sugaborsc_settings={
            **_BY_STATION,
            "zerophase=sweep,offset": "The mean wavelet is a sweep; the offset term moves no event",
        },
    ),
    "marine": Preset(
        data="air-gun gathers and sub-bottom profiles",
        settings={
            **_PRESTACK,
            "departure=damp": "Damp the swell noise on single channels",
            "twin=0.4": "Make the window long enough to hold the air gun's bubble",
            "fsmo=2.5": "Resolve the ripple that the bubble puts in the spectrum",
            "twater=auto": "Water absorbs nothing, so attenuation starts at the sea floor",
            "reverb=remove": "The water's reverberation is too fine a ripple for any window",
            "coherent=0.2": "Keep high frequencies, at which adjacent channels agree only in part",
        },
        sugaborsc_settings={
            **_BY_STATION,
            "rkey=tracf": "A streamer moves, so its receivers are its channels",
        },
    ),
    "stack": Preset(
        data="stacked or migrated data, in which no event may move",
        settings={
            **_ALL_DATA,
            "nmix=201": "Design on 201 traces at once, so that lateral amplitudes are kept",
            "phase=zero": "A processed stack is about zero phase already",
            "whiten=35": "Do not raise what earlier processing has filtered out",
            "level=input": "Keep the gain that the stack was given",
        },
        stacked=True,
    ),
}
PRESTACK_PRESETS = {name: preset for name, preset in PRESETS.items() if not preset.stacked}

# A preset's values of these suit the seismic band, and are scaled for data of another band.
_SCALED_WITH_BAND = {"twin", "tsmo", "fsmo"}


def preset_help(presets: dict[str, Preset]) -> str:
    """The text of preset= in --help."""
    kinds = " ".join(f"{name}: {preset.data}." for name, preset in presets.items())
    return (
        f"The kind of data, for which the other parameters are then set. {kinds} Gathers should be"
        " before NMO. A parameter that you give wins, and verbose=1 shows those that were set"
    )


@dataclass(frozen=True)
class Presetting(KernelOptions):
    """Options whose fields take a preset's values as soon as they are built."""

    preset: str | None = param(None, Choice(*PRESETS), preset_help(PRESETS))
    zerophase: tuple[str, ...] = ()  # each filter declares it, with different choices

    def __post_init__(self) -> None:
        for name, value in self._listed_values().items():
            object.__setattr__(self, name, value)  # the dataclass is frozen
        super().__post_init__()

    @property
    def stacked(self) -> bool:
        """Whether there is a preset, and it is one for stacked data."""
        return self.preset is not None and PRESETS[self.preset].stacked

    def settings_of(self, preset: Preset) -> Settings:
        """The part of a preset's entry that is meant for this filter."""
        return preset.settings

    def listed(self) -> dict[str, str]:
        """From name to typed value: what the preset sets, less what the user has given."""
        if not self.preset:
            return {}
        declared = {name for name, _, _ in declarations(type(self))}
        listed = {}
        for setting in self.settings_of(PRESETS[self.preset]):
            name, _, text = setting.partition("=")
            if name in declared and name not in self.given:
                listed[name] = text
        return listed

    def _listed_values(self) -> dict[str, Any]:
        kinds = {name: declaration.kind for name, _, declaration in declarations(type(self))}
        values = {}
        for name, text in self.listed().items():
            try:
                values[name] = kinds[name].parse(text)
            except ValueError:
                raise UsageError(
                    f"preset={self.preset} sets {name}={text}, but {name} must be {kinds[name]}"
                ) from None
        return values

    def resolved(self, tell: Callable[[str], None], found: dict[str, Any] | None = None) -> Self:
        """These options with no preset, as if its parameters had been typed.

        `found` holds the values that were taken from the data, which win over the preset's list.
        `tell` gets the line that verbose=1 shows.
        """
        if not self.preset:
            return self
        found = found or {}
        listed = self.listed()
        shown = listed | {name: as_text(value) for name, value in found.items()}
        typed = " ".join(f"{name}={text}" for name, text in shown.items())
        tell(f"preset={self.preset} is {typed}")
        given = self.given | (listed.keys() - _SCALED_WITH_BAND)
        return replace(self, preset=None, given=given, **found)
