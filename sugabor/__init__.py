"""Gabor deconvolution of seismic traces, on numpy arrays or an ObsPy Stream.

The names in `__all__` are the whole public API; docs/running.md describes it. The folders, whose
names start with an underscore, may change in any release.
"""

from typing import TYPE_CHECKING, Any

from suflows._errors import DataError, Notice, UsageError

if TYPE_CHECKING:
    from sugabor._api.functions import (
        QResult,
        TieResult,
        deconvolve,
        deconvolve_surface,
        fit_q,
        tie_well,
    )
    from sugabor._known_q.layers import QLayer
    from sugabor._qfit.table import QRow
    from sugabor._tie.table import TieRow

__all__ = [
    "DataError",
    "Notice",
    "QLayer",
    "QResult",
    "QRow",
    "TieResult",
    "TieRow",
    "UsageError",
    "deconvolve",
    "deconvolve_surface",
    "fit_q",
    "tie_well",
]


def __getattr__(name: str) -> Any:
    """Import on first use: the commands must set up the process before numpy loads."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from sugabor._api import functions

    return getattr(functions, name)


def __dir__() -> list[str]:
    return list(__all__)
