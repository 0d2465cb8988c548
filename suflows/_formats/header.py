"""The 240-byte SU trace header: its words, and what the trace identification code means."""

import re
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from suflows._formats.segy.storage import Storage

Order = Literal["<", ">"]
Records = NDArray[Any]  # one record per trace: every header word, then "data"

HEADER_BYTES = 240
SHARED_BYTES = 180  # of a trace header: beyond them, SU and SEG-Y disagree
FOOT = 0.3048  # m
SHORT_RANGE = (-32768, 32767)  # of a signed 16-bit word, such as delrt
LARGEST_UNSIGNED = 65535  # of the unsigned 16-bit words, ns and dt

# The words in their order in the header, as runs of one numpy type.
_RUNS = (
    ("i4", "tracl tracr fldr tracf ep cdp cdpt"),
    ("i2", "trid nvs nhs duse"),
    ("i4", "offset gelev selev sdepth gdel sdel swdep gwdep"),
    ("i2", "scalel scalco"),
    ("i4", "sx sy gx gy"),
    ("i2", "counit wevel swevel sut gut sstat gstat tstat laga lagb delrt muts mute"),
    ("u2", "ns dt"),
    ("i2", "gain igc igi corr sfs sfe slen styp stas stae tatyp afilf afils nofilf nofils"),
    ("i2", "lcf hcf lcs hcs year day hour minute sec timbas trwf grnors grnofr grnlof gaps otrav"),
    ("f4", "d1 f1 d2 f2 ungpow unscale"),
    ("i4", "ntr"),
    ("i2", "mark shortpad"),
)
WORDS = {name: kind for kind, names in _RUNS for name in names.split()}
# SEG-Y's names for bytes that SU calls d1 to ungpow. segyread leaves these words in place.
SEGY_WORDS = {
    "cdpx": "181:i4",
    "cdpy": "185:i4",
    "iline": "189:i4",
    "xline": "193:i4",
    "sp": "197:i4",
}
COORDINATES = ("sx", "sy", "gx", "gy")
SCALED = (*COORDINATES, "cdpx", "cdpy")  # by scalco
# In ms, and in SEG-Y times the scalar in bytes 215-216.
TIMES = ("sut", "gut", "sstat", "gstat", "tstat", "laga", "lagb", "delrt", "muts", "mute")

# Dead, dummy, time break, uphole, sweep, timing, water break, gun and vibrator signals.
PASSIVE_TRIDS = (*range(2, 11), *range(18, 23))
PASSIVE_SEGY2_TRIDS = (23, 24)  # pairs of time, depth and velocity, in revision 2
AMPLITUDE_TRID = 118  # SU's code for an amplitude spectrum
_INTERPOLATED = 16384  # what SEG-Y adds to the trid of an interpolated trace
# SU's codes for traces that are no time series, with the words of the error.
FOREIGN_TRIDS = {
    **dict.fromkeys(
        (110, 111, 112, 114, 116, 117, 118, 119, 122, 126),
        "frequency-domain data; transform back to time first (suifft)",
    ),
    **dict.fromkeys((113, 115), "complex samples; supply the real time traces"),
    121: "wavenumber-domain data; supply time traces",
    127: "a cepstrum; supply time traces",
    130: "depth-domain data; convert to time first (suztot)",
    **dict.fromkeys((201, 202), "packed samples; unpack them first (suunpack1, suunpack2)"),
}


@cache
def record_dtype(ns: int, order: Order, kept: int = 0) -> np.dtype[np.void]:
    """The numpy type of one trace. Its fields cover every byte, so a copy loses none."""
    words = [(name, order + kind) for name, kind in WORDS.items()]
    # Records with `kept` bytes of SEG-Y are never written as they are, so their samples are native.
    rest = [("unass", "u1", (28,)), ("data", ("=" if kept else order) + "f4", (ns,))]
    return np.dtype([*words, *rest, *([("kept", "u1", (kept,))] if kept else [])])


