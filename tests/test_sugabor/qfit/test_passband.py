"""Q and phase after a zero-phase band-pass."""

import numpy as np
import pytest

import sugabor
from sugabor._surface.model.file import read_model
from sugabor._synthetic import traces as synthetic
from sugabor._synthetic.score import match

from support import DT, geometry, panel

FREQS = synthetic.spectrum_axis(1001, DT)
TRAPEZOID = np.interp(FREQS, (5, 10, 60, 80), (0, 1, 1, 0))
FILTERS = {
    "trapezoid": TRAPEZOID,
    "sine squared": np.sin(np.pi / 2 * TRAPEZOID) ** 2,
    "butterworth": FREQS**8 / (FREQS**8 + 8.0**8) / (1 + (FREQS / 65) ** 8),
    "narrow": np.interp(FREQS, (10, 15, 40, 50), (0, 1, 1, 0)),
}


@pytest.mark.parametrize("name", FILTERS)
def test_a_gather_keeps_its_q_and_its_phase(name):
    data, truth = panel(snr=10)
    result = sugabor.fit_q(synthetic.filtered(data, FILTERS[name]), DT, key="ns")
    assert result.table[0].q == pytest.approx(60, rel=0.1)
    assert match(result.traces, truth, DT) > (0.6 if name == "narrow" else 0.8)


def test_a_survey_keeps_its_q_and_its_phase(tmp_path):
    data, truth = panel(120, snr=10)
    out = sugabor.deconvolve_surface(
        synthetic.filtered(data, TRAPEZOID), DT, headers=geometry(120), modelout=tmp_path / "m.npz"
    )
    assert 1 / read_model(str(tmp_path / "m.npz")).solution.inverse_q == pytest.approx(60, rel=0.08)
    assert match(out, truth, DT) > 0.8


def test_a_recorders_low_cut_is_still_undone_with_minimum_phase():
    data, truth = panel(snr=1000)
    low = np.log(1e-4 + FREQS**3 / np.hypot(FREQS**3, 10.0**3))
    data = synthetic.filtered(data, synthetic.minimum_phase_spectrum(low))
    assert match(sugabor.fit_q(data, DT, key="ns").traces, truth, DT) > 0.85


@pytest.mark.parametrize("options", [{"twin": 0.4}, {"window": "gaussian"}, {"fit": "lsq"}])
def test_q_holds_under_other_settings(options):
    data = synthetic.filtered(panel(snr=5)[0], TRAPEZOID)
    (row,) = sugabor.fit_q(data, DT, key="ns", out="input", **options).table
    assert row.q == pytest.approx(60, rel=0.12)
