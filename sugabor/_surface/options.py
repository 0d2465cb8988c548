"""The parameters of a surface-consistent job."""

from dataclasses import dataclass

from suflows._errors import UsageError
from suflows._parameters.declaration import Choice, HeaderWord, ListOf, Number, Text, param
from sugabor._kernel.options import SOLVING, KernelOptions

TERMS = ("source", "receiver", "midpoint", "offset")
KEY_OF = dict(zip(TERMS, ("skey", "rkey", "mkey", "okey"), strict=True))
METHODS = ("lsq", "three", "four-wavelet", "four-q")

_WORDS, _TERMS = ListOf(HeaderWord()), ListOf(Choice(*TERMS))


@dataclass(frozen=True)
class SurfaceOptions(KernelOptions):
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
        shown="lsq: to convergence; others: 0",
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
        needs=("to method=lsq", lambda options: options.method == "lsq" and not options.modelin),
    )
    terms: tuple[str, ...] = param(TERMS, _TERMS, "Terms to apply")
    zerophase: tuple[str, ...] = param((), _TERMS, "Terms to treat as zero phase")
    modelin: str | None = param(None, Text(), "Apply this saved model, in one streaming pass")
    modelout: str | None = param(None, Text(), "File (.npz) to receive the model")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.modelin and self.modelout:
            raise UsageError("modelin= solves nothing, so there is no new model; drop modelout=")
        if self.method == "three" and set(self.terms) == {"offset"} and not self.modelin:
            raise UsageError("method=three has no offset term, so terms=offset would do nothing")
        if self.method == "lsq" and not self.modelin:
            self.require_fourier("method=lsq")

    def words(self, term: str) -> tuple[str, ...]:
        """The header words that name a station of this term."""
        return (self.okey,) if term == "offset" else tuple(getattr(self, KEY_OF[term]))
