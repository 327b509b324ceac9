"""The methods on inclusions: their steps, what they refuse, and what `solve` chooses."""

import pickle

import cvxpy as cp
import numpy as np
import pylops
import pytest
from scipy import linalg, sparse
from scipy.optimize import linprog

from examples.geometric_median import geometric_median
from examples.matrix_game import matrix_game
from splitting import (
    Anderson,
    Block,
    Halpern,
    Problem,
    algorithms,
    compare,
    composite,
    inclusion,
    monotone,
    prox,
    smooth,
    solve,
)
from splitting.algorithms import Extragradient, ForwardBackward, MalitskyTam, Ryu, Tseng
from tests.helpers import matrix_free, minimum, trajectory
from tests.inclusions import monotone_matrix, opaque_backward, opaque_forward

N = 4
RNG = np.random.default_rng(1)
STRONG, SKEW = np.eye(N) + monotone_matrix(RNG, N), monotone_matrix(RNG, N, rank=0)
B, L = RNG.normal(size=N), RNG.normal(size=(N, N))


def J(M, v, step):
    return np.linalg.solve(np.eye(N) + step * M, v)


def test_tseng_and_extragradient_take_their_steps():
    problem, t = inclusion(monotone.Affine(SKEW, B), prox.Box(-1, 1)), 0.1
    w = y = np.zeros(N)
    for tseng, extra in zip(
        *(trajectory(m(problem, t), 30) for m in (Tseng, Extragradient)), strict=True
    ):
        seen = np.clip(w - t * (SKEW @ w + B), -1, 1)
        w = seen - t * SKEW @ (seen - w)
        y = np.clip(y - t * (SKEW @ np.clip(y - t * (SKEW @ y + B), -1, 1) + B), -1, 1)
        np.testing.assert_allclose([tseng[:N], extra[:N]], [seen, y], atol=1e-12)


def test_malitsky_tam_and_ryu_take_their_steps():
    terms = [(monotone.Affine(STRONG), None), (prox.Box(0.5, 1), None)]
    problem, t, alpha = inclusion(None, monotone.Affine(SKEW, B), terms), 0.7, 0.6
    m, r = np.zeros((2, 2, N))
    for ring, ryu in zip(
        *(trajectory(k(problem, t, alpha), 30) for k in (MalitskyTam, Ryu)), strict=True
    ):
        a = J(SKEW, m[0] - t * B, t)
        b = J(STRONG, m[1] + a - m[0], t)
        c = np.clip(a + b - m[1], 0.5, 1)
        m = m + alpha * np.array([b - a, c - b])
        np.testing.assert_allclose(ring[: 3 * N], np.r_[a, b, c], atol=1e-12)
        a = J(SKEW, r[0] - t * B, t)
        b = J(STRONG, a + r[1], t)
        c = np.clip(a - r[0] + b - r[1], 0.5, 1)
        r = r + alpha * np.array([c - a, c - b])
        np.testing.assert_allclose(ryu[: 3 * N], np.r_[a, b, c], atol=1e-12)


