"""Marine shots whose reverberation is known, and measures of what was found in them."""

from functools import cache
from typing import NamedTuple

import numpy as np

from suflows._parameters.declaration import build
from sugabor._commands.suqsyn import Parameters, _blocks
from sugabor._reverb.backus import without_ringing
from sugabor._reverb.search import find_ringing


class Shots(NamedTuple):
    data: np.ndarray
    truth: np.ndarray
    dt: float
    words: dict
    twater: float


@cache
def shots(twater, rfloor, **changes):
    """What suqsyn kind=marine makes. With no `rfloor`, the water does not ring."""
    values = {"kind": "marine", "nshot": 1, "ntr": 32, "nt": 750, "dt": 0.004, "dx": 12.5}
    values |= {"q": 100, "fdom": 30, "twater": twater, "rfloor": rfloor} | changes
    texts = {name: str(value) for name, value in values.items() if value is not None}
    options = build(Parameters, texts)
    data, truth, words = zip(*_blocks(options, np.random.default_rng(options.seed)), strict=True)
    names = ("fldr", "tracf", "cdp", "offset", "sx", "gx", "swdep", "gwdep")
    joined = {name: np.concatenate([part[name] for part in words]).astype(int) for name in names}
    joined |= {"scalel": -10, "scalco": -10}
    return Shots(np.vstack(data).astype(np.float32), np.vstack(truth), options.dt, joined, twater)


def echoed(data, period, strength, dt=0.004, times=2):
    """Filtered so many times by 1 / (1 + strength * delay). `period` may be one for each trace."""
    freqs = np.fft.rfftfreq(8192, dt)
    layer = 1 + strength * np.exp(-2j * np.pi * np.outer(period, freqs))
    filtered = np.fft.irfft(np.fft.rfft(data, 8192) / layer**times)
    return filtered[:, : data.shape[1]].astype(np.float32)


def _where(record):
    return np.zeros(len(record.data)), record.dt, record.words["offset"].astype(float)


def found(record, water=None, timescale=1.0):
    """The `Ringing` of one shot, or None. `water` is the hint, by default the true time."""
    hint = record.twater if water is None else water
    return find_ringing(record.data, *_where(record), hint, timescale)


def removed(record, ringing):
    return without_ringing(record.data, *_where(record), ringing) if ringing else record.data
