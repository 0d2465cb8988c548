"""The presets on each kind of data, and the parameters that they are made of."""

import warnings
from functools import cache

import numpy as np
import pytest

import sugabor
from sugabor._synthetic.score import match

from support import DT, difference, output, panel, records, refused, run, su

WORDS = ["fldr", "tracf", "cdp", "offset", "sx", "gx", "scalco", "swdep", "gwdep", "scalel", "nhs"]
pytestmark = pytest.mark.filterwarnings("ignore::sugabor.Notice")


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    @cache
    def make(arguments):
        path = tmp_path_factory.mktemp("truth") / "truth.su"
        found = records(output(f"suqsyn {arguments} truth={path}"), ">")
        truth = records(path.read_bytes(), ">")["data"].astype(float)
        return found["data"].astype(float), {word: found[word] for word in WORDS}, truth

    return make


def lag(a, b):
    """Of a behind b, in samples."""
    spectrum = (np.fft.rfft(a, 2048) * np.fft.rfft(b, 2048).conj()).sum(axis=0)
    return (np.fft.fftshift(np.fft.irfft(spectrum, 20480)).argmax() - 10240) / 10


def said(data, **parameters):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sugabor.fit_q(data, DT, **parameters)
    return [str(warning.message) for warning in caught if "apparent" not in str(warning.message)]


@pytest.mark.parametrize(
    "kind, least", [("land", 0.75), ("vibroseis", 0.75), ("marine", 0.75), ("stack", 0.8)]
)
def test_a_preset_ties_its_kind_of_data(kind, least, made):
    data, headers, truth = made(
        f"kind={kind} " + ("ntr=96" if kind == "stack" else "nshot=6 ntr=32 dx=12 q=100")
    )
    found = sugabor.deconvolve(data, DT, headers=headers, preset=kind)
    assert np.array_equal(found, sugabor.fit_q(data, DT, headers=headers, preset=kind).traces)
    tie, plain = (
        match(x[:, 150:], truth[:, 150:], DT) for x in (found, sugabor.deconvolve(data, DT))
    )
    assert tie > least and tie > plain + 0.15
    assert found.std() == pytest.approx(data.std(), rel=0.05)


@pytest.mark.parametrize("preset", ["land", "vibroseis", "marine", "stack"])
@pytest.mark.parametrize(
    "traces, ns, dt", [(1, 1001, 0.002), (2, 64, 0.004), (7, 500, 13e-6), (5, 300, 0.02)]
)
def test_a_preset_needs_nothing_else(preset, traces, ns, dt):
    data = panel(traces, ns, dt, fdom=0.07 / dt, snr=30)[0]
    data[1:2] = 0
    found = sugabor.deconvolve(data, dt, preset=preset)
    assert np.isfinite(found).all() and not found[1:2].any()
    assert 0.5 < found.std() / data.std() < 2 and difference(found, data) > 0.1
    assert difference(sugabor.deconvolve(data * 1e-20, dt, preset=preset) * 1e20, found) < 0.03


def test_a_preset_is_its_list_and_a_given_parameter_wins():
    raw = output("suqsyn kind=land nshot=3 ntr=12 nt=500")
    done = run("sugabor preset=land nmix=3 verbose=1", raw)
    (listed,) = [line.split(" is ")[1] for line in done.message.splitlines() if "=land is " in line]
    assert "key=fldr" in listed and "nmix" not in listed
    assert (
        output(f"sugabor {listed} nmix=3", raw)
        == done.stdout
        != output("sugabor preset=land nmix=1", raw)
    )
    refused(run("sugabor preset=lnad", raw), 2, "land")


def test_the_model_serves_where_neighbors_share_nothing():
    data, truth = panel(24, snr=10)
    assert match(sugabor.deconvolve(data, DT, headers={"fldr": 1}, preset="land"), truth, DT) > 0.88


def test_events_of_two_dips_leave_no_hole_in_the_spectrum():
    """The second set lags 8 ms more on each trace, and so cancels in the cross-power at 62 Hz."""
    flat, steep = (panel(1, 1400, q=300, fdom=20, seed=seed)[0][0] for seed in (0, 1))
    data = np.array([flat[:1001] + steep[4 * k : 4 * k + 1001] for k in range(48)])
    found = sugabor.deconvolve(data, DT, preset="land", departure="keep")
    power = np.mean(np.abs(np.fft.rfft(found[:, 250:750] * np.hanning(500))) ** 2, axis=0)
    assert power[55:75].mean() > 0.3 * power[15:26].mean()


def test_coherence_damps_noise_that_looks_like_signal():
    """Each trace has a narrow band of noise that decays as the signal does."""
    own = np.fft.rfft(panel(24, seed=1)[0], 2048)
    band = np.exp(-(((np.fft.rfftfreq(2048, DT) - 30) / 8) ** 2))
    data = panel(1)[0] + 4 * np.fft.irfft(own * band)[:, :1001]

    def noise(**parameters):
        found = sugabor.deconvolve(data, DT, key="ns", smooth="qfit", whiten=40, **parameters)
        return (found - found.mean(axis=0)).std() / found.std()

    assert noise(noise="coherence") < 0.8 * noise()


def test_a_stack_keeps_its_times_and_its_lateral_amplitudes(made):
    data, headers, _ = made("kind=stack ntr=96")
    data = data * np.linspace(1, 3, 96)[:, None]
    found = sugabor.deconvolve(data, DT, headers=headers, preset="stack")
    assert lag(found, data) == 0
    assert found.std(axis=1) == pytest.approx(data.std(axis=1), rel=1e-3)


