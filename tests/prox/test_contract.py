"""What every prox map must satisfy, however it was made."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from splitting import prox
from tests.helpers import minimum
from tests.prox.catalogue import CATALOGUE, RULES, SETS, N, compositions

points = st.lists(st.integers(-40, 40), min_size=N, max_size=N).map(lambda v: np.array(v) / 8)
steps = st.sampled_from([1.0, 0.3, 2.0])
each_class = pytest.mark.parametrize("twin", CATALOGUE.values(), ids=CATALOGUE)


def check_contract(f, v, w, step):
    before = v.copy()
    p, q = f.prox(v, step), f.prox(w, step)
    assert_array_equal(v, before)
    assert not np.shares_memory(p, v)
    assert type(f(p)) is float
    assert np.isfinite(f(p))
    assert f(q) >= f(p) + (v - p) @ (q - p) / step - 1e-7, "the prox inequality"
    assert (p - q) @ (v - w) >= (p - q) @ (p - q) - 1e-8, "firm nonexpansiveness"
    dual = f.conjugate().prox(v / step, 1 / step)
    assert_allclose(p + step * dual, v, atol=1e-8, err_msg="Moreau's identity")
    assert f(p) + f.conjugate()(dual) == pytest.approx(p @ dual, abs=1e-5), "Fenchel's equality"


def check_against_cvxpy(twin, v, step):
    u, p = cp.Variable(N), twin.f.prox(v, step)
    value, conditions = twin.definition(u)
    best = minimum(step * value + cp.sum_squares(u - v) / 2, conditions)
    assert_allclose(p, u.value, atol=1e-3)
    assert step * twin.f(p) + (p - v) @ (p - v) / 2 == pytest.approx(best, abs=1e-6, rel=1e-7)


def test_the_catalogue_has_every_class():
    assert {name.split(",")[0] for name in CATALOGUE} == set(prox.__all__) - {"Prox", "Stack"}


@each_class
@given(points, points, steps)
def test_contract(twin, v, w, step):
    check_contract(twin.f, v, w, step)


@each_class
def test_each_class_and_rule_agrees_with_cvxpy(twin, rng):
    for rule in (lambda same: same, *RULES):
        check_against_cvxpy(rule(twin), 2 * rng.normal(size=N), 0.7)


@given(compositions(), points, points, steps)
def test_compositions(twin, v, w, step):
    check_contract(twin.f, v, w, step)
    check_against_cvxpy(twin, v, step)


@each_class
def test_a_vector_step_is_coordinatewise_or_refused(twin, rng):
    v, step = 3 * rng.normal(size=N), 0.1 + rng.random(N)
    if twin.f.separable:
        assert_allclose(twin.f.prox(v, step), [twin.f.prox(v, t)[i] for i, t in enumerate(step)])
    else:
        with pytest.raises(ValueError, match="not separable"):
            twin.f.prox(v, step)


@pytest.mark.parametrize("name", CATALOGUE)
def test_an_array_gives_what_its_flat_form_does(name, rng):
    f, v = CATALOGUE[name].f, rng.normal(size=N)
    array = np.asfortranarray(v.reshape((3, 2) if name == "L21" else (2, 3)))
    if name.startswith(("TotalVariation", "FusedLasso")):
        with pytest.raises(ValueError, match=r"^v has shape \(2, 3\).*L21 with pylops.Gradient"):
            f.prox(array)
        return
    assert f(array) == f(v)
    for method in (f.prox, f.proxdual, f.envelope(0.5).gradient):
        assert_array_equal(method(array), method(v).reshape(array.shape), strict=True)


@each_class
def test_pickling(twin, rng):
    v = rng.normal(size=N)
    assert_array_equal(pickle.loads(pickle.dumps(twin.f)).prox(v), twin.f.prox(v))


@pytest.mark.parametrize("twin", SETS.values(), ids=SETS)
@pytest.mark.parametrize("scale", [1e-12, 1, 1e6, 1e12])
def test_a_set_holds_its_own_projections(twin, scale, rng):
    for f in (twin.f, twin.f.shift(1e8), twin.f.precompose(3 * np.eye(N))):
        assert [f(f.prox(scale * rng.normal(size=N))) for _ in range(5)] == [0] * 5


@pytest.mark.parametrize("twin", SETS.values(), ids=SETS)
def test_a_set_is_infinite_just_outside(twin):
    v = np.array([-3.0, 5, 4, -2, 6, 7])
    p = twin.f.prox(v)
    assert twin.f(p + 1e-6 * (v - p)) == np.inf


@pytest.mark.parametrize("name", ["L1", "GroupL2", "Box"])  # all terms read v through one method
@pytest.mark.parametrize(
    ("v", "cause"),
    [([np.nan] * N, "NaN"), ([complex(0, np.inf)] * N, "inf"), (1.0, "flat"), (["a"] * N, "real")],
)
def test_bad_points_are_refused(name, v, cause):
    for method in (CATALOGUE[name].f, CATALOGUE[name].f.prox):
        with pytest.raises(ValueError, match=f"^v .*{cause}"):
            method(v)


@pytest.mark.parametrize(
    "f",
    [prox.LogDet(2), prox.Nuclear((2, 2)), prox.PSDCone(2), prox.MaxAffine(np.eye(4))],
    ids=lambda f: type(f).__name__,
)
def test_nan_is_passed_on_for_the_driver_to_report(f):
    for term in (f, f + prox.Linf()):
        assert np.isnan(term._prox(np.full(4, np.nan), 1.0)).all()
