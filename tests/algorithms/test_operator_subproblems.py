"""Subproblems of blocks that hold monotone operators, against planted solutions."""

import pickle

import numpy as np
import pytest
from scipy import sparse

from splitting import Block, monotone, prox, smooth
from splitting.algorithms import subproblem_solver
from splitting.algorithms.core.subproblems import recorded_errors
from splitting.monotone.terms import as_backward, as_forward
from tests.inclusions import monotone_matrix, opaque_backward, opaque_forward


def forward_term(kind, rng, size):
    M, b = monotone_matrix(rng, size, rank=0, skew=3), rng.normal(size=size)
    F = monotone.Affine(M, b)
    return {
        "none": None,
        "affine": F,
        "wrapped": 2 * monotone.Function(F, 5 * F.lipschitz) + smooth.Linear(b),
        "tilted": as_forward(F, "F") + smooth.Linear(b),
        "nonlinear": opaque_forward(M, b) + monotone.Function(np.tanh, 1, 1),
        "gradient": prox.L1().envelope(0.5),
    }[kind]


def backward_term(kind, rng, size):
    M, b = monotone_matrix(rng, size, rank=0, skew=3), rng.normal(size=size)
    return {
        "none": None,
        "affine": (2 * as_backward(monotone.Affine(M, b), "P")).shift(b).tilt(1.0),
        "opaque": opaque_backward(M, b),
        "orthant": monotone.Resolvent(lambda v, t: np.maximum(v, 0)),
        "l1": prox.L1(),
    }[kind]


@pytest.mark.parametrize("F", ["none", "affine", "wrapped", "tilted", "nonlinear", "gradient"])
@pytest.mark.parametrize("P", ["none", "affine", "opaque", "orthant", "l1"])
def test_the_planted_solution_is_found_and_the_error_is_reported(F, P, rng):
    for size, majorized, is_scalar in [
        (2, False, False),
        (6, True, False),
        (6, False, True),
        (9, False, False),
    ]:
        A = np.eye(size) if is_scalar else rng.normal(size=(size + 2, size))
        block = Block(A, forward_term(F, rng, size), backward_term(P, rng, size))
        H, (v, source) = block.majorant + block.gram, rng.normal(size=(2, size))
        w = block.resolvent(source, 1.0)
        rest = H @ (w - v) if majorized else A.T @ A @ (w - v) + block.forward(w) - block.forward(v)
        with recorded_errors() as errors:
            found = subproblem_solver(block, H, majorized)(v, w - source - rest)
        assert np.linalg.norm(found - w) <= 1e-12 + sum(errors) < 1e-8
        if F in ("none", "affine", "wrapped", "tilted") and P in ("none", "affine"):
            assert not errors


@pytest.mark.parametrize("size", [3, 301])
def test_a_singular_system_gets_a_solution(size, rng):
    M = sparse.diags_array([1.0, -1.0], offsets=[1, -1], shape=(size, size))  # of odd order
    block = Block(sparse.csr_array((1, size)), monotone.Affine(M))
    v, slope = rng.normal(size=size), M @ rng.normal(size=size)
    w = subproblem_solver(block, block.majorant, majorized=False)(v, slope)
    np.testing.assert_allclose(M @ (w - v), -slope, atol=1e-9)


def test_a_sparse_factorisation_pickles(rng):
    M = sparse.diags_array([1.0, -1.0], offsets=[1, -1], shape=(5000, 5000))
    block = Block(sparse.eye_array(5000), monotone.Affine(M))
    solver = subproblem_solver(block, block.majorant + 1e-3 * block.gram, majorized=False)
    w = pickle.loads(pickle.dumps(solver))(np.zeros(5000), slope := rng.normal(size=5000))
    np.testing.assert_allclose(M @ w + 1e-3 * w, -slope, atol=1e-11)