@dataclass(frozen=True)
class Layout:
    """What all traces of a stream have in common: sampling, byte order and format."""

    ns: int
    dt: float  # seconds
    order: Order
    dt_word: int | None = None  # what every header must say; None if dt= or SEG-Y overrides them
    start: float = field(default=0.0, compare=False)  # of the first trace; others may differ
    tstart: float | None = None  # of every trace, in place of delrt
    segy: Storage | None = None
    stated_unit: float | None = None  # of length, in m, where SEG-2 or an ObsPy Stream gives one

    @property
    def dtype(self) -> np.dtype[np.void]:
        return record_dtype(self.ns, self.order, self.segy.kept(self.ns) if self.segy else 0)

    @property
    def unit(self) -> float:
        """The headers' unit of length, in m."""
        return FOOT if self.segy and self.segy.feet else self.stated_unit or 1.0

    @property
    def size(self) -> int:
        """Bytes per trace as SU. Blocks go by this, so that the format changes no result."""
        return HEADER_BYTES + 4 * self.ns

    @property
    def stored_size(self) -> int:
        """Bytes per trace in the input."""
        return self.segy.size(self.ns) if self.segy else self.size

    def __str__(self) -> str:
        order = "big" if self.order == ">" else "little"
        return f"{self.ns} samples at {self.dt:g} s, {order}-endian {self.segy or ''}".rstrip()


@cache
def word_place(name: str) -> tuple[int, str] | None:
    """The offset and type of a word, by name or by position (`189:i4`, from 1); None if neither."""
    if name in WORDS:
        fields: Any = record_dtype(0, ">").fields
        return fields[name][1], WORDS[name]
    found = re.fullmatch(r"([1-9][0-9]{0,2}):([iu][124]|f[48])", SEGY_WORDS.get(name, name))
    if not found or int(found[1]) - 1 + int(found[2][1]) > HEADER_BYTES:
        return None
    return int(found[1]) - 1, found[2]


def word_view(records: Records, name: str) -> NDArray[Any]:
    """One word of each record, as it is stored. Writing to it changes the records."""
    place = word_place(name)
    assert place, name
    return records.getfield(np.dtype(records.dtype["ns"].str[0] + place[1]), place[0])


def trace_codes(trid: NDArray[Any]) -> NDArray[Any]:
    """What each trace holds: its `trid`, without the mark of an interpolated trace."""
    return np.where(trid > 0, trid % _INTERPOLATED, trid)


def scaled(values: NDArray[Any], scalar: NDArray[Any]) -> NDArray[np.float64]:
    """Apply a scalar such as scalco: a positive one multiplies, and a negative one divides."""
    scalar = scalar.astype(float)
    return np.asarray(values * np.maximum(scalar, 1) / np.maximum(-scalar, 1))


def decimal_scalar(records: Records, name: str) -> NDArray[np.int32]:
    """A scalar in bytes that older files leave unassigned: 1 unless it is a power of ten."""
    scalar = word_view(records, name).astype(np.int32)
    is_power_of_ten = (abs(scalar)[..., None] == (10, 100, 1000, 10000)).any(axis=-1)
    return np.where(is_power_of_ten, scalar, 1)


def time_scalar(records: Records) -> NDArray[np.int32]:
    """SEG-Y's scalar of the times in each header, from bytes 215-216."""
    return decimal_scalar(records, "215:i2")


def apply_time_scalar(records: Records) -> None:
    """Bring SEG-Y's times to whole ms, as SU has them. Those that overflow are clipped."""
    scalar = time_scalar(records)
    for word in TIMES if (scalar != 1).any() else ():
        records[word] = np.clip(np.rint(scaled(records[word], scalar)), *SHORT_RANGE)


def word_seconds(records: Records, name: str, segy: bool) -> NDArray[np.float64]:
    """A word that holds ms, in seconds. In SEG-Y, the time scalar applies to bytes 95-114."""
    ms = word_values(records, (name,))[:, 0]
    if segy and word_place(name) in map(word_place, TIMES):
        ms = scaled(ms, time_scalar(records))
    return ms / 1000


def start_times(records: Records, segy: bool) -> NDArray[np.float64]:
    """The time of each trace's first sample, in seconds, from delrt."""
    return word_seconds(records, "delrt", segy)


def word_values(records: Records, names: tuple[str, ...]) -> NDArray[np.float64]:
    """Header words as (traces, words), with their scalars applied to coordinates and to `sp`."""
    values = np.empty((len(records), len(names)))
    for column, name in enumerate(names):
        values[:, column] = records[name] if name in WORDS else word_view(records, name)
        if name in SCALED:
            values[:, column] = scaled(values[:, column], records["scalco"])
        elif name == "sp":
            values[:, column] = scaled(values[:, column], decimal_scalar(records, "201:i2"))
    return np.nan_to_num(values) + 0.0  # equal keys must have equal bits: no NaN, no -0.0
