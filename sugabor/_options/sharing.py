"""The parameters that sugabor and suqfit share, and their presets."""

from dataclasses import dataclass

from suflows._parameters.declaration import Choice, Either, HeaderWord, ListOf, Named, Number, param
from sugabor._options.presets import PRESETS, Presetting


@dataclass(frozen=True)
class SharingOptions(Presetting):
    lists = PRESETS
    key: tuple[str, ...] = param(
        (),
        ListOf(HeaderWord()),
        "Header words: consecutive traces with equal values share a design",
    )
    nmix: int = param(
        1,
        Number(1, 1e6, whole=True),
        "Neighboring traces, or ensembles with key=, that a design draws on, in a running window",
    )
    linekey: tuple[str, ...] = param(
        (),
        ListOf(HeaderWord()),
        "Header words that name a line of a 3D survey, at whose ends the running window stops",
        shown="where positions run back",
        needs=("with nmix=", lambda options: options.nmix > 1),
    )
    departure: str = param(
        "keep",
        Choice("keep", "damp", "remove"),
        "Where a trace's spectrum departs from that of those it shares a design with: damp its"
        " excess as noise, or also remove its steady part as source and receiver coupling",
        needs=("with key= or nmix=", lambda options: options.shares or options.preset),
    )
    zerophase: tuple[str, ...] = param(
        (),
        Either(Named(none=()), ListOf(Choice("source", "sweep"), 1)),
        "source leaves minimum phase to the attenuation alone; sweep also takes the source for"
        " flat within its band",
    )

    @property
    def shares(self) -> bool:
        return bool(self.key) or self.nmix > 1
