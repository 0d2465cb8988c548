"""What a preset works out from the data, and what it falls back on when they give too little."""

from dataclasses import replace

import numpy as np
import preset_trials as trials
import pytest

import sugabor

from support import DT, output, panel, run, su

pytestmark = pytest.mark.filterwarnings("ignore::sugabor.Notice")
both_filters = pytest.mark.parametrize("command", ["sugabor", "sugaborsc"])


def fitted(preset, record, **parameters):
    return sugabor.fit_q(record.data, DT, headers=record.headers, preset=preset, **parameters)


def listed(command, preset, record):
    done = run(f"{command} preset={preset} verbose=1", su(record.data, **record.headers))
    return trials.listed(done.message, preset)


@pytest.mark.parametrize("word", ["fldr", "ep", "sx", "cdp"])
@pytest.mark.parametrize("others", [{}, {"fldr": 7}], ids=["alone", "with one file number"])
def test_gathers_are_found_by_whichever_word_marks_them(word, others):
    record = trials.quiet("land")
    headers = others | {word: record.headers["fldr"], "offset": record.headers["offset"]}
    table = fitted("land", replace(record, headers=headers)).table
    assert [row.traces for row in table] == [trials.CHANNELS] * 4


def test_unsorted_traces_pool_more_than_31_traces():
    """The preset's nmix=31 counts gathers. As many single traces would leave Q in doubt."""
    record = trials.synthetic("land", nshot=32, ntr=12, snr=5, q=50)
    record = record.take(np.random.default_rng(0).permutation(len(record.data)))
    pooled, few = (
        trials.jitter_ms(trials.deconvolved("sugabor", "land", record, **parameters), record)
        for parameters in ({}, {"nmix": 31})
    )
    assert pooled < 0.7 * few


def test_the_marine_window_serves_a_short_record():
    record = trials.synthetic("marine", nt=751, twater=0.6, q=40)
    assert fitted("marine", record).table[0].q == pytest.approx(40, rel=0.35)


def test_q_compensation_takes_nothing_away():
    """Where noise has buried the signal, mingain=0 leaves the data as they came."""
    record = trials.noisy("land")

    def hiss_change_db(**parameters):
        found = fitted("land", record, out="qcomp", scale="none", **parameters).traces
        after, before = (trials.gate(data, 1.2, 1.9) for data in (found, record.data))
        return trials.decibels(after, 130, 240) - trials.decibels(before, 130, 240)

    assert hiss_change_db() > -3 and hiss_change_db(mingain=-200) < -20


def test_suqfit_adds_only_mingain_to_the_list_of_sugabor():
    record = trials.quiet("land").take(slice(12))
    expected = listed("sugabor", "land", record) | {"mingain": "0"}
    found = listed("suqfit out=qcomp", "land", record)
    assert found | {"smooth": "qfit"} == expected


@both_filters
def test_water_depths_in_the_wrong_unit_give_way_to_a_picked_sea_floor(command):
    record = trials.quiet("marine")
    feet = {word: np.rint(record.headers[word] / 0.3048) for word in ("swdep", "gwdep")}
    found = trials.deconvolved(command, "marine", replace(record, headers=record.headers | feet))
    expected = trials.deconvolved(command, "marine", record)
    assert np.std(found - expected) < 0.1 * expected.std()


@both_filters
def test_a_sea_floor_under_the_traces_gives_way_to_a_picked_one(command):
    record = trials.quiet("marine")
    assert trials.tie(trials.deconvolved(command, "marine", record, twater=5), record) > 0.6


@both_filters
def test_traces_that_begin_too_late_for_steep_rays_are_designed_on_what_they_have(command):
    record = trials.quiet("land")
    muted = replace(record, data=record.data * (trials.times_of(record) > 1.4))
    assert trials.ties(trials.deconvolved(command, "land", muted), record, 1.5, 1.9).mean() > 0.65


def test_q_comes_from_the_spectra_where_neighbors_share_nothing():
    data, _ = panel(24, q=60, snr=30)
    (row,) = sugabor.fit_q(data, DT, headers={"fldr": 1}, preset="land").table
    assert row.q == pytest.approx(60, rel=0.2)


def test_the_window_grows_for_a_band_of_a_few_hertz():
    data, _ = panel(24, 4001, q=60, fdom=1.5, snr=100)
    done = run("suqfit preset=land verbose=1", su(data, fldr=1))
    assert "in force: twin=0.8" in done.message or "in force: twin=1.6" in done.message
    found = sugabor.fit_q(data, DT, headers={"fldr": 1}, preset="land").table[0].q
    assert found == pytest.approx(60, rel=0.2)


@pytest.mark.parametrize("command", ["sugabor", "suqfit", "sugaborsc"])
def test_a_preset_for_shots_warns_of_a_stack(command):
    stack, shots = (
        output(f"suqsyn {words} ntr=24") for words in ("kind=stack", "kind=land nshot=3")
    )
    assert "preset=stack" in run(f"{command} preset=land", stack).message
    assert "looks stacked" not in run(f"{command} preset=land", shots).message
    assert "looks stacked" not in run(f"{command} preset=marine", stack).message  # or one channel


@pytest.mark.parametrize("command", ["sugabor", "suqfit", "sugaborsc"])
def test_a_smoothers_parameter_is_said_to_be_idle_under_a_preset(command):
    shots = output("suqsyn kind=land nshot=3 ntr=12")
    done = run(f"{command} preset=land corridor=3 passes=3 average=median", shots)
    assert done.message.count("has no effect") == 3
    assert done.stdout == output(f"{command} preset=land", shots)
    assert "has no effect" not in run(f"{command} corridor=3", shots).message
