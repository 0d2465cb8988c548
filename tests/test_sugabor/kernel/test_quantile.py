import numpy as np
import pytest

from sugabor._kernel.quantile import masked_quantile


@pytest.mark.parametrize("method", ["lower", "nearest", "midpoint"])
@pytest.mark.parametrize("fraction", [0, 1 / 3, 0.5, 0.8, 1])
@pytest.mark.parametrize("axis", [0, 1, -1])
@pytest.mark.parametrize("alive", [0.7, 1])
def test_agrees_with_numpy(method, fraction, axis, alive):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(12, 13, 14)).astype(np.float32)
    live = rng.random(values.shape) < alive
    wanted = np.nanquantile(np.where(live, values, np.nan), fraction, axis, method=method)
    found = masked_quantile(values, live, fraction, axis=axis, method=method)
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, wanted, atol=1e-6)


def test_is_zero_where_nothing_is_live_and_leaves_its_input_alone():
    values = np.array([[3.0, 1.0, 2.0], [6.0, 5.0, 4.0]])
    live = np.array([[True, True, False], [False, False, False]])
    assert masked_quantile(values, live, axis=1, method="midpoint").tolist() == [2, 0]
    assert values.tolist() == [[3, 1, 2], [6, 5, 4]]


def test_the_mask_broadcasts():
    values = np.arange(8.0).reshape(2, 4)
    assert masked_quantile(values, np.arange(4) > 0, axis=1).tolist() == [2, 6]
    assert masked_quantile(values, np.array([[False], [True]])).tolist() == [4, 5, 6, 7]
