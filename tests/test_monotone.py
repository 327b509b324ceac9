"""Monotone operators: their constants, their resolvents, and the errors of bad input."""

import pickle

import numpy as np
import pytest
from scipy import linalg, sparse

from splitting import Block, inclusion, prox, smooth, solve
from splitting.monotone import Affine, Function, Resolvent
from splitting.monotone.terms import as_backward, as_forward
from tests.helpers import matrix_free
from tests.inclusions import monotone_matrix

ROTATION = Affine([[0, 1], [-1, 0]], [1, 2])


def band(size, diagonal):
    return sparse.diags_array(
        [-1.5, diagonal, -0.5], offsets=[-1, 0, 1], shape=(size, size)
    ).tocsr()


@pytest.mark.parametrize(
    ("size", "wrap"), [(30, sparse.csr_array), (520, sparse.csr_array), (520, matrix_free)]
)
def test_the_constants_are_bounds(size, wrap):
    A = (M := band(size, 2.5)).toarray()
    T = Affine(wrap(M))
    beta = linalg.eigvalsh((A + A.T) / 2, A.T @ A)[0]
    assert 1 - 1e-12 <= T.lipschitz / np.linalg.norm(A, 2) < 1.02
    assert T.cocoercive == pytest.approx(beta) if size < 500 else T.cocoercive <= beta


def test_a_skew_part_on_the_null_space_leaves_no_cocoercivity():
    assert Affine(np.diag([1.0, 0, 0])).cocoercive == 1
    assert Affine([[1, 0, 0], [0, 0, 1e-10], [0, -1e-10, 0]]).cocoercive == 0


@pytest.mark.parametrize("step", [1e-8, 1.0, 1e8])
@pytest.mark.parametrize("kind", ["dense", "sparse", "skew", "matrix-free"])
def test_the_resolvent_solves_its_equation(kind, step, rng):
    M = monotone_matrix(rng, 40) if kind == "dense" else band(5000, 2.5)
    M = M - M.T if kind == "skew" else M
    T, v = Affine(matrix_free(M) if kind == "matrix-free" else M, 1.0), rng.normal(size=M.shape[0])
    u = T.resolvent(v, step)
    assert np.abs(u + step * (M @ u + 1) - v).max() < 1e-11 * (1 + step) * np.abs(u).max()
    assert np.array_equal(pickle.loads(pickle.dumps(T)).resolvent(v, step), u)


def test_sums_and_multiples():
    T = np.float64(2) * (ROTATION + smooth.Quadratic(3.0))
    assert repr(T) == "2 * (Affine([[0, 1], [-1, 0]], offset=[1, 2]) + Quadratic(3))"
    np.testing.assert_allclose(T([1, 0]), [8, 2])
    np.testing.assert_allclose(T.resolvent([5, 1], 0.5), [1, 0])
    assert (2 * Function(np.tanh, 1, 1)).cocoercive == 0.5
    assert repr(inclusion(ROTATION, Resolvent(np.maximum))).count("Affine + Resolvent") == 1


def test_the_calculus_of_terms_does_not_make_an_operator_a_function():
    tilted = Block(np.eye(2), 2 * as_forward(ROTATION, "F") + smooth.Linear(1.0))
    assert (tilted.has_gradient, tilted.lipschitz, tilted.cocoercive) == (False, 2, 0)
    assert not as_backward(ROTATION, "P").precompose(np.eye(2)).is_function


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Affine(np.diag([1e12, -1])), "M is not monotone.*-1"),
        (lambda: Affine(band(5000, 2 - 1e-5)), "M is not monotone"),
        (lambda: Affine(matrix_free(band(600, 1.5))), "M is not monotone"),
        (lambda: Affine([[1, 2]]), "M must be square"),
        (lambda: Affine([[np.nan]]), "M contains NaN"),
        (lambda: Affine([[1j]]), "M must hold real numbers"),
        (lambda: Affine([[1]], [1, 2]), "offset has 2 entries"),
        (lambda: Function(abs, -1), "lipschitz must be nonnegative"),
        (lambda: Function(abs, 1, np.nan), "cocoercive must be finite"),
        (lambda: Resolvent(lambda v: v), r"resolvent must take \(v, step\)"),
        (lambda: -1 * ROTATION, "must be positive"),
        (lambda: ROTATION + prox.L1(), "its own term"),
        (lambda: inclusion(np.eye(2)), "forward must be.*wrap a matrix"),
        (lambda: inclusion(ROTATION, abs), "backward must be.*wrap a function"),
        (lambda: inclusion(Resolvent(max)), "forward must be single-valued"),
        (lambda: inclusion(None, Function(abs, 1)), "backward needs a resolvent"),
        (lambda: inclusion(None, prox.L1().envelope(1)), "backward needs a resolvent"),
        (lambda: inclusion(ROTATION, Affine([[1]])), "backward takes a y of 1 entries"),
        (lambda: inclusion(ROTATION, prox.L1().shift(1j)), "backward has complex data"),
        (lambda: inclusion(terms=[(ROTATION, 1j * np.eye(2))]), r"terms\[0\]\[0\] gets a complex"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.parametrize(
    ("result", "cause"),
    [(None, "NoneType"), ([1.0], "shape"), ([np.nan, 0], "NaN"), ([1j, 0], "complex")],
)
def test_a_bad_result_of_a_callable_is_named(result, cause):
    with pytest.raises(ValueError, match=f"in forward, the result of apply.*{cause}"):
        solve(inclusion(Function(lambda v: result, 1), shape=2))
    with pytest.raises(ValueError, match=rf"in terms\[0\]\[0\], the result of resolvent.*{cause}"):
        solve(inclusion(ROTATION, terms=[(Resolvent(lambda v, step: result), None)]))
