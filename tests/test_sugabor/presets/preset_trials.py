"""Small synthetic records, each with one difficulty, and measures of a deconvolution of them.

A record is made by a function of the kind of data: land, vibroseis, marine or stack. A measure is
a function of the deconvolved traces and that record.
"""

import tempfile
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

import sugabor

from support import DT, output, records

WORDS = ["fldr", "tracf", "cdp", "offset", "sx", "gx", "scalco", "swdep", "gwdep", "scalel", "nhs"]
NFFT = 4096
FREQS = np.fft.rfftfreq(NFFT, DT)
CHANNELS = 24
RING, BUBBLE, LONG_BUBBLE = 0.06, 0.09, 0.15  # periods of reverberation, in seconds


@dataclass(frozen=True)
class Record:
    data: np.ndarray
    headers: dict[str, np.ndarray]
    reflectivity: np.ndarray

    def take(self, rows):
        headers = {word: values[rows] for word, values in self.headers.items()}
        return Record(self.data[rows], headers, self.reflectivity[rows])


@cache
def synthetic(kind, **changes):
    """From suqsyn: four quiet shots with even coupling, or a stack of as many traces."""
    parameters = {"kind": kind, "q": 100, "snr": 30, "seed": 1}
    if kind == "stack":
        parameters |= {"ntr": 4 * CHANNELS}
    else:
        parameters |= {"nshot": 4, "ntr": CHANNELS, "dx": 12, "noisy": 0, "qvary": 0}
    if kind in ("land", "vibroseis"):
        parameters |= {"roll": 0, "response": 0}
    arguments = " ".join(f"{name}={value}" for name, value in (parameters | changes).items())
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "truth.su"
        traces = records(output(f"suqsyn {arguments} truth={path}"), ">")
        truth = records(path.read_bytes(), ">")
    headers = {word: traces[word].astype(int) for word in WORDS}
    return Record(traces["data"].astype(float), headers, truth["data"].astype(float))


def deconvolved(command, preset, record, **parameters):
    function = {"sugabor": sugabor.deconvolve, "sugaborsc": sugabor.deconvolve_surface}[command]
    return function(record.data, DT, headers=record.headers, preset=preset, threads=1, **parameters)


def listed(message, preset):
    """The parameters that verbose=1 says the preset came to."""
    (line,) = [line for line in message.splitlines() if f"preset={preset} is " in line]
    return dict(pair.split("=") for pair in line.split(" is ")[1].split())


def times_of(record):
    return DT * np.arange(record.data.shape[1])


def filtered(data, spectrum):
    return np.fft.irfft(np.fft.rfft(data, NFFT) * spectrum)[:, : data.shape[1]]


def band_passed(data, corners):
    return filtered(data, np.interp(FREQS, corners, (0, 1, 1, 0)))


def gate(data, begin, end):
    return data[:, round(begin / DT) : round(end / DT)]


def decibels(data, low, high):
    """Mean power between two frequencies."""
    power = np.abs(np.fft.rfft(data * np.hanning(data.shape[1]), NFFT)) ** 2
    return 10 * np.log10(power[:, (low <= FREQS) & (high >= FREQS)].mean())


def echo(strength, seconds):
    return strength * np.exp(-2j * np.pi * FREQS * seconds)


# Records


def quiet(kind):
    return synthetic(kind)


def noisy(kind):
    return synthetic(kind, snr=2)


def lossy(kind):
    """Free of noise, so that there is signal far down the spectrum."""
    return synthetic(kind, q=40, snr=100_000)


def low_cut(kind):
    """Recorded through a 24 dB per octave filter at 12 Hz, of minimum phase."""
    record, s = synthetic(kind, snr=1000), 1j * FREQS / 12
    return replace(record, data=filtered(record.data, (s**2 / (s**2 + 2**0.5 * s + 1)) ** 2))


def hissing(kind):
    """A lossy earth, whose high frequencies sink under white noise."""
    record = lossy(kind)
    noise = np.random.default_rng(0).standard_normal(record.data.shape)
    return replace(record, data=record.data + 0.05 * gate(record.data, 1, 1.4).std() * noise)


def decaying(kind):
    """Free of noise, and not gained: the record falls by 80 dB or more from top to bottom."""
    if kind == "marine":
        record, rate = synthetic(kind, q=40, snr=100_000, twater=0.2), 26
    else:
        record, rate = synthetic(kind, snr=100_000), 60 if kind == "stack" else 40
    return replace(record, data=record.data * 10 ** (-rate * times_of(record) / 20))


