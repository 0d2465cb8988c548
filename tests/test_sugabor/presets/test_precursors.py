"""Nothing appears ahead of the sea floor, and nothing that was recorded there is lost."""

from dataclasses import replace

import numpy as np
import preset_trials as trials
import pytest

pytestmark = pytest.mark.filterwarnings("ignore::sugabor.Notice")


def ahead_db(data):
    """The level in the water over that just under the sea floor, which is at about 1 s."""
    return 20 * np.log10(trials.gate(data, 0.6, 0.87).std() / trials.gate(data, 0.95, 1.3).std())


def test_quiet_water_stays_quiet():
    record = trials.synthetic("marine", twater=1.0, snr=100)
    assert ahead_db(trials.deconvolved("sugabor", "marine", record)) < ahead_db(record.data) + 2


def test_an_arrival_ahead_of_the_given_sea_floor_is_kept():
    record = trials.synthetic("marine", twater=0.5)
    found = trials.deconvolved("sugabor", "marine", record, twater=0.9, reverb="keep")
    before, after = (trials.gate(data, 0.5, 0.7)[0] for data in (record.data, found))
    assert np.corrcoef(before, after)[0, 1] > 0.999 and after.std() > found.std() / 3


def test_a_section_is_whitened_less_than_shots_that_will_be_stacked():
    record = trials.noisy("marine")
    channel = replace(record, headers={"fldr": np.arange(len(record.data)) + 1})
    default, as_shots = (
        trials.deep_highs_db(trials.deconvolved("sugabor", "marine", channel, **given), channel)
        for given in ({}, {"coherent": 0.2})
    )
    assert default < as_shots - 2
