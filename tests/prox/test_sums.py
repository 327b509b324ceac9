import itertools

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from splitting import prox
from splitting.prox.iterative import ProxSum
from tests.helpers import minimum
from tests.prox.catalogue import CATALOGUE, N, added, scaled, shifted, tilted

EXACT = [
    ("L1", "TotalVariation"),
    ("L1, weighted", "TotalVariation"),
    ("L1", "GroupL2"),
    ("L1", "L2"),
    ("L1", "L1, weighted"),
    ("Huber", "Box"),
    ("NonNegative", "Box"),
    ("Simplex", "SquaredL2"),
    ("Huber", "SquaredL2, weighted"),
    ("Slope", "Zero"),
]
ITERATIVE = [
    ("TotalVariation", "GroupL2"),
    ("L2", "Box"),
    ("Halfspace", "L2Ball"),
    ("Linf", "SquaredL2, weighted"),
]


def check(twin, v):
    u = cp.Variable(N)
    value, conditions = twin.definition(u)
    minimum(0.8 * value + cp.sum_squares(u - v) / 2, conditions)
    assert_allclose(twin.f.prox(v, 0.8), u.value, atol=1e-4)


@pytest.mark.parametrize("pair", EXACT + ITERATIVE, ids=" + ".join)
def test_a_sum_is_exact_where_a_rule_is_known_and_right_everywhere(pair, rng):
    for first, second in itertools.permutations(CATALOGUE[name] for name in pair):
        for twin in (added(first, second), added(scaled(first), scaled(second))):
            assert (type(twin.f) is ProxSum) == (pair in ITERATIVE)
            check(twin, 4 * rng.normal(size=N))


def test_rules_see_through_shifts_tilts_and_nesting(rng):
    l1, square, variation = (CATALOGUE[name] for name in ("L1", "SquaredL2", "TotalVariation"))
    for twin in (
        added(variation, shifted(scaled(square))),
        added(tilted(l1), variation),
        added(added(l1, square), variation),
    ):
        assert type(twin.f) is not ProxSum
        check(twin, 4 * rng.normal(size=N))


def test_a_subclass_is_not_taken_for_its_base():
    class NonNegativeL1(prox.L1):
        def _prox(self, v, step):
            return np.maximum(v - step, 0)

    assert_allclose(sum([NonNegativeL1(), prox.L1()]).prox([-5, 5]), [0, 3], atol=1e-9)


def test_three_terms(rng):
    check(
        added(added(CATALOGUE["Linf"], CATALOGUE["GroupL2"]), CATALOGUE["Simplex"]),
        rng.normal(size=N),
    )


def test_a_point_very_far_from_two_sets_still_lands_in_both():
    f = prox.L2Ball(1) + prox.NonNegative()
    assert_allclose(f.prox([3e9, -1e9, 4e9]), [0.6, 0, 0.8], atol=1e-8)


def test_sets_that_do_not_meet_are_an_error(monkeypatch):
    monkeypatch.setattr("splitting.prox.iterative.MAX_SUM_ITERATIONS", 500)
    with pytest.raises(ValueError, match="infinite everywhere"):
        prox.Box(0, 1) + prox.Box(2, 3)
    with pytest.raises(RuntimeError, match="may not meet"):
        (prox.L2Ball(1) + prox.Box(2, 3)).prox([0.0, 0.0])


def test_an_overlapping_group_that_vanishes_is_exactly_zero():
    assert not prox.GroupL2([[0, 1], [1, 2], [2, 3]]).prox([3, 2, 0.3, 0.4])[2:].any()


def test_a_zero_factor_keeps_the_domain():
    assert (0 * prox.NonNegative()).prox([-1, 2]).tolist() == [0, 2]
    assert_allclose((0 * prox.L1()).prox([-1, 2]), [-1, 2])


def test_conjugates_have_their_textbook_values():
    v = np.array([0.5, -2.0])
    assert prox.L1().conjugate()(v) == np.inf
    assert prox.L2Ball(2).conjugate()(v) == pytest.approx(2 * np.linalg.norm(v))
    assert (prox.L1() + prox.SquaredL2()).conjugate()(v) == pytest.approx(0.5)
    assert (prox.L1() + prox.Huber(0.5)).conjugate()(v) == np.inf


@pytest.mark.parametrize("tiny", [0, 1e-20])
def test_the_prox_of_a_sum_at_zero(tiny):
    v = np.full(4, tiny)
    assert (prox.L2Ball(1).shift(1) + prox.L2(5)).prox(v) == pytest.approx(np.full(4, 0.5))
    assert (prox.L2().shift([1, 2, 3, 4]) + prox.Linf(5)).prox(v) == pytest.approx(v, abs=1e-9)


def test_overlapping_groups_at_a_degenerate_point():
    f = prox.GroupL2([[0, 1], [1, 2], [2, 3]])
    assert f.prox([0.5, 0.6, 1, 3]) == pytest.approx([0, 0, 0, 2], abs=1e-9)


def test_what_is_made_of_a_nonconvex_term_is_nonconvex():
    class Count(prox.Prox):
        convex, separable = False, True

        def _value(self, v):
            return np.count_nonzero(v)

        def _prox(self, v, step):
            return v * (v**2 > 2 * step)

    f, stack = Count(), prox.Stack([Count(), prox.L1()], [1, 1])
    made = [2 * f, 2 * (3 * f), f.shift(1).shift(1), f.tilt(1), f.precompose(np.eye(2)), stack]
    made += [prox.Stack([prox.Stack([stack], [2])], [2]), f + prox.L2(), f + prox.SquaredL2()]
    assert not any(g.convex for g in made)
