"""Bias, scatter and coverage of suqfit's Q, beside a spectral ratio. Prints Markdown tables.

Usage: q_study.py [constant_q] [robustness] [layers]

The traces come from Kjartansson's earth, not from the model that is fitted. Every case is seeded.
"""

import csv
import itertools
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import ndimage, signal

import sugabor
from suflows._formats.header import record_dtype
from sugabor._synthetic import traces as synthetic
from sugabor._synthetic.score import match

TRACES, GATHER, SECONDS = 96, 24, 2.4
# Each row of the first table pools these three recordings.
RECORDINGS = ((0.001, "ghosted", 45), (0.002, "impulsive", 35), (0.004, "narrow", 25))


def run(command: str, data: np.ndarray, dt: float) -> np.ndarray:
    records = np.zeros(len(data), record_dtype(data.shape[1], "<"))
    records["ns"], records["dt"], records["data"] = data.shape[1], round(dt * 1e6), data
    records["fldr"] = np.arange(len(data)) // GATHER
    done = subprocess.run(command.split(), input=records.tobytes(), capture_output=True, check=True)
    return np.frombuffer(done.stdout, records.dtype)["data"].astype(float)


def fit(options: str, data: np.ndarray, dt: float) -> tuple[np.ndarray, np.ndarray]:
    """Deconvolved traces, and Q with its bounds as (fits, 3)."""
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "q.csv")
        out = run(f"suqfit table={table} {options}", data, dt)
        rows = list(csv.DictReader(table.read_text().splitlines()))
    return out, np.array(
        [[float(row[k] or "nan") for k in ("q", "q_low", "q_high")] for row in rows]
    )


def spectral_ratio(data: np.ndarray, dt: float, fdom: float) -> np.ndarray:
    """Q from the slope of the log ratio of two 0.8 s gates, over 0.3 to 1.5 times fdom."""
    length = round(0.8 / dt)
    early, late = (
        np.abs(np.fft.rfft(data[:, round(start / dt) :][:, :length] * np.hanning(length))) ** 2
        for start in (0.2, 1.2)
    )
    freqs = np.fft.rfftfreq(length, dt)
    ratio = np.log(ndimage.convolve1d(late, np.ones(5)) / ndimage.convolve1d(early, np.ones(5)))
    band = (freqs > 0.3 * fdom) & (freqs < 1.5 * fdom)
    slope = np.polyfit(freqs[band], ratio[:, band].T, 1)[0]
    return np.where(slope < 0, -2 * np.pi / slope, np.nan)


def figures(relative: np.ndarray) -> str:
    """Fraction resolved, bias of the median, scatter, and coverage if there are bounds."""
    good = relative[np.isfinite(relative[:, 0])]
    if len(good) < 3:
        return f"{len(good) / len(relative):.0%}"
    low, middle, high = np.percentile(np.log(good[:, 0]), (16, 50, 84))
    text = f"{len(good) / len(relative):.0%} / {np.expm1(middle):+.0%} / {(high - low) / 2:.0%}"
    if good.shape[1] == 3:
        text += f" / {np.mean((good[:, 1] <= 1) & (good[:, 2] >= 1)):.0%}"
    return text


