"""Terms and operators that are built in a long loop stay shallow, and stay what was written."""

import operator
import pickle
from functools import reduce

import numpy as np
import pylops
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from splitting import composite, prox, smooth, solve
from splitting.operators import as_operator
from splitting.operators.pairs import real_form
from splitting.terms import Functional
from tests.helpers import dense, matrix_free

MANY = 1500  # beyond Python's limit on recursion
V = np.array([0.3, -1.0, 2.0])


def copied(f):
    assert repr(f)
    return pickle.loads(pickle.dumps(f))


def test_a_long_sum_of_smooth_terms_is_solved(rng):
    X, d = rng.normal(size=(MANY, 3)), rng.normal(size=MANY)
    f = copied(sum(smooth.LeastSquares(X[[i]], d[[i]]) for i in range(MANY)))
    assert_allclose(dense(f.majorant), X.T @ X)
    assert_allclose(solve(composite(f)).y, np.linalg.lstsq(X, d)[0], atol=1e-6)


def test_a_discounted_sum_of_smooth_terms(rng):
    slopes = rng.normal(size=(MANY, 3))
    f = copied(reduce(lambda f, g: 0.999 * f + g, map(smooth.Linear, slopes)))
    assert_allclose(f.gradient(V), 0.999 ** np.arange(MANY)[::-1] @ slopes)


def test_a_sum_keeps_the_size_that_was_fixed():
    f = (smooth.Linear(1) + smooth.Quadratic(1)).sized(3) + smooth.Linear(2)
    with pytest.raises(ValueError, match="takes 3"):
        f([1, 2])


KINDS = {
    "square": lambda rng: prox.SquaredL2(rng.random()).shift(rng.normal(size=3)),
    "weights": lambda rng: prox.SquaredL2(rng.random(3)),
    "box": lambda rng: prox.Box(-1 - rng.random(3), 2 + rng.random()),
    "tilt": lambda rng: prox.SquaredL2(0.1).tilt(rng.normal(size=3)),
    "l1": lambda rng: prox.L1(rng.random()),
    "distance": lambda rng: prox.L2(rng.random()).shift(rng.normal(size=3)),
    "tilted norm": lambda rng: prox.L2().tilt(0.1 * rng.normal(size=3)),
}


def depth(f):
    return 1 + max(map(depth, f._operands), default=0)


def draw_terms(kinds, count, rng):
    return [KINDS[kind](rng) for kind in rng.choice(kinds, count)]


@pytest.mark.parametrize("seed", range(24))
def test_any_long_sum_of_prox_terms_is_shallow(seed):
    rng = np.random.default_rng(seed)
    terms = draw_terms(rng.choice(list(KINDS), 1 + seed % 4, replace=False), 200, rng)
    f = copied(sum(terms) if seed % 3 else reduce(lambda f, g: g + f, terms))
    assert depth(f) < 25
    assert f(V) == pytest.approx(sum(g(V) for g in terms))


@pytest.mark.parametrize("seed", range(40))
def test_regrouping_keeps_the_prox(seed):
    rng = np.random.default_rng(seed)
    terms = draw_terms(rng.choice(list(KINDS), 3), 6, rng)
    f = reduce(lambda f, g: 0.8 * f + g if rng.random() < 0.5 else g + 0.8 * f, terms)
    scaled = [0.8**k * g for k, g in enumerate(terms[::-1])]
    v = 5 * rng.normal(size=3)
    assert f(V) == pytest.approx(sum(g(V) for g in scaled))
    assert_allclose(f.prox(v, 0.7), prox.iterative.ProxSum(scaled).prox(v, 0.7), atol=1e-6)


def test_a_long_sum_of_squares_and_boxes_has_an_exact_prox(rng):
    centres, bounds = rng.normal(size=(MANY, 3)), 0.01 + rng.random(MANY)
    squares = [prox.SquaredL2().shift(c) for c in centres]
    f = copied(sum(g for s, b in zip(squares, bounds, strict=True) for g in (s, prox.Box(-b, 1))))
    expected = np.maximum((V + centres.sum(axis=0)) / (1 + MANY), -bounds.min())
    assert_allclose(f.prox(V), expected, rtol=1e-10)


