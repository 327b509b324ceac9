"""What is drawn from a class, or built through points, belongs to it by the textbook definition."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from splitting import verify
from splitting.monotone.terms import as_backward
from splitting.verify import Composite, Convex, Linear, Monotone, MultiBlock, TwoBlock
from splitting.verify.classes.base import GraphPoint
from tests.verify.proof.methods import Comonotone

OPERATORS = [Monotone(), Monotone(0.3), Monotone(lipschitz=2), Monotone(cocoercive=0.5)]
OPERATORS += [Monotone(0.2, 1), Monotone(0.2, 1, 0.7), Monotone(1, 1)]
FUNCTIONS = [Convex(), Convex(0.3), Convex(-0.3), Convex(0.1, 2), Convex(-1, 1), Convex(1, 1)]
SLACK = 1e-9


def graph(term, size, forward):
    for v in 3 * np.random.default_rng(0).normal(size=(8, size)):
        point = v if forward else term.prox(v, 0.5)
        yield point, term.gradient(v) if forward else (v - point) / 0.5


def assert_member(kind, term, size, forward):
    pairs = list(graph(term, size, forward))
    for (u, a), (v, b) in itertools.pairwise(pairs):
        d, g = u - v, a - b
        assert g @ d >= kind.strong * (d @ d) - SLACK
        assert kind.lipschitz == math.inf or g @ g <= kind.lipschitz**2 * (d @ d) + SLACK
        if kind.is_function:
            assert term(u) - term(v) - b @ d >= kind.strong / 2 * (d @ d) - SLACK
        else:
            assert g @ d >= kind.cocoercive * (g @ g) - SLACK


@pytest.mark.parametrize("kind", OPERATORS + FUNCTIONS, ids=str)
@settings(max_examples=20)
@given(data=st.data())
def test_drawn_problems_belong_to_their_family(kind, data):
    is_single_valued = kind.constants[0] < math.inf
    family = Composite(is_single_valued and kind, kind, [kind, Convex()], norm=2)
    case = data.draw(st.one_of(family.strategies()))
    problem, (y, _, x) = case.problem, case.solution
    assert_member(kind, problem.y.prox, problem.y.size, forward=False)
    assert_member(kind, problem.terms[0].prox, problem.terms[0].size, forward=False)
    if is_single_valued:
        assert_member(kind, problem.y.smooth, problem.y.size, forward=True)
        assert (problem.y.lipschitz, problem.y.cocoercive) == pytest.approx(kind.constants)
    assert [term.norm for term in problem.terms] == pytest.approx([2, 2])
    np.testing.assert_allclose(
        problem.y.resolvent(y - problem.y.slope(y, x) / 2, 0.5), y, atol=SLACK
    )
    for term, part in zip(problem.terms, problem.parts(x), strict=True):
        z = term.image(y)
        np.testing.assert_allclose(term.resolvent(z + part / 2, 0.5), z, atol=SLACK)


@given(
    st.one_of(TwoBlock(True, Monotone(), Convex(0.1), Linear(0.5, 2), Linear(norm=3)).strategies())
)
def test_drawn_maps_have_their_bounds(case):
    A, B = case.problem.y.A.todense(), case.problem.z.A.todense()
    gains = np.sqrt(np.linalg.eigvalsh(A @ A.T))
    assert 0.5 - SLACK <= gains.min() <= gains.max() <= 2 + SLACK
    assert np.linalg.norm(B, 2) <= 3 + SLACK and case.problem.residual(case.solution) < SLACK


@pytest.mark.parametrize("smooth", [True, False])
@given(data=st.data())
def test_drawn_blocks_are_those_of_4_1(smooth, data):
    case = data.draw(st.one_of(MultiBlock(3, 2, smooth).strategies()))
    y, z = case.problem.y_blocks, case.problem.z_blocks
    assert (len(y), len(z)) == (3, 2) and not any(block.has_prox for block in (*y[1:], *z[1:]))
    assert smooth or not any(block.has_smooth for block in (*y, *z))
    assert case.problem.residual(case.solution) < SLACK


@pytest.mark.parametrize(
    "kind", [Monotone(), Monotone(0.3), Monotone(cocoercive=0.5), Convex(-0.3, 2)], ids=str
)
def test_a_member_passes_through_the_points_of_another(kind, rng):
    def bent(v):  # 0.5 times the identity, plus the projection onto a box
        return 0.5 * v + np.clip(v, -1, 1), 0.25 * v @ v + np.where(
            abs(v) < 1, v**2 / 2, abs(v) - 0.5
        ).sum()

    samples = [GraphPoint(v, *bent(v)) for v in [np.zeros(2), *2 * rng.normal(size=(5, 2))]]
    term = as_backward(kind.through(samples, 12, forward=False), "the member")
    for point, slope, _ in samples:
        np.testing.assert_allclose(term.prox(point + 0.7 * slope, 0.7), point, atol=1e-8)
    assert_member(kind, term, 2, forward=False)


def own_class(inequalities, **constants):
    members = {"inequalities": lambda _, d, g: inequalities(d, g), **constants}
    return type("Own", (verify.OperatorClass,), members)()


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: Monotone(strong=-1), ValueError, "strong must be nonnegative"),
        (lambda: Monotone(2, lipschitz=1), ValueError, "strong must be at most lipschitz"),
        (lambda: Monotone(2, cocoercive=1), ValueError, "1/cocoercive"),
        (lambda: Monotone(lipschitz=np.nan), ValueError, "lipschitz must be finite"),
        (lambda: Convex(-2, 1), ValueError, "strong must be at most lipschitz"),
        (lambda: Linear(2, 1), ValueError, "least must be at most norm"),
        (lambda: Composite(Monotone()), ValueError, "smooth needs a finite lipschitz"),
        (lambda: Composite(Convex(0, 1), lipschitz=2), ValueError, "give them to the class"),
        (lambda: Composite(prox=Monotone), TypeError, r"prox must be .* write Monotone\(\)"),
        (lambda: Composite(terms=Monotone()), TypeError, "terms must be a number or a list"),
        (lambda: Composite(terms=[Linear()]), TypeError, r"terms\[0\] must be a class"),
        (lambda: Composite(terms=[Convex()] * 21), ValueError, "at most 20"),
        (lambda: Composite(Comonotone(1)), ValueError, "smooth needs a finite lipschitz"),
        (lambda: TwoBlock(A=Convex()), TypeError, "A must be a verify.Linear"),
        (lambda: type("Tight", (Convex,), {}), TypeError, "subclass verify.FunctionClass"),
        (lambda: type("Tight", (Monotone,), {}), TypeError, "subclass verify.OperatorClass"),
        (
            lambda: TwoBlock(p=own_class(lambda d, g: [g @ d], cocoercive=-1)),
            ValueError,
            "Own.coco",
        ),
        (lambda: TwoBlock(p=own_class(lambda d, g: [g @ d], lipschitz=None)), TypeError, "Own.lip"),
        (lambda: MultiBlock(y=0), ValueError, "y must be an integer of at least 1"),
        (lambda: TwoBlock(p=own_class(lambda d, g: [g @ d >= 0])), TypeError, "Own.inequalities"),
        (lambda: TwoBlock(p=own_class(lambda d, g: [g @ d + 1])), TypeError, "Own.inequalities"),
        (lambda: TwoBlock(p=own_class(lambda d, g: [])), TypeError, "Own.inequalities"),
        (lambda: TwoBlock(p=own_class(lambda d, g: [-(d @ d)])), ValueError, "class empty"),
    ],
)
def test_a_faulty_class_or_family_is_refused(make, error, message):
    with pytest.raises(error, match=message):
        make()
