"""Operators from a solution and trace headers."""

import numpy as np

from suflows._block import Block
from sugabor._analysis import analyze
from sugabor._cuts import tapered
from sugabor._estimate import Design, stabilized, wiener
from sugabor._grid import hats
from sugabor._operator import Kernel, scaled
from sugabor._tables import Tables
from sugabor._types import Index, Mask, Real, Samples
from sugabor.surface._model import Solution
from sugabor.surface._options import SurfaceOptions

Located = dict[str, tuple[Index, Mask]]  # by term: each trace's station, and whether it has one


class SurfaceOperator:
    def __init__(self, kernel: Kernel, solution: Solution, options: SurfaceOptions) -> None:
        self.kernel, self._solution, self._options = kernel, solution, options
        self._terms = {name: term for name, term in solution.terms.items() if name in options.terms}
        self._to_knots = hats(kernel.grid.knots, solution.freqs).astype(np.float32)
        self._frames = Tables(self._frame)
        # The mean wavelet and the mean attenuation go with any term that shares in them, and take
        # their phase from the source and from the midpoint.
        absorbing = {"midpoint", "offset"} if solution.method in ("lsq", "four-q") else {"midpoint"}
        self._applied = (
            bool({"source", "receiver"} & set(options.terms)),
            bool(absorbing & set(options.terms)),
        )

    def _frame(self, origin: int, count: int) -> tuple[Real, Real, list[Real]]:
        """The matrix onto these windows' times, -pi t f, and the survey's own surfaces there."""
        solution, times = self._solution, self.kernel.transform.times(origin, count)
        to_times = hats(times, solution.times).T.astype(np.float32)
        travel = np.maximum(to_times @ solution.times, 0)[:, None]
        decay = (-np.pi * travel * self.kernel.grid.knots).astype(np.float32)
        surfaces = [
            np.broadcast_to(self._resampled(surface, to_times), decay.shape)
            for surface in (solution.wavelet, solution.attenuation, solution.noise)
            if surface is not None
        ]
        return to_times, decay, surfaces

    def _resampled(self, values: Real, to_times: Real) -> Real:
        values = values.astype(np.float32, copy=False) @ self._to_knots
        return values if values.shape[-2] == 1 else to_times @ values

    def locate(self, block: Block) -> tuple[Located, dict[str, Real]]:
        """The stations of the live traces, and the keys of those that the solution lacks."""
        located, missing = {}, {}
        for name, term in self._terms.items():
            keys = term.stations.keys_of(block.records)[block.live]
            located[name] = _, known = term.stations.locate(keys)
            if not known.all():
                missing[name] = keys[~known]
        return located, missing

    def _design(self, located: Located, traces: Index, origin: int) -> Design:
        to_times, decay, surfaces = self._frames(origin, self.kernel.transform.count)
        options = self._options
        zero: Real = np.zeros((len(traces), 1, 1), np.float32)
        # Sums over the terms: with and without phase, then of noise and of damping.
        causal, flat, noise, damping = [zero], [zero], [zero], [zero]
        for name, term in self._terms.items():
            rows, known = (part[traces] for part in located[name])
            signal = flat if name in options.zerophase else causal
            pairs = ((signal, term.spectrum), (noise, term.noise), (damping, term.damping))
            for parts, values in pairs:
                if values is not None:
                    parts.append(self._resampled(values[rows] * known[:, None, None], to_times))
            if term.inverse_q is not None:
                signal.append(
                    (term.inverse_q[rows] * known).astype(np.float32)[:, None, None] * decay
                )
        left = [0 * decay]
        for surface, applied, owner in zip(
            surfaces, self._applied, ("source", "midpoint"), strict=False
        ):
            (left if not applied else flat if owner in options.zerophase else causal).append(
                surface
            )

        phased = _total(causal) + 0 * decay
        wavelet = phased + _total(flat)
        if self._solution.noise is None:
            design = stabilized(wavelet, options.stab)
            return (
                Design(design.gain, stabilized(phased, options.stab).causal)
                if options.zerophase
                else design
            )
        hiss = 2 * (_total(noise) + surfaces[2])
        design = wiener(2 * wavelet, 2 * (wavelet + _total(left)), hiss, options.stab)
        return Design(design.gain + _total(damping), -phased)

    def apply(self, block: Block, located: Located, factor: float) -> Samples:
        """The block's live traces, deconvolved and multiplied by `factor`."""
        kernel, result = self.kernel, np.empty(block.samples.shape, np.float32)
        data = tapered(kernel.transform, block.samples)
        for batch in analyze(kernel.transform, data, block.starts):
            rows, origin = batch.place.rows, batch.place.origin
            operator = kernel.operator(self._design(located, rows, origin), origin)
            out = kernel.apply(batch, operator, linear=True)
            result[rows] = scaled(out, batch.unit * (factor / self._solution.unit))
        return result


def _total(parts: list[Real]) -> Real:
    """Add the small arrays first."""
    first, *others = sorted(parts, key=np.size)
    return sum(others, first)
