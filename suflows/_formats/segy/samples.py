"""Converts SEG-Y's sample formats to float32 and back, and tells IBM floats from IEEE."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]  # (traces, bytes), whose rows need not adjoin

# The format codes of floats.
IBM = 1
IEEE = 5
DOUBLE = 6
# By format code: the name that samples= takes, and the kind and bytes of a sample.
FORMATS = {
    IBM: ("ibm", "u", 4),
    IEEE: ("ieee", "f", 4),
    DOUBLE: ("float64", "f", 8),
    8: ("int8", "i", 1),
    3: ("int16", "i", 2),
    7: ("int24", "i", 3),
    2: ("int32", "i", 4),
    9: ("int64", "i", 8),
    16: ("uint8", "u", 1),
    11: ("uint16", "u", 2),
    15: ("uint24", "u", 3),
    10: ("uint32", "u", 4),
    12: ("uint64", "u", 8),
}
CODES = {name: code for code, (name, _, _) in FORMATS.items()}
# Distinct samples that decide the format. So many in IEEE pass for IBM with a probability of 1e-11.
EVIDENCE = 300
# The limits of `float_code`: fractions of the digits that are 8 or more, between IBM's quarter and
# IEEE's half, and how many digits may be 0.
_MOST_HIGH_IN_IBM = 0.4
_LEAST_HIGH_IN_IEEE = 0.35
_MOST_ZEROS_IN_IBM = 0.01  # as a fraction
_FEWEST_ZEROS_IN_IEEE = 5  # as a count

# An IBM float is a 24-bit whole number times the factor that its first byte names.
_POWERS = np.minimum(16.0 ** (np.arange(128) - 70), np.finfo(np.float32).max)
_FACTORS = np.append(_POWERS, -_POWERS).astype(np.float32)
_CHUNK = 1 << 15  # samples converted at once: more leave the cache, fewer cost calls


def _from_ibm(stored: NDArray[Any]) -> NDArray[np.float32]:
    bits = stored.astype(np.uint32)
    factors = _FACTORS.take(bits >> 24, mode="wrap")
    bits &= 0xFFFFFF
    factors *= bits.view(np.int32).astype(np.float32)
    return factors


def _to_ibm(data: NDArray[Any]) -> NDArray[np.uint32]:
    """Rounds to the nearest. What is too small for a normal float32 becomes zero."""
    bits = data.astype(np.float32, copy=False).view(np.uint32)
    size = bits & 0x7FFFFFFF
    normal = size >= 1 << 23
    size += 133 << 23  # its top 7 bits are now IBM's exponent, and the next 2 the leading digit's
    # The fraction as a float32 between 2**20 and 2**24, whose exponent is those 2 bits plus 147.
    fraction = size & 0x1FFFFFF
    fraction += 147 << 23
    whole = np.rint(fraction.view(np.float32)).astype(np.int32).view(np.uint32)
    size >>= 25
    size <<= 24
    size |= whole
    size *= normal
    size |= bits & 0x80000000
    return size.view(np.uint32)


def _chunks(data: NDArray[Any]) -> list[slice]:
    rows = max(1, _CHUNK // data.shape[1])
    return [slice(row, row + rows) for row in range(0, len(data), rows)]


def unpack(raw: Bytes, code: int, order: str, out: NDArray[Any]) -> None:
    """Fill `out` with the samples. Those beyond float32's range become Inf."""
    _, kind, width = FORMATS[code]
    if width == 3:
        wide = np.zeros((*out.shape, 4), np.uint8)
        wide[..., slice(0, 3) if order == ">" else slice(1, 4)] = raw.reshape(*out.shape, 3)
        out[:] = wide.view(f"{order}{kind}4")[..., 0] >> 8
        return
    stored = raw.view(f"{order}{kind}{width}")
    with np.errstate(all="ignore"):
        for rows in _chunks(out):
            out[rows] = _from_ibm(stored[rows]) if code == IBM else stored[rows]


def pack(data: NDArray[Any], code: int, order: str, out: Bytes) -> None:
    """Fill `out` with the samples in one of the float formats."""
    _, kind, width = FORMATS[code]
    stored = out.view(f"{order}{kind}{width}")
    with np.errstate(all="ignore"):
        for rows in _chunks(data):
            stored[rows] = _to_ibm(data[rows]) if code == IBM else data[rows]


def distinct(raw: Bytes, order: str) -> NDArray[np.uint32]:
    """Some of the different sizes, other than zero, among 4-byte floats of either kind."""
    bits = raw.view(order + "u4").astype(np.uint32).ravel() & 0x7FFFFFFF
    bits = bits[bits & 0xFFFFFF != 0]
    bits = np.sort(bits[:: 1 + len(bits) // (32 * EVIDENCE)])
    return np.asarray(np.append(bits[:1], bits[1:][bits[1:] != bits[:-1]]))


def float_code(bits: NDArray[np.uint32], label: int) -> int | None:
    """Whether these floats, whose format code is `label`, are IBM or IEEE.

    It goes by the hex digit after the first byte. In an IBM float that digit is never 0, and is 8
    or more a quarter of the time. In an IEEE float it is 0 a twelfth of the time, and 8 or more
    half of the time. It returns None for floats that are labelled IBM and look like neither.
    """
    counts = np.bincount(bits >> 20 & 15, minlength=16)
    high = counts[8:].sum() / max(len(bits), 1)
    if label == IEEE:
        all_but_zero_occur = not counts[0] and counts[1:].all()
        is_ibm = len(bits) >= EVIDENCE and all_but_zero_occur and high < _MOST_HIGH_IN_IBM
        return IBM if is_ibm else IEEE
    if counts[0] <= _MOST_ZEROS_IN_IBM * len(bits):
        return IBM
    is_ieee = counts[0] >= _FEWEST_ZEROS_IN_IEEE and high > _LEAST_HIGH_IN_IEEE
    return IEEE if is_ieee else None
