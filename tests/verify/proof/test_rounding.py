"""`exact_point` finds exact points where floating point alone cannot, and fails quietly."""

import subprocess
import sys
from fractions import Fraction
from functools import partial

import clarabel
import numpy as np
import pytest

from splitting import ADMM, MajorizedIPADMM, verify
from splitting.algorithms import (
    FISTA,
    PD3O,
    PDHG,
    DouglasRachford,
    ForwardBackward,
    ForwardReflectedBackward,
)
from splitting.verify.proof.algebra import ONE, combine
from splitting.verify.proof.sdp import facial_reduction
from splitting.verify.proof.sdp.facial_reduction import exact_point
from splitting.verify.proof.sdp.program import ConicProgram

TEN = Fraction(10)


def cone_of(matrix, *scalars):
    """matrix = G + Σ λ·scalar, for G ⪰ 0 and λ ≥ 0."""

    def column(M):
        pairs = ((i, j) for i in range(len(M)) for j in range(i + 1))
        return {(i, j): Fraction(M[i][j]) * (1 + (i != j)) for i, j in pairs if M[i][j]}

    entries = [[{(i, j): ONE} for j in range(i + 1)] for i in range(len(matrix))]
    return ConicProgram([], [*map(column, scalars)], [entries], column(matrix))


def assert_solves(cone, point):
    assert point is not None
    terms = [*zip(point.free + point.scalars, cone.free + cone.scalars, strict=True)]
    for G, columns in zip(point.matrices, cone.matrices, strict=True):
        terms += [(G[i][j], columns[max(i, j)][min(i, j)]) for i, j in np.ndindex(len(G), len(G))]
        rest = np.array(G, object)
        while rest.size:
            pivot, top = rest[0, 0], rest[0, 1:]
            assert pivot > 0 or not any(rest[0])
            rest = rest[1:, 1:] - np.outer(top, top) / (pivot or 1)
    assert combine(*terms) == cone.target
    assert all(weight >= 0 for weight in point.scalars)


def square(*vector):
    return np.outer(*[np.array([*map(Fraction, vector)])] * 2)


def planted(seed):
    """A matrix of rank 2 in awkward fractions, hidden behind three indefinite terms."""
    rng = np.random.default_rng(seed)
    G = sum(square(*(Fraction(int(n), 737) for n in rng.integers(-999, 999, 4))) for _ in range(2))
    terms = [(M + M.T).astype(object) for M in rng.integers(-3, 4, (3, 4, 4))]
    return cone_of(G + terms[0] / Fraction(7), *terms)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("simple", [False, True])
def test_a_planted_point_is_found_and_is_the_same_each_time(seed, simple):
    point = exact_point(planted(seed), simple)
    assert_solves(planted(seed), point)
    assert exact_point(planted(seed), simple) == point


@pytest.mark.parametrize("slope", ["1", "0.737", "1e-4", "1000", "1.4142135623730951"])
def test_a_null_vector_is_found_however_long_its_fraction(slope):
    cone = cone_of(square(1, slope))
    assert_solves(cone, exact_point(cone))


@pytest.mark.parametrize("digits", [3, 9, 20])
def test_a_thin_interior_is_told_from_a_near_miss(digits):
    inside, outside = (cone_of([[1, 1], [1, 1 + sign * TEN**-digits]]) for sign in (1, -1))
    assert_solves(inside, exact_point(inside))
    assert exact_point(outside) is None


def test_a_simple_point_uses_few_scalars_in_small_fractions():
    cone = cone_of([[1, 2], [2, 1]], [[0, 3], [3, 0]], [[0, 1], [1, 0]], [[1, 0], [0, 0]])
    assert exact_point(cone, simple=True).scalars == [Fraction(1, 3), 0, 0]
    assert all(exact_point(cone).scalars)


@pytest.mark.parametrize("power", [-600, -300, 300, 600])
@pytest.mark.parametrize("simple", [False, True])
def test_extreme_coefficients_give_a_true_point_or_none(power, simple):
    c = TEN**power
    for cone in cone_of(square(1, c)), cone_of([[c, 1], [1, 1]], [[0, c], [c, 0]]):
        if point := exact_point(cone, simple):
            assert_solves(cone, point)
    assert exact_point(cone_of([[c, 2 * c], [2 * c, c]]), simple) is None


@pytest.mark.parametrize("simple", [False, True])
def test_cones_with_nothing_in_them(simple):
    for cone in (
        ConicProgram(),
        ConicProgram(matrices=[[]]),
        ConicProgram([{0: ONE}], target={0: -ONE}),
    ):
        assert_solves(cone, exact_point(cone, simple))
    assert exact_point(ConicProgram(target={0: ONE}), simple) is None


def raising(error):
    def fail(*_):
        raise error

    return fail


def test_a_panic_in_the_solver_is_survived_but_an_interrupt_is_not(monkeypatch):
    monkeypatch.setattr(clarabel, "DefaultSolver", raising(type("Panic", (BaseException,), {})))
    assert_solves(planted(0), exact_point(planted(0), simple=True))
    assert exact_point(cone_of([[1, 2], [2, 1]])) is None
    monkeypatch.setattr(clarabel, "DefaultSolver", raising(KeyboardInterrupt))
    with pytest.raises(KeyboardInterrupt):
        exact_point(planted(0))


def test_a_numerical_error_is_a_miss(monkeypatch):
    monkeypatch.setattr(np.linalg, "eigh", raising(np.linalg.LinAlgError))
    assert exact_point(planted(0)) is None


def test_a_plainly_false_statement_gets_no_refinement(monkeypatch):
    monkeypatch.setattr(facial_reduction, "refined_centres", raising(AssertionError))
    assert exact_point(cone_of([[1, 2], [2, 1]])) is None
    # Here the cone has points, but only where the target's factor is zero.
    assert exact_point(cone_of(square(1, 1) - square(1, -1), -square(1, 1))) is None


def test_the_solvers_are_imported_on_first_use():
    check = "assert not {'clarabel', 'flint'} & sys.modules.keys()"
    code = f"import sys, {facial_reduction.__name__}; {check}"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    "method",
    [
        partial(ForwardBackward, tau=1e-4),
        partial(FISTA, tau=0.737),
        partial(PDHG, sigma=0.5, tau=0.999),
        partial(PD3O, sigma=0.5, tau=1.999),
        partial(PD3O, sigma=100.0, tau=0.01),
        partial(PD3O, sigma=2**0.5, tau=1 / np.pi),
        partial(ForwardReflectedBackward, sigma=1.0, tau=0.1),
    ],
    ids=lambda method: f"{method.func.__name__}-{method.keywords['tau']:g}",
)
def test_lemmas_are_proved_at_awkward_parameters(method):
    assert verify.prove(method).verdict == "proved"


@pytest.mark.parametrize(
    ("method", "problems", "memory"),
    [
        (partial(MajorizedIPADMM, sigma=1e3, tau=1.6), None, 1),
        (partial(ADMM, sigma=1e-3, tau=1.7, check=False), verify.TwoBlock(smooth=False), 2),
        (PD3O, None, 1),
    ],
)
def test_convergence_is_proved_when_badly_scaled_or_degenerate(method, problems, memory):
    assert verify.discover(method, problems, memory).verdict == "proved"


def test_a_rate_near_one_is_sharp():
    family = verify.Composite(prox=False, operator=False, strong=0.002)
    found = verify.worst_rate(partial(DouglasRachford, tau=1.0), family)
    assert found.factor == pytest.approx(1 / 1.002, abs=2e-4)