def dimmed(kind):
    """The reflections of a thick, quiet interval are 14 dB weaker than the rest."""
    record = synthetic(kind, snr=1000)
    dip = np.exp(-(((times_of(record) - 1.15) / 0.4) ** 4))
    return replace(record, data=record.data * (1 - 0.8 * dip))


def low_fold(kind):
    """Many small, noisy shots, none of which fixes Q by itself."""
    return synthetic(kind, nshot=12, ntr=8, snr=3)


def scattered(kind, strength=4):
    """Each trace has noise of its own around 45 Hz, which decays as the reflections do."""
    record = quiet(kind)
    shape = record.data.shape
    noise = band_passed(np.random.default_rng(2).standard_normal(shape), (35, 42, 48, 55))
    power = np.mean(band_passed(record.data, (35, 42, 48, 55)) ** 2, axis=0)
    envelope = np.sqrt(np.convolve(power, np.hanning(101) / 50, "same"))
    return replace(record, data=record.data + strength * envelope * noise / noise.std())


def mildly_scattered(kind):
    return scattered(kind, 3)


def ringing(kind):
    """Every trace reverberates with a period of 60 ms."""
    record = quiet(kind)
    return replace(record, data=filtered(record.data, 1 / (1 + echo(0.5, RING))))


def resonant(kind):
    """The wavelet has a narrow peak of 14 dB at 45 Hz."""
    record = quiet(kind)
    return replace(record, data=filtered(record.data, 1 + 4 * np.exp(-(((FREQS - 45) / 5) ** 2))))


def bubbly(kind, period=BUBBLE):
    """Every trace reverberates, as from an air gun."""
    record = synthetic(kind, nt=1501)
    return replace(record, data=filtered(record.data, 1 / (1 + echo(0.5, period))))


def big_gun(kind):
    return bubbly(kind, LONG_BUBBLE)


def hard_floor(kind):
    """The water rings, at the source and again at the receiver."""
    record = synthetic(kind, twater=0.2)
    return replace(record, data=filtered(record.data, 1 / (1 + echo(0.4, 0.2)) ** 2))


def bad_channels(kind):
    """Every fifth channel of the streamer resonates, wherever the boat has towed it."""
    record = synthetic(kind, nshot=8, ntr=12)
    strength = np.where(record.headers["tracf"] % 5 == 0, 0.8, 0)[:, None]
    return replace(record, data=filtered(record.data, 1 / (1 + echo(strength, 0.012))))


def ringing_receivers(kind):
    """Each receiver reverberates with a period of 60 ms, and its neighbors with the other sign."""
    record = synthetic(kind, nshot=8)
    word = "tracf" if kind == "marine" else "gx"
    receiver = np.unique(record.headers[word], return_inverse=True)[1]
    strength = np.where(receiver % 2, -0.5, 0.5)[:, None]
    return replace(record, data=filtered(record.data, 1 / (1 + echo(strength, RING))))


def long_line(kind):
    """Many midpoints with one Q, whose geology could pass for a change of it."""
    return synthetic(kind, nshot=20, dx=25, q=60, snr=10)


def arrayed(kind):
    """Far traces are duller than near ones and no later, as through a receiver array."""
    record = quiet(kind)
    offset = np.abs(record.headers["offset"][:, None])
    tilt = (offset / offset.max() - 0.5) * np.minimum(FREQS, 100) / 20
    return replace(record, data=filtered(record.data, np.exp(-tilt)))


def coupled(kind):
    """Each source and receiver has a tilt and a resonance of its own."""
    return synthetic(kind, response=8)


def refracted(kind, strength=30, length=0.06):
    """First breaks that ring at 25 Hz, and are `strength` times the shallow reflections' rms."""
    record = quiet(kind)
    since = np.maximum(times_of(record) - np.abs(record.headers["offset"][:, None]) / 3000, 0)
    breaks = np.sin(2 * np.pi * 25 * since) * since / length * np.exp(1 - since / length)
    return replace(record, data=record.data + strength * gate(record.data, 0, 0.4).std() * breaks)


def swell(kind):
    """Every eighth channel has strong noise between 5 and 20 Hz."""
    record = quiet(kind)
    noise = np.random.default_rng(4).standard_normal(record.data.shape)
    noise = band_passed(noise, (3, 8, 16, 22)) * (record.headers["tracf"][:, None] % 8 == 0)
    return replace(record, data=record.data + gate(record.data, 1, 2).std() * noise / noise.std())