def constant_q(snr: int = 10) -> None:
    print("| Q | `preset=land nmix=1` | `key=fldr` | One trace | Spectral ratio, one trace |")
    print("| --- " * 5 + "|")
    for q in (20, 50, 100, 200):
        presets, single, gathers, ratios = [], [], [], []
        for index, (dt, wavelet, fdom) in enumerate(RECORDINGS):
            rng = np.random.default_rng([q, snr, index])
            truth = synthetic.reflectivity(rng, TRACES, round(SECONDS / dt))
            spreading = 1 / (dt * np.arange(truth.shape[1]) + 0.15)
            truth[TRACES // 2 :] *= spreading / spreading[truth.shape[1] // 2]
            data = synthetic.panel(rng, truth, dt, q, fdom, snr, wavelet)
            single.append(fit("out=input", data, dt)[1])
            gathers.append(fit("out=input key=fldr", data, dt)[1])
            ratios.append(spectral_ratio(data, dt, fdom)[:, None])
            # A preset needs neighbors that agree, so each of its gathers has one reflectivity.
            alike = np.repeat(truth[:: GATHER // 4], GATHER, axis=0)
            data = synthetic.panel(rng, alike, dt, q, fdom, snr, wavelet)
            presets.append(fit("out=input preset=land key=fldr nmix=1", data, dt)[1])
        cells = (figures(np.vstack(found) / q) for found in (presets, gathers, single, ratios))
        print(f"| {q} |", " | ".join(cells), "|", flush=True)


def departures(rng: np.random.Generator, dt: float):
    """Name, traces, reflectivity, the Q to compare with, and options."""
    truth = synthetic.reflectivity(rng, TRACES, round(SECONDS / dt))
    times, ns = dt * np.arange(truth.shape[1]), truth.shape[1]
    freqs = synthetic.spectrum_axis(ns, dt)

    def traces(series=truth, q=60, snr=10):
        return synthetic.panel(rng, series, dt, q, 35, snr)

    clean, data = traces(snr=1e9), traces()
    yield "None", data, truth, 60, ""
    layered = np.where(times < 0.8, 35.0, 120.0)
    average = 1 / np.polyfit(times[100:-100], np.cumsum(dt / layered)[100:-100], 1)[0]
    yield "Q of 35 over 120", traces(q=layered), truth, average, ""
    noise_spectrum = synthetic.filtered(
        rng.standard_normal(data.shape), 1 / np.hypot(1, freqs / 15)
    )
    yield (
        "Red noise",
        clean + noise_spectrum / noise_spectrum.std() * synthetic.noise_for(clean, 8),
        truth,
        60,
        "",
    )
    roll = synthetic.ground_roll(rng, np.linspace(0.3, 2.1, TRACES), ns, dt, 35)
    yield "Ground roll", data + 4 * data.std() * roll, truth, 60, ""
    yield "Ground roll, `fitband=20,150`", data + 4 * data.std() * roll, truth, 60, "fitband=20,150"
    hum = np.sin(2 * np.pi * (50 * times + rng.random((TRACES, 1))))
    yield "50 Hz hum", data + synthetic.noise_for(clean, 1) * hum, truth, 60, ""
    ringing = signal.lfilter([1], [1, *[0] * 24, 0.6], clean)
    yield "Reverberation", ringing + data - clean, truth, 60, ""
    band = np.interp(freqs, (4, 8, 70, 90), (0, 1, 1, 0))
    yield "Band-passed, 4-8-70-90 Hz", synthetic.filtered(data, band), truth, 60, ""
    yield "Spreading and t² gain", traces(truth / (times + 0.1)) * times**2, truth, 60, ""
    envelope = np.sqrt(ndimage.uniform_filter1d(data**2, round(0.3 / dt)))
    yield "AGC, 0.3 s", data / envelope, truth, 60, ""
    slant = np.sqrt(times**2 + 0.7**2)
    stretched = [np.array([np.interp(slant, times, x, right=0) for x in y]) for y in (data, truth)]
    yield "NMO, offset over velocity 0.7 s", *stretched, 60, "tmin=0.4"
    yield "Gate of 0.8 s", data, truth, 60, "tmin=0.8 tmax=1.6"
    yield "After sugabor", run("sugabor", data, dt), truth, 60, ""
    yield "No attenuation", traces(q=1e9), truth, 1e9, ""


def robustness(dt: float = 0.002) -> None:
    print("| Departure | suqfit, one trace | spectral ratio | tie, shape | sugabor's tie, shape |")
    print("| --- " * 5 + "|")
    for name, data, truth, q, options in departures(np.random.default_rng(1), dt):
        out, found = fit(options, data, dt)
        smoothed = run(f"sugabor {options if 'tm' in options else ''}", data, dt)
        scores = [
            ", ".join(f"{match(x, truth, dt, shift):.2f}" for shift in (0, 0.04))
            for x in (out, smoothed)
        ]
        ratio = figures(spectral_ratio(data, dt, 35)[:, None] / q)
        print(f"| {name} | {figures(found / q)} | {ratio} |", " | ".join(scores), "|", flush=True)


def layers(dt: float = 0.002, gathers: int = 30) -> None:
    """Three layers that meet at 0.8 and 1.6 s."""
    print("| Traces of a fit | Q | Top layer | Middle | Bottom |")
    print("| --- " * 5 + "|")
    times = dt * np.arange(round(SECONDS / dt))
    kinds = {
        "One": (1, False, {}),
        "24, independent": (GATHER, False, {"key": "fldr"}),
        "24, one reflectivity": (GATHER, True, {"key": "fldr"}),
        "The same, `preset=land nmix=1`": (GATHER, True, {"preset": "land", "nmix": 1}),
    }
    for (name, (size, shared, options)), true in itertools.product(
        kinds.items(), ((40, 120, 70), (150, 60, 200))
    ):
        rng = np.random.default_rng([size, shared, *true])
        count = gathers * (size if size > 1 else 4)
        truth = synthetic.reflectivity(rng, count, len(times)) / (times + 0.15)
        truth = np.repeat(truth[::size], size, axis=0) if shared else truth
        q = np.take(true, np.searchsorted((0.8, 1.6), times)).astype(float)
        data, headers = (
            synthetic.panel(rng, truth, dt, q, 35, 30),
            {"fldr": 1 + np.arange(count) // size},
        )
        rows = sugabor.fit_q(
            data, dt, headers=headers, tq=(0.8, 1.6), out="input", **options
        ).layers
        found = np.array([(row.q, row.q_low, row.q_high) for row in rows], float)
        cells = (figures(found[k::3] / layer_q) for k, layer_q in enumerate(true))
        print(f"| {name} | {', '.join(map(str, true))} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (constant_q, robustness, layers)}
    if set(sys.argv[1:]) - set(parts):
        sys.exit(__doc__)
    for name in sys.argv[1:] or parts:
        parts[name]()
        print()
