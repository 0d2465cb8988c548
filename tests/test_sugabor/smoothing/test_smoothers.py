import numpy as np
import pytest
from scipy import ndimage

from sugabor._kernel.design import Spectra
from sugabor._kernel.grid import Grid
from sugabor._kernel.transform import Transform
from sugabor._options.common import KernelOptions
from sugabor._smoothing import hyperbolic
from sugabor._smoothing.boxcar import FrequencyBoxcar, TimeBoxcar
from sugabor._smoothing.smoothers import Boxcar, Hyperbolic

OPTIONS = KernelOptions()
TRANSFORM = Transform(1001, 0.002, OPTIONS)
GRID = Grid.spread(TRANSFORM.freqs, 2, 0.08)


@pytest.mark.parametrize("length", [0, 10, 300])
@pytest.mark.parametrize("shape", [(), (3, 5)])
def test_the_frequency_boxcar_applies_its_matrix(length, shape):
    boxcar = FrequencyBoxcar(GRID, length)
    magnitude = np.random.default_rng(0).random((*shape, len(GRID.freqs)))
    assert boxcar(magnitude) == pytest.approx(magnitude @ boxcar.matrix)


@pytest.mark.parametrize(
    "smoother", [Hyperbolic(TRANSFORM, GRID, OPTIONS), Boxcar(TRANSFORM, GRID, OPTIONS, 50)]
)
def test_a_window_without_weight_takes_the_design_of_the_nearest_with_it(smoother):
    values = np.random.default_rng(0).random((2, 8, len(GRID.freqs))).astype("f4")
    weights = np.array([[0, 0, 1, 1, 1, 1, 0, 0], [0, 0, 0, 1, 1, 0, 0, 0]], "f4")
    nearest = np.array([[2, 2, 2, 3, 4, 5, 5, 5], [3, 3, 3, 3, 4, 4, 4, 4]])
    spectra = Spectra(3, values, weights)
    wavelet = np.exp(np.take_along_axis(smoother.log_magnitude(spectra), nearest[..., None], 1))
    expected = -np.log(wavelet + OPTIONS.stab * wavelet.max(axis=(1, 2), keepdims=True))
    assert smoother.design(spectra).gain == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("windows", [40, 400])
@pytest.mark.parametrize("median", [False, True])
def test_the_time_boxcar_is_a_running_average_that_skips_unused_windows(windows, median):
    values = np.random.default_rng(0).random((2, windows, 3)).astype("f4")
    weights = np.ones((2, windows), "f4")
    weights[:, [0, 1, 17]] = 0
    hidden = np.where(weights[..., None] > 0, values, np.nan)
    average = np.nanmedian if median else np.nanmean
    expected = ndimage.generic_filter(hidden, average, (1, 7, 1), mode="constant", cval=np.nan)
    assert TimeBoxcar(7, median=median)(values, weights) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("windows", [21, 301])
def test_a_boxcar_has_its_length_also_between_whole_windows(windows):
    spike = np.eye(windows, dtype="f4")[None, :, 10:11]
    smoothed = TimeBoxcar(4)(spike, np.ones((1, windows), "f4"))
    assert smoothed[0, 7:14, 0] == pytest.approx(np.array([0, 1, 2, 2, 2, 1, 0]) / 8)


def test_two_passes_weigh_as_a_triangle():
    spike = np.eye(21, dtype="f4")[None, :, 10:11]
    smoothed = TimeBoxcar(3, passes=2)(spike, np.ones((1, 21), "f4"))
    assert smoothed[0, 8:13, 0] == pytest.approx(np.array([1, 2, 3, 2, 1]) / 9)


def test_dense_and_sparse_corridors_agree_and_follow_constant_q(monkeypatch):
    times, knots = np.arange(0.2, 3, 0.1), np.linspace(0, 100, 41)
    decay = -np.pi * times[:, None] * knots / 60
    log, weights = (decay + np.cos(knots / 20))[None], np.ones((1, len(times)))
    dense = hyperbolic.Corridors(times, knots, 5).attenuation(log, weights)
    monkeypatch.setattr(hyperbolic, "_LARGEST_DENSE_TABLE", 0)
    sparse = hyperbolic.Corridors(times, knots, 5).attenuation(log, weights)
    assert sparse == pytest.approx(dense, abs=1e-4)
    change = lambda surface: surface - surface.mean(axis=0)  # noqa: E731
    assert (change(dense[0]) - change(decay)).std() < 0.35 * change(decay).std()
    refined = hyperbolic.Corridors(times, knots, 5).attenuation(log, weights, 12)
    assert (change(refined[0]) - change(decay)).std() < 0.05 * change(decay).std()
