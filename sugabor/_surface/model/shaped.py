"""The survey's operator in a model of version 4. It is shaped once, and stations only add to it."""

from typing import NamedTuple

import numpy as np

from sugabor._kernel.arrays import Real
from sugabor._kernel.design import Spectra, wiener
from sugabor._kernel.grid import hats
from sugabor._kernel.operator import Kernel
from sugabor._steps.shape import Shaper
from sugabor._surface.model.solution import Solution


class SurveyOperator(NamedTuple):
    """Log amplitudes at the model's times and the kernel's knots: (times, knots)."""

    gain: Real
    for_phase: Real  # the log amplitude whose minimum phase the operator takes
    gain_per_q: Real  # what a unit change of 1 / Q adds to `gain`, for each second of travel


def survey_operator(kernel: Kernel, solution: Solution, roles: tuple[str, ...]) -> SurveyOperator:
    """`roles` says of the wavelet and the attenuation: "causal", "flat" (no phase) or "left in"."""
    assert solution.mean is not None and solution.noise is not None
    knots = kernel.grid.knots
    to_knots = hats(knots, solution.freqs)

    def as_group(values: Real) -> Real:
        return np.asarray((values @ to_knots)[None], np.float32)

    signal = 2 * as_group(solution.signal())
    design = wiener(signal, signal, 2 * as_group(solution.noise), kernel.options.stab)
    measured = np.exp(kernel.grid.amplitude(2 * as_group(solution.mean.amplitude)))
    spectra = Spectra(0, measured, solution.mean.traces[None].astype(np.float32))
    gain = Shaper(kernel).gain(design.gain, design.log_signal_fraction, None, spectra)[0][0]

    # The residual's mean over time goes with the wavelet, and the rest with the attenuation.
    fraction = solution.signal_fraction() + 1e-30
    steady = np.average(solution.mean.residual, axis=0, weights=fraction)
    surfaces = solution.wavelet, solution.attenuation
    residuals = steady, solution.mean.residual - steady
    for_phase = np.zeros_like(gain)
    for role, surface, residual in zip(roles, surfaces, residuals, strict=False):
        if role == "causal":
            for_phase -= surface @ to_knots
        elif role == "left in":
            gain += (surface + residual) @ to_knots

    # A change of Q tilts the signal band about its center. So an error in Q changes no amplitude,
    # and raises no noise.
    fraction = fraction @ to_knots
    weights = fraction * np.gradient(knots)
    center = weights @ knots / weights.sum(axis=1)
    gain_per_q = np.pi * fraction * (knots - center[:, None])
    return SurveyOperator(gain, for_phase, gain_per_q.astype(np.float32))
