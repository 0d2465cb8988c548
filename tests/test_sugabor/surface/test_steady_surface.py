"""sugaborsc's presets: sugabor's wavelet, whatever the gain, with relative amplitudes kept."""

import re
import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest

from sugabor import deconvolve, deconvolve_surface
from sugabor._kernel.grid import minimum_phase
from sugabor._synthetic.score import match

from support import DT, difference, output, records, run, samples

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

WORDS = ("fldr", "tracf", "cdp", "offset", "sx", "gx")
NFFT = 4096
FREQS = np.fft.rfftfreq(NFFT, DT)
MIDDLE = slice(300, 850)


@cache
def line(parameters):
    """Traces, header words and reflectivity, from suqsyn."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "truth.su"
        traces = records(output(f"suqsyn {parameters} truth={path}"), ">")
        truth = samples(path.read_bytes(), ">")
    return traces["data"].astype(float), {word: traces[word].astype(int) for word in WORDS}, truth


def solve(data, words, preset="land", **parameters):
    return deconvolve_surface(data, DT, headers=words, preset=preset, threads=1, **parameters)


def filtered(data, spectrum):
    return np.fft.irfft(np.fft.rfft(data, NFFT) * spectrum)[:, : data.shape[1]]


def in_band(data):
    return filtered(data, np.interp(FREQS, (5, 10, 40, 55), (0, 1, 1, 0)))


def nrms(first, second):
    """In percent, over the middle of the record, in gates that are each scaled to one rms."""
    gates = [in_band(data)[:, MIDDLE].reshape(len(data), -1, 110) for data in (first, second)]
    first, second = (gate / gate.std(axis=2, keepdims=True) for gate in gates)
    return 100 * np.std(first - second)


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("preset", ["land", "vibroseis"])
def test_a_smooth_gain_leaves_the_wavelet(preset, seed):
    data, words, _ = line(f"kind={preset} nshot=8 ntr=24 seed={seed}")
    times = DT * np.arange(data.shape[1])
    plain = solve(data, words, preset)
    by_shot = partial(deconvolve, dt=DT, headers=words, preset=preset, threads=1)
    for gain in (times**2, np.exp(-times), 1.5 + np.sin(2 * times)):
        change = nrms(plain, solve(data * gain, words, preset))
        # A steep gain also reshapes each window, which can move the estimate that both start from.
        assert change < 15 or change < nrms(by_shot(data), by_shot(data * gain)) + 3


@pytest.mark.parametrize("preset", ["land", "vibroseis"])
def test_without_station_effects_the_result_is_nearly_sugabor_s(preset):
    data, words, _ = line(f"kind={preset} nshot=8 ntr=24 response=0 qvary=0 noisy=0 roll=0")
    by_shot = deconvolve(data, DT, headers=words, preset=preset, threads=1)
    assert nrms(solve(data, words, preset), by_shot) < 25


def test_the_order_of_the_shots_changes_nothing():
    data, words, _ = line("kind=land nshot=8 ntr=24 seed=1")
    order = np.argsort(-words["fldr"], kind="stable")
    reordered = solve(data[order], {word: values[order] for word, values in words.items()})
    assert difference(reordered, solve(data, words)[order]) < 1e-2


def sand(seed, shots=24, channels=48, ns=1251):
    """Traces, header words and reflectivity. A sand at 1.4 s brightens with offset in mid-line.

    Every source and receiver has a gain, a tilt and a resonance, each of 3.5 dB rms.
    """
    rng = np.random.default_rng(seed)
    times = DT * np.arange(ns)
    shot, channel = np.divmod(np.arange(shots * channels), channels)
    receiver = 2 * shot + channel + 2
    cdp = 2 * shot + receiver
    reflectivity = np.tile(0.05 * rng.laplace(size=ns), (len(shot), 1))
    reflectivity[:, 700] += 0.3 + (np.abs(cdp / cdp.max() - 0.5) < 0.15) * channel / channels

    source = np.log((FREQS / 30) ** 2 / (1 + (FREQS / 30) ** 2) ** 2 + 1e-5)
    log_amplitude = source - np.pi * np.outer(times / 80, FREQS)
    phase = np.array([minimum_phase(row) for row in log_amplitude])
    wavelets = np.fft.irfft(
        np.exp(log_amplitude + 1j * (phase - 2 * np.pi * np.outer(times, FREQS)))
    )
    data = reflectivity / (times + 0.3) @ wavelets[:, :ns]

    for station in (shot, receiver):
        gain, tilt, peak = 0.4 * rng.standard_normal((3, station.max() + 1, 1))
        resonance = np.exp(-(((FREQS - rng.uniform(20, 70, gain.shape)) / 15) ** 2))
        response = gain + tilt * np.tanh(FREQS / 60) + peak * resonance
        phase = np.array([minimum_phase(row) for row in response])
        data = filtered(data, np.exp(response + 1j * phase)[station])
    data += 0.05 * data[:, 600:].std() * rng.standard_normal(data.shape)
    words = {"fldr": shot + 1, "tracf": channel + 1, "cdp": cdp, "offset": 25 * (channel + 2)}
    return data, words | {"sx": 1000 + 50 * shot, "gx": 1000 + 25 * receiver}, reflectivity


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_sand_keeps_its_amplitude_under_station_responses(seed):
    data, words, reflectivity = sand(seed)

    def scatter_db(traces):
        found, true = (in_band(one)[:, 685:716].std(axis=1) for one in (traces, reflectivity))
        return np.std(20 * np.log10(found / true))

    before = scatter_db(data)
    after = scatter_db(solve(data, words))
    print(f"scatter of the sand's amplitude: {before:.2f} dB in, {after:.2f} dB out")
    assert before > 4
    assert after < 0.6


def test_noise_ahead_of_late_arrivals_is_not_taken_for_a_weak_offset():
    data, words, _ = sand(1, shots=6)
    onset = 20 * np.maximum(words["tracf"] - 1, 0)[:, None]
    noise = 1e-2 * data[:, -300:].std() * np.random.default_rng(0).standard_normal(data.shape)
    late = solve(np.where(np.arange(data.shape[1]) > onset, data, noise), words)[:, -250:]
    far_over_near = late[words["tracf"] > 40].std() / late[words["tracf"] < 9].std()
    assert abs(20 * np.log10(far_over_near)) < 3


def test_q_follows_a_change_along_the_line():
    data, words, truth = line("kind=land nshot=30 ntr=32 dx=25 q=60 snr=10 qvary=0.4 roll=0")
    ties = [
        match(solve(data, words, msmo=msmo)[:, MIDDLE], truth[:, MIDDLE], DT) for msmo in (200, 1e6)
    ]
    assert ties[0] > ties[1] + 0.03


def test_ground_roll_is_damped_by_offset(monkeypatch):
    data, words, truth = line("kind=land nshot=8 ntr=32 dx=25 q=60 snr=10 qvary=0 roll=10")
    damped = match(solve(data, words)[:, MIDDLE], truth[:, MIDDLE], DT)
    monkeypatch.setattr("sugabor._surface.linear.ground_roll._THRESHOLD", np.inf)
    assert damped > match(solve(data, words)[:, MIDDLE], truth[:, MIDDLE], DT) + 0.01


def test_verbose_gives_the_q_of_the_operator():
    raw = output("suqsyn kind=land nshot=8 q=60 qvary=0")
    used, sugabors = (
        float(re.search(r"Q in the operator: ([\d.]+)", run(command, raw).message)[1])
        for command in ("sugaborsc preset=land verbose=1", "sugabor preset=land verbose=1")
    )
    assert used == pytest.approx(sugabors, rel=0.05) and 45 < used < 85
