"""sugaborsc takes out the water's reverberation, and puts nothing ahead of the sea floor."""

import re
from functools import cache

import numpy as np
import pytest

from suflows._errors import DataError
from suflows._formats import reader
from sugabor import deconvolve_surface
from sugabor._surface.solvers import water
from sugabor._synthetic.score import match

from support import DT, difference, output, records, run, su

pytestmark = pytest.mark.filterwarnings("ignore::sugabor.Notice")

SHOTS, CHANNELS = 4, 24
WORDS = ("fldr", "tracf", "cdp", "offset", "sx", "gx", "scalco")


@cache
def line(twater=0.2, snr=30):
    """Corrected for spreading."""
    made = f"suqsyn kind=marine nshot={SHOTS} ntr={CHANNELS} dx=12 q=100 noisy=0 seed=1"
    traces = records(output(f"{made} twater={twater} snr={snr}"), ">")
    gained = traces["data"] * DT * np.arange(1, traces["data"].shape[1] + 1)
    return gained, {word: traces[word].astype(int) for word in WORDS}


def periods():
    """They lengthen from shot to shot, and shorten with offset."""
    words = line()[1]
    return 0.19 + 0.01 * (words["fldr"] - 1) - 0.0003 * (words["tracf"] - 1)


def ringing(strength=0.4):
    data = line()[0]
    echo = strength * np.exp(-2j * np.pi * np.fft.rfftfreq(8192, DT) * periods()[:, None])
    return np.fft.irfft(np.fft.rfft(data, 8192) / (1 + echo) ** 2)[:, : data.shape[1]]


def solved(data, words=None, dt=DT, threads=1, **given):
    given = given if "modelin" in given else {"preset": "marine"} | given
    return deconvolve_surface(data, dt, headers=words or line()[1], threads=threads, **given)


def layer_of(path):
    with np.load(path) as model:
        return {name: model[name] for name in model if name.startswith("water_")}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = str(tmp_path_factory.mktemp("water") / "m.npz")
    return path, solved(ringing(), modelout=path)


def test_ringing_water_comes_out_like_water_that_does_not_ring(stored):
    quiet = solved(line()[0])
    assert match(stored[1], quiet, DT) > 0.97
    assert match(solved(ringing(), reverb="keep"), quiet, DT) < 0.8


def test_the_period_is_followed_along_the_line_and_with_offset(stored):
    layer = layer_of(stored[0])
    true = periods().reshape(SHOTS, layer["water_places"].shape[1], -1).mean(axis=2)
    order = np.argsort(layer["water_periods"].mean(axis=(1, 2)))
    found = np.sort(layer["water_periods"].mean(axis=2)[order], axis=1)
    assert found == pytest.approx(np.sort(true, axis=1), abs=0.001)
    assert layer["water_strength"] == pytest.approx(0.4, abs=0.05)


def test_water_that_does_not_ring_is_left_alone():
    np.testing.assert_array_equal(solved(line()[0]), solved(line()[0], reverb="keep"))


def test_what_one_shot_shows_alone_is_not_removed(tmp_path):
    data, words = line()
    more = {word: np.tile(values, 2) for word, values in words.items()}
    more["sx"] = more["sx"] + np.repeat([0, 10_000], len(data))
    alone = np.vstack([ringing(0.4 * (words["fldr"] == 2)[:, None]), data])
    solved(alone, more, modelout=str(tmp_path / "m.npz"))
    assert not layer_of(tmp_path / "m.npz")["water_strength"].any()


def test_a_stored_model_gives_the_same_traces_and_is_linear(stored):
    path, result = stored
    other = np.random.default_rng(2).normal(0, ringing().std(), result.shape) * (line()[0] != 0)
    assert difference(solved(ringing(), modelin=path), result) < 1e-5
    both = solved(ringing() + other, modelin=path)
    assert difference(both - solved(other, modelin=path), result) < 1e-3


