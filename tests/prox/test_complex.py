"""Terms on complex numbers, against CVXPY's complex variables."""

import pickle

import cvxpy as cp
import numpy as np
import pylops
import pyproximal
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from splitting import ADMM, Block, Problem, prox
from splitting._arrays import interleaved
from splitting.prox.calculus import Shift
from splitting.prox.iterative import ProxSum
from splitting.prox.piecewise import as_piecewise
from tests.helpers import minimum
from tests.prox import catalogue, test_rescaled
from tests.prox.catalogue import CATALOGUE, A, N, Twin, W, added, constraint, penalty
from tests.prox.test_contract import check_contract

REAL_ONLY = ("TotalVariation", "FusedLasso", "MaxAffine", "Box", "NonNegative", "Simplex")
REAL_ONLY += ("Halfspace", "SecondOrderCone", "PSDCone", "KullbackLeibler")
D = A[0] + 1j * A[1]
C = A[:2] + 1j * A[:2, ::-1]
FFT = pylops.signalprocessing.FFT(N, norm="ortho")


def of_moduli(twin):
    return Twin(twin.f, lambda v: twin.definition(cp.abs(v)))


def nuclear(v):
    """The real form of a matrix has each of its singular values twice."""
    re, im = (cp.reshape(part(v), (2, 3), order="C") for part in (cp.real, cp.imag))
    return 0.45 * cp.normNuc(cp.bmat([[re, -im], [im, re]]))


OTHERS = {
    "Nuclear": penalty(CATALOGUE["Nuclear"].f, nuclear),
    "Affine": CATALOGUE["Affine"],
    "Affine, complex": constraint(prox.Affine(C, [1, 2j]), lambda v: [C @ v == np.array([1, 2j])]),
    "Affine, complex b": constraint(prox.Affine(A[:2], 1j), lambda v: [A[:2] @ v == 1j]),
}
TWINS = {
    name: of_moduli(twin)
    for name, twin in CATALOGUE.items()
    if not name.startswith((*REAL_ONLY, *OTHERS, "LogDet", "GroupBalls"))
} | OTHERS
TWINS["GroupBalls"] = constraint(
    prox.GroupBalls([[4, 0], [0, 2]], [1, 0.5]),
    lambda v: [cp.norm2(v[[4, 0]]) <= 1, cp.norm2(v[[0, 2]]) <= 0.5],
)
each_class = pytest.mark.parametrize("twin", TWINS.values(), ids=TWINS)


def shifted(twin, b=D):
    return Twin(twin.f.shift(b), lambda v: twin.definition(v - b))


def tilted(twin, a=D):
    linear = penalty(prox.Zero(), lambda v: cp.real(np.conj(np.full(N, a)) @ v))
    return Twin(twin.f.tilt(a), added(twin, linear).definition)


def transformed(twin):
    return Twin(twin.f.precompose(FFT), lambda v: twin.definition(FFT.todense() @ v))


COMPLEX_RULES = [
    lambda twin: twin,
    shifted,
    tilted,
    transformed,
    lambda twin: shifted(tilted(twin, 1 - 2j), 0.5),
    lambda twin: Twin(twin.f.conjugate().shift(D).conjugate(), tilted(twin).definition),
]


def draw(rng):
    return 1.5 * (rng.normal(size=N) + 1j * rng.normal(size=N))


def check(twin, rng):
    u, v = cp.Variable(N, complex=True), draw(rng)
    value, conditions = twin.definition(u)
    best = minimum(0.7 * value + cp.sum_squares(u - v) / 2, conditions)
    p = twin.f.prox(v, 0.7)
    assert_allclose(p, u.value, atol=1e-3)
    assert 0.7 * twin.f(p) + np.linalg.norm(p - v) ** 2 / 2 == pytest.approx(best, abs=1e-5)
    check_contract(twin.f.on_complex(), interleaved(v), interleaved(draw(rng)), 0.7)


