"""Which traces of a gather are measured for a preset's running design.

A design that is pooled over many gathers need not measure every trace, since adjacent traces have
much the same spectrum. Short runs of adjacent traces are measured instead, evenly spread over the
gather. Coherence needs the runs: it is measured between the traces of one run.

Every trace is still screened and filtered.
"""

from dataclasses import dataclass

import numpy as np

from sugabor._kernel.arrays import Index

SKIPPED = -1
_SAMPLED_FRACTION = 0.25  # of a large gather's traces
_RUN = 4  # adjacent traces
# A running window of ensembles measures at least this many traces, if it has them. So many at the
# start of the input are all measured, since there may be no more to pool them with.
_ENOUGH = 1500
# Traces that are measured, at least, in each group along a section. Adjacent stacked traces are
# more alike than those of a shot, and their running window always holds several groups.
_FEWEST_OF_SECTION = 12


@dataclass(frozen=True)
class Sampling:
    nmix: int
    ensembles: bool  # whether nmix= counts ensembles, or else traces

    def runs(self, traces: int, first: int) -> Index:
        """For each of a gather's `traces`, the number of its run, or `SKIPPED`.

        `first` is the number in the input of the gather's first trace.
        """
        fewest = _ENOUGH / self.nmix if self.ensembles else _FEWEST_OF_SECTION
        runs = max(round(max(fewest, _SAMPLED_FRACTION * traces) / _RUN), 2)
        if first < _ENOUGH or traces <= runs * _RUN:
            return np.zeros(traces, np.intp)
        starts = np.arange(runs) * (traces - _RUN) // (runs - 1)
        run_of = np.full(traces, SKIPPED)
        run_of[starts[:, None] + np.arange(_RUN)] = np.arange(runs)[:, None]
        return run_of
