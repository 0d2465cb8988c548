"""Runs the tests for damage that read each trace alone, and repairs what can be repaired.

The samples are read once, to measure a few dozen segments of each trace (`segments.py`). Each test
picks its suspects from those measures, and looks at the samples of the suspects alone, so sound
traces cost little. The tests run in a fixed order, each on what the last one left: stuck runs and
clipping (`runs.py`), bias, drift and hum (`additive.py`), then spikes and bursts (`bursts.py`).
"""

from collections import defaultdict

import numpy as np

from sugabor._kernel.arrays import Index, Mask, Real, Samples
from sugabor._kernel.quantile import masked_quantile
from sugabor._kernel.scaling import LARGEST_EXPONENT
from sugabor._screening.additive import drift, hum
from sugabor._screening.bursts import interpolate_spike, late_noise, loud_damage
from sugabor._screening.findings import BIAS, HUM, STUCK
from sugabor._screening.runs import may_be_stuck_or_clipped, stuck_and_clipped
from sugabor._screening.segments import Segments

# Clipping that ends within this fraction of a trace is left out of the estimates with no warning,
# since most raw shots have clipped first breaks.
_FIRST_BREAKS = 0.25
# A sample with a flipped exponent bit is cut down to this many times the trace's loud samples, so
# that float32 holds the squares of both. The loud samples are those at this quantile of |x|.
_WILDEST = 1e7
_LOUD_QUANTILE = 0.95
# Traces are scaled to a peak near 1 if the power of any one's loudest segment is outside this
# range. Within it, the tests' products and sums of powers fit in float32.
_LEAST_POWER = 1e-16
_MOST_POWER = 1e26
_BACKGROUND_QUANTILE = 0.3  # of a trace's segments: its quieter parts, where offset matters least


