"""What `converged` means for an inclusion, against planted solutions and problems with none."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import block_diag

from splitting import ADMM, Halpern, inclusion, monotone, prox, solve
from splitting.algorithms import PDHG, DouglasRachford, ForwardReflectedBackward, MalitskyTam, Tseng
from splitting.algorithms.core import subproblems
from tests.inclusions import (
    FORMS,
    complementarity,
    monotone_matrix,
    opaque_backward,
    opaque_forward,
)

pytestmark = pytest.mark.filterwarnings("ignore::splitting.ConvergenceWarning")

SETTINGS = [
    {},
    {"slope": 1e6, "length": 1e-6},
    {"slope": 1e-6, "length": 1e6},
    {"far": 1e6},
    {"condition": 1e6},
]


@pytest.mark.parametrize("setting", SETTINGS, ids=str)
@pytest.mark.parametrize("form", FORMS)
def test_solve_finds_the_planted_solution(form, setting, rng):
    problem, error = complementarity(rng, form, **setting)
    result = solve(problem, max_iter=3000)
    assert result.status == "converged" and error(result.y) < 1e-4


@pytest.mark.parametrize("setting", SETTINGS, ids=str)
@pytest.mark.parametrize("form", FORMS)
def test_a_class_that_converges_is_right(form, setting, rng):
    problem, error = complementarity(rng, form, **setting)
    result = ForwardReflectedBackward(problem).solve(max_iter=400)
    assert result.status != "converged" or error(result.y) < 3e-3


@pytest.mark.parametrize(("gap", "far"), [(1, 0), (1e-4, 0), (1e-4, 1e6)])
@pytest.mark.parametrize("form", [form for form in FORMS if form != "resolvent"])
def test_no_solution_is_never_converged_or_unbounded(form, gap, far, rng):
    problem, _ = complementarity(rng, form, gap=gap, far=far)
    assert solve(problem, max_iter=300).status in ("max_iter", "diverged")


@pytest.mark.parametrize("method", [PDHG, ADMM, lambda p: Halpern(DouglasRachford(p))])
@pytest.mark.parametrize("far", [1e3, 1e6])
def test_a_run_cannot_grow_until_rounding_hides_its_error(method, far, rng):
    for _ in range(3):
        problem, _ = complementarity(rng, "backward", gap=1e-4, far=far)
        assert method(problem).solve(max_iter=150).status != "converged"


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize("wrap", [monotone.Affine, opaque_backward])
def test_a_lone_resolvent_is_solved_at_any_scale(wrap, scale, rng):
    M, b = monotone_matrix(rng, 4), rng.normal(size=4)
    problem = inclusion(backward=wrap(scale * M, scale * b), shape=4)
    short_steps = Tseng(problem, 1e-12 / scale).solve(max_iter=20, start=np.ones(4))
    assert short_steps.status == "max_iter"
    result = solve(problem)
    assert result.status == "converged"
    np.testing.assert_allclose(result.y, np.linalg.solve(M, -b), rtol=1e-8)


def test_a_negative_solution_that_is_no_float_is_accepted():
    for offset in np.linspace(0.1, 1, 10):
        F = monotone.Function(lambda v, b=offset: np.arctan(v) + b, 1)
        result = Tseng(inclusion(F, shape=1)).solve(max_iter=1000)
        assert result.status == "converged" and result.y == pytest.approx(-np.tan(offset))


def test_a_singular_resolvent_gets_no_step_that_it_cannot_take(rng):
    M = monotone_matrix(rng, 3, rank=0)
    problem = inclusion(opaque_forward(np.eye(3), 1.0), terms=[(opaque_backward(M), None)], shape=3)
    np.testing.assert_allclose(solve(problem).y, np.linalg.solve(np.eye(3) + M, -np.ones(3)), 1e-4)


def test_domains_that_do_not_meet_are_infeasible(rng):
    above_two = monotone.Resolvent(lambda v, step: np.maximum(v, 2))
    F = monotone.Affine(monotone_matrix(rng, 4))
    assert solve(inclusion(F, prox.Box(0, 1), [(above_two, None)])).status == "infeasible"


def test_the_far_zero_of_an_ill_conditioned_resolvent_sets_no_length(rng):
    for _ in range(6):
        problem, error = complementarity(rng, "resolvent", length=1e6, far=1e6, condition=1e8)
        result = MalitskyTam(problem).solve(max_iter=1000)
        assert result.status != "converged" or error(result.y) < 3e-3


def test_a_subproblem_with_no_solution_ends_in_a_status(monkeypatch):
    monkeypatch.setattr(subproblems, "MAX_INNER_ITERATIONS", 200)
    problem = inclusion(opaque_forward(np.diag([1.0, 0.0]), 1.0), shape=2)
    assert ADMM(problem).solve(max_iter=3).status != "converged"


@pytest.mark.parametrize("far", [1e13, 1e15])
def test_a_resolvent_with_no_zero_is_not_solved_far_out(far):
    problem = inclusion(backward=opaque_backward(np.diag([1.0, 0.0]), np.array([1, 1e-4])), shape=2)
    assert Tseng(problem).solve(max_iter=100, start=np.array([-1, far])).status != "converged"


def drifting(rng, size, gap, on_a_face=False):
    """M, b and a ray along which My + b is constant, but for an entry that a bound takes up."""
    ray, first = rng.uniform(0.5, 1, size), np.eye(size)[0] * on_a_face
    ray *= 1 - first
    ray /= np.linalg.norm(ray)
    P = np.eye(size) - np.outer(ray, ray)
    M = P @ monotone_matrix(rng, size) @ P + np.outer(first, ray) - np.outer(ray, first)
    return M, P @ rng.normal(size=size) - gap * ray, ray


@pytest.mark.parametrize(("seed", "data"), [(5, 1e9), (20, 1e9), (143, 1e12), (161, 1e12)])
@pytest.mark.parametrize("gap", [1e-4, -1])
def test_large_data_in_one_block_do_not_excuse_a_drift_in_another(gap, seed, data):
    rng = np.random.default_rng(seed)
    M, b, _ = drifting(rng, 3, gap)  # with a negative gap, the bounds stop the drift
    M = block_diag(M, monotone_matrix(rng, 2))
    b = np.append(b, data * rng.normal(size=2))
    bounds = prox.Box(np.array([0, 0, 0, -np.inf, -np.inf]), np.inf)
    result = solve(inclusion(monotone.Affine(M, b), terms=[(bounds, None)]), max_iter=300)
    assert (result.status == "converged") == (gap < 0)


@pytest.mark.parametrize("distance", [1e8, 1e10, 1e12])
@pytest.mark.parametrize("wrap", [monotone.Affine, opaque_forward])
def test_a_start_where_rounding_hides_the_error_is_no_solution(wrap, distance, rng):
    M, b, ray = drifting(rng, 4, gap=1e-4)
    b -= M @ rng.normal(scale=1e6, size=4)
    start = np.linalg.lstsq(M, -b, rcond=1e-10)[0] + distance * ray
    assert (
        Tseng(inclusion(wrap(M, b), shape=4)).solve(max_iter=30, start=start).status == "max_iter"
    )


@pytest.mark.parametrize("size", [4, 40])
@pytest.mark.parametrize(("gap", "status"), [(0, "converged"), (1e-2, "max_iter")])
def test_a_multiplier_that_grows_with_the_drift_excuses_no_error(gap, status, size, rng):
    M, b, ray = drifting(rng, size, gap, on_a_face=True)
    origin = rng.normal(scale=1e6, size=size)
    problem = inclusion(monotone.Affine(M, b - M @ origin), prox.Box(origin, np.inf))
    assert solve(problem, max_iter=60, start=origin + 1e6 * ray).status == status


@pytest.mark.parametrize("diagonals", [(-1, 2, -1), (-1, 0, 1)], ids=["symmetric", "skew"])
def test_a_solution_may_be_far_larger_than_the_data(diagonals, rng):
    M = sparse.diags_array(diagonals, offsets=(-1, 0, 1), shape=(1000, 1000), dtype=float)
    result = solve(inclusion(monotone.Affine(M, b := 1 + rng.normal(size=1000))))
    assert result.status == "converged"
    np.testing.assert_allclose(M @ result.y, -b, atol=1e-6)


def test_a_nearly_flat_resolvent_leaves_no_bound_violated():
    M, b, origin = np.diag([1e-2, 1e-10]), np.array([0.1, 0.8]), np.array([1e3, -1e3])
    T, cone = opaque_backward(M, b - M @ origin), prox.Box(origin, np.inf)
    result = MalitskyTam(inclusion(None, T, [(cone, None)])).solve()
    assert result.status == "converged"
    np.testing.assert_allclose(result.y, origin, rtol=0, atol=3e-4)


def test_a_solution_that_is_exact_to_rounding_is_accepted():
    rotation = monotone.Function(lambda y: np.array([2 - y[1], y[0] - 1]), lipschitz=1)
    result = solve(inclusion(rotation, prox.Box(0, 3), shape=2), max_iter=100)
    assert result.status == "converged" and np.allclose(result.y, [1, 2])
