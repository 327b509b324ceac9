import re
from pathlib import Path

import numpy as np
import pylops
import pyproximal
import pytest
from numpy.testing import assert_allclose
from pyproximal.optimization import bregman, palm, pnp, primal, primaldual, red
from pyproximal.utils.bilinear import LowRankFactorizedMatrix

from splitting import Block, MajorizedIPADMM, Problem, prox, smooth
from splitting.prox.base import as_prox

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


BOX = pyproximal.Box(0, 1)
SWAP = pylops.MatrixMult(np.array([[0.0, 1.0], [1.0, 0.0]]))
PICKS = [pylops.Restriction(2, [1]), pylops.Restriction(2, [0])]


@pytest.mark.parametrize(
    ("composite", "value"),
    [
        (2.0 * BOX, 0),
        (BOX + np.array([1.0, 2.0]), 1),
        (BOX.precomposition(2.0, -0.1), 0),
        (pyproximal.VStack([BOX, pyproximal.L1()], nn=[1, 1]), 0.25),
        (pyproximal.VStack([BOX, prox.L1()], restr=PICKS), 0.5),
        (pyproximal.Orthogonal(2.0 * BOX, SWAP), 0),
        (pyproximal.Sum([BOX, pyproximal.L1()]), 0.75),
        (pyproximal.Sum([2.0 * BOX, prox.NonNegative()]), 0),
        (pyproximal.SingularValuePenalty((2, 1), BOX), 0),
        (3.0 * (pyproximal.VStack([BOX, BOX], nn=[1, 1]) + np.ones(2)), 2.25),
    ],
)
def test_a_set_inside_a_combinator_is_an_indicator(composite, value):
    f = as_prox(composite, "f")
    assert f([0.5, 0.25]) == pytest.approx(value)
    assert f([7, 7]) == np.inf
    assert f(f.prox([7.1, -3.3])) < np.inf


@pytest.mark.parametrize("composite", [BOX.H, BOX.chain(pyproximal.L1()), 2.0 * BOX.H])
def test_a_value_that_cannot_be_known_is_nan(composite):
    assert np.isnan(as_prox(composite, "f")([0.5, 3]))
    assert np.isnan((prox.L1() + composite)([0.5, 3]))


def test_only_pyproximals_own_classes_are_known_to_be_convex():
    class L1(pyproximal.L1):
        __module__ = pyproximal.L1.__module__

    assert as_prox(pyproximal.L1(), "f").is_plain_and_convex
    assert not as_prox(L1(), "f").is_plain_and_convex


def test_the_objective_counts_a_scaled_set_as_zero():
    assert denoise(2.0 * BOX).objective == pytest.approx((4 + 0.04 + 4) / 2)


@pytest.mark.parametrize("other", [prox.L1(), prox.Box(0, 0.3)])
@pytest.mark.parametrize(
    ("theirs", "ours", "error"),
    [
        (pyproximal.Simplex(6, 1.0), prox.Simplex(), 1e-7),
        (2.0 * pyproximal.Simplex(6, 1.0, call=False), prox.Simplex(), 1e-7),
        (pyproximal.L1Ball(6, 1.0), prox.L1Ball(1), 1e-4),
        (pyproximal.Box(0.1, 0.2), prox.Box(0.1, 0.2), 1e-10),
    ],
)
def test_an_inexact_prox_in_a_sum(theirs, ours, error, other, rng):
    total = other + theirs
    for v in rng.normal(size=(3, 6)) * [[0.1], [1], [100]]:
        assert_allclose(total.prox(v), (other + ours).prox(v), atol=error)
        assert total(total.prox(v)) < np.inf
        assert as_prox(theirs, "f")(theirs.prox(v, 1.0)) == 0


def test_domains_that_do_not_meet_are_still_refused(monkeypatch):
    monkeypatch.setattr("splitting.prox.iterative.MAX_SUM_ITERATIONS", 500)
    with pytest.raises(RuntimeError, match="domains may not meet"):
        (prox.Box(0, 0.49999) + pyproximal.Simplex(2, 1.0)).prox([1, 2])


# Each of these runs once on our terms and once on PyProximal's own.

A = np.eye(4) / 2 + np.random.default_rng(0).normal(size=(4, 4)) / 10
OP, I, START = pylops.MatrixMult(A), pylops.Identity(4), np.zeros(4)


def factorise(solver, g):
    data = np.outer(TARGET, [1, 2]).ravel()
    H = LowRankFactorizedMatrix(np.ones((4, 1)), np.ones((1, 2)), data)
    return solver(H, g, g, np.ones(4), np.ones(2), gammaf=2, gammag=2)


def denoiser(x, strength):
    return x / 2