class DamageSearch:
    """The tests on one block of live traces, (traces, ns). The input is never written to.

    `found[kind][row]` is the first sample of that kind of damage in that trace, or None if it has
    no beginning. `spoiled`, (traces, ns), marks the samples that no estimate should use; it is None
    while there are none.
    """

    def __init__(self, data: Samples) -> None:
        self.found: dict[str, dict[int, int | None]] = defaultdict(dict)
        self.spoiled: Mask | None = None
        self._input = data
        self._data = data  # the working copy, which is the input itself until something changes
        self._scale = np.ones((len(data), 1), np.float32)  # the input's units over the copy's
        self._corrected_rows: set[int] = set()
        with np.errstate(over="ignore", invalid="ignore"):
            self._segments = Segments(data)
            self._limit_wild_samples()
        self._scale_into_range()

    def find_stuck_runs_and_clipping(self) -> None:
        """Mark both as spoiled, and zero the stuck runs."""
        rows = np.flatnonzero(self._segments.repeats)
        if not len(rows):
            return
        for row in rows[may_be_stuck_or_clipped(self._data[rows])].tolist():
            stuck, clipped = stuck_and_clipped(self._data[row])
            if clipped.any():
                self._spoil(row, clipped)
                if np.flatnonzero(clipped)[-1] >= _FIRST_BREAKS * len(clipped):
                    self.found["clipping"][row] = int(clipped.argmax())
            if stuck.any():
                self._spoil(row, stuck)
                self.found[STUCK][row] = int(stuck.argmax())
                self._correct(np.array([row]), np.where(stuck, 0, self._data[row]))

    def subtract_drift_and_hum(self) -> None:
        """Subtract them from all but the muted samples."""
        for kind, fit in ((BIAS, drift), (HUM, hum)):
            rows, fitted = fit(self._data, self._segments)
            if len(rows):
                traces = self._data[rows]
                self._correct(rows, traces - fitted * (traces != 0))
                self.found[kind] = dict.fromkeys(rows.tolist())

    def corrected_input(self) -> Samples:
        """The input with the corrections so far, in its own units."""
        if not self._corrected_rows:
            return self._input
        rows = sorted(self._corrected_rows)
        corrected = self._input.copy()
        corrected[rows] = self._data[rows] * self._scale[rows]
        return corrected

    def repair_spikes_and_bursts(self) -> dict[int, Samples]:
        """By row, copies of the traces that had any, without them and in the input's units.

        A spike is interpolated. A burst, or noise that sets in late, is zeroed and marked as
        spoiled. A trace of which nothing would be left gets no copy.
        """
        segments = self._segments
        copies: dict[int, Samples] = {}

        def leave_out(kind: str, row: int, begin: int, end: int) -> None:
            begin = max(begin, 0)
            samples = np.zeros(segments.ns, bool)
            samples[begin:end] = True
            self._spoil(row, samples)
            self.found[kind].setdefault(row, begin)
            copies[row] *= _tapered_mute(samples, segments.length)

        for row, begin in late_noise(self._data, segments):
            copies[row] = self._data[row].copy()
            leave_out("noise that sets in late", row, begin, segments.ns)
            segments.roughness[begin // segments.length :, row] = 0
            segments.power[begin // segments.length :, row] = 0
        for row, begin, end, background in loud_damage(self._data, segments):
            trace = copies.setdefault(row, self._data[row].copy())
            spike = interpolate_spike(trace, begin, end, background)
            if spike is not None:
                self.found["spikes"].setdefault(row, spike)
            else:  # a burst's weaker ends lie in the segments beside it
                leave_out("bursts", row, begin - segments.length, end + segments.length)
        return {row: trace * self._scale[row] for row, trace in copies.items() if trace.any()}

    def damaged(self) -> Mask:
        """(traces,): those in which anything has been `found`."""
        damaged = np.zeros(len(self._data), bool)
        for rows in self.found.values():
            damaged[list(rows)] = True
        return damaged

    def power_by_thirds(self) -> Real:
        """(3, traces): the mean power of each third of a trace, in the input's units."""
        means = [third.mean(axis=0) for third in np.array_split(self._segments.power, 3)]
        return np.asarray(means * self._power_scale())

    def background_power(self) -> Real:
        """(traces,): the power of each trace's quieter segments, in the input's units."""
        power = self._segments.power
        return masked_quantile(power, power > 0, _BACKGROUND_QUANTILE) * self._power_scale()

    def _power_scale(self) -> Real:
        return np.asarray(np.square(self._scale[:, 0], dtype=float))

    def _limit_wild_samples(self) -> None:
        """Cut down samples so large that only a flipped exponent bit explains them."""
        power = self._segments.power
        typical = np.minimum(power[len(power) // 3], power[-len(power) // 3])
        tame = power.max(axis=0) * _WILDEST**-2 <= typical  # false if the power has overflowed
        for row in np.flatnonzero(~tame & (typical > 0)).tolist():
            amplitude = np.abs(self._data[row])
            limit = _WILDEST * float(np.quantile(amplitude, _LOUD_QUANTILE))
            if 0 < limit < amplitude.max():
                self._correct(np.array([row]), np.clip(self._data[row], -limit, limit))

    def _scale_into_range(self) -> None:
        """If need be, divide each trace by a power of two, which changes none of its digits."""
        loudest = self._segments.power.max(axis=0)
        if ((loudest > _LEAST_POWER) & (loudest < _MOST_POWER)).all():
            return
        _, exponent = np.frexp(np.abs(self._data).max(axis=1, keepdims=True))
        exponent = np.clip(exponent, -LARGEST_EXPONENT, LARGEST_EXPONENT)
        self._scale = np.ldexp(self._scale, exponent)
        self._data = self._data / self._scale
        self._segments = Segments(self._data)

    def _correct(self, rows: Index, traces: Real) -> None:
        """Replace these rows of the working copy, and measure them again."""
        if self._data is self._input:
            self._data = self._input.copy()
        self._data[rows] = traces
        self._segments.update(rows, self._data)
        self._corrected_rows.update(rows.tolist())

    def _spoil(self, row: int, samples: Mask) -> None:
        if self.spoiled is None:
            self.spoiled = np.zeros(self._data.shape, bool)
        self.spoiled[row] |= samples


def _tapered_mute(muted: Mask, ramp: int) -> Samples:
    """Factors that zero the `muted` samples, and rise to 1 over `ramp` samples beside them."""
    smoother = np.hanning(2 * ramp + 1)
    nearness = np.convolve(muted, smoother / smoother.sum())[ramp:-ramp]  # 1/2 at a mute's edge
    taper = np.square(np.clip(1 - 2 * nearness, 0, 1))
    return np.where(muted, 0, taper).astype(np.float32)
