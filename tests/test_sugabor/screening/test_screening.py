"""Damage is found and left out; strong arrivals are not damage."""

import warnings

import numpy as np
import pytest

import sugabor

from support import DT, difference, geometry, output, panel, records, run, samples, su

BAD, TIME = 9, DT * np.arange(1001)
NOISE = np.random.default_rng(5).standard_normal(1001)
FAULTS = {
    "spikes": lambda x: x + 1e3 * (np.arange(1001) == 600),
    "bursts": lambda x: x + 20 * NOISE * (abs(TIME - 1.2) < 0.06),
    "hum": lambda x: x + 4 * np.sin(2 * np.pi * 49.8 * TIME) + np.sin(2 * np.pi * 149.4 * TIME),
    "bias or drift": lambda x: x + 5 + 8 * np.sin(1.5 * TIME),
    "a stuck run": lambda x: np.where(TIME > 1, 30, x),
    "clipping": lambda x: np.clip(x, -0.4, 0.4),
    "noise that sets in late": lambda x: x + 5 * NOISE * (TIME > 1.5),
    "a level far above": lambda x: 300 * x,
    "neighbors'": lambda x: x + 60 * np.sin(25 * TIME) * np.exp(-(((TIME - 1.4) / 0.25) ** 2)),
    "one constant value": lambda x: 0 * x + 50,
}


def clean():
    data = panel(24, snr=20)[0]
    return data / data.std()


def filtered(job, data, **parameters):
    """The result, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = job(data, DT, headers=geometry(len(data), 12), **parameters)
    return getattr(result, "traces", result), [
        str(w.message) for w in caught if "left out" in str(w.message)
    ]


@pytest.mark.parametrize("kind", FAULTS)
def test_damage_is_named_and_leaves_the_ensemble_alone(kind):
    damaged = clean()
    damaged[BAD] = FAULTS[kind](damaged[BAD])
    expected, silence = filtered(sugabor.fit_q, clean(), key="ns")
    found, (message,) = filtered(sugabor.fit_q, damaged, key="ns")
    assert not silence and kind in message and f"1 trace, first in trace {BAD + 1}" in message
    assert ";" not in message
    assert ("out of the output" in message) == (kind in ("hum", "bias or drift", "a stuck run"))
    change = np.delete(found - expected, BAD, 0)
    assert change.std() < 0.05 * expected.std()


@pytest.mark.parametrize("kind", ["spikes", "hum", "bias or drift"])
def test_the_rest_of_a_damaged_trace_comes_out_as_without_it(kind):
    trace = clean()[BAD, None]
    expected, found = (
        filtered(sugabor.deconvolve, x, f=(2, 6, 90, 130))[0][0]
        for x in (trace, FAULTS[kind](trace))
    )
    away = abs(TIME - 1.2) > 0.45
    assert (found - expected)[away].std() < 0.1 * expected.std()
    if kind == "spikes":
        assert abs(found[590:620]).max() > 30 * expected.std()  # it is filtered, not removed


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_damage_is_found_at_any_amplitude(scale):
    data = np.array([fault(clean()[BAD]) for fault in FAULTS.values()])
    (expected, said), (found, again) = (filtered(sugabor.deconvolve, data * k) for k in (1, scale))
    assert said == again and difference(found / scale, expected) < 1e-2


@pytest.mark.parametrize("size", [1e20, 1e37])
def test_a_flipped_exponent_bit_is_a_spike(size):
    damaged = clean()[:1]
    damaged[0, 700] = size
    found, (message,) = filtered(sugabor.deconvolve, damaged)
    expected = filtered(sugabor.deconvolve, clean()[:1])[0]
    assert "spikes" in message and (found - expected)[0, :400].std() < 0.1 * expected.std()


def test_strong_arrivals_are_not_damage():
    data, quiet = clean(), 0.002 * np.random.default_rng(0).standard_normal((24, 1001))
    first_breaks = np.roll(data * np.exp(-8 * TIME) * 100 + data, 200, 1) * (TIME > 0.4) + quiet
    bright = data * (1 + 12 * np.exp(-(((TIME - 1.2) / 0.04) ** 2)))
    sea_floor = np.roll(data * (1 + 40 * np.exp(-TIME / 0.03)), 500, 1) * (TIME >= 1) + quiet
    gained = data * (TIME + 0.1) * (TIME > 0.9) + quiet
    integers = np.rint(3 * data)
    for traces in (first_breaks, bright, sea_floor, gained, integers):
        found, said = filtered(sugabor.deconvolve, traces)
        assert not said and np.array_equal(found, filtered(sugabor.deconvolve, traces, screen=0)[0])


def test_near_offsets_do_not_lead_an_ensemble():
    data = clean()
    roll = 60 * np.sin(2 * np.pi * 11 * TIME) * np.exp(-(((TIME - 0.7) / 0.25) ** 2))
    loud = data + roll * (np.arange(24) < 4)[:, None]
    expected, found = (
        filtered(sugabor.deconvolve, x, key="ns", scale="none")[0][4:] for x in (data, loud)
    )
    assert (found - expected).std() < 0.1 * expected.std()


@pytest.mark.parametrize("kind", ["spikes", "a stuck run", "a level far above", "bias or drift"])
def test_damage_leaves_a_survey_alone(kind):
    data = panel(48, snr=20)[0]
    data /= data.std()
    killed = data.copy()
    data[BAD], killed[BAD] = FAULTS[kind](data[BAD]), 0
    expected, (found, (message,)) = (
        filtered(sugabor.deconvolve_surface, killed)[0],
        filtered(sugabor.deconvolve_surface, data),
    )
    assert kind in message and np.delete(found - expected, BAD, 0).std() < 0.1 * expected.std()
    if kind == "bias or drift":
        assert found[BAD].std() < 2 * expected.std()


def test_a_hard_mute_does_not_burst_in_a_survey():
    data = panel(48)[0] * (TIME > 0.9)
    found = filtered(sugabor.deconvolve_surface, data)[0]
    assert found[:, 451:480].std() < 1.5 * found[:, 520:700].std()


def test_the_command_warns_once_and_mutes_a_stuck_end():
    data = np.tile(clean(), (30, 1))
    data[[3, 700], 500:], data[400, 250] = 9, 1e4
    done = run("sugabor", su(data, delrt=100))
    assert done.message.count("\n") == 1 and not samples(done.stdout)[3, 500:].any()
    assert "a stuck run in 2 traces, first in trace 4 at 1.1 s" in done.message
    assert "spikes in 1 trace, first in trace 401 at 0.6 s" in done.message


def test_the_default_window_follows_a_low_band():
    data = panel(24, 1501, 0.01, q=50, fdom=4, snr=20)[0]
    (row,) = sugabor.fit_q(data, 0.01, key="ns").table
    assert row.q_low < 50 < row.q_high
    with pytest.warns(UserWarning, match="too short for the wavelet.*twin="):
        assert sugabor.fit_q(data, 0.01, key="ns", twin=0.2).table[0].status == "unresolved"


@pytest.mark.parametrize("roll", [5, 20])
def test_ground_roll_does_not_pass_for_a_high_q(roll):
    line = records(output(f"suqsyn kind=line nshot=12 q=50 qvary=0 roll={roll}"), ">")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sugabor.Notice)
        table = sugabor.fit_q(line["data"], DT, headers={"fldr": line["fldr"]}, key="fldr").table
    assert sum(row.status == "ok" and row.q_low < 50 < row.q_high for row in table) >= 9
    assert np.median([row.q for row in table if row.q]) == pytest.approx(50, rel=0.15)
