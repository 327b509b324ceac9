"""Composite problems with complex operators, data or unknowns, against CVXPY."""

import pickle

import cvxpy as cp
import numpy as np
import pylops
import pytest
from numpy.testing import assert_allclose
from pylops.signalprocessing import FFT, FFT2D

import splitting
from splitting import Block, MajorizedIPADMM, Problem, composite, prox, smooth, verify
from splitting.algorithms import FISTA, PDHG
from tests.helpers import dense

each_dtype = pytest.mark.parametrize("dtype", [float, complex])


def normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def unknown(shape, dtype):
    return cp.Variable(shape, complex=np.dtype(dtype).kind == "c")


def squares(residual):
    return (cp.sum_squares(cp.real(residual)) + cp.sum_squares(cp.imag(residual))) / 2


def check(problem, result, y, objective, constraints=(), rel=1e-5):
    """The reported objective is the least, and CVXPY finds the same value at our y."""
    least = cp.Problem(cp.Minimize(objective), list(constraints)).solve(cp.CLARABEL)
    y.value = problem.variable(result).reshape(y.shape)
    assert [result.objective, objective.value] == pytest.approx([least, least], rel=rel)


def by(method):
    return lambda problem: method(problem).solve(max_iter=50_000)


SOLVERS = {"solve": splitting.solve, "ADMM": by(MajorizedIPADMM), "PDHG": by(PDHG)}


@each_dtype
@pytest.mark.parametrize("solve", [*SOLVERS.values(), by(FISTA)], ids=[*SOLVERS, "FISTA"])
def test_the_lasso(rng, dtype, solve):
    X, d, y = normal(rng, 8, 12), normal(rng, 8), unknown(12, dtype)
    problem = composite(smooth.LeastSquares(X, d), prox.L1(2), dtype=dtype)
    result = solve(problem)
    check(problem, result, y, squares(X @ y - d) + 2 * cp.sum(cp.abs(y)))
    assert 0 < np.count_nonzero(problem.variable(result)) < 12


def test_a_complex_fit_of_a_real_variable_goes_in_a_block(rng):
    X, d, y = normal(rng, 8, 5), normal(rng, 8), cp.Variable(5)
    fit = Block(np.eye(5), smooth.LeastSquares(X, d))
    problem = Problem(fit, Block(-np.eye(5), prox=prox.NonNegative()))
    check(problem, splitting.solve(problem), y, squares(X @ y - d), [y >= 0])


