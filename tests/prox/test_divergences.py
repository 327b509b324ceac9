"""The Poisson and log-determinant terms, alone and inside solves."""

from decimal import Decimal, localcontext

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import kl_div
from sklearn.covariance import graphical_lasso

import splitting
from splitting import MajorizedIPADMM, composite, prox
from splitting.algorithms import PDHG, DouglasRachford
from splitting.prox.divergences import KullbackLeibler, LogDet


def exact_prox(v, step, count):
    with localcontext(prec=1500):
        w = Decimal(v) - Decimal(step)
        return float((w + (w * w + 4 * Decimal(step) * Decimal(count)).sqrt()) / 2)


@pytest.mark.parametrize("step", [1e-200, 1e-30, 1e-8, 1.0, 1e8, 1e30, 1e200])
@pytest.mark.parametrize("count", [0.0, 0.1, 1e6])
def test_the_poisson_prox_is_exact_at_any_size(step, count):
    v = [-1e60, -1e9, -1.0, -1e-170, 0.0, 1e-170, 1.0, 1e9, 1e180]
    expected = [exact_prox(entry, step, count) for entry in v]
    assert_allclose(KullbackLeibler(count).prox(v, step), expected, rtol=1e-14)


def test_the_poisson_prox_stays_in_the_domain_and_keeps_nan():
    f = KullbackLeibler([2.0, 0.0])
    assert f(f.prox([-1e300, -1e300], 1e-30)) < np.inf
    assert np.isnan(f._prox(np.full(2, np.nan), 1.0)).all()


def test_the_poisson_prox_takes_a_step_for_each_entry():
    v, steps, counts = [1.0, -2.0, 3.0], [0.5, 2.0, 7.0], [4.0, 1.0, 0.0]
    expected = list(map(exact_prox, v, steps, counts, strict=True))
    assert_allclose(KullbackLeibler(counts).prox(v, steps), expected, rtol=1e-14)


def test_the_poisson_value():
    counts = np.array([[0.0, 0.1, 3.0], [0.0, 1e6, 2.0]])
    v = np.array([[0.0, 1e-30, 3.5], [2.0, 3e6, 2.0]])
    f = KullbackLeibler(counts)
    assert f.argument_shape == (2, 3)
    assert f(v) == pytest.approx(kl_div(counts, v).sum(), rel=1e-14)
    assert KullbackLeibler(1e12)([1e12 + 1e4]) == pytest.approx(5e-5, rel=1e-6)
    assert KullbackLeibler([1, 0])([0, 1]) == KullbackLeibler([1, 0])([1, -1e-3]) == np.inf


@pytest.mark.parametrize(
    ("counts", "cause"),
    [
        ([1, -1], "nonnegative"),
        ([np.nan], "NaN"),
        (np.inf, "inf"),
        ([1j], "complex"),
        ([], "empty"),
    ],
)
def test_bad_counts_are_refused(counts, cause):
    with pytest.raises(ValueError, match=f"^counts.*{cause}"):
        KullbackLeibler(counts)


@pytest.mark.parametrize("f", [KullbackLeibler([0, 0, 1, 2.5, 0.1, 9, 4, 1, 0]), LogDet(3)])
def test_the_conjugate_meets_fenchel_and_young(f, rng):
    v = 3 * rng.normal(size=9)
    u = f.prox(v)
    assert f(u) + f.conjugate()(v - u) == pytest.approx(u @ (v - u))
    assert f.conjugate()(np.full(9, 1.1)) == np.inf


def test_log_det_is_infinite_outside_its_domain():
    f = LogDet(2)
    assert f([[2, 1], [1 + 1e-15, 3]]) == pytest.approx(-np.log(5))
    for V in ([[2, 1], [0, 3]], [[1, 2], [2, 1]], -np.eye(2), np.zeros((2, 2))):
        assert f(V) == f(1e-12 * np.array(V)) == np.inf


@pytest.mark.parametrize("imaginary", [0, 1j])
def test_the_prox_of_log_det_is_stationary(imaginary, rng):
    V = rng.normal(size=(4, 4)) + imaginary * rng.normal(size=(4, 4))
    U = LogDet(4).prox(V, 0.7)
    assert_array_equal(U, U.conj().T)
    assert_allclose(U - 0.7 * np.linalg.inv(U), (V + V.conj().T) / 2, atol=1e-12)
    assert LogDet(4)(U) == pytest.approx(-np.linalg.slogdet(U)[1])


@pytest.mark.parametrize("step", [1e-30, 1.0, 1e30])
@pytest.mark.parametrize("scale", [1e-20, 1.0, 1e20])
def test_the_prox_of_log_det_is_definite(step, scale, rng):
    f = LogDet(6)
    assert all(f(f.prox(scale * rng.normal(size=36), step)) < np.inf for _ in range(20))


def test_the_prox_of_log_det_does_not_cancel():
    assert_allclose(LogDet(2).prox(-1e12 * np.eye(2)), 1e-12 * np.eye(2), rtol=1e-14)


METHODS = {
    "solve": splitting.solve,
    "MajorizedIPADMM": lambda problem: MajorizedIPADMM(problem).solve(),
    "PDHG": lambda problem: PDHG(problem).solve(),
    "DouglasRachford": lambda problem: DouglasRachford(problem).solve(),
}


@pytest.mark.parametrize("method", ["solve", "MajorizedIPADMM", "PDHG"])
@pytest.mark.parametrize("level", [0.1, 10, 1e6])
def test_poisson_deblurring(method, level, rng):
    blur = sum(np.eye(24, k=k) / (1 + abs(k)) for k in range(-2, 3))
    differences = np.diff(np.eye(24), axis=0)
    counts = rng.poisson(level * blur @ np.repeat([0, 3, 1], 8))
    assert counts.min() == 0 < counts.max()
    terms = [(KullbackLeibler(counts), blur), (prox.L1(0.1), differences)]
    result = METHODS[method](composite(prox=prox.NonNegative(), terms=terms))
    y = cp.Variable(24, nonneg=True)
    loss = cp.sum(cp.kl_div(counts / level, blur @ y)) + 0.1 * cp.norm1(differences @ y)
    best = level * cp.Problem(cp.Minimize(loss)).solve(cp.CLARABEL)
    assert result.objective == pytest.approx(best, rel=1e-4)


def test_a_count_that_no_mean_can_explain_is_infeasible():
    terms = [(KullbackLeibler([1, 2]), None)]
    with pytest.warns(splitting.ConvergenceWarning, match="infeasible"):
        splitting.solve(composite(prox=prox.Box(-2, -1), terms=terms))


@pytest.mark.parametrize("method", ["solve", "MajorizedIPADMM", "DouglasRachford"])
@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
def test_the_graphical_lasso(method, unit, rng):
    S = np.cov(rng.normal(size=(8, 8)) @ rng.normal(size=(8, 30))) / 8
    weights = 0.1 * unit * (1 - np.eye(8)).ravel()
    likelihood = LogDet(8).tilt(unit * S.ravel())
    result = METHODS[method](composite(prox=likelihood, terms=[(prox.L1(weights), None)]))
    best = graphical_lasso(S, 0.1, tol=1e-6, enet_tol=1e-8)[1]
    assert_allclose(unit * result.z.reshape(8, 8), best, atol=2e-3)
