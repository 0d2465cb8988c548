"""The first step of every filter: from a block of traces to what an estimate may use.

Dead traces are set aside, the live ones are screened for damage (`sugabor._screening.screen`), and
with twater= the sea floor is found (`seafloor.py`). The result goes on to the design gate
(`sugabor._screening.gate`), which uses it to choose the windows that feed the estimate.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from suflows._formats.block import Block
from sugabor._kernel.arrays import Real
from sugabor._screening.findings import Findings
from sugabor._screening.screen import Screened, screen
from sugabor._steps.prepare.seafloor import below_water, sea_floor

KnownQ = Callable[[Block], Real]  # gives 1 / Q for each trace, live or dead: (traces, layers)


@dataclass(frozen=True)
class Preparation:
    """Prepares one block after another, with the same parameters."""

    screening: bool  # screen=
    twater: float | str = 0.0  # twater=: a time in s, a header word, or "auto"; 0 on land
    known_q: KnownQ | None = None  # if Q is given by a file, and is not to be estimated

    def __call__(
        self, block: Block, gathers: Sequence[slice] = (), shots: Sequence[slice] = ()
    ) -> tuple[Screened, Findings]:
        """The block's live traces, and the damage that was found in them.

        `gathers` are the groups of live traces that have a design in common. `shots` are those for
        which the sea floor is picked once; by default they are the gathers, or else single traces.
        """
        traces, findings = screen(block, self.screening, gathers)
        if self.twater:
            water = sea_floor(block, traces.design_copy, self.twater, shots or gathers)
            traces = below_water(traces, water, block.layout.dt)
        if self.known_q:
            traces = replace(traces, known=self.known_q(block)[block.live])
        return traces, findings
