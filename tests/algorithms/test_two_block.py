import cvxpy as cp
import numpy as np
import pylops
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from splitting import ADMM, SGSIPADMM, SPADMM, Block, MajorizedIPADMM, Problem, models, prox, smooth
from splitting.algorithms import Subproblem
from tests.algorithms import naive
from tests.helpers import classification, dense, matrix_free, memory_below, minimum, trajectory


def side(rng, A, wrap=np.asarray, rows=0, ridge=0.0, l1=0.0):
    """One block, and its naive twin."""
    n = A.shape[1]
    G = rng.normal(size=(rows, n)) / n**0.5 if rows else np.zeros((1, n))
    linear = rng.normal(size=n)
    f = smooth.Quadratic(ridge, linear)
    if rows:
        labels = (-1.0) ** np.arange(rows)
        f = f + smooth.Logistic(-labels[:, None] * G, labels, intercept=False)
    return Block(wrap(A), f, prox.L1(l1) if l1 else None), naive.Side(
        A, G, ridge * np.eye(n), linear, l1
    )


def banded(n):
    return np.eye(n) + 0.3 * np.eye(n, k=1)


KINDS = {
    "SingleProx": lambda rng: side(rng, 2 * np.eye(5), ridge=1.0, l1=0.3),
    "SingleProx, diagonal": lambda rng: side(rng, np.diag([1.0, 2, 3]), l1=0.3),
    "Cholesky": lambda rng: side(rng, rng.normal(size=(8, 4)), rows=9),
    "SparseFactor": lambda rng: side(rng, banded(150), sparse.csr_array, ridge=0.5),
    "Woodbury": lambda rng: side(rng, np.eye(20), rows=4),
    "ConjugateGradients": lambda rng: side(rng, banded(501), matrix_free, ridge=0.5),
    "ProximalGradient": lambda rng: side(rng, rng.normal(size=(9, 4)), rows=6, l1=0.3),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", [MajorizedIPADMM, SPADMM, ADMM])
def test_iterates_equal_the_naive_transcription(method, kind, rng):
    y, first = KINDS[kind](rng)
    z, second = side(rng, rng.normal(size=(len(first.A), 2)), rows=5, l1=0.2)
    c, S, T = rng.normal(size=len(first.A)), np.zeros((y.size, y.size)), np.zeros((2, 2))
    problem = Problem(y, z, c)
    if method is MajorizedIPADMM:
        solver = method(
            problem, 0.7, 1.3, S=lambda block, sigma: -0.5 * block.majorant, T="indefinite"
        )
        S, T = -first.majorant() / 2, -second.majorant() / 2
        assert type(getattr(solver.y_step, "solve", solver.y_step)).__name__ == kind.split(",")[0]
    elif method is SPADMM:
        S, T = 0.4 * np.eye(y.size), np.ones((2, 2))
        solver = method(problem, 0.7, 1.3, S=0.4, T=T)
    else:
        solver = method(problem, 0.7, 1.3)
    expected = naive.trajectory(first, second, c, 0.7, 1.3, S, T, method is MajorizedIPADMM, 5)
    assert_allclose(trajectory(solver, 5), expected, atol=1e-9, rtol=0)


@pytest.fixture
def full(rng):
    """p, f, q and g all present."""
    sides = [side(rng, rng.normal(size=(5, 3)), rows=6, l1=0.2) for _ in "yz"]
    return Problem(sides[0][0], sides[1][0], rng.normal(size=5)), sides[0][1], sides[1][1]


def test_the_linearized_term_is_the_designs_and_is_the_default_beside_a_prox(full):
    problem, first, second = full
    solver = MajorizedIPADMM(problem, 2.0, S="linearized")
    for term, twin in ((solver.S, first), (solver.T, second)):
        coupling = 2.0 * twin.A.T @ twin.A
        top = np.linalg.eigvalsh(twin.majorant() / 2 + coupling)[-1]
        total = dense(term) + twin.majorant() + coupling
        assert_allclose(total, total[0, 0] * np.eye(3), atol=1e-12)
        assert top < total[0, 0] < 1.02 * top
    expected = naive.trajectory(
        first, second, problem.c, 2.0, 1.618, dense(solver.S), dense(solver.T), True, 10
    )
    assert_allclose(trajectory(solver, 10), expected, atol=1e-9)


def test_general_methods_reduce_to_their_special_cases(full, rng):
    problem = full[0]
    assert_allclose(trajectory(SPADMM(problem, 1, S=0, T=0), 5), trajectory(ADMM(problem, 1), 5))
    assert_allclose(
        trajectory(SGSIPADMM(problem, 1), 5), trajectory(MajorizedIPADMM(problem, 1), 5), atol=1e-12
    )
    quadratic = Problem(
        *(side(rng, rng.normal(size=(4, 3)), ridge=2.0, l1=l1)[0] for l1 in (0, 0.1))
    )
    assert_allclose(
        trajectory(MajorizedIPADMM(quadratic, 1, S=0, T=0), 5), trajectory(ADMM(quadratic, 1), 5)
    )


def test_the_named_terms_are_the_papers_on_a_logistic_model(rng):
    problem = models.fused_logistic(*classification(rng), 0.1).problem
    S0 = np.diag([0] * 6 + [3e-6])
    assert_allclose(dense(MajorizedIPADMM(problem, 3, S="semidefinite").S), S0, atol=1e-15)
    for S in ("indefinite", None):
        assert_allclose(
            dense(MajorizedIPADMM(problem, 3, S=S).S),
            S0 - dense(problem.y.majorant) / 2,
            atol=1e-15,
        )


@pytest.mark.parametrize("method", [ADMM, SPADMM, MajorizedIPADMM, SGSIPADMM])
def test_every_method_solves_a_logistic_model(method, rng):
    model = models.fused_logistic(*classification(rng), 0.02, 0.01)
    assert model.fit_from(method(model.problem).solve(1e-8)).objective == pytest.approx(
        model.solve().objective
    )


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        (MajorizedIPADMM, {"sigma": 0}, "sigma must be positive, got 0"),
        (MajorizedIPADMM, {"sigma": np.nan}, "sigma must be finite"),
        (MajorizedIPADMM, {"tau": -1}, "tau must be positive"),
        (ADMM, {"tau": 1.62}, r"tau must lie in .* got 1.62"),
        (MajorizedIPADMM, {"S": -0.6}, r"S violates \(2.5\).* -0.1"),
        (MajorizedIPADMM, {"S": -0.5}, r"S violates \(3.16\).* 0"),
        (MajorizedIPADMM, {"T": -0.1}, r"T violates \(2.5\)"),
        (SPADMM, {"S": -0.1}, "S violates S ⪰ 0"),
        (SPADMM, {"S": "indefinite"}, "S violates S ⪰ 0"),
        (MajorizedIPADMM, {"S": "other"}, "S must be one of"),
        (MajorizedIPADMM, {"S": np.eye(3)}, r"S must have shape \(2, 2\)"),
        (MajorizedIPADMM, {"S": [[1, 1], [0, 1]]}, "S must be symmetric"),
        (MajorizedIPADMM, {"S": -5, "check": False}, "no minimiser"),
        (MajorizedIPADMM, {"S": ["indefinite"]}, "only SGSIPADMM takes a list"),
        (SGSIPADMM, {"S": [0, 0]}, "one term per block"),
    ],
)
def test_violated_hypotheses_are_named(method, options, message):
    problem = Problem(Block([[1, 1]], smooth.Quadratic(1.0)), Block([[1]]))
    with pytest.raises(ValueError, match=message):
        method(problem, **options)


