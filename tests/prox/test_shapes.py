"""Terms on images: the shapes that data imply, and the ℓ2,1 norm."""

import numpy as np
import pylops
import pyproximal
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from splitting import prox, smooth
from tests.helpers import memory_below

IMAGE = np.arange(1.0, 7).reshape(2, 3)
SHAPED = [
    prox.L1(IMAGE),
    prox.SquaredL2(IMAGE),
    prox.Box(-IMAGE, np.inf),
    prox.Halfspace(IMAGE, 1),
    prox.SparseGroup([[0, 1]], IMAGE, 1),
    prox.L2().shift(IMAGE),
    prox.L2().shift(1j * IMAGE).tilt(np.ones(6)),
    (2 * prox.L2().tilt(IMAGE)).conjugate(),
    prox.L1(IMAGE) + prox.L1(),
    prox.L1(IMAGE) + prox.GroupL2([[0, 1]]),
    prox.L1() + prox.Zero().tilt(IMAGE),
    prox.Linf() + prox.L2Ball(1).shift(IMAGE),
    prox.L1(IMAGE).envelope(1) + smooth.Linear(1),
]


@pytest.mark.parametrize("f", SHAPED, ids=lambda f: type(f).__name__)
def test_data_fix_the_shape(f):
    assert (f.argument_shape, f.size) == ((2, 3), 6)
    assert f(-IMAGE) == f(-IMAGE.ravel()) == f(-IMAGE.reshape(6, 1))
    with pytest.raises(ValueError, match=r"^v has shape \(3, 2\), but \w+ takes \(2, 3\)"):
        f(IMAGE.T)


@pytest.mark.parametrize(
    "f",
    [
        prox.Nuclear((2, 3)),
        (2 * prox.Nuclear((2, 3))).shift(1) + prox.L1(),
        prox.Nuclear((2, 3)).envelope(1),
        prox.L1().precompose(pylops.signalprocessing.DCT((2, 3))),
        prox.PSDCone(2),
    ],
)
def test_a_term_may_check_a_shape_that_it_does_not_impose(f):
    assert f.argument_shape is None
    with pytest.raises(ValueError, match=r"^v has shape \(1, \d\), but \w+ takes \(2, "):
        f(np.ones((1, f.size)))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: prox.Box(IMAGE, 9 + IMAGE.T), "lower and upper differ in shape"),
        (lambda: prox.L1(IMAGE) + prox.L1(IMAGE.T), "differ in shape"),
        (lambda: prox.L1(IMAGE).shift(IMAGE.T), r"^b has shape \(3, 2\)"),
        (lambda: prox.Nuclear((3, 2)).tilt(IMAGE), r"^a has shape \(2, 3\)"),
        (lambda: prox.L1(IMAGE.T).precompose(pylops.Identity((2, 3))), "image of L has shape"),
        (lambda: prox.L1().prox(IMAGE, IMAGE.T), r"^step has shape \(3, 2\)"),
        (lambda: prox.FusedLasso(IMAGE, 1), "^lam1 .*L21 with pylops.Gradient"),
        (lambda: prox.TotalVariation().shift(IMAGE), "^b .*L21 with pylops.Gradient"),
        (lambda: prox.TotalVariation() + prox.L1(IMAGE), "L21 with pylops.Gradient"),
        (lambda: (prox.TotalVariation() + prox.Box(0, 1)).prox(IMAGE), "L21 with pylops.Gradient"),
        (lambda: prox.L21(3).prox(IMAGE), "first axis of ndim = 3"),
        (lambda: prox.L21(4).prox(np.ones(6)), "multiple of ndim = 4"),
        (lambda: prox.L21(2, IMAGE).prox(np.ones((2, 3, 2))), r"takes \(2, 2, 3\)"),
        (lambda: prox.L21(2, -IMAGE), "^weight must be nonnegative"),
    ],
)
def test_shapes_that_disagree_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_data_and_steps_meet_the_right_entries():
    f = prox.L1(np.asfortranarray(IMAGE)).shift(IMAGE)
    assert_array_equal(f.prox(np.full((2, 3), 100), IMAGE), 100 - IMAGE**2)


def test_a_column_counts_as_flat():
    f, column = prox.SquaredL2().shift(np.ones((3, 1))), np.zeros((3, 1))
    assert f.argument_shape is None
    assert (f.prox(column).shape, f.envelope(1).gradient(column).shape) == ((3, 1), (3,))


@pytest.mark.parametrize("shape", [(1, 5), (2, 31, 37), (3, 8, 8, 8)])
@pytest.mark.parametrize("imaginary", [0, 1j])
def test_l21_is_pyproximals(shape, imaginary, rng):
    v = rng.normal(size=shape) + imaginary * rng.normal(size=shape)
    ours, theirs = prox.L21(shape[0], 1.3), pyproximal.L21(shape[0], 1.3)
    assert ours(v) == pytest.approx(theirs(v.ravel()))
    assert_allclose(ours.prox(v, 0.7), theirs.prox(v.ravel(), 0.7).reshape(shape), atol=1e-14)


@pytest.mark.parametrize("imaginary", [0, 1j])
def test_l21_with_a_weight_for_each_pixel(imaginary, rng):
    v = rng.normal(size=(2, 31, 37)) + imaginary * rng.normal(size=(2, 31, 37))
    weight, lengths = 2 * rng.random((31, 37)), np.linalg.norm(v, axis=0)
    f = prox.L21(2, weight)
    assert f(v) == pytest.approx(np.sum(weight * lengths))
    assert_allclose(f.prox(v, 0.7), v * np.maximum(1 - 0.7 * weight / lengths, 0), atol=1e-14)


@pytest.mark.parametrize(
    "build",
    [
        lambda n: prox.L1(),
        lambda n: prox.L1(np.ones(n)),
        lambda n: prox.Box(0, np.ones(n)),
        lambda n: prox.L21(2),
        lambda n: prox.L1().on_complex(),
        lambda n: prox.L21(2).on_complex(),
    ],
)
def test_an_image_prox_allocates_only_its_result_and_keeps_nan(build):
    assert np.isnan(build(4)._prox(np.full(4, np.nan), 0.5)).all()
    f, v = build(10**6), np.ones(10**6)
    with memory_below(9):
        f._prox(v, 0.5)
