"""Which component of a multicomponent survey a trace belongs to, by its `trid`."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from suflows._errors import UsageError
from suflows._formats.header import PASSIVE_TRIDS, Records, trace_codes

ORDINARY = 1  # stands for every code that names no sensor
PASSIVE = 2  # stands for every dead or auxiliary code

# Pressure, and three axes as recorded and as rotated. Revision 2 of SEG-Y adds gravity, electric,
# magnetic and rotational sensors, whose codes segyread carries into SU.
_SENSORS = (*range(11, 18), *range(26, 42))

_COMPONENT = np.full(1 << 16, ORDINARY, np.uint8)
_COMPONENT[list(PASSIVE_TRIDS)] = PASSIVE
_COMPONENT[list(_SENSORS)] = _SENSORS


def components_of(records: Records) -> NDArray[np.uint8]:
    """For each record, its sensor's code, or else ORDINARY or PASSIVE."""
    return np.asarray(_COMPONENT[trace_codes(records["trid"])])


def names_a_sensor(records: Records) -> bool:
    return bool((components_of(records) > PASSIVE).any())


def listed(components: Iterable[int]) -> str:
    """For a message: "trid 12, 13, 14"."""
    return f"trid {', '.join(map(str, sorted(components)))}"


def refuse_several(components: frozenset[int], parameter: str) -> None:
    """`parameter` names what cannot serve several components; it is empty if nothing objects."""
    if len(components) > 1 and parameter:
        raise UsageError(
            f"{parameter} takes one component, and the input has several ({listed(components)});"
            f" run each on its own, as from suwind key=trid min={max(components)}"
            f" max={max(components)}"
        )
