"""Whatever is entered in `PRESETS` must reach every filter, as it was written."""

import numpy as np
import preset_trials as trials
import pytest

import sugabor
from suflows._parameters.declaration import build, declarations
from sugabor._jobs.gabor import GaborOptions
from sugabor._jobs.qfit import FitOptions
from sugabor._options.presets import PRESETS, Preset
from sugabor._surface.options import SurfaceOptions

from support import DT, refused, run

pytestmark = pytest.mark.filterwarnings("ignore::sugabor.Notice")
every_preset = pytest.mark.parametrize("preset", PRESETS)


def names_in(settings):
    return {setting.partition("=")[0] for setting in settings}


def parameters_of(*filters):
    return {name for options in filters for name, _, _ in declarations(options)}


@every_preset
def test_a_preset_sets_only_parameters_that_exist_and_says_why(preset):
    entry = PRESETS[preset]
    unknown = names_in(entry.settings) - parameters_of(GaborOptions, FitOptions, SurfaceOptions)
    unknown |= names_in(entry.sugaborsc_settings) - parameters_of(SurfaceOptions)
    assert not unknown, f"preset={preset} sets {unknown}, which no filter would read; see --help"
    assert all((entry.settings | entry.sugaborsc_settings).values()), "give each setting a reason"


@every_preset
def test_a_preset_runs_in_every_filter(preset):
    stacked = PRESETS[preset].stacked
    record = trials.quiet("stack" if stacked else "land").take(slice(48))
    found = trials.deconvolved("sugabor", preset, record)
    assert np.isfinite(found).all() and np.std(found - record.data) > 0.1 * record.data.std()
    fitted = sugabor.fit_q(record.data, DT, headers=record.headers, preset=preset)
    assert np.array_equal(found, fitted.traces), "suqfit always fits, so a preset needs smooth=qfit"
    if stacked:
        refused(run(f"sugaborsc preset={preset}"), 2, f"use sugabor preset={preset}")
    else:
        assert trials.deconvolved("sugaborsc", preset, record).std() > 0


def test_a_listed_value_wins_over_a_default_that_depends_on_other_parameters(monkeypatch):
    """Unless it is given, ninc= becomes 2 with smooth=qfit."""
    monkeypatch.setitem(PRESETS, "land", Preset("trial", {"smooth=qfit": "", "ninc=3": ""}))
    assert build(GaborOptions, {"preset": "land"}).resolved(print).ninc == 3


def test_a_listed_key_wins_over_the_gathers_that_are_found(monkeypatch):
    record = trials.quiet("land").take(slice(48))
    monkeypatch.setitem(PRESETS, "land", Preset("trial", {"key=ns": ""}))
    table = sugabor.fit_q(record.data, DT, headers=record.headers, preset="land").table
    assert [row.traces for row in table] == [48]


def test_a_wrong_value_in_an_entry_is_named(monkeypatch):
    monkeypatch.setitem(PRESETS, "land", Preset("trial", {"whiten=abc": ""}))
    with pytest.raises(sugabor.UsageError, match="preset=land sets whiten=abc, but whiten must be"):
        build(GaborOptions, {"preset": "land"})
