"""sugaborsc's presets, and the parameters that shape its operators."""

import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from suflows._errors import UsageError
from sugabor import deconvolve_surface
from sugabor._surface.linear.neighbors import follows_neighbor
from sugabor._surface.model.file import read_model
from sugabor._synthetic.line import Earth, Line

from support import DT, difference, output, records, run, samples

FIXTURES = Path(__file__).parent.parent / "fixtures"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@cache
def line():
    data, _, words = next(Earth(Line(shots=6, channels=16), np.random.default_rng(1)).traces())
    return data, {name: np.broadcast_to(word, len(data)) for name, word in words.items()}


def solve(data=None, words=None, dt=DT, **parameters):
    data, words = line()[0] if data is None else data, line()[1] if words is None else words
    parameters |= {} if "modelin" in parameters else {"niter": 1}
    return deconvolve_surface(data, dt, headers=words, threads=1, **parameters)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    path = str(tmp_path_factory.mktemp("plain") / "m.npz")
    return path, solve(modelout=path, scale="none")


def power(data, low, high):
    freqs = np.fft.rfftfreq(data.shape[1], DT)
    return np.square(np.abs(np.fft.rfft(data)))[:, (freqs >= low) & (freqs < high)].mean()


def test_a_version_3_file_gives_the_result_that_it_gave_when_written():
    given = (FIXTURES / "line-v3.su").read_bytes()
    done = run(f"sugaborsc modelin={FIXTURES}/lsq-v3.npz verbose=1", given)
    assert "preset=land" in done.message
    assert difference(samples(done.stdout)[::4], np.load(FIXTURES / "lsq-v3-result.npy")) < 1e-3


@pytest.mark.parametrize(
    "parameters",
    [
        {"preset": "land", "whiten": 200, "f": (4, 8, 80, 120)},
        {"preset": "vibroseis", "blue": 0.5},
        {"preset": "marine", "fref": 30},
        {"noise": "coherence", "f": "auto", "level": "input"},
    ],
)
def test_a_model_remembers_and_stays_a_linear_filter(parameters, tmp_path):
    path, data = str(tmp_path / "m.npz"), line()[0]
    out = solve(modelout=path, **parameters)
    assert difference(solve(modelin=path), out) < 1e-5
    other = np.random.default_rng(2).normal(0, data.std(), data.shape) * (data != 0)
    again = {"modelin": path, "preset": parameters.get("preset")}
    assert difference(solve(data + other, **again) - solve(other, **again), out) < 1e-3


def test_shuffled_traces_still_find_their_neighbors():
    data, words = line()
    order = np.random.default_rng(3).permutation(len(data))
    shuffled = {name: word[order] for name, word in words.items()}
    out = solve(data[order], shuffled, preset="land")
    assert difference(out, solve(preset="land", noise="model")[order]) > 0.05
    assert difference(out, solve(preset="land")[order]) < 1e-2


def test_neighbors_share_a_gather_and_stand_side_by_side():
    stations = {"source": np.array([0, 0, 0, 1, 2, 4]), "receiver": np.array([0, 1, 3, 4, 4, 4])}
    assert follows_neighbor(stations, np.zeros(6, int)).tolist() == [0, 1, 0, 0, 1, 0]


