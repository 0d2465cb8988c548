"""Operators from a solution and trace headers."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from suflows._formats.block import Block
from sugabor._kernel.analysis import analyze
from sugabor._kernel.arrays import Index, Mask, Real, Samples
from sugabor._kernel.cache import FrameCache
from sugabor._kernel.cuts import tapered
from sugabor._kernel.design import Agreement, Design, stabilized, wiener
from sugabor._kernel.grid import hats
from sugabor._kernel.operator import Kernel
from sugabor._kernel.scaling import scaled
from sugabor._screening.additive import without_trend
from sugabor._steps.apply.precursors import with_water_at_gain
from sugabor._steps.shape import Shaper
from sugabor._surface.model.shaped import SurveyOperator, survey_operator
from sugabor._surface.model.solution import Solution
from sugabor._surface.model.water import places_in_shot
from sugabor._surface.options import SurfaceOptions


class Located(NamedTuple):
    """What the headers say of some traces. Each array is (traces,)."""

    rows: dict[str, Index]  # by term: the station
    known: dict[str, Mask]  # by term: whether the solution has that station
    places: Real  # along the shot

    def take(self, traces: Index) -> "Located":
        return Located(
            {term: rows[traces] for term, rows in self.rows.items()},
            {term: known[traces] for term, known in self.known.items()},
            self.places[traces],
        )


class _Frame(NamedTuple):
    """The distinct times of some windows: beyond the model's ends, they share an operator."""

    windows: Index  # which of those times each window has
    to_times: Real  # from the model's
    decay: Real  # -pi t f
    surfaces: list[Real]  # the survey's own


def _role(options: SurfaceOptions, sharers: set[str], *owners: str) -> str:
    if not sharers.intersection(options.terms):
        return "left in"
    return "flat" if set(owners).intersection(options.zerophase) else "causal"