@pytest.mark.parametrize("kind", KINDS)
def test_building_a_sum_visits_each_term_a_few_times(kind, rng, monkeypatch):
    terms, visits = draw_terms([kind], 400, rng), []
    original = Functional._set_operands

    def counted(self, operands, what):
        visits.extend(operands)
        original(self, operands, what)

    monkeypatch.setattr(Functional, "_set_operands", counted)
    sum(terms)
    assert len(visits) < 10 * len(terms)


GROWTH, STEP = 1.001, np.array([1e-3, 0, -1e-3])
TOTAL = GROWTH**MANY
LOOPS = {
    "scalings": (lambda f: GROWTH * f, prox.L1(TOTAL)),
    "shifts": (lambda f: f.shift(STEP), prox.L1().shift(MANY * STEP)),
    "tilts": (lambda f: f.tilt(STEP), prox.L1().tilt(MANY * STEP)),
    "scaled shifts": (lambda f: GROWTH * f.shift(STEP), prox.L1(TOTAL).shift(MANY * STEP)),
    "scaled tilts": (
        lambda f: (GROWTH * f).tilt(STEP),
        prox.L1(TOTAL).tilt((TOTAL - 1) / (GROWTH - 1) * STEP),
    ),
}


@pytest.mark.parametrize(("rule", "expected"), LOOPS.values(), ids=LOOPS)
def test_a_rule_applied_many_times(rule, expected):
    f = copied(reduce(lambda f, _: rule(f), range(MANY), prox.L1()))
    assert f(V) == pytest.approx(expected(V))
    assert_allclose(f.prox(V, 0.1), expected.prox(V, 0.1))


def test_merged_shifts_keep_their_shape():
    with pytest.raises(ValueError, match=r"takes \(2, 3\)"):
        prox.L1().shift(np.ones((2, 3))).shift(1)(np.ones((3, 2)))


def test_a_stack_that_grows_one_piece_at_a_time():
    f = prox.L1(0.0)
    for k in range(1, 300):
        f = prox.Stack([f, prox.L1(k)], [k, 1])
    assert_allclose(copied(f).prox(np.full(300, 300.0)), 300 - np.arange(300))


CHAINS = {
    "sum": (operator.add,) * 2,
    "difference": (lambda A, B: B - A,) * 2,
    "discounted sum": (lambda A, B: 0.99 * A + B,) * 2,
    "product": (operator.matmul,) * 2,
    "scaled product": (lambda A, B: B @ (1.001 * A),) * 2,
    "multiple": (lambda A, _: 1.001 * A,) * 2,
    "stack": (lambda A, B: pylops.VStack([A, B]), lambda A, B: np.vstack([A, B])),
}


@pytest.mark.parametrize(("ours", "twin"), CHAINS.values(), ids=CHAINS)
@pytest.mark.parametrize("unit", [0, 1j], ids=["real", "complex"])
def test_a_long_chain_of_pylops_operators(ours, twin, unit, rng):
    matrices = linalg.qr(rng.normal(size=(600, 3, 3)) + unit * rng.normal(size=(600, 3, 3)))[0]
    A = reduce(ours, [pylops.MatrixMult(M, dtype=M.dtype) for M in matrices])
    M = reduce(twin, matrices)
    f = copied(smooth.LeastSquares(A, np.ones(len(M))))
    assert_allclose(f.gradient(V), (M.conj().T @ (M @ V - 1)).real, rtol=1e-8)
    op = real_form(A, "A", from_complex=True).operator
    assert_allclose((op @ np.repeat(V, 2)).view(complex), M @ V * (1 + 1j), rtol=1e-8)


def test_long_sums_of_matrix_free_and_of_converted_operators(rng):
    matrices = rng.normal(size=(300, 3, 3))
    total = matrices.sum(axis=0)
    assert_allclose(dense(as_operator(reduce(operator.add, map(matrix_free, matrices)))), total)
    assert_allclose(dense(sum(map(as_operator, matrices))), total)


def test_equal_parts_of_a_copied_sum_still_cancel(rng):
    A, B, C = (as_operator(matrix_free(M)) for M in rng.normal(size=(3, 2, 2)))
    total, A = pickle.loads(pickle.dumps((A + B + C, A)))
    assert len((total - A).terms) == 2