def test_fref_moves_events_by_the_dispersion():
    data = panel(12, q=50)[0]
    early, late = (
        sugabor.fit_q(data, DT, key="ns", q=50, fref=f).traces * (abs(np.arange(1001) - 500) < 50)
        for f in (12000, 30)
    )
    assert lag(late, early) * DT == pytest.approx(np.log(12000 / 30) / (np.pi * 50), rel=0.05)


def test_blue_tilts_the_spectrum():
    data = panel(12)[0]
    white, blue = (
        np.square(abs(np.fft.rfft(sugabor.deconvolve(data, DT, blue=b)))).sum(axis=0)
        for b in (0, 0.5)
    )
    ratio = [blue[band].sum() / white[band].sum() for band in (slice(36, 44), slice(116, 124))]
    assert ratio[1] / ratio[0] == pytest.approx(3, rel=0.1)


def test_zerophase_source_leaves_phase_to_the_attenuation():
    data = panel(12, q=1e6)[0]
    found, zero = (
        sugabor.fit_q(data, DT, key="ns", q=1e6, **p).traces
        for p in ({"zerophase": "source"}, {"phase": "zero"})
    )
    assert difference(found, zero) < 0.01


@pytest.mark.parametrize("twater", [0.6, "sdel", "auto"])
def test_attenuation_starts_at_the_sea_floor(twater):
    lossy, lossless = (np.pad(panel(12, 701, q=q)[0], ((0, 0), (300, 0))) for q in (60, 1e6))
    found = sugabor.fit_q(
        lossy, DT, headers={"sdel": 600}, key="ns", q=60, out="qcomp", twater=twater
    )
    assert match(found.traces[:, 250:], lossless[:, 250:], DT) > 0.9


@pytest.mark.parametrize("smooth", ["hyperbolic", "qfit"])
def test_the_automatic_band_narrows_with_time(smooth):
    found = sugabor.deconvolve(panel(8, q=40, snr=10)[0], DT, smooth=smooth, f="auto")
    early, late = (
        np.square(abs(np.fft.rfft(part * np.hanning(200)))).sum(axis=0)
        for part in (found[:, 50:250], found[:, 750:950])
    )
    assert (
        early[32:40].sum() > 0.2 * early[8:16].sum() and late[32:40].sum() < 0.01 * late[8:16].sum()
    )


def test_a_low_cut_is_not_raised_into_a_swell():
    freqs = np.fft.rfftfreq(1001, DT)
    data = np.fft.irfft(np.fft.rfft(panel(8)[0]) * (freqs**4 / (freqs**4 + 10**4) + 1e-3), 1001)

    def swell(**parameters):
        power = np.square(abs(np.fft.rfft(sugabor.deconvolve(data, DT, **parameters)))).sum(axis=0)
        return power[freqs < 3].mean() / power[(freqs > 15) & (freqs < 45)].mean()

    assert swell() < 0.03 < 0.2 < swell(maxlow=200)


def test_harm_is_foretold_and_names_the_preset(made):
    stack, headers, _ = made("kind=stack ntr=96")
    (message,) = said(stack, headers=headers, key="ns")
    assert "preset=stack" in message and not said(stack, key="ns", phase="zero")
    (message,) = said(panel(24, q=30, snr=1)[0])
    assert "shift events" in message and "preset=land" in message
    assert not said(panel(24)[0]) and not said(panel(24, q=30, snr=1)[0], preset="land")
    assert "preset=stack" in run("sugabor", su(stack)).message


@pytest.mark.parametrize(
    "line",
    [
        "nt=2001",
        "nt=3001 q=30",
        "nt=1501 dt=0.001",
        "nt=1501 snr=1 fdom=25 seed=14",
        "nt=2001 dt=0.001 snr=0.5 fdom=60",
    ],
)
def test_a_long_or_noisy_stack_keeps_its_level_at_all_times(line):
    raw = output(f"suqsyn kind=stack ntr=80 {line}")
    before, after = (
        records(one, ">")["data"][:, 1:].reshape(80, 4, -1).std(axis=(0, 2))
        for one in (raw, output("sugabor preset=stack", raw))
    )
    assert np.abs(np.log(after / before)).max() < np.log(1.4)


def test_none_switches_off_what_a_preset_sets():
    raw = su(panel(12, 400)[0], fldr=np.repeat([1, 2], 6))
    assert "key=fldr" in run("sugabor preset=land verbose=1", raw).message
    done = run("sugabor preset=land key=none verbose=1", raw)
    assert done.returncode == 0 and "key=fldr" not in done.message
    assert output("sugabor preset=none", raw) == output("sugabor", raw)
    refused(run("sugabor twin=none", raw), 2, "twin")


def test_a_result_that_is_not_finite_is_never_returned(monkeypatch):
    monkeypatch.setattr(
        "sugabor._jobs.steps.Applier.single",
        lambda _, traces, batch, design: np.nan * traces.design_copy,
    )
    with pytest.raises(ArithmeticError, match="not finite"):
        sugabor.deconvolve(panel(2, 400)[0], DT)


def test_a_gained_record_with_a_wide_empty_band_keeps_its_end():
    found = records(
        output("suqsyn kind=marine nshot=1 ntr=32 nt=5000 dt=0.001 q=200 snr=3 fdom=20 seed=256"),
        ">",
    )
    data, headers = found["data"] * np.arange(5000.0) ** 2, {word: found[word] for word in WORDS}
    levels = (
        sugabor.deconvolve(data, 0.001, headers=headers, preset="marine")
        .reshape(32, 10, -1)
        .std(axis=2)
    )
    levels = np.median(levels, axis=0)[3:]
    assert levels.min() > 0.3 * levels.max()