@each_class
def test_each_class_and_rule_agrees_with_cvxpy(twin, rng):
    for rule in COMPLEX_RULES:
        check(rule(twin), rng)


@pytest.mark.parametrize("name", ["L1, weighted", "L2Ball", "Affine, complex"])
def test_rules_with_real_data_carry_over(name, rng):
    for rule in (catalogue.scaled, catalogue.precomposed):
        check(rule(TWINS[name]), rng)


@each_class
def test_the_complex_form_in_other_units(twin):
    for f in (twin.f, twin.f.shift(1j), 2 * twin.f.tilt(D)):
        test_rescaled.check(f.on_complex(), 2 * N)


@each_class
def test_the_complex_form_says_what_it_is(twin, rng):
    f, form, v = twin.f, twin.f.on_complex(), draw(rng)
    assert form.size == (f.size and 2 * f.size)
    assert (form.homogeneous, form.has_complex_data) == (f.homogeneous, False)
    assert form.separable == isinstance(f, prox.Zero | prox.SquaredL2)
    assert_array_equal(
        pickle.loads(pickle.dumps(form)).prox(interleaved(v)), interleaved(f.prox(v))
    )


@each_class
def test_arrays_zeros_and_steps(twin, rng):
    f = twin.f
    v = draw(rng).reshape(getattr(f, "ndim", 2), -1).astype(np.complex64)
    v[0, 0] = 0
    assert_array_equal(f.prox(v), f.prox(v.ravel()).reshape(v.shape), strict=True)
    assert_allclose(f.prox(v) + f.proxdual(v), v, atol=1e-8)
    assert_allclose(f.envelope(1).gradient(v), v - f.prox(v), atol=1e-12)
    assert_allclose(f.prox(v.real + 0j), f.prox(v.real), atol=1e-8)
    if f.separable:
        step = 0.1 + rng.random(v.shape)
        expected = [f.prox(v, t).flat[i] for i, t in enumerate(step.flat)]
        assert_allclose(f.prox(v, step).ravel(), expected)


@pytest.mark.parametrize(
    ("first", "second", "is_exact"),
    [
        (TWINS["L1"], TWINS["L2"], True),
        (TWINS["L1"], TWINS["GroupL2"], True),
        (TWINS["L1, weighted"], shifted(TWINS["SquaredL2, weighted"]), True),
        (TWINS["L21"], shifted(TWINS["SquaredL2"], 1 + 1j), True),
        (TWINS["Huber"], tilted(TWINS["Zero"]), True),
        (TWINS["Linf"], shifted(TWINS["L2Ball"]), False),
    ],
)
def test_sums(first, second, is_exact, rng):
    total = added(first, second)
    check(total, rng)
    assert (type(total.f.on_complex()) is not ProxSum) == is_exact


def test_a_stack(rng):
    v, f = draw(rng), prox.Stack([prox.L1().shift(1j), prox.L2()], [2, 4])
    assert (f.size, f.has_complex_data) == (N, True)
    assert_allclose(f.prox(v), [*(1j + prox.L1().prox(v[:2] - 1j)), *prox.L2().prox(v[2:])])


@pytest.mark.parametrize("name", [name for name in CATALOGUE if name.startswith(REAL_ONLY)])
def test_real_terms_say_so(name):
    f, cause = CATALOGUE[name].f, f"is complex, but {name.split(',')[0]} has no meaning for complex"
    for call in (f, f.prox, (2 * f).conjugate().prox, f.shift, f.tilt):
        with pytest.raises(ValueError, match=f"^[vab] {cause}"):
            call(D)
    with pytest.raises(ValueError, match=cause):
        f + prox.SquaredL2().shift(D)


