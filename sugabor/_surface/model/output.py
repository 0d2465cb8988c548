"""The last pass of sugaborsc, which filters every trace by the model and writes it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from suflows._errors import notify
from suflows._formats.block import Block, Done
from suflows._formats.header import word_view
from suflows._running.runner import Runner
from sugabor._screening.envelopes import envelopes
from sugabor._screening.findings import reported
from sugabor._screening.runs import with_stuck_ends_muted
from sugabor._screening.screen import envelopes_found
from sugabor._surface.model.operator import SurfaceOperator


@dataclass(frozen=True)
class OutputPass:
    """The runner's job for this pass.

    Its notes are any findings about the traces, and a pair (term, keys) for the stations that the
    model lacks.
    """

    operator: SurfaceOperator | None  # None copies the traces, as when none of them is live
    factor: float = 1.0  # multiplies every filtered trace
    passkey: str | None = None  # the header word that gets `pass_number`
    pass_number: int = 0
    inspected: bool = True  # whether an earlier pass has already warned of envelope traces
    panel: int = 0  # for the runner: it writes the input's traces, and no panels

    def process(self, block: Block) -> Done:
        filtered = None
        notes: list[Any] = []
        if self.operator:
            stations, missing = self.operator.locate(block)
            data = block.samples
            if self.operator.kernel.options.screen:
                data = with_stuck_ends_muted(data)
            filtered = self.operator.apply(data, block.starts, stations, self.factor)
            notes = [(term, np.unique(keys, axis=0)) for term, keys in missing.items()]
        if not self.inspected:
            notes.append(envelopes_found(block, envelopes(block.samples)))
        if self.passkey:
            if not block.layout.segy:
                block.records["ntr"] = 0  # unknown: each pass adds traces, and more may follow
            word_view(block.records, self.passkey)[:] = self.pass_number
        return block.finish(filtered, notes)


def write_output(runner: Runner, job: OutputPass) -> None:
    """Make the pass, and then warn once of all the stations that the model lacks."""
    missing: dict[str, set[bytes]] = {}
    try:
        for term, keys in reported(runner.write(job)):
            missing.setdefault(term, set()).update(key.tobytes() for key in keys)
    finally:
        if missing:
            counts = ", ".join(f"{len(keys)} {term}" for term, keys in missing.items())
            total = sum(map(len, missing.values()))
            notify(f"{total} stations are not in the model ({counts}); they get the mean term")
