"""The period and strength that are found in one gather, and what is left alone."""

import numpy as np
import pytest
from ringing_water import echoed, found, shots

from sugabor._reverb import search


def rings(period, strength, twater=0.2, **changes):
    """A quiet shot, given a ringing that is exactly periodic."""
    record = shots(twater, 0, **changes)
    return record._replace(data=echoed(record.data, period, strength, record.dt))


def strength_in(record, **hints):
    ringing = found(record, **hints)
    return ringing.strength if ringing else 0.0


@pytest.mark.parametrize("period", [0.061, 0.0905, 0.21, 0.33])
@pytest.mark.parametrize("strength", [0.25, 0.5])
def test_period_and_strength_are_recovered(period, strength):
    ringing = found(rings(period, strength, period, snr=100))
    assert np.median(ringing.periods) == pytest.approx(period, abs=0.0012)
    assert ringing.strength == pytest.approx(strength, abs=0.07)


@pytest.mark.parametrize(
    "changes",
    [
        {"dt": 0.001, "nt": 2000, "fdom": 80, "ntr": 8},
        {"dt": 0.008, "fdom": 15},
        {"snr": 1},
        {"noisy": 1},
        {"ntr": 1},
        {"nt": 1500, "q": 60},
    ],
    ids=str,
)
def test_real_multiples_are_found_in_other_records(changes):
    ringing = found(shots(0.2, 0.4, **changes))
    assert ringing.periods[0] == pytest.approx(0.2, abs=0.006)
    # Spreading and noise weaken an echo, and nothing strengthens it.
    assert 0.18 < ringing.strength < 0.4


def test_a_few_noisy_traces_are_measured_together():
    records = [shots(0.2, 0.4, ntr=4, snr=1, seed=seed) for seed in range(1, 5)]
    assert np.mean([strength_in(record) for record in records]) > 0.175


def test_a_sub_bottom_profile_is_searched_at_its_own_time_scale():
    record = rings(0.2, 0.4)
    fast = found(record._replace(dt=record.dt / 50), water=0.2 / 50, timescale=1 / 50)
    assert 50 * fast.periods == pytest.approx(found(record).periods, abs=0.002)


def test_a_period_that_shortens_with_offset_is_followed():
    periods = np.linspace(0.2, 0.16, 32)
    record = rings(periods, 0.4)
    ringing = found(record)
    expected = np.interp(ringing.places, record.words["offset"], periods)
    assert np.abs(ringing.periods - expected[:, None]).max() < 0.004
    assert ringing.strength > 0.25


def test_far_traces_have_a_period_that_lengthens_with_time():
    periods = found(shots(0.2, 0.4, ntr=96, dx=25)).periods
    assert periods[-1, 0] < periods[-1, -1] - 0.005 and periods[-1, -1] < periods[0, -1]


@pytest.mark.parametrize("water", [0, 0.1, 0.3, 0.6])
def test_the_sea_floor_s_time_is_only_a_hint(water):
    ringing = found(rings(0.2, 0.5), water)
    assert np.median(ringing.periods) == pytest.approx(0.2, abs=0.002) and ringing.strength > 0.4


@pytest.mark.parametrize("rfloor", [None, -0.2, -0.4])
@pytest.mark.parametrize("fdom", [30, 15])
def test_a_bubble_or_a_soft_floor_is_not_taken_for_ringing(rfloor, fdom):
    """Their echoes keep their polarity, but have side lobes that do not."""
    records = [shots(t, rfloor, seed=seed, fdom=fdom) for t in (0.07, 0.12, 0.2) for seed in (1, 2)]
    assert max(map(strength_in, records)) < 0.12


def test_a_bubble_is_not_taken_for_ringing_on_a_lone_trace():
    assert max(strength_in(shots(0.12, None, ntr=1, seed=seed)) for seed in range(1, 5)) < 0.05


def test_cyclic_beds_in_part_of_the_record_are_left_alone():
    record = shots(0.2, None, nt=1500)
    beds = record.data * (np.abs(np.arange(1500) - 500) < 125)
    cyclic = record.data - beds + echoed(beds, 0.18, 0.6, times=1)
    assert strength_in(record._replace(data=cyclic)) < 0.05


def test_cyclic_beds_with_a_period_unlike_the_water_s_are_left_alone():
    record = shots(0.4, None)
    cyclic = record._replace(data=echoed(record.data, 0.085, 0.35, times=1))
    assert strength_in(cyclic) == 0
    assert strength_in(cyclic, water=0.085) > 0.1


def test_long_period_multiples_are_left_alone():
    assert found(shots(0.6, 0.4)) is None
    assert found(rings(0.2, 0.5, twater=1.2)) is None


def test_a_perfect_reflector_does_not_get_a_perfect_notch():
    assert found(rings(0.1, 0.95, 0.1, snr=1000)).strength == search._MAX_STRENGTH < 0.85


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_traces_level_changes_nothing(scale):
    record = rings(0.2, 0.4)
    scaled = record._replace(data=record.data * np.float32(scale))
    assert strength_in(scaled) == pytest.approx(strength_in(record), abs=0.001)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("samples", [10, 51, 60, 90, 100])
def test_too_little_rock_shows_no_ringing(samples):
    record = rings(0.06, 0.5)
    assert found(record._replace(data=record.data[:, :samples])) is None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", [0, 1])
def test_constant_traces_show_no_ringing(value):
    record = shots(0.2, 0)
    assert found(record._replace(data=np.full_like(record.data, value))) is None
