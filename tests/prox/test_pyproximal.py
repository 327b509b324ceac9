import numpy as np
import pylops
import pyproximal
import pytest
from numpy.testing import assert_allclose
from pyproximal.optimization import primal, primaldual

from splitting import Block, MajorizedIPADMM, Problem, prox, smooth

TARGET = np.array([3.0, -0.2, -2.0, 0.6])
SHRUNK = [2.0, 0, -1.0, 0]


def denoise(term):
    y = Block(np.eye(4), smooth=smooth.LeastSquares(np.eye(4), TARGET))
    return MajorizedIPADMM(Problem(y, Block(-np.eye(4), prox=term)), sigma=1.0).solve(tol=1e-9)


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        (pyproximal.L1(sigma=0.5), prox.L1(0.5)),
        (pyproximal.Box(-1, 1), prox.Box(-1, 1)),
        (pyproximal.EuclideanBall(np.zeros(4), 1.0), prox.L2Ball(1)),
        (prox.L2() + pyproximal.Box(-1, 1), prox.L2() + prox.Box(-1, 1)),
        (prox.Stack([pyproximal.L1(), prox.Zero()], [2, 2]), prox.L1([1, 1, 0, 0])),
    ],
)
def test_their_operators_serve_as_prox_terms(theirs, ours):
    first, second = denoise(theirs), denoise(ours)
    assert_allclose(first.z, second.z, atol=1e-7)
    assert first.objective == pytest.approx(second.objective)


def test_a_nonconvex_operator_reaches_a_stationary_point():
    assert_allclose(denoise(pyproximal.SCAD(0.5)).z[[0, 1, 2]], [3, 0, -2], atol=1e-6)


def test_ours_serve_in_their_solvers():
    loss = smooth.LeastSquares(np.eye(4), TARGET)
    theirs = pyproximal.L2(b=TARGET)
    start = np.zeros(4)
    for solution in (
        primal.ProximalGradient(loss, prox.L1(), start, tau=0.5, niter=100, acceleration="fista"),
        primal.ADMM(theirs, prox.L1(), start, tau=1.0, niter=100)[1],
        primaldual.PrimalDual(
            theirs, prox.L1(), pylops.Identity(4), start, tau=0.9, mu=0.9, niter=200
        ),
    ):
        assert_allclose(solution, SHRUNK, atol=1e-6)
