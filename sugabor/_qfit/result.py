"""What the likelihood fit and the presets' fit have in common: their inputs, and their report."""

from dataclasses import dataclass

import numpy as np

from suflows._errors import UsageError
from suflows._parameters.declaration import as_text
from sugabor._kernel.arrays import Mask, Real
from sugabor._kernel.design import Spectra

_FEWEST_KNOTS = 4  # in a band that is to be fitted


@dataclass(frozen=True)
class QFit:
    """The fit of one trace or ensemble.

    `q` is the average over the times that hold signal, and `q_low` and `q_high` bound its 95%
    interval. All three are NaN if Q is unresolved.
    """

    q: float
    q_low: float
    q_high: float
    misfit: float  # the rms residual, over what sampling alone would give
    source: Real  # (knots,): log amplitude
    layers: Real  # (layers, 3): q, q_low and q_high of each layer of tq=, or else of the average
    water: float  # two-way time of the sea floor, in seconds
    wanted_twin: float = 0.0  # if the window is too short, a half-width in seconds that would do
    # From the presets' fit alone: the Q in the operator, resolved or not. It is (1 + layers,), with
    # the average first.
    applied: Real | None = None


def fitted_knots(knots: Real, band: tuple[float, ...]) -> Mask:
    """Which of the `knots` lie within `band`, which is fitband= in Hz. Without a band, all do."""
    if not band:
        return np.ones(len(knots), bool)
    inside = (knots >= band[0]) & (knots <= band[1])
    if inside.sum() < _FEWEST_KNOTS:
        raise UsageError(
            f"fitband={as_text(band)} is too narrow, or beyond Nyquist ({knots[-1]:g} Hz): it holds"
            f" {inside.sum()} of the design frequencies, and a fit needs {_FEWEST_KNOTS}; widen it"
        )
    return inside


def known_inverse_q(spectra: Spectra, q: tuple[float, ...]) -> Real | None:
    """1 / Q, (groups, layers), from qin= or else from q=; None if it is to be fitted."""
    if spectra.known is not None and spectra.known.size:
        return spectra.known
    return np.tile(np.divide(1, q), (len(spectra.values), 1)) if q else None
