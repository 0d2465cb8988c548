"""Which parts of a solution are applied, and their values for each trace on the kernel's knots.

Both ways of designing operators (`preset_design.py` and `trace_design.py`) start from here.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from sugabor._kernel.arrays import Index, Mask, Real
from sugabor._kernel.grid import hats
from sugabor._surface.model.solution import Solution
from sugabor._surface.options import SurfaceOptions


class TraceStations(NamedTuple):
    """Where some traces belong in the survey, by their headers. Each array is (traces,)."""

    rows: dict[str, Index]  # by term: the row of the trace's station in the term's arrays
    in_model: dict[str, Mask]  # by term: whether the solution has that station at all
    places: Real  # along the shot: the offset or, without offsets, the channel

    def take(self, traces: Index) -> "TraceStations":
        return TraceStations(
            {term: rows[traces] for term, rows in self.rows.items()},
            {term: in_model[traces] for term, in_model in self.in_model.items()},
            self.places[traces],
        )


class Treatment(Enum):
    """What the operator does with one part of the wavelet, by terms= and zerophase=."""

    MINIMUM_PHASE = auto()  # it removes the amplitude spectrum and its minimum phase
    ZERO_PHASE = auto()  # it removes the amplitude spectrum alone
    LEFT_IN = auto()


def _treatment(options: SurfaceOptions, removed_with: set[str], phase_of: set[str]) -> Treatment:
    """For a part that goes with any of some terms=, and has no phase under any of zerophase=."""
    if not removed_with.intersection(options.terms):
        return Treatment.LEFT_IN
    if phase_of.intersection(options.zerophase):
        return Treatment.ZERO_PHASE
    return Treatment.MINIMUM_PHASE


class AppliedTerms:
    """The terms that terms= selects, and the treatment of the survey's mean that goes with them."""

    def __init__(self, knots: Real, solution: Solution, options: SurfaceOptions) -> None:
        """`knots` are the frequencies, in Hz, at which the operators are designed."""
        self.terms = {name: term for name, term in solution.terms.items() if name in options.terms}
        self.to_knots = hats(knots, solution.freqs).astype(np.float32)  # (model's freqs, knots)
        self._same_knots = np.array_equal(knots, solution.freqs)
        self._zerophase = options.zerophase

        # The mean wavelet and the mean attenuation are removed with any term that departs from
        # them. They take their phase from the source and from the midpoint.
        attenuation_terms = {"midpoint"}
        if solution.method in ("lsq", "four-q"):
            attenuation_terms.add("offset")
        self.mean_wavelet = _treatment(options, {"source", "receiver"}, {"source", "sweep"})
        self.mean_attenuation = _treatment(options, attenuation_terms, {"midpoint"})
        # fref= moves arrivals by the attenuation's dispersion, so it needs that phase.
        self.has_delay = bool(options.fref) and self.mean_attenuation is Treatment.MINIMUM_PHASE

    def treatment(self, term: str) -> Treatment:
        return Treatment.ZERO_PHASE if term in self._zerophase else Treatment.MINIMUM_PHASE

    def resampled(self, values: Real, to_times: Real) -> Real:
        """From the model's (..., times or 1, freqs) to (..., windows or 1, knots).

        `to_times` is the matrix that interpolates in time, (windows, times).
        """
        values = values.astype(np.float32, copy=False)
        if not self._same_knots:
            values = values @ self.to_knots
        constant_in_time = values.shape[-2] == 1
        return values if constant_in_time else to_times @ values

    def spectra(self, values: Real, term: str, stations: TraceStations, to_times: Real) -> Real:
        """From a term's (stations, times or 1, freqs) to (traces, windows or 1, knots).

        A trace whose station the model lacks gets zeros, which is the survey's mean.
        """
        rows = stations.rows[term]
        if values.shape[1] == 1:
            by_trace = self.resampled(values.take(rows, axis=0), to_times)
        else:  # resampling in time is dearer, so it is done once for each station
            distinct, which = np.unique(rows, return_inverse=True)
            by_trace = self.resampled(values[distinct], to_times).take(which, axis=0)
        by_trace[~stations.in_model[term]] = 0
        return by_trace


def inverse_q_by_trace(inverse_q: Real, term: str, stations: TraceStations) -> Real:
    """From a term's change of 1 / Q, (stations,), to (traces, 1, 1). A missing station has none."""
    by_trace = inverse_q[stations.rows[term]] * stations.in_model[term]
    return np.asarray(by_trace, np.float32)[:, None, None]


def broadcast_sum(parts: list[Real]) -> Real:
    """The sum of arrays that broadcast to (traces, windows, knots). It changes none of them.

    To save work, the small ones come first: those that are constant in time, then the survey's.
    """
    if not parts:
        return np.zeros((1, 1), np.float32)
    total, *others = sorted(parts, key=lambda part: (part.shape[-2], part.size))
    for index, part in enumerate(others):
        is_new_array = index > 0
        in_place = is_new_array and np.broadcast_shapes(total.shape, part.shape) == total.shape
        total = np.add(total, part, out=total if in_place else None)
    return total
