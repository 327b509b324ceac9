"""Composite problems that are well defined, but hardly what was meant."""

import numpy as np
import pylops
import pytest

from splitting import composite, prox, smooth, solve

SHAPE = (6, 4)
IMAGE = np.arange(24.0).reshape(SHAPE)
MISFIT = smooth.LeastSquares(pylops.Identity(SHAPE), IMAGE)
BLUR = pylops.signalprocessing.Convolve2D(SHAPE, np.ones((3, 3)), offset=(1, 1))
SAMPLED = smooth.LeastSquares(pylops.Restriction(24, [0, 5]) @ BLUR, [1, 2])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((MISFIT, prox.Nuclear((4, 6))), r"prox will read .* Nuclear takes \(4, 6\)"),
        ((MISFIT, None, [(prox.TotalVariation(), None)]), r"terms\[0\]\[0\] .* use L21"),
        ((MISFIT, prox.L21(2)), "first axis of ndim = 2"),
        ((MISFIT, None, [(prox.L21(3), 2 * pylops.Gradient(SHAPE))]), "first axis of ndim = 3"),
        ((SAMPLED, None, [(prox.L21(2), pylops.Gradient((4, 6)))]), r"X are \(6, 4\)"),
        ((smooth.LeastSquares(BLUR, 1j * IMAGE), prox.L1()), "pass dtype=complex"),
    ],
)
def test_a_likely_mistake_is_named(arguments, message):
    with pytest.warns(UserWarning, match=message):
        composite(*arguments)


@pytest.mark.filterwarnings("error")
def test_merged_axes_are_no_mistake():
    video = smooth.LeastSquares(pylops.Identity((3, 6, 4)), np.ones((3, 6, 4)))
    colours = (prox.L21(9), pylops.Gradient((3, 6, 4)))
    assert composite(video, prox.Nuclear((3, 24)), [colours]).grid == (3, 6, 4)


def test_an_operator_of_integers_is_named():
    with pytest.raises(ValueError, match=r"terms\[0\]\[1\] computes in uint8"):
        composite(MISFIT, terms=[(prox.L21(2), pylops.Gradient(SHAPE, dtype="uint8"))])


def test_a_function_of_an_image_is_told_to_give_its_shape():
    flat = smooth.Function(lambda y: np.sum((y - IMAGE) ** 2) / 2, lambda y: y - IMAGE)
    with pytest.raises(ValueError, match="unless it is given shape="):
        solve(composite(flat, prox.L1(), shape=SHAPE))