def test_check_false_lifts_the_hypotheses():
    problem = Problem(Block([[1, 1]]), Block([[1]], smooth.Quadratic(1.0)), c=2)
    assert_allclose(ADMM(problem, 1, tau=1.7, check=False).solve(1e-9).y, [1, 1], atol=1e-7)


def test_a_subproblem_solver_can_be_swapped(rng):
    class ByInverse(Subproblem):
        def __init__(self, H):
            self.inverse = np.linalg.inv(dense(H))

        def __call__(self, v, slope):
            return v - self.inverse @ slope

    class Swapped(MajorizedIPADMM):
        def subproblem(self, block, H):
            return super().subproblem(block, H) if block.has_prox else ByInverse(H)

    problem = models.fused_logistic(*classification(rng), 0.1).problem
    assert isinstance(Swapped(problem).with_sigma(2).y_step, ByInverse)
    assert_allclose(Swapped(problem).solve().z, MajorizedIPADMM(problem).solve().z, atol=1e-10)


def test_total_variation_denoising_with_an_n_d_operator(rng):
    image = np.kron(rng.normal(size=(2, 3)), np.ones((3, 3))) + 0.1 * rng.normal(size=(6, 9))
    gradient = pylops.Gradient(image.shape, kind="forward")
    y = Block(gradient, smooth.LeastSquares(pylops.Identity(image.shape), image.ravel()))
    z = Block(-pylops.Identity(gradient.dimsd), prox=prox.L1(0.2))
    U = cp.Variable(image.shape)
    minimum(
        cp.sum_squares(U - image) / 2
        + 0.2 * sum(cp.sum(cp.abs(cp.diff(U, axis=k))) for k in (0, 1))
    )
    assert_allclose(MajorizedIPADMM(Problem(y, z)).solve(1e-9).y, U.value.ravel(), atol=1e-5)


def test_a_million_unknowns_stay_matrix_free(rng):
    n = 10**6
    blur = pylops.signalprocessing.Convolve1D(
        n, np.array([0.25, 0.5, 0.25]), offset=1, method="direct"
    )
    f = smooth.LeastSquares(blur, blur @ (rng.random(n) < 0.01).astype(float))
    problem = Problem(Block(pylops.Identity(n), f), Block(-pylops.Identity(n), prox=prox.L1(0.01)))
    with memory_below(400), pytest.warns(UserWarning, match="max_iter"):
        history = MajorizedIPADMM(problem).solve(max_iter=15).history
    assert history.residual[-1] < history.residual[0] / 2