def deep_water(kind):
    """A direct wave that rings at 20 Hz, a second ahead of the sea floor."""
    record = synthetic(kind, twater=1.0, q=50)
    since = np.maximum(times_of(record) - np.abs(record.headers["offset"][:, None]) / 1500, 0)
    direct = np.sin(2 * np.pi * 20 * since) * np.exp(-since / 0.1)
    return replace(record, data=record.data + 3 * gate(record.data, 1, 1.4).std() * direct)


def fading(kind):
    """A stack that has been left to fade by 20 dB."""
    record = quiet(kind)
    return replace(record, data=record.data * np.logspace(0, -1, record.data.shape[1]))


# Measures


def ties(found, record, begin=0.6, end=1.8, corners=(5, 10, 60, 80)):
    """Each trace's correlation with the true reflectivity, at no lag, averaged over 0.3 s gates."""
    pair = [band_passed(data, corners) for data in (found, record.reflectivity)]
    scores = []
    for start in np.arange(begin, end - 0.29, 0.3):
        a, b = (gate(data, start, start + 0.3) for data in pair)
        scores.append(np.vecdot(a, b) / np.sqrt(np.vecdot(a, a) * np.vecdot(b, b) + 1e-300))
    return np.mean(scores, axis=0)


def tie(found, record):
    return ties(found, record).mean()


def deep_tie(found, record):
    return ties(found, record, 1.2, 1.8).mean()


def worst_tie(found, record):
    """That of the worst tenth of the traces."""
    return np.quantile(ties(found, record), 0.1)


def _band_level(found, low, high, begin=0.6, end=1.8):
    part = gate(found, begin, end)
    return decibels(part, low, high) - decibels(part, 15, 30)


def lows_db(found, record):
    """The level under 3 Hz. This and the next four are relative to 15 to 30 Hz."""
    return _band_level(found, 0, 3)


def mids_db(found, record):
    return _band_level(found, 42, 48)


def deep_highs_db(found, record):
    return _band_level(found, 75, 90, 1.2, 1.9)


def hiss_db(found, record):
    return _band_level(found, 130, 240, 0.6, 1.2)


def deep_hiss_db(found, record):
    return _band_level(found, 130, 240, 1.2, 1.9)


def unevenness_db(found, record):
    """The range of the levels of 0.3 s gates, under the first breaks and the sea floor."""
    levels = [gate(found, start, start + 0.3).std() for start in (0.6, 1.0, 1.3, 1.6)]
    return 20 * np.log10(max(levels) / min(levels))


def gain_change_db(found, record):
    """How far the balance of top and bottom has moved from the input's."""
    top, bottom = (
        gate(found, *times).std() / gate(record.data, *times).std()
        for times in ((0.2, 0.6), (1.5, 1.9))
    )
    return abs(20 * np.log10(bottom / top))


def _ripple(found, record, seconds):
    """The fraction of a reverberation's ripple, in log amplitude, that is left from 15 to 60 Hz."""
    band = (FREQS > 15) & (FREQS < 60)
    comb = -np.log(np.abs(1 + echo(0.5, seconds)))[band]
    power = [
        np.mean(np.abs(np.fft.rfft(data[:, 300:], NFFT)) ** 2, axis=0)[band]
        for data in (found, record.reflectivity)
    ]
    terms = np.column_stack([comb, np.vander(FREQS[band] / 60, 3)])
    return np.linalg.lstsq(terms, np.log(power[0] / power[1]) / 2)[0][0]


def ring(found, record):
    return _ripple(found, record, RING)


def bubble(found, record):
    return _ripple(found, record, BUBBLE)


def long_bubble(found, record):
    return _ripple(found, record, LONG_BUBBLE)


def delays(found, record):
    """Of each trace's deep reflections behind the true ones, in ms."""
    a, b = (gate(band_passed(x, (5, 10, 50, 70)), 1.0, 1.8) for x in (found, record.reflectivity))
    cross = np.fft.irfft(np.fft.rfft(a, 512) * np.fft.rfft(b, 512).conj(), 10 * 512)
    return (np.roll(cross, 200, axis=1)[:, :401].argmax(axis=1) - 200) * DT * 100


def jitter_ms(found, record):
    """The scatter of those delays, which would blur a stack."""
    return delays(found, record).std()
