"""From a block of traces to those that an estimate may use.

Every filter prepares its traces here: it screens them for damage, and finds the sea floor. The
result carries both to the design gate (`sugabor._screening.gate`), which picks the windows.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from suflows._formats.block import Block
from sugabor._kernel.arrays import Real
from sugabor._screening.findings import Findings
from sugabor._screening.screen import Screened, screen
from sugabor._steps.prepare.seafloor import below_water, sea_floor

KnownQ = Callable[[Block], Real]  # gives 1 / Q for each row and layer: (rows, layers)


@dataclass(frozen=True)
class Preparation:
    """`screening` and `twater` are the parameters screen= and twater=."""

    screening: bool
    twater: float | str = 0.0
    known_q: KnownQ | None = None

    def __call__(
        self, block: Block, gathers: Sequence[slice] = (), shots: Sequence[slice] = ()
    ) -> tuple[Screened, Findings]:
        """The block's live traces, and the damage that was found in them.

        `gathers` are the runs of live traces that share an estimate, and `shots` those that share
        a pick of the sea floor. By default the shots are the gathers, or else single traces.
        """
        traces, findings = screen(block, self.screening, gathers)
        if self.twater:
            water = sea_floor(block, traces.design_copy, self.twater, shots or gathers)
            traces = below_water(traces, water, block.layout.dt)
        if self.known_q:
            traces = replace(traces, known=self.known_q(block)[block.live])
        return traces, findings
