"""The parameters of sugabor and suqfit that say which traces share a design."""

from dataclasses import dataclass

from suflows._parameters.declaration import Choice, Either, HeaderWord, ListOf, Named, Number, param
from sugabor._options.presets import Presetting


@dataclass(frozen=True)
class SharingOptions(Presetting):
    key: tuple[str, ...] = param(
        (),
        ListOf(HeaderWord()),
        "Header words that mark an ensemble, such as fldr for shots: consecutive traces with"
        " equal values share one design. A prestack preset finds them in the headers",
    )
    nmix: int = param(
        1,
        Number(1, 1e6, whole=True),
        "Number of neighboring traces, or of ensembles with key=, whose spectra are averaged for"
        " a design, in a window that runs along the line. No samples are mixed. The presets set"
        " it. More gives steadier phase, and fewer follow lateral change faster",
    )
    linekey: tuple[str, ...] = param(
        (),
        ListOf(HeaderWord()),
        "Header words that number the lines of a 3D survey, such as iline. The window of nmix="
        " stops at the end of each line",
        shown="where the positions in the headers jump back",
        needs=("with nmix=", lambda options: options.nmix > 1),
    )
    departure: str = param(
        "keep",
        Choice("keep", "damp", "remove"),
        "What to do where a trace's spectrum departs from that of the traces which share its"
        " design. keep leaves the difference, as for AVO. damp takes any excess for noise, such as"
        " ground roll or swell. remove also deconvolves the part that is steady in time, as source"
        " and receiver coupling",
        needs=("with key= or nmix=", lambda options: options.pools_traces or options.preset),
    )
    zerophase: tuple[str, ...] = param(
        (),
        Either(Named(none=()), ListOf(Choice("source", "sweep"), 1)),
        "For a zero-phase source. source gives minimum phase to the attenuation alone. sweep, for"
        " correlated vibroseis, also counts any slope of the source's spectrum as attenuation,"
        " since a sweep is about flat",
    )

    @property
    def pools_traces(self) -> bool:
        """Whether a design is made from more than one trace."""
        return bool(self.key) or self.nmix > 1
