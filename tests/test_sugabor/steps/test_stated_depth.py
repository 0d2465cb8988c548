"""A water depth from the headers that lies above the sea floor in the data."""

import re

import numpy as np
import pytest
from test_seafloor import DT, OFFSETS, TIMES, shot

from suflows._formats.block import Block
from suflows._formats.header import Layout
from sugabor._steps.prepare.seafloor import deeper_than_stated

from support import FILTERS, output, records, run, su


def checked(data, seconds, offsets=OFFSETS):
    raw = su(data, DT, offset=offsets, swdep=round(750 * seconds), delrt=4)
    block = Block(records(raw), Layout(len(TIMES), DT, "<"))
    return deeper_than_stated(block, slice(None), "auto")


@pytest.mark.parametrize("direct", [0, 3])
@pytest.mark.parametrize("stated", [0.1, 0.3048, 0.6])
def test_a_shallow_depth_is_found(stated, direct):
    assert checked(shot(0, 1.0, direct=direct), stated) == pytest.approx((stated, 1.0), abs=0.01)


@pytest.mark.parametrize("direct", [0, 3])
@pytest.mark.parametrize("water", [0.02, 0.08, 0.3, 2.0])
def test_a_true_depth_passes(water, direct):
    data = shot(0, water, direct=direct)
    assert checked(data, water) is None and checked(data, 0.9 * water) is None


def test_without_offsets_the_nearest_traces_are_sought_and_their_moveout_allowed_for():
    assert checked(shot(0, 1.0, 4 * OFFSETS)[::-1], 0.1, offsets=0)
    assert checked(shot(0, 0.05, OFFSETS + 250), 0.05, offsets=0) is None


def test_a_mute_is_no_water():
    assert checked(shot(0, 0.1) * (TIMES > 0.6), 0.1) is None


def test_the_rock_above_a_bright_reflector_is_no_water():
    rock = np.random.default_rng(0).standard_normal((len(OFFSETS), len(TIMES)))
    bright = np.hypot(1.0, OFFSETS / 1500)[:, None] < TIMES
    assert checked(rock * (1 + 9 * bright), 0.05) is None


@pytest.mark.parametrize("command", FILTERS)
def test_the_warning_gives_both_times_and_names_twater(command):
    traces = records(output("suqsyn kind=marine nshot=2 twater=0.8 endian=little")).copy()
    assert "twater" not in run(f"{command} preset=marine", traces.tobytes()).message
    traces["scalel"] = -100
    message = run(f"{command} preset=marine", traces.tobytes()).message
    times = re.search(r"sea floor at (\S+) s, .* water down to (\S+) s; .*twater=", message)
    assert list(map(float, times.groups())) == pytest.approx([0.08, 0.8], rel=0.1)


def test_a_header_word_in_the_wrong_unit_is_named():
    raw = su(shot(0, 1.0), DT, offset=OFFSETS, fldr=1, muts=1)
    assert "twater=muts puts the sea floor at 0.001 s" in run("sugabor twater=muts", raw).message
