"""A window too short for the data's band gives no Q, and the default window follows the band."""

import numpy as np
import pytest

import sugabor
from sugabor._steps.prepare.window import doublings
from sugabor._synthetic import traces as synthetic

from support import DT, panel

SLOW = 0.025  # a sample interval in seconds, at which 601 samples last 15 s


def slow(q, fdom):
    return panel(12, 601, SLOW, q, fdom, snr=20)[0].astype(np.float32)


@pytest.mark.filterwarnings("ignore:the window is too short")
@pytest.mark.parametrize(("q", "fdom"), [(50, 4.4), (50, 1.4), (25, 3)])
def test_a_short_window_gives_no_q_and_names_one_that_does(q, fdom):
    data = slow(q, fdom)
    with pytest.warns(Warning, match="too short") as caught:
        (short,) = sugabor.fit_q(data, SLOW, key="ns", twin=0.2, out="input").table
    assert short.status == "unresolved"
    wanted = str(caught[-1].message).partition("twin=")[2]
    (long,) = sugabor.fit_q(data, SLOW, key="ns", twin=wanted, out="input").table
    assert long.q == pytest.approx(q, rel=0.12)


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_a_lower_band_gets_a_longer_window_at_any_amplitude(scale):
    found = [np.median(doublings(slow(50, f) * np.float32(scale), SLOW, 0.2)) for f in (4.4, 1.4)]
    assert 2 <= found[0] < found[1] <= 4


def test_the_window_stays_within_a_quarter_of_the_trace():
    assert doublings(slow(50, 1.4)[:, :100], SLOW, 0.2).max() == 1
    assert not doublings(slow(50, 1.4)[:, :5], SLOW, 0.2).any()


def test_ordinary_traces_keep_the_default_window():
    rng, data = np.random.default_rng(0), panel(snr=10)[0]
    white = rng.standard_normal(data.shape)
    swell = synthetic.filtered(white, np.exp(-((synthetic.spectrum_axis(1001, DT) / 3) ** 2)))
    roll = synthetic.ground_roll(rng, np.linspace(0.3, 1.8, 24), 1001, DT, 35)
    loud = [data + 30 * data.std() / noise.std() * noise for noise in (swell, roll)]
    for traces in (data, white, 0 * data, 0 * data + 7, *loud):
        assert not doublings(traces.astype(np.float32), DT, 0.2).any()
