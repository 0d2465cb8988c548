"""The presets' window follows the data's band, and not the trace's length or delay."""

import re

import numpy as np
import preset_trials as trials
import pytest

import sugabor

from support import DT, output, run, samples, su

pytestmark = pytest.mark.filterwarnings("ignore::sugabor.Notice")

FASTER = 64  # makes a band about 40 Hz one of about 2.5 kHz


@pytest.mark.parametrize("preset", ["land", "marine", "stack"])
def test_the_same_samples_at_a_far_higher_rate_tie_as_well(preset):
    record = trials.synthetic(preset, nt=1501)
    headers = {"fldr": record.headers["fldr"]}
    seismic, profile = (
        trials.tie(sugabor.deconvolve(record.data, dt, headers=headers, preset=preset), record)
        for dt in (DT, round(DT / FASTER, 6))
    )
    assert profile > seismic - 0.08


@pytest.mark.parametrize("delay_ms", [0, 20, 200])
def test_a_recording_delay_does_not_change_the_window(delay_ms):
    data = trials.synthetic("marine", nt=1501).data
    done = run("sugabor preset=marine verbose=1 dt=0.00003", su(data, fldr=1, delrt=delay_ms))
    assert float(re.search(r"in force: twin=(\S+)", done.message)[1]) < 0.013


@pytest.mark.parametrize("dt", [0.002, 0.004])
def test_seismic_data_keep_their_window(dt):
    record = trials.synthetic("marine", nt=751)
    sized, given = (
        sugabor.deconvolve(record.data, dt, headers=record.headers, preset="marine", **window)
        for window in ({}, {"twin": 0.4})
    )
    np.testing.assert_array_equal(sized, given)


def test_a_short_near_surface_record_gets_enough_windows_to_measure_q():
    shots = output("suqsyn kind=land nshot=6 dx=2 dt=0.00025 nt=2000 fdom=100 q=20 v=1500")

    def applied_q(window=""):
        done = run(f"sugabor preset=land verbose=1 {window}", shots)
        return float(re.search(r"Q in the operator: ([\d.]+)", done.message)[1])

    assert 15 < applied_q() < 27 and applied_q("twin=0.2") > 50


def test_a_short_record_of_low_frequency_keeps_a_window_that_holds_its_wavelet():
    shots = output("suqsyn dt=0.0005 nt=1000 fdom=15 q=200 snr=1000")
    assert "in force: twin=0.1" in run("sugabor preset=land verbose=1", shots).message


def test_a_faint_high_band_does_not_shorten_the_window_of_a_long_wavelet():
    words = "suqsyn dt=0.00025 nt=8000 q=5000 snr=10000 endian=little"
    hammer, air_wave = (samples(output(f"{words} fdom={fdom}")) for fdom in (20, 500))
    data = hammer + 0.05 * hammer.std() / air_wave.std() * air_wave

    def twin(data):
        done = run("sugabor preset=land verbose=1", su(data, 0.00025, fldr=1))
        return float(re.search(r"in force: twin=(\S+)", done.message)[1])

    assert twin(data) >= 0.1 and twin(air_wave) <= 0.05
