import numpy as np
import pytest

from sugabor._synthetic import traces as synthetic

from support import DT, difference


@pytest.mark.parametrize("q", [2, 50, 1e9])
def test_the_fast_sum_for_long_traces_equals_the_plain_one(q, monkeypatch):
    series = synthetic.reflectivity(np.random.default_rng(0), 2, 1100)
    source = synthetic.source_spectrum(synthetic.spectrum_axis(1100, DT), 35)
    plain = synthetic.propagate(series, DT, q, source)
    monkeypatch.setattr(synthetic, "_LONG_TRACE", 1000)
    fast = synthetic.propagate(series, DT, q, source)
    assert 0 < difference(fast[:, 600:], plain[:, 600:]) < 1e-6
    assert difference(fast, plain) < 1e-8