@pytest.mark.parametrize(
    "f",
    [
        prox.SquaredL2().shift(D),
        prox.L1().tilt(1j),
        prox.L1() + prox.SquaredL2().shift(D),
        prox.L1().precompose(FFT),
        prox.Affine(C, 1),
        prox.Stack([prox.L1().shift(1j)], [N]).conjugate(),
    ],
    ids=lambda f: type(f).__name__,
)
def test_complex_data_promote_a_real_argument_and_stay_out_of_a_block(f):
    assert_array_equal(f.prox(W), f.prox(W + 0j), strict=True)
    with pytest.raises(ValueError, match=r"complex data.*composite"):
        ADMM(Problem(Block(np.eye(N), prox=f), Block(-np.eye(N)))).solve()
    for call in (f._value, f._conjugate_value):
        with pytest.raises(ValueError, match=r"complex data.*composite"):
            call(W)


def test_a_complex_least_squares_term_is_piecewise():
    form = prox.SquaredL2().shift(D).on_complex()
    assert (type(form), type(form.f)) == (Shift, prox.SquaredL2)
    assert_array_equal(as_piecewise(form, 2 * N).centre, interleaved(D))
    assert as_piecewise(prox.SquaredL2().shift(2j).on_complex(), 4).centre.tolist() == [0, 2, 0, 2]
    assert as_piecewise(prox.L1().on_complex(), 4) is None


@pytest.mark.parametrize(
    "L", [FFT.todense().astype(np.complex64), np.float32([[0.6, 0.8] + [0] * 4])]
)
def test_single_precision_transforms(L, rng):
    v = draw(rng)
    expected = v + L.conj().T @ (prox.L1().prox(L @ v) - L @ v)
    assert_allclose(prox.L1().precompose(L).prox(v), expected, atol=1e-5)


def test_a_subclass_keeps_the_complex_form_only_if_it_overrides_nothing():
    class Doubling:
        def _prox(self, v, step):
            return super()._prox(v, 2 * step)

    class Doubled(Doubling, prox.L1):
        pass

    class Named(prox.L1):
        def __init__(self):
            super().__init__(2)

    class Repaired(Doubled):
        def on_complex(self):
            return prox.L1(2).on_complex()

    class Halved(prox.L1Ball):  # it overrides a method that the owner of `on_complex` lacks
        def _project(self, v):
            return super()._project(2 * v) / 2

    for f in (Doubled(), Halved(1)):
        message = f"{type(f).__name__} has no meaning.*its own on_complex"
        with pytest.raises(ValueError, match=message):
            f.shift(1).prox([5j])
    assert Named().prox([5j]) == Repaired().prox([5j]) == pytest.approx([3j])


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        (pyproximal.L1(0.7), prox.L1(0.7)),
        (2.0 * pyproximal.L21(2), prox.L21(2, 2)),
        (pyproximal.EuclideanBall(0.0, 1.0), prox.L2Ball(1)),
        (pyproximal.L2(b=D), prox.SquaredL2().shift(D)),
        (pyproximal.VStack([pyproximal.L1(), prox.L1()], nn=[2, 4]), prox.L1()),
    ],
)
def test_a_pyproximal_operator_gets_the_complex_array(theirs, ours, rng):
    f, v = prox.Zero() + theirs, draw(rng)
    assert_allclose(f.prox(v, 0.7), ours.prox(v, 0.7), atol=1e-12)
    assert [f(v), f(v / 99)] == pytest.approx([ours(v), ours(v / 99)])


@pytest.mark.parametrize("drop", [np.real, lambda v: v.astype(float) + 0j])
def test_a_foreign_prox_may_not_drop_the_imaginary_part(drop):
    class Careless(pyproximal.L1):
        def prox(self, x, tau):
            return drop(x)

    with pytest.raises(ValueError, match="Careless drops the imaginary part"):
        (prox.Zero() + Careless()).prox(D)


def test_a_foreign_box_is_refused():
    with pytest.raises(ValueError, match="Box has no meaning for complex"):
        (prox.Zero() + 2.0 * pyproximal.Box(0, 1)).prox(D)
