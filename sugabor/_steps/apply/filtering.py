"""Filters traces with designs: each with its own, or with a blend of shared ones."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sugabor._kernel.analysis import Batch, analyze, hold
from sugabor._kernel.arrays import Real, Samples
from sugabor._kernel.design import Design, Spectra
from sugabor._kernel.operator import Kernel
from sugabor._kernel.scaling import energy, rms_factor, scaled
from sugabor._screening.gate import Gate
from sugabor._screening.screen import Screened
from sugabor._steps.apply.departure import Departure
from sugabor._steps.apply.precursors import with_water_as_recorded
from sugabor._steps.shared_design import Fitted, SharedDesign


class Applier:
    def __init__(
        self, kernel: Kernel, gate: Gate, departure: Departure | None, keeps_units: bool
    ) -> None:
        """With `keeps_units`, a gain is a pure number, and not the inverse of the data's level."""
        self._kernel = kernel
        self._gate = gate
        self._departure = departure
        self._keeps_units = keeps_units
        self._spares_water = kernel.options.noise == "coherence" and not keeps_units

    def _filtered(self, traces: Screened, batch: Batch, design: Design) -> tuple[Samples, Real]:
        """The result in the batch's scaled units, and the energies of its undamaged version."""
        rows = batch.place.rows
        result = self._kernel.filtered(batch, design)
        energies = energy(result)
        # The batch holds the mended traces. The output keeps their spikes and bursts.
        if len(damaged := np.flatnonzero(traces.repaired[rows])):
            some = traces.take(rows[damaged])
            (original,) = analyze(self._kernel.transform, some.original, some.starts, len(some))
            again = self._kernel.filtered(original, design.of(damaged))
            result[damaged] = scaled(again, original.unit / batch.unit[damaged])
        if self._spares_water and traces.water is not None:
            floors = traces.water[rows] - traces.starts[rows]
            result = with_water_as_recorded(
                self._kernel.transform, traces.original[rows], result, floors
            )
        return result, energies

    def single(self, traces: Screened, batch: Batch, design: Design) -> Samples:
        """A batch of traces, each filtered with its own design and scaled as scale= asks."""
        result, energies = self._filtered(traces, batch, design)
        if self._kernel.options.scale == "rms":
            before = np.vecdot(batch.padded, batch.padded)
            if traces.input_energy is not None:
                before = traces.input_energy[batch.place.rows] / batch.unit**2
            return scaled(result, batch.unit * rms_factor(before, energies))
        if self._keeps_units:
            return scaled(result, batch.unit)
        return scaled(result, 1 / self._kernel.transform.calibration)

    def to_share(
        self, design: Design, spectra: Spectra, log_peaks: Real, degree: int
    ) -> list[SharedDesign]:
        """A batch of designs, one by one and in the traces' units.

        `spectra` are what they were made from: amplitudes to the power `degree`, after division
        by exp(`log_peaks`).
        """
        if not self._keeps_units:
            design.gain[:] -= log_peaks
        reference = design.gain
        if self._departure:
            power = hold(spectra.values ** (2 / degree), spectra.weights)
            reference = np.log(power @ self._departure.cells + 1e-24)
        shared = []
        for row in range(len(design.gain)):
            one = design.take(slice(row, row + 1))
            fit = Fitted(one.fits[0], self._kernel) if one.fits else None
            shared.append(SharedDesign(spectra.origin, one, reference[row : row + 1], fit))
        return shared

    def blend(
        self, designs: Sequence[SharedDesign], weights: Real, origin: int
    ) -> tuple[Design, Real | None, Real]:
        """One design for each row of `weights`, (traces, designs), in the windows from `origin`.

        Also returns the blended reference spectra, and the log level that was taken out of each
        gain to keep the result within float32.
        """
        count = self._kernel.transform.count
        present = np.flatnonzero(weights.any(axis=0))
        some = [designs[k] for k in present.tolist()]
        mix = weights[:, present].astype(np.float32)
        if (mix == mix[0]).all():
            mix = mix[:1]

        def mixed(parts: list[Any]) -> Any:
            if parts[0] is None:
                return None
            aligned = [
                part[0, one.windows(origin, count)] for one, part in zip(some, parts, strict=True)
            ]
            flat = np.array(aligned, np.float32).reshape(len(aligned), -1)
            return (mix @ flat).reshape(-1, *aligned[0].shape)

        # The least gain would not serve as the level: an empty band has no floor.
        levels = [float(one.design.gain.max(axis=2).mean()) for one in some]
        gain = mixed([one.design.gain - level for one, level in zip(some, levels, strict=True)])
        delay = mixed([one.design.delay for one in some])
        min_phase_gain = gain
        if self._kernel.options.phase == "minimum":
            min_phase_gain = mixed([one.design.min_phase_gain for one in some])
        share = reference = None
        if self._departure:
            share = mixed([one.design.log_signal_fraction for one in some])
            reference = mixed([one.reference for one in some])
        return (
            Design(gain, min_phase_gain, log_signal_fraction=share, delay=delay),
            reference,
            weights[:, present] @ levels,
        )

    def shared(
        self, traces: Screened, designs: Sequence[SharedDesign], weights: Real
    ) -> tuple[Samples, Real, Real]:
        """Filter traces with shared designs, in the proportions `weights`, (traces, designs).

        Returns the result, the factors that bring it to scale=none, and its energies at that scale.
        """
        transform = self._kernel.transform
        calibration = 1.0 if self._keeps_units else transform.calibration
        result = np.empty(traces.design_copy.shape, np.float32)
        factors, energies = np.empty((2, len(traces)))
        for batch in analyze(transform, traces.design_copy, traces.starts):
            rows = batch.place.rows
            design, reference, level = self.blend(designs, weights[rows], batch.place.origin)
            if self._departure and reference is not None:
                used = self._gate.weights(traces, batch)
                share = (
                    0 * reference
                    if design.log_signal_fraction is None
                    else design.log_signal_fraction
                )
                gain, min_phase_gain = self._departure(batch, used, reference, share)
                design = replace(
                    design,
                    gain=design.gain + gain,
                    min_phase_gain=design.min_phase_gain + min_phase_gain,
                )
            result[rows], after = self._filtered(traces, batch, design)
            factors[rows] = batch.unit * np.exp(level) / calibration
            energies[rows] = after * factors[rows] ** 2
        return result, factors, energies