# Each has the arguments of `inclusion`, and the matrix of the whole sum.
F, P, Q = monotone.Affine(STRONG, B), opaque_backward(SKEW), opaque_backward(STRONG)
KINDS = {
    "cocoercive": ((F, P), STRONG + SKEW),
    "monotone": ((opaque_forward(SKEW, B), Q, (), N), STRONG + SKEW),
    "prox": ((monotone.Affine(SKEW, B), smooth.Quadratic(1.0)), SKEW + np.eye(N)),
    "three": ((F, P, [(Q, None)]), 2 * STRONG + SKEW),
    "operator": ((monotone.Affine(SKEW, B), Q, [(P, L)]), SKEW + STRONG + L.T @ SKEW @ L),
    "resolvents": ((None, F, [(P, None), (Q, None)]), 2 * STRONG + SKEW),
}
COCOERCIVE = "cocoercive", "three", "resolvents"
TAKEN = {
    **dict.fromkeys(["ADMM", "SPADMM", "RelaxedADMM", "SymmetricADMM"], frozenset(KINDS)),
    **dict.fromkeys(["MajorizedIPADMM", "SGSIPADMM", "DirectADMM", "PDHG", "PD3O"], COCOERCIVE),
    **dict.fromkeys(["Tseng", "DouglasRachford"], frozenset({"cocoercive", "monotone", "prox"})),
    **dict.fromkeys(["MalitskyTam", "Ryu"], frozenset({"resolvents"})),
    "ForwardReflectedBackward": set(KINDS),
    "DavisYin": {"cocoercive", "three"},
    "ForwardBackward": {"cocoercive"},
    "Extragradient": {"prox"},
    "FISTA": set(),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", TAKEN)
def test_a_method_solves_an_inclusion_or_says_what_it_needs(name, kind):
    (arguments, total), method = KINDS[kind], getattr(algorithms, name)
    if kind not in TAKEN[name]:
        with pytest.raises(ValueError, match=f"{name} (needs|takes|cannot take)"):
            method(inclusion(*arguments))
        return
    result = method(inclusion(*arguments)).solve()
    np.testing.assert_allclose(result.y, np.linalg.solve(total, -B), atol=1e-4)
    assert np.isnan(result.objective) and "objective" not in repr(result)


@pytest.mark.parametrize(
    ("kind", "ran"),
    [
        ("cocoercive", "then ADMM (LU solves)"),
        ("monotone", "Tseng"),
        ("operator", "then ADMM (LU solves)"),
        ("resolvents", "then ADMM (LU solves)"),
    ],
)
def test_solve_says_what_it_ran_and_resumes(kind, ran):
    arguments, total = KINDS[kind]
    result = solve(problem := inclusion(*arguments), tol=1e-9)
    assert ran in result.method and solve(problem, start=result).iterations <= 3
    np.testing.assert_allclose(result.y, np.linalg.solve(total, -B), atol=1e-6)


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
def test_a_matrix_game_has_the_value_of_its_linear_program(scale, rng):
    G = rng.normal(size=(8, 11))
    rows, total = np.c_[G.T, -np.ones(11)], [[1] * 8 + [0]]
    value = linprog(
        np.eye(9)[8], rows, np.zeros(11), total, 1, [(0, None)] * 8 + [(None, None)]
    ).fun
    a, b = np.split(solve(matrix_game(scale * G)).y, [8])
    assert [(a @ G).max(), (G @ b).min()] == pytest.approx([value, value], abs=1e-4)


@pytest.mark.parametrize("kind", ["badly scaled", "sparse", "matrix-free"])
def test_large_complementarity_problems(kind, rng):
    line = sparse.diags_array([-1.5, 2.1, -0.5], offsets=[-1, 0, 1], shape=(70, 70))
    M = sparse.kronsum(line, line, format="csr")
    units = 10 ** rng.uniform(-4, 4, 4900) if kind == "badly scaled" else np.ones(4900)
    is_active, size = rng.random(4900) < 0.5, rng.uniform(0.1, 1, 4900)
    offset = (is_active * size - M @ (planted := ~is_active * size)) / units
    M = sparse.diags_array(1 / units) @ M @ sparse.diags_array(1 / units)
    F = monotone.Affine(matrix_free(M) if kind == "matrix-free" else M, offset)
    result = solve(inclusion(F, prox.NonNegative()), max_iter=500)
    np.testing.assert_allclose(result.y / units, planted, atol=1e-3)


@pytest.mark.parametrize("wrap", [monotone.Affine, opaque_forward])
def test_blocks_with_operators_and_later_prox_terms(wrap):
    y = [Block(L, wrap(SKEW, B), Q), Block(np.eye(N), smooth.Quadratic(1.0), prox.SquaredL2())]
    result = solve(Problem(y, Block(-L.T, wrap(STRONG), monotone.Affine(SKEW)), c=1), tol=1e-8)
    G, total = (
        np.c_[L, np.eye(N), -L.T],
        linalg.block_diag(SKEW + STRONG, 2 * np.eye(N), SKEW + STRONG),
    )
    system = np.block([[total, G.T], [G, np.zeros((N, N))]])
    expected = np.linalg.solve(system, np.r_[-B, np.zeros(2 * N), np.ones(N)])
    np.testing.assert_allclose(np.r_[result.y, result.z, result.x], expected, atol=1e-5)


@pytest.mark.parametrize(("term", "order"), [(prox.L1(), 1), (prox.L2(), 2)])
def test_solve_takes_functions_with_a_prox_term_in_a_later_block(term, order):
    y = [Block(L, smooth.Quadratic(1.0, B)), Block(STRONG, prox=term)]
    result = solve(Problem(y, Block(-np.eye(N), prox=prox.Box(0, 1)), c=3))
    a, b = cp.Variable(N), cp.Variable(N)
    image = L @ a + STRONG @ b - 3
    best = minimum(cp.sum_squares(a) / 2 + B @ a + cp.norm(b, order), [image >= 0, image <= 1])
    assert result.objective == pytest.approx(best, rel=1e-5)


def test_an_image_with_an_operator_avoids_the_strategy_for_functions(rng):
    misfit = smooth.LeastSquares(pylops.Identity((24, 24)), rng.normal(size=(24, 24)))
    shrink = monotone.Resolvent(lambda v, step: v - np.clip(v, -0.3 * step, 0.3 * step))
    gradient = pylops.Gradient((24, 24), kind="forward")
    result = solve(inclusion(misfit, terms=[(shrink, gradient)]))
    assert "MajorizedIPADMM" in result.method
    expected = solve(composite(misfit, terms=[(prox.L1(0.3), gradient)])).y
    np.testing.assert_allclose(result.y, expected, atol=1e-3)


def test_a_gradient_without_a_majorant_beside_an_operator():
    y = solve(inclusion(smooth.Function(lambda v: np.exp(v).sum(), np.exp), F)).y
    np.testing.assert_allclose(np.exp(y) + STRONG @ y, -B, atol=1e-6)


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize(("method", "count"), [(MalitskyTam, 5), (Ryu, 3)])
def test_the_default_step_of_a_resolvent_splitting_suits_any_scale(method, count, scale, rng):
    points, y = rng.normal(size=(count, 6)), cp.Variable(6)
    result = method(geometric_median(scale * points)).solve(max_iter=1500)
    best = minimum(sum(cp.norm(y - point) for point in points))
    assert result.objective / scale == pytest.approx(best, rel=1e-4)


@pytest.mark.filterwarnings("ignore::splitting.ConvergenceWarning")
@pytest.mark.parametrize("method", [Tseng, Extragradient, algorithms.DouglasRachford])
def test_a_pickled_run_resumes_from_its_state(method):
    solver = method(inclusion(*KINDS["prox"][0]), 0.1)
    copy, first = pickle.loads(pickle.dumps((solver, solver.solve(max_iter=5))))
    assert np.array_equal(copy.solve(max_iter=5, start=first).y, solver.solve(max_iter=10).y)


def test_accelerators_and_compare_need_no_objective():
    arguments, total = KINDS["monotone"]
    methods = {"A": lambda p: Anderson(Tseng(p)), "H": lambda p: Halpern(Tseng(p))}
    comparison = compare(inclusion(*arguments), methods | {"F": ForwardBackward})
    for name in methods:
        np.testing.assert_allclose(comparison[name].y, np.linalg.solve(total, -B), atol=1e-4)
    assert "nan" not in repr(comparison) and "cocoercive" in str(comparison.refused["F"])
    assert comparison.plot().axes
