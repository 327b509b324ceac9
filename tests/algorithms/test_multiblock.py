import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from splitting import (
    SGSIPADMM,
    Block,
    ConvergenceWarning,
    Iterate,
    MajorizedIPADMM,
    Problem,
    models,
    operators,
    prox,
    smooth,
)
from splitting.algorithms import DirectADMM
from tests.helpers import dense, trajectory


def random_problem(rng, y_sizes, z_sizes):
    def block(number, size):
        X = rng.normal(size=(4, size))
        f = (
            smooth.Logistic(X, [0, 1, 1, 0], False)
            if number % 2
            else smooth.LeastSquares(X, rng.normal(size=4))
        )
        return Block(rng.normal(size=(6, size)), f, None if number else prox.L1(0.3))

    return Problem(
        *([block(*pair) for pair in enumerate(sizes)] for sizes in (y_sizes, z_sizes)),
        rng.normal(size=6),
    )


sizes = st.lists(st.integers(1, 3), min_size=2, max_size=5)


@given(sizes, sizes, st.integers(0, 10**6), st.sampled_from([0.1, 1.0, 3.0]))
def test_the_sweeps_equal_the_two_block_method(y_sizes, z_sizes, seed, sigma):
    problem = random_problem(np.random.default_rng(seed), y_sizes, z_sizes)
    S, T = ([-0.5 * b.majorant for b in side] for side in (problem.y_blocks, problem.z_blocks))
    sweeps = SGSIPADMM(problem, sigma, S=S, T=T)
    two_block = MajorizedIPADMM(problem, sigma=sweeps.sigma, S=sweeps.S, T=sweeps.T)
    assert_allclose(trajectory(sweeps, 4), trajectory(two_block, 4), atol=1e-9, rtol=0)


def test_the_printed_m_tilde_does_not_give_the_sweeps(rng):
    problem = random_problem(rng, [2, 2, 2], [2])
    diagonal = block_diag(*(-0.5 * dense(b.majorant) for b in problem.y_blocks))
    sweeps = trajectory(SGSIPADMM(problem, 1.0, S=["indefinite"] * 3), 3)
    for share, equal in ((1.0, True), (0.5, False)):
        M = share * dense(problem.y.majorant) + dense(problem.y.gram) + diagonal
        two_block = MajorizedIPADMM(problem, 1.0, S=diagonal + dense(operators.sgs(M, [2, 2, 2])))
        gap = abs(trajectory(two_block, 3) - sweeps).max()
        assert gap < 1e-9 if equal else gap > 1e-3


def test_example_4_1_has_the_corrected_indefinite_term(rng):
    D, sigma = rng.normal(size=(3, 7)), 0.8
    problem = models.sparse_group_lasso(D, rng.normal(size=3), np.arange(7) // 3, 0.1, 0.1).problem
    solver = SGSIPADMM(problem, sigma, S=[0, -0.5])
    eta = sigma**2 * D.T @ np.linalg.solve(sigma * D @ D.T + np.eye(3) / 2, D)
    assert_allclose(dense(solver.S), block_diag(eta, -np.eye(3) / 2), atol=1e-12)
    assert_allclose(operators.extreme_eigenvalues(solver.S).smallest, -0.5)
    assert not dense(solver.T).any()


@pytest.mark.parametrize("shape", [(12, 4), (5, 9)], ids=["tall", "centred"])
def test_example_4_1_needs_a_margin_when_d_lacks_full_row_rank(shape, rng):
    D = rng.normal(size=shape)
    model = models.sparse_group_lasso(
        D - D.mean(axis=0), rng.normal(size=len(D)), np.arange(shape[1]) // 2, 0.1, 0.1
    )
    with pytest.raises(ValueError, match=r"S\[1\] violates \(3.16\)"):
        SGSIPADMM(model.problem, S=[0, -0.5])
    with pytest.warns(ConvergenceWarning):
        SGSIPADMM(model.problem, 1.0, S=[0, -0.5], check=False).solve(max_iter=2000)
    for S in (None, "indefinite"):
        assert SGSIPADMM(model.problem, S=S).solve(max_iter=2000).status == "converged"


def test_overlapping_groups_have_a_singular_z_step_so_it_is_linearised(rng):
    problem = models.sparse_group_lasso(
        rng.normal(size=(5, 3)), np.ones(5), [[0, 1], [1, 2]], 0.1, 0.1
    ).problem
    with pytest.raises(ValueError, match=r"T\[0\] violates \(3.16\)"):
        SGSIPADMM(problem, T=[0])
    solver = SGSIPADMM(problem, 1.0)
    assert_allclose(dense(solver.T + problem.z.gram), 2 * np.eye(4), atol=1e-5)


def test_sgs_converges_where_the_direct_extension_diverges():
    a, b, c = (Block(np.c_[column]) for column in ([1, 1, 1], [1, 1, 2], [1, 2, 2]))
    problem, start = Problem([a, b], c), Iterate([1, 1], [1], [1, 1, 1])
    direct = DirectADMM(problem, 1.0, 1.0)
    matrix = [direct.step(problem.unflatten(unit)).flat() for unit in np.eye(6)]
    assert abs(np.linalg.eigvals(matrix)).max() == pytest.approx(1.02784, abs=1e-5)
    with pytest.warns(ConvergenceWarning, match="diverged"):
        direct.solve(start=start)
    assert_allclose(SGSIPADMM(problem, 1.0, 1.0).solve(1e-9, start=start).y, 0, atol=1e-6)


def test_a_sweep_applies_each_block_a_fixed_number_of_times(rng):
    def products(count):
        calls = []
        blocks = [Block(rng.normal(size=(3, 1)), smooth.Quadratic(1.0)) for _ in range(count)]
        for block in blocks:
            block.A._product = lambda v, product=block.A._product: calls.append(1) or product(v)
        solver = SGSIPADMM(Problem(blocks, Block(np.eye(3))), 1.0)
        calls.clear()
        solver.step(solver.problem.point())
        return len(calls)

    assert [products(count) for count in (5, 50)] == [3 * 5 - 1, 3 * 50 - 1]


def test_a_prox_term_on_a_later_block_is_refused_with_advice():
    with pytest.raises(ValueError, match=r"y\[1\] has a prox term.*MajorizedIPADMM"):
        SGSIPADMM(Problem([Block([[1]]), Block([[1]], prox=prox.L1())], Block([[1]])))
