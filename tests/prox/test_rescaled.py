"""A term in other units has the prox that the change of variables implies."""

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

from splitting import prox
from splitting.prox.piecewise import as_piecewise
from splitting.prox.rescaled import cells, rescaled
from tests.prox.catalogue import CATALOGUE, N, compositions


def check(f, size=N):
    rng = np.random.default_rng(0)
    scale = 2.0 ** rng.integers(-2, 3, size)[cells(f, size)]
    g, (v, *others) = rescaled(f, scale), 2 * rng.normal(size=(6, size))
    p = g.prox(v, 0.7)
    for q in (f.prox(w, 0.1) / scale for w in [*others, *(scale * p + np.array(others) / 50)]):
        rise = f(scale * q) - f(scale * p)
        assert rise >= (v - p) @ (q - p) / 0.7 - 1e-6, "the prox inequality"
        assert g(q) - g(p) == pytest.approx(rise, abs=1e-6)


@pytest.mark.parametrize("twin", CATALOGUE.values(), ids=CATALOGUE)
def test_each_class(twin):
    check(twin.f)


@given(compositions())
def test_the_calculus(twin):
    check(twin.f)


def test_cells_are_as_fine_as_the_terms_allow():
    terms = [prox.L1(), 2 * prox.GroupL2([[2, 0]]).shift(1), prox.L2Ball(1)]
    assert cells(prox.Stack(terms, [2, 3, 2]), 7).tolist() == [0, 1, 4, 3, 4, 5, 5]


@pytest.mark.parametrize(
    "f",
    [
        3 * (prox.L1([1, 0, 2]).shift(1) + prox.Box(-1, 2)).tilt(0.5),
        (prox.NonNegative() + prox.SquaredL2(2).shift([1, 2, 3])) + prox.SquaredL2(0.5),
        prox.Stack([0 * prox.Box(0, 1), prox.FusedLasso(1, 0)], [1, 2]),
    ],
)
def test_the_piecewise_form(f, rng):
    for v in 4 * rng.normal(size=(20, 3)):
        assert_allclose(as_piecewise(f, 3).prox(v, 0.6), f.prox(v, 0.6), atol=1e-12)
        mirrored = as_piecewise(f, 3).substituted(-2.0, 1.0).prox(v, 0.6)
        assert_allclose(1 - 2 * mirrored, f.prox(1 - 2 * v, 2.4), atol=1e-12)


def test_a_subclass_is_not_taken_for_its_parent():
    class Doubled(prox.L1):
        def _prox(self, v, step):
            return super()._prox(v, 2 * step)

    assert rescaled(Doubled(), np.ones(1)).prox([3]) == [1]
