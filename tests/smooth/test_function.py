"""A smooth term from callables: its shape, its complex form, and a majorant that is not given."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from splitting import composite, smooth
from splitting.operators.classes import dense

W = np.arange(6.0).reshape(2, 3)


def weighted(**options):
    return smooth.Function(lambda V: np.sum(W * np.abs(V) ** 2) / 2, lambda V: W * V, **options)


def test_the_callables_get_the_shape():
    f = weighted(shape=(2, 3))
    assert (f.size, f.argument_shape) == (6, (2, 3))
    assert f(np.ones(6)) == f(np.ones((2, 3))) == 7.5
    assert_array_equal(f.gradient(np.ones(6)), W.ravel())
    assert_array_equal(f.gradient(np.ones((2, 3))), W)


def test_without_a_shape_they_get_a_flat_vector():
    f = smooth.Function(lambda v: v @ v / 2, lambda v: v)
    assert f(W) == 27.5
    assert_array_equal(f.gradient(W), W)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shape": (2, 0)}, "shape must be an integer"),
        ({"shape": "wide"}, "shape must be an integer"),
        ({"shape": (2, 3), "majorant": np.eye(5)}, "shape has 6 entries, but majorant takes 5"),
    ],
)
def test_a_bad_shape_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        weighted(**options)


def test_bad_results_are_refused():
    f = smooth.Function(lambda V: V, np.transpose, shape=(2, 3))
    with pytest.raises(ValueError, match="value must return one number"):
        f(W)
    with pytest.raises(ValueError, match=r"result of gradient has shape \(3, 2\)"):
        f.gradient(W)


def test_the_complex_form(rng):
    V = rng.normal(size=(2, 3)) + 1j * rng.normal(size=(2, 3))
    f = weighted(shape=(2, 3), majorant=np.diag(W.ravel()))
    assert f(V) == pytest.approx(np.sum(W * np.abs(V) ** 2) / 2)
    assert_allclose(f.gradient(V), W * V)
    assert_allclose(dense(f.on_complex().majorant), np.diag(np.repeat(W, 2)))


def test_a_complex_point_may_have_a_real_gradient_but_not_a_complex_value():
    assert_array_equal(smooth.Function(sum, np.real).gradient([1 + 2j]), [1 + 0j])
    with pytest.raises(ValueError, match=r"result of value.*complex"):
        smooth.Function(sum, np.real)([1 + 2j])


def test_no_guess_is_passed_off_as_a_majorant():
    f = weighted(shape=(2, 3))
    block = composite(f).y
    for term in (f, 2 * f + smooth.Linear(1), f.on_complex(), block):
        with pytest.raises(ValueError, match="has no majorant"):
            _ = term.majorant
    with pytest.raises(ValueError, match="has no majorant"):
        _ = block.lipschitz