SOLVERS = {
    "ProximalPoint": lambda f, g: [primal.ProximalPoint(h, TARGET, 0.125) for h in (f, g)],
    "ProximalGradient": lambda f, g: primal.ProximalGradient(f, g, START),
    "AndersonProximalGradient": lambda f, g: primal.AndersonProximalGradient(
        f, g, START, niter=3, safeguard=True
    ),
    "GeneralizedProximalGradient": lambda f, g: primal.GeneralizedProximalGradient(
        [f], [g, g], START, 1.0
    ),
    "HQS": lambda f, g: primal.HQS(f, g, START, 1.0),
    "ADMM": lambda f, g: primal.ADMM(f, g, START, 1.0),
    "ADMML2": lambda f, g: primal.ADMML2(g, OP, TARGET, I, START, 1.0),
    "LinearizedADMM": lambda f, g: primal.LinearizedADMM(f, g, OP, START, 1.0, 1.0),
    "TwIST": lambda f, g: primal.TwIST(g, OP, TARGET, START, alpha=1.1, beta=1.0),
    "DouglasRachfordSplitting": lambda f, g: primal.DouglasRachfordSplitting(f, g, START, 1.0),
    "PPXA": lambda f, g: primal.PPXA([f, g], START, 1.0, niter=10),
    "ConsensusADMM": lambda f, g: primal.ConsensusADMM([f, g], START, 1.0, niter=10),
    "PrimalDual": lambda f, g: [
        primaldual.PrimalDual(*pair, OP, START, 0.5, 0.5) for pair in ((f, g), (g, f))
    ],
    "AdaptivePrimalDual": lambda f, g: primaldual.AdaptivePrimalDual(f, g, OP, START, 0.5, 0.5)[0],
    "PALM": lambda f, g: np.concatenate(factorise(palm.PALM, g)),
    "iPALM": lambda f, g: np.concatenate(factorise(palm.iPALM, g)),
    "PlugAndPlay": lambda f, g: pnp.PlugAndPlay(f, denoiser, (4,), START, tau=1.0),
    "RED": lambda f, g: red.RED(f, pyproximal.RED(denoiser, (4,)), START, "gradientdescent"),
    "Bregman": lambda f, g: bregman.Bregman(
        pyproximal.VStack([f], nn=[4]), g, START, primal.ADMM, tau=1.0
    ),
}
COMBINATORS = {
    "VStack": lambda f: pyproximal.VStack([f], nn=[4]),
    "Sum": lambda f: pyproximal.Sum([f, pyproximal.L2()], tol=1e-12),
    "Orthogonal": lambda f: pyproximal.Orthogonal(f, pylops.Flip(4), b=TARGET),
    "SingularValuePenalty": lambda f: pyproximal.SingularValuePenalty((4, 4), f),
    "chain": lambda f: pyproximal.L2().chain(f),
}


def pairs():
    ours = smooth.LeastSquares(A, TARGET), prox.L1(0.25)
    return ours, (pyproximal.L2(OP, TARGET, densesolver="numpy"), pyproximal.L1(0.25))


@pytest.mark.parametrize("name", SOLVERS)
def test_each_solver_takes_the_same_steps_with_our_terms(name):
    ours, theirs = pairs()
    assert_allclose(SOLVERS[name](*ours), SOLVERS[name](*theirs), atol=1e-6)


@pytest.mark.parametrize("name", COMBINATORS)
def test_each_combinator_holds_our_terms(name, rng):
    v = rng.normal(size=16 if name == "SingularValuePenalty" else 4)
    for ours, theirs in zip(*pairs(), strict=True):
        first, second = COMBINATORS[name](ours), COMBINATORS[name](theirs)
        assert_allclose(first.prox(v, 0.7), second.prox(v, 0.7), atol=1e-9)
        assert_allclose(first.proxdual(v, 0.7), second.proxdual(v, 0.7), atol=1e-9)
        if name != "chain":
            assert first(v) == pytest.approx(second(v))


def test_the_docs_name_what_is_tested():
    text = (Path(__file__).parents[2] / "docs/catalogue.md").read_text()
    section = text.partition("### Ours in theirs")[2].partition("\n## ")[0]
    first_cells = re.findall(r"^\| (`.*?) \|", section, flags=re.MULTILINE)
    assert set(re.findall(r"`(\w+)`", " ".join(first_cells))) == {*SOLVERS, *COMBINATORS}


def test_stacks_of_our_terms():
    stack = pyproximal.VStack([prox.L1(), prox.NonNegative()], nn=[2, 2])
    assert_allclose(stack.prox(TARGET, 1.0), [2, 0, 0, 0.6])
    assert_allclose(denoise(stack).z, [2, 0, 0, 0.6], atol=1e-7)
    losses = pyproximal.VStack([smooth.Quadratic(2.0), prox.L1().envelope(1)], nn=[2, 2])
    assert losses.hasgrad and not stack.hasgrad
    assert_allclose(losses.grad(TARGET), [6, -0.4, -1, 0.6])


def test_only_a_quadratic_smooth_term_has_a_prox():
    assert_allclose((smooth.Quadratic(2.0) + smooth.Linear(1.0)).prox([4, 7], 1), [1, 2])
    with pytest.raises(TypeError, match="not quadratic"):
        primal.ADMM(smooth.Logistic(A, [0, 1, 0, 1], False), prox.L1(), START, 1.0)
    with pytest.raises(TypeError, match="must be a prox term"):
        Block(A, prox=smooth.Quadratic(1.0))
