import numpy as np
import pytest

from sugabor._surface.solvers.gauss_newton import _MAX_ITERATIONS, _conjugate_gradients


def test_the_step_stops_once_its_predicted_decrease_has_ceased_to_grow():
    diagonal, right_side, products = np.linspace(1, 4, 50), np.ones(50), []

    def product(vector):
        products.append(1)
        return diagonal * vector

    step, decrease = _conjugate_gradients(product, np.copy, right_side, 2.0)
    assert 1 < len(products) < _MAX_ITERATIONS / 2
    assert decrease == pytest.approx(2 + right_side @ step - step @ (diagonal * step) / 2)
    assert decrease == pytest.approx(2 + (1 / diagonal).sum() / 2, rel=0.01)


@pytest.mark.parametrize(
    ("curvature", "right_side"), [(-1, np.ones(3)), (1, np.full(3, 1e-9)), (1, np.zeros(0))]
)
def test_no_step_without_curvature_or_gradient(curvature, right_side):
    step, decrease = _conjugate_gradients(
        lambda vector: curvature * vector, np.copy, right_side, 2.0
    )
    assert not step.any()
    assert decrease == 2
