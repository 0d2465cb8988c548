"""suqsyn's kinds of data: each holds the physics that its name promises."""

import numpy as np
import pytest

from suflows._errors import UsageError
from suflows._parameters.declaration import build
from sugabor._commands.suqsyn import Parameters, _blocks
from sugabor._synthetic import traces as synthetic

from support import DT, difference, level, output, records

CLEAN = "snr=1e9 noisy=0 roll=0 response=0 qvary=0 nshot=1"


def made(arguments):
    options = build(Parameters, dict(pair.split("=") for pair in arguments.split()))
    return next(_blocks(options, np.random.default_rng(1)))


def transfer(data, truth, begin, end):
    """Frequencies, and the filter that turns the truth into the data in this gate."""
    gate = slice(round(begin / DT), round(end / DT))
    found, true = (
        np.fft.rfft(x[:, gate] * np.hanning(gate.stop - gate.start), 500) for x in (data, truth)
    )
    smooth = [
        np.convolve(x.sum(axis=0), np.ones(7), "same")
        for x in (found * true.conj(), abs(true) ** 2)
    ]
    return smooth[0] / smooth[1]  # at 0, 1, 2 ... Hz


@pytest.mark.parametrize("q", [30, 200])
def test_absorption_by_sample_agrees_with_kjartansson(q):
    series = synthetic.reflectivity(np.random.default_rng(0), 2, 400)
    source = synthetic.source_spectrum(synthetic.spectrum_axis(400, DT), 35)
    spectrum = synthetic.absorbed(series, DT, DT * np.arange(400) / q)
    found = np.fft.irfft(spectrum * synthetic.minimum_phase_spectrum(source))[:, :400]
    assert difference(found, synthetic.propagate(series, DT, q, source)) < 0.5 / q


@pytest.mark.parametrize("kind", ["land", "vibroseis", "marine"])
def test_shots_have_a_geometry_that_agrees_with_itself(kind, tmp_path):
    command = f"suqsyn kind={kind} nshot=3 ntr=8 nt=200 dx=20 truth={tmp_path}/t.su"
    traces, truth = records(output(command), ">"), records((tmp_path / "t.su").read_bytes(), ">")
    assert np.array_equal(traces["gx"] - traces["sx"], 10 * traces["offset"])
    assert len(set(traces["sx"] + traces["gx"] - 200 * traces["cdp"])) == 1
    assert list(traces["fldr"] * 8 + traces["tracf"]) == list(range(9, 33))
    assert np.array_equal(truth["offset"], traces["offset"]) and truth["data"].any()


def test_land_is_quiet_until_the_first_break_and_then_decays():
    data, truth, words = made(f"kind=land {CLEAN} ntr=8 dx=200 q=1e9")
    arrival = abs(words["offset"][0]) / 3000
    assert 0 < np.abs(data[0]).argmax() * DT - arrival < 0.02
    assert level(data[:1], 0, arrival - 0.01) < 0.01 * level(data[:1], arrival, arrival + 0.1)
    early, late = (abs(transfer(data, truth, t - 0.2, t + 0.2)[35]) for t in (0.8, 1.6))
    assert early / late == pytest.approx(2, rel=0.15)


def test_a_sweep_has_no_phase_but_the_earth_has():
    data, truth, words = made(f"kind=vibroseis {CLEAN} ntr=8 q=1e9 sweep=12,70")
    found = transfer(data, truth, 0.6, 1.4)
    assert (words["sfs"], words["sfe"]) == (12, 70)
    assert np.abs(np.angle(found[20:60])).max() < 0.1 and abs(found[80:]).max() < 0.01
    found = transfer(*made(f"kind=vibroseis {CLEAN} ntr=8 q=100")[:2], 0.6, 1.4)
    assert np.angle(found[30]) == pytest.approx(
        -60 / 100 * np.log(np.e / np.pi / DT / 30), abs=0.25
    )


def test_water_absorbs_nothing_and_the_floor_is_where_the_headers_say():
    (lossy, truth, words), (clear, _, _) = (
        made(f"kind=marine {CLEAN} ntr=4 twater=0.8 q={q}") for q in (20, 1e9)
    )
    floor = np.hypot((words["swdep"] + words["gwdep"]) / 10, words["offset"]) / 1500
    assert np.abs(truth[:, :410]).argmax(axis=1) * DT == pytest.approx(floor, abs=DT)
    assert level(lossy, 0.8, 0.83) == pytest.approx(level(clear, 0.8, 0.83), rel=0.1)
    assert level(lossy, 1.5, 2) < 0.3 * level(clear, 1.5, 2)
    found = np.abs(transfer(clear, truth, 1, 2))
    assert found[94] < 0.3 * found[75]  # the cable's ghost


