"""Whether float samples make sense in the byte order in which they are read."""

import numpy as np
from numpy.typing import NDArray

from suflows._formats.header import PASSIVE_TRIDS, Records, trace_codes

_PROBES = 48  # samples of a trace that get a first look: more cost time, fewer miss muted traces
_FEWEST = 16  # changing samples that can convict a trace: fewer would let chance do it


def _exponents(bits: NDArray[np.uint32]) -> NDArray[np.int32]:
    return np.asarray(bits >> 23 & 0xFF, np.int32) - 127


def sense(bits: NDArray[np.uint32]) -> float:
    """The share of non-zero samples that are of ordinary and similar size."""
    exponent = _exponents(bits[bits != 0])
    if len(exponent) < 8:
        return 0.0
    typical = np.sort(exponent)[len(exponent) // 2]
    return float(np.mean((abs(exponent - typical) < 24) & (abs(exponent) < 110)))


def first_swapped(records: Records) -> int | None:
    """The first row whose samples are nonsense as they stand, and sound in the other order."""
    data = records["data"]
    bits = data.view(data.dtype.str.replace("f", "u"))
    probes = bits[:, :: max(1, bits.shape[1] // _PROBES)].astype(np.uint32)
    wild = (probes << 1 != 0) & (abs(_exponents(probes)) > 100)
    for row in np.flatnonzero(wild.any(axis=1)):
        trace = bits[row]
        changing = trace[1:][(trace[1:] != trace[:-1]) & (trace[1:] != 0)]  # not a fill value
        if (
            len(changing) >= _FEWEST
            and trace_codes(records["trid"])[row] not in PASSIVE_TRIDS
            and sense(changing) < 0.5
            and sense(changing.byteswap()) > 0.8
        ):
            return int(row)
    return None
