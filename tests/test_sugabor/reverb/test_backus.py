"""Backus's inverse undoes the water layer."""

import numpy as np
import pytest
from ringing_water import echoed

from sugabor._reverb.backus import Ringing, without_ringing
from sugabor._synthetic.score import band_limited

from support import difference

DT = 0.004
TIMES = DT * np.arange(600)
PRIMARIES = band_limited(np.random.default_rng(0).standard_normal((40, 600)), DT)
PRIMARIES *= np.interp(TIMES, (0.1, 0.2, 2.2, 2.3), (0, 1, 1, 0)) + 1e-9
PLACES = np.arange(40.0)


def inverse(data, periods, strength, start=0.0):
    """`periods` are those of the first and the last trace, at 0 and 2.4 s."""
    ringing = Ringing(PLACES[[0, -1]], np.array([0, 2.4]), np.ones((2, 2)) * periods, strength)
    return without_ringing(data, np.full(len(data), start), DT, PLACES, ringing)


@pytest.mark.parametrize(("period", "strength"), [(0.08, 0.4), (0.1234, 0.6), (0.3017, -0.3)])
@pytest.mark.parametrize("scale", [1e-30, 1, 1e36])
def test_the_inverse_returns_the_primaries(period, strength, scale):
    rings = echoed(scale * PRIMARIES, period, strength)
    assert difference(inverse(rings, period, strength)[:, :550], scale * PRIMARIES[:, :550]) < 0.03


def test_each_trace_has_the_period_of_its_place():
    rings = echoed(PRIMARIES, np.linspace(0.2, 0.15, 40), 0.4)
    assert difference(inverse(rings, [[0.2], [0.15]], 0.4)[:, :550], PRIMARIES[:, :550]) < 0.03


@pytest.mark.parametrize("start", [0, 0.2])
def test_each_echo_has_the_period_of_its_own_time(start):
    def pulse(times):
        return np.exp(-(((times - 1) / 0.015) ** 2)) + 1e-9

    def earlier(times):
        return times - (0.1 + 0.05 * times / 2.4)

    times = start + TIMES
    found = inverse(np.tile(pulse(times), (40, 1)), [0.1, 0.15], 0.5, start)
    expected = pulse(times) + pulse(earlier(times)) + 0.25 * pulse(earlier(earlier(times)))
    assert difference(found, expected) < 0.005


def test_mutes_and_dead_traces_stay_zero():
    muted = PRIMARIES * ((TIMES > 0.5) & (TIMES < 2)) * (PLACES[:, None] != 3)
    assert np.array_equal(inverse(muted, 0.101, 0.4) == 0, muted == 0)
