"""The parameters of sugaborsc, besides those that all three filters have."""

from dataclasses import dataclass

from suflows._errors import UsageError
from suflows._parameters.declaration import (
    Choice,
    Either,
    HeaderWord,
    ListOf,
    Named,
    Number,
    Text,
    param,
)
from sugabor._options.common import AUTO, SOLVING
from sugabor._options.presets import (
    PRESETS,
    PRESTACK_PRESETS,
    Preset,
    Presetting,
    Settings,
    preset_help,
)

TERMS = ("source", "receiver", "midpoint", "offset")
# For each term, the parameter that gives the header words of its stations.
KEY_OF = {"source": "skey", "receiver": "rkey", "midpoint": "mkey", "offset": "okey"}
METHODS = ("lsq", "three", "four-wavelet", "four-q")

_WORDS = ListOf(HeaderWord())
_LSQ = ("to method=lsq", lambda options: options.method == "lsq" and not options.modelin)


class _PrestackPreset(Choice):
    """The name of a preset for gathers. One for stacked data is refused, with the reason."""

    def parse(self, text: str) -> str:
        if text.lower() in PRESETS.keys() - self.names:
            raise UsageError(
                f"; a stack has no sources or receivers left, so use sugabor preset={text}"
            )
        return super().parse(text)


@dataclass(frozen=True)
class SurfaceOptions(Presetting):
    preset: str | None = param(
        None, _PrestackPreset(*PRESTACK_PRESETS), preset_help(PRESTACK_PRESETS)
    )
    method: str = param(
        "lsq",
        Choice(*METHODS),
        "How the terms are solved for. lsq is least squares with a model of the noise, and the"
        " presets have a form of it that fits log spectra. The others are the published"
        " averages: three has no offset term,"
        " four-wavelet has one in the wavelet, and four-q has one in the attenuation",
        needs=SOLVING,
    )
    niter: int | None = param(
        None,
        Number(0, 1000, whole=True),
        "Number of passes that refine the first estimate of the terms",
        shown="2 with a preset; else until converged for lsq, and 0 for the others",
        needs=SOLVING,
    )
    skey: tuple[str, ...] = param(
        ("sx", "sy"),
        _WORDS,
        "Header words that identify a source. Without coordinates, give a station number such as"
        " ep or fldr",
    )
    rkey: tuple[str, ...] = param(
        ("gx", "gy"),
        _WORDS,
        "Header words that identify a receiver. Without coordinates, give a station number such"
        " as grnors, or tracf for a streamer or a fixed spread",
    )
    mkey: tuple[str, ...] = param(
        ("cdp",),
        _WORDS,
        "Header words that identify a midpoint. If cdp is empty, it is worked out from the"
        " coordinates",
    )
    okey: str = param(
        "offset",
        HeaderWord(),
        "Header word that holds the offset. If offset is empty, it is worked out from the"
        " coordinates",
    )
    doffset: float | None = param(
        None,
        Number(1e-6, 1e12),
        "Width of the bins of absolute offset, each of which has one offset term",
        "unit of okey",
        shown="from the data",
        needs=SOLVING,
    )
    msmo: float = param(
        20.0,
        Number(1, 1e6),
        "With method=lsq, Q is solved at nodes this far apart and interpolated between them."
        " Raise it if Q is rough along the line",
        "midpoints",
        needs=_LSQ,
    )
    resolution: str = param(
        "smooth",
        Choice("smooth", "fine"),
        "Detail in the spectra of the sources and receivers. smooth follows their broad shape."
        " fine follows notches as narrow as fsmo=, and solves as the presets do",
        needs=SOLVING,
    )
    terms: tuple[str, ...] = param(
        TERMS,
        ListOf(Choice(*TERMS)),
        "Terms that are applied to the traces. All are solved for, whichever are applied",
    )
    zerophase: tuple[str, ...] = param(
        (),
        Either(Named(none=()), ListOf(Choice(*TERMS, "sweep"))),
        "Terms that are applied with zero phase, and so move no event. sweep stands for the"
        " survey's mean wavelet alone, taken to be a correlated vibroseis sweep",
    )
    modelin: str | None = param(
        None, Text(), "Apply this saved solution in one streaming pass, in place of solving"
    )
    modelout: str | None = param(
        None,
        Text(),
        "File (.npz) in which to save the solution, for modelin= and for sugaborqc model=",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.modelin:
            self.require_support(self.method)
        removes_attenuation = "midpoint" in self.terms or "offset" in self.terms
        if self.fref and ("midpoint" in self.zerophase or not removes_attenuation):
            raise UsageError(
                "fref= moves the attenuation's phase, which terms= or zerophase=midpoint leaves"
                " out; drop one"
            )
        if self.modelin and self.modelout:
            raise UsageError("modelin= solves nothing, so there is no new model; drop modelout=")
        if self.method == "three" and set(self.terms) == {"offset"} and not self.modelin:
            raise UsageError("method=three has no offset term, so terms=offset would do nothing")
        if self.method == "lsq" and not self.modelin:
            self.require_fourier("method=lsq")

    def settings_of(self, preset: Preset) -> Settings:
        return preset.settings | preset.sugaborsc_settings

    @property
    def solves(self) -> bool:
        return not self.modelin

    @property
    def fits_log_spectra(self) -> bool:
        return self.noise == "coherence" or self.resolution == "fine"

    def require_support(self, method: str) -> None:
        """Refuse what needs the noise or the Q that only method=lsq fits."""
        asked = {
            f"preset={self.preset}": self.preset,
            "f=auto": self.f == AUTO,
            "fref=": self.fref,
            "level=even": self.level == "even",
            "noise=coherence": self.noise == "coherence",
            "resolution=fine": self.resolution == "fine",
        }
        unsupported = [name for name, is_asked in asked.items() if is_asked]
        if method != "lsq" and unsupported:
            raise UsageError(
                f"{unsupported[0]} needs the noise and Q that method={method} does not fit;"
                " drop it, or solve with method=lsq"
            )

    def words(self, term: str) -> tuple[str, ...]:
        """The header words that name a station of this term."""
        return (self.okey,) if term == "offset" else tuple(getattr(self, KEY_OF[term]))
