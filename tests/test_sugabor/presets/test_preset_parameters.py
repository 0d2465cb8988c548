"""What each parameter of each preset is for.

Each row runs a preset on a record with one difficulty, and again with one parameter set back to
what it is without a preset. The first run must pass and the second must fail, so a row fails both
when the parameter leaves the preset and when its step stops working.

`pytest -rP` shows the figures.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import preset_trials as trials
import pytest

from sugabor._options.presets import PRESETS

from support import run, su

pytestmark = pytest.mark.filterwarnings("ignore::sugabor.Notice")

# The kind of suqsyn's data on which each preset is tried, if it is not the preset's name.
KIND_OF_DATA: dict[str, str] = {}
WITHOUT_PRESET = {
    "breaks": "keep",
    "coherent": 1,
    "departure": "keep",
    "f": "none",
    "fsmo": 10,
    "key": "none",
    "level": "estimate",
    "maxlow": 200,
    "msmo": 20,
    "nmix": 1,
    "noise": "model",
    "phase": "minimum",
    "resolution": "smooth",
    "reverb": "keep",
    "rkey": "gx,gy",
    "smooth": "hyperbolic",
    "stab": 1e-4,
    "twater": 0,
    "twin": 0.2,
    "whiten": 200,
    "zerophase": "none",
}


def above(bar):
    return lambda on, off: on > bar > off


def below(bar):
    return lambda on, off: on < bar < off


def higher_by(margin):
    return lambda on, off: on > off + margin


def lower_by(margin):
    """For a benefit too slight to put a bar between the two runs."""
    return lambda on, off: on < off - margin


# presets, parameter (with a value, if only part of it goes), record, measure, what must hold
SUGABOR = [
    # Phase comes from the signal alone, and noise does not bend it.
    ("land vibroseis marine", "smooth", trials.noisy, trials.tie, above(0.5)),
    ("stack", "smooth", trials.ringing, trials.lows_db, below(-29)),
    # Noise that looks like signal on one trace is not shared by its neighbors.
    ("land marine stack", "noise", trials.scattered, trials.mids_db, lower_by(2)),
    ("vibroseis", "noise", trials.mildly_scattered, trials.mids_db, lower_by(1)),
    # Beyond the signal's band, noise is not raised.
    ("land", "f", trials.hissing, trials.hiss_db, below(-40)),
    ("vibroseis", "f", trials.hissing, trials.hiss_db, lower_by(3)),
    ("marine", "f", trials.hissing, trials.deep_hiss_db, lower_by(3)),
    ("stack", "f", trials.hissing, trials.deep_highs_db, lower_by(2)),
    # The deep part of an ungained record keeps its bandwidth.
    ("land vibroseis marine", "stab", trials.decaying, trials.deep_highs_db, above(-18)),
    ("stack", "stab", trials.decaying, trials.deep_highs_db, above(-15)),
    # No swell is raised from under the recording's low cut.
    ("land", "maxlow", trials.low_cut, trials.lows_db, below(-30)),
    ("marine", "maxlow", trials.low_cut, trials.lows_db, below(-55)),
    ("stack", "maxlow", trials.low_cut, trials.lows_db, below(-40)),
    # Reverberations and the bubble are resolved, and so removed.
    ("land", "fsmo", trials.ringing, trials.ring, lower_by(0.04)),
    ("vibroseis stack", "fsmo", trials.resonant, trials.mids_db, lower_by(0.35)),
    ("marine", "fsmo", trials.bubbly, trials.bubble, below(0.15)),
    ("marine", "twin", trials.big_gun, trials.long_bubble, below(0.24)),
    ("marine", "reverb", trials.hard_floor, trials.tie, above(0.46)),
    # Q is pooled over many shots, so that reflections line up from one to the next.
    ("land vibroseis marine", "nmix", trials.low_fold, trials.jitter_ms, lower_by(0.2)),
    ("land vibroseis marine", "key", trials.low_fold, trials.jitter_ms, lower_by(0.2)),
    ("stack", "nmix", trials.scattered, trials.tie, above(0.79)),
    # A band that is far under the strongest is left there.
    ("land vibroseis stack", "whiten", trials.lossy, trials.hiss_db, lower_by(10)),
    ("marine", "whiten", trials.lossy, trials.deep_hiss_db, below(-55)),
    # Shots come out even, and a stack keeps the gain that it was given.
    ("land vibroseis marine", "level", trials.dimmed, trials.unevenness_db, lower_by(1.5)),
    ("stack", "level", trials.fading, trials.gain_change_db, below(5)),
    # Coupling does not shift reflections, and swell does not bury them.
    ("land vibroseis", "departure", trials.coupled, trials.jitter_ms, below(1.8)),
    ("marine", "departure", trials.swell, trials.worst_tie, above(0.5)),
    # A zero-phase wavelet is not given minimum phase.
    ("vibroseis", "zerophase", trials.noisy, trials.tie, above(0.45)),
    ("stack", "phase", trials.quiet, trials.tie, above(0.7)),
    # Shots keep the frequencies at which neighbors agree only in part.
    ("marine", "coherent", trials.noisy, trials.deep_highs_db, higher_by(2)),
    # The direct wave is not taken for the wavelet.
    ("marine", "twater", trials.deep_water, trials.deep_tie, above(0.72)),
]
SUGABORSC = [
    ("land vibroseis marine", "noise", trials.scattered, trials.mids_db, lower_by(2)),
    ("land", "f", trials.hissing, trials.hiss_db, below(-38)),
    ("vibroseis", "f", trials.hissing, trials.hiss_db, lower_by(3)),
    ("marine", "f", trials.hissing, trials.deep_hiss_db, lower_by(3)),
    ("land vibroseis marine", "stab", trials.decaying, trials.deep_highs_db, above(-22)),
    ("land", "maxlow", trials.low_cut, trials.lows_db, below(-30)),
    ("vibroseis marine", "maxlow", trials.low_cut, trials.lows_db, lower_by(5)),
    ("land", "whiten", trials.lossy, trials.deep_highs_db, below(-35)),
    ("vibroseis", "whiten", trials.lossy, trials.deep_highs_db, lower_by(3)),
    ("marine", "whiten", trials.lossy, trials.deep_hiss_db, below(-60)),
    ("land vibroseis marine", "level", trials.dimmed, trials.unevenness_db, lower_by(1.5)),
    ("land vibroseis marine", "resolution", trials.ringing_receivers, trials.tie, higher_by(0.02)),
    ("land", "fsmo", trials.ringing, trials.ring, lower_by(0.06)),
    ("vibroseis", "fsmo", trials.ringing, trials.ring, lower_by(0.02)),
    ("marine", "fsmo", trials.bubbly, trials.bubble, below(0.15)),
    ("marine", "twin", trials.big_gun, trials.long_bubble, lower_by(0.05)),
    ("land vibroseis marine", "msmo", trials.long_line, trials.jitter_ms, lower_by(0.05)),
    # What changes with offset has no phase, and must not move reflections within a gather.
    ("land", "zerophase", trials.arrayed, trials.jitter_ms, below(1.4)),
    ("vibroseis", "zerophase=sweep", trials.arrayed, trials.jitter_ms, below(1.4)),
    ("marine", "zerophase", trials.arrayed, trials.jitter_ms, lower_by(0.2)),
    ("vibroseis", "zerophase=offset", trials.noisy, trials.tie, above(0.25)),
    ("marine", "reverb", trials.hard_floor, trials.tie, higher_by(0.1)),
    ("marine", "coherent", trials.noisy, trials.deep_highs_db, higher_by(2)),
    # A bad channel is one receiver, wherever it is.
    ("marine", "rkey", trials.bad_channels, trials.worst_tie, above(0.61)),
]
# These change the output, but no record is known on which they improve it.
UNPROVEN = [
    ("sugabor", "vibroseis", "maxlow", trials.lossy),
    ("sugaborsc", "marine", "twater", trials.deep_water),
]


class Row(NamedTuple):
    command: str
    preset: str
    parameter: str
    record: Callable
    measure: Callable | None = None
    holds: Callable | None = None

    def __str__(self):
        return f"{self.command}-{self.preset}-{self.parameter}"

    def made_record(self):
        return self.record(KIND_OF_DATA.get(self.preset, self.preset))

    def switched_off(self):
        name, _, value = self.parameter.partition("=")
        without = {name: value or WITHOUT_PRESET[name]}
        return trials.deconvolved(self.command, self.preset, self.made_record(), **without)


ROWS = [
    Row(command, preset, *rest)
    for command, table in (("sugabor", SUGABOR), ("sugaborsc", SUGABORSC))
    for presets, *rest in table
    for preset in presets.split()
]
UNPROVEN_ROWS = [Row(*row) for row in UNPROVEN]


@cache
def switched_on(command, preset, record):
    return trials.deconvolved(command, preset, record(KIND_OF_DATA.get(preset, preset)))


@pytest.mark.parametrize("row", ROWS, ids=str)
def test_a_preset_does_worse_without_its_parameter(row):
    record = row.made_record()
    on = row.measure(switched_on(row.command, row.preset, row.record), record)
    off = row.measure(row.switched_off(), record)
    figures = f"{row}: {row.record.__name__} {row.measure.__name__} {on:.2f} on, {off:.2f} off"
    print(figures)
    assert row.holds(on, off), figures


@pytest.mark.parametrize("row", UNPROVEN_ROWS, ids=str)
def test_a_parameter_of_no_known_benefit_still_acts(row):
    on = switched_on(row.command, row.preset, row.record)
    assert np.std(on - row.switched_off()) > 1e-3 * on.std()


# A preset in KIND_OF_DATA has no synthetic to itself. The next test covers what it alone sets.
@pytest.mark.parametrize(
    "command, preset",
    sorted({(row.command, row.preset) for row in ROWS if row.preset not in KIND_OF_DATA}),
    ids=str,
)
def test_every_parameter_of_a_preset_has_a_row(command, preset):
    record = trials.quiet(preset).take(slice(12))
    done = run(f"{command} preset={preset} verbose=1", su(record.data, **record.headers))
    own = [row for row in ROWS + UNPROVEN_ROWS if (row.command, row.preset) == (command, preset)]
    tried = {row.parameter.partition("=")[0] for row in own}
    assert set(trials.listed(done.message, preset)) == tried


@pytest.mark.parametrize("preset", PRESETS)
def test_every_setting_is_tried_under_some_preset(preset):
    """So a new preset needs rows only for the values that it does not take over from another."""

    def settings(name):
        return {*PRESETS[name].settings, *PRESETS[name].sugaborsc_settings}

    tried = {
        setting
        for row in ROWS + UNPROVEN_ROWS
        for setting in settings(row.preset)
        if setting.partition("=")[0] == row.parameter.partition("=")[0]
    }
    untried = sorted(settings(preset) - tried)
    assert not untried, (
        f"No test shows what {' '.join(untried)} does for preset={preset}. In this file, add a row"
        " for each to SUGABOR or SUGABORSC, or to UNPROVEN if no record is known to gain by it."
        " Name the suqsyn kind to try it on in KIND_OF_DATA, and any new parameter's default in"
        " WITHOUT_PRESET."
    )
