import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from sugabor._kernel.analysis import analyze
from sugabor._kernel.grid import Grid
from sugabor._kernel.phase import minimum_phase
from sugabor._kernel.transform import Transform
from sugabor._kernel.windows import lamoureux
from sugabor._options.common import WindowOptions
from sugabor._smoothing.burg import burg_magnitude

WINDOWS = st.builds(
    WindowOptions,
    twin=st.floats(0.001, 3),
    ninc=st.integers(1, 7),
    window=st.sampled_from(["lamoureux", "gaussian"]),
    slope=st.floats(1, 20),
    power=st.floats(0, 1),
    extend=st.floats(1, 3),
    pad=st.floats(0, 2),
)


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(WINDOWS, st.integers(1, 700), st.lists(st.integers(-300, 300), min_size=1, max_size=4))
def test_the_inverse_is_exact_for_every_setting(options, ns, delays):
    data = np.random.default_rng(ns).standard_normal((len(delays), ns)).astype("f4")
    transform, back = Transform(ns, 0.004, options), np.full_like(data, np.nan)
    for batch in analyze(transform, data, np.array(delays) / 1000):
        scaled = transform.inverse(batch.spectrum, batch.place.shifts)
        back[batch.place.rows] = scaled * batch.unit[:, None]
    assert np.abs(back - data).max() < 1e-5 * np.abs(data).max()


@pytest.mark.parametrize("slope", [1, 2, 3, 4, 5, 6.5])
def test_lamoureux_windows_sum_to_one(slope):
    x = np.linspace(0, 1, 101)
    assert lamoureux(x, slope) + lamoureux(x - 1, slope) == pytest.approx(1)
    assert lamoureux(np.array([-0.75, 0.75]), slope) == pytest.approx(2 ** (slope - 1) / 4**slope)


def test_an_event_shows_at_its_true_time_and_frequency():
    transform = Transform(1000, 0.002, WindowOptions())
    times = 0.33 + 0.002 * np.arange(1000)
    data = np.cos(2 * np.pi * 47 * times) * np.exp(-(((times - 1.2) / 0.1) ** 2))
    (batch,) = analyze(transform, data[None].astype("f4"), times[:1])
    window, bin_ = np.unravel_index(np.abs(batch.spectrum).argmax(), batch.spectrum.shape[1:])
    assert transform.times(batch.place.origin)[window] == pytest.approx(1.2)
    assert transform.freqs[bin_] == pytest.approx(47, abs=1)


def test_minimum_phase_recovers_a_known_filter():
    spectrum = np.fft.rfft([1, -1.1, 0.5], 256)
    assert minimum_phase(np.log(abs(spectrum))) == pytest.approx(np.angle(spectrum), abs=1e-9)
    freqs = np.fft.rfftfreq(256, 0.002)
    grid = Grid.spread(freqs, 2, 0.08)
    log = np.interp(grid.knots, freqs, np.log(abs(spectrum)))
    assert grid.phase(log) == pytest.approx(np.angle(spectrum), abs=0.01)


def test_burg_recovers_an_autoregressive_spectrum():
    noise = np.random.default_rng(0).standard_normal((3, 4, 4096))
    segments = signal.lfilter([1], [1, -1.1, 0.5], noise).astype("f4")
    expected = 1 / abs(np.fft.rfft([1, -1.1, 0.5], 4096))
    assert np.abs(burg_magnitude(segments, 2, 4096) / expected - 1).max() < 0.12
