import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy.special import expit

from splitting import Block, Iterate, MajorizedIPADMM, Problem, models, prox, smooth
from tests.helpers import classification


def soft(v, t):
    return np.sign(v) * np.maximum(abs(v) - t, 0)


def relative(error, *parts):
    return norm(error) / (1 + sum(map(norm, parts)))


def gradient(X, b, y):
    A = -b[:, None] * np.column_stack([X, np.ones(b.size)])
    return A.T @ expit(A @ y) / b.size


def points(problem, rng):
    """Iterates of runs, and the same with one part spoiled, so that each part of a rule leads."""
    for sigma in (0.01, 1, 100):
        for _, u in zip(range(8), MajorizedIPADMM(problem, sigma).iterate(), strict=False):
            yield u
            yield u + problem.unflatten(
                rng.normal(size=u.flat().size) * (rng.random(u.flat().size) < 0.1)
            )


def test_the_kkt_map_is_2_2(rng):
    A, B, (c, x), (y, z) = (
        *rng.normal(size=(2, 3, 2)),
        rng.normal(size=(2, 3)),
        rng.normal(size=(2, 2)),
    )
    problem = Problem(
        Block(A, smooth.Quadratic(2.0), prox.L1(0.3)), Block(B, smooth.Linear([1, 2])), c
    )
    expected = np.r_[y - soft(y - 2 * y - A.T @ x, 0.3), [1, 2] + B.T @ x, c - A @ y - B @ z]
    assert_allclose(problem.kkt(Iterate(y, z, x)), expected)
    assert problem.objective(Iterate(y, z, x)) == pytest.approx(
        y @ y + 0.3 * abs(y).sum() + z @ [1, 2]
    )


def test_the_residual_is_5_7(rng):
    X, b = classification(rng)
    problem = models.fused_logistic(X, b, 0.05).problem
    for u in points(problem, rng):
        (y, z, x), g = u, gradient(X, b, u.y)
        parts = (
            relative(y[:-1] - z, y[:-1], z),
            relative(g + np.r_[x, 0], g, x),
            relative(z - soft(x + z, 0.05), x, z),
        )
        assert problem.residual(u) == pytest.approx(max(parts), rel=1e-9)


def test_the_constrained_residual_is_5_11(rng):
    (X, b), D, d = classification(rng), rng.normal(size=(3, 6)), rng.normal(size=3)
    problem = models.constrained_logistic(X, b, 0.05, D, d).problem
    for point in points(problem, rng):
        y = point.y[:-1]
        (u, v) = np.split(point.z, [3])
        (xi, zeta) = np.split(point.x, [3])
        g = gradient(X, b, point.y)
        parts = [
            relative(D @ y - u - d, D @ y, u, d),
            relative(y - v, y, v),
            relative(g + np.r_[D.T @ xi + zeta, 0], g, D.T @ xi, zeta),
            relative(v - soft(zeta + v, 0.05), zeta, v),
            relative(u - np.maximum(xi + u, 0), xi, u),
        ]
        assert problem.residual(point) == pytest.approx(max(parts), rel=1e-9)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Problem(Block(np.eye(2)), Block(np.eye(3))), r"one space.*\[2, 3\]"),
        (
            lambda: Problem(Block(np.eye(2)), Block(np.eye(2)), [1, 2, 3]),
            "c has 3 entries, expected 2",
        ),
        (lambda: Problem([], Block(np.eye(2))), "y must be a Block"),
        (
            lambda: Block(np.eye(2), smooth.Linear([1, 2, 3])),
            "smooth.* 2 entries, but Linear takes 3",
        ),
        (lambda: Block(np.eye(2), prox=2 * prox.L1([1, 2, 3])), "prox.* 2 entries"),
        (lambda: Block(np.eye(2), prox=prox.GroupL2([[0, 2]]).shift(1)), "groups has index 2"),
        (lambda: Block(np.eye(2), smooth=prox.L1()), "smooth must be"),
        (lambda: Block(np.eye(2), prox=prox.L1), "prox must be"),
    ],
)
def test_mismatches_are_named(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
