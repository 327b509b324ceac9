from functools import partial

import numpy as np
import pylops
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import splitting
from splitting import Block, Problem, composite, prox, smooth
from tests.helpers import dense, matrix_free

L = np.arange(12.0).reshape(4, 3)
LOSS = smooth.Quadratic(np.diag([1.0, 2, 3]), [1, -1, 2])
IMAGE = np.arange(6.0).reshape(2, 3)
NEAR, FIT = prox.SquaredL2().shift(IMAGE), smooth.LeastSquares(pylops.Identity(6), IMAGE)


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
        ({"smooth": smooth.LeastSquares(2 * pylops.Laplacian((3, 4)), np.ones(12))}, (12,)),
        (
            {"smooth": 2 * smooth.LeastSquares(pylops.signalprocessing.FFT2D((2, 3)), [1] * 6)},
            (2, 3),
        ),
        ({"smooth": FIT}, (2, 3)),
        ({"smooth": FIT, "shape": 6}, (6,)),
        ({"smooth": smooth.LeastSquares(np.ones((6, 6)), IMAGE)}, (6,)),
        ({"prox": NEAR}, (2, 3)),
        ({"terms": [(NEAR, None)], "dtype": complex}, (2, 3)),
        ({"terms": [(NEAR, np.ones((6, 6)))]}, (6,)),
        ({"prox": prox.TotalVariation(), "shape": (2, 3)}, (2, 3)),
        ({"prox": prox.Nuclear((6, 2)), "shape": (2, 3, 2)}, (2, 3, 2)),
    ],
)
@pytest.mark.filterwarnings("ignore:prox will read its argument flat")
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
        ({"smooth": LOSS, "dtype": int}, "dtype must be float"),
        ({"smooth": LOSS, "dtype": "words"}, "dtype must be float"),
        ({"prox": prox.L1(), "shape": (10**6, 10**6)}, "the limit is"),
        ({"terms": [(prox.L1(), pylops.Gradient(s)) for s in [(3, 4), (4, 3)]]}, "dims differ"),
        ({"prox": NEAR, "shape": (3, 2)}, r"prox takes a y of shape \(2, 3\), but by shape"),
        (
            {"smooth": FIT, "terms": [(prox.L1(), pylops.Gradient((3, 2)))]},
            "smooth takes a y of sh",
        ),
        ({"smooth": FIT, "terms": [(prox.L1(IMAGE.T), None)]}, r"terms\[0\]\[0\] takes a y of sh"),
        ({"terms": [(NEAR, pylops.Identity((3, 2)))]}, r"the dimsd of terms\[0\]\[1\] are"),
        ({"terms": [(prox.L21(3), pylops.Gradient((3, 4)))]}, "a gradient along 2 axes"),
        ({"terms": [(2 * prox.L21(2), pylops.Gradient((3, 4, 4)))]}, "a gradient along 3 axes"),
        ({"prox": prox.L1().shift([1j])}, "prox has complex data, but y is real"),
        ({"prox": prox.Box(0, 1), "shape": 3, "dtype": complex}, "prox gets a complex argument"),
        ({"smooth": smooth.Logistic(L, [0, 1, 0, 1]), "dtype": complex}, "smooth gets a complex"),
        ({"terms": [(prox.L1(), L), (prox.NonNegative(), 1j * L)]}, r"terms\[1\]\[0\] gets a com"),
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


@pytest.mark.parametrize("dtype", [float, np.float32, complex, np.complex64])
def test_y_comes_and_goes_in_its_own_shape_and_dtype(dtype):
    problem = composite(FIT, terms=[(prox.L1(), None)], dtype=dtype)
    is_complex = np.dtype(dtype).kind == "c"
    assert (problem.is_complex, problem.grid) == (is_complex, (2, 3, 2) if is_complex else (2, 3))
    y = (IMAGE + 1j * IMAGE[::-1] if is_complex else IMAGE).astype(dtype)
    u = problem.complete(y)
    for given in (y, y.ravel(), np.asfortranarray(y), u.y):
        assert_array_equal(problem.variable(problem.complete(given)), y, strict=True)
    assert not np.shares_memory(u.y, y)
    assert not np.shares_memory(u.y, problem.variable(u))
    assert_array_equal(problem.variable(problem.complete(IMAGE)), IMAGE)
    with pytest.raises(ValueError, match=r"y has shape \(3, 2\), expected \(2, 3\)"):
        problem.complete(y.T)


@pytest.mark.parametrize("dtype", [float, complex])
def test_an_image_is_a_start(dtype):
    problem = composite(FIT, terms=[(prox.L1(), None)], dtype=dtype)
    answer = np.maximum(IMAGE - 1, 0)
    for solve in (partial(splitting.solve, problem), splitting.MajorizedIPADMM(problem).solve):
        assert solve(start=answer).iterations <= 1 < solve().iterations
        with pytest.raises(ValueError, match="start has shape"):
            solve(start=answer.T)
        with pytest.raises(ValueError, match="start contains NaN"):
            solve(start=np.nan * answer)
    with pytest.raises(TypeError, match="start must be an Iterate"):
        splitting.solve(Problem(problem.y, problem.z, c=1), start=answer)


def test_a_real_problem_refuses_a_complex_y():
    with pytest.raises(ValueError, match="y must hold real numbers"):
        composite(FIT).complete(1j * IMAGE)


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