def test_a_source_that_the_model_lacks_borrows_no_reverberation(stored, tmp_path):
    with np.load(stored[0]) as model:
        np.savez(tmp_path / "m.npz", **dict(model) | {"water_strength": np.zeros(SHOTS)})
    moved = line()[1] | {"sx": line()[1]["sx"] + 7}
    with pytest.warns(UserWarning, match="4 source"):
        found = solved(ringing(), moved, modelin=stored[0])
    np.testing.assert_array_equal(found, solved(ringing(), moved, modelin=str(tmp_path / "m.npz")))


@pytest.mark.parametrize(("room", "drawn", "threads"), [(1 << 27, 480, 2), (0, 480, 1), (0, 16, 1)])
def test_order_parts_and_threads_do_not_change_the_layer(
    room, drawn, threads, monkeypatch, tmp_path
):
    """With no room, each pass completes one shot."""
    monkeypatch.setattr(water, "_SAMPLE_TRACES", drawn)
    solved(ringing(), modelout=str(tmp_path / "sorted.npz"))
    monkeypatch.setattr(water, "_WAITING_BYTES", room)
    monkeypatch.setattr(reader, "BLOCK_BYTES", 8000)
    order = np.random.default_rng(3).permutation(SHOTS * CHANNELS)
    words = {word: values[order] for word, values in line()[1].items()}
    solved(ringing()[order], words, threads=threads, modelout=str(tmp_path / "shuffled.npz"))
    expected = layer_of(tmp_path / "sorted.npz")
    assert expected["water_strength"].all()
    assert (expected["water_places"].shape[1] == CHANNELS // 4) == (drawn > CHANNELS)
    np.testing.assert_equal(layer_of(tmp_path / "shuffled.npz"), expected)


def test_channels_stand_in_for_offsets():
    words = {word: line()[1][word] for word in ("fldr", "tracf")}
    assert match(solved(ringing(), words), solved(line()[0], words), DT) > 0.97


@pytest.mark.parametrize("method", ["lsq", "four-q"])
def test_the_command_removes_it_without_a_preset_and_says_so(method, tmp_path):
    raw = su(ringing(), **line()[1])
    done = run(f"sugaborsc method={method} reverb=remove verbose=1 modelout={tmp_path}/m.npz", raw)
    found = re.search(r"reverberation: period (\S+) to (\S+) s, .* in 4 of 4", done.message)
    assert [float(text) for text in found.groups()] == pytest.approx([0.187, 0.217], abs=0.002)
    assert output(f"sugaborsc modelin={tmp_path}/m.npz", raw) == done.stdout


def test_reverberation_needs_sources():
    words = {"gx": line()[1]["gx"]}
    with pytest.raises(DataError, match="name the shots with skey="):
        solved(ringing(), words, preset=None, terms="receiver", reverb="remove")


def level_db(data, begin, end):
    return 20 * np.log10(data[:, round(begin / DT) : round(end / DT)].std())


@pytest.mark.parametrize("unit", [1, 1e-12])
def test_the_water_keeps_its_samples_and_stays_quiet(unit):
    data, words = line(twater=1.0, snr=100)
    found = solved(unit * data, words) / unit
    before, after = (level_db(x, 0.6, 0.87) - level_db(x, 0.95, 1.3) for x in (data, found))
    assert before - 10 < after < before + 2
    assert np.corrcoef(data[0, 300:430], found[0, 300:430])[0, 1] > 0.999


def test_the_same_samples_at_a_far_higher_rate_get_a_shorter_window(tmp_path):
    dt, path = 0.00003, str(tmp_path / "m.npz")
    profile = solved(line()[0], dt=dt, modelout=path)
    with np.load(path) as model:
        settings = dict(text.split("=") for text in model["settings"])
    assert 1 / 128 <= float(settings["timescale"]) <= 1 / 32
    assert match(profile, solved(line()[0]), DT) > 0.8
    assert difference(solved(line()[0], dt=dt, modelin=path), profile) < 1e-5


def test_a_sea_floor_under_the_traces_is_named_and_picked_instead():
    with pytest.warns(UserWarning, match="under the traces' end, so twater=auto"):
        found = solved(line()[0], twater=20)
    np.testing.assert_array_equal(found, solved(line()[0]))
