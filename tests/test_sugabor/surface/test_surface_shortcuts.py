"""What sugaborsc does to save time gives what the long way gives."""

import numpy as np
import pytest

from sugabor import deconvolve_surface
from sugabor._kernel.grid import Grid
from sugabor._kernel.transform import Transform
from sugabor._options.common import WindowOptions
from sugabor._qfit.cells import Cells
from sugabor._qfit.power import PowerModel
from sugabor._surface.linear import neighbors
from sugabor._surface.model import factor
from sugabor._surface.model.file import read_model
from sugabor._surface.solvers.trace_equations import joint_equations

from support import DT, difference

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error:.*cannot tell signal")


def survey(shots=30, channels=40, ns=256):
    """Shots of unequal strength that fade with offset, and whose adjacent traces are half alike."""
    rng = np.random.default_rng(3)
    shot, channel = np.divmod(np.arange(shots * channels), channels)
    freqs = np.fft.rfftfreq(ns, DT) / 20
    white = rng.standard_normal((shots, ns))[shot] + rng.standard_normal((len(shot), ns))
    data = np.fft.irfft(np.fft.rfft(white) * freqs * np.exp(-freqs))
    data += 0.003 * rng.standard_normal(data.shape)
    data *= (np.exp(rng.standard_normal(shots))[shot] / (1 + channel / 4))[:, None]
    words = {"sx": 1 + shot, "gx": 2 + shot + channel, "cdp": 1 + 2 * shot + channel}
    return data.astype(np.float32), words | {"offset": 1 + channel}


def solve(data, words, **parameters):
    return deconvolve_surface(data, DT, headers=words, threads=1, niter=0, **parameters)


@pytest.mark.parametrize("method", ["lsq", "three"])  # one evens the levels out, one keeps them
def test_a_sample_restores_the_rms_in_any_order_and_at_any_amplitude(method, monkeypatch):
    monkeypatch.setattr(factor, "_DRAWN", 200)
    data, words = survey()
    out = solve(data, words, method=method, screen=0)
    assert out.std() == pytest.approx(data.std(), rel=0.05)
    back = {name: word[::-1] for name, word in words.items()}
    again = solve(1e9 * data[::-1], back, method=method, screen=0)
    assert difference(again[::-1] / 1e9, out) < 1e-3


def test_copies_of_one_trace_keep_their_rms(monkeypatch):
    monkeypatch.setattr(factor, "_DRAWN", 2)
    data = np.tile(survey(1, 1)[0], (60, 1))
    words = dict.fromkeys(("sx", "gx", "cdp", "offset"), np.ones(len(data), int))
    out = solve(data, words, method="three")
    assert np.linalg.norm(out) == pytest.approx(np.linalg.norm(data), rel=1e-3)


def test_some_of_a_survey_shows_the_coherence_of_all(monkeypatch, tmp_path):
    monkeypatch.setattr("sugabor._kernel.transform._CACHE_CELLS", 1 << 15)
    found = []
    for traces in (10_000, 500):
        monkeypatch.setattr(neighbors, "_SAMPLED_TRACES", traces)
        monkeypatch.setattr(neighbors, "_FEWEST_BATCHES", 1)
        solve(*survey(), noise="coherence", modelout=str(tmp_path / f"{traces}.npz"))
        found.append(read_model(str(tmp_path / f"{traces}.npz")).solution.signal_fraction())
    of_all, of_sample = found
    assert 0 < np.abs(of_sample - of_all).mean() < 0.1 * of_all.mean()


def test_joint_equations_are_those_of_each_trace():
    rng, transform = np.random.default_rng(0), Transform(501, DT, WindowOptions())
    model = PowerModel(Cells(transform, Grid.spread(transform.freqs, 2, 0.15)), 0, 1)
    basis = model.time_basis(np.sort(rng.random((3, 5))))
    cells = rng.random((4, 3, 5, len(model.cells.knots)), np.float32)
    got, expected = joint_equations(model, basis, *cells), model.equations(basis, *cells)
    for name, value in vars(expected).items():
        np.testing.assert_allclose(getattr(got, name), value, rtol=1e-3, atol=1e-5)
