"""Tells whether float samples are read in the right byte order.

The samples of a real trace have exponents that are moderate and alike. With their bytes swapped,
the exponent comes from the low bits of the fraction, and is about random.
"""

import numpy as np
from numpy.typing import NDArray

from suflows._formats.header import PASSIVE_TRIDS, Records, trace_codes

_PROBES = 48  # samples of a trace that get a first look: more cost time, fewer miss muted traces
_FEWEST = 16  # changing samples needed to call a trace swapped; fewer might look so by accident
_FEWEST_TO_JUDGE = 8  # non-zero samples, below which none count as plausible

# These are powers of two. A plausible sample lies within the first of its trace's median, and
# within the second of 1. A trace is examined only if a probed sample lies beyond the third.
_SIMILAR_EXPONENT = 24
_MODERATE_EXPONENT = 110
_SUSPECT_EXPONENT = 100

# A trace is swapped if its plausible fraction is under the first, and over the second once swapped.
_IMPLAUSIBLE = 0.5
_PLAUSIBLE = 0.8


def _exponents(bits: NDArray[np.uint32]) -> NDArray[np.int32]:
    """The power of two of each float32, from its bits."""
    return np.asarray(bits >> 23 & 0xFF, np.int32) - 127


def sense(bits: NDArray[np.uint32]) -> float:
    """The fraction of the non-zero samples that are plausible: of moderate and similar size."""
    exponent = _exponents(bits[bits != 0])
    if len(exponent) < _FEWEST_TO_JUDGE:
        return 0.0
    typical = np.sort(exponent)[len(exponent) // 2]
    similar = abs(exponent - typical) < _SIMILAR_EXPONENT
    moderate = abs(exponent) < _MODERATE_EXPONENT
    return float(np.mean(similar & moderate))


def first_swapped(records: Records) -> int | None:
    """The first row whose samples are implausible as they stand, and plausible once swapped."""
    data = records["data"]
    bits = data.view(data.dtype.str.replace("f", "u"))
    probes = bits[:, :: max(1, bits.shape[1] // _PROBES)].astype(np.uint32)
    nonzero = probes << 1 != 0  # the shift drops the sign
    suspect = nonzero & (abs(_exponents(probes)) > _SUSPECT_EXPONENT)
    for row in np.flatnonzero(suspect.any(axis=1)):
        trace = bits[row]
        changing = trace[1:][(trace[1:] != trace[:-1]) & (trace[1:] != 0)]  # not a fill value
        if (
            len(changing) >= _FEWEST
            and trace_codes(records["trid"])[row] not in PASSIVE_TRIDS
            and sense(changing) < _IMPLAUSIBLE
            and sense(changing.byteswap()) > _PLAUSIBLE
        ):
            return int(row)
    return None