def mri(rng, dtype, side=8):
    """The kept frequencies, their noisy values, and the problem in CVXPY."""
    image = np.tril(np.ones((side, side))) * np.exp(0.2j * np.arange(side))
    kept = np.union1d([0], rng.choice(side**2, side**2 // 2))
    dft = np.kron(*2 * [np.fft.fft(np.eye(side), norm="ortho")])[kept]
    d, y = dft @ image.ravel() + 0.05 * normal(rng, kept.size), unknown(side**2, dtype)
    down, across = np.split(dense(pylops.Gradient((side, side), kind="forward")) + 0j, 2)
    parts = [part(D @ y) for D in (down, across) for part in (cp.real, cp.imag)]
    return kept, d, y, squares(dft @ y - d) + 0.05 * cp.sum(cp.norm(cp.vstack(parts), axis=0))


TV = prox.L21(2, 0.05), pylops.Gradient((8, 8), kind="forward")


def each_way(real, complex_):
    """Each solver meets both dtypes and both ways to give the fit. `solve` meets all four pairs."""
    ways = [("smooth", name, real) for name in SOLVERS]
    ways += [("term", name, complex_) for name in SOLVERS]
    ways += [("smooth", "solve", complex_), ("term", "solve", real)]
    return pytest.mark.parametrize(("fit_as", "solver", "dtype"), ways)


@each_way(float, complex)
def test_mri_with_total_variation(rng, dtype, solver, fit_as):
    kept, d, y, objective = mri(rng, dtype)
    A = pylops.Restriction(64, kept) * FFT2D((8, 8))
    if fit_as == "smooth":
        problem = composite(smooth.LeastSquares(A, d), terms=[TV], dtype=dtype)
    else:
        problem = composite(terms=[(prox.SquaredL2().shift(d), A), TV], dtype=dtype)
    result = SOLVERS[solver](pickle.loads(pickle.dumps(problem)))
    assert problem.variable(result).shape == (8, 8)
    check(problem, result, y, objective, rel=1e-4)


def in_single(A, dtype):
    """A, with its argument and its image rounded to `dtype`."""

    def rounded(product):
        return lambda v: product(v.astype(dtype)).astype(dtype)

    return pylops.FunctionOperator(rounded(A.matvec), rounded(A.rmatvec), *A.shape, dtype=dtype)


@each_way(np.float32, np.complex64)
def test_single_precision_operators_converge_at_the_default_tol(rng, dtype, solver, fit_as):
    kept, d, y, objective = mri(rng, dtype)
    A = in_single(pylops.Restriction(64, kept, dtype=complex) * FFT2D((8, 8)), np.complex64)
    terms, d = [(TV[0], in_single(TV[1], np.float32))], d.astype(np.complex64)
    if fit_as == "smooth":
        problem = composite(smooth.LeastSquares(A, d), terms=terms, dtype=dtype)
    else:
        problem = composite(terms=[(prox.SquaredL2().shift(d), A), *terms], dtype=dtype)
    result = SOLVERS[solver](problem)
    assert result.status == "converged"
    check(problem, result, y, objective, rel=1e-4)


def test_robust_pca(rng):
    M = np.outer(normal(rng, 5), normal(rng, 4)) + 5 * normal(rng, 5, 4) * (
        rng.random((5, 4)) < 0.2
    )
    terms = [(prox.L1(0.5).shift(M), None)]
    problem, y = (
        composite(prox=prox.Nuclear((5, 4)), terms=terms, dtype=complex),
        unknown((5, 4), complex),
    )
    real_form = cp.bmat([[cp.real(y), -cp.imag(y)], [cp.imag(y), cp.real(y)]])
    result = splitting.solve(problem)
    assert problem.variable(result).shape == (5, 4)
    check(problem, result, y, cp.normNuc(real_form) / 2 + 0.5 * cp.sum(cp.abs(y - M)))


def test_a_real_signal_with_a_sparse_spectrum(rng):
    d, y = rng.normal(size=8), cp.Variable(8)
    half = np.fft.rfft(np.eye(8), axis=0, norm="ortho") * np.sqrt([1, 2, 2, 2, 1])[:, None]
    terms = [(prox.L1(0.7), FFT(8, real=True, dtype=float))]
    problem = composite(smooth.LeastSquares(np.eye(8), d), prox.Box(-1, 0.2), terms)
    objective = cp.sum_squares(y - d) / 2 + 0.7 * cp.sum(cp.abs(half @ y))
    check(problem, splitting.solve(problem), y, objective, [y >= -1, y <= 0.2])


def test_complex_data_on_a_real_unknown(rng):
    d, y = normal(rng, 6), cp.Variable(6)
    problem = composite(prox=prox.SquaredL2(), terms=[(prox.L1().shift(d), None)])
    check(problem, splitting.solve(problem), y, cp.sum_squares(y) / 2 + cp.sum(cp.abs(y - d)))


def test_a_real_term_may_act_on_one_part_of_a_complex_unknown(rng):
    d = normal(rng, 6)
    terms = [(prox.NonNegative(), pylops.Real(6)), (prox.Box(-0.1, 0.1), pylops.Imag(6))]
    problem = composite(smooth.Quadratic(1, -d), terms=terms, dtype=complex)
    expected = np.maximum(d.real, 0) + 1j * np.clip(d.imag, -0.1, 0.1)
    assert_allclose(problem.variable(splitting.solve(problem)), expected, atol=1e-5)


def test_rows_and_columns_of_very_different_sizes(rng):
    X, d, y = normal(rng, 9, 6) * np.logspace(-2, 2, 6), normal(rng, 9), unknown(6, complex)
    L = np.logspace(-2, 2, 4)[:, None] * normal(rng, 4, 6)
    problem = composite(smooth.LeastSquares(X, d), prox.L1(0.1), [(prox.L1(), L)], dtype=complex)
    objective = squares(X @ y - d) + 0.1 * cp.sum(cp.abs(y)) + cp.sum(cp.abs(L @ y))
    check(problem, splitting.solve(problem, tol=1e-8), y, objective, rel=1e-4)


@each_dtype
@pytest.mark.parametrize("method", [MajorizedIPADMM, PDHG])
def test_the_lemmas_hold(rng, dtype, method):
    fit = smooth.LeastSquares(normal(rng, 7, 5), normal(rng, 7))
    problem = composite(fit, prox.L1(0.3), [(prox.L1(0.5), FFT(5))], dtype=dtype)
    assert verify.certify(method(problem)).ok


@pytest.mark.parametrize(
    ("method", "expected"), [("toreal", [0.5 + 1j, 1 - 2j]), ("toimag", [1 + 0.5j, 2 - 1j])]
)
@pytest.mark.parametrize("adj", [False, True])
def test_a_term_on_one_component_leaves_the_other_alone(method, expected, adj):
    component = getattr(pylops.Identity(2, dtype=complex), method)(adj=adj)
    misfit = smooth.LeastSquares(np.eye(2), [1 + 1j, 2 - 2j])
    problem = composite(misfit, terms=[(prox.SquaredL2(), component)], dtype=complex)
    assert problem.variable(splitting.solve(problem)) == pytest.approx(expected, abs=1e-5)
