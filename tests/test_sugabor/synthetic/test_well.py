"""suqsyn's well: read back with its checkshots, it is the truth at the place that is stated."""

import re

import numpy as np
import pytest

from sugabor._options.wells import WellOptions
from sugabor._synthetic.score import band_limited
from sugabor._wells.well import read_wells

from support import DT, difference, output, records, refused, run

pytestmark = pytest.mark.filterwarnings("error")  # its files leave nothing to assume
BAND = (8, 12, 80, 100)


def made(folder, arguments):
    """The truth, what verbose=1 said, and the well."""
    files = f"well={folder}/w.las checkshots={folder}/w.txt truth={folder}/t.su"
    done = run(f"suqsyn {arguments} {files} verbose=1")
    options = WellOptions(well=(f"{folder}/w.las",), checkshots=(f"{folder}/w.txt",))
    return records((folder / "t.su").read_bytes(), ">"), done.message, read_wells(options, DT)[0]


def misfit(well, truth, dt=DT, scale=1.0):
    """In the seismic band, and away from the log's ends."""
    count = 4 * len(truth)
    freqs = np.fft.rfftfreq(count, dt)
    spectrum = np.fft.rfft(well.series, round(count * dt / well.dt))[: len(freqs)]
    log = np.fft.irfft(spectrum * np.exp(-2j * np.pi * freqs * well.start))[: len(truth)]
    gate = slice(round((well.start + 0.15) / dt), -round(0.15 / dt))
    found, true = (band_limited(x, dt, BAND)[gate] for x in (log, scale * truth))
    return np.std(found - true) / np.std(true)


@pytest.mark.parametrize(
    ("arguments", "dt", "number"),
    [("ntr=48", DT, 25), ("ntr=9 nline=4 dt=0.004 nt=500 seed=5 phase=50 shift=0.01", 0.004, 23)],
)
def test_the_log_of_a_stack_is_its_truth(tmp_path, arguments, dt, number):
    truth, message, well = made(tmp_path, f"kind=stack {arguments}")
    at = truth[number - 1]
    assert f"trace {number} (cdp={at['cdp']} fldr={at['fldr']} tracf={at['tracf']})" in message
    assert misfit(well, at["data"], dt) < 0.02
    assert misfit(well, truth["data"][-1], dt) > 0.1


@pytest.mark.parametrize("kind", ["line", "land", "vibroseis", "marine"])
def test_the_log_among_shots_is_the_truth_at_zero_offset(tmp_path, kind):
    truth, message, well = made(tmp_path, f"kind={kind} nshot=5 ntr=12 dx=0.2 nt=700")
    assert "cdp=15" in message
    assert misfit(well, truth["data"][truth["cdp"] == 15][0]) < 0.02


def test_contrasts_beyond_those_of_rock_are_scaled_down(tmp_path):
    truth, message, well = made(tmp_path, "kind=stack ntr=5 dt=0.0005 nt=3000 fdom=20")
    scale = float(re.search(r"is (\S+) times that of truth=", message)[1])
    assert well.valid.all() and misfit(well, truth["data"][2], 0.0005, scale) < 0.03


@pytest.mark.parametrize("kind", ["stack", "land nshot=2"])
def test_a_well_changes_no_trace(tmp_path, kind):
    command = f"suqsyn kind={kind} ntr=6 nt=200"
    assert output(f"{command} well={tmp_path}/w.las") == output(command)


def test_phase_advances_and_shift_delays_the_data_but_not_the_truth(tmp_path):
    command = f"suqsyn kind=stack ntr=2 snr=1e9 q=1e9 truth={tmp_path}/"
    plain, turned = (
        records(output(command + rest), ">")["data"] for rest in ("a", "b phase=60 shift=0.007")
    )
    freqs = np.fft.rfftfreq(4000, DT)
    turn = np.exp(1j * np.radians(60) - 2j * np.pi * freqs * 0.007)
    expected = np.fft.irfft(np.fft.rfft(plain, 4000) * turn)
    assert difference(turned[:, 100:900], expected[:, 100:900]) < 0.01
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("well={0}/w", "a panel has no place"),
        ("kind=stack well={0}/w checkshots={0}/w", "already an input or output"),
        ("kind=stack shift=1.5", "over half of the trace"),
        ("kind=marine twater=1.5 relief=0.4 well={0}/w", "too little rock"),
    ],
)
def test_what_cannot_be_made_is_refused(tmp_path, arguments, cause):
    refused(run(f"suqsyn {arguments.format(tmp_path)}"), 2, cause)
    assert not list(tmp_path.iterdir())
