"""Builds SEG-Y bytes from the standard's byte positions, with none of the code under test."""

import math
import struct

import numpy as np

KINDS = {
    2: "i4",
    3: "i2",
    5: "f4",
    6: "f8",
    8: "i1",
    9: "i8",
    10: "u4",
    11: "u2",
    12: "u8",
    16: "u1",
}


def ibm(value):
    fraction, exponent = math.frexp(abs(value))
    power = -(-exponent // 4)
    whole = round(math.ldexp(fraction, 24 + exponent - 4 * power))
    return (value < 0) << 31 | (power + 64) << 24 | whole if value else 0


def stored(trace, code, order):
    if code == 1:
        return struct.pack(f"{order}{len(trace)}I", *map(ibm, trace.tolist()))
    if code in (7, 15):
        endian = "big" if order == ">" else "little"
        return b"".join(int(x).to_bytes(3, endian, signed=code == 7) for x in trace)
    return trace.astype(order + KINDS[code]).tobytes()


def patched(raw, order, words, row=0):
    """`words` maps (byte from 1, struct code) to a value, or to one for each row."""
    raw = bytearray(raw)
    for (byte, kind), value in words.items():
        struct.pack_into(order + kind, raw, byte - 1, value[row] if np.ndim(value) else value)
    return bytes(raw)


def segy(data, code=5, order=">", binary=(), words=(), text="cp037", texts=(), extra=b""):
    ns = data.shape[1] % 65536
    front = "C 1 A TEST".ljust(3200).encode(text) if text else bytes(3200)
    binary = {(3217, "H"): 2000, (3221, "H"): ns, (3225, "H"): code} | dict(binary)
    words = {
        (1, "i"): range(1, len(data) + 1),
        (29, "h"): 1,
        (115, "H"): ns,
        (117, "H"): 2000,
    } | dict(words)
    return b"".join(
        [patched(front + bytes(400), order, binary), *texts]
        + [
            patched(bytes(240), order, words, row) + extra + stored(trace, code, order)
            for row, trace in enumerate(data)
        ]
    )
