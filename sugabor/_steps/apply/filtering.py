"""Filters traces with designs: each trace with its own, or with a blend of shared ones."""

from collections.abc import Sequence
from dataclasses import replace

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
        """With `keeps_units`, a gain is a pure number, as that of an inverse-Q filter is.

        Otherwise it is the inverse of the data's level, and the output has no units.
        """
        self._kernel = kernel
        self._gate = gate
        self._departure = departure
        self._keeps_units = keeps_units
        self._spares_water = kernel.options.noise == "coherence" and not keeps_units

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

    def shared(
        self, traces: Screened, designs: Sequence[SharedDesign], weights: Real
    ) -> tuple[Samples, Real, Real]:
        """Filter traces with shared designs, in the proportions `weights`, (traces, designs).

        Returns the result, (traces, ns), at a scale that float32 holds; the factors that bring it
        to scale=none, (traces,); and its energies at that scale, (traces,).
        """
        transform = self._kernel.transform
        calibration = 1.0 if self._keeps_units else transform.calibration
        result = np.empty(traces.design_copy.shape, np.float32)
        factors = np.empty(len(traces))
        energies = np.empty(len(traces))
        for batch in analyze(transform, traces.design_copy, traces.starts):
            rows = batch.place.rows
            design, reference, peak_gain = self.blend(designs, weights[rows], batch.place.origin)
            if reference is not None:
                design = self._for_each_trace(design, reference, traces, batch)
            result[rows], scaled_energies = self._filtered(traces, batch, design)
            factors[rows] = batch.unit * np.exp(peak_gain) / calibration
            energies[rows] = scaled_energies * factors[rows] ** 2
        return result, factors, energies

    def to_share(
        self, design: Design, spectra: Spectra, log_peaks: Real, degree: int
    ) -> list[SharedDesign]:
        """Split a batch of designs into single ones, and bring each to the traces' units.

        `spectra` are what they were made from: amplitudes to the power `degree`, after division
        by exp(`log_peaks`), (groups, 1, 1).
        """
        if not self._keeps_units:
            design.gain[:] -= log_peaks
        # `blend` scales each design by this. The least gain would not serve, as it has no floor.
        peak_gains = design.gain.max(axis=2).mean(axis=1).tolist()
        reference = None
        if self._departure:
            power = hold(spectra.values ** (2 / degree), spectra.weights)
            reference = self._departure.log_power(power)
        designs = []
        for row, peak_gain in enumerate(peak_gains):
            one = design.take(slice(row, row + 1))
            designs.append(
                SharedDesign(
                    origin=spectra.origin,
                    design=one,
                    peak_gain=peak_gain,
                    reference=None if reference is None else reference[row : row + 1],
                    fit=Fitted(one.fits[0], self._kernel) if one.fits else None,
                )
            )
        return designs

    def blend(
        self, designs: Sequence[SharedDesign], weights: Real, origin: int
    ) -> tuple[Design, Real | None, Real]:
        """One design for each row of `weights`, (traces, designs), in the windows from `origin`.

        Log gains and phases are interpolated linearly. Also returns the blended reference spectra,
        if departure= needs them, and the blended `peak_gain`, (traces,), which was taken out to
        keep the result within float32.
        """
        present = np.flatnonzero(weights.any(axis=0))
        near = [designs[k] for k in present.tolist()]
        windows = [one.windows(origin, self._kernel.transform.count) for one in near]
        mix = weights[:, present].astype(np.float32)
        if (mix == mix[0]).all():
            mix = mix[:1]

        def blended(parts: Sequence[Real]) -> Real:
            aligned = [part[0, rows] for part, rows in zip(parts, windows, strict=True)]
            flat = np.array(aligned, np.float32).reshape(len(aligned), -1)
            return (mix @ flat).reshape(-1, *aligned[0].shape)

        def blended_if_there(parts: Sequence[Real | None]) -> Real | None:
            there = [part for part in parts if part is not None]
            return blended(there) if there else None

        gain = blended([one.design.gain - one.peak_gain for one in near])
        min_phase_gain = gain
        if self._kernel.options.phase == "minimum":
            min_phase_gain = blended([one.design.min_phase_gain for one in near])
        log_signal_fraction = None
        if self._departure:
            log_signal_fraction = blended_if_there([one.design.log_signal_fraction for one in near])
        delay = blended_if_there([one.design.delay for one in near])
        design = Design(gain, min_phase_gain, log_signal_fraction=log_signal_fraction, delay=delay)
        reference = blended_if_there([one.reference for one in near])
        return design, reference, weights[:, present] @ [one.peak_gain for one in near]

    def _for_each_trace(
        self, design: Design, reference: Real, traces: Screened, batch: Batch
    ) -> Design:
        """A shared design, corrected for each trace's departure from the `reference` spectrum."""
        assert self._departure
        log_signal_fraction = design.log_signal_fraction
        if log_signal_fraction is None:  # a smoother takes everything for signal
            log_signal_fraction = np.zeros_like(reference)
        used = self._gate.weights(traces, batch)
        gain, min_phase_gain = self._departure(batch, used, reference, log_signal_fraction)
        gain += design.gain
        return replace(design, gain=gain, min_phase_gain=design.min_phase_gain + min_phase_gain)

    def _filtered(self, traces: Screened, batch: Batch, design: Design) -> tuple[Samples, Real]:
        """The result in the batch's scaled units, and the energies that it has without damage."""
        transform = self._kernel.transform
        rows = batch.place.rows
        result = self._kernel.filtered(batch, design)
        energies = energy(result)
        # The batch holds the design copy. The output must keep a trace's spikes and bursts, so the
        # original of any repaired trace is filtered too.
        repaired = np.flatnonzero(traces.repaired[rows])
        if len(repaired):
            damaged = traces.take(rows[repaired])
            (original,) = analyze(transform, damaged.original, damaged.starts, len(damaged))
            again = self._kernel.filtered(original, design.of(repaired))
            result[repaired] = scaled(again, original.unit / batch.unit[repaired])
        if self._spares_water and traces.water is not None:
            floors = traces.water[rows] - traces.starts[rows]
            result = with_water_as_recorded(transform, traces.original[rows], result, floors)
        return result, energies