class SurfaceOperator:
    def __init__(
        self, kernel: Kernel, solution: Solution, options: SurfaceOptions, detrend: bool = False
    ) -> None:
        """With `detrend`, every trace first loses its bias and drift."""
        self._detrend = detrend
        self.kernel, self._solution, self._options = kernel, solution, options
        self._terms = {name: term for name, term in solution.terms.items() if name in options.terms}
        self._to_knots = hats(kernel.grid.knots, solution.freqs).astype(np.float32)
        self._same_knots = np.array_equal(kernel.grid.knots, solution.freqs)
        self._shaper, self._agreements = Shaper(kernel), FrameCache(self._agreement)
        self._frames = FrameCache(self._frame)
        # The mean wavelet and the mean attenuation go with any term that shares in them, and take
        # their phase from the source and from the midpoint.
        absorbing = {"midpoint", "offset"} if solution.method in ("lsq", "four-q") else {"midpoint"}
        self._roles = (
            _role(options, {"source", "receiver"}, "source", "sweep"),
            _role(options, absorbing, "midpoint"),
            "noise",
        )
        self._survey = survey_operator(kernel, solution, self._roles) if solution.mean else None
        self._survey_frames = FrameCache(self._survey_frame)

    def _frame(self, origin: int, count: int) -> _Frame:
        solution, times = self._solution, self.kernel.transform.times(origin, count)
        held = np.clip(times, solution.times[0], solution.times[-1])
        times, windows = np.unique(held, return_inverse=True)
        to_times = hats(times, solution.times).T.astype(np.float32)
        travel = np.maximum(to_times @ solution.times, 0)[:, None]
        decay = (-np.pi * travel * self.kernel.grid.knots).astype(np.float32)
        surfaces = [
            np.broadcast_to(self._resampled(surface, to_times), decay.shape)
            for surface in (solution.wavelet, solution.attenuation, solution.noise)
            if surface is not None
        ]
        return _Frame(windows, to_times, decay, surfaces)

    def _survey_frame(self, origin: int, count: int) -> tuple[SurveyOperator, Real, Real]:
        """For these windows: the survey's operator, the matrix from the model's times, and the
        seconds of travel below the sea floor, (windows, 1).
        """
        assert self._survey is not None and self._solution.mean is not None
        times = self.kernel.transform.times(origin, count)
        to_times = hats(times, self._solution.times).T.astype(np.float32)
        below = to_times @ self._solution.times - self._solution.mean.water
        travel = np.maximum(below, 0)[:, None].astype(np.float32)
        return SurveyOperator(*(to_times @ part for part in self._survey)), to_times, travel

    def _agreement(self, origin: int, count: int) -> tuple[Agreement, Real]:
        """What neighbors share in these windows, and the log share that the model gives there."""
        _, to_times, _, (wavelet, attenuation, noise) = self._frames(origin, count)
        assert self._solution.agreement
        share, error, trust = (to_times @ part for part in self._solution.agreement)
        signal = 2 * (wavelet + attenuation)[None]
        usual = wiener(signal, signal, 2 * noise, self._options.stab).log_signal_fraction
        return Agreement(share @ self._to_knots, error, trust), np.asarray(usual)

    def _shaped(self, design: Design, origin: int) -> Real:
        """The gain. Coherence is the survey's, so a noisy station keeps its lower share."""
        agreement = None
        if self._solution.agreement and design.log_signal_fraction is not None:
            (share, error, trust), usual = self._agreements(origin, self.kernel.transform.count)
            if trust.any():
                own = np.exp(np.clip(design.log_signal_fraction - usual, -np.inf, 0))
                agreement = Agreement(share * own, error * own, trust)
        return self._shaper.gain(design.gain, design.log_signal_fraction, agreement)[0]

    def _resampled(self, values: Real, to_times: Real) -> Real:
        values = values.astype(np.float32, copy=False)
        if not self._same_knots:
            values = values @ self._to_knots
        return values if values.shape[-2] == 1 else to_times @ values

    def _of_traces(self, values: Real, rows: Index, known: Mask, to_times: Real) -> Real:
        """Each trace's station's values. Those that vary in time are resampled once a station."""
        if values.shape[1] == 1:
            own = self._resampled(values.take(rows, axis=0), to_times)
        else:
            stations, rows = np.unique(rows, return_inverse=True)
            own = self._resampled(values[stations], to_times).take(rows, axis=0)
        own[~known] = 0
        return own

    def locate(self, block: Block) -> tuple[Located, dict[str, Real]]:
        """The stations of the live traces, and the keys of those that the solution lacks."""
        stations = {name: term.stations for name, term in self._solution.terms.items()}
        located = Located({}, {}, places_in_shot(stations.get("offset"), block))
        missing = {}
        for name, own in stations.items():
            if name in self._terms or (name == "source" and self._solution.water):
                keys = own.keys_of(block.records)[block.live]
                located.rows[name], known = own.locate(keys)
                located.known[name] = known
                if not known.all():
                    missing[name] = keys[~known]
        return located, missing

    def _departures(
        self, located: Located, traces: Index, to_times: Real, decay: Real
    ) -> dict[str, list[Real]]:
        """What each term adds: to the signal with and without phase, to noise and to damping."""
        parts: dict[str, list[Real]] = defaultdict(list)
        for name, term in self._terms.items():
            rows, known = located.rows[name][traces], located.known[name][traces]
            signal = "flat" if name in self._options.zerophase else "causal"
            arrays = {signal: term.spectrum, "noise": term.noise, "damping": term.damping}
            for role, values in arrays.items():
                if values is not None:
                    parts[role].append(self._of_traces(values, rows, known, to_times))
            if term.inverse_q is not None:
                inverse_q = (term.inverse_q[rows] * known).astype(np.float32)
                parts[signal].append(inverse_q[:, None, None] * decay)
                if signal == "causal" and self._options.fref:
                    parts["loss"].append(-parts[signal][-1])
        return parts

    def _design(self, located: Located, traces: Index, origin: int) -> Design:
        windows, to_times, decay, surfaces = self._frames(origin, self.kernel.transform.count)
        options, parts = self._options, self._departures(located, traces, to_times, decay)
        for surface, role in zip(surfaces, self._roles, strict=False):
            parts[role].append(surface)
        min_phase_gain = np.broadcast_to(_total(parts["causal"]), (len(traces), *decay.shape))
        wavelet = _total([min_phase_gain, *parts["flat"]])
        if self._solution.noise is None:
            design = stabilized(wavelet, options.stab)
            phase = stabilized(min_phase_gain, options.stab).gain if parts["flat"] else design.gain
        else:
            power = 2 * wavelet
            signal = 2 * _total([wavelet, *parts["left in"]]) if parts["left in"] else power
            design, phase = (
                wiener(power, signal, 2 * _total(parts["noise"]), options.stab),
                -min_phase_gain,
            )
        delay = None
        if options.fref and self._roles[1] == "causal":
            delay = self._shaper.delay(_total([-surfaces[1][None], *parts["loss"]]))
            delay = None if delay is None else delay[:, windows]
        gain = _total([self._shaped(design, origin), *parts["damping"]])
        return Design(gain.take(windows, axis=1), phase.take(windows, axis=1), delay=delay)

    def _added_design(self, located: Located, traces: Index, origin: int) -> Design:
        """For version 4: the survey's operator, and what each trace's stations add to it."""
        survey, to_times, travel = self._survey_frames(origin, self.kernel.transform.count)
        loss_per_q = np.pi * travel * self.kernel.grid.knots.astype(np.float32)
        zeros = np.zeros((len(traces), 1, survey.gain.shape[1]), np.float32)
        gains = [zeros, survey.gain]
        phases = [zeros, survey.for_phase]
        losses = []
        for name, term in self._terms.items():
            rows = located.rows[name][traces]
            known = located.known[name][traces]
            has_phase = name not in self._options.zerophase
            if term.spectrum is not None:
                gains.append(-self._of_traces(term.spectrum, rows, known, to_times))
                if has_phase:
                    phases.append(gains[-1])
            if term.damping is not None:
                gains.append(self._of_traces(term.damping, rows, known, to_times))
            if term.inverse_q is not None:
                change = (term.inverse_q[rows] * known).astype(np.float32)[:, None, None]
                gains.append(change * (travel * survey.gain_per_q))
                if has_phase:
                    losses.append(change * loss_per_q)
        delay = None
        if self._options.fref and self._roles[1] == "causal":
            attenuation = self._resampled(self._solution.attenuation, to_times)
            delay = self._shaper.delay(_total([-attenuation[None], *losses]))
        return Design(_total(gains), _total(phases + losses), delay=delay)

    def _gain_at_floor(self, design: Design, origin: int, floors: Real) -> Real:
        """(traces,): what each operator does to the rms of the survey's mean sea-floor arrival."""
        solution, kernel = self._solution, self.kernel
        assert solution.mean is not None
        arrivals = floors + kernel.transform.twin / 2  # the middle of the first window under it
        gain = np.einsum("wt,twk->tk", hats(arrivals, kernel.transform.times(origin)), design.gain)
        amplitude = hats(arrivals, solution.times).T @ solution.mean.amplitude @ self._to_knots
        power = np.exp(2 * amplitude) * np.gradient(kernel.grid.knots)
        return np.asarray(np.sqrt(np.average(np.exp(2 * gain), axis=1, weights=power)))

    def apply(self, data: Samples, starts: Real, located: Located, factor: float) -> Samples:
        """Live traces, deconvolved and multiplied by `factor`."""
        kernel, result = self.kernel, np.empty(data.shape, np.float32)
        data = without_trend(data) if self._detrend else data
        floors = None
        if water := self._solution.water:
            sources, known = located.rows["source"], located.known["source"]
            data = water.removed(data, starts, kernel.transform.dt, sources, located.places, known)
            if self._survey is not None and water.floor.any():
                floors = np.where(known, water.floor[sources], starts)
        data = tapered(kernel.transform, data)
        designer = self._design if self._survey is None else self._added_design
        for batch in analyze(kernel.transform, data, starts):
            rows, origin = batch.place.rows, batch.place.origin
            design = designer(located, rows, origin)
            out = kernel.filtered(batch, design, linear=True)
            if floors is not None:
                # The gain comes from the model and not from the trace, so the filter stays linear.
                gains = self._gain_at_floor(design, origin, floors[rows]) / batch.unit
                depths = floors[rows] - starts[rows]
                out = with_water_at_gain(kernel.transform, data[rows], out, depths, gains)
            result[rows] = scaled(out, batch.unit * (factor / self._solution.unit))
        return result


def _total(parts: list[Real]) -> Real:
    """Add the small arrays first: those that are constant in time, and then the survey's."""
    ordered = sorted(parts, key=lambda part: (part.shape[-2], part.size))
    first, *others = ordered or [np.zeros((1, 1), np.float32)]
    for index, part in enumerate(others):
        ours = index and np.broadcast_shapes(first.shape, part.shape) == first.shape
        first = np.add(first, part, out=first if ours else None)
    return first
