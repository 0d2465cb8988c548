"""What any fit of Q is given, and what it reports."""

from dataclasses import dataclass

import numpy as np

from suflows._errors import UsageError
from suflows._parameters.declaration import as_text
from sugabor._kernel.arrays import Mask, Real
from sugabor._kernel.design import Spectra

_FEWEST_KNOTS = 4  # in a band that is to be fitted


@dataclass(frozen=True)
class QFit:
    """The fit of one trace or ensemble. Q and its 95% bounds are NaN when unresolved."""

    q: float
    q_low: float
    q_high: float
    misfit: float
    source: Real  # log amplitude at the knots
    layers: Real  # (layers, 3): the same for each named layer, or for the one
    water: float
    wanted_twin: float = 0.0  # if the window is too short, a half-width in seconds that would do
    # The Q in the operator, resolved or not, where it has just one: the whole's, then each layer's.
    applied: Real | None = None


def fitted_knots(knots: Real, band: tuple[float, ...]) -> Mask:
    """The knots within fitband=, or all without it."""
    if not band:
        return np.ones(len(knots), bool)
    inside = (knots >= band[0]) & (knots <= band[1])
    if inside.sum() < _FEWEST_KNOTS:
        raise UsageError(
            f"fitband={as_text(band)} is too narrow, or beyond Nyquist ({knots[-1]:g} Hz)"
        )
    return inside


def known_inverse_q(spectra: Spectra, q: tuple[float, ...]) -> Real | None:
    """1 / Q, (groups, layers), from qin= or else from q=; None if it is to be fitted."""
    if spectra.known is not None and spectra.known.size:
        return spectra.known
    return np.tile(np.divide(1, q), (len(spectra.values), 1)) if q else None
