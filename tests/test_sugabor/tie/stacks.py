"""A flat zero-phase stack and an imperfect log of it, for the tests of the tie."""

import csv
from functools import cache

import numpy as np

from support import run, su

DT, NS = 0.004, 601
TIMES = DT * np.arange(NS)
LOGGED = (TIMES >= 0.5) & (TIMES < 2.1)
FREQS = np.fft.rfftfreq(4096, DT)


def filtered(data, spectrum):
    return np.fft.irfft(np.fft.rfft(data, 4096) * spectrum)[..., :NS]


def with_wavelet(data):
    return filtered(data, np.interp(FREQS, (4, 12, 45, 70), (0, 1, 0.7, 0)))


def spoiled(data, phase, shift):
    return filtered(data, np.exp(1j * np.radians(phase) - 2j * np.pi * FREQS * shift))


@cache
def reflectivity(seed):
    return 0.03 * np.random.default_rng(seed).standard_t(4, NS)


def log(seed, error=0.5):
    return (reflectivity(seed) + error * reflectivity(seed + 10_000)) * LOGGED


def stack(seed, traces=9, noise=0.5, drift=0.0):
    """The drift is about 1.3 s, the middle of the log."""
    arrivals = TIMES + drift * (TIMES - 1.3)
    series = reflectivity(seed) @ np.sinc((TIMES - arrivals[:, None]) / DT)
    hiss = np.random.default_rng(seed + 20_000).standard_normal((traces, NS))
    return with_wavelet(series + noise * series.std() * hiss)


def well_file(folder, series, dt=DT, **words):
    path = folder / "well.su"
    path.write_bytes(su(series[None], dt, **words))
    return path


def tied(folder, raw, parameters):
    """What the command did, and its table's row. The well is in `folder` already."""
    done = run(f"suwelltie well=well.su table=tie.csv {parameters}", raw, cwd=folder)
    assert done.returncode == 0, done.message
    (row,) = csv.DictReader((folder / "tie.csv").read_text().splitlines())
    return done, row


def degrees_apart(first, second):
    return abs((first - second + 180) % 360 - 180)


def likeness(first, second):
    return np.corrcoef(first[..., LOGGED].ravel(), second[..., LOGGED].ravel())[0, 1]
