"""The compiled loops and numpy give one result."""

import os
import shutil

import numpy as np
import pytest

import sugabor
from sugabor._compiled import loops
from sugabor._kernel.design import peaks, softplus

from support import DT, difference, geometry, output, panel

pytestmark = pytest.mark.filterwarnings("ignore::sugabor.Notice")
compiled = pytest.mark.skipif(not loops.AVAILABLE, reason="the loops were not compiled")


@pytest.mark.skipif(not shutil.which("gcc"), reason="there is no C compiler")
def test_the_loops_are_built_where_they_can_be():
    assert loops.AVAILABLE, "install again; pip install -v shows the compiler's complaint"


@compiled
def test_the_version_says_whether_the_loops_are_compiled():
    assert output("suqfit --version").endswith(b" with compiled loops\n")
    pure = output("suqfit --version", env=os.environ | {"SUFLOWS_PURE": "1"})
    assert b" without compiled loops" in pure


@compiled
def test_the_loops_for_any_processor_give_the_same(monkeypatch):
    data = panel(13, snr=30)[0]
    found = sugabor.deconvolve(data, DT)
    monkeypatch.setattr(loops, "_SUFFIX", "")
    assert difference(sugabor.deconvolve(data, DT), found) < 1e-3


@compiled
@pytest.mark.parametrize(
    "job, ns, parameters",
    [
        (sugabor.deconvolve, 1001, {}),
        (
            sugabor.deconvolve,
            333,
            {"twin": 0.07, "ninc": 3, "f": (3, 8, 90, 120), "fphase": "minimum"},
        ),
        (sugabor.deconvolve, 700, {"twin": 0.25, "phase": "zero", "window": "gaussian"}),
        (sugabor.deconvolve, 900, {"twin": 0.3, "key": "fldr", "fref": 30, "blue": 0.5}),
        (sugabor.deconvolve, 17, {"extend": 1}),
        (sugabor.deconvolve, 1001, {"preset": "land"}),
        (sugabor.deconvolve_surface, 500, {"method": "three"}),
        (sugabor.fit_q, 600, {"q": (40, 90), "tq": 0.5, "out": "qcomp", "maxgain": 30}),
    ],
)
def test_numpy_gives_the_same(job, ns, parameters, monkeypatch):
    data = panel(13, ns, snr=30)[0] * 1e12
    data[2, : ns // 3] = data[5, -ns // 4 :] = data[7] = 0
    data[9, ns // 2] = 1e15
    headers = geometry(13) | {"delrt": 14 * (np.arange(13) % 3)}
    found = job(data, DT, headers=headers, **parameters)
    monkeypatch.setattr(loops, "AVAILABLE", False)
    expected = job(data, DT, headers=headers, **parameters)
    for ours, theirs in zip(
        *(np.delete(getattr(x, "traces", x), 7, 0) for x in (found, expected)), strict=True
    ):
        assert difference(ours, theirs) < 2e-3


@pytest.mark.parametrize("length", [1, 7, 8, 9, 16, 69])
def test_softplus_and_peaks_are_exact_at_any_length(length):
    values = (np.random.default_rng(length).standard_normal((5, 6, length)) ** 3 * 8).astype("f4")
    for some in (values, values[:, ::2], values[..., ::-1]):
        np.testing.assert_array_equal(peaks(some), some.max(axis=2, keepdims=True))
        expected = np.logaddexp(0, some.astype(float))
        np.testing.assert_allclose(softplus(some), expected, rtol=3e-7, atol=5e-7)
