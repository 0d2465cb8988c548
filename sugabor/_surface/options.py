"""The parameters of a surface-consistent job."""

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
from sugabor._options.presets import KINDS, MEANING, SURFACE_PRESETS, Presetting

TERMS = ("source", "receiver", "midpoint", "offset")
KEY_OF = dict(zip(TERMS, ("skey", "rkey", "mkey", "okey"), strict=True))
METHODS = ("lsq", "three", "four-wavelet", "four-q")

_WORDS, _TERMS = ListOf(HeaderWord()), ListOf(Choice(*TERMS))
_LSQ = ("to method=lsq", lambda options: options.method == "lsq" and not options.modelin)


@dataclass(frozen=True)
class SurfaceOptions(Presetting):
    lists = SURFACE_PRESETS
    preset: str | None = param(None, KINDS, f"{MEANING}. stack is for sugabor")
    method: str = param(
        "lsq",
        Choice(*METHODS),
        "Noise-aware least squares, or a published average: without offset, with offset in the"
        " wavelet, or with offset in the Q function",
        needs=SOLVING,
    )
    niter: int | None = param(
        None,
        Number(0, 1000, whole=True),
        "Refinement passes after the first estimate",
        shown="lsq: to convergence, or 2 with a preset; others: 0",
        needs=SOLVING,
    )
    skey: tuple[str, ...] = param(("sx", "sy"), _WORDS, "Header words that name a source")
    rkey: tuple[str, ...] = param(("gx", "gy"), _WORDS, "Header words that name a receiver")
    mkey: tuple[str, ...] = param(
        ("cdp",),
        _WORDS,
        "Header words that name a midpoint; an empty cdp is worked out from the coordinates",
    )
    okey: str = param(
        "offset",
        HeaderWord(),
        "Header word that holds the offset; an empty offset is worked out likewise",
    )
    doffset: float | None = param(
        None,
        Number(1e-6, 1e12),
        "Width of the absolute-offset bins",
        "unit of okey",
        shown="from the data",
        needs=SOLVING,
    )
    msmo: float = param(
        20.0,
        Number(1, 1e6),
        "Distance between the nodes that carry Q across the survey",
        "midpoints",
        needs=_LSQ,
    )
    resolution: str = param(
        "smooth",
        Choice("smooth", "fine"),
        "Spectra of the stations: smooth, or with detail as narrow as fsmo=. fine solves as the"
        " presets do",
        needs=SOLVING,
    )
    terms: tuple[str, ...] = param(TERMS, _TERMS, "Terms to apply")
    zerophase: tuple[str, ...] = param(
        (),
        Either(Named(none=()), ListOf(Choice(*TERMS, "sweep"))),
        "Terms to treat as zero phase; sweep is the mean wavelet alone, taken for a sweep",
    )
    modelin: str | None = param(None, Text(), "Apply this saved model, in one streaming pass")
    modelout: str | None = param(None, Text(), "File (.npz) to receive the model")

    def __post_init__(self) -> None:
        if self.preset == "stack":
            raise UsageError("a stack has no sources or receivers left; use sugabor preset=stack")
        super().__post_init__()
        if not self.modelin:
            self.require_support(self.method)
        if self.fref and ("midpoint" in self.zerophase or not set(self.terms) & set(TERMS[2:])):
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

    @property
    def solves(self) -> bool:
        return not self.modelin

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
        if method != "lsq" and (name := next(filter(asked.get, asked), None)):
            raise UsageError(
                f"{name} needs the noise and Q that method={method} does not fit; drop it, or"
                " solve with method=lsq"
            )

    def words(self, term: str) -> tuple[str, ...]:
        """The header words that name a station of this term."""
        return (self.okey,) if term == "offset" else tuple(getattr(self, KEY_OF[term]))