@pytest.mark.parametrize("rfloor", [0.4, -0.3])
def test_ringing_water_echoes_the_floor_once_and_the_rock_twice(rfloor):
    water = f"kind=marine {CLEAN} ntr=1 dx=0.2 q=1e9 twater=0.2 relief=0 fdom=100"
    data, truth, _ = made(f"{water} rfloor={rfloor}")
    quiet, quiet_truth, _ = made(f"{water} rfloor=0")
    assert truth[0, 100] - quiet_truth[0, 100] == pytest.approx(rfloor)
    assert difference(truth[:, 101:], quiet_truth[:, 101:]) < 0.01
    # With the spreading undone, Backus's three-point filter leaves the rock's primaries.
    gained, expected = (x[0] * np.arange(1001) for x in (data, quiet))
    found = gained[600:] + 2 * rfloor * gained[500:-100] + rfloor**2 * gained[400:-200]
    assert difference(found, expected[600:]) < 0.05 < 0.5 < difference(gained[600:], expected[600:])


def test_the_period_shortens_with_offset_and_follows_the_relief(monkeypatch):
    monkeypatch.setattr(synthetic, "reflectivity", lambda rng, *shape: np.zeros(shape))
    data, _, words = made(
        f"kind=marine {CLEAN} nshot=16 ntr=8 dx=50 twater=0.3 relief=0.3 rfloor=0.5"
    )
    top = (words["swdep"] + words["gwdep"]) / 10 / 1500
    floor, multiple = (np.hypot(n * top, words["offset"] / 1500) for n in (1, 2))
    lags = np.fft.irfft(np.abs(np.fft.rfft(data, 2048)) ** 2)[:, 100:200]
    periods = DT * (100 + lags.argmin(axis=1))
    assert periods == pytest.approx(multiple - floor, abs=DT)
    assert periods[7] < 0.9 * periods[0] and periods[-8] > 1.15 * periods[0]


def test_swell_is_slow_and_on_some_channels():
    calm, rough = (
        made(f"kind=marine {CLEAN} ntr=16 nt=500 noisy={share}")[0] for share in (0, 0.4)
    )
    power = np.abs(np.fft.rfft((rough - calm) * np.hanning(500))) ** 2
    assert 2 < np.count_nonzero(power.sum(axis=1) > 1e-6) < 14
    assert power[:, :8].sum() > 0.98 * power.sum()


def test_a_stack_is_zero_phase_level_and_has_a_bright_spot():
    data, truth, words = made("kind=stack ntr=40 nline=2 q=100 snr=1e9")
    early, late = transfer(data, truth, 0.1, 0.7), transfer(data, truth, 1.3, 1.9)
    assert np.abs(np.angle([early[12:50], late[12:50]])).max() < 0.15
    assert abs(late[50] / late[20] * early[20] / early[50]) == pytest.approx(
        np.exp(-np.pi * 30 * 1.2 / 100), rel=0.25
    )
    assert level(data, 1.3, 1.9) == pytest.approx(level(data, 0.1, 0.7), rel=0.35)
    assert level(data[10:14], 0.88, 0.94) > 2 * level(data[24:40], 0.88, 0.98)
    assert (words["fldr"][40], words["tracf"][40], words["cdp"][40]) == (2, 1, 41)


@pytest.mark.parametrize("kind", ["panel", "line", "land", "vibroseis", "marine"])
def test_a_layer_of_q_acts_only_below_its_top(kind):
    one, two = (
        made(f"kind={kind} {CLEAN} ntr=2 nt=400 {q}")[0] for q in ("q=200", "q=200,10 tq=0.4")
    )
    assert difference(two[:, :150], one[:, :150]) < 0.01
    assert level(two, 0.65, 0.8) < 0.6 * level(one, 0.65, 0.8)


@pytest.mark.parametrize("kind", ["land", "vibroseis", "marine", "marine rfloor=0.5", "stack"])
@pytest.mark.parametrize(
    "extreme",
    ["nt=16 ntr=1", "nt=64 dt=0.000013 fdom=5000", "nt=99 q=2 dx=1000 v=10", "nt=300 fdom=240"],
)
def test_odd_sizes_give_live_traces(kind, extreme):
    data = made(f"kind={kind} nshot=1 ntr=3 {extreme}")[0]
    assert np.isfinite(data).all() and data.std(axis=1).min() > 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("q=30,60", "n times"),
        ("q=30,60 tq=5", "must rise"),
        ("kind=marine twater=3", "too little rock"),
        ("kind=vibroseis sweep=10,300", "250 Hz"),
    ],
)
def test_what_cannot_be_made_is_refused(arguments, cause):
    with pytest.raises(UsageError, match=cause):
        made(arguments)
