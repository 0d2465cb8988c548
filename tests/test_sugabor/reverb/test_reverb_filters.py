"""reverb=remove, through the commands and the API."""

import re

import numpy as np
import pytest
from ringing_water import shots

import sugabor
from sugabor._synthetic.score import match

from support import difference, output, run, samples, su

pytestmark = pytest.mark.filterwarnings("ignore:left out of the estimates")  # the swell


def raw(record):
    return su(record.data, record.dt, **record.words)


def deconvolved(record, **parameters):
    return sugabor.deconvolve(
        record.data, record.dt, headers=record.words, preset="marine", **parameters
    )


def shape(record, rows=slice(None), **parameters):
    rock = round(record.twater / record.dt)
    found = deconvolved(record, **parameters).astype(float)
    return match(found[rows, rock:], record.truth[rows, rock:], record.dt, 0.04)


def reported(record):
    message = run("sugabor preset=marine verbose=1", raw(record)).message
    return re.search("reverberation: (.*)", message)[1]


@pytest.mark.parametrize(("twater", "rfloor"), [(0.2, 0.3), (0.3, 0.4), (0.42, 0.3)])
def test_removing_the_ringing_brings_the_traces_nearer_the_truth(twater, rfloor):
    record = shots(twater, rfloor)
    assert shape(record) > shape(record, reverb="keep") + 0.07


def test_a_period_that_changes_along_the_line_is_followed_and_reported():
    record = shots(0.2, 0.4, nshot=16, ntr=12, relief=0.4)
    depths = (record.words["swdep"] + record.words["gwdep"]).reshape(16, 12).mean(axis=1) / 10
    line = re.fullmatch(
        r"period (\S+) to (\S+) s, strength (\S+) to (\S+), in 16 of 16 gathers", reported(record)
    )
    first, last, weakest, strongest = map(float, line.groups())
    assert [first, last] == pytest.approx(depths[[0, -1]] / 1500, abs=0.004)
    assert 0.15 < weakest <= strongest < 0.4
    for rows in (slice(0, 24), slice(-24, None)):
        assert shape(record, rows) > shape(record, rows, reverb="keep") + 0.1


def test_quiet_water_is_reported_and_left_bit_for_bit():
    record = shots(0.2, None, nshot=3)
    assert reported(record) == "none found"
    assert np.array_equal(deconvolved(record), deconvolved(record, reverb="keep"))


@pytest.mark.parametrize(("twater", "rfloor"), [(0.12, -0.2), (0.2, -0.4), (0.6, 0.4), (1.2, 0.4)])
def test_a_soft_or_a_deep_sea_floor_comes_to_no_harm(twater, rfloor):
    record = shots(twater, rfloor)
    assert shape(record) > shape(record, reverb="keep") - 0.01


@pytest.mark.parametrize("factor", [0, 0.3048, 3.28])
def test_a_wrong_depth_in_the_headers_is_only_a_hint(factor):
    record = shots(0.2, 0.4)
    depths = {word: (factor * record.words[word]).astype(int) for word in ("swdep", "gwdep")}
    wrong = record._replace(words=record.words | depths)
    assert float(reported(wrong).split()[1]) == pytest.approx(0.2, abs=0.004)
    assert shape(wrong) > shape(record) - 0.05


def test_the_api_suqfit_and_any_number_of_threads_give_sugabor_s_traces():
    one = shots(0.2, 0.4, nshot=2)
    # Enough shots for several blocks.
    words = {name: np.resize(value, 1536) for name, value in one.words.items()}
    words["fldr"] = np.arange(1536) // 32 + 1
    record = one._replace(data=np.tile(one.data, (24, 1)), words=words)
    expected = output("sugabor preset=marine threads=1", raw(record))
    assert output("sugabor preset=marine threads=3", raw(record)) == expected
    assert np.array_equal(deconvolved(record), samples(expected))
    fitted = samples(output("suqfit preset=marine", raw(record)))
    assert difference(fitted, samples(expected)) < 1e-5
    assert difference(deconvolved(record, reverb="keep"), samples(expected)) > 0.1


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("damage", ["dead", "nan", "spike", "noise", "hum", "reversed", "echo"])
def test_one_damaged_trace_does_not_spoil_its_gather(damage):
    record = shots(0.2, 0.4)
    data = record.data.copy()
    trace, index = data[5], np.arange(data.shape[1])
    data[5] = {
        "dead": 0,
        "nan": np.nan,
        "spike": trace + 1e6 * (index == 400),
        "noise": 1e3 * np.random.default_rng(0).standard_normal(len(index)),
        "hum": 1e3 * np.sin(2 * np.pi * 50 * record.dt * index),
        "reversed": -trace,
        "echo": trace - 0.9 * np.roll(trace, 40),
    }[damage]
    others = np.arange(len(data)) != 5
    assert shape(record._replace(data=data), others) > shape(record, others) - 0.02