def test_fine_resolution_finds_a_receiver_s_reverberation(tmp_path):
    data, words = line()
    ringing, rows = data.copy(), words["gx"] == np.sort(words["gx"])[len(data) // 2]
    ringing[rows, 30:] += 0.7 * data[rows, :-30]
    solve(ringing, resolution="fine", fsmo=5, modelout=str(tmp_path / "m.npz"))
    model = read_model(str(tmp_path / "m.npz")).solution
    station = np.searchsorted(np.unique(words["gx"]), words["gx"][rows][0])
    band = (model.freqs > 15) & (model.freqs < 60)
    comb = np.log(np.abs(1 + 0.7 * np.exp(2j * np.pi * model.freqs[band] * 30 * DT)))
    found = model.terms["receiver"].spectrum[station, 0, band]
    assert 0.4 < np.polyfit(comb, found, 1)[0] < 1.1  # splines alone give about 0


@pytest.mark.parametrize(
    ("parameters", "band"),
    [({"maxlow": 0}, (0, 3)), ({"whiten": 10}, (70, 120)), ({"blue": 1}, (5, 15))],
)
def test_a_limit_lowers_its_band_with_a_stored_model(parameters, band, plain):
    path, before = plain
    after = solve(modelin=path, scale="none", **parameters)
    was, now = (power(one, *band) / power(one, 25, 40) for one in (before, after))
    assert now < 0.5 * was


def test_fref_moves_events_by_the_dispersion_of_the_model_s_q(plain):
    path, before = plain
    after, late = solve(modelin=path, scale="none", fref=30), slice(400, 600)
    lags = np.arange(-30, 31)
    lag = lags[np.argmax([np.vdot(np.roll(before, n, 1)[:, late], after[:, late]) for n in lags])]
    expected = read_model(path).solution.inverse_q * np.log(np.e / (np.pi * DT) / 30) / np.pi
    assert lag * DT == pytest.approx(expected, rel=0.3)


def test_attenuation_begins_at_the_sea_floor(tmp_path):
    solve(twater=0.5, modelout=str(tmp_path / "m.npz"))
    model = read_model(str(tmp_path / "m.npz")).solution
    band = (model.freqs > 10) & (model.freqs < 60)
    first, last = (
        np.polyfit(model.freqs[band], row[band], 1)[0] for row in model.attenuation[[0, -1]]
    )
    assert model.times[0] == pytest.approx(0.5)
    assert abs(first) < 0.1 * -last


@pytest.mark.parametrize("preset", ["land", "vibroseis", "marine"])
@pytest.mark.parametrize(("count", "dt"), [(1, 0.004), (16, 0.00025)])
def test_a_preset_needs_no_geometry(preset, count, dt):
    data = line()[0][:count]
    words = {"fldr": 7, "tracf": np.arange(count) + 1} if count > 1 else {}
    with pytest.warns(UserWarning, match="skey=fldr" if words else "no stations"):
        out = solve(data, words, dt, preset=preset)
    assert np.square(out).sum() == pytest.approx(np.square(data).sum(), rel=0.05)
    assert difference(out, data) > 0.3


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"preset": "stack"}, "sugabor preset=stack"),
        ({"preset": "land", "method": "three"}, "method=lsq"),
        ({"noise": "coherence", "method": "four-q"}, "method=lsq"),
        ({"fref": 30, "zerophase": "midpoint"}, "fref="),
        ({"f": "auto", "modelin": str(FIXTURES / "four-q-v1.npz")}, "method=lsq"),
    ],
)
def test_what_cannot_work_is_refused(parameters, message):
    traces = records((FIXTURES / "line-v1.su").read_bytes())
    with pytest.raises(UsageError, match=message):
        solve(traces["data"], {"sx": traces["sx"]}, traces["dt"][0] / 1e6, **parameters)


def test_a_stack_draws_a_warning():
    data, words = line()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solve(data, words | {"offset": 100, "nhs": 12}, method="three")
    assert sum("preset=stack" in str(one.message) for one in caught) == 1


def test_preset_vibroseis_ties_a_sweep_that_minimum_phase_does_not(tmp_path):
    made = run(f"suqsyn kind=vibroseis nshot=4 ntr=24 endian=little truth={tmp_path}/truth.su")
    traces, truth = records(made.stdout), samples((tmp_path / "truth.su").read_bytes())
    words = {name: traces[name] for name in ("fldr", "tracf", "sx", "gx", "cdp", "offset")}

    def tie(preset):
        out = solve(traces["data"], words, preset=preset)
        a, b = (np.fft.rfft(one[:, 300:800])[:, 15:55] for one in (out, truth))
        return np.mean(np.vecdot(a, b).real / np.linalg.norm(a, axis=1) / np.linalg.norm(b, axis=1))

    assert tie("vibroseis") > max(0.65, tie("land") + 0.1)


def test_strong_noise_that_grows_with_time_changes_no_method():
    shots = "suqsyn kind=vibroseis nshot=4 ntr=32 nt=1000 q=100 snr=0.5 fdom=10 seed=469"
    gained = records(output(shots), ">").copy()
    gained["data"] *= (DT * np.arange(1000)) ** 2
    done = run("sugaborsc preset=vibroseis verbose=1", gained.tobytes())
    assert done.returncode == 0 and "Q in the operator" in done.message
    assert np.isfinite(samples(done.stdout, ">")).all()
