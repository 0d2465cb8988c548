"""A preset's running design measures only some traces of a long input, at no cost in accuracy."""

import numpy as np
import preset_trials as trials
import pytest

from sugabor._steps.average import sampling
from sugabor._steps.average.sampling import SKIPPED, Sampling

from support import difference

pytestmark = pytest.mark.filterwarnings("ignore::sugabor.Notice")


def sampled_and_whole(preset, record, monkeypatch):
    sampled = trials.deconvolved("sugabor", preset, record)
    monkeypatch.setattr(sampling, "_ENOUGH", 10**9)
    return sampled, trials.deconvolved("sugabor", preset, record)


@pytest.mark.parametrize(
    "preset, size", [("land", {"nshot": 20, "ntr": 160, "dx": 4}), ("stack", {"ntr": 2400})]
)
def test_a_long_input_gets_nearly_the_result_of_measuring_every_trace(preset, size, monkeypatch):
    record = trials.synthetic(preset, nt=501, snr=5, **size)
    sampled, whole = sampled_and_whole(preset, record, monkeypatch)
    assert 0 < np.std(sampled - whole) / np.std(whole) < 0.05


def test_a_lone_shot_is_measured_whole(monkeypatch):
    record = trials.synthetic("land", nt=501, snr=5, nshot=1, ntr=160, dx=4)
    assert difference(*sampled_and_whole("land", record, monkeypatch)) == 0


@pytest.mark.parametrize(
    "nmix, ensembles, traces, measured",
    [(31, True, 96, 48), (31, True, 1000, 248), (3, True, 400, 400), (101, False, 25, 12)],
)
def test_a_gather_gives_a_quarter_or_what_its_design_needs(nmix, ensembles, traces, measured):
    runs = Sampling(nmix, ensembles).runs(traces, first=10_000)
    assert np.count_nonzero(runs != SKIPPED) == measured
    assert runs[0] == 0 and runs[-1] == runs.max()
