import numpy as np
import pylops
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import splitting
from splitting import Block, Problem, composite, prox, smooth
from tests.helpers import dense, matrix_free

L = np.arange(12.0).reshape(4, 3)
LOSS = smooth.Quadratic(np.diag([1.0, 2, 3]), [1, -1, 2])


def test_the_problem_has_the_operators_stacked(rng):
    problem = composite(LOSS, prox.L2(), [(prox.L1(2), L), (prox.Linf(), None)])
    assert_array_equal(dense(problem.y.A), np.vstack([L, np.eye(3)]))
    assert_array_equal(dense(problem.z.A), -np.eye(7))
    assert not problem.c.any()
    y = rng.normal(size=3)
    expected = LOSS(y) + np.linalg.norm(y) + 2 * np.abs(L @ y).sum() + np.abs(y).max()
    assert problem.objective(problem.complete(y)) == pytest.approx(expected)


def test_many_terms_give_the_median(rng):
    centres = rng.normal(size=(41, 2))
    problem = composite(terms=((prox.L1().shift(c), None) for c in centres))
    assert_allclose(splitting.solve(problem).y, np.median(centres, axis=0), atol=1e-6)


def test_an_image_keeps_its_shape(rng):
    image, gradient = rng.normal(size=(4, 5)), pylops.Gradient((4, 5), kind="forward")
    problem = composite(None, prox.SquaredL2().shift(image.ravel()), [(prox.L1(50), gradient)])
    assert_array_equal(problem.variable(problem.complete(image)), image)
    result = splitting.solve(problem)
    assert_allclose(problem.variable(result), np.full((4, 5), image.mean()), atol=1e-6)
    problem.variable(result)[:] = 7
    assert result.y.max() < 7
    with pytest.raises(ValueError, match=r"y has shape \(5, 4\), expected \(4, 5\)"):
        problem.complete(image.T)


@pytest.mark.parametrize(
    ("arguments", "shape"),
    [
        ({"prox": prox.L1(), "shape": 6}, (6,)),
        ({"prox": prox.L1(), "shape": (2, 3)}, (2, 3)),
        ({"terms": [(prox.L1(np.ones(6)), None)]}, (6,)),
        ({"terms": [(prox.L1(), pylops.Gradient((2, 3)))], "shape": 6}, (6,)),
        ({"terms": [(prox.L1(), np.eye(12)), (prox.L1(), pylops.Gradient((3, 4)))]}, (3, 4)),
        ({"smooth": smooth.LeastSquares(pylops.Laplacian((3, 4)), np.ones(12))}, (3, 4)),
    ],
)
def test_the_shape_is_given_or_implied(arguments, shape):
    problem = composite(**arguments)
    assert problem.variable(problem.point()).shape == shape


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "nothing to minimise"),
        ({"prox": prox.L1()}, "shape is needed"),
        ({"smooth": prox.L1(), "shape": 3}, "smooth must be a smooth term"),
        ({"prox": LOSS}, "prox must be a prox term"),
        ({"terms": (prox.L1(), L)}, r"terms\[0\] must be a pair"),
        ({"terms": prox.L1()}, "terms must be a list"),
        ({"terms": [(L, prox.L1())]}, r"terms\[0\]\[0\] must be a prox term"),
        ({"terms": [(LOSS, None)]}, "pass it as smooth"),
        ({"terms": [(prox.L1(), np.nan * L)]}, r"terms\[0\]\[1\] contains NaN"),
        ({"terms": [(prox.L1([1, 2]), L)]}, r"the image of terms\[0\]\[1\] has 4 entries"),
        ({"smooth": LOSS, "terms": [(prox.L1(), L.T)]}, r"terms\[0\]\[1\] takes a y of 4 entries"),
        ({"smooth": LOSS, "shape": (2, 2)}, "smooth takes a y of 3 entries, but shape has 4"),
        ({"smooth": LOSS, "shape": (3, 0)}, "shape must be an integer"),
        ({"smooth": LOSS, "dtype": complex}, "dtype must be float"),
        ({"smooth": LOSS, "dtype": "words"}, "dtype must be float"),
        ({"prox": prox.L1(), "shape": (10**6, 10**6)}, "the limit is"),
        ({"terms": [(prox.L1(), pylops.Gradient(s)) for s in [(3, 4), (4, 3)]]}, "dims differ"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        composite(**arguments)


@pytest.mark.parametrize("operator", [None, np.diag([2.0, -1, 3]), np.eye(3)[:2]])
def test_complete_finds_the_multiplier_that_y_reveals(operator):
    problem = composite(LOSS, terms=[(prox.L1(0.4), operator)])
    solution = splitting.solve(problem, 1e-11)
    assert_allclose(problem.complete(solution.y).x, solution.x, atol=1e-9)


def test_complete_copies_and_checks():
    problem, y, x = composite(LOSS, terms=[(prox.L1(), L)]), np.ones(3), np.ones(4)
    assert not problem.complete(y).x.any()
    for part in problem.complete(y, x):
        part[:] = 9
    assert y.max() == x.max() == 1
    with pytest.raises(ValueError, match="x has shape"):
        problem.complete(y, y)
    with pytest.raises(ValueError, match="needs a composite problem"):
        Problem(problem.y, problem.z, c=1).complete(y)


@pytest.mark.parametrize("wrap", [np.asarray, matrix_free])
@pytest.mark.parametrize("shape", [(5, 3), (3, 700), (700, 3)])
def test_norms_of_small_operators_are_exact(rng, wrap, shape):
    A = rng.normal(size=shape)
    block = Block(wrap(A), smooth.LeastSquares(wrap(2 * A), np.ones(shape[0])))
    norm = np.linalg.norm(A, 2)
    assert [block.norm, block.lipschitz] == pytest.approx([norm, 4 * norm**2], rel=1e-12)


def test_a_large_norm_is_a_close_bound_and_is_computed_once():
    products, difference = [], pylops.FirstDerivative(3000, kind="forward")

    def forward(v):
        products.append(1)
        return difference.matvec(v)

    block = Block(pylops.FunctionOperator(forward, difference.rmatvec, 3000, 3000))
    assert 2 * np.cos(np.pi / 6000) <= block.norm <= 2.02
    products.clear()
    assert (block.norm > 0, block.lipschitz, products) == (True, 0, [])
