"""What a subclass of a term inherits, and how terms print."""

import numpy as np
import pylops
import pytest

from splitting import prox, smooth


def test_builtin_is_not_inherited():
    class Marked(prox.L1, builtin=True):
        pass

    class Plain(Marked):
        __module__ = prox.L1.__module__

    class Loss(smooth.Linear):
        pass

    assert prox.L1.builtin and Marked.builtin
    assert not Plain.builtin and not Loss.builtin
    assert isinstance(Marked() + prox.TotalVariation(), prox.FusedLasso)
    assert not isinstance(Plain() + prox.TotalVariation(), prox.FusedLasso)


@pytest.mark.parametrize(
    "text",
    [
        "(2 * L1()).shift(1) + Box(0, 1)",
        "2 * (L2(weight=0.5) + Linf()).tilt([1, 2])",
        "Huber(delta=2).conjugate().shift(1+2j)",
        "Stack([Nuclear((2, 3)), Box(-inf, [0, 1])], [6, 2])",
        "3 * (Linear([1, 2]) + Quadratic(2, linear=1)) + (2 * L1()).envelope(0.5)",
    ],
)
def test_a_term_prints_as_it_was_written(text):
    assert repr(eval(text, vars(prox) | vars(smooth) | {"inf": np.inf})) == text


def test_a_sum_prints_as_the_rules_rewrote_it():
    assert repr(prox.L2() + prox.Linf().tilt(1)) == "(L2() + Linf()).tilt(1)"


def test_large_data_print_as_their_shape():
    f = prox.L1(np.ones(1000)).precompose(pylops.Identity(1000))
    weight, L = "<ndarray of shape (1000,)>", "<Identity of shape (1000, 1000)>"
    assert repr(f) == f"L1(weight={weight}).precompose({L})"
    assert len(repr(prox.Stack([prox.L1()] * 1000, [1] * 1000))) < 100
    assert repr(prox.GroupL2([0, 0, 1], [1, 2])) == "GroupL2(<2 groups>, weights=[1, 2])"
    assert repr(smooth.Function(sum, np.sign, 2)) == "Function(sum, sign, majorant=2)"


def test_printing_does_not_compute_a_majorant():
    f = smooth.Logistic(np.eye(2), [0, 1], majorant="scalar")
    assert repr(f).endswith(", [-1, 1], majorant='scalar')") and "majorant" not in vars(f)


def test_an_argument_that_was_not_kept_prints_as_dots():
    class Doubled(prox.L1):
        def __init__(self, half):
            super().__init__(2 * half)

    assert repr(Doubled(1)) == "Doubled(...)"
